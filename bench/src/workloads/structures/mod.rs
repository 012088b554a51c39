//! The shared data of the micro workloads.

mod counters;
mod red_black_tree;
mod skip_list;
mod sorted_list;

pub(crate) use counters::{Counters, array};
pub use red_black_tree::RedBlackTree;
pub use skip_list::SkipList;
pub use sorted_list::SortedList;

use crate::Rng;
use txsched::{Engine, Tx, TxResult};

/// A set of keys below `u64::MAX`.
pub trait IntSet<E: Engine>: Send + Sync + 'static {
    /// A set of these keys, which ascend.
    fn build(keys: &[u64], rng: &mut Rng) -> Self;

    fn contains(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool>;

    /// Returns whether the key was absent. `coins` are random bits, the same in every attempt.
    fn insert(&self, tx: &mut Tx<'_, E>, key: u64, coins: u32) -> TxResult<bool>;

    /// Returns whether the key was present.
    fn remove(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool>;

    /// The keys in the order stored, or what is wrong with the structure. No transaction may be
    /// running.
    fn keys(&self) -> Result<Vec<u64>, String>;
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;
    use txsched::atomically;

    fn behaves_like_a_btree_set<S: IntSet<txsched::DefaultEngine>>() {
        for size in [0, 1, 2, 7, 40] {
            let mut rng = Rng::new(size);
            let keys: Vec<u64> = (0..size).map(|key| key * 2).collect();
            let set = S::build(&keys, &mut rng);
            let mut model = BTreeSet::from_iter(keys);
            for _ in 0..1500 {
                assert_eq!(set.keys(), Ok(Vec::from_iter(model.iter().copied())));
                let key = rng.below(2 * size as usize + 3) as u64;
                let coins = rng.next_u64() as u32;
                let (actual, expected) = match rng.below(3) {
                    0 => (atomically(|tx| set.contains(tx, key)), model.contains(&key)),
                    1 => (atomically(|tx| set.insert(tx, key, coins)), model.insert(key)),
                    _ => (atomically(|tx| set.remove(tx, key)), model.remove(&key)),
                };
                assert_eq!(actual, expected);
            }
        }
    }

    #[test]
    fn each_set_behaves_like_a_btree_set() {
        behaves_like_a_btree_set::<SortedList<(), _>>();
        behaves_like_a_btree_set::<RedBlackTree<_>>();
        behaves_like_a_btree_set::<SkipList<_>>();
    }
}
