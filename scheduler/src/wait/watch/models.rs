//! The table under `loom`, with a count of items for its variable. There any line of two is taken to be alike and is
//! never swept, so a wake-up that is not passed on shows as a deadlock.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::{Wake, Waker};

use txsched_engines::sync::atomic::{AtomicUsize, fence};
use txsched_engines::sync::{Condvar, Mutex};

use super::{Patience, Watch, any, take_waiters, wake, watched_variables};
use crate::models::{outcomes, spawn};
use crate::observe::Site;

const ADDRESS: usize = 16;
const SITE: Site = Site { location: std::panic::Location::caller(), label: None };

struct Items(AtomicUsize);

impl Items {
    /// It uses each global first, as that would order the threads that race for it.
    fn new() -> Arc<Self> {
        drop(Watch::new(vec![ADDRESS], None));
        Arc::new(Self(AtomicUsize::new(0)))
    }

    fn committed() {
        fence(SeqCst);
        let mut woken = Vec::new();
        if any() {
            take_waiters(ADDRESS, &mut woken);
        }
        wake(woken);
    }

    fn give(&self, count: usize) {
        self.0.fetch_add(count, Relaxed);
        Self::committed();
    }

    /// One attempt, which takes an item or else returns what to wait for.
    fn attempt(&self) -> Option<Watch> {
        while self.0.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1)).is_err() {
            let watch = Watch::new(vec![ADDRESS], None);
            if self.0.load(Relaxed) == 0 {
                return Some(watch);
            }
        }
        Self::committed();
        None
    }

    /// Takes an item as a thread does, and returns whether it had to wait.
    fn take(&self) -> bool {
        let mut patience = None;
        while let Some(watch) = self.attempt() {
            patience = Some(Patience::sleep(patience, watch, SITE));
        }
        patience.is_some()
    }

    /// The place of a task that has found nothing.
    fn first_in_line(&self) -> Patience {
        let mut patience = Patience::default();
        assert!(patience.enter(self.attempt().unwrap(), SITE));
        patience
    }
}

#[derive(Default)]
struct Bell(Mutex<bool>, Condvar);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}

impl Bell {
    fn wait(&self) {
        let mut rung = self.0.lock();
        while !std::mem::take(&mut *rung) {
            self.1.wait(&mut rung);
        }
    }
}

#[test]
fn write_between_the_validation_and_the_sleep() {
    let waited = outcomes(|| {
        let items = Items::new();
        let shared = items.clone();
        let giver = spawn(move || shared.give(1));
        let waited = items.take();
        giver.join().unwrap();
        waited
    });
    assert_eq!(waited, [false, true]);
}

#[test]
fn wake_up_kept_by_a_task_that_is_dropped() {
    let left = outcomes(|| {
        let items = Items::new();
        let (dropped, shared) = (items.first_in_line(), items.clone());
        let others = [spawn(move || _ = shared.take()), spawn(move || drop(dropped))];
        items.give(1);
        others.into_iter().for_each(|thread| thread.join().unwrap());
        (items.0.load(Relaxed), watched_variables(), any())
    });
    assert_eq!(left, [(0, 0, false)]);
}

#[test]
fn second_item_of_one_commit_left_lying() {
    let left = outcomes(|| {
        let items = Items::new();
        let takers = [items.clone(), items.clone()].map(|items| spawn(move || items.take()));
        loom::thread::yield_now();
        items.give(2);
        takers.into_iter().for_each(|thread| _ = thread.join().unwrap());
        (items.0.load(Relaxed), watched_variables(), any())
    });
    assert_eq!(left, [(0, 0, false)]);
}

#[test]
fn write_before_a_task_has_left_its_waker() {
    let slept = outcomes(|| {
        let (items, bell) = (Items::new(), Arc::<Bell>::default());
        let (mut patience, shared) = (items.first_in_line(), items.clone());
        let giver = spawn(move || shared.give(1));
        let sleeps = patience.subscribe(&Waker::from(bell.clone()));
        if sleeps {
            bell.wait();
        }
        patience.resume();
        assert!(items.attempt().is_none());
        giver.join().unwrap();
        sleeps
    });
    assert_eq!(slept, [false, true]);
}
