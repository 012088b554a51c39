//! The wake-up of `retry`.
//!
//! While its attempt is still live, a waiter *arms* each variable that it accessed, which marks and counts it. Then it
//! runs a fence and validates its reads. A commit runs a fence after it has made its writes fail that validation, and
//! then looks at the count and the marks. So either the validation fails, or the commit finds the variable armed and
//! gives it a new *version*. The waiter falls asleep under the same lock, and only if its versions still hold.
//!
//! The [`table`] says whom a commit wakes, and a [`waiter`] is one sleep of a thread, a task or a job.

mod line;
#[cfg(all(test, loom))]
mod models;
mod table;
mod waiter;

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use txsched_engines::global;
use txsched_engines::sync::atomic::{AtomicUsize, fence};
use txsched_engines::sync::{Mutex, Padded};

use self::table::{Seen, Table};
pub(crate) use self::waiter::{Patience, ROLE, Role, Waiter, is_in_a_task, wake};
use super::timer::Alarm;

/// The time between sweeps, which wake the waiters that were passed over.
const SWEEP_PERIOD: Duration = Duration::from_millis(10);

global! {
    static TABLE: Mutex<Table> = Mutex::new(Table::new());
}
global! {
    /// How many variables are armed.
    static ARMED: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}
#[cfg(not(loom))]
static MARKS: [AtomicUsize; 4096] = [const { AtomicUsize::new(0) }; _];
#[cfg(loom)]
global! {
    static MARKS: [AtomicUsize; 1] = Default::default();
}

/// How many variables that hash like this one are armed.
#[inline]
fn mark(variable: usize) -> &'static AtomicUsize {
    &MARKS[(variable >> 4) % MARKS.len()]
}

/// Shows commits that `variable` has been armed or disarmed. The table is locked.
fn publish(variable: usize, armed: bool) {
    for count in [mark(variable), &ARMED] {
        count.store(if armed { count.load(Relaxed) + 1 } else { count.load(Relaxed) - 1 }, Relaxed);
    }
}

/// What a transaction that has asked to retry waits for. Dropping it takes that out of the table.
pub(crate) struct Watch {
    seen: Box<[Seen]>,
    pub(crate) deadline: Option<Instant>,
}

impl Watch {
    /// Watches `variables`. The caller then validates its reads, and sleeps only if they are current.
    pub(crate) fn new(mut variables: Vec<usize>, deadline: Option<Instant>) -> Self {
        variables.sort_unstable();
        variables.dedup();
        let mut table = TABLE.lock();
        let seen = variables.iter().map(|&variable| table.arm(variable)).collect();
        drop(table);
        // Keeps the caller's validation after the marks and the count. Pairs with the fence in `Session::commit`.
        fence(SeqCst);
        Self { seen, deadline }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if !self.seen.is_empty() {
            TABLE.lock().forget(&self.seen);
        }
    }
}

/// Whether a commit has to look for waiters. Ask after `Algorithm::commit` and a fence. Only [`Watch::new`] makes it
/// true.
#[inline(always)]
pub(crate) fn any() -> bool {
    ARMED.load(Relaxed) != 0
}

/// Adds to `woken` those whom a commit to `variable` has to [`wake`].
#[inline]
pub(crate) fn take_waiters(variable: usize, woken: &mut Vec<Arc<Waiter>>) {
    if mark(variable).load(Relaxed) != 0 {
        report(variable, woken);
    }
}

/// How many commits are waiting for the table's lock, by a hash of their variable. It only informs a line's score.
static REPORTS: [AtomicU32; 256] = [const { AtomicU32::new(0) }; _];

fn reports(variable: usize) -> &'static AtomicU32 {
    &REPORTS[(variable >> 4) % REPORTS.len()]
}

fn is_being_reported(variable: usize) -> bool {
    reports(variable).load(Relaxed) != 0
}

#[cold]
fn report(variable: usize, woken: &mut Vec<Arc<Waiter>>) {
    reports(variable).fetch_add(1, Relaxed);
    let mut table = TABLE.lock();
    reports(variable).fetch_sub(1, Relaxed);
    table.written(variable, woken);
}

struct Sweep;

impl Sweep {
    /// Has the table swept in a while, unless the system starts no thread for that.
    fn order() -> Option<Alarm> {
        Alarm::set(Instant::now() + SWEEP_PERIOD, Waker::from(Arc::new(Self)))
    }
}

impl Wake for Sweep {
    fn wake(self: Arc<Self>) {
        let mut woken = Vec::new();
        TABLE.lock().sweep(&mut woken);
        waiter::ring(&woken);
    }
}

/// How many variables have waiters.
#[doc(hidden)]
pub fn watched_variables() -> usize {
    TABLE.lock().len()
}
