//! Priority and its reservations. It never lapses here, so whoever is not woken sleeps for ever.

use super::{Part, Stage, World, explore};
use crate::DefaultEngine;

type Lsa = World<DefaultEngine>;

/// Copies the first variable to the second. A lock that is given back may cost it an attempt, but what it has read stays.
fn holder(world: &Lsa) -> u64 {
    // A first visit runs a fence, which would hide the lack of another.
    world.run(&mut |tx| world.vars[0].read(tx));
    let mut reserved = None;
    world.run_escalated(&mut |tx| {
        let value = world.vars[0].read(tx)?;
        assert_eq!(*reserved.get_or_insert(value), value, "a reserved variable was overwritten");
        world.step();
        world.vars[1].write(tx, value).map(|()| value)
    })
}

#[test]
fn commit_to_a_reserved_variable() {
    let writer: Part<_> = |world: &Lsa| {
        world.step();
        world.run(&mut |tx| world.vars[0].write(tx, 1).map(|()| 0));
        world.runtime.thread_stats().serialized.min(1)
    };
    let outcomes = explore(Stage::AtCommit, [holder, writer]);
    assert!(outcomes.iter().all(|&([seen, _], values)| values == [1, seen]), "{outcomes:?}");
    assert!(outcomes.contains(&([0, 1], [1, 0])) && outcomes.contains(&([1, 0], [1, 1])), "{outcomes:?}");
}

/// One at a time has it, so neither loses.
#[test]
fn handed_from_one_holder_to_the_next() {
    let increment: Part<_> = |world: &Lsa| {
        let mut runs = 0;
        world.run_escalated(&mut |tx| {
            runs += 1;
            world.add(tx, 0, 1).map(|_| runs)
        })
    };
    assert_eq!(explore(Stage::AtCommit, [increment; 2]), [([1, 1], [2, 0])]);
}
