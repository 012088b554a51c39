//! An array of counters, in which a lost update shows in the sum.

use crate::workloads::ensure;
use std::fmt::Display;
use std::ops::Range;
use txsched::{Engine, TVar, Tx, TxResult};

/// A profile could not show more names than this.
const MAX_NAMES: usize = 1024;

/// Variables that all hold `value`. Profiles show each as `name[index]`, or those of a long array all as `name[…]`.
#[track_caller]
pub fn array<T: Copy + Send + Sync, E: Engine>(name: &str, len: usize, value: T) -> Box<[TVar<T, E>]> {
    // The names are made first, so that they do not lie between the variables in memory.
    let mut names = Vec::new();
    for index in 0..if len <= MAX_NAMES { len } else { 1 } {
        let index: &dyn Display = if len <= MAX_NAMES { &index } else { &'…' };
        names.push(TVar::<bool, E>::named_with_engine(format!("{name}[{index}]"), false));
    }
    (0..len).map(|index| TVar::like(&names[index % names.len()], value)).collect()
}

pub struct Counters<E: Engine> {
    name: &'static str,
    counters: Box<[TVar<u64, E>]>,
}

impl<E: Engine> Counters<E> {
    /// An [`array`] of zeroes.
    #[track_caller]
    pub fn new(name: &'static str, len: usize) -> Self {
        Self { name, counters: array(name, len, 0) }
    }

    #[inline]
    pub fn read(&self, tx: &mut Tx<'_, E>, index: usize) -> TxResult<u64> {
        self.counters[index].read(tx)
    }

    #[inline]
    pub fn increment(&self, tx: &mut Tx<'_, E>, index: usize) -> TxResult<()> {
        self.counters[index].modify(tx, |count| count + 1)
    }

    /// Checks that these counters add up to the increments that were committed on them.
    pub fn verify(&self, range: Range<usize>, increments: u64) -> Result<(), String> {
        let sum: u64 = self.counters[range.clone()].iter().map(TVar::load).sum();
        ensure!(sum == increments, "{}[{range:?}] adds up to {sum} after {increments} increments", self.name);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Counters;

    #[test]
    fn a_lost_or_stray_increment_is_caught() {
        let counters = Counters::new("c", 4);
        txsched::atomically(|tx| counters.increment(tx, 1));
        assert_eq!(counters.verify(0..2, 1), Ok(()));
        assert!(counters.verify(0..2, 2).is_err());
        assert!(counters.verify(0..2, 0).is_err());
        assert!(counters.verify(2..4, 1).is_err());
    }
}
