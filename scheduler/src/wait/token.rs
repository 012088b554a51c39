//! The *token*: the right to run a transaction that cannot lose. One thread of an engine has it at a time, first come first
//! served.
//!
//! Where the engine can be irrevocable by itself, that is all. Elsewhere the holder also runs *alone*: it raises a flag
//! and waits for the engine's live attempts to end, and an attempt that begins and sees the flag ends at once. The flag
//! is not raised again until each thread that it barred has begun anew, so a series of holders starves nobody.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use txsched_engines::global;
use txsched_engines::sync::atomic::{AtomicBool, fence};
use txsched_engines::sync::{Condvar, Mutex, Padded};
use txsched_engines::threads::{self, Attempt, ENGINE_IDS, ThreadId};

use super::courtesy::Courtesy;
use super::peer::Peer;

pub(crate) struct Token {
    /// The holder, then those who wait. Whoever removes the holder unparks the next.
    queue: Mutex<VecDeque<ThreadId>>,
    /// Only the holder changes it, under the lock of `barred`.
    alone: Padded<AtomicBool>,
    /// How many threads are in `wait_for_reopening`.
    barred: Mutex<usize>,
    reopened: Condvar,
    all_resumed: Condvar,
    courtesy: Courtesy,
}

/// A macro, as `loom`'s types cannot be made in a `const fn`.
macro_rules! vacant {
    () => {
        Token {
            queue: Mutex::new(VecDeque::new()),
            alone: Padded(AtomicBool::new(false)),
            barred: Mutex::new(0),
            reopened: Condvar::new(),
            all_resumed: Condvar::new(),
            courtesy: Courtesy::new(),
        }
    };
}

#[cfg(not(loom))]
global! {
    static TOKENS: [Token; ENGINE_IDS] = [const { vacant!() }; _];
}
#[cfg(loom)]
global! {
    static TOKENS: Vec<Token> = (0..ENGINE_IDS).map(|_| vacant!()).collect();
}

impl Token {
    #[inline(always)]
    pub(crate) fn of(engine: u8) -> &'static Self {
        &TOKENS[usize::from(engine)]
    }

    pub(crate) fn try_acquire(&self, me: ThreadId) -> bool {
        !self.courtesy.is_asked() && self.take_if_free(me)
    }

    /// For a task that has been put off `pauses` times, between attempts.
    pub(crate) fn try_acquire_for_task(&self, me: ThreadId, pauses: u32) -> bool {
        self.courtesy.note(pauses, self.take_if_free(me))
    }

    fn take_if_free(&self, me: ThreadId) -> bool {
        let mut queue = self.queue.lock();
        let free = queue.is_empty();
        if free {
            queue.push_back(me);
        }
        free
    }

    /// Waits for it, between attempts.
    pub(crate) fn acquire(&self, me: ThreadId) {
        self.courtesy.give_way();
        self.queue.lock().push_back(me);
        while self.queue.lock().front() != Some(&me) {
            Peer::of(me).park(None);
        }
    }

    pub(crate) fn release(&self) {
        if self.alone.load(Relaxed) {
            let _barred = self.barred.lock();
            // Release pairs with the load in `bars_others`, so an attempt that begins sees the holder's as over.
            self.alone.store(false, Release);
            self.reopened.notify_all();
        }
        let mut queue = self.queue.lock();
        queue.pop_front();
        let next = queue.front().copied();
        drop(queue);
        if let Some(next) = next {
            Peer::of(next).unpark(None);
        }
    }

    /// For the holder: returns once no other attempt of `engine` is live, and keeps it so until `release`.
    pub(crate) fn run_alone(&self, engine: u8, me: ThreadId) {
        let mut barred = self.barred.lock();
        while *barred > 0 {
            self.all_resumed.wait(&mut barred);
        }
        self.alone.store(true, Relaxed);
        drop(barred);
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

    /// Sleeps, between attempts, while the present holder runs alone. Then it calls `begin`, whose attempt the next
    /// holder will wait for.
    pub(crate) fn wait_for_reopening(&self, begin: impl FnOnce() -> Attempt) -> Attempt {
        let mut barred = self.barred.lock();
        *barred += 1;
        while self.alone.load(Relaxed) {
            self.reopened.wait(&mut barred);
        }
        let attempt = begin();
        *barred -= 1;
        if *barred == 0 {
            self.all_resumed.notify_one();
        }
        attempt
    }
}
