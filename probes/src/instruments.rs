//! One thread's counters and sample ring, which both it and the writer read.
//!
//! While it runs transactions the thread only ever tries the lock, so the writer cannot block it.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crossbeam_queue::ArrayQueue;
use parking_lot::Mutex;
use txsched::observe::Signal;

use crate::os::{Head, Losses, MOVED, RawSample, Reading, Ring, Sampler, ThreadCounters};

/// With this many samples waiting for the writer, the thread leaves further ones in the ring.
const MAX_WAITING: usize = 64;

pub(crate) struct Instruments {
    inner: Mutex<Inner>,
    /// The head of a ring that the thread has not looked at yet.
    newest: ArrayQueue<Head>,
}

struct Inner {
    counters: Option<ThreadCounters>,
    ring: Option<Ring>,
    harvest: Harvest,
}

/// What the instruments have measured since the writer last asked.
#[derive(Default)]
pub(crate) struct Harvest {
    pub samples: Vec<RawSample>,
    pub losses: Losses,
    pub readings: Vec<Reading>,
}

impl Inner {
    fn drain_ring(&mut self) {
        if let Some(ring) = &mut self.ring {
            ring.drain(&mut self.harvest.samples, &mut self.harvest.losses);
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
        let inner = Inner { counters: Some(counters), ring, harvest: Harvest::default() };
        Self { inner: Mutex::new(inner), newest: ArrayQueue::new(1) }
    }

    /// Empties the ring from its own thread, so a small one is enough even when the writer is late.
    pub fn make_room(&self) {
        if let Some(mut inner) = self.inner.try_lock()
            && inner.harvest.samples.len() < MAX_WAITING
        {
            inner.drain_ring();
        }
    }

    /// Takes the last readings, and gives back descriptors and locked memory.
    pub fn close(&self) {
        let mut inner = self.inner.lock();
        inner.drain_ring();
        inner.read_counters();
        (inner.counters, inner.ring) = (None, None);
    }

    pub fn harvest(&self, with_counters: bool) -> Harvest {
        let mut inner = self.inner.lock();
        inner.drain_ring();
        if with_counters {
            inner.read_counters();
        }
        mem::take(&mut inner.harvest)
    }

    /// Replaces the ring by a larger one, if there is memory for that.
    pub fn enlarge(&self, sampler: &Sampler) -> bool {
        let mut inner = self.inner.lock();
        let Some(mut larger) = inner.ring.as_ref().and_then(|ring| sampler.enlarge(ring)) else { return false };
        inner.drain_ring();
        self.newest.force_push(larger.head());
        inner.ring.take().into_iter().for_each(Ring::retire);
        // Until now the thread watched the old ring, so its marks say nothing of what the new one holds.
        larger.drain(&mut Vec::new(), &mut Losses::default());
        inner.ring = Some(larger);
        true
    }
}

/// A thread's view of how far its samples have got, through all the rings that it has had.
pub(crate) struct Cursor {
    pub signal: Signal,
    /// The position at which the present ring starts.
    pub base: u64,
}

impl Cursor {
    /// With no ring, it stands still.
    pub fn new(head: Option<Head>) -> Self {
        match head {
            Some(Head { word, base }) => Self { signal: Signal::new(word), base },
            None => Self { signal: Signal::new(Arc::new(Box::<AtomicU64>::default())), base: 0 },
        }
    }

    /// The position just past the newest sample.
    #[inline]
    pub fn position(&mut self, instruments: &Instruments) -> u64 {
        loop {
            match self.signal.get() {
                MOVED => match instruments.newest.pop() {
                    Some(head) => *self = Self::new(Some(head)),
                    None => return self.base,
                },
                head => return self.base + head,
            }
        }
    }
}
