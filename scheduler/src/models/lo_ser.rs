//! LO-SER's three properties.

use txsched_engines::threads::{self, Attempt};

use super::{Part, Stage, World, explore};
use crate::storage::local::Local;
use crate::wait::lo_ser::sleep_behind;
use crate::wait::peer::Peer;
use crate::{DefaultEngine, TVar};

const POLICY: &str = "pa1:manager=yield";

type Lsa = World<DefaultEngine>;

/// How often the calling thread has slept behind a winner.
fn sleeps(world: &Lsa) -> u64 {
    world.runtime.thread_stats().serialized
}

fn broadcasts() -> u64 {
    Local::with(|local| Peer::of(local.registration.id()).losers.broadcasts())
}

fn add_to_both(world: &Lsa, first: usize) -> u64 {
    world.run(&mut |tx| world.add(tx, first, 1).and_then(|_| world.add(tx, 1 - first, 1)));
    sleeps(world)
}

fn add_to_first(world: &Lsa) -> u64 {
    world.run(&mut |tx| world.add(tx, 0, 1));
    sleeps(world)
}

/// Each holds what the other wants, so each can lose to the other.
#[test]
fn cycle_of_waiters() {
    let outcomes = explore(POLICY, [|world| add_to_both(world, 0), |world| add_to_both(world, 1)]);
    assert!(outcomes.iter().all(|(_, values)| *values == [2, 2]), "{outcomes:?}");
    assert!((0..2).all(|thread| outcomes.iter().any(|(sleeps, _)| sleeps[thread] > 0)), "{outcomes:?}");
}

/// The winner's thread does nothing more afterwards, so a loser that missed its end would sleep for ever.
#[test]
fn sleeping_behind_a_finished_transaction() {
    let commits: Part<_> = add_to_first;
    let cancels: Part<_> = |world: &Lsa| {
        world.runtime.try_atomically(|tx| world.add(tx, 0, 1).map(Err::<(), _>)).unwrap_err();
        0
    };
    let blocks: Part<_> = |world: &Lsa| world.run(&mut |tx| if world.add(tx, 0, 0)? == 0 { tx.retry() } else { Ok(0) });
    for (winner, total) in [(commits, 2), (cancels, 1), (blocks, 1)] {
        let outcomes = explore(POLICY, [winner, add_to_first]);
        assert!(outcomes.iter().all(|(_, values)| values[0] == total), "{outcomes:?}");
        assert!(outcomes.iter().any(|(sleeps, _)| sleeps[1] > 0), "{outcomes:?}");
    }
}

/// A winner takes its lock only to broadcast, so one count covers both.
#[test]
fn lock_or_broadcast_without_a_collision() {
    fn winner(world: &Lsa) -> u64 {
        add_to_first(world);
        broadcasts()
    }
    let disjoint: Part<_> = |world: &Lsa| world.run(&mut |tx| world.add(tx, 1, 1)) + broadcasts();
    assert_eq!(explore(POLICY, [winner, disjoint]), [([0, 0], [1, 1])]);

    let outcomes = explore(POLICY, [winner, add_to_first]);
    assert!(outcomes.iter().all(|([broadcasts, sleeps], _)| broadcasts == sleeps), "{outcomes:?}");
    assert!(outcomes.iter().any(|([broadcasts, _], _)| *broadcasts > 0), "{outcomes:?}");
}

/// A transaction that keeps losing drops its drafts between attempts. One that sleeps behind it may hold their lock.
#[test]
fn destructor_that_waits_for_a_loser() {
    loom::lazy_static! {
        static ref LOCK: loom::sync::Mutex<()> = Default::default();
    }
    struct Locks;
    impl Drop for Locks {
        fn drop(&mut self) {
            drop(LOCK.lock());
        }
    }
    let winner: Part<_> = |world: &Lsa| {
        let (var, mut runs) = (TVar::new(None), 0);
        world.run(&mut |tx| {
            runs += 1;
            world.vars[0].read(tx)?;
            if runs == 2 {
                var.write(tx, Some(Locks))?;
                world.step();
            }
            if runs <= 2 { tx.restart() } else { Ok(0) }
        })
    };
    let loser: Part<_> = |world: &Lsa| {
        let _held = LOCK.lock();
        world.step();
        threads::all().map(Attempt::current).find(|attempt| attempt.was_live()).is_some_and(sleep_behind).into()
    };
    assert_eq!(explore(Stage::AtCommit, [winner, loser]), [([0, 0], [0, 0]), ([0, 1], [0, 0])]);
}
