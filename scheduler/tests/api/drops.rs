//! When and where the default engine drops values. No test here but the last calls `reclaim`.

use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use txsched::{TArc, THashMap, TLink, TMap, TQueue, TVar, Tx, TxResult, reclaim};

use crate::support::paths::{Path, beside_a_stalled, cancelled, run};
use crate::support::{Flag, fail, guarded, linger, on_threads, panic_of, together, until};
use crate::{OnDrop, Tally, numbers};

on_both_paths!(
    value_outlives_the_call_that_let_it_go,
    value_waits_for_an_unrelated_body,
    value_goes_after_its_last_reader_in_an_idle_program,
    values_pile_up_behind_a_reader_that_never_saw_them,
    stored_values_pile_up_behind_a_reader_that_never_saw_them,
    drafts_outlive_their_transaction,
    drafts_are_kept_while_their_transaction_sleeps,
    foreign_destructor_runs_in_an_unrelated_call,
    panicking_destructor_keeps_others_from_running,
    destructor_of_a_draft_writes_what_the_body_reads,
    destructor_of_an_aborted_draft_panics_or_runs_a_transaction,
    moved_tx_disturbs_a_borrow,
);

type Value = Arc<OnDrop>;
type Step = Box<dyn Fn(&mut Tx<'_>) -> TxResult<()> + Sync>;

fn counting(dropped: &Tally) -> Value {
    Arc::new(OnDrop::new(dropped.hook()))
}

/// Something that holds a value: a body that reads the value, and one that lets it go.
fn holder<H: Clone + Sync + 'static>(
    holder: H,
    read: fn(&H, &mut Tx<'_>) -> TxResult<()>,
    let_go: fn(&H, &mut Tx<'_>) -> TxResult<()>,
) -> [Step; 2] {
    let other = holder.clone();
    [Box::new(move |tx| read(&holder, tx)), Box::new(move |tx| let_go(&other, tx))]
}

type Ordered = TMap<u8, Option<Value>>;
type Hashed = THashMap<u8, Option<Value>>;

fn ordered(value: Value, let_go: fn(&Ordered, &mut Tx<'_>) -> TxResult<()>) -> [Step; 2] {
    holder(TMap::from_iter([(1, Some(value))]), |map, tx| map.get_ref(tx, &1).map(drop), let_go)
}

fn hashed(value: Value, let_go: fn(&Hashed, &mut Tx<'_>) -> TxResult<()>) -> [Step; 2] {
    holder(THashMap::from_iter([(1, Some(value))]), |map, tx| map.get_ref(tx, &1).map(drop), let_go)
}

const HOLDERS: [fn(Value) -> [Step; 2]; 10] = [
    |value| holder(TVar::new(Some(value)), |var, tx| var.read_ref(tx).map(drop), |var, tx| var.write(tx, None)),
    |value| holder(TVar::new(vec![value]), |var, tx| var.read_ref(tx).map(drop), |var, tx| var.update(tx, Vec::clear)),
    |value| holder(TQueue::from_iter([value]), |it, tx| it.try_peek(tx).map(drop), |it, tx| it.pop(tx).map(drop)),
    |value| ordered(value, |map, tx| map.remove(tx, &1).map(drop)),
    |value| ordered(value, |map, tx| map.insert(tx, 1, None).map(drop)),
    |value| ordered(value, Ordered::clear),
    |value| hashed(value, |map, tx| map.remove(tx, &1).map(drop)),
    |value| hashed(value, |map, tx| map.insert(tx, 1, None).map(drop)),
    |value| hashed(value, Hashed::clear),
    |value| {
        let link = TArc::new(TLink::new(Some(&TArc::new(value))));
        holder(link, |link, tx| link.enter(tx).read(tx).map(drop), |link, tx| link.enter(tx).write(tx, None))
    },
];

fn value_outlives_the_call_that_let_it_go(path: Path) {
    path.take();
    for (index, make) in HOLDERS.iter().enumerate() {
        let dropped = Tally::default();
        let [read, let_go] = make(counting(&dropped));
        cancelled(&mut |tx| let_go(tx));
        assert_eq!(dropped.get(), 0, "holder {index}");
        run(&mut |tx| let_go(tx));
        assert_eq!(dropped.get(), 1, "holder {index}");
        drop((read, let_go));
        let [read, let_go] = make(counting(&dropped));
        run(&mut |tx| read(tx));
        drop((read, let_go));
        assert_eq!(dropped.get(), 2, "the last handle of holder {index}");
    }
}

/// The last holder is left out, as a link keeps no record of who has read it.
fn value_waits_for_an_unrelated_body(path: Path) {
    let [other] = numbers();
    beside_a_stalled(path, &|tx| other.modify(tx, |n| n + 1), &mut || {
        for (index, make) in HOLDERS[..HOLDERS.len() - 1].iter().enumerate() {
            let dropped = Tally::default();
            let [_read, let_go] = make(counting(&dropped));
            run(&mut |tx| let_go(tx));
            drop(make(counting(&dropped)));
            assert_eq!(dropped.get(), 2, "holder {index}");
        }
    });
}

fn value_goes_after_its_last_reader_in_an_idle_program(path: Path) {
    for (index, make) in HOLDERS.iter().enumerate() {
        let dropped = Tally::default();
        let [read, let_go] = make(counting(&dropped));
        beside_a_stalled(path, &read, &mut || {
            run(&mut |tx| let_go(tx));
            linger();
            assert_eq!(dropped.get(), 0, "holder {index}");
        });
        until(|| dropped.get() == 1);
    }
}

/// The reader holds back the one value that it has seen, so writers have no backlog to slow them or to fill memory.
fn only_the_value_seen_waits(path: Path, replace: fn(&TVar<Value>, Value)) {
    let dropped = Tally::default();
    let var = TVar::new(counting(&dropped));
    beside_a_stalled(path, &|tx| var.read_ref(tx).map(drop), &mut || {
        for replaced in 0..100 {
            replace(&var, counting(&dropped));
            assert_eq!(dropped.get(), replaced);
        }
    });
    until(|| dropped.get() == 100);
}

fn values_pile_up_behind_a_reader_that_never_saw_them(path: Path) {
    only_the_value_seen_waits(path, |var, value| run(&mut |tx| var.write(tx, value.clone())));
}

fn stored_values_pile_up_behind_a_reader_that_never_saw_them(path: Path) {
    only_the_value_seen_waits(path, TVar::store);
    only_the_value_seen_waits(path, |var, value| drop(var.swap(value)));
}

fn drafts_outlive_their_transaction(path: Path) {
    let (var, made, dropped) = (TVar::new(None), Tally::default(), Tally::default());
    let write = |tx: &mut Tx<'_>| (0..5).try_for_each(|_| var.write(tx, (made.add(), Some(counting(&dropped))).1));
    path.take();
    cancelled(&mut |tx| write(tx));
    assert_eq!(dropped.get(), made.get());
    run(&mut |tx| tx.or_else(|tx| write(tx).and_then(|()| tx.retry()), |_| Ok(())));
    assert_eq!(dropped.get(), made.get());
    run(&mut |tx| write(tx));
    assert_eq!(dropped.get(), made.get() - 1);
    panic_of(&mut || run(&mut |tx| write(tx).map(|()| fail())));
    assert_eq!(dropped.get(), made.get() - 1);
}

fn drafts_are_kept_while_their_transaction_sleeps(path: Path) {
    let (var, [go], made, dropped) = (TVar::new(None), numbers(), Tally::default(), Tally::default());
    let sleeper = || {
        path.take();
        run(&mut |tx| {
            made.add();
            var.write(tx, Some(counting(&dropped)))?;
            if go.read(tx)? == 0 { tx.retry() } else { Ok(()) }
        });
    };
    together(&sleeper, &mut || {
        until(|| txsched::watched_variables() > 0 && made.get() > 0 && dropped.get() == made.get());
        go.store(1);
    });
}

/// The values panic, and take a lock that the other thread holds around its calls.
fn foreign_destructor_runs_in_an_unrelated_call(path: Path) {
    let (lock, droppers) = (Arc::new(Mutex::new(())), Arc::new(Mutex::new(Vec::<ThreadId>::new())));
    let hostile = || {
        let (lock, droppers) = (lock.clone(), droppers.clone());
        Some(Arc::new(OnDrop::new(move || {
            drop(lock.lock());
            droppers.lock().unwrap().push(thread::current().id());
            fail();
        })))
    };
    let (theirs, own, queue) = ([(); 4].map(|()| TVar::new(hostile())), TVar::new(None::<Value>), TQueue::new());
    let held = lock.lock().unwrap();
    beside_a_stalled(path, &|tx| theirs.iter().try_for_each(|var| var.read_ref(tx).map(drop)), &mut || {
        on_threads(4, &|index| theirs[index].store(None));
    });
    for item in 0..2000 {
        own.store(Some(Arc::new(OnDrop::NOTHING)));
        run(&mut |tx| queue.push(tx, item.to_string()));
        assert_eq!((run(&mut |tx| queue.pop(tx)), own.load().is_some()), (item.to_string(), true));
    }
    drop(held);
    until(|| droppers.lock().unwrap().len() == 4);
    assert!(!droppers.lock().unwrap().contains(&thread::current().id()));
}

fn panicking_destructor_keeps_others_from_running(path: Path) {
    let dropped = Tally::default();
    let entries =
        || (0..50).map(|key| (key, if key % 20 == 0 { OnDrop::new(|| fail()) } else { OnDrop::new(dropped.hook()) }));
    let (ordered, hashed): (TMap<_, _>, THashMap<_, _>) = (entries().collect(), entries().collect());
    let mut queue: Option<TQueue<_>> = Some(entries().collect());
    path.take();
    assert_eq!(panic_of(&mut || run(&mut |tx| ordered.clear(tx).and(hashed.clear(tx)))), "planned");
    assert_eq!(panic_of(&mut || queue = None), "planned");
    assert_eq!(dropped.get(), 3 * 47);
    assert!(run(&mut |tx| Ok(ordered.is_empty(tx)? && hashed.is_empty(tx)?)));
}

/// Were such drafts dropped in the middle of every attempt, none could commit.
fn destructor_of_a_draft_writes_what_the_body_reads(path: Path) {
    let ([drops, seen], var, made) = (numbers(), TVar::new(OnDrop::NOTHING), Tally::default());
    let value = || {
        let (drops, _) = (drops.clone(), made.add());
        OnDrop::new(move || run(&mut |tx| drops.modify(tx, |n| n + 1)))
    };
    path.take();
    run(&mut |tx| {
        let before = drops.read(tx)?;
        (0..10).try_for_each(|_| var.write(tx, value()))?;
        seen.write(tx, before)
    });
    drop(var);
    assert_eq!(drops.load(), made.get() as u64);
}

/// The transaction commits all the same, and then the panic goes on.
fn destructor_of_an_aborted_draft_panics_or_runs_a_transaction(path: Path) {
    let ([drops, done], map, mut attempts) = (numbers(), THashMap::new(), 0);
    let value = || {
        let drops = drops.clone();
        Arc::new(OnDrop::new(move || run(&mut |tx| drops.modify(tx, |n| n + 1))))
    };
    let (key, var) = (Arc::new(1), TVar::new(OnDrop::NOTHING));
    path.take();
    let message = panic_of(&mut || {
        run(&mut |tx| {
            attempts += 1;
            if attempts <= 6 {
                map.insert(tx, key.clone(), value())?;
                var.write(tx, OnDrop::new(|| fail()))?;
                return tx.restart();
            }
            done.write(tx, 1)
        });
    });
    assert_eq!((message.as_str(), drops.load(), done.load(), Arc::strong_count(&key)), ("planned", 6, 1, 1));
}

fn moved_tx_disturbs_a_borrow(path: Path) {
    let (count, text) = (TVar::new(1), TVar::new("old".to_owned()));
    path.take();
    run(&mut |tx| {
        let (number, borrowed) = (count.read_ref(tx)?, text.read_ref(tx)?);
        // SAFETY: it is put back, with no panic in between. Crates such as `replace_with` offer this as safe code.
        unsafe {
            let mut moved = Box::new(std::ptr::read(tx));
            let written = count.write(&mut moved, 2).and(text.write(&mut moved, "new".to_owned()));
            std::ptr::write(tx, *moved);
            written?;
        }
        assert_eq!((*number, borrowed.as_str(), text.read(tx)?.as_str()), (1, "old", "new"));
        Ok(())
    });
    assert_eq!((count.load(), text.load().as_str()), (2, "new"));
}

#[test]
fn reclaim_misses_a_value_beside_a_busy_thread() {
    guarded(|| {
        let (busy, over) = (TVar::new(String::new()), Flag::default());
        let work = || {
            while !over.is_raised() {
                busy.store("work".to_owned());
            }
        };
        let dropped = Tally::default();
        let mut late = 0;
        together(&work, &mut || {
            for count in 1..=500 {
                let var = TVar::new(Some(counting(&dropped)));
                var.store(None);
                reclaim();
                late += usize::from(dropped.get() != count);
            }
            over.raise();
        });
        assert_eq!(late, 0);
    });
}
