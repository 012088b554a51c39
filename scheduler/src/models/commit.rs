//! Commits through `atomically`, on the default engine, locking on encounter and at commit. The other engines' are
//! modelled in their own crate.

use super::{LOCKINGS, Part, explore};
use crate::DefaultEngine;

#[test]
fn lost_update() {
    let increment: Part<DefaultEngine> = |world| world.run(&mut |tx| world.add(tx, 0, 1));
    for stage in LOCKINGS {
        assert_eq!(explore(stage, [increment; 2]), [([0, 1], [2, 0]), ([1, 0], [2, 0])], "{stage:?}");
    }
}

#[test]
fn write_skew() {
    let parts: [Part<DefaultEngine>; 2] = [
        |world| world.run(&mut |tx| world.vars[1].read(tx).and_then(|other| world.add(tx, 0, 1 - other))),
        |world| world.run(&mut |tx| world.vars[0].read(tx).and_then(|other| world.add(tx, 1, 1 - other))),
    ];
    for stage in LOCKINGS {
        assert_eq!(explore(stage, parts), [([0, 0], [0, 1]), ([0, 0], [1, 0])], "{stage:?}");
    }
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
    for stage in LOCKINGS {
        assert_eq!(explore(stage, [writer, reader]), [([0, 0], [1, 1]), ([0, 1], [1, 1])], "{stage:?}");
    }
}
