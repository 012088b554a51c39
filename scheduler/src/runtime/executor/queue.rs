//! One worker's queue, and the sleep of that worker and of those who wait for room.
//!
//! Each side announces that it is about to sleep, runs a fence, and looks at the length once more; the other changes the
//! length, runs a fence, and looks for the announcement. Both the sleep and the wake-up are under one lock.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use crossbeam_queue::SegQueue;
use txsched_engines::sync::atomic::{AtomicBool, AtomicUsize, fence};
use txsched_engines::sync::{Condvar, Mutex, spin_loop, yield_now};

/// How often an idle worker looks for work before it sleeps. A wake-up costs its sender a system call.
const IDLE_SPINS: u32 = if cfg!(loom) { 0 } else { 64 };

pub(super) struct Queue<T> {
    items: SegQueue<T>,
    /// The items, and the places reserved for more.
    length: AtomicUsize,
    capacity: usize,
    /// How many items the worker has taken. No other thread uses it.
    taken: AtomicUsize,
    worker_asleep: AtomicBool,
    submitters_asleep: AtomicBool,
    closed: Mutex<bool>,
    work: Condvar,
    room: Condvar,
}

/// What a worker finds.
pub(super) enum Next<T> {
    Item(T),
    /// Nothing yet; its deadline may have passed.
    Nothing,
    Closed,
}

impl<T> Queue<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            items: SegQueue::new(),
            length: AtomicUsize::new(0),
            capacity,
            taken: AtomicUsize::new(0),
            worker_asleep: AtomicBool::new(false),
            submitters_asleep: AtomicBool::new(false),
            closed: Mutex::new(false),
            work: Condvar::new(),
            room: Condvar::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.length.load(Relaxed)
    }

    pub(super) fn try_reserve(&self) -> bool {
        self.length.fetch_update(Relaxed, Relaxed, |length| (length < self.capacity).then_some(length + 1)).is_ok()
    }

    pub(super) fn reserve(&self) {
        while !self.try_reserve() {
            let mut lock = self.closed.lock();
            self.submitters_asleep.store(true, Relaxed);
            fence(SeqCst);
            if self.len() >= self.capacity {
                self.room.wait(&mut lock);
            }
        }
    }

    /// Reserves a place even in a full queue, for those who would deadlock by waiting.
    pub(super) fn force_reserve(&self) {
        self.length.fetch_add(1, Relaxed);
    }

    /// Fills a reserved place.
    pub(super) fn push(&self, item: T) {
        self.items.push(item);
        fence(SeqCst);
        if self.worker_asleep.load(Relaxed) {
            let lock = self.closed.lock();
            self.worker_asleep.store(false, Relaxed);
            drop(lock);
            self.work.notify_one();
        }
    }

    /// For the worker: the next item, after a sleep until `deadline` at the latest if there is none.
    pub(super) fn pop(&self, deadline: Option<Instant>) -> Next<T> {
        for _ in 0..IDLE_SPINS {
            if self.len() > 0 {
                break;
            }
            spin_loop();
        }
        if self.len() == 0 {
            return self.sleep(deadline);
        }
        let Some(item) = self.items.pop() else {
            // The place is reserved, and its submitter may need this core to fill it.
            yield_now();
            return Next::Nothing;
        };
        // Submitters are woken when the queue is half empty, so that each wake-up lets in many. Jobs that come back can
        // keep it fuller than that for ever, so they are also woken once for each queueful taken.
        let taken = self.taken.load(Relaxed).wrapping_add(1);
        self.taken.store(taken, Relaxed);
        if self.length.fetch_sub(1, Relaxed) - 1 <= self.capacity / 2 || taken.is_multiple_of(self.capacity) {
            fence(SeqCst);
            if self.submitters_asleep.load(Relaxed) {
                let lock = self.closed.lock();
                self.submitters_asleep.store(false, Relaxed);
                drop(lock);
                self.room.notify_all();
            }
        }
        Next::Item(item)
    }

    fn sleep(&self, deadline: Option<Instant>) -> Next<T> {
        let mut closed = self.closed.lock();
        if *closed {
            return Next::Closed;
        }
        self.worker_asleep.store(true, Relaxed);
        fence(SeqCst);
        match deadline {
            _ if self.len() > 0 => {}
            Some(deadline) => _ = self.work.wait_until(&mut closed, deadline),
            None => self.work.wait(&mut closed),
        }
        self.worker_asleep.store(false, Relaxed);
        Next::Nothing
    }

    /// Ends the worker. The queue is empty, and stays so.
    pub(super) fn close(&self) {
        *self.closed.lock() = true;
        self.work.notify_one();
    }
}
