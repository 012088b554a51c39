//! The lease of the solo path: taking it, and revoking it beside each thing that its holder does.

use super::{Part, World, explore_solo};
use crate::{DefaultEngine, Tx, TxResult};

type Lsa = World<DefaultEngine>;

fn add_to_both(world: &Lsa, tx: &mut Tx<'_>) -> TxResult<u64> {
    let first = world.add(tx, 0, 1)?;
    world.add(tx, 1, 1).inspect(|&second| assert_eq!(first, second))
}

fn read_both(world: &Lsa, tx: &mut Tx<'_>) -> TxResult<u64> {
    let first = world.vars[0].read(tx)?;
    world.step();
    world.vars[1].read(tx).inspect(|&second| assert_eq!(first, second))
}

fn solo_writer(world: &Lsa) -> u64 {
    world.run_solo(&mut |tx| add_to_both(world, tx).inspect(|_| world.step()))
}

fn writer(world: &Lsa) -> u64 {
    world.step();
    world.run(&mut |tx| add_to_both(world, tx))
}

fn reader(world: &Lsa) -> u64 {
    world.step();
    world.run(&mut |tx| read_both(world, tx))
}

#[test]
fn revoked_beside_a_write() {
    assert_eq!(explore_solo(true, [solo_writer, writer]), [([0, 1], [2, 2]), ([1, 0], [2, 2])]);
}

/// The commit either stands or is undone and runs again, whichever the revoker finds.
#[test]
fn revoked_beside_a_commit() {
    let holder: Part<_> = |world: &Lsa| {
        solo_writer(world);
        world.solo.as_ref().unwrap().thread_stats().revocations
    };
    let outcomes = explore_solo(true, [holder, reader]);
    assert_eq!(outcomes, [[0, 0], [0, 1], [1, 0], [1, 1]].map(|results| (results, [1, 1])));
}

#[test]
fn revoked_beside_a_read() {
    let holder: Part<_> = |world: &Lsa| world.run_solo(&mut |tx| read_both(world, tx));
    assert_eq!(explore_solo(true, [holder, writer]), [([0, 0], [1, 1]), ([1, 0], [1, 1])]);
}

/// The holder must not put a word back over what the revoker has committed since.
#[test]
fn revoked_beside_an_undoing() {
    let holder: Part<_> = |world: &Lsa| {
        let discarded = |tx: &mut Tx<'_>| add_to_both(world, tx).map(|_| world.step()).map(Err::<(), _>);
        world.run_solo(&mut |tx| tx.nested(discarded).map(|_| 0))
    };
    assert_eq!(explore_solo(true, [holder, writer]), [([0, 0], [1, 1])]);
}

#[test]
fn taken_beside_an_attempt_that_begins() {
    assert_eq!(explore_solo(false, [solo_writer, writer]), [([0, 1], [2, 2]), ([1, 0], [2, 2])]);
}

#[test]
fn taken_from_its_holder() {
    let increment: Part<_> = |world: &Lsa| world.run_solo(&mut |tx| world.add(tx, 0, 1));
    assert_eq!(explore_solo(true, [increment; 2]), [([0, 1], [2, 0]), ([1, 0], [2, 0])]);
}
