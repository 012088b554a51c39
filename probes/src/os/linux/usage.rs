//! What the kernel accounts to every thread without perf: CPU time, faults and context switches.

use nix::sys::resource::{UsageWho, getrusage};

use crate::os::{Metric, ThreadTime};

pub(crate) fn thread_time() -> Option<ThreadTime> {
    Usage::of_this_thread().map(|usage| ThreadTime { cpu: usage.cpu_ns, sleeps: usage.voluntary })
}

/// A thread's totals since it started.
#[derive(Clone, Copy, Debug)]
pub(super) struct Usage {
    cpu_ns: u64,
    faults: u64,
    voluntary: u64,
    involuntary: u64,
}

impl Usage {
    pub fn of_this_thread() -> Option<Self> {
        let usage = getrusage(UsageWho::RUSAGE_THREAD).ok()?;
        Some(Self {
            cpu_ns: read_clock(libc::CLOCK_THREAD_CPUTIME_ID)?,
            faults: (usage.minor_page_faults() + usage.major_page_faults()) as u64,
            voluntary: usage.voluntary_context_switches() as u64,
            involuntary: usage.involuntary_context_switches() as u64,
        })
    }

    /// `getrusage` answers only for its caller; `/proc` has the same figures for any thread.
    pub fn of_thread(id: libc::pid_t) -> Option<Self> {
        let read = |name| {
            let bytes = std::fs::read(format!("/proc/self/task/{id}/{name}")).ok()?;
            Some(String::from_utf8_lossy(&bytes).into_owned())
        };
        let (status, stat) = (read("status")?, read("stat")?);
        let keyed = |key| status.lines().find_map(|line| line.strip_prefix(key)?.trim().parse().ok());
        // Fields are numbered as in proc(5). The second is the name, which may hold anything.
        let after_name = stat.rsplit_once(')')?.1;
        let field = |n: usize| after_name.split_whitespace().nth(n - 3)?.parse::<u64>().ok();
        Some(Self {
            cpu_ns: read_clock(cpu_clock(id))?,
            faults: field(10)? + field(12)?,
            voluntary: keyed("voluntary_ctxt_switches:")?,
            involuntary: keyed("nonvoluntary_ctxt_switches:")?,
        })
    }

    pub fn get(&self, metric: Metric) -> Option<u64> {
        match metric {
            Metric::TaskClock => Some(self.cpu_ns),
            Metric::PageFaults => Some(self.faults),
            Metric::VoluntarySwitches => Some(self.voluntary),
            Metric::InvoluntarySwitches => Some(self.involuntary),
            _ => None,
        }
    }
}

/// The clock of a thread's CPU time, numbered as `pthread_getcpuclockid` does.
fn cpu_clock(thread: libc::pid_t) -> libc::clockid_t {
    const PER_THREAD_AND_SCHEDULED: libc::clockid_t = 6;
    !thread << 3 | PER_THREAD_AND_SCHEDULED
}

fn read_clock(clock: libc::clockid_t) -> Option<u64> {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a live, writable `timespec`.
    let status = unsafe { libc::clock_gettime(clock, &mut time) };
    (status == 0).then(|| time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}
