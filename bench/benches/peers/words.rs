//! The linked contestants, each as an array of words that is changed atomically.
//!
//! `stm` and `fast-stm` can only clone a value out of a variable, so a word a variable is their fastest layout.

use txsched::{Abort, TArray, Tx, TxResult};
use txsched_bench::Rng;
use txsched_bench::workloads::bank::OPENING_BALANCE;
use txsched_bench::workloads::int_set::Operation;

use crate::cell::{Cell, Kind};
use crate::sets::{RedBlackTree, Set, SkipList};

/// What one transaction sees of the words.
pub trait Words {
    type Error;

    fn get(&mut self, at: usize) -> Result<usize, Self::Error>;
    fn set(&mut self, at: usize, word: usize) -> Result<(), Self::Error>;

    /// The sum of the first `len`.
    fn sum(&mut self, len: usize) -> Result<i64, Self::Error> {
        (0..len).try_fold(0, |total, at| Ok(total + self.get(at)? as i64))
    }
}

pub trait Memory: Sync {
    type Error;
    type View<'a, 't: 'a>: Words<Error = Self::Error>
    where
        Self: 'a;

    fn new(words: Vec<usize>) -> Self;
    fn atomically<R>(&self, body: impl Fn(&mut Self::View<'_, '_>) -> Result<R, Self::Error>) -> R;
}

pub struct Txsched(TArray<usize>);
pub struct TxschedView<'a, 't>(&'a TArray<usize>, &'a mut Tx<'t>);

impl Words for TxschedView<'_, '_> {
    type Error = Abort;

    #[inline(always)]
    fn get(&mut self, at: usize) -> TxResult<usize> {
        self.0.read(self.1, at)
    }

    #[inline(always)]
    fn set(&mut self, at: usize, word: usize) -> TxResult<()> {
        self.0.write(self.1, at, word)
    }

    fn sum(&mut self, len: usize) -> TxResult<i64> {
        self.0.fold(self.1, ..len, 0, |total, word| total + word as i64)
    }
}

impl Memory for Txsched {
    type Error = Abort;
    type View<'a, 't: 'a> = TxschedView<'a, 't>;

    fn new(words: Vec<usize>) -> Self {
        Self(words.into_iter().collect())
    }

    fn atomically<R>(&self, body: impl Fn(&mut Self::View<'_, '_>) -> TxResult<R>) -> R {
        txsched::atomically(|tx| body(&mut TxschedView(&self.0, tx)))
    }
}

macro_rules! stm_crate {
    ($name:ident, $view:ident, $krate:ident) => {
        pub struct $name(Vec<$krate::TVar<usize>>);
        pub struct $view<'a>(&'a [$krate::TVar<usize>], &'a mut $krate::Transaction);

        impl Words for $view<'_> {
            type Error = $krate::StmError;

            fn get(&mut self, at: usize) -> Result<usize, Self::Error> {
                self.0[at].read(self.1)
            }

            fn set(&mut self, at: usize, word: usize) -> Result<(), Self::Error> {
                self.0[at].write(self.1, word)
            }
        }

        impl Memory for $name {
            type Error = $krate::StmError;
            type View<'a, 't: 'a> = $view<'a>;

            fn new(words: Vec<usize>) -> Self {
                Self(words.into_iter().map($krate::TVar::new).collect())
            }

            fn atomically<R>(&self, body: impl Fn(&mut Self::View<'_, '_>) -> Result<R, Self::Error>) -> R {
                $krate::atomically(|tx| body(&mut $view(&self.0, tx)))
            }
        }
    };
}

stm_crate!(Stm, StmView, stm);
stm_crate!(FastStm, FastStmView, fast_stm);

pub struct OneMutex(parking_lot::Mutex<Vec<usize>>);

impl Words for &mut [usize] {
    type Error = std::convert::Infallible;

    fn get(&mut self, at: usize) -> Result<usize, Self::Error> {
        Ok(self[at])
    }

    fn set(&mut self, at: usize, word: usize) -> Result<(), Self::Error> {
        self[at] = word;
        Ok(())
    }
}

impl Memory for OneMutex {
    type Error = std::convert::Infallible;
    type View<'a, 't: 'a> = &'a mut [usize];

    fn new(words: Vec<usize>) -> Self {
        Self(words.into())
    }

    fn atomically<R>(&self, body: impl Fn(&mut &mut [usize]) -> Result<R, Self::Error>) -> R {
        let Ok(result) = body(&mut &mut self.0.lock()[..]);
        result
    }
}

pub fn run<M: Memory>(cell: &Cell) -> f64 {
    let size = cell.load.size;
    match cell.load.kind {
        Kind::Bank => bank::<M>(cell),
        Kind::List => set::<M>(cell, &SkipList { levels: 1, range: 2 * size }),
        Kind::RbTree => set::<M>(cell, &RedBlackTree { range: 2 * size }),
        Kind::SkipList => set::<M>(cell, &SkipList { levels: size.max(16).ilog2() as usize, range: 2 * size }),
    }
}

fn bank<M: Memory>(cell: &Cell) -> f64 {
    let memory = M::new(vec![OPENING_BALANCE as usize; cell.load.size]);
    let add = |words: &mut M::View<'_, '_>, at, amount: i64| {
        let balance = words.get(at)?;
        words.set(at, balance.wrapping_add(amount as usize))
    };
    cell.time_bank(
        |from, to, amount| memory.atomically(|words| add(words, from, -amount).and_then(|()| add(words, to, amount))),
        || memory.atomically(|words| words.sum(cell.load.size)),
    )
}

fn set<M: Memory>(cell: &Cell, set: &impl Set) -> f64 {
    let (mut initial, mut keys, mut rng) = (vec![0; set.words()], cell.initial_keys(), Rng::new(cell.seed));
    rng.shuffle(&mut keys);
    for key in keys {
        let Ok(_) = set.apply(&mut &mut initial[..], Operation::Insert, key as usize, rng.next_u64() as u32);
    }
    let memory = M::new(initial);
    let apply = |operation, key, coins| memory.atomically(|words| set.apply(words, operation, key as usize, coins));
    let len = || (0..2 * cell.load.size as u64).filter(|&key| apply(Operation::Lookup, key, 0)).count();
    cell.time_set(apply, len)
}
