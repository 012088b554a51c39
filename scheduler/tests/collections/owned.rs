//! Keys and values on the heap: each is dropped exactly once, however its attempt or its branch ends.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};
use std::thread;

use fastrand::Rng;
use txsched::{Engine, Runtime, THashMap, TQueue, Tx, TxResult};

use crate::items::{Call, Item, Map, alive, on_both_maps};
use crate::runtime;

/// A body behind a pointer, so that the attempt loop is compiled once.
pub type Body<'a, E> = dyn FnMut(&mut Tx<'_, E>) -> TxResult<Result<(), ()>> + 'a;
type Step<'a, E, M> = dyn Fn(&mut Tx<'_, E>, &mut M, &mut Rng) -> TxResult<()> + 'a;

pub fn commits<E: Engine>(runtime: &Runtime<E>, body: &mut Body<'_, E>) -> bool {
    runtime.try_atomically(body).is_ok()
}

pub fn entries<E: Engine>(runtime: &Runtime<E>, map: &dyn Map<E>) -> Vec<(u32, u32)> {
    let mut entries = Vec::new();
    commits(runtime, &mut |tx| map.entries(tx).map(|all| entries = all).map(Ok));
    entries
}

/// Some steps, of which some are in branches that are kept or discarded.
fn steps<E: Engine, M: Clone>(
    tx: &mut Tx<'_, E>,
    step: &Step<'_, E, M>,
    model: &mut M,
    rng: &mut Rng,
    depth: u32,
) -> TxResult<()> {
    for _ in 0..rng.u32(1..8) {
        let choice = if depth < 2 { rng.u32(..12) } else { u32::MAX };
        let before = (choice < 2).then(|| model.clone());
        let mut branch = |tx: &mut Tx<'_, E>| steps(tx, step, model, rng, depth + 1);
        match choice {
            0 => tx.or_else(|tx| branch(tx).and_then(|()| tx.retry()), |_| Ok(()))?,
            1 => _ = tx.nested(|tx| branch(tx).map(Err::<(), ()>))?,
            2 => tx.or_else(branch, |_| unreachable!())?,
            _ => step(tx, model, rng)?,
        }
        before.into_iter().for_each(|before| *model = before);
    }
    Ok(())
}

/// Transactions of such steps, of which some restart and some cancel.
fn transactions<E: Engine, M: Clone>(runtime: &Runtime<E>, step: &Step<'_, E, M>, model: &mut M, seed: u64) {
    let mut rng = Rng::with_seed(seed);
    for _ in 0..60 {
        let (seed, cancels, mut restarts) = (rng.u64(..), rng.u32(..8) == 0, 9..rng.u32(..13));
        let mut after = None;
        let body: &mut Body<'_, E> = &mut |tx| {
            steps(tx, step, after.insert(model.clone()), &mut Rng::with_seed(seed), 0)?;
            restarts.next().map_or(Ok(if cancels { Err(()) } else { Ok(()) }), |_| tx.restart())
        };
        if commits(runtime, body) {
            *model = after.unwrap();
        }
    }
}

/// With the first the thread has been alone for long enough to go solo, where the engine can.
fn runtimes<E: Engine>() -> [Runtime<E>; 3] {
    let runtimes = ["auto", "auto", "suicide"].map(runtime::<E>);
    (0..2000).for_each(|_| _ = commits(&runtimes[0], &mut |_| Ok(Ok(()))));
    runtimes
}

pub fn maps<E: Engine>() {
    on_both_maps::<E>(&|map| {
        let mut model = BTreeMap::new();
        for (seed, runtime) in (0..).zip(&runtimes::<E>()) {
            for growth in [85, 0] {
                let step: &Step<'_, E, _> = &|tx, model, rng| {
                    let call = Call::random(rng, 300, growth);
                    map.call(tx, call).map(|had| assert_eq!(had, call.on(model), "{call:?}"))
                };
                transactions(runtime, step, &mut model, 100 * seed + u64::from(growth));
                assert_eq!(entries(runtime, map), Vec::from_iter(model.clone()));
            }
        }
    });
}

pub fn queue<E: Engine>() {
    let (before, mut model) = (alive(), VecDeque::from_iter(0..20));
    let queue: TQueue<Item, E> = (0..20).map(Item::new).collect();
    for (seed, runtime) in (0..).zip(&runtimes::<E>()) {
        let step: &Step<'_, E, VecDeque<u32>> = &|tx, model, rng| {
            if rng.u32(..model.len() as u32 + 8) >= 8 || rng.u32(..4) == 0 {
                return queue.try_pop(tx).map(|item| assert_eq!(item.as_ref().map(Item::get), model.pop_front()));
            }
            model.push_back(rng.u32(..));
            queue.push(tx, Item::new(model[model.len() - 1]))
        };
        transactions(runtime, step, &mut model, seed);
        assert_eq!(alive() - before, model.len() as isize);
    }
    drop(queue);
    assert_eq!(alive(), before);
}

/// Bodies ignore each `Abort` and go on, through whatever the failed call has left half done.
pub fn swallowed_aborts<E: Engine>() {
    on_both_maps::<E>(&|map| {
        let queue = TQueue::<Item, E>::with_engine();
        for policy in ["suicide", "auto"] {
            let runtime = runtime::<E>(policy);
            let work = |seed: u64| {
                let mut rng = Rng::with_seed(seed);
                let step: &Step<'_, E, ()> = &|tx, (), rng| {
                    _ = map.call(tx, Call::random(rng, 60, 45));
                    _ = if rng.bool() { queue.push(tx, Item::new(1)) } else { queue.try_pop(tx).map(drop) };
                    if rng.u32(..16) == 0 {
                        thread::yield_now();
                    }
                    Ok(())
                };
                (0..40)
                    .for_each(|_| _ = commits(&runtime, &mut |tx| Ok(Ok(_ = steps(tx, step, &mut (), &mut rng, 0)))));
            };
            thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || work(seed))));
            for (key, value) in entries(&runtime, map) {
                commits(&runtime, &mut |tx| {
                    map.call(tx, Call::Get(key)).map(|had| assert_eq!(had, Some(value))).map(Ok)
                });
            }
        }
    });
}

/// The queue stores one number as it marks an empty slot; see `FLIP` in its source.
pub fn every_number_passes_through_a_queue<E: Engine>() {
    const LIKE_EMPTY: u64 = 0x9e37_79b9_7f4a_7c15;
    let (runtime, numbers) = (runtime::<E>("auto"), [LIKE_EMPTY, 0, LIKE_EMPTY, LIKE_EMPTY, u64::MAX].repeat(8));
    let queue: TQueue<u64, E> = numbers.iter().copied().collect();
    let pop = || {
        let mut popped = 0;
        commits(&runtime, &mut |tx| queue.pop(tx).map(|number| popped = number).map(Ok));
        popped
    };
    commits(&runtime, &mut |tx| queue.to_vec(tx).map(|all| assert_eq!(all, numbers)).map(Ok));
    assert_eq!(Vec::from_iter(numbers.iter().map(|_| pop())), numbers);
    for &number in &numbers[..20] {
        let retries = runtime.stats().retries;
        thread::scope(|scope| {
            let consumer = scope.spawn(pop);
            while runtime.stats().retries == retries {
                thread::yield_now();
            }
            commits(&runtime, &mut |tx| queue.push(tx, number).map(Ok));
            assert_eq!(consumer.join().unwrap(), number);
        });
    }
    assert!(commits(&runtime, &mut |tx| Ok(if queue.is_empty(tx)? { Ok(()) } else { Err(()) })));
}

/// The attempt removes a value of its own, which is freed as the branch closes. Another thread then links the entry from
/// a word that the attempt has not written, and an engine that is not opaque lets it follow that.
pub fn removed_draft_is_found_again<E: Engine>() {
    #[derive(Default)]
    struct Constant;

    impl Hasher for Constant {
        fn write(&mut self, _: &[u8]) {}

        fn finish(&self) -> u64 {
            0
        }
    }

    let (runtime, mut attempts, mut found) = (runtime::<E>("suicide"), 0, None);
    let map = THashMap::<u8, &str, E, BuildHasherDefault<Constant>>::default();
    commits(&runtime, &mut |tx| map.insert(tx, 1, "first").and(map.insert(tx, 2, "second")).map(|_| Ok(())));
    commits(&runtime, &mut |tx| {
        attempts += 1;
        tx.or_else(|tx| map.insert(tx, 2, "draft").and_then(|_| map.remove(tx, &2)), |_| unreachable!())?;
        if attempts == 1 {
            let remove_first = || commits(&runtime, &mut |tx| map.remove(tx, &1).map(|_| Ok(())));
            thread::scope(|scope| _ = scope.spawn(remove_first));
            found = map.get_ref(tx, &2).ok().flatten().map(std::ptr::from_ref).map(<*const _>::addr);
            _ = map.remove(tx, &2);
        }
        Ok(Ok(()))
    });
    assert_eq!((found, attempts), (None, 2));
}
