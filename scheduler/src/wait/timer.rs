//! Wakes tasks and jobs at their deadlines, with no help from an executor.
//!
//! One thread does it for the whole process. It starts with the first alarm, and ends when there has been none for a
//! while.

use std::collections::BTreeMap;
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::panics::contain;

/// How long the thread stays with no alarm set.
const LINGER: Duration = Duration::from_secs(2);

static TIMER: Mutex<Timer> = Mutex::new(Timer { alarms: BTreeMap::new(), issued: 0, next_look: None });
static EARLIER_ALARM: Condvar = Condvar::new();

struct Timer {
    alarms: BTreeMap<(Instant, u64), Waker>,
    issued: u64,
    /// When the thread looks at the alarms by itself, at the latest. `None` if there is no thread.
    next_look: Option<Instant>,
}

/// A wake-up to come, which dropping it calls off.
pub(crate) struct Alarm((Instant, u64));

impl Alarm {
    /// `None` if the system will not start the thread.
    pub(crate) fn set(at: Instant, waker: Waker) -> Option<Self> {
        let mut timer = TIMER.lock();
        match timer.next_look {
            None => drop(std::thread::Builder::new().name("txsched-timer".into()).spawn(keep_time).ok()?),
            Some(look) if at < look => _ = EARLIER_ALARM.notify_one(),
            Some(_) => {}
        }
        timer.next_look = Some(timer.next_look.map_or(at, |look| look.min(at)));
        timer.issued += 1;
        let key = (at, timer.issued);
        timer.alarms.insert(key, waker);
        Some(Self(key))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // The waker may own its task, so it is dropped after the lock.
        let waker = TIMER.lock().alarms.remove(&self.0);
        drop(waker);
    }
}

fn keep_time() {
    let mut timer = TIMER.lock();
    let mut was_idle = false;
    loop {
        let now = Instant::now();
        if let Some(due) = timer.alarms.first_entry().filter(|alarm| alarm.key().0 <= now) {
            let waker = due.remove();
            MutexGuard::unlocked(&mut timer, || contain(|| waker.wake()));
            was_idle = false;
            continue;
        }
        let next = timer.alarms.first_key_value().map(|(key, _)| key.0);
        if was_idle && next.is_none() {
            timer.next_look = None;
            return;
        }
        let look = next.unwrap_or(now + LINGER);
        timer.next_look = Some(look);
        was_idle = EARLIER_ALARM.wait_until(&mut timer, look).timed_out() && next.is_none();
    }
}
