//! The ways in which an attempt ends without a commit, and misuse that has to be refused.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use txsched::{Engine, TVar, Tx, TxResult};

use crate::support::{Flag, Run, fail, linger, on_threads, panic_of, policies, runtime, together, until};
use crate::{OnDrop, Tally, numbers};

on_every_engine!(
    lock_left_by_an_abort,
    turn_left_by_a_panic,
    sleeper_left_by_its_winner,
    panic_caught_inside_the_body,
    transaction_during_unwinding,
    nested_transaction,
    abort_of_another_attempt,
    retry_or_restart_after_irrevocable,
    cancel_or_panic_after_irrevocable,
    restart_waits_for_a_change_without_blocking_it,
);

type Ending<E> = fn(&mut Tx<'_, E>) -> TxResult<Result<(), u64>>;

fn endings<E: Engine>() -> [Ending<E>; 5] {
    [
        |_| Ok(Err(1)),
        |_| fail(),
        |tx| tx.restart(),
        |tx| tx.retry_until(Instant::now() + Duration::from_millis(1)).map(|()| Err(1)),
        |tx| tx.irrevocable().map(|()| Err(1)),
    ]
}

fn lock_left_by_an_abort<E: Engine>() {
    for ending in endings::<E>() {
        let (runtime, [read, written], boxed) = (runtime::<E>("suicide"), numbers(), TVar::with_engine([0_u64; 2]));
        let mut first = true;
        _ = catch_unwind(AssertUnwindSafe(|| {
            runtime.try_run(&mut |tx| {
                if !std::mem::take(&mut first) {
                    return Ok(Ok(()));
                }
                read.read(tx)?;
                written.write(tx, 1)?;
                boxed.write(tx, [1; 2])?;
                ending(tx)
            })
        }));
        on_threads(1, &|_| {
            runtime.run(&mut |tx| {
                assert_eq!((read.replace(tx, 2)?, written.replace(tx, 2)?, boxed.replace(tx, [2; 2])?), (0, 0, [0; 2]));
                Ok(())
            });
            assert_eq!(runtime.thread_stats().aborts, 0);
        });
    }
}

fn turn_left_by_a_panic<E: Engine>() {
    for policy in policies() {
        let (runtime, [var], mut attempts) = (runtime::<E>(policy), numbers::<E, 1>(), 0);
        let in_queue_0 =
            |body: &mut dyn FnMut(&mut Tx<'_, E>) -> TxResult<()>| runtime.transaction().hint(0).atomically(body);
        // The aborts send it to the queue of `ats`.
        let abort_twice = |tx: &mut Tx<'_, E>, attempts: &mut u32| {
            *attempts += 1;
            if *attempts < 3 { tx.restart() } else { var.modify(tx, |n| n + 1) }
        };
        let message = panic_of(&mut || in_queue_0(&mut |tx| abort_twice(tx, &mut attempts).map(|()| fail())));
        on_threads(1, &|_| {
            let mut attempts = 0;
            in_queue_0(&mut |tx| abort_twice(tx, &mut attempts));
        });
        assert_eq!((message.as_str(), var.load()), ("planned", 1), "{policy}");
    }
}

/// The winner is irrevocable, so that the loser sleeps on every engine that lets it collide at all.
fn sleeper_left_by_its_winner<E: Engine>() {
    let endings: [Ending<E>; 3] = [|_| Ok(Ok(())), |_| Ok(Err(1)), |_| fail()];
    for (ending, total) in endings.into_iter().zip([11, 1, 1]) {
        let (runtime, [var], holding) = (runtime::<E>("pa1"), numbers::<E, 1>(), Flag::default());
        let loser = || {
            holding.wait();
            runtime.run(&mut |tx| var.modify(tx, |n| n + 1));
        };
        together(&loser, &mut || {
            _ = catch_unwind(AssertUnwindSafe(|| {
                runtime.try_run(&mut |tx| {
                    tx.irrevocable()?;
                    var.write(tx, 10)?;
                    holding.raise();
                    until(|| !E::INFO.concurrent_irrevocable || runtime.stats().aborts > 0);
                    linger();
                    ending(tx)
                })
            }));
        });
        assert_eq!(var.load(), total);
        assert!(runtime.stats().aborts <= 2, "the loser did not sleep: {:?}", runtime.stats());
    }
}

fn panic_caught_inside_the_body<E: Engine>() {
    let ([number], text) = (numbers::<E, 1>(), TVar::with_engine("kept".to_owned()));
    runtime("auto").run(&mut |tx| {
        panic_of(&mut || _ = number.modify(tx, |_| fail()));
        panic_of(&mut || _ = text.modify(tx, |_| fail()));
        let retries = |tx: &mut Tx<'_, E>| {
            panic_of(&mut || _ = tx.or_else(|tx| text.write(tx, "lost".into()).map(|()| fail()), |_| Ok(())));
            tx.retry()
        };
        tx.or_else(retries, |tx| number.modify(tx, |n| n + 1))
    });
    assert_eq!((number.load(), text.load()), (1, "kept".into()));
}

fn transaction_during_unwinding<E: Engine>() {
    let [var] = numbers::<E, 1>();
    let shared = var.clone();
    let mut guard = Some(OnDrop::new(move || runtime("auto").run(&mut |tx| shared.modify(tx, |n| n + 1))));
    panic_of(&mut || {
        let _guard = guard.take();
        runtime("auto").run(&mut |tx| var.write(tx, 10).map(|()| fail()))
    });
    assert_eq!(var.load(), 1);
}

fn nested_transaction<E: Engine>() {
    let (outer, other, [var]) = (runtime::<E>("car"), runtime::<E>("auto"), numbers::<E, 1>());
    let nested: [&dyn Fn(); 4] =
        [&|| outer.run(&mut |_| Ok(())), &|| other.run(&mut |_| Ok(())), &|| txsched::atomically(|_| Ok(())), &|| {
            _ = var.load()
        }];
    // The default engine allows `load` there.
    for nested in &nested[..if E::INFO.name == "lsa" { 3 } else { 4 }] {
        let message = panic_of(&mut || outer.run(&mut |tx| var.write(tx, 1).map(|()| nested())));
        assert!(message.contains("pass `tx` instead"), "{message}");
    }
    let message = panic_of(&mut || outer.run(&mut |tx| var.write(tx, 1).map(|()| txsched::reclaim())));
    assert!(message.contains("inside a transaction"), "{message}");
    assert_eq!(var.load(), 0);
}

fn abort_of_another_attempt<E: Engine>() {
    let (runtime, [var], mut kept) = (runtime::<E>("auto"), numbers::<E, 1>(), None);
    let message = panic_of(&mut || {
        runtime.run(&mut |tx| {
            var.write(tx, 1)?;
            kept.take().unwrap_or_else(|| {
                kept = Some(tx.restart());
                Ok(())
            })
        });
    });
    assert!(message.contains("not of its present attempt"), "{message}");
    assert_eq!(var.load(), 0);
}

fn retry_or_restart_after_irrevocable<E: Engine>() {
    let (runtime, [var], runs) = (runtime::<E>("auto"), numbers::<E, 1>(), Tally::default());
    let endings: [Ending<E>; 2] = [|tx| tx.retry(), |tx| tx.restart()];
    for ending in endings {
        let message = panic_of(&mut || {
            _ = runtime.try_run(&mut |tx| {
                tx.irrevocable()?;
                runs.add();
                var.modify(tx, |n| n + 1)?;
                ending(tx)
            });
        });
        assert!(message.contains("after `irrevocable`"), "{message}");
    }
    // A branch may still retry, as that does not run the body again.
    runtime.run(&mut |tx| tx.or_else(|tx| tx.irrevocable().and_then(|()| tx.retry()), |tx| var.modify(tx, |n| n + 5)));
    assert_eq!((runs.get(), var.load()), (2, 5));
}

fn cancel_or_panic_after_irrevocable<E: Engine>() {
    let (runtime, [var]) = (runtime::<E>("auto"), numbers::<E, 1>());
    let write = |tx: &mut Tx<'_, E>| tx.irrevocable().and_then(|()| var.modify(tx, |n| n + 1));
    assert_eq!(runtime.try_run(&mut |tx| write(tx).map(|()| Err(3))), Err(3));
    panic_of(&mut || runtime.run(&mut |tx| write(tx).map(|()| fail())));
    on_threads(1, &|_| runtime.run(&mut |tx| write(tx)));
    assert_eq!(var.load(), 1);
}

fn restart_waits_for_a_change_without_blocking_it<E: Engine>() {
    for policy in ["suicide", "pa1", "ats", "car", "auto"] {
        let (runtime, [var]) = (runtime::<E>(policy), numbers::<E, 1>());
        let poller = || runtime.run(&mut |tx| if var.replace(tx, 2)? == 0 { tx.restart() } else { Ok(()) });
        together(&poller, &mut || {
            until(|| runtime.stats().aborts > 300);
            runtime.run(&mut |tx| var.write(tx, 1));
        });
        assert_eq!(var.load(), 2, "{policy}");
    }
}
