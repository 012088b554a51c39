//! Shared structures of two weights: the library's, and ones with a variable for each field.
//!
//! STAMP's programs are in C, and a word-based STM sees each field that they touch. The library's collections keep a
//! whole node in one variable, so the same job takes several times fewer accesses.

mod ring;
mod tree;

use ring::Ring;
use tree::Tree;
use txsched::{Engine, Runtime, TMap, TQueue, Tx, TxResult};

/// What an application's shared structures are made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Structures {
    /// The library's collections, and a variable for each record
    #[default]
    Library,
    /// A variable for each field, which takes about as many accesses as STAMP
    Words,
}

/// An ordered map whose keys are below a bound.
pub(super) enum Table<V: Clone + Send + Sync + 'static, E: Engine> {
    Library(TMap<u32, V, E>),
    Words(Tree<V, E>),
}

impl<V: Clone + Send + Sync + 'static, E: Engine> Table<V, E> {
    /// A table for keys below `bound`, in which those from 0 up have these values.
    #[track_caller]
    pub fn new(structures: Structures, bound: u32, values: Vec<V>) -> Self {
        match structures {
            Structures::Library => Self::Library(TMap::from_iter((0..).zip(values))),
            Structures::Words => Self::Words(Tree::new(bound, values)),
        }
    }

    #[inline]
    pub fn get<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, key: u32) -> TxResult<Option<&'a V>> {
        match self {
            Self::Library(map) => map.get_ref(tx, &key),
            Self::Words(tree) => tree.get(tx, key),
        }
    }

    pub fn insert(&self, tx: &mut Tx<'_, E>, key: u32, value: V) -> TxResult<()> {
        match self {
            Self::Library(map) => map.insert(tx, key, value).map(drop),
            Self::Words(tree) => tree.insert(tx, key, value),
        }
    }

    /// Replaces the key's value, if it has one.
    pub fn modify(&self, tx: &mut Tx<'_, E>, key: u32, change: impl FnOnce(V) -> V) -> TxResult<()> {
        match self {
            Self::Library(map) => map.modify(tx, &key, change).map(drop),
            Self::Words(tree) => tree.modify(tx, key, change),
        }
    }

    pub fn remove(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<V>> {
        match self {
            Self::Library(map) => map.remove(tx, &key),
            Self::Words(tree) => tree.remove(tx, key),
        }
    }

    /// The entries in order, once the threads are done. The keys are below `bound`.
    pub fn entries(&self, runtime: &Runtime<E>, bound: u32) -> Vec<(u32, V)> {
        // Some engines take quadratic time over a long transaction.
        const PAGE: u32 = 32;
        match self {
            Self::Library(map) => {
                let page = |first| runtime.atomically(|tx| map.range(tx, first..first + PAGE));
                (0..bound).step_by(PAGE as usize).flat_map(page).collect()
            }
            Self::Words(tree) => tree.entries(),
        }
    }
}

/// A FIFO.
pub(super) enum Queue<T: Clone + Send + Sync + 'static, E: Engine> {
    Library(TQueue<T, E>),
    Words(Ring<T, E>),
}

impl<T: Clone + Send + Sync + 'static, E: Engine> Queue<T, E> {
    /// An empty queue, which will never hold more than `most` items.
    #[track_caller]
    pub fn new(structures: Structures, most: usize) -> Self {
        match structures {
            Structures::Library => Self::Library(TQueue::with_engine()),
            Structures::Words => Self::Words(Ring::new(most)),
        }
    }

    pub fn push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<()> {
        match self {
            Self::Library(queue) => queue.push(tx, item),
            Self::Words(ring) => ring.push(tx, item),
        }
    }

    pub fn try_pop(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        match self {
            Self::Library(queue) => queue.try_pop(tx),
            Self::Words(ring) => ring.try_pop(tx),
        }
    }
}
