//! Limits of scale, on the default engine alone.

use std::sync::Barrier;
use std::thread;

use txsched::{TVar, atomically};

use crate::support::{guarded, heap, on_threads};
use crate::{OnDrop, Tally};

fn small_thread() -> thread::Builder {
    thread::Builder::new().stack_size(128 << 10)
}

#[test]
fn stack_overflow_from_a_chain_of_a_million_variables() {
    struct Link {
        _next: Option<TVar<Link>>,
        _end: OnDrop,
    }
    guarded(|| {
        let dropped = Tally::default();
        let last = TVar::new(Link { _next: None, _end: OnDrop::new(dropped.hook()) });
        let chain = (1..1_000_000).fold(last, |next, _| TVar::new(Link { _next: Some(next), _end: OnDrop::NOTHING }));
        small_thread().spawn(|| drop(chain)).unwrap().join().unwrap();
        assert_eq!(dropped.get(), 1);
        txsched::reclaim();
    });
}

/// How much the heap grows while `count` threads each run `work` and exit, some at a time.
fn growth_over_threads(count: usize, work: &(dyn Fn() + Sync)) -> isize {
    const AT_ONCE: usize = 100;
    let batch = || {
        thread::scope(|scope| {
            let threads = [(); AT_ONCE].map(|()| small_thread().spawn_scoped(scope, work).unwrap());
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
    };
    txsched::reclaim();
    batch();
    let before = heap::in_use();
    (1..count / AT_ONCE).for_each(|_| batch());
    heap::in_use() - before
}

#[test]
fn leak_from_100_000_short_lived_threads() {
    guarded(|| {
        let var = TVar::new([0_u64; 2]);
        let growth = growth_over_threads(100_000, &|| atomically(|tx| var.modify(tx, |[n, _]| [n + 1; 2])));
        assert!(growth < 500_000, "it grew by {growth} bytes");
        assert_eq!(var.load(), [100_000; 2]);
    });
}

#[test]
fn leak_from_threads_that_only_drop_variables() {
    guarded(|| {
        let growth = growth_over_threads(2000, &|| (0..20).for_each(|n| drop(TVar::new(n))));
        assert!(growth < 500_000, "it grew by {growth} bytes");
    });
}

#[test]
fn memory_kept_for_threads_that_have_exited() {
    guarded(|| {
        let all_alive = Barrier::new(32);
        txsched::reclaim();
        let before = heap::in_use();
        on_threads(32, &|_| {
            atomically(|_| Ok((0..2000).map(TVar::new).collect::<Vec<_>>().len()));
            all_alive.wait();
        });
        // Not on this thread, which would keep a list as long as what the others happened to leave.
        on_threads(1, &|_| txsched::reclaim());
        assert!(heap::in_use() - before < 200_000, "it grew by {} bytes", heap::in_use() - before);
    });
}

#[test]
fn four_thousand_and_96_threads_at_once() {
    guarded(|| {
        let (count, all_alive) = (TVar::new(0), Barrier::new(4096));
        let work = || {
            atomically(|tx| count.modify(tx, |n| n + 1));
            all_alive.wait();
            atomically(|tx| count.modify(tx, |n| n + 1));
        };
        thread::scope(|scope| {
            let threads: Vec<_> = (0..4096).map(|_| small_thread().spawn_scoped(scope, work).unwrap()).collect();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
        assert_eq!(count.load(), 2 * 4096);
    });
}
