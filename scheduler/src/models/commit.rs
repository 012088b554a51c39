//! Commits through `atomically`, on the default engine. The other engines' are modelled in their own crate.

use std::cell::Cell;
use std::sync::Arc;

use loom::cell::UnsafeCell;

use super::{Part, explore, outcomes, spawn};
use crate::{DefaultEngine, Runtime, TVar, leave_model, reclaim};

#[test]
fn lost_update() {
    let increment: Part<DefaultEngine> = |world| world.run(&mut |tx| world.add(tx, 0, 1));
    assert_eq!(explore("yield", [increment; 2]), [([0, 1], [2, 0]), ([1, 0], [2, 0])]);
}

#[test]
fn write_skew() {
    let parts: [Part<DefaultEngine>; 2] = [
        |world| world.run(&mut |tx| world.vars[1].read(tx).and_then(|other| world.add(tx, 0, 1 - other))),
        |world| world.run(&mut |tx| world.vars[0].read(tx).and_then(|other| world.add(tx, 1, 1 - other))),
    ];
    assert_eq!(explore("yield", parts), [([0, 0], [0, 1]), ([0, 0], [1, 0])]);
}

#[test]
fn torn_read() {
    let writer: Part<DefaultEngine> = |world| {
        world.step();
        world.run(&mut |tx| world.add(tx, 0, 1).and_then(|_| world.add(tx, 1, 1)))
    };
    let reader: Part<DefaultEngine> = |world| {
        world.run(&mut |tx| {
            let first = world.vars[0].read(tx)?;
            world.step();
            world.vars[1].read(tx).inspect(|&second| assert_eq!(first, second))
        })
    };
    assert_eq!(explore("yield", [writer, reader]), [([0, 0], [1, 1]), ([0, 1], [1, 1])]);
}

/// `loom` checks that each read of it comes after its making and before its drop.
struct Checked(Arc<UnsafeCell<u64>>);

// SAFETY: only its drop writes to the cell, and the model is there to show that no read is concurrent with that.
unsafe impl Sync for Checked {}
// SAFETY: as above.
unsafe impl Send for Checked {}

impl Checked {
    #[expect(clippy::arc_with_non_send_sync, reason = "it keeps the cell, so that a late read is reported")]
    fn new(value: u64) -> Self {
        Self(Arc::new(UnsafeCell::new(value)))
    }
}

impl Drop for Checked {
    fn drop(&mut self) {
        // SAFETY: `loom` panics first if the access is not exclusive.
        self.0.with_mut(|value| unsafe { *value = 0 });
    }
}

#[test]
fn value_dropped_under_its_reader() {
    let seen = outcomes(|| {
        loom::stop_exploring();
        let shared = Arc::new((Runtime::new("yield").unwrap(), TVar::new(Checked::new(1))));
        let (runtime, var) = &*shared;
        runtime.atomically(|tx| var.write(tx, Checked::new(1)));
        reclaim();
        loom::explore();
        let reader = spawn({
            let shared = shared.clone();
            move || {
                let seen = Cell::new(0);
                shared.0.atomically(|tx| {
                    let cell = shared.1.read_ref(tx)?.0.clone();
                    // The step at which the writer can get ahead.
                    loom::thread::yield_now();
                    // SAFETY: `loom` panics first if a write is concurrent.
                    seen.set(cell.with(|value| unsafe { *value }));
                    Ok(())
                });
                leave_model();
                seen.get()
            }
        });
        runtime.atomically(|tx| var.write(tx, Checked::new(2)));
        reclaim();
        let seen = reader.join().unwrap();
        loom::stop_exploring();
        drop(shared);
        reclaim();
        leave_model();
        seen
    });
    assert_eq!(seen, [1, 2]);
}
