//! One sleep of a thread, a task or a job, and what it remembers from one sleep to the next.
//!
//! Waking is not enough for fairness: a thread that gives something up and takes it again is back before a sleeper has
//! stirred. So a commit that finds an *elder*, a waiter that has long been woken in vain, wakes that one first and waits
//! a moment for it to try. A task does not wait; it yields before its next transaction.

use std::cell::Cell;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use txsched_engines::sync::{Condvar, Mutex};

use super::table::{Leaving, Seen};
use super::{TABLE, Watch};
use crate::observe::Site;
use crate::panics::contain;
use crate::wait::timer::Alarm;

/// An elder has been woken in vain this often, and has waited this long.
const ELDER_WAKES: u32 = 2;
const ELDER_AGE: Duration = Duration::from_millis(1);
/// The longest that a commit waits for an elder, and the least time before another does. An elder may wait for
/// something rare, and must not slow those who write its variables by much.
const HAND_OFF_LIMIT: Duration = Duration::from_millis(2);
const HAND_OFF_REST: Duration = Duration::from_millis(1);

/// What a thread is to the waiters that have a [`Waker`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Plain,
    /// It runs jobs or tasks, so it does not wait for one: it may be the thread that has to run it.
    Executor,
    /// It is in the transaction of a task, and waits for nobody.
    Task,
    /// And it has woken an elder.
    TaskInTheWay,
}

thread_local! {
    pub(crate) static ROLE: Cell<Role> = const { Cell::new(Role::Plain) };
}

pub(crate) fn is_in_a_task() -> bool {
    matches!(ROLE.get(), Role::Task | Role::TaskInTheWay)
}

/// When the next hand-off may start.
static NEXT_HAND_OFF: parking_lot::Mutex<Option<Instant>> = parking_lot::Mutex::new(None);

#[derive(Default)]
struct State {
    woken: bool,
    /// What to wake instead of a thread.
    waker: Option<Waker>,
    handed_off: bool,
    /// Whether a commit woke it. To fail when a wake-up was only passed on is no sign of being overtaken.
    by_a_commit: bool,
    /// Whether it has run its transaction again since it was woken.
    tried: bool,
}

pub(crate) struct Waiter {
    /// Its place in line, which it keeps when it is woken in vain.
    pub(super) ticket: u64,
    pub(super) site: usize,
    /// In the order of the variables' addresses.
    pub(super) seen: Box<[Seen]>,
    /// When it was first woken in vain, if it may be an elder.
    since: Option<Instant>,
    state: Mutex<State>,
    changed: Condvar,
}

impl Waiter {
    fn wake(&self) {
        let mut state = self.state.lock();
        state.woken = true;
        let waker = state.waker.take();
        drop(state);
        match waker {
            Some(waker) => _ = contain(|| waker.wake()),
            None => _ = self.changed.notify_all(),
        }
    }

    /// Sleeps until `done` or `deadline`.
    fn sleep(&self, deadline: Option<Instant>, done: impl Fn(&State) -> bool) {
        let mut state = self.state.lock();
        while !done(&state) {
            match deadline {
                Some(deadline) if Instant::now() >= deadline => break,
                Some(deadline) => _ = self.changed.wait_until(&mut state, deadline),
                None => self.changed.wait(&mut state),
            }
        }
    }

    /// Tells a commit that waits for this one that it has tried.
    fn retire(&self) {
        let mut state = self.state.lock();
        state.tried = true;
        let waker = state.waker.take();
        drop((state, waker));
        self.changed.notify_all();
    }
}

/// A transaction's place among the waiters, from its first sleep until it ends. Dropping it passes on a wake-up that
/// others may have a use for, so that is done outside any transaction.
#[derive(Default)]
pub(crate) struct Patience {
    /// That of its latest sleep, which is in the table.
    waiter: Option<Arc<Waiter>>,
    /// Whether it has come out of that sleep.
    resumed: bool,
    /// The versions on which a witness had failed by then.
    forecast: Option<Box<[Seen]>>,
    /// A variable that the present attempt has left with nothing for others like it, as long as nobody writes it.
    exhausted: Option<Watch>,
    wakes: u32,
    since: Option<Instant>,
    deadline: Option<Instant>,
    /// When it rings and for whom. It is kept from one sleep to the next.
    alarm: Option<Box<(Instant, Waker, Alarm)>>,
}

impl Patience {
    /// Sleeps until a watched variable is written or the deadline passes.
    pub(crate) fn sleep(earlier: Option<Box<Self>>, watch: Watch, site: Site) -> Box<Self> {
        let mut patience = earlier.unwrap_or_default();
        if patience.enter(watch, site)
            && let Some(waiter) = &patience.waiter
        {
            waiter.sleep(patience.deadline, |state| state.woken);
            patience.resume();
        }
        patience
    }

    /// Starts a wait for `watch`, which [`resume`](Self::resume) ends. False if the change has come already.
    pub(crate) fn enter(&mut self, mut watch: Watch, site: Site) -> bool {
        if let Some(earlier) = &self.waiter {
            // One whose hand-off was in vain starts afresh, so that the next elder gets its chance.
            let mut state = earlier.state.lock();
            if std::mem::take(&mut state.handed_off) {
                (self.wakes, self.since) = (0, None);
            } else if state.by_a_commit {
                (self.wakes, self.since) = (self.wakes.saturating_add(1), self.since.or_else(|| Some(Instant::now())));
            }
        }
        let mut table = TABLE.lock();
        if !table.is_current(&watch.seen) {
            drop(table);
            self.forecast = None;
            return false;
        }
        let waiter = Arc::new(Waiter {
            ticket: self.waiter.as_ref().map_or_else(|| table.next_ticket(), |earlier| earlier.ticket),
            site: std::ptr::from_ref(site.location).addr(),
            seen: std::mem::take(&mut watch.seen),
            since: self.since.filter(|_| self.wakes >= ELDER_WAKES && !cfg!(loom)),
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        // First, so that the earlier one finds a witness as it leaves.
        table.enter(&waiter);
        let (foretold, mut woken) = (self.forecast.take().is_some(), Vec::new());
        if let Some(earlier) = &self.waiter {
            table.leave(earlier, Leaving::Failed { foretold, successor: &waiter }, &mut woken);
        }
        drop(table);
        let earlier = self.waiter.replace(waiter);
        (self.resumed, self.deadline) = (false, watch.deadline);
        earlier.inspect(|earlier| earlier.retire());
        ring(&woken);
        true
    }

    /// Has `waker` woken at the change or the deadline, instead of any earlier one. False if either has come, or if
    /// the system starts no thread to keep the deadline: then the caller polls.
    pub(crate) fn subscribe(&mut self, waker: &Waker) -> bool {
        let Some(waiter) = self.waiter.as_ref().filter(|_| !self.resumed && !self.is_overdue()) else { return false };
        let mut state = waiter.state.lock();
        if state.woken {
            return false;
        }
        // The earlier waker may own a task, so it is dropped after the lock.
        let earlier = state.waker.replace(waker.clone());
        drop((state, earlier));
        let is_set =
            |(deadline, wakes, _): &(Instant, Waker, _)| Some(*deadline) == self.deadline && wakes.will_wake(waker);
        if !self.alarm.as_deref().is_some_and(is_set) {
            self.alarm =
                self.deadline.and_then(|at| Some(Box::new((at, waker.clone(), Alarm::set(at, waker.clone())?))));
        }
        self.alarm.is_some() == self.deadline.is_some()
    }

    /// Ends the wait, just before the transaction runs again.
    pub(crate) fn resume(&mut self) {
        if let Some(waiter) = self.waiter.as_ref().filter(|_| !self.resumed) {
            let mut table = TABLE.lock();
            self.forecast = if table.rouse(waiter) { None } else { table.forecast(waiter) };
            self.resumed = true;
        }
    }

    /// Says that those who wait on `watch` as this did would fail once it has committed, or takes that back.
    pub(crate) fn set_exhausted(&mut self, watch: Option<Watch>) {
        self.exhausted = watch;
    }

    /// One that has is likely to again, which only an ordinary attempt can.
    pub(crate) fn has_slept(&self) -> bool {
        self.waiter.is_some()
    }

    /// Whether it sleeps though one of its variables has been written.
    pub(crate) fn is_owed(&self) -> bool {
        self.waiter.as_ref().is_some_and(|waiter| !TABLE.lock().is_current(&waiter.seen))
    }

    fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

impl Drop for Patience {
    fn drop(&mut self) {
        let Some(waiter) = &self.waiter else { return };
        let has_run = self.resumed && !self.is_overdue();
        let exhausted = self.exhausted.as_ref().map_or(&[][..], |watch| &watch.seen);
        let leaving =
            if has_run { Leaving::Finished { forecast: self.forecast.as_deref(), exhausted } } else { Leaving::GaveUp };
        let (mut table, mut woken) = (TABLE.lock(), Vec::new());
        if !self.resumed {
            table.rouse(waiter);
        }
        table.leave(waiter, leaving, &mut woken);
        drop(table);
        waiter.retire();
        ring(&woken);
    }
}

/// Wakes them, and waits for none.
pub(super) fn ring(waiters: &[Arc<Waiter>]) {
    waiters.iter().for_each(|waiter| waiter.wake());
}

/// Wakes them, once the commit's transaction is over.
pub(crate) fn wake(waiters: Vec<Arc<Waiter>>) {
    waiters.iter().for_each(|waiter| waiter.state.lock().by_a_commit = true);
    let role = ROLE.get();
    let may_wait_for = |waiter: &Waiter| role != Role::Executor || waiter.state.lock().waker.is_none();
    let ages = waiters.iter().filter_map(|waiter| Some((waiter.since.filter(|_| may_wait_for(waiter))?, waiter)));
    match (ages.min_by_key(|(since, _)| *since), role) {
        (None, _) => {}
        (Some((since, eldest)), Role::Plain | Role::Executor) => hand_off(eldest, since),
        (Some(_), Role::Task | Role::TaskInTheWay) => ROLE.set(Role::TaskInTheWay),
    }
    ring(&waiters);
}

fn hand_off(eldest: &Waiter, since: Instant) {
    let now = Instant::now();
    let Some(mut next) = NEXT_HAND_OFF.try_lock() else { return };
    if now >= since + ELDER_AGE && next.is_none_or(|next| now >= next) {
        eldest.state.lock().handed_off = true;
        eldest.wake();
        eldest.sleep(Some(now + HAND_OFF_LIMIT), |state| state.tried);
        *next = Some(Instant::now() + HAND_OFF_REST);
    }
}
