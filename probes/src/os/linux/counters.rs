//! Per-thread counters.
//!
//! CPU time, page faults and context switches come from the kernel's ordinary accounting, which covers kernel mode and
//! needs no privilege. Each hardware counter is a perf event for each kind of core, and costs as many file descriptors.

use std::io;
use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit};
use perf_event::Counter;

use super::perf::{self, Budget, Lease};
use super::usage::Usage;
use super::{processor, thread_id};
use crate::os::{Metric, Reading, Unavailable};

/// Counters take at most one in this many of the process's file descriptors.
const DESCRIPTOR_SHARE: u64 = 4;

/// Which counters this process can have.
pub(crate) struct Counters {
    offered: Vec<Metric>,
    /// The PMUs to count on. Zero leaves the choice to the kernel.
    pmus: Vec<u32>,
    in_kernel: bool,
    caveats: Vec<(String, Unavailable)>,
    descriptors: Arc<Budget>,
    /// One idle event of each kind. The first of a kind makes the kernel patch its own code, which
    /// takes milliseconds; holding these keeps that cost off the transactions' threads.
    warm: Vec<Counter>,
}

impl Counters {
    pub fn probe() -> Self {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
        let descriptors = Budget::new((limit / DESCRIPTOR_SHARE) as usize);
        let (offered, caveats, warm) = Default::default();
        let mut this = Self { offered, pmus: vec![0], in_kernel: true, caveats, descriptors, warm };
        this.in_kernel = this.events(Metric::TaskClock, false).is_ok();
        for metric in Metric::ALL {
            match this.events(metric, false) {
                Ok(events) => {
                    this.warm.extend(events);
                    this.offered.extend(metric.is_hardware().then_some(metric));
                }
                Err(error) if metric.is_hardware() => this.caveats.push((metric.name().into(), perf::explain(&error))),
                Err(_) => {}
            }
        }
        if !this.offered.is_empty() {
            this.probe_hardware();
        }
        this
    }

    fn probe_hardware(&mut self) {
        let kinds = processor::core_kinds();
        if !kinds.is_empty() {
            self.pmus = kinds.iter().map(|kind| kind.pmu).collect();
            // An older kernel does not let an event name its PMU.
            if self.offered.iter().any(|&metric| self.events(metric, false).is_err()) {
                self.pmus = vec![0];
                self.caveats.push(("hardware counters on every kind of core".into(), processor::one_kind_only(&kinds)));
            }
        }
        if !self.in_kernel {
            let why = Unavailable::new("without privilege only user mode is counted", perf::KERNEL_MODE_REMEDY);
            self.caveats.push(("hardware counters inside system calls".into(), why));
        }
        if let Some(why) = processor::nearer_cache().filter(|_| self.offered.contains(&Metric::CacheMisses)) {
            self.caveats.push(("misses of the last cache level".into(), why));
        }
    }

    /// The events that count `metric` for the calling thread.
    fn events(&self, metric: Metric, enabled: bool) -> io::Result<Vec<Counter>> {
        let open = |&pmu: &u32| {
            let mut event = perf::event(metric).ok_or(io::ErrorKind::Unsupported)?;
            event.attrs_mut().config |= u64::from(pmu) << 32;
            event.exclude_kernel(!self.in_kernel).enabled(enabled).build()
        };
        self.pmus.iter().map(open).collect()
    }

    /// The counters that no thread will have, and what the others leave out.
    pub fn caveats(&self) -> &[(String, Unavailable)] {
        &self.caveats
    }

    pub fn has_hardware(&self) -> bool {
        !self.offered.is_empty()
    }

    /// Starts counting for the calling thread, without hardware counters.
    pub fn open(&self) -> ThreadCounters {
        ThreadCounters { thread: thread_id(), hardware: Vec::new(), lease: None, start: Usage::of_this_thread() }
    }

    /// Adds all hardware counters to the calling thread's, or none, so that their ratios hold.
    pub fn add_hardware(&self, counters: &mut ThreadCounters) -> Result<(), Unavailable> {
        let spent = || Unavailable::new("counters take at most a quarter of the file descriptors", "raise `ulimit -n`");
        let lease = self.descriptors.take(self.offered.len() * self.pmus.len()).ok_or_else(spent)?;
        let hardware = self.offered.iter().map(|&metric| Ok((metric, self.events(metric, true)?)));
        counters.hardware = hardware.collect::<io::Result<_>>().map_err(|error| perf::explain(&error))?;
        counters.lease = Some(lease);
        Ok(())
    }
}

/// The running counters of one thread. Any thread may read them.
pub(crate) struct ThreadCounters {
    thread: libc::pid_t,
    hardware: Vec<(Metric, Vec<Counter>)>,
    lease: Option<Lease>,
    start: Option<Usage>,
}

impl ThreadCounters {
    /// Whatever could be counted since [`Counters::open`].
    pub fn read(&mut self) -> Vec<Reading> {
        let usage = if self.thread == thread_id() { Usage::of_this_thread() } else { Usage::of_thread(self.thread) };
        let accounted = |metric| {
            let value = usage?.get(metric)?.saturating_sub(self.start?.get(metric)?);
            Some(Reading { metric, value, scaled: false })
        };
        let counted = |(metric, events): &mut (Metric, Vec<Counter>)| {
            // Each event is enabled all the time, and runs while the thread is on its kind of core.
            let (mut count, mut enabled, mut running) = (0, u64::MAX, 0);
            for event in events {
                let read = event.read_count_and_time().ok()?;
                (count, running) = (count + read.count, running + read.time_running);
                enabled = enabled.min(read.time_enabled);
            }
            scaled(*metric, count, enabled.max(running), running)
        };
        self.hardware.iter_mut().filter_map(counted).chain(Metric::ALL.into_iter().filter_map(accounted)).collect()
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
    fn faults_in_system_calls_and_sleeps_are_counted_from_any_thread() {
        let mut counters = Counters::probe().open();
        let mut zeroes = std::fs::File::open("/dev/zero").unwrap();
        for _ in 0..200 {
            io::Read::read_exact(&mut zeroes, &mut memmap2::MmapMut::map_anon(1).unwrap()).unwrap();
            std::thread::sleep(std::time::Duration::from_micros(100));
        }
        let own = counters.read();
        let foreign = std::thread::spawn(move || counters.read()).join().unwrap();
        for readings in [own, foreign] {
            assert!(value(&readings, Metric::PageFaults) >= 200);
            assert!(value(&readings, Metric::VoluntarySwitches) >= 10);
            assert!(value(&readings, Metric::TaskClock) > 0);
        }
    }
}
