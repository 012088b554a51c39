//! Measures a cost file on this machine. No workload is run for it; those are [rehearsed](super::rehearsal).

mod affinity;
mod engine;
mod machine;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use txsched::Engine;

pub(super) use self::engine::keep_busy;
use super::costs::{Costs, LineCosts};
use crate::BadInput;

impl Costs {
    pub fn can_be_measured() -> bool {
        affinity::pair().is_ok()
    }

    /// Times this machine, which `source` describes. It takes about two seconds, and wants the machine idle.
    pub fn measure(source: String) -> Result<Self, BadInput> {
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
        Ok(Self::new(source, system, LineCosts::typical(lines), engines))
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
    /// The one in the middle of `samples`, which is not empty.
    fn typical(mut samples: Vec<Self>) -> Self {
        samples.sort_by_key(|sample| sample.move_ns);
        samples[samples.len() / 2]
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
