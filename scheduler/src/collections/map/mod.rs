//! The ordered map.

mod leaf;
mod tree;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeBounds;
use std::panic::{RefUnwindSafe, UnwindSafe};

use self::tree::Tree;
use super::parts::Handle;
use crate::variables::place::Place;
use crate::{DefaultEngine, Engine, Tx, TxResult};

/// A map ordered by key, with operations in logarithmic time.
///
/// Reading or updating the values of different keys never conflicts. Adding or removing a key
/// conflicts with operations on a few neighbouring keys (at most 7), and with a wider range on the
/// rare occasion when it rebalances the tree. Threads that all add ever larger keys are always
/// neighbours: if order does not matter, use a [`THashMap`](crate::THashMap).
///
/// On [`TryLock`](crate::engines::TryLock), which locks what it reads, all operations meet at the root.
///
/// Some keys are cloned when the tree changes shape, so prefer `Arc<str>` to a long `String`.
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
    handle: Handle<Tree<K, V, E>, K>,
}

// A panic discards its transaction's writes, so it leaves nothing half done.
impl<K: Send + Sync + RefUnwindSafe + 'static, V: Send + Sync + RefUnwindSafe + 'static, E: Engine> UnwindSafe
    for TMap<K, V, E>
{
}
impl<K: Send + Sync + RefUnwindSafe + 'static, V: Send + Sync + RefUnwindSafe + 'static, E: Engine> RefUnwindSafe
    for TMap<K, V, E>
{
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

    /// An empty map on the default engine, which reports know by `name`.
    #[track_caller]
    pub fn named(name: impl Into<String>) -> Self {
        Self::new().with_name(name)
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
        Self::from_iter([])
    }

    /// Has reports know the map by `name`, unless it has one already.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        self.handle.set_name(name.into());
        self
    }

    /// Lets recordings hold the keys that conflicts were about, as `Debug` shows them. Without this they hold none.
    #[must_use]
    pub fn with_keys_shown(self) -> Self
    where
        K: fmt::Debug,
    {
        self.handle.show_keys();
        self
    }

    #[inline(always)]
    fn value<'a, Q>(&'a self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<Place<'a, V, E, false>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let op = &mut self.handle.enter(tx);
        Ok(self.handle.contents().find(op, key)?.value(op))
    }

    /// Whether `key` is present. Does not conflict with updates of its value.
    #[inline]
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.value(tx, key)?.is_some())
    }

    /// Borrows the value of `key` for the rest of the attempt, as [`TVar::read_ref`](crate::TVar::read_ref) does.
    #[inline]
    pub fn get_ref<'a, 't: 'a, Q>(&'a self, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.read_ref(tx)).transpose()
    }

    /// Counts the keys. It takes linear time and conflicts with every addition and removal.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        self.handle.contents().len(&mut self.handle.enter(tx))
    }

    /// Whether there is no key, in constant time.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        self.handle.contents().is_empty(&mut self.handle.enter(tx))
    }

    /// Removes every key.
    pub fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        self.handle.contents().clear(&mut self.handle.enter(tx))
    }
}

impl<K, V, E> TMap<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Engine,
{
    /// A clone of the value of `key`.
    #[inline]
    pub fn get<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.read(tx)).transpose()
    }

    /// Sets the value of `key`, and returns the one that it had.
    #[inline]
    pub fn insert(&self, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> {
        self.handle.contents().insert(&mut self.handle.enter(tx), key, value)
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
    #[inline]
    pub fn modify<Q>(&self, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.value(tx, key)?.map_or(Ok(false), |value| value.modify(tx, f).map(|()| true))
    }

    /// Lets `change` edit the value of `key`, as [`TVar::update`](crate::TVar::update) does. `None` if it is absent.
    #[inline]
    pub fn update<Q, R>(&self, tx: &mut Tx<'_, E>, key: &Q, change: impl FnOnce(&mut V) -> R) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.update(tx, change)).transpose()
    }

    /// Removes `key`, and returns the value that it had.
    #[inline]
    pub fn remove<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let op = &mut self.handle.enter(tx);
        let spot = self.handle.contents().find(op, key)?;
        Tree::remove(op, &spot)
    }

    /// The entry with the smallest key.
    pub fn first(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        self.end(tx, false)
    }

    /// The entry with the largest key.
    pub fn last(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        self.end(tx, true)
    }

    /// Removes and returns the entry with the smallest key.
    pub fn pop_first(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> {
        let op = &mut self.handle.enter(tx);
        let spot = self.handle.contents().end(op, false)?;
        Ok(spot.key(op)?.zip(Tree::remove(op, &spot)?))
    }

    /// Clones of the entries whose keys lie in `range`, in order. A backward range holds none.
    pub fn range<Q>(&self, tx: &mut Tx<'_, E>, range: impl RangeBounds<Q>) -> TxResult<Vec<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.page(tx, range, usize::MAX)
    }

    /// Like [`range`](Self::range), but only the first `limit` of them. It lets a large map be walked in several small
    /// transactions.
    ///
    /// ```
    /// use std::ops::Bound::{Excluded, Unbounded};
    /// use txsched::{TMap, atomically};
    ///
    /// let stock: TMap<u32, u32> = (0..1000).map(|item| (item, 2)).collect();
    /// let (mut after, mut total) = (Unbounded, 0);
    /// while let page @ [.., (last, _)] = &atomically(|tx| stock.page(tx, (after, Unbounded), 100))[..] {
    ///     total += page.iter().map(|(_, count)| count).sum::<u32>();
    ///     after = Excluded(*last);
    /// }
    /// assert_eq!(total, 2000);
    /// ```
    ///
    /// Such a walk is no snapshot. It meets each key at most once, and each that is present throughout exactly once.
    pub fn page<Q>(&self, tx: &mut Tx<'_, E>, range: impl RangeBounds<Q>, limit: usize) -> TxResult<Vec<(K, V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut entries = Vec::new();
        if limit > 0 {
            self.handle.contents().each(&mut self.handle.enter(tx), &range, |op, key, value| {
                entries.push((key.clone(), value.read(op.tx)?));
                Ok(entries.len() < limit)
            })?;
        }
        Ok(entries)
    }

    /// Clones of all entries, in order. It conflicts with every change to the map.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> {
        self.range::<K>(tx, ..)
    }

    fn end(&self, tx: &mut Tx<'_, E>, is_last: bool) -> TxResult<Option<(K, V)>> {
        let op = &mut self.handle.enter(tx);
        let spot = self.handle.contents().end(op, is_last)?;
        Ok(spot.key(op)?.zip(spot.value(op).map(|value| value.read(op.tx)).transpose()?))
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
        Self { handle: Handle::new("TMap", Tree::new(BTreeMap::from_iter(entries).into_iter().collect())) }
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
        Self { handle: self.handle.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> fmt::Debug for TMap<K, V, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.debug(f, "TMap").finish_non_exhaustive()
    }
}
