//! Seeded random operations, checked step by step against the standard library.

use crate::{Map, Ordered, runtime};
use fastrand::Rng;
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use txsched::{DefaultEngine, Engine, THashMap, TMap, TQueue, Tx, TxResult, atomically};

/// Applies one random operation to both, which is a removal `remove_percent` times in a hundred.
fn step<E: Engine>(
    tx: &mut Tx<'_, E>,
    map: &impl Map<E>,
    model: &mut BTreeMap<u32, u32>,
    rng: &mut Rng,
    remove_percent: u32,
) -> TxResult<()> {
    let (key, value) = (rng.u32(..400), rng.u32(..1000));
    if rng.u32(..100) < remove_percent {
        let key = model.range(key..).next().map_or(key, |(&present, _)| present);
        assert_eq!(map.remove(tx, key)?, model.remove(&key));
        return Ok(());
    }
    match rng.u32(..6) {
        0 => assert_eq!(map.get(tx, key)?, model.get(&key).copied()),
        1 => assert_eq!(map.contains(tx, key)?, model.contains_key(&key)),
        2 => assert_eq!(map.increment(tx, key)?, model.get_mut(&key).map(|n| *n += 1).is_some()),
        3 => assert_eq!(map.get_or_insert(tx, key, value)?, *model.entry(key).or_insert(value)),
        _ => assert_eq!(map.insert(tx, key, value)?, model.insert(key, value)),
    }
    Ok(())
}

/// The map grows and shrinks by turns, in transactions of several steps, some of them cancelled.
pub fn map<E: Engine, M: Map<E>>() {
    let runtime = runtime::<E>("suicide");
    let mut rng = Rng::with_seed(1);
    let first: Vec<_> = (0..50).map(|_| (rng.u32(..100), rng.u32(..1000))).collect();
    let (map, mut model) = (M::from_iter(first.clone()), BTreeMap::from_iter(first));
    for remove_percent in [5, 85, 5, 30] {
        for _ in 0..100 {
            let (seed, cancel) = (rng.u64(..), rng.u32(..10) == 0);
            let outcome = runtime.try_atomically(|tx| {
                let (mut rng, mut model) = (Rng::with_seed(seed), model.clone());
                for _ in 0..rng.u32(1..12) {
                    step(tx, &map, &mut model, &mut rng, remove_percent)?;
                }
                Ok(if cancel { Err(()) } else { Ok(model) })
            });
            model = outcome.unwrap_or(model);
        }
        assert_eq!(map.entries(&runtime), Vec::from_iter(model.clone()));
    }
    runtime.atomically(|tx| map.clear(tx));
    assert_eq!(map.entries(&runtime), []);
}

pub fn ordered_queries<E: Engine>() {
    let runtime = runtime::<E>("suicide");
    let mut rng = Rng::with_seed(2);
    let mut model: BTreeMap<_, _> = (0..200).map(|n| (rng.u32(..400), n)).collect();
    let map = Ordered::<E>::from_iter(model.clone());
    let copy = |(&key, &value): (&u32, &u32)| (key, value);
    for _ in 0..=model.len() {
        let mut bound = || match rng.u32(..9) {
            0 => Bound::Unbounded,
            1..5 => Bound::Included(rng.u32(..400)),
            _ => Bound::Excluded(rng.u32(..400)),
        };
        let range = (bound(), bound());
        let within = model.iter().map(copy).filter(|(key, _)| range.contains(key));
        assert_eq!(runtime.atomically(|tx| map.range(tx, range)), Vec::from_iter(within));
        assert_eq!(runtime.atomically(|tx| map.last(tx)), model.last_key_value().map(copy));
        assert_eq!(runtime.atomically(|tx| map.first(tx)), model.first_key_value().map(copy));
        assert_eq!(runtime.atomically(|tx| map.pop_first(tx)), model.pop_first());
    }
}

pub fn queue<E: Engine>() {
    let runtime = runtime::<E>("suicide");
    let mut rng = Rng::with_seed(3);
    let queues: [(TQueue<u32, E>, VecDeque<u32>); 4] = [
        (TQueue::with_engine(), VecDeque::new()),
        ((0..9).collect(), (0..9).collect()),
        (TQueue::bounded_with_engine(1), VecDeque::new()),
        (TQueue::bounded_with_engine(5), VecDeque::new()),
    ];
    for (queue, mut model) in queues {
        for _ in 0..100 {
            let seed = rng.u64(..);
            model = runtime.atomically(|tx| {
                let (mut rng, mut model) = (Rng::with_seed(seed), model.clone());
                for _ in 0..rng.u32(1..5) {
                    let item = rng.u32(..);
                    if rng.bool() {
                        assert_eq!(queue.try_pop(tx)?, model.pop_front());
                    } else if queue.capacity() == Some(model.len()) {
                        assert_eq!(queue.try_push(tx, item)?, Err(item));
                    } else {
                        queue.push(tx, item)?;
                        model.push_back(item);
                    }
                }
                assert_eq!(queue.try_peek(tx)?, model.front().copied());
                assert_eq!((queue.len(tx)?, queue.is_empty(tx)?), (model.len(), model.is_empty()));
                assert_eq!(model, queue.to_vec(tx)?);
                Ok(model)
            });
        }
    }
}

/// Keeps only the `MASK` bits of a number, as a poor hash function might.
#[derive(Default)]
struct Masked<const MASK: u64>(u64);

impl<const MASK: u64> Hasher for Masked<MASK> {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |sum, &byte| sum.wrapping_add(byte.into()));
    }

    fn finish(&self) -> u64 {
        self.0.reverse_bits() & MASK
    }
}

fn holds_every_key<H: Hasher + Default>(keys: u32) {
    let map = THashMap::<_, _, DefaultEngine, BuildHasherDefault<H>>::default();
    for key in 0..keys {
        assert_eq!(atomically(|tx| map.insert(tx, key, !key)), None);
    }
    assert_eq!(atomically(|tx| map.len(tx)), keys as usize);
    for key in 0..keys {
        assert_eq!(atomically(|tx| map.remove(tx, &key)), Some(!key));
    }
    assert!(atomically(|tx| map.is_empty(tx)));
}

pub fn growth() {
    holds_every_key::<std::hash::DefaultHasher>(10_000);
    holds_every_key::<Masked<0>>(100);
    holds_every_key::<Masked<{ 1 << 63 }>>(100);
    holds_every_key::<Masked<{ u64::MAX }>>(100);
}

pub fn borrowed_keys() {
    let (ordered, hashed) = (TMap::new(), THashMap::new());
    let found = atomically(|tx| {
        ordered.insert(tx, "a".to_owned(), 1)?;
        hashed.insert(tx, "b".to_owned(), 2)?;
        Ok((ordered.get(tx, "a")?, hashed.get(tx, "b")?))
    });
    assert_eq!(found, (Some(1), Some(2)));
}

pub fn long_queue() {
    let item = Arc::new(());
    drop(std::iter::repeat_n(item.clone(), 200_000).collect::<TQueue<_>>());
    txsched::reclaim();
    assert_eq!(Arc::strong_count(&item), 1);
}

#[test]
#[should_panic(expected = "capacity of at least 1")]
fn a_queue_without_room_is_refused() {
    TQueue::<u8>::bounded(0);
}
