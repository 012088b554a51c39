//! Runtimes: their statistics, their lifetimes, and the foreign code that they call.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use txsched::observe::{self, Event, Observer, RuntimeInfo, Site, ThreadObserver};
use txsched::policy::{Admission, Cause, Collision, Context, Policy, Resolution, ThreadId, ThreadPolicy, Verdict};
use txsched::{DefaultEngine, Engine, Runtime, TVar, atomically, reclaim, try_atomically};

use crate::support::{Flag, Run, fail, guarded, heap, on_threads, runtime, together};
use crate::{OnDrop, Tally, numbers};

on_every_engine!(statistics_count_each_ending, runtimes_share_variables, panicking_policy, panicking_observer);

fn statistics_count_each_ending<E: Engine>() {
    let (runtime, [var], mut attempts) = (runtime::<E>("suicide"), numbers::<E, 1>(), 0);
    assert_eq!(runtime.stats().efficiency(), None);
    runtime.run(&mut |tx| {
        attempts += 1;
        var.modify(tx, |n| n + 1)?;
        match attempts {
            1 => tx.restart(),
            2 => loop {
                tx.retry_until(Instant::now() + Duration::from_millis(1))?;
            },
            _ => Ok(()),
        }
    });
    _ = runtime.try_run(&mut |tx| var.read(tx).map(Err));
    var.load();
    let mine = runtime.thread_stats();
    assert_eq!((mine.commits, mine.aborts, mine.retries, mine.cancels), (1, 1, 1, 1));
    assert_eq!((mine.committed_accesses, mine.wasted_accesses, mine.efficiency()), (2, 5, Some(2.0 / 7.0)));

    on_threads(1, &|_| (0..3).for_each(|_| _ = runtime.run(&mut |tx| var.read(tx))));
    let mut others = runtime.stats().since(&mine);
    assert_eq!((others.commits, others.committed_accesses, others.aborts), (3, 3, 0));
    others += runtime.thread_stats();
    assert_eq!(others, runtime.stats());
}

fn runtimes_share_variables<E: Engine>() {
    let (runtimes, [count], foreign) = (["pa1", "car", "auto"].map(runtime::<E>), numbers::<E, 1>(), TVar::new(0));
    on_threads(4, &|thread| {
        for step in thread..thread + 150 {
            runtimes[step % 3].run(&mut |tx| count.modify(tx, |n| n + 1));
            atomically(|tx| foreign.modify(tx, |n| n + 1));
        }
    });
    assert_eq!((count.load(), foreign.load()), (600, 600));
    assert_eq!(runtimes.map(|runtime| runtime.stats().commits), [200; 3]);
}

/// Panics in one of its calls, by their number.
#[derive(Clone)]
struct Faulty {
    calls: Tally,
    fatal: usize,
}

impl Faulty {
    fn call(&self) {
        if self.calls.add() == self.fatal {
            fail();
        }
    }
}

impl Policy for Faulty {
    fn name(&self) -> String {
        "faulty".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        self.call();
        Box::new(self.clone())
    }
}

impl ThreadPolicy for Faulty {
    fn begin(&mut self, _: &mut Context<'_>) -> Admission {
        self.call();
        Admission::Run(1)
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        self.call();
        Verdict::Restart
    }

    fn commit(&mut self, _: &mut Context<'_>, _: u32) {
        self.call();
    }
}

impl Observer for Faulty {
    fn for_thread(&self, _: ThreadId) -> Box<dyn ThreadObserver> {
        self.call();
        Box::new(self.clone())
    }
}

impl ThreadObserver for Faulty {
    fn runtime(&mut self, _: &RuntimeInfo<'_>) {
        self.call();
    }

    fn begin(&mut self, _: Site) -> u16 {
        self.call();
        1
    }

    fn commit(&mut self, _: u64) {
        self.call();
    }

    fn event(&mut self, _: &Event<'_>) {
        self.call();
    }

    fn wants_accesses(&self) -> bool {
        true
    }
}

/// Whether or not a transaction that aborts once gets to commit, its values are dropped once and no sooner than due.
fn survives<E: Engine>(runtime: &Runtime<E>) {
    let (made, dropped, mut attempts) = (Tally::default(), Tally::default(), 0);
    let value = || (made.add(), OnDrop::new(dropped.hook()));
    let var = TVar::<_, E>::with_engine(value());
    _ = catch_unwind(AssertUnwindSafe(|| {
        runtime.run(&mut |tx| {
            attempts += 1;
            var.write(tx, value())?;
            if attempts == 1 { tx.restart() } else { Ok(()) }
        });
    }));
    reclaim();
    assert_eq!(dropped.get(), made.get() - 1);
    let current = runtime.run(&mut |tx| var.read_ref(tx).map(|value| value.0));
    assert!(current == 1 || current == 3, "value {current} is current");
}

fn panicking_policy<E: Engine>() {
    for fatal in 1..=5 {
        let policy = Faulty { calls: Tally::default(), fatal };
        survives(&Runtime::<E>::builder().custom_policy(policy).build().unwrap());
    }
}

/// Panics when it first meets a variable that another has locked for writing, and with `in_leave` whenever it is left.
#[derive(Clone, Default)]
struct Fragile {
    conflicts: Tally,
    in_leave: bool,
}

impl Policy for Fragile {
    fn name(&self) -> String {
        "fragile".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(self.clone())
    }
}

impl ThreadPolicy for Fragile {
    fn conflict(&mut self, _: &mut Context<'_>, collision: &Collision) -> Resolution {
        if collision.cause == Cause::WriteLocked && self.conflicts.add() == 1 { fail() } else { Resolution::AbortSelf }
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Restart
    }

    fn leave(&mut self, _: &mut Context<'_>) {
        if self.in_leave {
            fail();
        }
    }
}

/// The write reads the variable for its undo entry, and then finds it locked. Undoing it would put back an old value.
#[test]
fn undo_of_a_write_that_unwound() {
    guarded(|| {
        let (fragile, plain) = (Runtime::with_custom_policy(Fragile::default()), runtime("suicide"));
        let (var, added, stop, stopped) = (TVar::new(0), Tally::default(), Flag::default(), Flag::default());
        let adder = || {
            while !stop.is_raised() {
                plain.run(&mut |tx| var.modify(tx, |n| n + 1));
                added.add();
            }
            stopped.raise();
        };
        let write_and_retry = |tx: &mut txsched::Tx<'_>| {
            if catch_unwind(AssertUnwindSafe(|| var.write(tx, 0))).is_err() {
                tx.release(&var);
                stop.raise();
                stopped.wait();
            }
            tx.retry()
        };
        together(&adder, &mut || {
            for _ in (0..200_000).take_while(|_| !stop.is_raised()) {
                fragile.run(&mut |tx| tx.or_else(write_and_retry, |_| Ok(())));
            }
            stop.raise();
        });
        assert_eq!(var.load(), added.get());
    });
}

#[test]
fn irrevocable_after_a_swallowed_panic_of_the_policy() {
    guarded(|| {
        let runtime = Runtime::with_custom_policy(Fragile { in_leave: true, ..Fragile::default() });
        let mut second_call = None;
        runtime.run(&mut |tx| {
            if second_call.is_none() {
                assert!(catch_unwind(AssertUnwindSafe(|| tx.irrevocable())).is_err());
                second_call = Some(tx.irrevocable().is_ok());
            }
            Ok(())
        });
        assert_eq!(second_call, Some(false));
    });
}

/// A second panic, during the first or during the thread's exit, would abort the process.
#[test]
fn policy_panics_while_the_body_unwinds() {
    guarded(|| {
        let (runtime, var) =
            (Runtime::with_custom_policy(Fragile { in_leave: true, ..Fragile::default() }), TVar::new(0));
        on_threads(1, &|_| {
            let panicking = || runtime.run(&mut |tx| var.write(tx, 1).map(|()| fail()));
            assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
            runtime.run(&mut |tx| var.modify(tx, |n| n + 2));
        });
        assert_eq!(var.load(), 2);
    });
}

fn panicking_observer<E: Engine>() {
    for fatal in 1..=9 {
        let _installed = observe::install(Arc::new(Faulty { calls: Tally::default(), fatal })).unwrap();
        survives(&runtime::<E>("suicide"));
    }
}

#[test]
fn dropped_runtimes_pile_up() {
    guarded(|| {
        let var = TVar::new(0);
        let churn = |count| (0..count).for_each(|_| runtime("auto").run(&mut |tx| var.modify(tx, |n| n + 1)));
        churn(10);
        let before = heap::in_use();
        churn(1000);
        assert!(heap::in_use() - before < 20_000, "it grew by {} bytes", heap::in_use() - before);
    });
}

#[test]
fn runtime_dropped_by_its_own_commit_hook() {
    guarded(|| {
        let (first, var) = (Arc::new(runtime::<DefaultEngine>("car")), TVar::new(0));
        let (mut owner, shared) = (Some(first.clone()), var.clone());
        let gate = TVar::new(false);
        let open = gate.clone();
        let job = first.submit(move |tx| {
            if !gate.read(tx)? {
                return tx.retry();
            }
            tx.irrevocable()?;
            let (owner, var) = (owner.take(), shared.clone());
            tx.on_commit(move || {
                drop(owner);
                runtime("auto").run(&mut |tx| var.modify(tx, |n| n + 1));
            });
            shared.write(tx, 1)
        });
        drop(first);
        atomically(|tx| open.write(tx, true));
        job.join().unwrap();
        assert_eq!(var.load(), 2);
    });
}

#[test]
fn the_free_functions_use_the_global_runtime() {
    guarded(|| {
        let (var, before) = (TVar::new(0), Runtime::global().thread_stats());
        atomically(|tx| var.write(tx, 1));
        txsched::transaction().label("second").atomically(|tx| var.modify(tx, |n| n + 1));
        assert_eq!(try_atomically(|tx| var.replace(tx, 9).map(Err::<(), _>)), Err(2));
        let counted = Runtime::global().thread_stats().since(&before);
        assert_eq!((counted.commits, counted.cancels, var.load()), (2, 1, 2));
    });
}

#[test]
fn a_variable_is_known_by_its_name_or_site() {
    guarded(|| {
        let (named, (unnamed, line)) = (TVar::named("stock", 0), (TVar::new(0), line!()));
        assert_eq!(format!("{named:?}"), "TVar(\"stock\", 0)");
        assert!(format!("{unnamed:?}").contains(&format!("runtimes.rs:{line}:")));
        assert!(named.ptr_eq(&named.clone()) && named.id() == named.clone().id());
        assert!(!named.ptr_eq(&unnamed) && named.id() != unnamed.id());
    });
}
