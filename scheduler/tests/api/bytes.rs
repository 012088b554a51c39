//! On the default engine and policy, memory follows live data in bytes.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use txsched::{THashMap, TMap, TQueue, TVar, Tx, TxResult};

use crate::support::heap::{allocated_by, in_use};
use crate::support::paths::{Path, Step, beside_a_stalled, run};
use crate::support::{fail, on_threads, panic_of};
use crate::{OnDrop, numbers};

on_both_paths!(
    large_values_beside_a_stalled_reader,
    large_drafts_of_attempts_that_lose,
    many_writes_in_one_body,
    many_branches_in_one_body,
    appends_copy_the_value_each_time,
    work_inside_a_destructor,
    emptied_collections_keep_their_memory,
    one_huge_transaction_leaves_its_thread_large,
    appends_in_an_irrevocable_body,
);

/// Far more than anything else that a test process allocates meanwhile.
const LARGE: usize = 1 << 20;

fn large() -> Vec<u8> {
    vec![1; LARGE]
}

/// The most that the heap has grown since it was made, as far as it has been told to look.
struct Peak {
    start: isize,
    highest: Cell<isize>,
}

impl Peak {
    fn new() -> Self {
        Self { start: in_use(), highest: Cell::new(0) }
    }

    fn look(&self) {
        self.highest.set(self.highest.get().max(in_use() - self.start));
    }

    #[track_caller]
    fn is_at_most(&self, values: usize) {
        let highest = self.highest.get() as f64 / LARGE as f64;
        assert!(highest < values as f64 + 0.5, "the heap grew by {highest:.1} large values");
    }
}

/// The reader keeps the first value of each of the four.
fn large_values_beside_a_stalled_reader(path: Path) {
    let (var, queue) = (TVar::new(large()), TQueue::from_iter([large()]));
    let (ordered, hashed): (TMap<_, _>, THashMap<_, _>) =
        ([(0, large())].into_iter().collect(), [(0, large())].into_iter().collect());
    let read = |tx: &mut Tx<'_>| {
        var.read_ref(tx).and(queue.len(tx)).and(ordered.get_ref(tx, &0)).and(hashed.get_ref(tx, &0)).map(drop)
    };
    beside_a_stalled(path, &read, &mut || {
        let peak = Peak::new();
        for key in 0..20 {
            var.store(large());
            run(&mut |tx| var.write(tx, large()));
            run(&mut |tx| queue.pop(tx).and_then(|item| queue.push(tx, item)));
            run(&mut |tx| ordered.remove(tx, &key).and(ordered.insert(tx, key + 1, large())));
            run(&mut |tx| hashed.remove(tx, &key).and(hashed.insert(tx, key + 1, large())));
            peak.look();
        }
        peak.is_at_most(4);
    });
}

fn large_drafts_of_attempts_that_lose(path: Path) {
    let (var, [hot], mut attempts) = (TVar::new(large()), numbers(), 0);
    path.take();
    let peak = Peak::new();
    let result = run(&mut |tx| {
        attempts += 1;
        let seen = hot.read(tx)?;
        var.update(tx, |bytes| bytes[0] += 1)?;
        let result = var.read(tx)?;
        peak.look();
        if attempts < 20 {
            on_threads(1, &|_| hot.store(seen + 1));
        }
        Ok(result)
    });
    assert_eq!((result[0], var.load()[0]), (2, 2));
    peak.is_at_most(4);
}

fn many_writes_in_one_body(path: Path) {
    let (var, map) = (TVar::new(Vec::new()), TMap::new());
    let writes: [Step<'_>; 4] = [
        &|tx| var.write(tx, large()),
        &|tx| var.replace(tx, large()).map(drop),
        &|tx| var.read(tx).and_then(|copy| var.write(tx, copy)),
        &|tx| map.insert(tx, 0, large()).map(drop),
    ];
    path.take();
    for write in writes {
        let peak = Peak::new();
        run(&mut |tx| (0..20).try_for_each(|_| write(tx).map(|()| peak.look())));
        peak.is_at_most(3);
    }
}

fn many_branches_in_one_body(path: Path) {
    let var = TVar::new(large());
    let edit = |tx: &mut Tx<'_>| var.update(tx, |bytes| bytes[0] += 1);
    let branches: [Step<'_>; 4] = [
        &|tx| tx.or_else(edit, |_| unreachable!()),
        &|tx| tx.or_else(|tx| edit(tx).and_then(|()| tx.retry()), edit),
        &|tx| tx.nested(|tx| tx.nested(|tx| edit(tx).map(Ok::<(), ()>))).map(drop),
        &|tx| tx.nested(|tx| edit(tx).map(Err::<(), ()>)).and_then(|_| edit(tx)),
    ];
    path.take();
    for branch in branches {
        let peak = Peak::new();
        run(&mut |tx| (0..20).try_for_each(|_| branch(tx).map(|()| peak.look())));
        peak.is_at_most(3);
    }
    assert_eq!(var.load()[0], 81);
}

fn appends_copy_the_value_each_time(path: Path) {
    const APPENDS: usize = 4000;
    let (var, map) = (TVar::new(Vec::new()), THashMap::<_, _>::from_iter([(0, Vec::new())]));
    let pushed = |mut list: Vec<u64>| (list.push(0), list).1;
    let appends: [Step<'_>; 4] = [
        &|tx| var.modify(tx, pushed),
        &|tx| var.update(tx, |list| list.push(0)),
        &|tx| map.modify(tx, &0, pushed).map(drop),
        &|tx| map.update(tx, &0, |list| list.push(0)).map(drop),
    ];
    path.take();
    for append in appends {
        let bytes = allocated_by(|| run(&mut |tx| (0..APPENDS).try_for_each(|_| append(tx))));
        assert!(bytes < 256 * APPENDS, "{bytes} bytes were allocated");
    }
    assert_eq!((var.load().len(), run(&mut |tx| map.get(tx, &0)).unwrap().len()), (2 * APPENDS, 2 * APPENDS));
}

fn work_inside_a_destructor(path: Path) {
    let var = TVar::new(OnDrop::new(|| {
        let (queue, peak) = (TQueue::new(), Peak::new());
        for _ in 0..20 {
            run(&mut |tx| queue.push(tx, large()));
            run(&mut |tx| queue.pop(tx));
            peak.look();
        }
        peak.is_at_most(0);
    }));
    path.take();
    var.store(OnDrop::NOTHING);
}

fn emptied_collections_keep_their_memory(path: Path) {
    let (ordered, hashed, queue) = (TMap::new(), THashMap::new(), TQueue::new());
    let in_batches = |step: &dyn Fn(&mut Tx<'_>, u64) -> TxResult<()>| {
        (0..200).for_each(|batch| run(&mut |tx| (0..100).try_for_each(|key| step(tx, 100 * batch + key))));
    };
    path.take();
    let start = in_use();
    in_batches(&|tx, key| ordered.insert(tx, key, key).and(hashed.insert(tx, key, key)).and(queue.push(tx, key)));
    let full = in_use() - start;
    in_batches(&|tx, key| ordered.remove(tx, &key).and(hashed.remove(tx, &key)).and(queue.pop(tx)).map(drop));
    let empty = in_use() - start;
    assert!(empty < full / 8, "{empty} of {full} bytes are kept");
    let stats = crate::support::paths::counted(&mut || {
        assert!(run(&mut |tx| Ok(ordered.is_empty(tx)? && hashed.is_empty(tx)? && queue.is_empty(tx)?)));
    });
    assert!(stats.committed_accesses < 100, "{stats:?}");
}

fn one_huge_transaction_leaves_its_thread_large(path: Path) {
    let queue = TQueue::new();
    path.take();
    let peak = Peak::new();
    run(&mut |tx| (0..80_000_u64).try_for_each(|item| queue.push(tx, item)));
    run(&mut |tx| (0..80_000).try_for_each(|_| queue.pop(tx).map(drop)));
    peak.look();
    peak.is_at_most(1);
}

fn appends_in_an_irrevocable_body(path: Path) {
    let var = TVar::new(Vec::new());
    let append = |tx: &mut Tx<'_>| var.modify(tx, |mut list| (list.push(0_u64), list).1);
    path.take();
    let peak = Peak::new();
    run(&mut |tx| {
        tx.irrevocable()?;
        append(tx).and(append(tx))?;
        assert!(catch_unwind(AssertUnwindSafe(|| var.modify(tx, |_| fail()))).is_err());
        (2..4000).try_for_each(|_| append(tx)).map(|()| peak.look())
    });
    peak.is_at_most(0);
    assert_eq!(var.load().len(), 4000);
    let message = panic_of(&mut || {
        run(&mut |tx| {
            tx.irrevocable()?;
            (0..100).try_for_each(|_| append(tx))?;
            catch_unwind(AssertUnwindSafe(|| var.modify(tx, |_| fail()))).unwrap_or(Ok(()))
        });
    });
    assert!(message.contains("must not run again") && var.load().len() == 4000, "{message}");
}
