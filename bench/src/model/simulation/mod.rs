//! The phase-level simulation: every thread has a core, and one event is the end of one phase.

mod dstm;
mod ostm;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use serde::Serialize;

use super::{ModelError, Scenario, within};

/// The mean time between the starts of two threads, as in the thesis.
const MEAN_STAGGER_NS: f64 = 5_000.0;

/// How much to simulate. Phases have fixed lengths, so one run can settle into a cycle that depends
/// on the start times: the figures are pooled over several runs.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    runs: u32,
    window_ns: u64,
    seed: u64,
}

impl Sampling {
    /// `runs` runs (at most 1,000), each observed for `window` (10 µs to 100 ms) of virtual time, and all for 2 s at most.
    pub fn new(runs: u32, window: Duration, seed: u64) -> Result<Self, ModelError> {
        let micros = u64::try_from(window.as_micros()).unwrap_or(u64::MAX);
        within("the number of runs", runs.into(), 1, 1_000)?;
        within("the duration in microseconds", micros, 10, 100_000)?;
        within("the microseconds of all runs together", u64::from(runs) * micros, 10, 2_000_000)?;
        Ok(Self { runs, window_ns: micros * 1_000, seed })
    }
}

impl Default for Sampling {
    fn default() -> Self {
        Self { runs: 20, window_ns: 2_000_000, seed: 1 }
    }
}

/// What the simulation observed after the last thread had started.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Observation {
    /// Attempts that committed.
    pub commits: u64,
    /// Attempts that aborted.
    pub aborts: u64,
    /// Commits over finished attempts, if any finished.
    pub success_rate: Option<f64>,
    /// The mean time from one commit to the next by any thread, if any committed.
    pub commit_interval_ns: Option<f64>,
    /// The longest time without a commit.
    pub longest_stall_ns: u64,
}

/// An algorithm's threads and their shared memory.
trait Machine {
    /// The length of the phase that `thread` is in.
    fn nanos(&self, thread: usize) -> u64;
    /// Ends that phase. If the attempt ends with it, says whether it committed.
    fn step(&mut self, thread: usize) -> Option<bool>;
}

/// Simulates `scenario`. The same arguments give the same result.
pub fn simulate(scenario: Scenario, sampling: Sampling) -> Observation {
    let [n, m] = scenario.threads.map(|count| count as usize);
    let mut firsts = [vec![0; n], vec![1; m]].concat();
    let mut rng = fastrand::Rng::with_seed(sampling.seed);
    let mut seen = Observation::default();
    let mut covered_ns = 0;
    for _ in 0..sampling.runs {
        rng.shuffle(&mut firsts);
        let mut machine: Box<dyn Machine> = match scenario.algorithm.manager() {
            Some(manager) => Box::new(dstm::Threads::new(&firsts, manager)),
            None => Box::new(ostm::Threads::new(&firsts)),
        };
        covered_ns += run(&mut *machine, n + m, sampling.window_ns, &mut rng, &mut seen);
    }
    let attempts = seen.commits + seen.aborts;
    seen.success_rate = (attempts > 0).then(|| seen.commits as f64 / attempts as f64);
    seen.commit_interval_ns = (seen.commits > 0).then(|| covered_ns as f64 / seen.commits as f64);
    seen
}

/// Adds one run to `seen`, and returns the time observed: from the last thread's start to the end
/// of the first attempt that finishes after the window, so that a lone thread is seen for whole attempts.
fn run(
    machine: &mut dyn Machine,
    threads: usize,
    window_ns: u64,
    rng: &mut fastrand::Rng,
    seen: &mut Observation,
) -> u64 {
    let mut events = BinaryHeap::with_capacity(threads);
    let mut start = 0;
    for thread in 0..threads {
        start += (-MEAN_STAGGER_NS * (1.0 - rng.f64()).ln()) as u64;
        events.push(Reverse((start + machine.nanos(thread), thread)));
    }
    let mut last_commit = start;
    loop {
        let mut next = events.peek_mut().expect("a scenario has a thread");
        let Reverse((now, thread)) = *next;
        let outcome = machine.step(thread).filter(|_| now >= start);
        *next = Reverse((now + machine.nanos(thread), thread));
        let Some(committed) = outcome else { continue };
        seen.longest_stall_ns = seen.longest_stall_ns.max(now - last_commit);
        if committed {
            seen.commits += 1;
            last_commit = now;
        } else {
            seen.aborts += 1;
        }
        if now >= start + window_ns {
            return now - start;
        }
    }
}
