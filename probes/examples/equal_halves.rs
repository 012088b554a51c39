//! Checks the stack samples against a known answer: two functions of equal cost should each get half.
//!
//! ```text
//! cargo run --release --example equal_halves -- [EVENT] [FREQUENCY] [IDLE THREADS] [BUSY THREADS]
//! ```
//!
//! The idle threads use up the buffers that the first threads get. It fails if a share is off by over five points.

use std::error::Error;
use std::hint::black_box;
use std::process::ExitCode;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use txsched::atomically;
use txsched_probes::{Options, SampleEvent};
use txsched_traces::Profile;
use txsched_traces::profile::Flame;

const PIECES: u64 = 100;

#[inline(always)]
fn spin(rounds: u64, salt: u64) -> u64 {
    (0..rounds).fold(salt, |sum, n| black_box(sum ^ n))
}

#[inline(never)]
fn first_half(rounds: u64) -> u64 {
    spin(rounds, 1)
}

#[inline(never)]
fn second_half(rounds: u64) -> u64 {
    spin(rounds, 2)
}

/// Runs each function for this many rounds.
type Work = fn(u64);

/// Many short transactions against one long one, and then both functions inside a single transaction.
const LAYOUTS: [(&str, Work); 2] = [
    ("in short and long transactions", |rounds| {
        (0..PIECES).for_each(|_| _ = atomically(|_| Ok(first_half(rounds / PIECES))));
        atomically(|_| Ok(second_half(rounds)));
    }),
    ("in one transaction", |rounds| _ = atomically(|_| Ok(first_half(rounds) ^ second_half(rounds)))),
];

fn record(options: &Options, idle: usize, busy: usize, work: Work) -> Result<Profile, Box<dyn Error>> {
    let dir = tempfile::tempdir()?;
    let recording = options.record(dir.path())?;
    let barrier = Barrier::new(idle + 1);
    thread::scope(|scope| {
        (0..idle).for_each(|_| drop(scope.spawn(|| (atomically(|_| Ok(())), barrier.wait(), barrier.wait()))));
        barrier.wait();
        let end = Instant::now() + Duration::from_secs(2);
        let repeat = move || {
            while Instant::now() < end {
                work(black_box(PIECES * fastrand::u64(20_000..200_000)));
            }
        };
        thread::scope(|scope| (0..busy).for_each(|_| drop(scope.spawn(repeat))));
        barrier.wait();
    });
    recording.finish()?;
    Ok(Profile::load(dir.path())?)
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let argument = |at, default: &str| std::env::args().nth(at).unwrap_or(default.to_owned());
    let event: SampleEvent = argument(1, "task-clock").parse()?;
    let options = Options::new().sample_on(event).frequency(argument(2, "499").parse()?);
    let flame = match event {
        SampleEvent::Cycles => Flame::Cycles,
        SampleEvent::Instructions => Flame::Instructions,
        _ => Flame::Cpu,
    };
    let mut code = ExitCode::SUCCESS;
    for (layout, work) in LAYOUTS {
        let profile = record(&options, argument(3, "8").parse()?, argument(4, "1").parse()?, work)?;
        let (folded, summary) = (profile.stacks(flame).to_string(), profile.summary());
        let weight = |function| -> f64 {
            let stacks = folded.lines().filter(|stack| stack.contains(function));
            stacks.filter_map(|stack| stack.rsplit(' ').next()?.parse::<f64>().ok()).sum()
        };
        let share = 100.0 * weight("first_half") / (weight("first_half") + weight("second_half"));
        println!("{layout}: {share:.1} to {:.1}, {} samples lost", 100.0 - share, summary.dropped_samples);
        if !(45.0..=55.0).contains(&share) {
            summary.unavailable.iter().for_each(|missing| println!("  no {}: {}", missing.what, missing.reason));
            code = ExitCode::FAILURE;
        }
    }
    Ok(code)
}
