//! Single operations on a variable, `update`, `Debug`, and errors of the user's own.

use std::sync::Arc;

use txsched::{CancelError, Engine, TVar, TxError, atomically_with_err};

use crate::support::paths::{Path, run};
use crate::support::{Run, fail, guarded, on_threads, panic_of, runtime};
use crate::{OnDrop, Tally, numbers};

on_both_paths!(
    swaps_lose_or_repeat_a_value,
    value_of_a_store_that_fails_is_leaked,
    an_error_passes_through_the_question_mark,
    cancel_after_a_conflict_is_dropped,
);
on_every_engine!(update_clones_once_an_attempt, nested_discards_only_its_own, debug_shows_the_committed_value);

fn swaps_lose_or_repeat_a_value(path: Path) {
    let (text, [count], seen) = (TVar::new("0".to_owned()), numbers(), std::sync::Mutex::new(Vec::new()));
    let work = |index: usize| {
        for number in 1..=500 {
            let before = text.swap((500 * index + number).to_string());
            seen.lock().unwrap().push(before.parse::<usize>().unwrap());
            count.fetch_update(|n| Some(n + 1)).unwrap();
        }
    };
    path.take();
    work(0);
    on_threads(3, &|index| work(index + 1));
    let mut seen = seen.into_inner().unwrap();
    seen.push(text.load().parse().unwrap());
    seen.sort_unstable();
    assert_eq!((seen, count.fetch_update(|_| None)), (Vec::from_iter(0..=2000), Err(2000)));
}

fn value_of_a_store_that_fails_is_leaked(path: Path) {
    struct Unclonable(#[expect(dead_code, reason = "it counts drops")] OnDrop);

    impl Clone for Unclonable {
        fn clone(&self) -> Self {
            fail()
        }
    }

    let (first, later) = (Tally::default(), Tally::default());
    let value = |dropped: &Tally| Unclonable(OnDrop::new(dropped.hook()));
    let var = TVar::new(value(&first));
    path.take();
    assert_eq!(panic_of(&mut || drop(var.swap(value(&later)))), "planned");
    let message = panic_of(&mut || run(&mut |tx| var.read_ref(tx).map(|_| var.store(value(&later)))));
    assert!(message.contains("pass `tx` instead"), "{message}");
    assert_eq!((first.get(), later.get()), (0, 2));
    var.store(value(&later));
    drop(var);
    assert_eq!((first.get(), later.get()), (1, 3));
}

#[derive(Debug, PartialEq)]
struct Short(u64);

impl CancelError for Short {}

fn an_error_passes_through_the_question_mark(path: Path) {
    let (stock, [tries], hooks) = (TVar::new(5_u64), numbers(), Tally::default());
    let take = |wanted: u64| {
        atomically_with_err(|tx| {
            tries.modify(tx, |n| n + 1)?;
            tx.on_commit(hooks.hook());
            let had = stock.read(tx)?;
            stock.write(tx, had.checked_sub(wanted).ok_or(Short(had))?)?;
            Ok(had)
        })
    };
    path.take();
    assert_eq!([take(3), take(3), take(2)], [Ok(5), Err(Short(2)), Ok(2)]);
    assert_eq!((stock.load(), tries.load(), hooks.get()), (0, 2, 2));
}

fn cancel_after_a_conflict_is_dropped(path: Path) {
    let [count] = numbers();
    path.take();
    let result = atomically_with_err(|tx| {
        on_threads((count.read(tx)? == 0).into(), &|_| count.store(1));
        count.read(tx).map_err(|_| TxError::Cancel("it lost"))
    });
    assert_eq!(result, Ok(1));
}

fn update_clones_once_an_attempt<E: Engine>() {
    struct Counted(Tally, u32);

    impl Clone for Counted {
        fn clone(&self) -> Self {
            self.0.add();
            Self(self.0.clone(), self.1)
        }
    }

    let (runtime, clones) = (runtime::<E>("auto"), Tally::default());
    let var = TVar::<_, E>::with_engine(Counted(clones.clone(), 0));
    runtime.run(&mut |tx| {
        (0..50).try_for_each(|n| var.update(tx, |it| assert_eq!(std::mem::replace(&mut it.1, n + 1), n)))?;
        assert_eq!(clones.get(), 1);
        let lent = var.read_ref(tx)?;
        (0..50).try_for_each(|_| var.update(tx, |it| it.1 += 1))?;
        assert_eq!((clones.get(), lent.1), (2, 50));
        Ok(())
    });
    assert_eq!(var.load().1, 100);
}

fn nested_discards_only_its_own<E: Engine>() {
    let (runtime, [outer, inner], hooks) = (runtime::<E>("auto"), numbers::<E, 2>(), Tally::default());
    let (kept, text) = (Arc::new(()), TVar::<_, E>::with_engine(Vec::new()));
    runtime.run(&mut |tx| {
        outer.write(tx, 1)?;
        text.update(tx, |list| list.push(kept.clone()))?;
        for outcome in [Err(7), Ok(8), Err(9)] {
            let result = tx.nested(|tx| {
                tx.on_commit(hooks.hook());
                text.update(tx, |list| list.push(kept.clone()))?;
                outer.modify(tx, |n| n + 10).and(inner.modify(tx, |n| n + 1)).map(|()| outcome)
            })?;
            assert_eq!(result, outcome);
        }
        // A `retry` passes through it.
        tx.or_else(|tx| tx.nested::<(), ()>(|tx| inner.write(tx, 50).and_then(|()| tx.retry())).map(drop), |_| Ok(()))
    });
    txsched::reclaim();
    assert_eq!((outer.load(), inner.load(), hooks.get(), Arc::strong_count(&kept)), (11, 1, 1, 3));
}

fn debug_shows_the_committed_value<E: Engine>() {
    let list = TVar::<_, E>::named_with_engine("list", vec![1]);
    let text = TVar::<_, E>::named_with_engine("text", "a\"b".to_owned());
    let show = || format!("{text:?} {list:?} {:?}", list.debug());
    let whole = r#"TVar("text", "a\"b") TVar("list") TVar("list", [1])"#;
    assert_eq!(show(), whole);
    let inside = runtime::<E>("auto").run(&mut |tx| list.write(tx, vec![2]).map(|()| show()));
    assert_eq!(inside, if E::INFO.name == "lsa" { whole } else { r#"TVar("text") TVar("list") TVar("list")"# });
}

#[test]
fn clone_that_loads_inside_a_load() {
    struct Deep(TVar<String>);

    impl Clone for Deep {
        fn clone(&self) -> Self {
            Self(TVar::new(self.0.load()))
        }
    }

    guarded(|| {
        let var = TVar::new(Deep(TVar::new("inner".to_owned())));
        Path::Solo.take();
        assert_eq!(var.load().0.load(), "inner");
        assert_eq!(run(&mut |tx| var.read(tx)).0.load(), "inner");
    });
}
