//! txsched with a `TVar` for each account and each node, which are allocated and freed as keys come and go.

use txsched::{DefaultEngine, TVar, atomically};
use txsched_bench::Rng;
use txsched_bench::workloads::bank::OPENING_BALANCE;
use txsched_bench::workloads::int_set::Operation;
use txsched_bench::workloads::structures::{IntSet, RedBlackTree, SkipList, SortedList};

use crate::cell::{Cell, Kind};

pub fn run(cell: &Cell) -> f64 {
    let rate = match cell.load.kind {
        Kind::Bank => bank(cell),
        Kind::List => set::<SortedList<(), _>>(cell),
        Kind::RbTree => set::<RedBlackTree<_>>(cell),
        Kind::SkipList => set::<SkipList<_>>(cell),
    };
    txsched::reclaim();
    rate
}

fn bank(cell: &Cell) -> f64 {
    let accounts: Vec<_> = (0..cell.load.size).map(|_| TVar::new(OPENING_BALANCE)).collect();
    cell.time_bank(
        |from, to, amount| {
            atomically(|tx| {
                accounts[from].modify(tx, |balance| balance - amount)?;
                accounts[to].modify(tx, |balance| balance + amount)
            });
        },
        || atomically(|tx| accounts.iter().try_fold(0, |total, account| Ok(total + account.read(tx)?))),
    )
}

fn set<S: IntSet<DefaultEngine>>(cell: &Cell) -> f64 {
    let set = S::build(&cell.initial_keys(), &mut Rng::new(cell.seed));
    cell.time_set(
        |operation, key, coins| match operation {
            Operation::Lookup => atomically(|tx| set.contains(tx, key)),
            Operation::Insert => atomically(|tx| set.insert(tx, key, coins)),
            Operation::Remove => atomically(|tx| set.remove(tx, key)),
        },
        || set.keys().expect("the structure is sound").len(),
    )
}
