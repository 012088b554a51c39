//! Jobs, wake-ups and tasks, each beside what a Rust program would otherwise use.
//!
//! `cargo bench -p txsched --bench server [-- NAME...]` runs the cases whose names contain a NAME. Each comparison is
//! made in alternating rounds, and prints the medians and the range of the rounds' ratios.

mod jobs;
mod tasks;
mod wakes;

use std::time::Duration;

const ROUNDS: usize = 5;

const CASES: &[(&str, fn())] = &[
    ("jobs/submit", jobs::submit),
    ("jobs/forms", jobs::forms),
    ("jobs/long", jobs::long),
    ("wakes/idle", wakes::idle_consumers),
    ("wakes/pool", wakes::pool),
    ("wakes/flag", wakes::shared_flag),
    ("tasks/waiting", tasks::waiting),
    ("tasks/timer", tasks::timer),
    ("tasks/transfers", tasks::transfers),
    ("tasks/queue", tasks::queue),
];

fn main() {
    let names: Vec<_> = std::env::args().skip(1).filter(|name| !name.starts_with('-')).collect();
    let chosen = |case: &&(&str, fn())| names.is_empty() || names.iter().any(|name| case.0.contains(name));
    if !CASES.iter().any(|case| chosen(&case)) {
        let known: Vec<_> = CASES.iter().map(|case| case.0).collect();
        eprintln!("no such case; there are {}", known.join(", "));
        std::process::exit(2);
    }
    for (name, run) in CASES.iter().filter(chosen) {
        println!("{name}");
        run();
    }
}

fn median(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints a figure of txsched and of a peer, and the first over the second.
fn compare(what: &str, ours: impl Fn() -> f64, peer: &str, theirs: impl Fn() -> f64) {
    let rounds = [(); ROUNDS].map(|()| (ours(), theirs()));
    let mut ratios = rounds.map(|(ours, theirs)| ours / theirs);
    let (ours, theirs) = (median(&mut rounds.map(|round| round.0)), median(&mut rounds.map(|round| round.1)));
    let ratio = median(&mut ratios);
    println!(
        "  {what}: {ours:.2}; {peer} {theirs:.2}; ratio {ratio:.2} ({:.2} to {:.2})",
        ratios[0],
        ratios[ROUNDS - 1]
    );
}

/// Millions of `count` a second.
fn millions(count: usize, run: impl FnOnce()) -> f64 {
    let began = std::time::Instant::now();
    run();
    count as f64 / began.elapsed().as_secs_f64() / 1e6
}

/// The CPU time of all the process's threads so far, where the system tells.
fn cpu_time() -> Option<Duration> {
    #[cfg(target_os = "linux")]
    {
        use nix::sys::resource::{UsageWho, getrusage};
        use nix::sys::time::TimeValLike;
        let usage = getrusage(UsageWho::RUSAGE_SELF).ok()?;
        Some(Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds().try_into().ok()?))
    }
    #[cfg(not(target_os = "linux"))]
    None
}

/// The microseconds of CPU that the process uses during `run`, or NaN if that is unavailable.
fn cpu_micros(run: impl FnOnce()) -> f64 {
    let before = cpu_time();
    run();
    cpu_time().zip(before).map_or(f64::NAN, |(after, before)| (after - before).as_secs_f64() * 1e6)
}

/// Seeded pairs of accounts.
fn pairs(seed: u64, accounts: usize, count: usize) -> impl Iterator<Item = (usize, usize)> + Send {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(move |_| (rng.usize(..accounts), rng.usize(..accounts)))
}

fn transfer(
    tx: &mut txsched::Tx<'_>,
    accounts: &[txsched::TVar<i64>],
    (from, to): (usize, usize),
) -> txsched::TxResult<()> {
    accounts[from].modify(tx, |balance| balance - 1)?;
    accounts[to].modify(tx, |balance| balance + 1)
}

fn accounts(count: usize) -> &'static [txsched::TVar<i64>] {
    Vec::leak((0..count).map(|_| txsched::TVar::new(0)).collect())
}
