//! Which operations conflict, found by running one transaction whole in the middle of another.

use crate::{Map, Ordered, runtime};
use fastrand::Rng;
use std::thread;
use txsched::{Engine, Runtime, TQueue, Tx, TxResult};

type Body<'a, E> = &'a (dyn Fn(&mut Tx<'_, E>) -> TxResult<()> + Sync);

/// Whether `body` commits at its first attempt, which calls `meanwhile` before it ends.
fn commits_at_once<E: Engine>(runtime: &Runtime<E>, body: Body<'_, E>, meanwhile: &mut dyn FnMut()) -> bool {
    let mut attempts = 0;
    let outcome = runtime.try_atomically(|tx| {
        attempts += 1;
        if attempts > 1 {
            return Ok(Err(()));
        }
        body(tx)?;
        meanwhile();
        Ok(Ok(()))
    });
    outcome.is_ok()
}

/// Whether either fails at first. Both take effect in the end.
fn conflict<E: Engine>(runtime: &Runtime<E>, outer: Body<'_, E>, inner: Body<'_, E>) -> bool {
    let mut inner_committed = false;
    let outer_committed = commits_at_once(runtime, outer, &mut || {
        let run = || commits_at_once(runtime, inner, &mut || {});
        inner_committed = thread::scope(|scope| scope.spawn(run).join().unwrap());
    });
    for (body, committed) in [(outer, outer_committed), (inner, inner_committed)] {
        if !committed {
            runtime.atomically(body);
        }
    }
    !(outer_committed && inner_committed)
}

/// Every operation reads the root, so on an engine whose reads exclude each other they all conflict.
pub fn ordered_keys<E: Engine>() {
    let (runtime, map) = (runtime::<E>("suicide"), Ordered::<E>::from_iter((0..1000).map(|key| (key, 0))));
    let lookups = conflict(&runtime, &|tx| map.get(tx, &0).map(drop), &|tx| map.get(tx, &999).map(drop));
    assert_eq!(lookups, E::INFO.name == "trylock");
    if !lookups {
        keys::<E, Ordered<E>>();
    }
}

pub fn keys<E: Engine, M: Map<E>>() {
    let runtime = runtime::<E>("suicide");
    let map = M::from_iter((0..1000).map(|n| (2 * n, 0)));
    let update = |a, b| conflict(&runtime, &|tx| map.increment(tx, a).map(drop), &|tx| map.increment(tx, b).map(drop));
    assert!(update(0, 0));
    assert!((0..10).all(|n| !update(2 * n, 2 * n + 2)));

    let mut rng = Rng::with_seed(1);
    let add_and_remove = |_: &u32| {
        let (absent, present) = (2 * rng.u32(..1000) + 1, 2 * rng.u32(..1000));
        let add = |tx: &mut Tx<'_, E>| map.insert(tx, absent, 0).map(drop);
        conflict(&runtime, &add, &|tx| map.remove(tx, present).map(drop))
    };
    let conflicts = (0..40).filter(add_and_remove).count();
    assert!(conflicts <= 2, "{conflicts} of 40 pairs conflicted");
}

pub fn ends<E: Engine>() {
    let runtime = runtime::<E>("suicide");
    for (queue, allowed) in [(TQueue::with_engine(), 0), (TQueue::bounded_with_engine(20), 2)] {
        let push: Body<'_, E> = &|tx| queue.push(tx, 0);
        let pop: Body<'_, E> = &|tx| queue.pop(tx).map(drop);
        (0..10).for_each(|_| runtime.atomically(push));
        let pairs = [(push, pop), (pop, push)].into_iter().cycle().take(20);
        let conflicts = pairs.filter(|&(outer, inner)| conflict(&runtime, outer, inner)).count();
        assert!(conflicts <= allowed, "{conflicts} of 20 pairs conflicted");
        assert!(conflict(&runtime, pop, pop));
    }
}
