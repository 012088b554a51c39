//! `retry`, and who wakes from it.

use std::thread::{self, yield_now};
use std::time::{Duration, Instant};

use txsched::{Engine, Runtime, TVar, Tx, TxResult, watched_variables};

use crate::support::{Flag, Run, guarded, linger, meanwhile, on_threads, panic_of, runtime, together, until};
use crate::{Tally, numbers};

on_every_engine!(
    commit_between_the_check_and_the_sleep,
    lost_wake_up,
    only_what_was_read_wakes_a_waiter,
    one_commit_wakes_every_waiter,
    expired_wait_stays_registered,
    early_wake_stays_registered,
    retry_with_nothing_read,
    passed_over_waiter,
    consumer_drowned_by_producers,
);

pub fn await_value<E: Engine>(tx: &mut Tx<'_, E>, var: &TVar<u64, E>, value: u64) -> TxResult<()> {
    if var.read(tx)? == value { Ok(()) } else { tx.retry() }
}

fn commit_between_the_check_and_the_sleep<E: Engine>() {
    let [var] = numbers::<E, 1>();
    let seen = runtime("auto").run(&mut |tx| match var.read(tx)? {
        0 => {
            meanwhile(&|tx| var.write(tx, 1));
            tx.retry()
        }
        seen => Ok(seen),
    });
    assert_eq!(seen, 1);
}

fn lost_wake_up<E: Engine>() {
    let (runtime, [ball]) = (runtime::<E>("auto"), numbers::<E, 1>());
    on_threads(2, &|player| {
        for stroke in (player as u64..400).step_by(2) {
            runtime.run(&mut |tx| await_value(tx, &ball, stroke).and_then(|()| ball.write(tx, stroke + 1)));
        }
    });
    assert_eq!(ball.load(), 400);
}

fn only_what_was_read_wakes_a_waiter<E: Engine>() {
    let (runtime, [awaited, released, unrelated], attempts) =
        (runtime::<E>("auto"), numbers::<E, 3>(), Tally::default());
    let waiter = || {
        runtime.run(&mut |tx| {
            attempts.add();
            released.read(tx)?;
            tx.release(&released);
            await_value(tx, &awaited, 1)
        });
    };
    let mut asleep = 0;
    together(&waiter, &mut || {
        until(|| runtime.stats().wasted_accesses > 0);
        runtime.run(&mut |tx| unrelated.write(tx, 1).and_then(|()| released.write(tx, 1)));
        _ = runtime.try_run(&mut |tx| awaited.write(tx, 2).map(|()| Err(0)));
        linger();
        asleep = attempts.get();
        runtime.run(&mut |tx| awaited.write(tx, 1));
    });
    assert_eq!(asleep, 1);
}

fn one_commit_wakes_every_waiter<E: Engine>() {
    let (waiters, [gate], passed) = (runtime::<E>("auto"), numbers::<E, 1>(), Tally::default());
    let wait = |_| {
        waiters.run(&mut |tx| await_value(tx, &gate, 1));
        passed.add();
    };
    together(&|| on_threads(8, &wait), &mut || {
        until(|| waiters.stats().retries >= 8);
        runtime("yield").run(&mut |tx| gate.write(tx, 1));
    });
    assert_eq!(passed.get(), 8);
}

fn expired_wait_stays_registered<E: Engine>() {
    let (vars, deadline) = (numbers::<E, 3>(), Instant::now() + Duration::from_millis(3));
    runtime("auto").run(&mut |tx| {
        vars.iter().try_for_each(|var| var.read(tx).map(drop))?;
        tx.retry_until(deadline)
    });
    assert!(Instant::now() >= deadline);
    assert_eq!(watched_variables(), 0);
}

fn early_wake_stays_registered<E: Engine>() {
    let (runtime, vars) = (runtime::<E>("auto"), numbers::<E, 3>());
    let deadline = Instant::now() + Duration::from_secs(3600);
    let waiter = || {
        runtime.run(&mut |tx| {
            let sum = vars.iter().map(|var| var.read(tx)).sum::<TxResult<u64>>()?;
            if sum == 0 { tx.retry_until(deadline) } else { Ok(()) }
        });
    };
    together(&waiter, &mut || {
        until(|| watched_variables() == 3);
        runtime.run(&mut |tx| vars[1].write(tx, 1));
    });
    assert_eq!(watched_variables(), 0);
}

fn retry_with_nothing_read<E: Engine>() {
    type Prelude<'a, E> = &'a dyn Fn(&mut Tx<'_, E>) -> TxResult<()>;
    let (runtime, [var], boxed) = (runtime::<E>("auto"), numbers::<E, 1>(), TVar::with_engine([0_u64; 2]));
    let preludes: [Prelude<'_, E>; 5] = [
        &|_| Ok(()),
        &|tx| var.write(tx, 1),
        &|tx| boxed.write(tx, [1; 2]),
        &|tx| var.read(tx).map(|_| tx.release(&var)),
        &|tx| tx.or_else(|tx| var.write(tx, 1).and_then(|()| tx.retry()), |_| Ok(())),
    ];
    for prelude in preludes {
        let message = panic_of(&mut || runtime.run(&mut |tx| prelude(tx).and_then(|()| tx.retry())));
        assert!(message.contains("nothing read"), "{message}");
    }
    assert_eq!((var.load(), boxed.load(), watched_variables()), (0, [0; 2], 0));
}

fn take_token<E: Engine>(tx: &mut Tx<'_, E>, token: &TVar<u64, E>) -> TxResult<()> {
    await_value(tx, token, 0).and_then(|()| token.write(tx, 1))
}

/// Holds the token but for a moment now and then, until `done`. Returns how often it took it back.
fn hog<E: Engine>(runtime: &Runtime<E>, token: &TVar<u64, E>, done: &dyn Fn() -> bool) -> u32 {
    let mut rounds = 0;
    while !done() {
        thread::sleep(Duration::from_micros(200));
        runtime.run(&mut |tx| token.write(tx, 0));
        runtime.run(&mut |tx| take_token(tx, token));
        rounds += 1;
    }
    runtime.run(&mut |tx| token.write(tx, 0));
    rounds
}

fn passed_over_waiter<E: Engine>() {
    let (runtime, token, served) = (runtime::<E>("auto"), TVar::with_engine(1), Tally::default());
    let wait = |_| {
        runtime.run(&mut |tx| take_token(tx, &token));
        served.add();
        runtime.run(&mut |tx| token.write(tx, 0));
    };
    together(&|| on_threads(6, &wait), &mut || _ = hog(&runtime, &token, &|| served.get() == 6));
    assert_eq!(token.load(), 0);
}

/// The worker is slowed, so that it could never get in by luck between the hog's two commits.
#[test]
fn passed_over_job() {
    guarded(|| {
        let (runtime, token) = (Runtime::new("auto").unwrap(), TVar::new(1));
        let shared = token.clone();
        let job = runtime.submit(move |tx| {
            thread::sleep(Duration::from_micros(100));
            await_value(tx, &shared, 0)
        });
        let rounds = Tally::default();
        hog(&runtime, &token, &|| job.is_finished() || rounds.add() > 5000);
        assert!(rounds.get() <= 5000);
    });
}

fn consumer_drowned_by_producers<E: Engine>() {
    let (runtime, queue, done) = (runtime::<E>("suicide"), TVar::with_engine(0_u64), Flag::default());
    let (produced, mut consumed) = (Tally::default(), 0);
    let produce = |_| {
        while !done.is_raised() {
            runtime.run(&mut |tx| queue.modify(tx, |n| n + 1));
            produced.add().is_multiple_of(16).then(yield_now);
        }
    };
    together(&|| on_threads(3, &produce), &mut || {
        for _ in 0..3 {
            consumed += runtime.run(&mut |tx| {
                let length = queue.read(tx)?;
                thread::sleep(Duration::from_micros(20));
                if length == 0 { tx.retry() } else { queue.write(tx, 0).map(|()| length) }
            });
        }
        done.raise();
    });
    assert_eq!(consumed + queue.load(), produced.get() as u64);
}
