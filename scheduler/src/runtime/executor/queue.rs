//! One worker's queue, and the sleep of that worker and of those who wait for room.
//!
//! Submitters add to an *inbox*. The worker moves a *batch* out of that at a time, so the two seldom touch one cache
//! line. The batch has a lock of its own, taken after the inbox's, so that a thief can reach it too. Every sleep and
//! wake-up is under the inbox's lock.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use txsched_engines::sync::{Condvar, Mutex, Padded};

/// A batch of this many is worth its taking, and a thief takes no more.
pub(super) const BATCH: usize = 128;
/// An empty queue keeps room for no more than this many items, twice.
const KEPT: usize = 1024;
/// How many items a thief looks at.
const THIEFS_REACH: usize = 1024;
/// A worker that has taken no item for this long is *stalled*: in a long body, or off the cores.
pub(super) const STALL: Duration = Duration::from_millis(1);

/// How many items ahead a cache line is asked for, which the other side has used last.
const AHEAD: usize = 6;

/// Asks for the cache line of `address`, to write to it soon. The address need not be valid.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    // SAFETY: it accesses no memory and cannot fault. Every x86-64 since 2006 either has it or ignores it.
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly));
    }
    _ = address;
}

pub(super) struct Queue<T> {
    inbox: Padded<Mutex<Inbox<T>>>,
    batch: Padded<Mutex<Batch<T>>>,
    capacity: usize,
    work: Condvar,
    room: Condvar,
}

struct Inbox<T> {
    items: VecDeque<T>,
    /// No less than the length of the batch.
    batched: usize,
    /// True from the push that finds it false until the worker has run out of items.
    active: bool,
    /// Ends the worker's present or next sleep.
    nudged: bool,
    closed: bool,
    submitters_asleep: bool,
    /// How many items have been batched since submitters were last woken.
    since_room: usize,
    /// Whether a submitter has run out of patience since the last batch.
    given_up_on: bool,
}

struct Batch<T> {
    items: VecDeque<T>,
    /// When a thief first looked, since the worker last took an item.
    glimpsed: Option<Instant>,
}

/// Why a worker's sleep ended.
#[derive(PartialEq)]
pub(super) enum Woken {
    Work,
    Nothing,
    Closed,
}

impl<T> Queue<T> {
    pub(super) fn new(capacity: usize) -> Self {
        let inbox = Inbox {
            items: VecDeque::new(),
            batched: 0,
            active: false,
            nudged: false,
            closed: false,
            submitters_asleep: false,
            since_room: 0,
            given_up_on: false,
        };
        let batch = Padded(Mutex::new(Batch { items: VecDeque::new(), glimpsed: None }));
        Self { inbox: Padded(Mutex::new(inbox)), batch, capacity, work: Condvar::new(), room: Condvar::new() }
    }

    pub(super) fn len(&self) -> usize {
        let inbox = self.inbox.lock();
        inbox.items.len() + self.batch.lock().items.len()
    }

    #[inline]
    fn room(&self, inbox: &mut Inbox<T>, wanted: usize) -> usize {
        if inbox.items.len() + inbox.batched + wanted > self.capacity {
            inbox.batched = self.batch.lock().items.len();
        }
        self.capacity.saturating_sub(inbox.items.len() + inbox.batched)
    }

    /// Takes as many of `items` as fit, or all if `forced`. It calls `activated`, under the lock, if it wakes the worker.
    /// True if an item has to wait behind another.
    #[inline]
    pub(super) fn push(
        &self,
        items: &mut impl ExactSizeIterator<Item = T>,
        forced: bool,
        activated: impl FnOnce(),
    ) -> bool {
        let mut inbox = self.inbox.lock();
        let count = if forced { items.len() } else { self.room(&mut inbox, items.len()).min(items.len()) };
        for item in items.take(count) {
            prefetch(std::ptr::from_ref(inbox.items.push_back_mut(item)).wrapping_add(AHEAD));
        }
        if count == 0 || inbox.active {
            return count > 0;
        }
        inbox.active = true;
        activated();
        drop(inbox);
        self.work.notify_one();
        count > 1
    }

    /// Sleeps if the queue is full. With a `limit`, returns false once the worker has made no room for that long.
    pub(super) fn await_room(&self, limit: Option<Duration>) -> bool {
        let mut inbox = self.inbox.lock();
        if self.room(&mut inbox, 1) > 0 {
            return true;
        }
        inbox.submitters_asleep = true;
        match limit {
            None => self.room.wait(&mut inbox),
            Some(_) if inbox.given_up_on => return false,
            Some(limit) => {
                _ = self.room.wait_until(&mut inbox, Instant::now() + limit);
                inbox.given_up_on = self.room(&mut inbox, 1) == 0;
            }
        }
        true
    }

    /// Submitters are woken when the queue is half empty, so that each wake-up lets in many. Items that come back can
    /// keep it fuller than that for ever, so they are also woken once for each queueful taken.
    fn made_room(&self, inbox: &mut Inbox<T>, taken: usize) {
        inbox.since_room += taken;
        if inbox.items.len() <= self.capacity / 2 || inbox.since_room >= self.capacity {
            inbox.since_room = 0;
            if std::mem::take(&mut inbox.submitters_asleep) {
                self.room.notify_all();
            }
        }
    }

    /// For the worker: the next item of its batch. It shows `soon` one that is coming.
    #[inline]
    pub(super) fn pop(&self, soon: impl FnOnce(&T)) -> Option<T> {
        let mut batch = self.batch.lock();
        batch.glimpsed = None;
        batch.items.get(AHEAD).map(soon);
        batch.items.pop_front()
    }

    /// For the worker, whose batch is empty: the first item of a new one, and how many that has. If there is none and
    /// this is its `last` look, the queue stops being active.
    pub(super) fn refill(&self, last: bool) -> Option<(T, usize)> {
        let mut inbox = self.inbox.lock();
        let Some(first) = inbox.items.pop_front() else {
            (inbox.active, inbox.batched) = (!last, 0);
            if last {
                inbox.items.shrink_to(KEPT);
            }
            return None;
        };
        let count = inbox.items.len().min((self.capacity / 4).min(KEPT));
        let mut batch = self.batch.lock();
        if count == inbox.items.len() && inbox.items.capacity() <= KEPT {
            std::mem::swap(&mut batch.items, &mut inbox.items);
        } else {
            batch.items.extend(inbox.items.drain(..count));
        }
        batch.glimpsed = None;
        drop(batch);
        (inbox.batched, inbox.given_up_on) = (count, false);
        self.made_room(&mut inbox, count + 1);
        Some((first, count + 1))
    }

    /// Moves into `haul` up to half of the items, the oldest for which `may_take(item, is_stalled)` holds. If there are
    /// any it calls `taken`, while the queue is still active. Returns whether a later look may find more.
    pub(super) fn steal(&self, haul: &mut Vec<T>, may_take: impl Fn(&T, bool) -> bool, taken: impl FnOnce()) -> bool {
        let mut inbox = self.inbox.lock();
        if !inbox.active {
            return false;
        }
        let (now, mut batch) = (Instant::now(), self.batch.lock());
        let is_stalled = now >= *batch.glimpsed.get_or_insert(now) + STALL && !cfg!(loom);
        let most = (batch.items.len() + inbox.items.len()).div_ceil(2).min(BATCH);
        for items in [&mut batch.items, &mut inbox.items] {
            let mut index = 0;
            while index < items.len().min(THIEFS_REACH) && haul.len() < most {
                if may_take(&items[index], is_stalled) { haul.extend(items.remove(index)) } else { index += 1 }
            }
        }
        drop(batch);
        if !haul.is_empty() {
            taken();
            self.made_room(&mut inbox, haul.len());
        }
        !is_stalled
    }

    /// For the worker of a queue that is not active: sleeps, for no longer than `limit`. It may wake early.
    pub(super) fn sleep(&self, limit: Option<Duration>) -> Woken {
        let mut inbox = self.inbox.lock();
        match limit {
            _ if inbox.active || inbox.closed || inbox.nudged => {}
            Some(limit) => _ = self.work.wait_until(&mut inbox, Instant::now() + limit),
            None => self.work.wait(&mut inbox),
        }
        inbox.nudged = false;
        match (inbox.active, inbox.closed) {
            (true, _) => Woken::Work,
            (_, true) => Woken::Closed,
            _ => Woken::Nothing,
        }
    }

    pub(super) fn nudge(&self) {
        self.inbox.lock().nudged = true;
        self.work.notify_one();
    }

    /// Ends the worker. The queue is empty, and stays so.
    pub(super) fn close(&self) {
        self.inbox.lock().closed = true;
        self.work.notify_one();
    }
}
