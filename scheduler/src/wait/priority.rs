//! *Priority*, with which a transaction that keeps losing gets to commit, without anybody waiting for it for ever.
//!
//! Its holder [reserves](reserved) what it reads. A commit that would overwrite any of that gives way and waits here.
//! Priority *lapses* if somebody waits and the holder has stalled: it has accessed nothing for as long as the *patience*
//! that it asked for, or has had priority for many times that. The holder asks for twice the patience the next time, so
//! one that is merely slow commits in the end, and one that is blocked is overtaken.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched_engines::sync::{Condvar, Mutex, MutexGuard};
use txsched_engines::threads::ThreadId;
use txsched_engines::{global, reserved};

use super::courtesy::Courtesy;
use super::peer::Peer;

/// About a time slice, so that a holder that was only preempted seldom lapses twice.
pub(crate) const FIRST_PATIENCE: Duration = Duration::from_millis(2);
pub(crate) const LONGEST_PATIENCE: Duration = Duration::from_secs(4);
/// For how many times its patience a holder that keeps accessing variables is waited for.
const LONGEST_HOLD: u32 = 32;

struct Hold {
    thread: ThreadId,
    patience: Duration,
    ends: Instant,
    /// Its count of accesses, and when that was first seen.
    seen: (u64, Instant),
}

struct State {
    hold: Option<Hold>,
    /// How many holds have ended.
    ended: u64,
    /// Those who want it, first come first served.
    queue: VecDeque<ThreadId>,
}

global! {
    static STATE: Mutex<State> = Mutex::new(State { hold: None, ended: 0, queue: VecDeque::new() });
}
global! {
    static CHANGED: Condvar = Condvar::new();
}

static COURTESY: Courtesy = Courtesy::new();

impl State {
    fn end(&mut self) {
        (self.hold, self.ended) = (None, self.ended + 1);
        reserved::end();
        CHANGED.notify_all();
    }

    /// Ends the present hold if it has stalled, and otherwise returns when it may have.
    fn check_hold(&mut self) -> Option<Instant> {
        let hold = self.hold.as_mut()?;
        let (work, now) = (Peer::of(hold.thread).work.load(Relaxed), Instant::now());
        if work != hold.seen.0 {
            hold.seen = (work, now);
        }
        let lapses = hold.ends.min(hold.seen.1 + hold.patience);
        if now >= lapses && !cfg!(loom) {
            self.end();
            return None;
        }
        Some(lapses)
    }

    fn begin(&mut self, me: ThreadId, patience: Duration) {
        let now = Instant::now();
        let seen = (Peer::of(me).work.load(Relaxed), now);
        self.hold = Some(Hold { thread: me, patience, ends: now + LONGEST_HOLD * patience, seen });
        reserved::begin(me);
        // Those in the queue now have a hold to watch.
        CHANGED.notify_all();
    }
}

/// Sleeps until the present hold may have ended or stalled, and ends it if it has stalled.
fn watch(state: &mut MutexGuard<'_, State>) {
    if state.hold.is_none() {
        CHANGED.wait(state);
    } else if let Some(lapses) = state.check_hold() {
        CHANGED.wait_until(state, lapses);
    }
}

/// Waits for it, between attempts.
pub(crate) fn acquire(me: ThreadId, patience: Duration) {
    COURTESY.give_way();
    let mut state = STATE.lock();
    state.queue.push_back(me);
    while state.hold.is_some() || state.queue.front() != Some(&me) {
        watch(&mut state);
    }
    state.queue.pop_front();
    state.begin(me, patience);
}

/// Takes it if it is free, for a task that has been put off `pauses` times.
pub(crate) fn try_acquire(me: ThreadId, patience: Duration, pauses: u32) -> bool {
    let mut state = STATE.lock();
    let is_free = state.check_hold().is_none() && state.queue.is_empty();
    if is_free {
        state.begin(me, patience);
    }
    COURTESY.note(pauses, is_free)
}

/// Whether anybody has it, for a task that cannot [`wait_out`] the holder. It lapses here too.
pub(crate) fn is_held() -> bool {
    STATE.lock().check_hold().is_some()
}

/// Whether `me` has it, and it has not lapsed.
pub(crate) fn is_held_by(me: ThreadId) -> bool {
    reserved::holder() == Some(me)
}

pub(crate) fn release(me: ThreadId) {
    let mut state = STATE.lock();
    if state.hold.as_ref().is_some_and(|hold| hold.thread == me) {
        state.end();
    }
}

/// Waits, between attempts, until the present holder has finished or its priority has lapsed.
pub(crate) fn wait_out() {
    let mut state = STATE.lock();
    let ended = state.ended;
    while state.hold.is_some() && state.ended == ended {
        watch(&mut state);
    }
}
