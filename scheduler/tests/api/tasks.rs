//! Transactions as futures, on tokio and on the executor of `futures`.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use futures_executor::block_on;
use tokio::runtime::Builder;
use txsched::policy::{self, Admission, Collision, Policy, ThreadPolicy, Verdict};
use txsched::{
    Engine, JobError, Runtime, TQueue, TVar, atomically, atomically_async, try_atomically_async, watched_variables,
};

use crate::support::{
    Flag, Run, fail, guarded, heap, linger, on_threads, panic_of, policies, runtime, together, until,
};
use crate::waiting::await_value;
use crate::{Tally, numbers};

on_every_engine!(
    tasks_and_threads_lose_no_update,
    task_and_thread_wake_each_other,
    irrevocable_transaction_parks_the_thread_of_a_task
);

fn one_thread() -> tokio::runtime::Runtime {
    Builder::new_current_thread().enable_time().build().unwrap()
}

/// Polls often enough to get past a yield.
fn poll<T>(mut future: std::pin::Pin<&mut impl Future<Output = T>>) -> Poll<T> {
    let mut once = || future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    (0..3).map(|_| once()).find(Poll::is_ready).unwrap_or(Poll::Pending)
}

fn tasks_and_threads_lose_no_update<E: Engine>() {
    let tokio = Builder::new_multi_thread().worker_threads(3).build().unwrap();
    for policy in policies() {
        let (runtime, [count]) = (Arc::new(runtime::<E>(policy)), numbers::<E, 1>());
        let spawn = |_| {
            let (runtime, count) = (runtime.clone(), count.clone());
            tokio.spawn(async move {
                for step in 0..30 {
                    let add = runtime.atomically_async(|tx| {
                        let before = count.read(tx)?;
                        (step % 4 == 0).then(std::thread::yield_now);
                        (step % 16 == 0).then(|| tx.irrevocable()).transpose()?;
                        count.write(tx, before + 1)
                    });
                    add.await;
                }
            })
        };
        let tasks: Vec<_> = (0..6).map(spawn).collect();
        on_threads(2, &|_| (0..60).for_each(|_| runtime.run(&mut |tx| count.modify(tx, |n| n + 1))));
        tasks.into_iter().for_each(|task| tokio.block_on(task).unwrap());
        assert_eq!((count.load(), runtime.stats().commits), (300, 300), "{policy}");
    }
}

fn task_and_thread_wake_each_other<E: Engine>() {
    let (runtime, [ball]) = (runtime::<E>("auto"), numbers::<E, 1>());
    let hit =
        |tx: &mut txsched::Tx<'_, E>, stroke| await_value(tx, &ball, stroke).and_then(|()| ball.write(tx, stroke + 1));
    let task = |strokes: std::ops::Range<u64>| async {
        for stroke in strokes.step_by(2) {
            runtime.atomically_async(|tx| hit(tx, stroke)).await;
        }
    };
    together(&|| (1..400).step_by(2).for_each(|stroke| runtime.run(&mut |tx| hit(tx, stroke))), &mut || {
        block_on(task(0..200));
        one_thread().block_on(task(200..400));
    });
    assert_eq!((ball.load(), watched_variables()), (400, 0));
}

#[test]
fn a_task_whose_values_are_static_references_is_send() {
    guarded(|| {
        let (var, queue, map) = (TVar::new("ada"), TQueue::new(), txsched::TMap::new());
        let task = async move {
            atomically_async(|tx| var.read(tx).and_then(|name| queue.push(tx, name))).await;
            atomically_async(|tx| queue.pop(tx).and_then(|name| map.get_or_insert_with(tx, name, || name))).await
        };
        assert_eq!(one_thread().block_on(async { tokio::spawn(task).await }).unwrap(), "ada");
    });
}

#[test]
fn a_task_cancels() {
    guarded(|| {
        let stock = TVar::new(3);
        let order = try_atomically_async(|tx| stock.write(tx, 0).map(|()| Err::<(), _>("no")));
        assert_eq!((block_on(order), stock.load()), (Err("no"), 3));
    });
}

/// Neither executor has a timer.
#[test]
fn task_wakes_at_its_deadline() {
    guarded(|| {
        let var = TVar::new(0);
        let wait = |millis| {
            let (deadline, var) = (Instant::now() + Duration::from_millis(millis), &var);
            async move {
                atomically_async(|tx| var.read(tx).and_then(|_| tx.retry_until(deadline))).await;
                atomically_async(|tx| tx.retry_until(deadline + Duration::from_millis(1))).await;
                assert!(Instant::now() > deadline);
            }
        };
        let mut patient = Box::pin(wait(3_600_000));
        assert!(poll(patient.as_mut()).is_pending());
        let mut moved = Box::pin(wait(20));
        if poll(moved.as_mut()).is_pending() {
            block_on(moved);
        }
        Builder::new_current_thread().build().unwrap().block_on(wait(3));
        drop(patient);
        assert_eq!(watched_variables(), 0);
    });
}

#[test]
fn dropped_future_takes_an_item_or_stays_registered() {
    guarded(|| {
        let queue = TQueue::new();
        let mut waiting = Box::pin(atomically_async(|tx| queue.pop(tx)));
        assert!(poll(waiting.as_mut()).is_pending() && watched_variables() > 0);
        atomically(|tx| queue.push(tx, 1));
        drop(waiting);
        assert_eq!((watched_variables(), atomically(|tx| queue.try_pop(tx))), (0, Some(1)));
    });
}

#[test]
fn consumers_that_keep_timing_out_lose_items() {
    guarded(|| {
        let (tokio, queue) = (Builder::new_multi_thread().enable_time().build().unwrap(), TQueue::bounded(2));
        let consumer = |_| {
            let queue = queue.clone();
            tokio.spawn(async move {
                let mut sum = 0;
                loop {
                    match tokio::time::timeout(Duration::ZERO, atomically_async(|tx| queue.pop(tx))).await {
                        Ok(0) => return sum,
                        item => sum += item.unwrap_or(0),
                    }
                }
            })
        };
        let consumers: Vec<_> = (0..12).map(consumer).collect();
        (1..=500).chain([0; 12]).for_each(|item| atomically(|tx| queue.push(tx, item)));
        assert_eq!(consumers.into_iter().map(|task| tokio.block_on(task).unwrap()).sum::<u32>(), 500 * 501 / 2);
    });
}

#[test]
fn panic_of_a_body_ends_its_future() {
    guarded(|| {
        let var = TVar::new(0_u64);
        let mut future =
            pin!(atomically_async(|tx| await_value(tx, &var, 1).and_then(|()| var.write(tx, 2)).map(|()| fail())));
        assert!(poll(future.as_mut()).is_pending());
        atomically(|tx| var.write(tx, 1));
        assert_eq!(panic_of(&mut || _ = poll(future.as_mut())), "planned");
        assert_eq!((var.load(), watched_variables()), (1, 0));
        assert!(panic_of(&mut || _ = poll(future.as_mut())).contains("after it had ended"));
    });
}

#[test]
fn task_that_never_has_to_wait_starves_the_others() {
    guarded(|| {
        let (count, done) = (TVar::new(0_u64), Arc::new(Flag::default()));
        one_thread().block_on(async {
            let raised = done.clone();
            tokio::spawn(async move {
                tokio::time::sleep(Duration::from_millis(2)).await;
                raised.raise();
            });
            while !done.is_raised() {
                atomically_async(|tx| count.modify(tx, |n| n + 1)).await;
            }
        });
    });
}

#[test]
fn passed_over_task() {
    guarded(|| {
        let (token, served) = (TVar::new(1_u64), Tally::default());
        one_thread().block_on(async {
            let (shared, tally) = (token.clone(), served.clone());
            tokio::spawn(async move {
                atomically_async(|tx| await_value(tx, &shared, 0)).await;
                tally.add();
            });
            for _ in 0..50 {
                atomically_async(|tx| token.write(tx, 0)).await;
                atomically_async(|tx| token.write(tx, 1)).await;
                tokio::task::yield_now().await;
            }
        });
        assert_eq!(served.get(), 1);
    });
}

#[test]
fn waiting_tasks_are_small_and_idle() {
    guarded(|| {
        const TASKS: u64 = 10_000;
        let (tokio, runtime, gate) = (one_thread(), Arc::new(Runtime::new("auto").unwrap()), TVar::new(0_u64));
        let before = heap::in_use();
        let spawn = |_| {
            let (runtime, gate) = (runtime.clone(), gate.clone());
            tokio.spawn(async move { runtime.atomically_async(|tx| await_value(tx, &gate, 1)).await })
        };
        let tasks: Vec<_> = (0..TASKS).map(spawn).collect();
        tokio.block_on(async {
            while runtime.stats().retries < TASKS {
                tokio::task::yield_now().await;
            }
            tokio::time::sleep(Duration::from_millis(30)).await;
        });
        let each = (heap::in_use() - before) / TASKS as isize;
        assert!(each < 1024 && runtime.stats().retries == TASKS, "{each} bytes");
        atomically(|tx| gate.write(tx, 1));
        tasks.into_iter().for_each(|task| tokio.block_on(task).unwrap());
        assert_eq!((runtime.stats().commits, watched_variables()), (TASKS, 0));
    });
}

/// Gives the same answers to every thread.
#[derive(Clone, Copy)]
struct Stubborn(Admission, Verdict);

impl Policy for Stubborn {
    fn name(&self) -> String {
        "stubborn".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(*self)
    }
}

impl ThreadPolicy for Stubborn {
    fn begin(&mut self, _: &mut policy::Context<'_>) -> Admission {
        self.0
    }

    fn abort(&mut self, _: &mut policy::Context<'_>, _: &Collision) -> Verdict {
        self.1
    }
}

#[test]
fn turn_or_back_off_parks_the_thread_of_a_task() {
    guarded(|| {
        let runtime = Runtime::with_custom_policy(Stubborn(Admission::Park, Verdict::Restart));
        let mut waiting = pin!(runtime.atomically_async(|_| Ok(7)));
        assert!(poll(waiting.as_mut()).is_pending());
        assert_eq!(block_on(waiting), 7);

        let runtime =
            Runtime::with_custom_policy(Stubborn(Admission::Run(1), Verdict::BackOff(Duration::from_secs(3600))));
        assert!(poll(pin!(runtime.atomically_async(|tx| tx.restart::<()>()))).is_pending());
        assert_eq!(runtime.stats().aborts, 1);
    });
}

/// The irrevocable transaction ends only when the task's thread has gone on to other work.
fn irrevocable_transaction_parks_the_thread_of_a_task<E: Engine>() {
    for (policy, wants_the_token) in [("auto", false), ("auto", true), ("pa1", false), ("suicide", true)] {
        let (runtime, [var, other], [entered, released]) =
            (runtime::<E>(policy), numbers::<E, 2>(), <[Flag; 2]>::default());
        let holder = || {
            runtime.run(&mut |tx| {
                var.modify(tx, |n| n + 1).and_then(|()| tx.irrevocable())?;
                entered.raise();
                released.wait();
                Ok(())
            });
        };
        together(&holder, &mut || {
            entered.wait();
            let mut task = pin!(runtime.atomically_async(|tx| {
                if wants_the_token {
                    tx.irrevocable().and_then(|()| other.write(tx, 1))
                } else {
                    var.modify(tx, |n| n + 1)
                }
            }));
            let is_suspended = (0..10).all(|_| poll(task.as_mut()).is_pending());
            released.raise();
            assert!(is_suspended);
            block_on(task);
        });
        assert_eq!(var.load() + other.load(), 2);
    }
}

#[test]
fn threads_that_queue_for_the_token_starve_a_task() {
    guarded(|| {
        let (done, turns) = (Flag::default(), Tally::default());
        let hog = |_| {
            while !done.is_raised() {
                atomically(|tx| tx.irrevocable().map(|()| (turns.add(), linger())));
            }
        };
        together(&|| on_threads(3, &hog), &mut || {
            until(|| turns.get() > 3);
            block_on(atomically_async(|tx| tx.irrevocable()));
            done.raise();
        });
    });
}

#[test]
fn long_task_among_short_writers() {
    guarded(|| {
        let (vars, done) = (numbers::<txsched::DefaultEngine, 200>(), Flag::default());
        let write = |thread: usize| {
            while !done.is_raised() {
                block_on(atomically_async(|tx| vars[thread].modify(tx, |n| n + 1)));
            }
        };
        together(&|| on_threads(2, &write), &mut || {
            until(|| vars[0].load() > 0);
            block_on(atomically_async(|tx| {
                vars.iter().try_for_each(|var| var.modify(tx, |n| n + 1)).map(|()| linger())
            }));
            done.raise();
        });
        assert_eq!(vars[199].load(), 1);
    });
}

#[test]
fn awaited_jobs_give_each_kind_of_result() {
    guarded(|| {
        let (runtime, gate) = (Runtime::new("auto").unwrap(), TVar::new(0_u64));
        let [mut served, mut hopeless] = [1, 2].map(|value| {
            let gate = gate.clone();
            runtime.submit(move |tx| await_value(tx, &gate, value).map(|()| value))
        });
        assert!(poll(pin!(&mut served)).is_pending() && poll(pin!(&mut hopeless)).is_pending());
        let open = || {
            until(|| runtime.stats().retries == 2);
            atomically(|tx| gate.write(tx, 1));
        };
        together(&open, &mut || assert_eq!(block_on(&mut served).unwrap(), 1));
        assert!(matches!(one_thread().block_on(runtime.submit::<()>(|_| fail())), Err(JobError::Panicked(_))));
        drop(runtime);
        assert!(matches!(block_on(hopeless), Err(JobError::Abandoned)));
        let mut served = Some(served);
        assert!(panic_of(&mut || _ = served.take().map(|job| job.join())).contains("awaited already"));
    });
}
