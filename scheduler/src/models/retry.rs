//! The wake-up of `retry`. It rests on each engine's commit and validation, so it is modelled on all of them.

use txsched_engines::Engine;

use super::{Part, Stage, World, explore, explore_solo, on_every_engine};
use crate::DefaultEngine;

on_every_engine!(lost_wake_up);

/// Waits until the first variable is `value`, and returns whether that took a `retry`.
fn await_value<E: Engine>(world: &World<E>, value: u64) -> u64 {
    world.run(&mut |tx| if world.vars[0].read(tx)? == value { Ok(0) } else { tx.retry() });
    world.runtime.thread_stats().retries.min(1)
}

fn write<E: Engine>(world: &World<E>, value: u64) -> u64 {
    world.run(&mut |tx| world.vars[0].write(tx, value).map(|()| 0))
}

fn lost_wake_up<E: Engine>() {
    let parts: [Part<E>; 2] = [|world| await_value(world, 1), |world| write(world, 1)];
    assert_eq!(explore("yield", parts), [([0, 0], [1, 0]), ([1, 0], [1, 0])]);
}

/// The first commit clears the variable's mark, which the waiter sets again while the second commit looks for it.
#[test]
fn lost_wake_up_after_one_in_vain() {
    let parts: [Part<DefaultEngine>; 2] = [|world| await_value(world, 2), |world| write(world, 1) + write(world, 2)];
    assert_eq!(explore("yield", parts), [([0, 0], [2, 0]), ([1, 0], [2, 0])]);
}

#[test]
fn lost_wake_up_by_a_commit_that_locks_late() {
    let parts: [Part<DefaultEngine>; 2] = [|world| await_value(world, 1), |world| write(world, 1)];
    assert_eq!(explore(Stage::AtCommit, parts), [([0, 0], [1, 0]), ([1, 0], [1, 0])]);
}

/// A solo commit looks for waiters only if there were any when its lease was taken.
#[test]
fn lost_wake_up_by_a_solo_commit() {
    let writer: Part<DefaultEngine> = |world| world.run_solo(&mut |tx| world.vars[0].write(tx, 1).map(|()| 0));
    assert_eq!(explore_solo(false, [writer, |world| await_value(world, 1)]), [([0, 0], [1, 0]), ([0, 1], [1, 0])]);
}
