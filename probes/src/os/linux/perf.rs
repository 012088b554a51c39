//! Opening perf events, explaining refusals, and rationing what they cost the process.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use perf_event::Builder;
use perf_event::events::{Hardware, Software};

use crate::os::{Metric, Unavailable};

pub(super) const KERNEL_MODE_REMEDY: &str = "run `sudo sysctl kernel.perf_event_paranoid=1`";

/// Describes `metric` for the calling thread in user mode, which needs no privilege.
///
/// Context switches happen in the kernel, so perf would read zero for them: they have no event.
pub(super) fn event(metric: Metric) -> Option<Builder<'static>> {
    Some(match metric {
        Metric::CacheMisses => Builder::new(Hardware::CACHE_MISSES),
        Metric::CacheReferences => Builder::new(Hardware::CACHE_REFERENCES),
        Metric::Cycles => Builder::new(Hardware::CPU_CYCLES),
        Metric::Instructions => Builder::new(Hardware::INSTRUCTIONS),
        Metric::TaskClock => Builder::new(Software::TASK_CLOCK),
        Metric::PageFaults => Builder::new(Software::PAGE_FAULTS),
        Metric::VoluntarySwitches | Metric::InvoluntarySwitches => return None,
    })
}

/// A number under `/proc/sys/kernel`.
pub(super) fn setting(name: &str) -> Option<i64> {
    std::fs::read_to_string(format!("/proc/sys/kernel/{name}")).ok()?.trim().parse().ok()
}

/// Turns a failure of `perf_event_open` into its likely cause.
pub(super) fn explain(error: &io::Error) -> Unavailable {
    explain_at(error, setting("perf_event_paranoid"))
}

fn explain_at(error: &io::Error, paranoid: Option<i64>) -> Unavailable {
    match (error.raw_os_error(), paranoid) {
        (Some(libc::ENOENT | libc::EOPNOTSUPP | libc::ENODEV), _) => Unavailable::new(
            "this machine exposes no hardware counter (PMU) for it, as in most virtual machines",
            "run on bare metal or in a VM with a virtual PMU, or turn on the software estimate",
        ),
        (Some(libc::EACCES | libc::EPERM), Some(level @ 3..)) => Unavailable::new(
            format!("perf is refused: kernel.perf_event_paranoid is {level}"),
            "run `sudo sysctl kernel.perf_event_paranoid=2`",
        ),
        (Some(libc::EACCES | libc::EPERM), _) => Unavailable::new(
            "perf is refused by a container's seccomp filter or a security module",
            "allow the perf_event_open system call (Docker: `--cap-add PERFMON`)",
        ),
        (Some(libc::ENOSYS), _) => Unavailable::new(
            "this kernel or sandbox has no perf_event_open",
            "run on a kernel built with CONFIG_PERF_EVENTS, outside the sandbox",
        ),
        (Some(libc::EMFILE | libc::ENFILE), _) => {
            Unavailable::new("the process is out of file descriptors", "raise `ulimit -n`")
        }
        _ => Unavailable::new(
            format!("perf_event_open failed: {error}"),
            "see whether `perf stat true` works here",
        ),
    }
}

/// A share of a resource that the profiled program needs too.
pub(super) struct Budget(AtomicUsize);

/// Part of a [`Budget`], given back when dropped.
pub(super) struct Lease(Arc<Budget>, usize);

impl Budget {
    pub fn new(amount: usize) -> Arc<Self> {
        Arc::new(Self(AtomicUsize::new(amount)))
    }

    pub fn left(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn take(self: &Arc<Self>, amount: usize) -> Option<Lease> {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(amount)).ok()?;
        Some(Lease(self.clone(), amount))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.0.fetch_add(self.1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_blamed_on_the_setting_only_when_the_setting_forbids_it() {
        let refused = io::Error::from_raw_os_error(libc::EACCES);
        assert!(explain_at(&refused, Some(4)).remedy.contains("perf_event_paranoid=2"));
        assert!(explain_at(&refused, Some(2)).reason.contains("seccomp"));
    }

    #[test]
    fn a_lease_returns_to_its_budget() {
        let budget = Budget::new(5);
        let lease = budget.take(4);
        assert!(lease.is_some() && budget.take(2).is_none());
        drop(lease);
        assert_eq!(budget.left(), 5);
    }
}
