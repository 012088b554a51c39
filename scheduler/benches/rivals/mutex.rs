//! Small programs, each beside its twin under one `parking_lot` mutex.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hint::black_box;

use parking_lot::Mutex;
use txsched::{TArray, THashMap, TMap, TQueue, TVar, atomically};

use crate::race::{Rng, race};

const THREADS: [usize; 4] = [1, 2, 8, 64];

type Row = [f64; THREADS.len()];

fn row(name: &str, ours: impl Fn(&mut Rng) + Sync, twin: impl Fn(&mut Rng) + Sync) -> Row {
    let ratios = THREADS.map(|threads| race(threads, &ours, &twin));
    println!("| {name} | {} |", ratios.each_ref().map(ToString::to_string).join(" | "));
    ratios.map(|ratio| ratio.median())
}

/// A fee that takes `rounds` dependent multiplications to work out.
#[inline]
fn fee(balance: i64, rounds: u32) -> i64 {
    (0..rounds).fold(balance, |mixed, _| black_box(mixed.wrapping_mul(0x2545_f491) ^ (mixed >> 9))) & 1
}

fn transfers(name: &str, count: usize, rounds: u32) -> Row {
    let accounts: Vec<TVar<i64>> = (0..count).map(|_| TVar::new(0)).collect();
    let twin = Mutex::new(vec![0_i64; count]);
    let ours = |rng: &mut Rng| {
        let (from, to) = (&accounts[rng.usize(..count)], &accounts[rng.usize(..count)]);
        atomically(|tx| {
            from.modify(tx, |balance| balance - 1 - fee(balance, rounds))?;
            to.modify(tx, |balance| balance + 1)
        });
    };
    row(name, ours, |rng| {
        let (from, to, accounts) = (rng.usize(..count), rng.usize(..count), &mut *twin.lock());
        accounts[from] -= 1 + fee(accounts[from], rounds);
        accounts[to] += 1;
    })
}

fn audits() -> Row {
    let (accounts, twin) = (TArray::new(1024, 1_i64), Mutex::new(vec![1_i64; 1024]));
    row(
        "sums of a `TArray` of 1,024",
        |_| _ = black_box(atomically(|tx| accounts.fold(tx, .., 0, |sum, balance| sum + balance))),
        |_| _ = black_box(twin.lock().iter().sum::<i64>()),
    )
}

fn particles() -> Row {
    const COUNT: usize = 512;
    let step = |[x, y, dx, dy]: [f32; 4], push: f32| [x + dx, y + dy, push - dy, dx];
    let particles: Vec<TVar<[f32; 4]>> = (0..COUNT).map(|_| TVar::default()).collect();
    let twin = Mutex::new(vec![[0.0; 4]; COUNT]);
    let ours = |rng: &mut Rng| {
        let pair = [(rng.usize(..COUNT), 1.0), (rng.usize(..COUNT), -1.0)];
        atomically(|tx| pair.into_iter().try_for_each(|(at, push)| particles[at].modify(tx, |it| step(it, push))));
    };
    row("pairs of 512 small structs", ours, |rng| {
        let (pair, particles) = ([(rng.usize(..COUNT), 1.0), (rng.usize(..COUNT), -1.0)], &mut *twin.lock());
        pair.into_iter().for_each(|(at, push)| particles[at] = step(particles[at], push));
    })
}

fn names() -> Row {
    const COUNT: usize = 512;
    let names: Vec<TVar<String>> = (0..COUNT).map(|_| TVar::default()).collect();
    let twin = Mutex::new(vec![String::new(); COUNT]);
    let ours = |rng: &mut Rng| {
        let name = &names[rng.usize(..COUNT)];
        atomically(|tx| name.write(tx, "somebody".to_owned()));
    };
    row("replacing one of 512 strings", ours, |rng| twin.lock()[rng.usize(..COUNT)] = "somebody".to_owned())
}

/// One call in four toggles a key, and the rest look one up.
macro_rules! lookups {
    ($name:literal, $ours:ty, $twin:ty) => {{
        const KEYS: u64 = 10_000;
        let entries = || (0..KEYS / 2).map(|key| (2 * key, key));
        let (map, twin) = (<$ours>::from_iter(entries()), Mutex::new(<$twin>::from_iter(entries())));
        let ours = |rng: &mut Rng| {
            let (key, toggles) = (rng.u64(..KEYS), rng.u8(..4) == 0);
            black_box(atomically(|tx| match toggles {
                true if map.remove(tx, &key)?.is_none() => map.insert(tx, key, key),
                true => Ok(None),
                false => map.get(tx, &key),
            }));
        };
        row($name, ours, |rng| {
            let (key, toggles, map) = (rng.u64(..KEYS), rng.u8(..4) == 0, &mut *twin.lock());
            black_box(match toggles {
                true if map.remove(&key).is_none() => map.insert(key, key),
                true => None,
                false => map.get(&key).copied(),
            });
        })
    }};
}

fn cache() -> Row {
    const HELD: u64 = 256;
    let (cache, ages) = (THashMap::<u64, u64>::from_iter((0..HELD).zip(0..)), TQueue::<u64>::from_iter(0..HELD));
    let twin = Mutex::new((HashMap::<u64, u64>::from_iter((0..HELD).zip(0..)), VecDeque::from_iter(0..HELD)));
    let ours = |rng: &mut Rng| {
        let key = rng.u64(..2 * HELD);
        atomically(|tx| {
            if !cache.modify(tx, &key, |hits| hits + 1)? {
                let oldest = ages.pop(tx)?;
                cache.remove(tx, &oldest)?;
                cache.insert(tx, key, 0)?;
                ages.push(tx, key)?;
            }
            Ok(())
        });
    };
    row("a cache: a hash map and a queue", ours, |rng| {
        let (key, (cache, ages)) = (rng.u64(..2 * HELD), &mut *twin.lock());
        if let Some(hits) = cache.get_mut(&key) {
            *hits += 1;
        } else {
            cache.remove(&ages.pop_front().expect("the cache is full"));
            cache.insert(key, 0);
            ages.push_back(key);
        }
    })
}

pub fn print() {
    println!("| speed over one mutex, at threads | {} |", THREADS.map(|threads| threads.to_string()).join(" | "));
    println!("|---|{}", "--:|".repeat(THREADS.len()));
    let rows = [
        transfers("transfers among 8 accounts", 8, 0),
        transfers("among 10,000", 10_000, 0),
        transfers("among 10,000, with half a microsecond of work", 10_000, 250),
        audits(),
        particles(),
        names(),
        lookups!("`THashMap`, a quarter updates", THashMap<u64, u64>, HashMap<u64, u64>),
        lookups!("`TMap`, a quarter updates", TMap<u64, u64>, BTreeMap<u64, u64>),
        cache(),
    ];
    let mean = |column: usize| (rows.iter().map(|row| row[column].ln()).sum::<f64>() / rows.len() as f64).exp();
    let means: Vec<String> = (0..THREADS.len()).map(|column| format!("**{:.2}**", mean(column))).collect();
    println!("| **geometric mean** | {} |", means.join(" | "));
}
