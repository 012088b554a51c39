//! Transactions submitted to the workers.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use txsched::{DefaultEngine, Engine, JobError, JobHandle, Runtime, TVar, Tx, TxResult, watched_variables};

use crate::support::{Flag, Run, fail, guarded, linger, on_threads, panic_of, policies, runtime, together, until};
use crate::waiting::await_value;
use crate::{OnDrop, Tally, numbers};

on_every_engine!(
    jobs_and_callers_lose_no_update,
    panicking_job,
    blocked_job_blocks_its_queue,
    job_wakes_at_its_deadline,
    dropping_the_runtime_finishes_its_work,
);

type Job<E> = Box<dyn FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send>;

/// Submits to the first queue.
fn submit<E: Engine>(runtime: &Runtime<E>, job: Job<E>) -> JobHandle<()> {
    runtime.transaction().hint(0).submit(job)
}

fn increment<E: Engine>(var: &TVar<u64, E>) -> Job<E> {
    let var = var.clone();
    Box::new(move |tx| var.modify(tx, |n| n + 1))
}

fn awaiting<E: Engine>(var: &TVar<u64, E>, value: u64) -> Job<E> {
    let var = var.clone();
    Box::new(move |tx| await_value(tx, &var, value).and_then(|()| var.write(tx, value + 1)))
}

fn with_capacity(capacity: usize) -> Runtime {
    Runtime::builder().policy("yield").queue_capacity(capacity).build().unwrap()
}

/// Keeps the first worker in a job until the flag is raised.
fn occupy(runtime: &Runtime) -> Arc<Flag> {
    let [started, released] = [(); 2].map(|()| Arc::new(Flag::default()));
    let flags = [started.clone(), released.clone()];
    let job: Job<_> = Box::new(move |_| {
        flags[0].raise();
        flags[1].wait();
        Ok(())
    });
    submit(runtime, job);
    started.wait();
    released
}

fn jobs_and_callers_lose_no_update<E: Engine>() {
    for policy in policies() {
        let (runtime, [count]) = (runtime::<E>(policy), numbers::<E, 1>());
        on_threads(2, &|_| {
            let jobs: Vec<_> = (0..40).map(|_| runtime.submit(increment(&count))).collect();
            (0..40).for_each(|_| runtime.run(&mut increment(&count)));
            jobs.into_iter().for_each(|job| job.join().unwrap());
        });
        assert_eq!((count.load(), runtime.stats().commits), (160, 160), "{policy}");
    }
}

fn panicking_job<E: Engine>() {
    let (runtime, [count]) = (runtime::<E>("car"), numbers::<E, 1>());
    let mut write = increment(&count);
    let failed = submit(&runtime, Box::new(move |tx| write(tx).map(|()| fail())));
    let next = submit(&runtime, increment(&count));
    let error = failed.join().unwrap_err();
    assert_eq!(error.to_string(), "the transaction panicked: planned");
    let JobError::Panicked(panic) = error else { panic!("{error}") };
    assert_eq!(panic.into_payload().downcast_ref(), Some(&"planned"));
    next.join().unwrap();
    assert_eq!(count.load(), 1);
}

fn blocked_job_blocks_its_queue<E: Engine>() {
    for policy in ["car", "auto"] {
        let (runtime, [step]) = (runtime::<E>(policy), numbers::<E, 1>());
        let jobs: Vec<_> = (1..=10).rev().map(|value| submit(&runtime, awaiting(&step, value))).collect();
        until(|| runtime.stats().retries >= 10);
        assert!(!jobs.iter().any(JobHandle::is_finished));
        runtime.run(&mut increment(&step));
        jobs.into_iter().for_each(|job| job.join().unwrap());
        assert_eq!((step.load(), watched_variables()), (11, 0));
    }
}

fn job_wakes_at_its_deadline<E: Engine>() {
    let (runtime, [var]) = (runtime::<E>("auto"), numbers::<E, 1>());
    let wait = |time| {
        let (var, deadline) = (var.clone(), Instant::now() + time);
        let job = move |tx: &mut Tx<'_, E>| if var.read(tx)? == 0 { tx.retry_until(deadline) } else { Ok(()) };
        (submit(&runtime, Box::new(job)), deadline)
    };
    let (patient, _) = wait(Duration::from_secs(3600));
    for (job, deadline) in [6, 2, 4].map(Duration::from_millis).map(wait) {
        job.join().unwrap();
        assert!(Instant::now() >= deadline);
    }
    assert!(!patient.is_finished());
    runtime.run(&mut increment(&var));
    patient.join().unwrap();
    assert_eq!(watched_variables(), 0);
}

fn dropping_the_runtime_finishes_its_work<E: Engine>() {
    let (runtime, [count, never]) = (runtime::<E>("car"), numbers::<E, 2>());
    let (deadline, mut late) = (Instant::now() + Duration::from_millis(3), increment(&count));
    let hopeless = submit(&runtime, awaiting(&never, 1));
    submit(&runtime, awaiting(&count, 201));
    submit(&runtime, Box::new(move |tx| tx.retry_until(deadline).and_then(|()| late(tx))));
    (0..200).for_each(|_| drop(runtime.submit(increment(&count))));
    drop(runtime);
    assert_eq!((count.load(), watched_variables()), (202, 0));
    assert!(matches!(hopeless.join(), Err(JobError::Abandoned)));
}

#[test]
fn a_full_queue_refuses_or_holds_its_submitter() {
    guarded(|| {
        let (runtime, [count], admitted) = (with_capacity(3), numbers::<DefaultEngine, 1>(), Flag::default());
        let released = occupy(&runtime);
        let accepted = (0..5).filter(|_| runtime.transaction().hint(0).try_submit(increment(&count)).is_ok()).count();
        let mut early = false;
        let submitter = || {
            submit(&runtime, increment(&count));
            admitted.raise();
        };
        together(&submitter, &mut || {
            linger();
            early = admitted.is_raised();
            released.raise();
        });
        drop(runtime);
        assert_eq!((accepted, early, count.load()), (3, false, 4));
    });
}

/// The jobs that restart keep the queue more than half full, and only the submitter's job lets them finish.
#[test]
fn submitter_asleep_beside_a_queue_with_room() {
    guarded(|| {
        let (runtime, [var, other]) = (with_capacity(8), numbers::<DefaultEngine, 2>());
        let released = occupy(&runtime);
        for var in [(); 7].map(|()| var.clone()) {
            submit(&runtime, Box::new(move |tx| if var.read(tx)? == 0 { tx.restart() } else { Ok(()) }));
        }
        submit(&runtime, increment(&other));
        together(&|| submit(&runtime, increment(&var)).join().unwrap(), &mut || {
            linger();
            released.raise();
        });
        assert_eq!(var.load(), 1);
    });
}

#[test]
fn worker_waits_for_room_in_its_own_queue() {
    guarded(|| {
        let (runtime, [count]) = (Arc::new(with_capacity(1)), numbers::<DefaultEngine, 1>());
        let shared = (runtime.clone(), count.clone());
        let fan_out: Job<_> = Box::new(move |tx| {
            let (runtime, count) = shared.clone();
            tx.on_commit(move || (0..5).for_each(|_| drop(submit(&runtime, increment(&count)))));
            Ok(())
        });
        submit(&runtime, fan_out).join().unwrap();
        drop(runtime);
        assert_eq!(count.load(), 5);
    });
}

#[test]
fn worker_joins_a_job_in_its_own_queue() {
    guarded(|| {
        let runtime = Arc::new(with_capacity(4));
        let shared = runtime.clone();
        let joins: Job<_> = Box::new(move |tx| {
            let runtime = shared.clone();
            tx.on_commit(move || _ = submit(&runtime, Box::new(|_| Ok(()))).join());
            Ok(())
        });
        let error = submit(&runtime, joins).join().unwrap_err().to_string();
        assert!(error.contains("`join` was called on a worker"), "{error}");
    });
}

#[test]
fn submit_or_join_inside_a_transaction() {
    guarded(|| {
        let runtime = with_capacity(4);
        let mut job = Some(submit(&runtime, Box::new(|_| Ok(()))));
        let submits = panic_of(&mut || _ = runtime.run(&mut |_| Ok(submit(&runtime, Box::new(|_| Ok(()))))));
        let joins = panic_of(&mut || _ = runtime.run(&mut |_| Ok(job.take().map(JobHandle::join))));
        assert!(submits.contains("`submit` was called inside") && joins.contains("`join` was called inside"));
    });
}

#[test]
fn destructor_of_a_job_kills_its_worker() {
    guarded(|| {
        let (runtime, dropped) = (with_capacity(4), Tally::default());
        let bomb = OnDrop::new(|| std::panic::resume_unwind(Box::new(OnDrop::new(|| fail()))));
        for captured in [bomb, OnDrop::new(dropped.hook())] {
            let job: Job<_> = Box::new(move |_| {
                std::hint::black_box(&captured);
                Ok(())
            });
            submit(&runtime, job).join().unwrap();
        }
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn jobs_with_one_hint_share_a_worker() {
    guarded(|| {
        let (runtime, workers) = (with_capacity(64), Arc::new(Mutex::new(Vec::new())));
        for hint in [0, 1, usize::MAX].repeat(10) {
            let workers = workers.clone();
            runtime.transaction().hint(hint).submit(move |_| {
                workers.lock().unwrap().push((hint, thread::current().name().unwrap().to_owned()));
                Ok(())
            });
        }
        drop(runtime);
        let mut workers = workers.lock().unwrap();
        workers.sort();
        workers.dedup();
        assert_eq!(workers.len(), 3, "{workers:?}");
        assert!(workers[0].1 != workers[1].1 || thread::available_parallelism().unwrap().get() == 1);
    });
}

#[cfg(target_os = "linux")]
mod confined {
    use std::sync::OnceLock;

    use txsched::policy::{Admission, Collision, Context, Policy, ThreadId, ThreadPolicy, Verdict};

    use super::*;
    use crate::support::cpus::{allowed, confine};

    #[test]
    fn workers_follow_the_allowed_cpus() {
        guarded(|| {
            let all = allowed();
            for cpus in [&all[..], &all[all.len() - 1..]] {
                confine(cpus);
                let runtime = runtime::<DefaultEngine>("car");
                for hint in 0..2 * cpus.len() {
                    let pinned = runtime.transaction().hint(hint).submit(|_| Ok(allowed())).join().unwrap();
                    assert_eq!(pinned, [cpus[hint % cpus.len()]]);
                    runtime.transaction().hint(hint).atomically(|_| Ok(()));
                    assert_eq!(allowed(), cpus);
                }
            }
        });
    }

    /// Parks the first thread until the second hands it its core.
    #[derive(Clone, Default)]
    struct Relay(Arc<(OnceLock<ThreadId>, Flag)>);

    impl Policy for Relay {
        fn name(&self) -> String {
            "relay".into()
        }

        fn for_thread(&self) -> Box<dyn ThreadPolicy> {
            Box::new(self.clone())
        }
    }

    impl ThreadPolicy for Relay {
        fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
            let (first, handed_over) = (*self.0.0.get_or_init(|| cx.thread()), &self.0.1);
            if first != cx.thread() {
                handed_over.raise();
                cx.hand_over(first);
            }
            if handed_over.is_raised() { Admission::Run(1) } else { Admission::Park }
        }

        fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
            Verdict::Restart
        }
    }

    #[test]
    fn affinity_changed_by_a_hand_over() {
        guarded(|| {
            let all = allowed();
            for cpus in [&all[..], &all[all.len() - 1..]] {
                let runtime = Runtime::<DefaultEngine>::builder()
                    .custom_policy(Relay::default())
                    .pin_threads(true)
                    .build()
                    .unwrap();
                let sleeper = || {
                    confine(cpus);
                    assert_eq!(runtime.atomically(|_| Ok(allowed())), cpus);
                };
                together(&sleeper, &mut || {
                    until(|| runtime.stats().serialized > 0);
                    linger();
                    confine(&all[..1]);
                    runtime.atomically(|_| Ok(()));
                    confine(&all);
                });
            }
        });
    }

    #[test]
    fn every_policy_makes_progress_on_one_cpu() {
        guarded(|| {
            confine(&allowed()[..1]);
            jobs_and_callers_lose_no_update::<DefaultEngine>();
        });
    }

    #[test]
    fn policy_shared_by_runtimes_of_different_sizes() {
        guarded(|| {
            let policy = txsched::policy::parse("car").unwrap();
            let wide = Runtime::with_custom_policy(policy.clone());
            confine(&allowed()[..1]);
            for runtime in [Runtime::with_custom_policy(policy), wide] {
                assert_eq!(runtime.transaction().hint(1).atomically(|_| Ok(7)), 7);
            }
        });
    }
}

#[test]
fn watch_left_by_a_destructor_that_panics_as_a_job_blocks() {
    guarded(|| {
        let (flag, boxed) = (TVar::new(false), TVar::new(OnDrop::NOTHING));
        let runtime = runtime::<DefaultEngine>("suicide");
        let watched = flag.clone();
        let job = runtime.submit(move |tx| {
            watched.read(tx)?;
            boxed.write(tx, OnDrop::new(|| fail()))?;
            tx.retry::<()>()
        });
        assert!(matches!(job.join(), Err(JobError::Panicked(_))));
        assert_eq!(watched_variables(), 0);
    });
}
