//! Lookups, insertions and removals on a set of integers: `list`, `rbtree` and `skiplist`.

use super::structures::{IntSet, RedBlackTree, SkipList, SortedList};
use super::{Failure, Workload, ensure};
use crate::trial::Trial;
use crate::{BadInput, Rng, flags};
use std::sync::Arc;
use txsched::Engine;

/// The parameters that the set workloads share.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct SetMix {
    /// Keys in the set, at first and on average
    #[arg(long, default_value_t = 1024, value_name = "N", value_parser = flags::count(1..=flags::MAX_VARIABLES))]
    pub size: usize,
    /// Keys are drawn from 0 to this [default: twice the size]
    #[arg(long, value_name = "N", value_parser = flags::count(2..=u32::MAX as usize))]
    pub range: Option<usize>,
    /// Share of transactions that try to insert or remove
    #[arg(long, default_value_t = 10, value_name = "PERCENT", value_parser = flags::percent)]
    pub update_percent: u8,
}

/// What a transaction does with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Looks it up.
    Lookup,
    /// Inserts it if it is absent.
    Insert,
    /// Removes it if it is present.
    Remove,
}

impl SetMix {
    /// The number of possible keys.
    #[inline]
    pub fn range(&self) -> usize {
        self.range.unwrap_or(2 * self.size)
    }

    /// The next operation. Insertions are `size / range` of the updates, which keeps the size
    /// steady.
    #[inline]
    pub fn draw(&self, rng: &mut Rng) -> Operation {
        let updates = usize::from(self.update_percent);
        match rng.below(100 * self.range()) {
            n if n >= updates * self.range() => Operation::Lookup,
            n if n < updates * self.size => Operation::Insert,
            _ => Operation::Remove,
        }
    }

    /// The keys at the start, ascending: the first `size` different ones that are drawn.
    pub fn initial_keys(&self, seed: u64) -> Result<Vec<u64>, BadInput> {
        let (size, range) = (self.size, self.range());
        if range <= size {
            return Err(BadInput::new(format!("--range {range} must be larger than --size {size}")));
        }
        let mut rng = Rng::new(seed);
        let mut keys = rustc_hash::FxHashSet::default();
        while keys.len() < size {
            keys.insert(rng.below(range) as u64);
        }
        let mut keys = Vec::from_iter(keys);
        keys.sort_unstable();
        Ok(keys)
    }

    fn run<E: Engine, S: IntSet<E>>(&self, keys: &[u64], trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let set = Arc::new(S::build(keys, &mut trial.rng()));
        let ledgers = trial.timed(
            |_| Ledger::default(),
            |worker, ledger| {
                let operation = self.draw(&mut worker.rng);
                let key = worker.rng.below(self.range()) as u64;
                let changed = match operation {
                    Operation::Lookup => {
                        let found = worker.issue("lookup", &set, move |set, tx| set.contains(tx, key));
                        std::hint::black_box(found);
                        return;
                    }
                    Operation::Insert => {
                        let coins = worker.rng.next_u64() as u32;
                        worker.issue("insert", &set, move |set, tx| set.insert(tx, key, coins))
                    }
                    Operation::Remove => worker.issue("remove", &set, move |set, tx| set.remove(tx, key)),
                };
                ledger.record(operation, key, changed);
            },
        );
        Ok(Ledger::verify(keys, &ledgers, &set.keys()?)?)
    }
}

/// The net effect of one thread's updates on a set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ledger {
    keys: i64,
    /// The sum of the keys' hashes.
    checksum: u64,
}

impl Ledger {
    /// Notes an operation and whether it succeeded.
    #[inline]
    pub fn record(&mut self, operation: Operation, key: u64, succeeded: bool) {
        let sign = i64::from(succeeded)
            * match operation {
                Operation::Lookup => 0,
                Operation::Insert => 1,
                Operation::Remove => -1,
            };
        let hash = Rng::new(key).next_u64();
        self.keys += sign;
        self.checksum = self.checksum.wrapping_add(hash.wrapping_mul(sign as u64));
    }

    /// Checks that `found` ascends, and is `initial` with the threads' updates applied.
    pub fn verify(initial: &[u64], ledgers: &[Self], found: &[u64]) -> Result<(), String> {
        ensure!(found.is_sorted_by(|a, b| a < b), "the keys are out of order");
        let mut balance = Self::default();
        for (keys, operation) in [(initial, Operation::Insert), (found, Operation::Remove)] {
            keys.iter().for_each(|&key| balance.record(operation, key, true));
        }
        for ledger in ledgers {
            balance.keys += ledger.keys;
            balance.checksum = balance.checksum.wrapping_add(ledger.checksum);
        }
        let expected = found.len() as i64 + balance.keys;
        ensure!(balance.keys == 0, "the set has {} keys, not {expected}", found.len());
        ensure!(balance.checksum == 0, "the set has other keys than were inserted");
        Ok(())
    }
}

macro_rules! set_workload {
    ($workload:ident, $name:literal, $set:ty, $size:literal, $summary:literal) => {
        #[doc = concat!("The parameters of `", $name, "`.")]
        #[derive(Clone, Debug, clap::Args)]
        #[command(mut_arg("size", |size| size.default_value($size)))]
        #[non_exhaustive]
        pub struct $workload {
            /// The set's size and the mix of operations.
            #[command(flatten)]
            pub mix: SetMix,
        }

        impl Workload for $workload {
            const NAME: &str = $name;
            const SUMMARY: &str = $summary;
            const TIMED: bool = true;
            const CAN_SUBMIT: bool = true;
            type Input = Vec<u64>;

            fn prepare(&self, seed: u64) -> Result<Vec<u64>, BadInput> {
                self.mix.initial_keys(seed)
            }

            fn run<E: Engine>(&self, keys: Vec<u64>, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
                self.mix.run::<E, $set>(&keys, trial)
            }
        }
    };
}

set_workload!(List, "list", SortedList<(), E>, "256", "An integer set in a sorted linked list: long read sets");
set_workload!(
    RbTree,
    "rbtree",
    RedBlackTree<E>,
    "1024",
    "An integer set in a red-black tree: short transactions, few conflicts"
);
set_workload!(Skiplist, "skiplist", SkipList<E>, "1024", "An integer set in a skip list");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_swapped_or_misplaced_key_is_caught() {
        let mut ledger = Ledger::default();
        ledger.record(Operation::Insert, 7, true);
        ledger.record(Operation::Remove, 1, true);
        ledger.record(Operation::Remove, 9, false);
        let verify = |found: &[u64]| Ledger::verify(&[1, 4], &[ledger], found);
        assert_eq!(verify(&[4, 7]), Ok(()));
        for wrong in [&[4][..], &[1, 4, 7], &[5, 6], &[7, 4]] {
            assert!(verify(wrong).is_err(), "{wrong:?}");
        }
    }
}
