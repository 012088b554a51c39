//! The fallback for systems without perf: every measurement says that it is unavailable.

use rustc_hash::FxHashMap;
use txsched_traces::recording::Origin;

use super::{Head, Losses, Metric, Reading, Stack, Unavailable, Weight};

fn unavailable() -> Unavailable {
    Unavailable::new("it is not supported on this system", "record on Linux, on x86-64 or AArch64")
}

pub(crate) fn block_signals() {}

pub(crate) fn current_cpu() -> Option<usize> {
    None
}

pub(crate) fn thread_time() -> Option<super::ThreadTime> {
    None
}

pub(crate) fn resolve(_: &[u64]) -> FxHashMap<u64, Vec<Origin>> {
    FxHashMap::default()
}

pub(crate) struct Counters(Vec<(String, Unavailable)>);

impl Counters {
    pub fn probe() -> Self {
        Self(Metric::ALL.map(|metric| (metric.name().into(), unavailable())).into())
    }

    pub fn caveats(&self) -> &[(String, Unavailable)] {
        &self.0
    }

    pub fn has_hardware(&self) -> bool {
        false
    }

    pub fn add_hardware(&self, _: &mut ThreadCounters) -> Result<(), Unavailable> {
        Err(unavailable())
    }

    pub fn open(&self) -> ThreadCounters {
        ThreadCounters
    }
}

pub(crate) struct ThreadCounters;

impl ThreadCounters {
    pub fn read(&mut self) -> Vec<Reading> {
        Vec::new()
    }
}

pub(crate) enum Sampler {}

impl Sampler {
    pub fn probe(_: Metric, _: u32) -> Result<Self, Unavailable> {
        Err(unavailable())
    }

    pub fn caveats(&self) -> &[(String, Unavailable)] {
        match *self {}
    }

    pub fn enlarge(&self, _: &Ring) -> Option<Ring> {
        match *self {}
    }

    pub fn open(&self) -> Result<Ring, Unavailable> {
        match *self {}
    }
}

pub(crate) enum Ring {}

impl Ring {
    pub fn head(&self) -> Head {
        match *self {}
    }

    pub fn retire(self) {
        match self {}
    }

    pub fn drain(&mut self, _: &mut Vec<RawSample>, _: &mut Losses) {
        match *self {}
    }
}

pub(crate) struct RawSample {
    pub position: u64,
    pub weight: Weight,
    pub lost_before: u64,
}

#[derive(Default)]
pub(crate) struct Unwinder(());

impl Unwinder {
    pub fn unwind(&mut self, _: &RawSample) -> Stack {
        Stack::default()
    }
}
