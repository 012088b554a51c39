//! Single operations, each beside the crate that is made for it.

use std::hint::black_box;

use dashmap::DashMap;
use txsched::{THashMap, TQueue, TVar, atomically};

use crate::race::{Rng, race};

const THREADS: [usize; 3] = [1, 2, 8];
const KEYS: u64 = 10_000;

fn row(name: &str, peer: &str, ours: impl Fn(&mut Rng) + Sync, theirs: impl Fn(&mut Rng) + Sync) {
    println!("| {name} | {peer} | {} |", THREADS.map(|threads| race(threads, &ours, &theirs).to_string()).join(" | "));
}

fn variables() {
    let (ours, theirs) = (TVar::new(0_u64), fast_stm::TVar::new(0_u64));
    row("`load`", "`fast-stm`", |_| _ = black_box(ours.load()), |_| _ = black_box(theirs.read_atomic()));
    row("`store`", "`fast-stm`", |rng| ours.store(rng.u64(..)), |rng| theirs.write_atomic(rng.u64(..)));
    row(
        "making and dropping a variable",
        "`fast-stm`",
        |_| drop(black_box(TVar::new(0_u64))),
        |_| drop(black_box(fast_stm::TVar::new(0_u64))),
    );
}

fn maps() {
    let entries = || (0..KEYS).step_by(2).map(|key| (key, key));
    let (ours, theirs): (THashMap<u64, u64>, DashMap<u64, u64>) = (entries().collect(), entries().collect());
    let get = |rng: &mut Rng| {
        let key = rng.u64(..KEYS);
        black_box(atomically(|tx| ours.get(tx, &key)));
    };
    row("`THashMap::get`", "`dashmap`", get, |rng| _ = black_box(theirs.get(&rng.u64(..KEYS)).map(|it| *it)));
    let change = |rng: &mut Rng| {
        let (key, adds) = (rng.u64(..KEYS), rng.bool());
        black_box(atomically(|tx| if adds { ours.insert(tx, key, key) } else { ours.remove(tx, &key) }));
    };
    row("`insert` or `remove`", "`dashmap`", change, |rng| {
        let (key, adds) = (rng.u64(..KEYS), rng.bool());
        black_box(if adds { theirs.insert(key, key) } else { theirs.remove(&key).map(|(_, value)| value) });
    });
}

fn queues() {
    let (queue, (sender, receiver)) = (TQueue::new(), crossbeam_channel::unbounded());
    let ours = |rng: &mut Rng| {
        let item = rng.u64(..);
        atomically(|tx| queue.push(tx, item));
        black_box(atomically(|tx| queue.pop(tx)));
    };
    row("`TQueue::push`, then `pop`", "`crossbeam-channel`", ours, |rng| {
        sender.send(rng.u64(..)).expect("it has a receiver");
        black_box(receiver.recv().expect("it has a sender"));
    });
}

pub fn print() {
    println!("| speed over a peer, at threads | peer | {} |", THREADS.map(|threads| threads.to_string()).join(" | "));
    println!("|---|---|{}", "--:|".repeat(THREADS.len()));
    variables();
    maps();
    queues();
}

/// The loop is part of what is counted.
pub fn transfers(count: usize) {
    let accounts: [TVar<i64>; 8] = black_box(Default::default());
    for step in 0..count {
        let (from, to) = (&accounts[step % 8], &accounts[step / 8 % 8]);
        atomically(|tx| {
            from.modify(tx, |balance| balance - 1)?;
            to.modify(tx, |balance| balance + 1)
        });
    }
    assert_eq!(accounts.iter().map(TVar::load).sum::<i64>(), 0);
}
