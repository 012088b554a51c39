//! Measures a cost file on this machine. No workload is run for it; those are [rehearsed](super::rehearsal).

mod affinity;
mod engine;
mod machine;
mod recording;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use txsched::Engine;

pub(super) use self::engine::keep_busy;
use super::costs::{Costs, LineCosts};
use crate::BadInput;
use crate::terminal::tell;

/// A line that moves in fewer nanoseconds than this has not left its core.
const SHORTEST_MOVE: f64 = 10.0;
/// How often, and after what pause, lines are timed again while they do not.
const MORE_TRIES: usize = 150;
const PAUSE: Duration = Duration::from_millis(30);

impl Costs {
    pub fn can_be_measured() -> bool {
        affinity::pair().is_ok()
    }

    /// Times this machine, which `source` describes. It takes some seconds, and wants the machine idle.
    pub fn measure(mut source: String) -> Result<Self, BadInput> {
        let cpus = affinity::pair()?;
        let (mut engines, mut lines) = (BTreeMap::new(), Vec::new());
        macro_rules! time {
            ($module:ident, $engine:ty) => {
                engines.extend(engine::operations::<$engine>(cpus));
                lines.push(machine::lines(cpus));
            };
        }
        txsched_engines::for_each_engine!(time);
        let system = machine::system(cpus, engine::policy_call());
        // The host of a virtual machine may move a CPU when it wakes.
        let later = (0..MORE_TRIES).map(|_| (std::thread::sleep(PAUSE), machine::lines(cpus)).1);
        let lines = LineCosts::between_cores(lines, later).unwrap_or_else(|| {
            tell("warning: the two CPUs are threads of one core, so a typical machine's cache lines stand in");
            source += ", with the cache lines of a typical machine";
            Self::typical().lines
        });
        let mut costs = Self::new(source, system, lines, engines);
        costs.recording = recording::costs();
        Ok(costs)
    }

    /// Times the operating system again.
    pub fn measure_system(&mut self) -> Result<(), BadInput> {
        affinity::pair().map(|cpus| self.machine = machine::system(cpus, engine::policy_call()))
    }

    /// Times the engine `name` again, as it runs at this moment.
    pub fn measure_engine(&mut self, name: &str) -> Result<(), BadInput> {
        let cpus = affinity::pair()?;
        macro_rules! time {
            ($module:ident, $engine:ty) => {
                if name == <$engine>::INFO.name {
                    self.engines.extend(engine::operations::<$engine>(cpus));
                }
            };
        }
        txsched_engines::for_each_engine!(time);
        Ok(())
    }
}

/// How the machine runs at one moment. On a virtual one that changes whenever the host moves a CPU, or gives the other
/// half of its core to somebody.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    pub lines: LineCosts,
    /// The nanoseconds of a fixed transaction.
    transaction: f64,
}

impl Conditions {
    pub fn measure() -> Result<Self, BadInput> {
        affinity::pair().map(|cpus| Self { lines: machine::lines(cpus), transaction: engine::busy_transaction(cpus) })
    }

    /// The one of `samples` that is nearest to the others. There is at least one.
    pub fn typical(samples: &[Self]) -> Self {
        let remoteness = |one: &Self| median(samples.iter().map(|other| one.distance(other)));
        *samples.iter().min_by(|a, b| remoteness(a).total_cmp(&remoteness(b))).expect("there is one")
    }

    /// About the share by which the time of a transaction with a miss or two differs between them.
    pub fn distance(&self, other: &Self) -> f64 {
        /// What such a transaction takes besides, in nanoseconds.
        const REST: f64 = 80.0;
        let [mine, others] = [self, other].map(|it| it.lines.move_ns.nanos() + REST);
        (mine / others).ln().abs() + (self.transaction / other.transaction).ln().abs()
    }
}

impl LineCosts {
    /// The one in the middle of those `samples` in which the CPUs were different cores. If those are few, it goes on to
    /// `later` ones.
    fn between_cores(mut samples: Vec<Self>, later: impl Iterator<Item = Self>) -> Option<Self> {
        const ENOUGH: usize = 3;
        let has_moved = |sample: &Self| sample.move_ns.nanos() >= SHORTEST_MOVE;
        samples.retain(has_moved);
        samples.extend(later.filter(has_moved).take(ENOUGH.saturating_sub(samples.len())));
        samples.sort_by_key(|sample| sample.move_ns);
        samples.get(samples.len() / 2).copied()
    }
}

fn nanos(time: Duration) -> f64 {
    time.as_secs_f64() * 1e9
}

fn median(times: impl IntoIterator<Item = f64>) -> f64 {
    crate::harness::median(times).expect("something was timed")
}

/// The time of one call of `call`.
fn nanos_each(mut call: impl FnMut()) -> f64 {
    nanos_of_each([()], |()| call())[0]
}

/// The time of one call with each of `inputs`: the mean of batches that are long enough to hide the clock. The inputs
/// take turns, so that a slow spell of the machine does not show as a difference between them.
fn nanos_of_each<T: Copy, const N: usize>(inputs: [T; N], mut call: impl FnMut(T)) -> [f64; N] {
    const BATCH_NS: f64 = 200_000.0;
    const BATCHES: usize = 31;
    const KEPT: usize = 28;
    let mut batch = |input, calls: u32| {
        let start = Instant::now();
        (0..calls).for_each(|_| call(input));
        nanos(start.elapsed())
    };
    let sized = inputs.map(|input| {
        // The first call may set something up.
        batch(input, 1);
        (input, (0..20).map(|power| 1 << power).find(|&calls| batch(input, calls) >= BATCH_NS).unwrap_or(1 << 20))
    });
    let rounds = [(); BATCHES].map(|()| sized.map(|(input, calls)| batch(input, calls) / f64::from(calls)));
    std::array::from_fn(|input| {
        // A run is slowed by every slow spell, which a median would ignore. The very slowest batches were preempted.
        let mut times = rounds.map(|round| round[input]);
        times.sort_by(f64::total_cmp);
        times[..KEPT].iter().sum::<f64>() / KEPT as f64
    })
}

#[cfg(test)]
#[test]
fn lines_that_stayed_in_one_core_are_not_taken_for_moves() {
    let lines = |nanos| LineCosts { move_ns: super::costs::Span::of_nanos(nanos), ..Costs::sample().lines };
    let middle = |first: &[f64], later: &[f64]| {
        LineCosts::between_cores(first.iter().copied().map(lines).collect(), later.iter().copied().map(lines))
    };
    assert_eq!(middle(&[2.0, 3.0, 2.0, 40.0], &[2.0, 30.0, 120.0, 130.0, 140.0]), Some(lines(40.0)));
    assert_eq!(middle(&[2.0], &[3.0]), None);
}
