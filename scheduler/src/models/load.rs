//! `TVar::load`, which runs no transaction on the default engine.

use super::{LOCKINGS, Part, World, explore, explore_solo};
use crate::{DefaultEngine, Tx, TxResult};

type Lsa = World<DefaultEngine>;

fn write_both(world: &Lsa, tx: &mut Tx<'_>) -> TxResult<u64> {
    world.vars.iter().try_for_each(|var| var.write(tx, 1))?;
    world.step();
    Ok(0)
}

/// Loads them in the order of their writes, and returns how many were new.
fn load_both(world: &Lsa) -> u64 {
    world.step();
    let [first, second] = world.vars.each_ref().map(|var| var.load());
    assert!(first <= second, "half of a commit was seen");
    first + second
}

#[test]
fn beside_a_commit() {
    for stage in LOCKINGS {
        let outcomes = explore(stage, [|world| world.run(&mut |tx| write_both(world, tx)), load_both]);
        assert_eq!(outcomes, [0, 1, 2].map(|new| ([0, new], [1, 1])), "{stage:?}");
    }
}

#[test]
fn beside_a_solo_commit() {
    let outcomes = explore_solo(true, [|world| world.run_solo(&mut |tx| write_both(world, tx)), load_both]);
    assert_eq!(outcomes, [0, 1, 2].map(|new| ([0, new], [1, 1])));
}

/// The words are in place for a while, though they are never committed.
#[test]
fn beside_a_solo_writer_that_cancels() {
    let cancels: Part<_> = |world: &Lsa| {
        world.solo.as_ref().unwrap().try_atomically(|tx| write_both(world, tx).map(Err::<(), _>)).unwrap_err()
    };
    for is_leased in [false, true] {
        assert_eq!(explore_solo(is_leased, [cancels, load_both]), [([0, 0], [0, 0])]);
    }
}
