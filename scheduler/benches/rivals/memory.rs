//! The most heap that a program has in use, beside its twin on the `stm` crate or on plain collections.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use txsched::{THashMap, TQueue, TVar, atomically};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The other tables are timed, and pay only for a look at this.
static IS_COUNTING: AtomicBool = AtomicBool::new(false);
static IN_USE: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

struct Counting;

#[inline]
fn count(bytes: isize) {
    if IS_COUNTING.load(Relaxed) {
        PEAK.fetch_max(IN_USE.fetch_add(bytes, Relaxed) + bytes, Relaxed);
    }
}

// SAFETY: it passes each call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The kibibytes in use at the peak of `program`, and at its end while its result is kept.
fn kibibytes<R>(program: impl FnOnce() -> R) -> String {
    [&IN_USE, &PEAK].into_iter().for_each(|count| count.store(0, Relaxed));
    IS_COUNTING.store(true, Relaxed);
    let _kept = program();
    IS_COUNTING.store(false, Relaxed);
    format!("{} | {}", PEAK.load(Relaxed) >> 10, IN_USE.load(Relaxed) >> 10)
}

fn row<A, B>(name: &str, ours: impl FnOnce() -> A, peer: &str, theirs: impl FnOnce() -> B) {
    println!("| {name} | {} | {peer} | {} |", kibibytes(ours), kibibytes(theirs));
}

fn pushed(mut list: Vec<u64>, item: u64) -> Vec<u64> {
    list.push(item);
    list
}

/// Runs its function as it is dropped.
struct OnDrop(fn());

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

pub fn print() {
    const FRAME: usize = 8 << 20;
    println!("| KiB of heap | peak | at the end | peer | peak | at the end |\n|---|--:|--:|---|--:|--:|");
    let ours = || {
        let frame = TVar::new(vec![0_u8; FRAME]);
        (0..200).for_each(|shade| atomically(|tx| frame.write(tx, vec![shade; FRAME])));
        frame
    };
    row("8 MiB, replaced 200 times", ours, "`stm`", || {
        let frame = stm::TVar::new(vec![0_u8; FRAME]);
        (0..200).for_each(|shade| stm::atomically(|tx| frame.write(tx, vec![shade; FRAME])));
        frame
    });
    let ours = || {
        let list = TVar::new(Vec::new());
        atomically(|tx| (0..12_000).try_for_each(|item| list.modify(tx, |list| pushed(list, item))));
        list
    };
    row("12,000 pushes through `modify` in one body", ours, "`stm`", || {
        let list = stm::TVar::new(Vec::new());
        stm::atomically(|tx| (0..12_000).try_for_each(|item| list.modify(tx, |list| pushed(list, item))));
        list
    });
    let ours = OnDrop(|| {
        let queue = TQueue::new();
        for item in 0..1_000_000 {
            atomically(|tx| queue.push(tx, Box::new(item)));
            atomically(|tx| queue.pop(tx));
        }
    });
    let theirs = OnDrop(|| {
        let queue = stm::TVar::new(VecDeque::new());
        for item in 0..1_000_000 {
            stm::atomically(|tx| queue.write(tx, VecDeque::from([Box::new(item)])));
            stm::atomically(|tx| queue.replace(tx, VecDeque::new()));
        }
    });
    row("a million pushes and pops inside a `Drop`", || drop(TVar::new(ours)), "`stm`", || drop(theirs));
    let ours = || {
        let map = THashMap::new();
        (0..400_000_u64).for_each(|key| _ = atomically(|tx| map.insert(tx, key, key)));
        (0..400_000_u64).for_each(|key| _ = atomically(|tx| map.remove(tx, &key)));
        map
    };
    row("400,000 keys added and removed", ours, "`HashMap`", || {
        let mut map = HashMap::new();
        (0..400_000_u64).for_each(|key| _ = map.insert(key, key));
        (0..400_000_u64).for_each(|key| _ = map.remove(&key));
        map
    });
}
