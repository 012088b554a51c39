//! What engines allocate, counted on the thread that drives them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use txsched_engines::drive::{self, Process, Variable};
use txsched_engines::{Engine, Lsa, Sser, Tl2, TryLock};

use crate::{alone, processes, variables};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes each call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: this method's precondition.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        // SAFETY: this method's precondition.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Two updates that race, so that commits, refusals and aborts all happen.
fn race<E: Engine>(processes: &mut [Process<E>; 2], vars: &[Variable<E>]) {
    for process in processes.iter_mut() {
        _ = vars.iter().try_for_each(|var| process.read(var).and_then(|value| process.write(var, value + 1)));
    }
    for process in processes {
        _ = process.commit();
        process.abort();
    }
}

pub fn frees_all_that_it_allocates<E: Engine>() {
    let (mut processes, mut held) = (processes::<E, 2>(), Vec::with_capacity(4));
    for _ in 0..held.capacity() {
        for _ in 0..100 {
            let vars = variables(3);
            (0..10).for_each(|_| race(&mut processes, &vars));
        }
        drive::flush();
        held.push(BYTES.get());
    }
    // A leak of one record a variable would be 14,400 bytes or more; batches not yet handed over are less.
    assert!(held[3] - held[0] < 12_000, "{held:?}");
}

fn allocations_in_steady_state<E: Engine>() -> usize {
    let (mut processes, vars) = (processes::<E, 2>(), variables(500));
    let mut run = || [500, 2, 40].into_iter().for_each(|size| race(&mut processes, &vars[..size]));
    run();
    run();
    let before = ALLOCATIONS.get();
    run();
    ALLOCATIONS.get() - before
}

#[test]
fn engines_with_locks_do_not_allocate_in_steady_state() {
    let _alone = alone();
    assert_eq!(allocations_in_steady_state::<Lsa>(), 0);
    assert_eq!(allocations_in_steady_state::<Tl2>(), 0);
    assert_eq!(allocations_in_steady_state::<Sser>(), 0);
    assert_eq!(allocations_in_steady_state::<TryLock>(), 0);
    assert!(allocations_in_steady_state::<txsched_engines::Dstm>() > 0, "the count works");
}
