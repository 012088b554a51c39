//! The ordered map.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeBounds;

use super::btree::{Link, Node};
use crate::{DefaultEngine, Engine, TVar, Tx, TxResult};

/// A map ordered by key, with operations in logarithmic time.
///
/// Reading or updating the values of different keys never conflicts. Adding or removing a key
/// conflicts with operations on a few neighbouring keys (at most 7), and with a wider range on the
/// rare occasion when it rebalances the tree. Threads that all add ever larger keys are always
/// neighbours: if order does not matter, use a [`THashMap`](crate::THashMap).
///
/// On [`TryLock`](crate::engines::TryLock), which locks what it reads, all operations meet at the root.
///
/// Keys are cloned when a neighbour is added or removed, so prefer `Arc<str>` to a long `String`.
///
/// ```
/// use txsched::{TMap, atomically};
///
/// let stock = TMap::new();
/// atomically(|tx| {
///     stock.insert(tx, "pears", 3)?;
///     stock.insert(tx, "apples", 5)?;
///     stock.modify(tx, "pears", |n| n + 1)
/// });
/// assert_eq!(atomically(|tx| stock.to_vec(tx)), [("apples", 5), ("pears", 4)]);
/// ```
pub struct TMap<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine = DefaultEngine> {
    root: Link<K, V, E>,
}

impl<K, V> TMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// An empty map on the default engine.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_engine()
    }
}

impl<K, V, E> TMap<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
{
    /// An empty map on the engine `E`.
    #[track_caller]
    pub fn with_engine() -> Self {
        let root = TVar::with_engine(Node::empty());
        Self { root }
    }

    /// Whether `key` is present. Does not conflict with updates of its value.
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(Node::find(tx, &self.root, key)?.is_some())
    }

    /// Borrows the value of `key` for the rest of the attempt, as [`TVar::read_ref`] does.
    pub fn get_ref<'a, 't: 'a, Q>(&'a self, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let value = Node::find(tx, &self.root, key)?;
        value.map(|value| value.read_ref(tx)).transpose()
    }

    /// Counts the keys. It takes linear time and conflicts with every addition and removal.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        let mut len = 0;
        Node::walk::<K>(tx, &self.root, &.., &mut |_, _, _| {
            len += 1;
            Ok(())
        })?;
        Ok(len)
    }

    /// Whether there is no key, in constant time.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        Ok(matches!(self.root.read_ref(tx)?, Node::Leaf(row) if row.is_empty()))
    }

    /// Removes every key.
    pub fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        self.root.write(tx, Node::empty())
    }
}

impl<K, V, E> TMap<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Engine,
{
    /// A clone of the value of `key`.
    pub fn get<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let value = Node::find(tx, &self.root, key)?;
        value.map(|value| value.read(tx)).transpose()
    }

    /// Sets the value of `key`, and returns the one that it had.
    pub fn insert(&self, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> {
        let found = Node::find_or_add(tx, &self.root, key, value)?;
        found.map(|(old, value)| old.replace(tx, value)).transpose()
    }

    /// The value of `key`, which is first added with the value from `make` if it is absent.
    pub fn get_or_insert_with(&self, tx: &mut Tx<'_, E>, key: K, make: impl FnOnce() -> V) -> TxResult<V> {
        if let Some(value) = self.get(tx, &key)? {
            return Ok(value);
        }
        let value = make();
        self.insert(tx, key, value.clone())?;
        Ok(value)
    }

    /// Replaces the value of `key` by `f` of it. Returns whether the key is present.
    pub fn modify<Q>(&self, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        match Node::find(tx, &self.root, key)? {
            Some(value) => value.modify(tx, f).map(|()| true),
            None => Ok(false),
        }
    }

    /// Removes `key`, and returns the value that it had.
    pub fn remove<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let value = Node::remove(tx, &self.root, key)?;
        value.map(|value| value.read(tx)).transpose()
    }

    /// The entry with the smallest key.
    pub fn first(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        let leaf = Node::leaf(tx, &self.root, |_| 0)?;
        Self::cloned(tx, leaf.first())
    }

    /// The entry with the largest key.
    pub fn last(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        let leaf = Node::leaf(tx, &self.root, |row| row.len() - 1)?;
        Self::cloned(tx, leaf.last())
    }

    /// Removes and returns the entry with the smallest key.
    pub fn pop_first(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        let first = self.first(tx)?;
        if let Some((key, _)) = &first {
            Node::remove(tx, &self.root, key)?;
        }
        Ok(first)
    }

    /// Clones of the entries whose keys lie in `range`, in order. A backward range holds none.
    pub fn range<Q>(&self, tx: &mut Tx<'_, E>, range: impl RangeBounds<Q>) -> TxResult<Vec<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut entries = Vec::new();
        Node::walk(tx, &self.root, &range, &mut |tx, key, value| {
            entries.push((key.clone(), value.read(tx)?));
            Ok(())
        })?;
        Ok(entries)
    }

    /// Clones of all entries, in order. It conflicts with every change to the map.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> {
        self.range::<K>(tx, ..)
    }

    fn cloned(tx: &mut Tx<'_, E>, entry: Option<&(K, TVar<V, E>)>) -> TxResult<Option<(K, V)>> {
        let entry = entry.map(|(key, value)| Ok((key.clone(), value.read(tx)?)));
        entry.transpose()
    }
}

/// Builds the map outside any transaction. Of equal keys, the last one's value is kept.
impl<K, V, E> FromIterator<(K, V)> for TMap<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let sorted = BTreeMap::from_iter(entries).into_iter();
        let origin = Self::with_engine().root;
        Self { root: TVar::like(&origin, Node::from_sorted(&origin, sorted)) }
    }
}

impl<K, V, E> Default for TMap<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
{
    #[track_caller]
    fn default() -> Self {
        Self::with_engine()
    }
}

/// Another handle to the same map.
impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> Clone for TMap<K, V, E> {
    fn clone(&self) -> Self {
        let root = self.root.clone();
        Self { root }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> fmt::Debug for TMap<K, V, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
