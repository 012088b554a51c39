//! Starvation, escalation and irrevocability.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread::{self, yield_now};
use std::time::Duration;

use txsched::observe::{self, Event, Observer, RuntimeInfo, Site, ThreadObserver};
use txsched::policy::ThreadId;
use txsched::{Engine, Runtime, TVar};

use crate::support::{Flag, Run, linger, meanwhile, on_threads, policies, runtime, together, until};
use crate::{Tally, numbers};

on_every_engine!(
    starving_elder,
    escalation_stops_unrelated_transactions,
    irrevocable_body_runs_twice,
    irrevocable_after_a_stale_read,
    others_beside_a_frozen_irrevocable,
    starved_by_a_series_of_irrevocables,
    waiting_for_a_thread_that_has_gone_quiet,
);

fn starving_elder<E: Engine>() {
    let vars: Vec<TVar<u64, E>> = (0..10_000).map(|_| TVar::default()).collect();
    let runtime = Runtime::<E>::builder().policy("suicide").max_attempts(4).build().unwrap();
    let (done, commits, mut attempts) = (Flag::default(), Tally::default(), 0);
    let hot = [&vars[0], &vars[9_999]];
    let write = |_| {
        while !done.is_raised() {
            runtime.run(&mut |tx| hot.iter().try_for_each(|var| var.modify(tx, |n| n + 1)));
            commits.add().is_multiple_of(16).then(yield_now);
        }
    };
    together(&|| on_threads(2, &write), &mut || {
        until(|| commits.get() > 0);
        runtime.run(&mut |tx| {
            attempts += 1;
            let values = vars.iter().map(|var| var.read(tx)).collect::<Result<Vec<_>, _>>()?;
            vars.iter().zip(values).try_for_each(|(var, value)| var.write(tx, value + 1))
        });
        done.raise();
    });
    assert!(attempts <= 4, "{attempts} attempts");
    assert_eq!([hot[0].load(), vars[1].load(), hot[1].load()], [commits.get() as u64 + 1, 1, commits.get() as u64 + 1]);
}

fn escalation_stops_unrelated_transactions<E: Engine>() {
    let runtime = Runtime::<E>::builder().policy("suicide").max_attempts(3).build().unwrap();
    let ([contended, unrelated], mut attempts) = (numbers::<E, 2>(), 0);
    runtime.run(&mut |tx| {
        attempts += 1;
        let value = contended.read(tx)?;
        if attempts < 3 {
            meanwhile(&|tx| contended.modify(tx, |n| n + 1));
        } else if E::INFO.concurrent_irrevocable {
            meanwhile(&|tx| unrelated.write(tx, 1));
        }
        contended.write(tx, value + 10)
    });
    assert_eq!((attempts, runtime.stats().escalations, contended.load()), (3, 1, 12));
    assert_eq!(unrelated.load(), E::INFO.concurrent_irrevocable.into());
}

fn irrevocable_body_runs_twice<E: Engine>() {
    for policy in policies() {
        let (runtime, [a, b], runs) = (runtime::<E>(policy), numbers::<E, 2>(), Tally::default());
        let inside = AtomicBool::new(false);
        on_threads(4, &|thread| {
            for _ in 0..10 {
                runtime.run(&mut |tx| {
                    let before = a.read(tx)?;
                    if thread < 2 {
                        tx.irrevocable()?;
                        runs.add();
                        assert!(!inside.swap(true, SeqCst), "two are irrevocable at once");
                        yield_now();
                        inside.store(false, SeqCst);
                    }
                    b.modify(tx, |n| n + 1)?;
                    a.write(tx, before + 1)
                });
            }
        });
        assert_eq!((runs.get(), a.load(), b.load()), (20, 40, 40), "{policy}");
    }
}

fn irrevocable_after_a_stale_read<E: Engine>() {
    let ([var], mut first, mut printed) = (numbers::<E, 1>(), true, Vec::new());
    runtime("auto").run(&mut |tx| {
        let value = var.read(tx)?;
        if std::mem::take(&mut first) {
            meanwhile(&|tx| var.write(tx, 1));
        }
        tx.irrevocable()?;
        tx.irrevocable()?;
        printed.push(value);
        var.write(tx, value + 1)
    });
    assert_eq!((printed, var.load()), (vec![1], 2));
}

fn others_beside_a_frozen_irrevocable<E: Engine>() {
    let (runtime, [read, disjoint], frozen) = (runtime::<E>("auto"), numbers::<E, 2>(), Flag::default());
    let (committed, mut while_frozen) = ([Flag::default(), Flag::default()], [false; 2]);
    let other = |index: usize| {
        frozen.wait();
        runtime.run(&mut |tx| [&read, &disjoint][index].write(tx, 1));
        committed[index].raise();
    };
    together(&|| on_threads(2, &other), &mut || {
        runtime.run(&mut |tx| {
            read.read(tx)?;
            tx.irrevocable()?;
            frozen.raise();
            until(|| !E::INFO.concurrent_irrevocable || committed[1].is_raised());
            linger();
            while_frozen = committed.each_ref().map(Flag::is_raised);
            Ok(())
        });
    });
    assert_eq!(while_frozen, [false, E::INFO.concurrent_irrevocable]);
}

/// Makes each thread late from each wait, as one is that has to be woken on a sleeping core.
struct SlowToWake;

impl Observer for SlowToWake {
    fn for_thread(&self, _: ThreadId) -> Box<dyn ThreadObserver> {
        Box::new(Self)
    }
}

impl ThreadObserver for SlowToWake {
    fn runtime(&mut self, _: &RuntimeInfo<'_>) {}

    fn begin(&mut self, _: Site) -> u16 {
        0
    }

    fn commit(&mut self, _: u64) {}

    fn event(&mut self, event: &Event<'_>) {
        matches!(event, Event::WaitEnds).then(|| thread::sleep(Duration::from_micros(200)));
    }
}

fn starved_by_a_series_of_irrevocables<E: Engine>() {
    let _installed = observe::install(Arc::new(SlowToWake)).unwrap();
    let runtime = Runtime::<E>::builder().policy("suicide").max_attempts(4).build().unwrap();
    let ([var], started, done, mut waits) = (numbers::<E, 1>(), Tally::default(), Flag::default(), Vec::new());
    let series = || {
        while !done.is_raised() {
            runtime.run(&mut |tx| {
                tx.irrevocable()?;
                var.modify(tx, |n| n + 1)?;
                started.add();
                thread::sleep(Duration::from_micros(500));
                Ok(())
            });
        }
    };
    together(&series, &mut || {
        for _ in 0..7 {
            let before = started.get() + 1;
            until(|| started.get() >= before);
            let before = started.get();
            runtime.run(&mut |tx| var.read(tx));
            waits.push(started.get() - before);
        }
        done.raise();
    });
    // A wait in which this thread was preempted may be any length.
    waits.sort_unstable();
    assert!(waits[waits.len() / 2] <= 8, "it waited for {waits:?} irrevocable transactions");
}

/// Each thread stops at the barrier with whatever turn it has, while others still need one.
fn waiting_for_a_thread_that_has_gone_quiet<E: Engine>() {
    for policy in ["pa1", "ags", "ats", "car", "auto"] {
        let (runtime, [var], barrier) = (runtime::<E>(policy), numbers::<E, 1>(), Barrier::new(6));
        on_threads(6, &|thread| {
            for step in 0..50 * (thread + 1) {
                let mut first = step % 32 == 0;
                runtime.run(&mut |tx| {
                    let value = var.read(tx)?;
                    std::mem::take(&mut first).then(yield_now);
                    var.write(tx, value + 1)
                });
            }
            barrier.wait();
        });
        assert_eq!(var.load(), 50 * 21, "{policy}");
    }
}

/// The winner must still be in its attempt when the loser comes to sleep, which a busy machine may take some tries to allow.
#[test]
fn a_transaction_that_its_opponent_aborts_sleeps_behind_that_opponent() {
    crate::support::guarded(|| {
        let runtime = runtime::<txsched::engines::Dstm>("pa1:manager=aggressive");
        while runtime.stats().serialized == 0 {
            let ([shared], owned, taken, aborts) =
                (numbers(), Flag::default(), Flag::default(), runtime.stats().aborts);
            let loser = || {
                runtime.run(&mut |tx| {
                    shared.modify(tx, |n| n + 1)?;
                    owned.raise();
                    taken.wait();
                    Ok(())
                });
            };
            together(&loser, &mut || {
                owned.wait();
                runtime.run(&mut |tx| {
                    shared.modify(tx, |n| n + 1)?;
                    taken.raise();
                    until(|| runtime.stats().aborts > aborts);
                    linger();
                    Ok(())
                });
            });
            assert_eq!(shared.load(), 2);
        }
    });
}
