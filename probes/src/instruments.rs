//! One thread's counters and sample ring, which both it and the writer read.
//!
//! While it runs transactions the thread only ever tries the lock, so the writer cannot block it.

use std::mem;

use parking_lot::Mutex;

use crate::os::{RawSample, Reading, Ring, ThreadCounters};

/// With this many samples waiting for the writer, the thread leaves further ones in the ring.
const MAX_WAITING: usize = 64;

pub(crate) struct Instruments(Mutex<Inner>);

struct Inner {
    counters: Option<ThreadCounters>,
    ring: Option<Ring>,
    harvest: Harvest,
}

/// What the instruments have measured since the writer last asked.
#[derive(Default)]
pub(crate) struct Harvest {
    pub samples: Vec<RawSample>,
    pub lost_samples: u64,
    pub readings: Vec<Reading>,
}

impl Inner {
    fn drain_ring(&mut self) {
        if let Some(ring) = &mut self.ring {
            self.harvest.lost_samples += ring.drain(&mut self.harvest.samples);
        }
    }

    fn read_counters(&mut self) {
        if let Some(counters) = &mut self.counters {
            self.harvest.readings = counters.read();
        }
    }
}

impl Instruments {
    pub fn new(counters: ThreadCounters, ring: Option<Ring>) -> Self {
        Self(Mutex::new(Inner { counters: Some(counters), ring, harvest: Harvest::default() }))
    }

    /// Empties the ring from its own thread, so a small one is enough even when the writer is late.
    pub fn make_room(&self) {
        if let Some(mut inner) = self.0.try_lock()
            && inner.harvest.samples.len() < MAX_WAITING
        {
            inner.drain_ring();
        }
    }

    /// Takes the last readings, and gives back descriptors and locked memory.
    pub fn close(&self) {
        let mut inner = self.0.lock();
        inner.drain_ring();
        inner.read_counters();
        (inner.counters, inner.ring) = (None, None);
    }

    pub fn harvest(&self, with_counters: bool) -> Harvest {
        let mut inner = self.0.lock();
        inner.drain_ring();
        if with_counters {
            inner.read_counters();
        }
        mem::take(&mut inner.harvest)
    }
}
