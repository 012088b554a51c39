//! Opens the rings of stack samples, and shares out the memory that they may lock.
//!
//! Nobody knows at first which threads will be busy. So rings start small, and one that overflows is replaced by a
//! larger one while memory lasts.

use std::io;
use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit};
use perf_event::SampleFlag;

use super::perf::{self, Budget};
use super::processor;
use super::ring::{Ring, Shape, page_size};
use super::unwind::REGISTER_MASK;
use crate::os::{Metric, Unavailable};

/// Bytes of ring and of stack a sample, for the first threads and for the rest.
const ROOMY: (usize, u32) = (256 << 10, 24 << 10);
const SMALL: (usize, u32) = (32 << 10, 10 << 10);
/// No ring grows beyond this.
const MAX_RING: usize = 8 << 20;
/// The rate of page faults at which a thread is sampled at the requested frequency.
const BUSY_FAULTS_A_SECOND: u64 = 50_000;
/// Rings never lock more than this, whatever the limit allows.
const MAX_LOCKED_BYTES: u64 = 64 << 20;

/// Opens rings, within the memory that an unprivileged process may lock.
pub(crate) struct Sampler {
    metric: Metric,
    /// Whether samples are also taken during system calls, which takes privilege.
    in_kernel: bool,
    frequency: u32,
    caveats: Vec<(String, Unavailable)>,
    memory: Arc<Budget>,
    /// Rings are small once less than this is left, so that many more threads get one.
    roomy_above: usize,
}

impl Sampler {
    /// A sampler that fires on `metric` about `frequency` times a second, if this process may have one.
    pub fn probe(metric: Metric, frequency: u32) -> Result<Self, Unavailable> {
        let cpus = std::thread::available_parallelism().map_or(1, |n| n.get() as u64);
        let allowance = perf::setting("perf_event_mlock_kb").unwrap_or(0) as u64 * 1024 * cpus;
        let limit = getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |(soft, _)| soft);
        // The kernel does not hold root to the limit. If it refuses after all, a thread goes without.
        // SAFETY: `geteuid` takes no arguments and cannot fail.
        let limit = if unsafe { libc::geteuid() } == 0 { u64::MAX } else { limit };
        let bytes = allowance.saturating_add(limit).min(MAX_LOCKED_BYTES) as usize;
        let (memory, roomy_above) = (Budget::new(bytes), bytes / 4 * 3);
        let mut sampler = Self { metric, in_kernel: true, frequency, caveats: Vec::new(), memory, roomy_above };
        if metric != Metric::PageFaults {
            sampler.stay_unthrottled(perf::setting("perf_event_max_sample_rate"));
        }
        sampler.in_kernel = sampler.event(sampler.shape(SMALL)).is_ok();
        if !sampler.in_kernel {
            let reason = "without privilege only user mode is sampled, so the cost of sleeping and yielding is left out";
            let why = Unavailable::new(reason, perf::KERNEL_MODE_REMEDY);
            sampler.caveats.push(("samples inside system calls".into(), why));
        }
        let kinds = processor::core_kinds();
        if metric.is_hardware() && !kinds.is_empty() {
            sampler.caveats.push(("stacks on every kind of core".into(), processor::one_kind_only(&kinds)));
        }
        sampler.open().map(|_| sampler)
    }

    /// The kernel pauses an event that interrupts more often than `limit`, judged tick by tick.
    fn stay_unthrottled(&mut self, limit: Option<i64>) {
        let Some(limit) = limit.filter(|&limit| limit / 2 < i64::from(self.frequency)) else { return };
        let (asked, safe) = (self.frequency, (limit / 2).max(1) as u32);
        let why = Unavailable::new(
            format!("the kernel throttles sampling at {limit} a second, so {safe} were taken"),
            "raise `kernel.perf_event_max_sample_rate`",
        );
        self.caveats.push((format!("{asked} samples a second"), why));
        self.frequency = safe;
    }

    /// What the samples leave out, and why.
    pub fn caveats(&self) -> &[(String, Unavailable)] {
        &self.caveats
    }

    /// Starts sampling the calling thread.
    pub fn open(&self) -> Result<Ring, Unavailable> {
        if self.memory.left() >= self.roomy_above + ROOMY.0
            && let Ok(ring) = self.open_as(self.shape(ROOMY))
        {
            return Ok(ring);
        }
        self.open_as(self.shape(SMALL))
    }

    /// A larger ring for the thread of `ring`. It takes at most half of the memory that is left.
    pub fn enlarge(&self, ring: &Ring) -> Option<Ring> {
        let old = ring.shape();
        let fits = |&(factor, share): &(usize, usize)| old.bytes * factor <= MAX_RING.min(self.memory.left() / share);
        let (factor, _) = [(8, 4), (4, 4), (2, 2)].into_iter().find(fits)?;
        self.open_as(Shape { bytes: old.bytes * factor, generation: old.generation + 1, ..old }).ok()
    }

    fn shape(&self, (bytes, stack): (usize, u32)) -> Shape {
        let (bytes, has_periods) = (bytes.max(page_size()), self.metric.is_hardware());
        Shape { thread: super::thread_id(), bytes, stack, has_periods, generation: 0 }
    }

    fn open_as(&self, shape: Shape) -> Result<Ring, Unavailable> {
        let no_memory =
            || Unavailable::new("the limit on locked memory leaves no room for samples", "raise `ulimit -l`");
        let lease = self.memory.take(page_size() + shape.bytes).ok_or_else(no_memory)?;
        let event = self.event(shape).map_err(|error| perf::explain(&error))?;
        Ring::map(&event, shape, lease).map_err(|_| no_memory())
    }

    fn event(&self, shape: Shape) -> io::Result<perf_event::Counter> {
        let frequency = u64::from(self.frequency);
        let mut event = perf::event(self.metric).ok_or(io::ErrorKind::Unsupported)?;
        match self.metric {
            // A fixed period, so that every sample stands for the same amount.
            Metric::TaskClock => event.sample_period((1_000_000_000 / frequency).max(1)),
            Metric::PageFaults => event.sample_period((BUSY_FAULTS_A_SECOND / frequency).max(1)),
            // No period suits every processor and program. The kernel finds one, and each sample says which.
            _ => event.sample_frequency(frequency).sample(SampleFlag::PERIOD),
        };
        event
            .observe_pid(shape.thread)
            .exclude_kernel(!self.in_kernel)
            .sample(SampleFlag::REGS_USER | SampleFlag::STACK_USER)
            .sample_regs_user(REGISTER_MASK)
            .sample_stack_user(shape.stack)
            .enabled(true)
            .build()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frequency_near_the_kernels_limit_is_lowered_and_explained() {
        let (metric, memory) = (Metric::TaskClock, Budget::new(0));
        let mut sampler = Sampler { metric, in_kernel: true, frequency: 5000, caveats: vec![], memory, roomy_above: 0 };
        sampler.stay_unthrottled(Some(100_000));
        assert_eq!((sampler.frequency, sampler.caveats().len()), (5000, 0));
        sampler.stay_unthrottled(Some(3000));
        assert_eq!((sampler.frequency, sampler.caveats()[0].0.as_str()), (1500, "5000 samples a second"));
    }
}
