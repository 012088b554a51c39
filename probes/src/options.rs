//! What a recording takes in.

use txsched_traces::recording::DEFAULT_LIMIT;

use crate::os::Metric;

/// The highest sampling frequency that may be asked for.
pub(crate) const MAX_FREQUENCY: u32 = 10_000;

/// What triggers a stack sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleEvent {
    /// CPU time.
    TaskClock,
    /// Cache misses: of the last level on Intel, of level 2 on AMD, and of the level 1 data cache on ARM. This needs a
    /// hardware counter.
    CacheMisses,
    /// Page faults.
    PageFaults,
    /// Cycles of the processor. This needs a hardware counter.
    Cycles,
    /// Instructions that the processor completed. This needs a hardware counter.
    Instructions,
}

impl SampleEvent {
    pub(crate) fn metric(self) -> Metric {
        match self {
            Self::TaskClock => Metric::TaskClock,
            Self::CacheMisses => Metric::CacheMisses,
            Self::PageFaults => Metric::PageFaults,
            Self::Cycles => Metric::Cycles,
            Self::Instructions => Metric::Instructions,
        }
    }
}

impl std::str::FromStr for SampleEvent {
    type Err = String;

    /// Takes the event's name in `perf`: `task-clock`, `cache-misses`, `page-faults`, `cycles` or `instructions`.
    fn from_str(name: &str) -> Result<Self, String> {
        let all = [Self::TaskClock, Self::CacheMisses, Self::PageFaults, Self::Cycles, Self::Instructions];
        all.into_iter().find(|event| event.metric().name() == name).ok_or_else(|| {
            let known = all.map(|event| event.metric().name()).join(", ");
            format!("unknown event {name:?}; the events are {known}")
        })
    }
}

/// The settings of a recording. [`record`](crate::record) uses the default ones.
///
/// ```no_run
/// use txsched_probes::{Options, SampleEvent};
///
/// let _recording = Options::new().sample_on(SampleEvent::CacheMisses).record("profile")?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) event: Option<SampleEvent>,
    pub(crate) frequency: u32,
    pub(crate) estimate: bool,
    pub(crate) size_limit: u64,
}

impl Default for Options {
    fn default() -> Self {
        // A prime frequency does not fall into step with the kernel's tick.
        Self { event: Some(SampleEvent::TaskClock), frequency: 499, estimate: false, size_limit: DEFAULT_LIMIT }
    }
}

impl Options {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Samples stacks on this event, or with `None` not at all. The default is CPU time.
    pub fn sample_on(mut self, event: impl Into<Option<SampleEvent>>) -> Self {
        self.event = event.into();
        self
    }

    /// Takes this many samples, from 1 to 10,000, for each second of CPU time, or for each 50,000 page faults
    /// if those are sampled. The default is 499.
    pub fn frequency(mut self, samples: u32) -> Self {
        self.frequency = samples;
        self
    }

    /// Estimates cache misses in software, as accesses to a variable last written on another core.
    /// It looks at every access, which slows transactions down, so it is off by default.
    pub fn estimate_cache_misses(mut self, on: bool) -> Self {
        self.estimate = on;
        self
    }

    /// Keeps the recording to about this size by leaving out detail. Totals stay exact.
    /// The default is 256 MiB.
    pub fn size_limit(mut self, bytes: u64) -> Self {
        self.size_limit = bytes;
        self
    }
}
