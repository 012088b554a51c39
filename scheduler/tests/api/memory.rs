//! Borrows, destructors and reclamation.

use std::cell::RefCell;
use std::panic::resume_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::sync::{Arc, Mutex};
use std::thread::yield_now;

use txsched::{Engine, TVar, Tx, atomically, reclaim};

use crate::support::{Flag, Run, fail, guarded, heap, meanwhile, on_threads, panic_of, runtime, together};
use crate::{OnDrop, Tally, numbers};

on_every_engine!(
    borrow_outlives_later_writes,
    borrow_outlives_its_replacement_by_another_thread,
    variable_dropped_in_mid_transaction,
    every_value_is_dropped_exactly_once,
    destructor_under_a_lock,
    panicking_destructor,
    transaction_during_thread_exit,
    idle_thread_holds_back_reclamation,
    garbage_piles_up,
    forgotten_handles,
);

fn borrow_outlives_later_writes<E: Engine>() {
    let (number, text) = (TVar::<u64, E>::with_engine(0), TVar::with_engine("0".to_owned()));
    runtime("auto").run(&mut |tx| {
        let mut borrows = Vec::new();
        for step in 1..=600 {
            borrows.push((number.read_ref(tx)?, text.read_ref(tx)?));
            number.write(tx, step)?;
            text.write(tx, step.to_string())?;
        }
        let mut undone = None;
        let retries = |tx: &mut Tx<'_, E>| text.write(tx, "undone".into());
        tx.or_else(
            |tx| {
                retries(tx)?;
                undone = Some(text.read_ref(tx)?);
                tx.retry()
            },
            |tx| text.write(tx, "second".into()),
        )?;
        assert!(
            borrows.into_iter().zip(0..).all(|((number, text), step)| *number == step && *text == step.to_string())
        );
        assert_eq!(undone.unwrap(), "undone");
        Ok(())
    });
}

fn borrow_outlives_its_replacement_by_another_thread<E: Engine>() {
    let (dropped, mut first) = (Tally::default(), true);
    let var = TVar::<_, E>::with_engine(OnDrop::new(dropped.hook()));
    runtime("auto").run(&mut |tx| {
        let borrowed = var.read_ref(tx)?;
        if std::mem::take(&mut first) {
            meanwhile(&|tx| var.write(tx, OnDrop::NOTHING));
            on_threads(3, &|_| reclaim());
            assert_eq!((dropped.get(), borrowed.0.is_some()), (0, true));
        }
        Ok(())
    });
    reclaim();
    assert_eq!(dropped.get(), 1);
}

fn variable_dropped_in_mid_transaction<E: Engine>() {
    for (cancel, elsewhere) in [(false, false), (false, true), (true, false), (true, true)] {
        let dropped = Tally::default();
        _ = runtime::<E>("auto").try_run(&mut |tx| {
            let ([read, written], boxed) = (numbers::<E, 2>(), TVar::with_engine(OnDrop::new(dropped.hook())));
            read.read(tx)?;
            written.write(tx, 1)?;
            boxed.write(tx, OnDrop::new(dropped.hook()))?;
            let handles = Mutex::new(Some((read, written, boxed)));
            if elsewhere {
                on_threads(1, &|_| {
                    handles.lock().unwrap().take();
                    reclaim();
                });
            }
            drop(handles);
            assert_eq!(dropped.get(), 0);
            Ok(if cancel { Err(0) } else { Ok(()) })
        });
        reclaim();
        assert_eq!(dropped.get(), 2);
    }
}

fn every_value_is_dropped_exactly_once<E: Engine>() {
    let (runtime, drops) = (runtime::<E>("yield"), Mutex::new(Vec::new()));
    let value = || OnDrop::new(drops.lock().unwrap().push_mut(Tally::default()).hook());
    let vars = [(); 3].map(|()| TVar::<_, E>::with_engine(value()));
    on_threads(4, &|thread| {
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        for _ in 0..150 {
            _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                runtime.try_run(&mut |tx| {
                    let [a, b] = [(); 2].map(|()| &vars[rng.usize(..3)]);
                    a.write(tx, value())?;
                    tx.or_else(|tx| b.write(tx, value()).and_then(|()| tx.retry()), |tx| b.write(tx, value()))?;
                    match rng.u8(..12) {
                        0 => return Ok(Err(0)),
                        1 => tx.restart()?,
                        2 => fail(),
                        3 => tx.irrevocable()?,
                        4 => yield_now(),
                        _ => {}
                    }
                    a.write(tx, value()).map(Ok)
                })
            }));
        }
    });
    let counts = |count| drops.lock().unwrap().iter().filter(|tally| tally.get() == count).count();
    reclaim();
    assert_eq!(counts(0), 3);
    drop(vars);
    let made = drops.lock().unwrap().len();
    assert_eq!(counts(1), made);
}

/// Each destructor writes, from its own thread and from another, the variable that the transaction had locked.
fn destructor_under_a_lock<E: Engine>() {
    let (runtime, [count], made) = (Arc::new(runtime::<E>("car")), numbers::<E, 1>(), Tally::default());
    let value = || {
        let (runtime, count, _) = (runtime.clone(), count.clone(), made.add());
        OnDrop::new(move || {
            runtime.run(&mut |tx| count.modify(tx, |n| n + 1));
            meanwhile(&|tx| count.modify(tx, |n| n + 1));
        })
    };
    let (var, mut attempts) = (TVar::with_engine(value()), 0);
    let result = runtime.run(&mut |tx| {
        attempts += 1;
        count.modify(tx, |n| n)?;
        var.write(tx, value())?;
        var.write(tx, value())?;
        drop(TVar::<_, E>::with_engine(value()));
        let captured = value();
        tx.on_commit(|| drop(captured));
        tx.or_else(|tx| var.write(tx, value()).and_then(|()| tx.retry()), |_| Ok(()))?;
        if attempts == 1 {
            _ = tx.restart::<()>();
        }
        Ok(value())
    });
    drop((result, var));
    reclaim();
    assert_eq!(count.load(), 2 * made.get() as u64);
}

fn panicking_destructor<E: Engine>() {
    let (runtime, dropped) = (runtime::<E>("auto"), Tally::default());
    let var = TVar::<_, E>::with_engine(OnDrop::NOTHING);
    let message = panic_of(&mut || {
        _ = runtime.try_run(&mut |tx| {
            for value in [OnDrop::new(dropped.hook()), OnDrop::new(|| fail()), OnDrop::new(dropped.hook())] {
                var.write(tx, value)?;
            }
            Ok(Err(0))
        });
    });
    assert_eq!((message.as_str(), dropped.get()), ("planned", 2));
}

/// If this stopped the thread's disposal, its discarded hooks, which need not be `Send`, would be left to other threads.
#[test]
fn panic_payload_whose_destructor_panics() {
    guarded(|| {
        let bomb = || OnDrop::new(|| resume_unwind(Box::new(OnDrop::new(|| fail()))));
        let mut bombs = Some([bomb(), bomb()].map(TVar::new));
        let panic =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| atomically(|_| Ok(bombs.take().is_some()))));
        _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| drop(panic)));
        let dropped = Tally::default();
        drop(TVar::new(OnDrop::new(dropped.hook())));
        assert_eq!(dropped.get(), 1);
    });
}

fn transaction_during_thread_exit<E: Engine>() {
    thread_local! {
        static EARLY: RefCell<OnDrop> = const { RefCell::new(OnDrop::NOTHING) };
        static LATE: RefCell<OnDrop> = const { RefCell::new(OnDrop::NOTHING) };
    }
    let (runtime, [count], dropped) = (Arc::new(runtime::<E>("auto")), numbers::<E, 1>(), Tally::default());
    let farewell = || {
        let (runtime, count, dropped) = (runtime.clone(), count.clone(), dropped.clone());
        OnDrop::new(move || {
            let boxed = TVar::with_engine(OnDrop::new(dropped.hook()));
            runtime.run(&mut |tx| {
                let count = count.clone();
                count.modify(tx, |n| n + 1)?;
                tx.on_commit(move || assert!(count.load() > 0));
                boxed.write(tx, OnDrop::NOTHING)
            });
        })
    };
    // In whichever order destructors run, one of the two comes after the library's own.
    on_threads(4, &|thread| {
        EARLY.set(farewell());
        if thread > 0 {
            count.load();
        }
        LATE.set(farewell());
    });
    reclaim();
    assert_eq!((count.load(), runtime.stats().commits, dropped.get()), (8, 8, 8));
}

fn idle_thread_holds_back_reclamation<E: Engine>() {
    let (runtime, dropped, idle, done) = (runtime::<E>("auto"), Tally::default(), Flag::default(), Flag::default());
    let var = TVar::<_, E>::with_engine(OnDrop::new(dropped.hook()));
    let replace = || runtime.run(&mut |tx| var.write(tx, OnDrop::NOTHING));
    let sleeper = || {
        replace();
        idle.raise();
        done.wait();
    };
    let mut while_asleep = 0;
    together(&sleeper, &mut || {
        idle.wait();
        (0..1000).for_each(|_| replace());
        while_asleep = dropped.get();
        done.raise();
    });
    assert_eq!(while_asleep, 1);
}

fn garbage_piles_up<E: Engine>() {
    let (runtime, var) = (runtime::<E>("auto"), TVar::with_engine(TVar::<u64, E>::default()));
    let churn = |rounds| (0..rounds).for_each(|_| runtime.run(&mut |tx| var.write(tx, TVar::default())));
    churn(1000);
    let before = heap::in_use();
    churn(10_000);
    assert!(heap::in_use() - before < 80_000, "it grew by {} bytes", heap::in_use() - before);
}

fn forgotten_handles<E: Engine>() {
    /// Keeps what is forgotten reachable, so that a leak checker has nothing to say.
    static FORGOTTEN: Mutex<Vec<Box<dyn Send>>> = Mutex::new(Vec::new());
    let (runtime, dropped) = (runtime::<E>("auto"), Tally::default());
    let var = TVar::<_, E>::with_engine(OnDrop::new(dropped.hook()));
    runtime.run(&mut |tx| {
        std::mem::forget(var.clone());
        var.write(tx, OnDrop::new(dropped.hook()))
    });
    FORGOTTEN.lock().unwrap().push(Box::new((var, runtime)));
    reclaim();
    assert_eq!(dropped.get(), 1);
}

#[test]
fn values_of_every_shape_survive() {
    fn round_trip<T: Clone + PartialEq + std::fmt::Debug + Send + Sync + 'static>(old: T, new: T) {
        let var = TVar::new(old.clone());
        let seen = atomically(|tx| Ok((var.replace(tx, new.clone())?, var.read_ref(tx)?.clone())));
        assert_eq!((seen, var.load()), ((old, new.clone()), new));
    }
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);

    guarded(|| {
        round_trip((), ());
        round_trip([0_u8; 0], []);
        round_trip(false, true);
        round_trip(-1_i8, i8::MIN);
        round_trip('a', char::MAX);
        round_trip(f32::INFINITY, f32::MIN_POSITIVE);
        round_trip(u64::MAX, 0);
        round_trip(u128::MAX, 1);
        round_trip((1_u8, 2_u32), (3, 4));
        round_trip(None, Some(1_u16));
        round_trip(Aligned(1), Aligned(2));
    });
}

#[test]
fn interior_mutation_through_a_borrow_is_kept() {
    guarded(|| {
        let (word, byte) = (TVar::new(AtomicU32::new(0)), TVar::new(AtomicU8::new(0)));
        let bump =
            || atomically(|tx| Ok((word.read_ref(tx)?.fetch_add(1, SeqCst), byte.read_ref(tx)?.fetch_add(1, SeqCst))));
        assert_eq!([bump(), bump()], [(0, 0), (1, 1)]);
    });
}

#[test]
fn a_variable_of_a_word_costs_at_most_64_bytes() {
    guarded(|| {
        let mut var = None;
        let bytes = heap::allocated_by(|| var = Some(TVar::new(0_u64))) + size_of::<TVar<u64>>();
        assert!(bytes <= 64, "{bytes} bytes");
    });
}

#[test]
fn allocation_in_steady_state() {
    guarded(|| {
        let accounts: Vec<_> = (0..64).map(|_| TVar::new(0_i64)).collect();
        let transfers = |count: usize| {
            for step in 0..count {
                atomically(|tx| {
                    accounts[step % 64].modify(tx, |n| n - 1)?;
                    accounts[step % 61].read_ref(tx)?;
                    accounts[step % 59].modify(tx, |n| n + 1)
                });
            }
        };
        reclaim();
        transfers(100);
        assert_eq!(heap::allocated_by(|| transfers(40_000)), 0);
    });
}

#[test]
fn destructor_waits_for_a_nested_variable() {
    guarded(|| {
        let dropped = Tally::default();
        let (inner, seen) = (TVar::new(OnDrop::new(dropped.hook())), dropped.clone());
        drop(TVar::new(OnDrop::new(move || {
            drop(inner);
            reclaim();
            assert_eq!(seen.add(), 2);
        })));
        assert_eq!(dropped.get(), 2);
    });
}

#[test]
fn node_is_freed_though_its_destructor_panics() {
    const BYTES: usize = 16 << 10;
    guarded(|| {
        let before = heap::in_use();
        for _ in 0..256 {
            let mut node = Some(txsched::TArc::new((OnDrop::new(|| fail()), [0_u8; BYTES])));
            assert_eq!(panic_of(&mut || drop(node.take())), "planned");
        }
        assert!(heap::in_use() - before < 64 * BYTES as isize);
    });
}
