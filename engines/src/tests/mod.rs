//! Tests that interleave threads between the atomic steps of an operation. `tests/contract` has those that need not.

#[cfg(not(loom))]
mod cost;
#[cfg(not(loom))]
mod frozen;
#[cfg(loom)]
mod modelled;
#[cfg(loom)]
mod modelled_reclaim;
#[cfg(not(loom))]
mod preempted;
mod program;

use crate::drive::Process;
use crate::engine::Engine;

/// The options under which `E` is tested.
fn configurations<E: Engine>() -> impl Iterator<Item = E::Options> {
    const GROUP: &str = if cfg!(loom) { "clock=group:cores=4096" } else { "clock=group:cores=1" };
    let texts: &[&str] = match E::INFO.name {
        "sser" => &["clock=none", "clock=thread", GROUP],
        "tl2-avstm" => &["", "aborts=1:calm=1"],
        _ => &[""],
    };
    texts.iter().map(|text| E::parse_options(text).unwrap())
}

fn process<E: Engine>(options: &E::Options) -> Process<E> {
    Process::new(options, 1).unwrap()
}

/// Keeps the other tests out, as clocks, modes and irrevocability belong to the whole process; and ends the process if
/// the test hangs. It counts ticks, so that time for which the process was stopped does not count.
#[cfg(not(loom))]
fn alone() -> impl Sized {
    use std::sync::mpsc::{RecvTimeoutError, channel};

    static TESTS: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let (turn, (alive, ended)) = (TESTS.lock(), channel::<()>());
    let test = std::thread::current();
    std::thread::spawn(move || {
        let tick = |_| ended.recv_timeout(std::time::Duration::from_millis(100)) == Err(RecvTimeoutError::Disconnected);
        if !(0..3_000 * soak()).any(tick) {
            // The test harness would swallow `eprintln`.
            _ = std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{:?} hangs\n", test.name()));
            std::process::exit(1);
        }
    });
    (turn, alive)
}

/// `TXSCHED_SOAK=n` makes the seeded tests n times as long.
#[cfg(not(loom))]
fn soak() -> u64 {
    std::env::var("TXSCHED_SOAK").map_or(1, |factor| factor.parse().expect("TXSCHED_SOAK is a whole number"))
}
