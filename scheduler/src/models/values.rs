//! A value is not dropped under its reader, who is known by its visit, its live attempt and its horizon.

use std::sync::Arc;

use loom::cell::UnsafeCell;

use super::{LOCKINGS, Outcome, Part, World, explore, explore_solo};
use crate::{DefaultEngine, TVar, Tx, TxResult, reclaim};

type Lsa = World<DefaultEngine>;

/// The reader, which is the first part, has seen the value before or the one after.
const EITHER: [Outcome; 2] = [([1, 0], [0, 0]), ([2, 0], [0, 0])];

/// `loom` checks that each read of it comes after its making and before its drop.
pub(super) struct Checked(Arc<UnsafeCell<u64>>);

// SAFETY: only its drop writes to the cell, and the model is there to show that no read is concurrent with that.
unsafe impl Sync for Checked {}
// SAFETY: as above.
unsafe impl Send for Checked {}

impl Checked {
    #[expect(clippy::arc_with_non_send_sync, reason = "it keeps the cell, so that a late read is reported")]
    pub(super) fn new(value: u64) -> Self {
        Self(Arc::new(UnsafeCell::new(value)))
    }

    /// The value, after a step at which the writer can get ahead.
    fn get(&self, step: impl FnOnce()) -> u64 {
        let cell = self.0.clone();
        step();
        // SAFETY: `loom` panics first if a write is concurrent.
        cell.with(|value| unsafe { *value })
    }
}

impl Clone for Checked {
    fn clone(&self) -> Self {
        Self::new(self.get(loom::thread::yield_now))
    }
}

impl Drop for Checked {
    fn drop(&mut self) {
        // SAFETY: `loom` panics first if the access is not exclusive.
        self.0.with_mut(|value| unsafe { *value = 0 });
    }
}

fn borrow(world: &Lsa, tx: &mut Tx<'_>) -> TxResult<u64> {
    world.boxed.read_ref(tx).map(|value| value.get(|| world.step())).inspect(|&value| assert_ne!(value, 0))
}

fn replace(world: &Lsa, tx: &mut Tx<'_>) -> TxResult<u64> {
    world.step();
    world.boxed.write(tx, Checked::new(2)).map(|()| 0)
}

fn reader(world: &Lsa) -> u64 {
    world.run(&mut |tx| borrow(world, tx))
}

fn loader(world: &Lsa) -> u64 {
    world.step();
    world.boxed.load().get(|| {})
}

/// What its commit has had to shelve, it then tries to free.
fn writer(world: &Lsa) -> u64 {
    world.run(&mut |tx| replace(world, tx));
    reclaim();
    0
}

/// The value is beyond the reader's first snapshot, so that has to raise its horizon.
#[test]
fn dropped_under_a_transaction() {
    for stage in LOCKINGS {
        assert_eq!(explore(stage, [reader, writer]), EITHER, "{stage:?}");
    }
}

#[test]
fn dropped_under_a_load() {
    for stage in LOCKINGS {
        assert_eq!(explore(stage, [loader, writer]), EITHER, "{stage:?}");
    }
}

#[test]
fn dropped_under_a_revoked_attempt() {
    let reader: Part<_> = |world: &Lsa| {
        // A first visit runs a fence, which would hide the lack of another.
        world.run_solo(&mut |tx| world.boxed.read_ref(tx).map(|_| 0));
        world.run_solo(&mut |tx| borrow(world, tx))
    };
    assert_eq!(explore_solo(true, [reader, writer]), EITHER);
}

/// That commit looks for no reader at all.
#[test]
fn dropped_by_a_solo_commit() {
    let writer: Part<_> = |world: &Lsa| world.run_solo(&mut |tx| replace(world, tx));
    for reader in [reader, loader] {
        assert_eq!(explore_solo(false, [reader, writer]), EITHER);
    }
}

/// A solo attempt has no handle of what it writes. It hands the last one to the other thread, and cancels.
#[test]
fn variable_dropped_under_its_solo_writer() {
    loom::lazy_static! {
        static ref HANDED: loom::sync::Mutex<Option<(TVar<Arc<()>>, [Arc<()>; 2])>> = Default::default();
    }
    let holder: Part<_> = |world: &Lsa| {
        let values = <[Arc<()>; 2]>::default();
        let mut var = Some(TVar::new(values[0].clone()));
        let cancelled = world.solo.as_ref().unwrap().try_atomically(|tx| {
            if let Some(var) = var.take() {
                var.write(tx, values[1].clone())?;
                *HANDED.lock().unwrap() = Some((var, values.clone()));
            }
            world.step();
            Ok(Err::<(), _>(0))
        });
        // The other thread may have looked too early.
        let left = HANDED.lock().unwrap().take();
        drop(left);
        cancelled.unwrap_err()
    };
    let dropper: Part<_> = |world: &Lsa| {
        world.step();
        let Some((var, [committed, _])) = HANDED.lock().unwrap().take() else { return 0 };
        drop(var);
        assert!(Arc::strong_count(&committed) <= 2, "the variable has dropped a value that it never held");
        1
    };
    assert_eq!(explore_solo(true, [holder, dropper]), [([0, 0], [0, 0]), ([0, 1], [0, 0])]);
}
