//! The wake-up of `retry`.
//!
//! While its attempt is still live, a waiter enters itself in a table under each variable that it accessed, marks those
//! variables and counts itself. Then it runs a fence and validates its reads. A commit runs a fence after it has made
//! its writes fail that validation, and then looks at the count and the marks. So either the waiter does not sleep, or
//! the commit finds it.
//!
//! Waking is not enough for fairness: a thread that gives something up and takes it again is back before a sleeper has
//! stirred. So a commit that finds an *elder*, a waiter that has long been woken in vain, wakes that one first and waits
//! a moment for it to try.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;
use std::time::{Duration, Instant};

use rustc_hash::{FxBuildHasher, FxHashMap};
use txsched_engines::global;
use txsched_engines::sync::atomic::{AtomicUsize, fence};
use txsched_engines::sync::{Condvar, Mutex, Padded};

/// An elder has been woken in vain this often, and has waited this long.
const ELDER_WAKES: u32 = 2;
const ELDER_AGE: Duration = Duration::from_millis(1);
/// The longest that a commit waits for an elder, and the least time before another does. An elder may wait for
/// something rare, and must not slow those who write its variables by much.
const HAND_OFF_LIMIT: Duration = Duration::from_millis(2);
const HAND_OFF_REST: Duration = Duration::from_millis(1);

global! {
    /// The waiters of each variable, by its address.
    static WAITERS: Mutex<FxHashMap<usize, Vec<Arc<Waiter>>>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));
}
global! {
    /// How many [`Watch`]es there are.
    static WATCHES: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}
#[cfg(not(loom))]
static MARKS: [AtomicUsize; 4096] = [const { AtomicUsize::new(0) }; _];
#[cfg(loom)]
global! {
    static MARKS: [AtomicUsize; 1] = Default::default();
}

/// How many variables that hash like this one are in `WAITERS`.
#[inline]
fn mark(variable: usize) -> &'static AtomicUsize {
    &MARKS[(variable >> 4) % MARKS.len()]
}

thread_local! {
    /// Whether this thread is a worker of any runtime.
    pub(crate) static RUNS_JOBS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}
/// When the next hand-off may start.
static NEXT_HAND_OFF: parking_lot::Mutex<Option<Instant>> = parking_lot::Mutex::new(None);

#[derive(Default)]
struct State {
    woken: bool,
    /// What to wake instead of a thread.
    waker: Option<Waker>,
    /// Since when it has waited, if it may be an elder.
    since: Option<Instant>,
    handed_off: bool,
    /// Whether it has run its transaction again since it was woken.
    tried: bool,
}

#[derive(Default)]
pub(crate) struct Waiter {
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
            Some(waker) => waker.wake(),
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
}

/// A transaction's entries in the table, which dropping it removes.
pub(crate) struct Watch {
    waiter: Arc<Waiter>,
    variables: Vec<usize>,
    pub(crate) deadline: Option<Instant>,
}

impl Watch {
    /// Watches `variables`. The caller then validates its reads, and sleeps only if they are current.
    pub(crate) fn new(mut variables: Vec<usize>, deadline: Option<Instant>) -> Self {
        variables.sort_unstable();
        variables.dedup();
        let waiter = Arc::<Waiter>::default();
        let mut table = WAITERS.lock();
        for &variable in &variables {
            let waiters = table.entry(variable).or_default();
            if waiters.is_empty() {
                mark(variable).fetch_add(1, Relaxed);
            }
            waiters.push(waiter.clone());
        }
        drop(table);
        WATCHES.fetch_add(1, Relaxed);
        // Keeps the caller's validation after the marks and the count. Pairs with the fence in `Session::commit`.
        fence(SeqCst);
        Self { waiter, variables, deadline }
    }

    /// Has `waker` woken instead of a thread. False if the change has come already.
    pub(crate) fn subscribe(&self, waker: Waker) -> bool {
        let mut state = self.waiter.state.lock();
        state.waker = Some(waker);
        !state.woken
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut table = WAITERS.lock();
        for id in &self.variables {
            if let Some(waiters) = table.get_mut(id) {
                waiters.retain(|waiter| !Arc::ptr_eq(waiter, &self.waiter));
                if waiters.is_empty() {
                    table.remove(id);
                    mark(*id).fetch_sub(1, Relaxed);
                }
            }
        }
        if table.is_empty() {
            table.shrink_to(64);
        }
        WATCHES.fetch_sub(1, Relaxed);
    }
}

/// How long one transaction has waited. Dropping it tells a commit that waits for this one that it has tried.
pub(crate) struct Patience {
    since: Instant,
    wakes: u32,
    waiter: Arc<Waiter>,
}

impl Patience {
    /// Sleeps until a watched variable is written or the deadline passes.
    pub(crate) fn sleep(earlier: Option<Box<Self>>, watch: Watch) -> Box<Self> {
        let patience = Self::renew(earlier, &watch);
        watch.waiter.sleep(watch.deadline, |state| state.woken);
        patience
    }

    /// Counts one more wait, which is for `watch`.
    pub(crate) fn renew(earlier: Option<Box<Self>>, watch: &Watch) -> Box<Self> {
        // One whose hand-off was in vain starts afresh, so that the next elder gets its chance.
        let earlier = earlier.filter(|earlier| !earlier.waiter.state.lock().handed_off);
        let (since, wakes) = earlier.map_or_else(|| (Instant::now(), 0), |it| (it.since, it.wakes.saturating_add(1)));
        if wakes >= ELDER_WAKES && !cfg!(loom) {
            watch.waiter.state.lock().since = Some(since);
        }
        Box::new(Self { since, wakes, waiter: watch.waiter.clone() })
    }
}

impl Drop for Patience {
    fn drop(&mut self) {
        self.waiter.state.lock().tried = true;
        self.waiter.changed.notify_all();
    }
}

/// Whether any transaction waits. Ask after `Algorithm::commit` and a fence.
#[inline(always)]
pub(crate) fn any() -> bool {
    WATCHES.load(Relaxed) != 0
}

/// Moves the waiters of a variable that has just been committed to into `woken`.
#[inline]
pub(crate) fn take_waiters(variable: usize, woken: &mut Vec<Arc<Waiter>>) {
    if mark(variable).load(Relaxed) != 0
        && let Some(waiters) = WAITERS.lock().remove(&variable)
    {
        mark(variable).fetch_sub(1, Relaxed);
        woken.extend(waiters);
    }
}

/// Wakes them, once the commit's transaction is over.
pub(crate) fn wake(waiters: Vec<Arc<Waiter>>) {
    // A worker does not wait for a job, which it may be the one to run.
    let since = |state: &State| state.since.filter(|_| state.waker.is_none() || !RUNS_JOBS.get());
    let ages = waiters.iter().filter_map(|waiter| Some((since(&waiter.state.lock())?, waiter)));
    if let Some((since, eldest)) = ages.min_by_key(|(since, _)| *since) {
        hand_off(eldest, since);
    }
    waiters.iter().for_each(|waiter| waiter.wake());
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

/// How many variables have waiters.
#[doc(hidden)]
pub fn watched_variables() -> usize {
    WAITERS.lock().len()
}
