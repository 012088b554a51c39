//! Several threads on one collection.

use crate::{Map, runtime};
use fastrand::Rng;
use std::thread;
use txsched::{Engine, TQueue};

const THREADS: u32 = 4;

/// The results of `work` on each of [`THREADS`] threads.
fn on_threads<R: Send>(work: impl Fn(u32) -> R + Sync) -> Vec<R> {
    let (work, start) = (&work, &std::sync::Barrier::new(THREADS as usize));
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let threads: Vec<_> = (0..THREADS).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Now and then lets the others run in the middle of a transaction, even on a single core.
fn interleave(rng: &mut Rng) {
    if rng.u32(..64) == 0 {
        thread::yield_now();
    }
}

pub fn increments<E: Engine, M: Map<E>>() {
    const ROUNDS: u32 = 300;
    let (runtime, map) = (runtime::<E>("backoff"), M::from_iter([]));
    on_threads(|index| {
        let mut rng = Rng::with_seed(index.into());
        for round in 0..ROUNDS {
            let key = rng.u32(..20);
            runtime.atomically(|tx| {
                let count = match round % 3 {
                    0 => map.get(tx, key)?.unwrap_or(0),
                    1 => map.remove(tx, key)?.unwrap_or(0),
                    _ if map.increment(tx, key)? => return Ok(None),
                    _ => map.get_or_insert(tx, key, 0)?,
                };
                interleave(&mut rng);
                map.insert(tx, key, count + 1)
            });
        }
    });
    let total: u32 = map.entries(&runtime).iter().map(|(_, count)| count).sum();
    assert_eq!(total, THREADS * ROUNDS);
}

/// Two threads fill and empty the gaps between some fixed keys, which two others must always find.
pub fn lookups_among_changes<E: Engine, M: Map<E>>() {
    const KEYS: u32 = 600;
    let fixed = || (0..KEYS).step_by(50).map(|key| (key, key));
    let (runtime, map) = (runtime::<E>("backoff"), M::from_iter(fixed()));
    on_threads(|index| {
        let mut rng = Rng::with_seed(index.into());
        if index < 2 {
            let mut own: Vec<_> = (index..KEYS).step_by(2).filter(|key| key % 50 != 0).collect();
            for &key in &own {
                assert_eq!(runtime.atomically(|tx| map.insert(tx, key, key)), None);
            }
            rng.shuffle(&mut own);
            for &key in &own {
                assert_eq!(runtime.atomically(|tx| map.remove(tx, key)), Some(key));
            }
            return;
        }
        for (key, value) in fixed().cycle().take(KEYS as usize) {
            let found = runtime.atomically(|tx| {
                map.contains(tx, key + 1)?;
                interleave(&mut rng);
                map.get(tx, key)
            });
            assert_eq!(found, Some(value));
        }
    });
    assert_eq!(map.entries(&runtime), Vec::from_iter(fixed()));
}

/// Each producer's items must have come in their order.
fn assert_in_order(items: &[(u32, u32)]) {
    for producer in 0..THREADS {
        assert!(items.iter().filter(|item| item.0 == producer).is_sorted_by(|a, b| a < b));
    }
}

/// The producers do not stop until the consumer has had its fill, or they give up on it.
pub fn burst<E: Engine>() {
    const WANTED: usize = 500;
    const GIVE_UP: u32 = 1_000_000;
    let (runtime, queue) = (runtime::<E>("backoff"), TQueue::<_, E>::with_engine());
    let taken = std::sync::OnceLock::new();
    let pushed = on_threads(|index| {
        if index == 0 {
            taken.get_or_init(|| Vec::from_iter((0..WANTED).map(|_| runtime.atomically(|tx| queue.pop(tx)))));
            return 0;
        }
        let numbers = (0..GIVE_UP).take_while(|_| taken.get().is_none());
        numbers.map(|n| runtime.atomically(|tx| queue.push(tx, (index, n)))).count()
    });
    assert!(pushed.iter().all(|&count| count < GIVE_UP as usize), "the consumer starved");
    let mut items = taken.into_inner().unwrap();
    items.extend(std::iter::from_fn(|| runtime.atomically(|tx| queue.try_pop(tx))));
    assert_eq!(items.len(), pushed.iter().sum());
    assert_in_order(&items);
}

/// Two producers and two consumers, all of which have to wait.
pub fn hand_over<E: Engine>() {
    const ITEMS: u32 = 100;
    let (runtime, queue) = (runtime::<E>("backoff"), TQueue::<_, E>::bounded_with_engine(8));
    let received = on_threads(|index| {
        let mut items = Vec::new();
        for n in 0..ITEMS {
            if index < 2 {
                runtime.atomically(|tx| queue.push(tx, (index, n)));
                continue;
            }
            let (peeked, len, item) = runtime.atomically(|tx| Ok((queue.peek(tx)?, queue.len(tx)?, queue.pop(tx)?)));
            assert!(peeked == item && (1..=8).contains(&len));
            items.push(item);
        }
        assert_in_order(&items);
        items
    });
    let mut received = received.concat();
    received.sort_unstable();
    let sent = (0..2).flat_map(|index| (0..ITEMS).map(move |n| (index, n)));
    assert_eq!(received, Vec::from_iter(sent));
}
