//! Sets, which are maps whose values are nothing.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::ops::RangeBounds;

use crate::{Cursor, DefaultEngine, Engine, THashMap, TMap, Tx, TxResult};

/// A set in the order of its items. It conflicts as a [`TMap`] does.
///
/// ```
/// use txsched::{TSet, atomically};
///
/// let seats: TSet<u32> = (1..=3).collect();
/// assert_eq!(atomically(|tx| Ok((seats.remove(tx, &2)?, seats.insert(tx, 3)?))), (true, false));
/// assert_eq!(atomically(|tx| seats.to_vec(tx)), [1, 3]);
/// ```
pub struct TSet<T: Send + Sync + 'static, E: Engine = DefaultEngine>(TMap<T, (), E>);

/// A set in no order. It conflicts as a [`THashMap`] does.
pub struct THashSet<T: Send + Sync + 'static, E: Engine = DefaultEngine>(THashMap<T, (), E>);

fn keys<T>(entries: Vec<(T, ())>) -> Vec<T> {
    entries.into_iter().map(|(item, ())| item).collect()
}

macro_rules! set_of {
    ($set:ident, $map:ident, $($bounds:tt)*) => {
        impl<T: $($bounds)* + Clone + Send + Sync + 'static> $set<T> {
            /// An empty set on the default engine. For another engine, use `default`.
            #[track_caller]
            pub fn new() -> Self {
                Self::default()
            }
        }

        impl<T: $($bounds)* + Clone + Send + Sync + 'static, E: Engine> $set<T, E> {
            /// Has reports know the set by `name`, unless it has one already.
            #[must_use]
            pub fn with_name(self, name: impl Into<String>) -> Self {
                Self(self.0.with_name(name))
            }

            /// Whether `item` is present.
            pub fn contains<Q: $($bounds)* + ?Sized>(&self, tx: &mut Tx<'_, E>, item: &Q) -> TxResult<bool>
            where
                T: Borrow<Q>,
            {
                self.0.contains_key(tx, item)
            }

            /// Adds `item`, and returns whether it was absent. If it was not, nothing is written.
            pub fn insert(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<bool> {
                let mut was_absent = false;
                self.0.get_or_insert_with(tx, item, || was_absent = true)?;
                Ok(was_absent)
            }

            /// Removes `item`, and returns whether it was present.
            pub fn remove<Q: $($bounds)* + ?Sized>(&self, tx: &mut Tx<'_, E>, item: &Q) -> TxResult<bool>
            where
                T: Borrow<Q>,
            {
                Ok(self.0.remove(tx, item)?.is_some())
            }

            /// Counts the items. It takes linear time and conflicts with every addition and removal.
            pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
                self.0.len(tx)
            }

            /// Whether there is no item.
            pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
                self.0.is_empty(tx)
            }

            /// Removes every item.
            pub fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
                self.0.clear(tx)
            }

            /// Clones of all items. It conflicts with every change to the set.
            pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<T>> {
                self.0.to_vec(tx).map(keys)
            }
        }

        impl<T: $($bounds)* + Clone + Send + Sync + 'static, E: Engine> Default for $set<T, E> {
            #[track_caller]
            fn default() -> Self {
                Self($map::default())
            }
        }

        /// Builds the set outside any transaction.
        impl<T: $($bounds)* + Clone + Send + Sync + 'static, E: Engine> FromIterator<T> for $set<T, E> {
            #[track_caller]
            fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
                Self($map::from_iter(items.into_iter().map(|item| (item, ()))))
            }
        }

        /// Another handle to the same set.
        impl<T: Send + Sync + 'static, E: Engine> Clone for $set<T, E> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<T: Send + Sync + 'static, E: Engine> fmt::Debug for $set<T, E> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($set)).finish_non_exhaustive()
            }
        }
    };
}

set_of!(TSet, TMap, Ord);
set_of!(THashSet, THashMap, Hash + Eq);

impl<T: Ord + Clone + Send + Sync + 'static, E: Engine> TSet<T, E> {
    /// Clones of the first `limit` items in `range`, as [`TMap::page`] gives them.
    pub fn page<Q: Ord + ?Sized>(
        &self,
        tx: &mut Tx<'_, E>,
        range: impl RangeBounds<Q>,
        limit: usize,
    ) -> TxResult<Vec<T>>
    where
        T: Borrow<Q>,
    {
        self.0.page(tx, range, limit).map(keys)
    }
}

impl<T: Hash + Eq + Clone + Send + Sync + 'static, E: Engine> THashSet<T, E> {
    /// Clones of about `limit` items and where to go on, as [`THashMap::page`] gives them.
    pub fn page(&self, tx: &mut Tx<'_, E>, from: Cursor, limit: usize) -> TxResult<(Vec<T>, Option<Cursor>)> {
        self.0.page(tx, from, limit).map(|(entries, next)| (keys(entries), next))
    }
}
