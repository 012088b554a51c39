//! Per-thread counters.
//!
//! Each perf counter is opened by itself and costs a file descriptor. A thread that gets none still
//! has its CPU time and page faults, from the kernel's ordinary accounting.

use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit};
use perf_event::Counter;

use super::perf::{self, Budget, Lease};
use super::thread_id;
use super::usage::Usage;
use crate::os::{Metric, Reading, Unavailable};

/// Counters take at most one in this many of the process's file descriptors.
const DESCRIPTOR_SHARE: u64 = 4;

/// Which counters this process can have.
pub(crate) struct Counters {
    /// One idle counter of each kind. The first of a kind makes the kernel patch its own code, which
    /// takes milliseconds; holding these keeps that cost off the transactions' threads.
    offered: Vec<(Metric, Counter)>,
    missing: Vec<(Metric, Unavailable)>,
    descriptors: Arc<Budget>,
}

impl Counters {
    pub fn probe() -> Self {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
        let descriptors = Budget::new((limit / DESCRIPTOR_SHARE) as usize);
        let (mut offered, mut missing) = (Vec::new(), Vec::new());
        for metric in Metric::ALL {
            match perf::event(metric).map(|event| event.build()) {
                Some(Ok(counter)) => offered.push((metric, counter)),
                Some(Err(error)) if !Usage::covers(metric) => {
                    missing.push((metric, perf::explain(&error)));
                }
                _ => {}
            }
        }
        Self { offered, missing, descriptors }
    }

    /// The counters that no thread will have.
    pub fn missing(&self) -> &[(Metric, Unavailable)] {
        &self.missing
    }

    /// Starts counting for the calling thread, through perf if `with_perf`.
    pub fn open(&self, with_perf: bool) -> ThreadCounters {
        let open = |&(metric, _): &(Metric, Counter)| {
            let lease = self.descriptors.take(1)?;
            Some((metric, perf::event(metric)?.enabled(true).build().ok()?, lease))
        };
        let perf = self.offered.iter().filter(|_| with_perf).filter_map(open).collect();
        ThreadCounters { thread: thread_id(), perf, start: Usage::of_this_thread() }
    }
}

/// The running counters of one thread. Any thread may read them.
pub(crate) struct ThreadCounters {
    thread: Option<u64>,
    perf: Vec<(Metric, Counter, Lease)>,
    start: Option<Usage>,
}

impl ThreadCounters {
    /// Whatever could be counted since [`Counters::open`].
    pub fn read(&mut self) -> Vec<Reading> {
        let usage = if self.thread == thread_id() {
            Usage::of_this_thread()
        } else {
            self.thread.and_then(Usage::of_thread)
        };
        let mut read = |metric| {
            let counter = self.perf.iter_mut().find(|(counted, ..)| *counted == metric);
            let counted = counter.and_then(|(_, counter, _)| counter.read_count_and_time().ok());
            counted.and_then(|c| scaled(metric, c.count, c.time_enabled, c.time_running)).or_else(|| {
                let value = usage?.get(metric)?.saturating_sub(self.start?.get(metric)?);
                Some(Reading { metric, value, scaled: false })
            })
        };
        Metric::ALL.into_iter().filter_map(&mut read).collect()
    }
}

/// Extends a count to the whole time for which it was wanted. One that never ran measured nothing.
fn scaled(metric: Metric, count: u64, enabled: u64, running: u64) -> Option<Reading> {
    let value = (u128::from(count) * u128::from(enabled)).checked_div(u128::from(running))?;
    Some(Reading { metric, value: value as u64, scaled: running < enabled })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(readings: &[Reading], metric: Metric) -> u64 {
        readings.iter().find(|reading| reading.metric == metric).unwrap().value
    }

    #[test]
    fn a_multiplexed_count_is_scaled_and_one_that_never_ran_is_absent() {
        let reading = scaled(Metric::Cycles, 100, 4_000, 1_000).unwrap();
        assert_eq!((reading.value, reading.scaled), (400, true));
        assert_eq!(scaled(Metric::Cycles, 0, 4_000, 0), None);
    }

    #[test]
    fn faults_and_sleeps_are_counted_with_or_without_perf_from_any_thread() {
        for with_perf in [true, false] {
            let mut counters = Counters::probe().open(with_perf);
            for _ in 0..20 {
                memmap2::MmapMut::map_anon(1).unwrap()[0] = 1;
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            let own = counters.read();
            let foreign = std::thread::spawn(move || counters.read()).join().unwrap();
            for readings in [own, foreign] {
                assert!(value(&readings, Metric::PageFaults) >= 20);
                assert!(value(&readings, Metric::VoluntarySwitches) >= 10);
                assert!(value(&readings, Metric::TaskClock) > 0);
            }
        }
    }
}
