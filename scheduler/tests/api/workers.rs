//! Which worker runs a job, and the ways to submit other than `submit`.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::thread;

use txsched::{JobError, Runtime, TVar, Tx};

use crate::support::{Flag, fail, guarded, linger, panic_of, until};
use crate::waiting::await_value;
use crate::{OnDrop, Tally};

fn small_queues() -> Runtime {
    Runtime::builder().queue_capacity(8).build().unwrap()
}

fn has_one_worker() -> bool {
    thread::available_parallelism().unwrap().get() == 1
}

#[test]
fn spawned_jobs_all_run_though_some_panic() {
    guarded(|| {
        let (runtime, count) = (small_queues(), TVar::new(0));
        for job in 0..1000 {
            let count = count.clone();
            runtime.spawn(move |tx| count.modify(tx, |n| n + 1).inspect(|()| _ = (job % 100 == 0).then(|| fail())));
        }
        drop(runtime);
        assert_eq!(count.load(), 990);
    });
}

#[test]
fn batch_larger_than_the_queues() {
    guarded(|| {
        let runtime = small_queues();
        for transaction in [runtime.transaction(), runtime.transaction().hint(1)] {
            let jobs = transaction.submit_all((0..500).map(|n| move |_: &mut Tx<'_>| Ok(n)));
            assert!(jobs.into_iter().map(|job| job.join().unwrap()).eq(0..500));
        }
    });
}

#[test]
fn every_queue_is_full_before_a_job_is_refused() {
    guarded(|| {
        let (runtime, started, released) = (small_queues(), Tally::default(), Flag::default());
        let (workers, released) = (thread::available_parallelism().unwrap().get(), Arc::new(released));
        for hint in 0..workers {
            let (started, released) = (started.clone(), released.clone());
            runtime.transaction().hint(hint).spawn(move |_| {
                started.add();
                released.wait();
                Ok(())
            });
        }
        until(|| started.get() == workers);
        let jobs: Vec<_> = std::iter::from_fn(|| runtime.transaction().try_submit(|_| Ok(1)).ok()).collect();
        released.raise();
        assert_eq!(jobs.into_iter().map(|job| job.join().unwrap()).sum::<usize>(), 8 * workers);
    });
}

/// All come from one call site, whose brief jobs have taught the runtime to keep them on one worker.
#[test]
fn job_stuck_behind_a_body_that_waits_for_it() {
    guarded(|| {
        if has_one_worker() {
            return;
        }
        let runtime = Runtime::new("auto").unwrap();
        let submit = |call: Box<dyn Fn() + Send>| {
            runtime.submit(move |_| {
                call();
                Ok(())
            })
        };
        for warm_up in [0, 1, 2000] {
            (0..warm_up).for_each(|_| drop(submit(Box::new(|| ()))));
            let done = Tally::default();
            let awaited = done.clone();
            let first = submit(Box::new(move || until(|| awaited.get() == 20)));
            (0..20).map(|_| done.clone()).for_each(|done| drop(submit(Box::new(move || _ = done.add()))));
            first.join().unwrap();
        }
    });
}

/// Each job runs twice, whichever worker it is on.
#[test]
fn jobs_that_collide_come_to_share_a_worker() {
    guarded(|| {
        let (runtime, var, workers) = (Runtime::new("auto").unwrap(), &TVar::new(0), &Mutex::new(Vec::new()));
        let rounds = (0..300).map(|_| {
            let mut restarted = false;
            move |tx: &mut Tx<'_>| {
                var.read(tx)?;
                if !std::mem::replace(&mut restarted, true) {
                    return tx.restart();
                }
                workers.lock().unwrap().push(thread::current().name().unwrap().to_owned());
                Ok(())
            }
        });
        runtime.scope(|scope| rounds.for_each(|body| scope.submit(body).join().unwrap()));
        let workers = workers.lock().unwrap();
        assert!(has_one_worker() || workers.iter().collect::<BTreeSet<_>>().len() > 1);
        // A few may be stolen from a worker that is slow to wake.
        assert!(workers[200..].iter().filter(|name| *name == "txsched-0").count() > 70, "{workers:?}");
    });
}

#[test]
fn scope_ends_before_its_jobs() {
    guarded(|| {
        let (runtime, step, dropped) = (small_queues(), &TVar::new(0_u64), Tally::default());
        let word = String::from("borrowed");
        let handle = runtime.scope(|scope| {
            for value in (0..30).rev() {
                let captured = OnDrop::new(dropped.hook());
                scope.spawn(move |tx| {
                    std::hint::black_box(&captured);
                    await_value(tx, step, value).and_then(|()| step.write(tx, value + 1))
                });
            }
            let result = || OnDrop::new(dropped.hook());
            drop(scope.submit(move |_| Ok((linger(), result()))));
            scope.submit(|_| Ok(&word[..6]))
        });
        assert_eq!((step.load(), dropped.get(), handle.join().unwrap()), (30, 31, "borrow"));
    });
}

#[test]
fn panic_in_a_scope_waits_for_the_other_jobs() {
    guarded(|| {
        let (runtime, count) = (small_queues(), TVar::new(0));
        let slow = |tx: &mut Tx<'_>| {
            linger();
            count.modify(tx, |n| n + 1)
        };
        let of_a_job = panic_of(&mut || runtime.scope(|scope| (scope.spawn(|_| fail()), scope.spawn(slow)).0));
        assert_eq!((&of_a_job[..], count.load()), ("planned", 1));
        let own = panic_of(&mut || {
            runtime.scope(|scope| {
                scope.spawn(slow);
                fail()
            })
        });
        assert_eq!((&own[..], count.load()), ("planned", 2));
        let handle = runtime.scope(|scope| scope.submit::<()>(|_| fail()));
        assert!(matches!(handle.join(), Err(JobError::Panicked(_))));
    });
}

#[test]
fn scope_where_its_wait_could_deadlock() {
    guarded(|| {
        let runtime = Arc::new(small_queues());
        let inside = panic_of(&mut || _ = runtime.atomically(|_| Ok(runtime.scope(|_| 0))));
        assert!(inside.contains("`scope` was called inside"), "{inside}");
        let shared = runtime.clone();
        let job = runtime.submit(move |tx| {
            let runtime = shared.clone();
            tx.on_commit(move || runtime.scope(|_| ()));
            Ok(())
        });
        assert!(job.join().unwrap_err().to_string().contains("`scope` was called on a worker"));
    });
}
