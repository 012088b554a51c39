//! Reclamation and the status word under `loom`.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::thread;

use super::modelled::model;
use crate::drive;
use crate::reclaim::{self, Collector, Garbage};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::threads::Registration;

const ENGINE: u8 = 1;

/// Stands for an allocation and a pointer to it. `loom` reports a use that does not happen before the free.
struct Record {
    linked: AtomicBool,
    freed: UnsafeCell<bool>,
}

// SAFETY: the model checks each access to `freed`.
unsafe impl Sync for Record {}

impl Record {
    fn new(linked: bool) -> Arc<Self> {
        // The statics are made before the threads can race for them.
        drive::flush();
        Arc::new(Self { linked: AtomicBool::new(linked), freed: UnsafeCell::new(false) })
    }

    fn garbage(&self) -> Garbage {
        unsafe fn free(record: NonNull<()>) {
            // SAFETY: each test keeps its record until it has seen it freed, and the model checks the access.
            unsafe { record.cast::<Record>().as_ref().freed.with_mut(|freed| *freed = true) }
        }
        // SAFETY: as above.
        unsafe { Garbage::new(NonNull::from(self).cast(), free) }
    }

    fn is_freed(&self) -> bool {
        // SAFETY: the model checks the access.
        self.freed.with(|freed| unsafe { *freed })
    }

    /// A thread that registers, uses the record if it is linked, and exits.
    fn spawn_reader(self: &Arc<Self>, in_attempt: bool) -> thread::JoinHandle<()> {
        let record = self.clone();
        thread::spawn(move || {
            let me = Registration::new().unwrap();
            let attempt = in_attempt.then(|| me.begin(ENGINE));
            assert!(!(record.linked.load(Acquire) && record.is_freed()), "Causality violation: used after free");
            attempt.map(|_| me.end());
        })
    }

    fn is_freed_after(&self, reader: thread::JoinHandle<()>) {
        reader.join().unwrap();
        drive::flush();
        assert!(self.is_freed(), "it is kept although no attempt is live");
    }
}

/// Unlinks the record in an attempt, and collects as a thread does between its transactions.
fn unlink_and_collect(reader_in_attempt: bool) {
    model(move || {
        // If the reader panics, this thread is unwound outside the model, where it must take no lock.
        let (me, record) = (ManuallyDrop::new(Registration::new().unwrap()), Record::new(true));
        let reader = record.spawn_reader(reader_in_attempt);
        me.begin(ENGINE);
        record.linked.store(false, Release);
        me.end();
        let (mut collector, mut safe) = (ManuallyDrop::new(Collector::default()), Vec::new());
        collector.retire(&me, &mut vec![record.garbage()]);
        collector.collect(&me, &mut safe);
        // SAFETY: `collect` has handed it back.
        safe.into_iter().for_each(|garbage| unsafe { garbage.free() });
        drop(ManuallyDrop::into_inner(collector));
        drop(ManuallyDrop::into_inner(me));
        record.is_freed_after(reader);
    });
}

#[test]
fn garbage_outlasts_the_attempts_that_can_reach_it() {
    unlink_and_collect(true);
}

#[test]
#[should_panic(expected = "Causality violation")]
fn a_reader_outside_an_attempt_does_meet_freed_memory() {
    unlink_and_collect(false);
}

#[test]
fn garbage_of_an_unregistered_thread_waits_too() {
    model(|| {
        let record = Record::new(true);
        let reader = record.spawn_reader(true);
        record.linked.store(false, Release);
        reclaim::retire_unregistered([record.garbage()]);
        drive::flush();
        record.is_freed_after(reader);
    });
}

/// An attempt shows a helper a record that was retired, with a round under way, before the helper began.
#[test]
fn garbage_outlasts_the_helpers_of_those_attempts() {
    model(|| {
        let (me, record) = (Registration::new().unwrap(), Record::new(false));
        me.begin(ENGINE);
        reclaim::retire_unregistered([record.garbage()]);
        drive::flush();
        record.linked.store(true, Release);
        let helper = record.spawn_reader(true);
        record.linked.store(false, Release);
        me.end();
        drive::flush();
        record.is_freed_after(helper);
    });
}

#[test]
fn an_attempt_ends_knowing_of_exactly_the_sleepers_that_it_accepted() {
    model(|| {
        let me = Registration::new().unwrap();
        let attempt = me.begin(ENGINE);
        let sleeper = thread::spawn(move || attempt.add_sleeper());
        let first = me.end();
        me.begin(ENGINE);
        assert!(!me.end(), "the sleeper marked a later attempt");
        assert_eq!(sleeper.join().unwrap(), first);
    });
}
