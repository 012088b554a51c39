//! The linked contestants, each as an array of words that is changed atomically.
//!
//! `stm` and `fast-stm` can only clone a value out of a variable, so a word a variable is their fastest layout.

use std::convert::Infallible;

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
}

pub trait Memory: Sync {
    type Error;
    type Tx<'t>;

    fn new(words: Vec<usize>) -> Self;
    fn atomically<R>(&self, body: impl Fn(&mut Self::Tx<'_>) -> Result<R, Self::Error>) -> R;
    fn get(&self, tx: &mut Self::Tx<'_>, at: usize) -> Result<usize, Self::Error>;
    fn set(&self, tx: &mut Self::Tx<'_>, at: usize, word: usize) -> Result<(), Self::Error>;

    /// The sum of the first `len` words.
    fn sum(&self, tx: &mut Self::Tx<'_>, len: usize) -> Result<i64, Self::Error> {
        (0..len).try_fold(0, |total, at| Ok(total + self.get(tx, at)? as i64))
    }
}

struct View<'a, 't, M: Memory>(&'a M, &'a mut M::Tx<'t>);

impl<M: Memory> Words for View<'_, '_, M> {
    type Error = M::Error;

    #[inline(always)]
    fn get(&mut self, at: usize) -> Result<usize, M::Error> {
        self.0.get(self.1, at)
    }

    #[inline(always)]
    fn set(&mut self, at: usize, word: usize) -> Result<(), M::Error> {
        self.0.set(self.1, at, word)
    }
}

pub struct Txsched(TArray<usize>);

impl Memory for Txsched {
    type Error = Abort;
    type Tx<'t> = Tx<'t>;

    fn new(words: Vec<usize>) -> Self {
        Self(words.into_iter().collect())
    }

    fn atomically<R>(&self, body: impl Fn(&mut Self::Tx<'_>) -> TxResult<R>) -> R {
        txsched::atomically(body)
    }

    #[inline(always)]
    fn get(&self, tx: &mut Tx<'_>, at: usize) -> TxResult<usize> {
        self.0.read(tx, at)
    }

    #[inline(always)]
    fn set(&self, tx: &mut Tx<'_>, at: usize, word: usize) -> TxResult<()> {
        self.0.write(tx, at, word)
    }

    fn sum(&self, tx: &mut Tx<'_>, len: usize) -> TxResult<i64> {
        self.0.fold(tx, ..len, 0, |total, word| total + word as i64)
    }
}

macro_rules! stm_crate {
    ($name:ident, $krate:ident) => {
        pub struct $name(Vec<$krate::TVar<usize>>);

        impl Memory for $name {
            type Error = $krate::StmError;
            type Tx<'t> = $krate::Transaction;

            fn new(words: Vec<usize>) -> Self {
                Self(words.into_iter().map($krate::TVar::new).collect())
            }

            fn atomically<R>(&self, body: impl Fn(&mut Self::Tx<'_>) -> Result<R, Self::Error>) -> R {
                $krate::atomically(body)
            }

            fn get(&self, tx: &mut Self::Tx<'_>, at: usize) -> Result<usize, Self::Error> {
                self.0[at].read(tx)
            }

            fn set(&self, tx: &mut Self::Tx<'_>, at: usize, word: usize) -> Result<(), Self::Error> {
                self.0[at].write(tx, word)
            }
        }
    };
}

stm_crate!(Stm, stm);
stm_crate!(FastStm, fast_stm);

pub struct OneMutex(parking_lot::Mutex<Vec<usize>>);

impl Words for &mut [usize] {
    type Error = Infallible;

    fn get(&mut self, at: usize) -> Result<usize, Infallible> {
        Ok(self[at])
    }

    fn set(&mut self, at: usize, word: usize) -> Result<(), Infallible> {
        self[at] = word;
        Ok(())
    }
}

impl Memory for OneMutex {
    type Error = Infallible;
    type Tx<'t> = &'t mut [usize];

    fn new(words: Vec<usize>) -> Self {
        Self(words.into())
    }

    fn atomically<R>(&self, body: impl Fn(&mut Self::Tx<'_>) -> Result<R, Infallible>) -> R {
        let Ok(result) = body(&mut &mut self.0.lock()[..]);
        result
    }

    fn get(&self, words: &mut Self::Tx<'_>, at: usize) -> Result<usize, Infallible> {
        Words::get(words, at)
    }

    fn set(&self, words: &mut Self::Tx<'_>, at: usize, word: usize) -> Result<(), Infallible> {
        Words::set(words, at, word)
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
    let add = |tx: &mut M::Tx<'_>, at, amount: i64| {
        let balance = memory.get(tx, at)?;
        memory.set(tx, at, balance.wrapping_add(amount as usize))
    };
    cell.time_bank(
        |from, to, amount| memory.atomically(|tx| add(tx, from, -amount).and_then(|()| add(tx, to, amount))),
        || memory.atomically(|tx| memory.sum(tx, cell.load.size)),
    )
}

fn set<M: Memory>(cell: &Cell, set: &impl Set) -> f64 {
    let (mut initial, mut keys, mut rng) = (vec![0; set.words()], cell.initial_keys(), Rng::new(cell.seed));
    rng.shuffle(&mut keys);
    for key in keys {
        let Ok(_) = set.apply(&mut &mut initial[..], Operation::Insert, key as usize, rng.next_u64() as u32);
    }
    let memory = M::new(initial);
    let apply = |operation, key, coins| {
        memory.atomically(|tx| set.apply(&mut View(&memory, tx), operation, key as usize, coins))
    };
    let len = || (0..2 * cell.load.size as u64).filter(|&key| apply(Operation::Lookup, key, 0)).count();
    cell.time_set(apply, len)
}
