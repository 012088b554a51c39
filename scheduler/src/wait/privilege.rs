//! The right to run a transaction that cannot lose, which one thread of an engine has at a time, first come first
//! served.
//!
//! Where the engine can be irrevocable by itself, that is all. Elsewhere the holder also runs *alone*: it raises a flag
//! and waits for the engine's live attempts to end, and an attempt that begins and sees the flag ends at once.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use txsched_engines::global;
use txsched_engines::sync::atomic::{AtomicBool, fence};
use txsched_engines::sync::{Condvar, Mutex, Padded};
use txsched_engines::threads::{self, Attempt, ENGINE_IDS, ThreadId};

use super::peer::Peer;

pub(crate) struct Privilege {
    /// The holder, then those who wait. Whoever removes the holder unparks the next.
    queue: Mutex<VecDeque<ThreadId>>,
    /// Only the holder changes it. It is cleared under the lock of `queue`.
    alone: Padded<AtomicBool>,
    reopened: Condvar,
}

#[cfg(not(loom))]
global! {
    static PRIVILEGES: [Privilege; ENGINE_IDS] = [const {
        Privilege { queue: Mutex::new(VecDeque::new()), alone: Padded(AtomicBool::new(false)), reopened: Condvar::new() }
    }; _];
}
#[cfg(loom)]
global! {
    static PRIVILEGES: Vec<Privilege> = (0..ENGINE_IDS)
        .map(|_| Privilege { queue: Mutex::default(), alone: Padded::default(), reopened: Condvar::new() })
        .collect();
}

impl Privilege {
    #[inline(always)]
    pub(crate) fn of(engine: u8) -> &'static Self {
        &PRIVILEGES[usize::from(engine)]
    }

    pub(crate) fn try_acquire(&self, me: ThreadId) -> bool {
        let mut queue = self.queue.lock();
        let free = queue.is_empty();
        if free {
            queue.push_back(me);
        }
        free
    }

    /// Waits for it, between attempts.
    pub(crate) fn acquire(&self, me: ThreadId) {
        self.queue.lock().push_back(me);
        while self.queue.lock().front() != Some(&me) {
            Peer::of(me).park(None);
        }
    }

    pub(crate) fn release(&self) {
        let mut queue = self.queue.lock();
        if self.alone.load(Relaxed) {
            // Release pairs with the load in `bars_others`, so an attempt that begins sees the holder's as over.
            self.alone.store(false, Release);
            self.reopened.notify_all();
        }
        queue.pop_front();
        let next = queue.front().copied();
        drop(queue);
        if let Some(next) = next {
            Peer::of(next).unpark(false);
        }
    }

    /// For the holder: returns once no other attempt of `engine` is live, and keeps it so until `release`.
    pub(crate) fn run_alone(&self, engine: u8, me: ThreadId) {
        self.alone.store(true, Relaxed);
        // Pairs with the fence in `Registration::begin`: the scan sees an attempt, or that attempt sees the flag.
        fence(SeqCst);
        for other in threads::all().filter(|&other| other != me).map(Attempt::current) {
            let mut round = 0_u32;
            while other.engine() == engine && other.is_live() {
                super::poll(round);
                round = round.saturating_add(1);
            }
        }
    }

    /// Whether the holder runs alone. Ask after `Registration::begin`.
    #[inline(always)]
    pub(crate) fn bars_others(&self) -> bool {
        self.alone.load(Acquire)
    }

    /// Sleeps, between attempts, while the present holder runs alone.
    pub(crate) fn wait_for_reopening(&self) {
        let mut queue = self.queue.lock();
        if self.alone.load(Relaxed) {
            self.reopened.wait(&mut queue);
        }
    }
}
