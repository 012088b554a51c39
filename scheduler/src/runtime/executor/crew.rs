//! The queues together: what a worker does when its own is empty, and the count by which all know when to end.
//!
//! A worker with nothing to do *rests*: it enlists as such, looks in each other queue for something to steal, and sleeps.
//! While another is at work, one that rests is the *lookout* and looks again every [`STALL`]. A push that leaves an item
//! waiting *summons* a lookout if there is none. The pusher asks after it has held the queue's lock, and the rester
//! looks under that lock after it has enlisted, so one of them sees the other.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::time::{Duration, Instant};

use txsched_engines::sync::atomic::{AtomicBool, AtomicUsize};
use txsched_engines::sync::{Mutex, Padded, yield_now};

use super::queue::{BATCH, Queue, STALL, Woken};
use crate::os::affinity;
use crate::wait;

/// How often an idle worker looks for work before it rests, and the time between looks. A wake-up costs its sender a
/// system call.
const LOOKS: u32 = if cfg!(loom) { 0 } else { 12 };
const BETWEEN_LOOKS: Duration = Duration::from_nanos(400);
/// How long a worker that keeps up with a stream of items lets them gather. Each look takes a line from the submitter.
const GATHERING: Duration = Duration::from_micros(5);

/// How long a worker does without yielding, after that has given its core to a thread that had no work for it.
const NO_YIELDS: Duration = Duration::from_millis(200);

/// A yield that takes longer has let another thread run.
const EMPTY_YIELD: Duration = Duration::from_micros(10);
/// A sleep that is long enough to leave the core, and the least time between two.
const NAP: Duration = Duration::from_micros(10);
const BETWEEN_NAPS: Duration = Duration::from_millis(3);
const NOWHERE: usize = usize::MAX;

/// How a worker's work has been coming.
#[derive(Default)]
pub(super) struct Pace {
    /// Zero if it has rested since.
    last_batch: usize,
    no_yields_until: Option<Instant>,
    no_naps_until: Option<Instant>,
}

impl Pace {
    /// Lets the next batch grow if the last was small. A submitter that shares the core can add to it only if the worker
    /// yields; if the worker slept instead, the next item would wake it. Returns how long the yield took.
    fn let_gather(&self) -> Duration {
        if !(1..BATCH / 2).contains(&self.last_batch) || cfg!(loom) {
            return Duration::ZERO;
        }
        let began = Instant::now();
        if self.no_yields_until.is_none_or(|until| began >= until) {
            yield_now();
        }
        let took = began.elapsed();
        if self.last_batch > 1 {
            wait::pause(GATHERING.saturating_sub(took));
        }
        took
    }
}

pub(super) struct Crew<T> {
    pub(super) queues: Box<[Queue<T>]>,
    /// The active queues, and whatever else [holds](Self::hold) the workers.
    busy: Padded<AtomicUsize>,
    /// Where each worker that is at work took its last batch. It orders nothing.
    cpus: Box<[Padded<std::sync::atomic::AtomicUsize>]>,
    resting: Mutex<Resting>,
    /// Whether some rest and none is the lookout. It is written under the lock of `resting`.
    unwatched: Padded<AtomicBool>,
}

#[derive(Default)]
struct Resting {
    workers: Vec<usize>,
    lookout: Option<usize>,
}

impl<T> Crew<T> {
    /// Its workers start by resting, and it is held once.
    pub(super) fn new(workers: usize, capacity: usize) -> Self {
        Self {
            queues: (0..workers).map(|_| Queue::new(capacity)).collect(),
            busy: Padded(AtomicUsize::new(1)),
            cpus: (0..workers).map(|_| Padded(NOWHERE.into())).collect(),
            resting: Mutex::default(),
            unwatched: Padded(AtomicBool::new(false)),
        }
    }

    pub(super) fn hold(&self) {
        self.busy.fetch_add(1, Relaxed);
    }

    /// Undoes a `hold`, or counts out a queue for which `next` has returned `None`. True if nothing is left.
    pub(super) fn release(&self) -> bool {
        self.busy.fetch_sub(1, AcqRel) == 1
    }

    pub(super) fn is_done(&self) -> bool {
        self.busy.load(Acquire) == 0
    }

    /// Like [`Queue::push`]. Others are called to help only with items that are `stealable`.
    #[inline]
    pub(super) fn push(
        &self,
        index: usize,
        items: &mut impl ExactSizeIterator<Item = T>,
        forced: bool,
        stealable: bool,
    ) {
        if self.queues[index].push(items, forced, || self.hold()) && stealable && self.unwatched.load(Relaxed) {
            self.summon();
        }
    }

    fn with_resting<R>(&self, change: impl FnOnce(&mut Resting) -> R) -> R {
        let mut resting = self.resting.lock();
        let result = change(&mut resting);
        self.unwatched.store(!resting.workers.is_empty() && resting.lookout.is_none(), Relaxed);
        result
    }

    #[cold]
    fn summon(&self) {
        let appoint = |resting: &mut Resting| {
            let worker = resting.workers.last().filter(|_| resting.lookout.is_none())?;
            Some(*resting.lookout.insert(*worker))
        };
        if let Some(worker) = self.with_resting(appoint) {
            self.queues[worker].nudge();
        }
    }

    /// The next item of worker `me`. See [`Queue::pop`] for `soon`.
    #[inline]
    pub(super) fn next(&self, me: usize, pace: &mut Pace, soon: impl FnOnce(&T)) -> Option<T> {
        self.queues[me].pop(soon).or_else(|| self.next_slow(me, pace))
    }

    fn next_slow(&self, me: usize, pace: &mut Pace) -> Option<T> {
        let away = pace.let_gather();
        if self.queues.len() > 1 && !cfg!(loom) {
            self.leave_a_shared_core(me, pace, away > EMPTY_YIELD);
        }
        let found = (0..=LOOKS).find_map(|look| {
            if look > 0 {
                wait::pause(BETWEEN_LOOKS);
            }
            self.queues[me].refill(look == LOOKS)
        });
        pace.last_batch = found.as_ref().map_or(0, |(_, count)| *count);
        if away > STALL / 2 && pace.last_batch < BATCH / 2 {
            pace.no_yields_until = Some(Instant::now() + NO_YIELDS);
        }
        found.map(|(item, _)| item)
    }

    /// The kernel can leave two busy threads on one core for a long time, but looks for an idle core when one wakes.
    fn leave_a_shared_core(&self, me: usize, pace: &mut Pace, has_met_another: bool) {
        let (here, now) = (affinity::current_cpu().unwrap_or(NOWHERE), Instant::now());
        self.cpus[me].store(here, Relaxed);
        if pace.no_naps_until.is_none_or(|until| now >= until) {
            pace.no_naps_until = Some(now + BETWEEN_NAPS);
            if has_met_another || (here != NOWHERE && self.cpus[..me].iter().any(|cpu| cpu.load(Relaxed) == here)) {
                std::thread::sleep(NAP);
            }
        }
    }

    /// Returns true once the queue of worker `me` is active, by a push or by theft, and false once it is closed.
    pub(super) fn rest(&self, me: usize, may_take: impl Fn(&T, bool) -> bool) -> bool {
        let mut haul = Vec::new();
        self.cpus[me].store(NOWHERE, Relaxed);
        self.with_resting(|resting| resting.workers.push(me));
        let woken = loop {
            // It gives up the post before it looks, so that what it misses summons a lookout.
            self.with_resting(|resting| resting.lookout.take_if(|lookout| *lookout == me));
            let mut others_work = false;
            for other in (1..self.queues.len()).map(|step| (me + step) % self.queues.len()) {
                others_work |= haul.is_empty() && self.queues[other].steal(&mut haul, &may_take, || self.hold());
            }
            if !haul.is_empty() {
                break Woken::Work;
            }
            let is_lookout = others_work && self.with_resting(|resting| *resting.lookout.get_or_insert(me) == me);
            // Time does not pass in a model, so there a lookout's sleep ends by a nudge.
            if cfg!(loom) && is_lookout {
                wait::pause(STALL);
                self.queues[me].nudge();
            }
            match self.queues[me].sleep(is_lookout.then_some(STALL)) {
                Woken::Nothing => {}
                woken => break woken,
            }
        };
        let was_lookout = self.with_resting(|resting| {
            resting.workers.retain(|&worker| worker != me);
            resting.lookout.take_if(|lookout| *lookout == me).is_some()
        });
        if !haul.is_empty() {
            self.queues[me].push(&mut haul.into_iter(), true, || self.hold());
            // The theft's hold. It is not the last, as this worker's queue is active.
            self.release();
            self.summon();
        } else if was_lookout {
            self.summon();
        }
        woken == Woken::Work
    }
}
