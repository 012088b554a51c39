//! Everything that depends on the operating system, behind one set of names.
//!
//! Linux on x86-64 and AArch64 has counters, stack samples and symbols. Anywhere else each of them
//! reports itself unavailable, and the recording holds the scheduler's events alone.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

std::cfg_select! {
    all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")) => {
        mod linux;
        pub(crate) use linux::*;
    }
    _ => {
        mod portable;
        pub(crate) use portable::*;
    }
}

/// Something that the kernel counts for a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Metric {
    CacheMisses,
    CacheReferences,
    Cycles,
    Instructions,
    /// Nanoseconds on a CPU.
    TaskClock,
    PageFaults,
    VoluntarySwitches,
    InvoluntarySwitches,
}

impl Metric {
    pub const ALL: [Metric; 8] = [
        Metric::CacheMisses,
        Metric::CacheReferences,
        Metric::Cycles,
        Metric::Instructions,
        Metric::TaskClock,
        Metric::PageFaults,
        Metric::VoluntarySwitches,
        Metric::InvoluntarySwitches,
    ];

    /// Whether it takes a counter of the processor's.
    #[cfg(target_os = "linux")]
    pub fn is_hardware(self) -> bool {
        matches!(self, Metric::CacheMisses | Metric::CacheReferences | Metric::Cycles | Metric::Instructions)
    }

    /// As `perf` spells it, where it has a word.
    pub fn name(self) -> &'static str {
        match self {
            Metric::CacheMisses => "cache-misses",
            Metric::CacheReferences => "cache-references",
            Metric::Cycles => "cycles",
            Metric::Instructions => "instructions",
            Metric::TaskClock => "task-clock",
            Metric::PageFaults => "page-faults",
            Metric::VoluntarySwitches => "voluntary-context-switches",
            Metric::InvoluntarySwitches => "involuntary-context-switches",
        }
    }
}

/// Why something cannot be measured, and what would change that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Unavailable {
    pub reason: String,
    pub remedy: String,
}

impl Unavailable {
    pub fn new(reason: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { reason: reason.into(), remedy: remedy.into() }
    }
}

/// A counter's value for one thread.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub metric: Metric,
    /// Scaled up if the counter was multiplexed.
    pub value: u64,
    pub scaled: bool,
}

/// What a thread has had of the CPUs since it started.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ThreadTime {
    /// In nanoseconds.
    pub cpu: u64,
    /// How often it has given one up to wait.
    pub sleeps: u64,
}

/// The code addresses of one stack, innermost first. Each lies inside its call instruction.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Stack {
    pub addresses: Vec<u64>,
    /// The outermost frames are missing.
    pub truncated: bool,
}

/// What the head of a ring reads once a larger ring has replaced it.
pub(crate) const MOVED: u64 = 1 << 63;

/// A word that grows with each sample of a ring, and what to add to it for a position among all of the thread's rings.
pub(crate) struct Head {
    pub word: Arc<dyn AsRef<AtomicU64> + Send + Sync>,
    pub base: u64,
}

/// How much some samples stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Weight {
    pub samples: u64,
    /// The sum of their periods, where those vary; otherwise zero.
    pub events: u64,
}

/// What the kernel did not deliver.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Losses {
    /// Samples that found their ring full.
    pub samples: u64,
    /// How often it paused the sampling for interrupting too much.
    pub throttles: u64,
}
