//! The hash map.

mod table;

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::panic::{RefUnwindSafe, UnwindSafe};

use self::table::Table;
use super::parts::Handle;
use crate::variables::place::Place;
use crate::{DefaultEngine, Engine, Tx, TxResult};

/// How many buckets a page looks into for each entry that it is asked for, before it makes do with fewer.
const BUCKETS_AN_ENTRY: usize = 16;

/// How far a walk through a [`THashMap`] has got. The default is its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor(u64);

/// An unordered map that grows as keys are added, without ever stopping to rehash.
///
/// Reading or updating the values of different keys never conflicts. Adding or removing a key
/// conflicts only with operations on keys of the same bucket, which is one of at least 64 and holds
/// about 4 at most. The map shrinks again as keys are removed, down to the buckets that it was made with.
///
/// An empty map already takes a kilobyte. For many tiny maps, use a [`TMap`](crate::TMap) or a
/// `TVar<Vec<_>>` for each.
///
/// ```
/// use txsched::{THashMap, atomically};
///
/// let counts = THashMap::new();
/// for word in ["to", "be", "or", "not", "to", "be"] {
///     atomically(|tx| {
///         let seen = counts.get(tx, word)?.unwrap_or(0);
///         counts.insert(tx, word, seen + 1)
///     });
/// }
/// assert_eq!(atomically(|tx| counts.get(tx, "be")), Some(2));
/// ```
pub struct THashMap<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine = DefaultEngine, S = RandomState> {
    handle: Handle<Table<K, V, E>, K>,
    hasher: S,
}

// A panic discards its transaction's writes, so it leaves nothing half done.
impl<K: Send + Sync + RefUnwindSafe + 'static, V: Send + Sync + RefUnwindSafe + 'static, E: Engine, S: UnwindSafe>
    UnwindSafe for THashMap<K, V, E, S>
{
}
impl<K: Send + Sync + RefUnwindSafe + 'static, V: Send + Sync + RefUnwindSafe + 'static, E: Engine, S: RefUnwindSafe>
    RefUnwindSafe for THashMap<K, V, E, S>
{
}

impl<K, V> THashMap<K, V>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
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

    /// An empty map on the default engine, with buckets for about `capacity` keys. Until it holds
    /// more, lookups are shorter and additions conflict less than in a map that had to grow.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, E> THashMap<K, V, E>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
{
    /// An empty map on the engine `E`.
    #[track_caller]
    pub fn with_engine() -> Self {
        Self::default()
    }
}

impl<K, V, E, S> THashMap<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
    S: BuildHasher,
{
    /// An empty map on the engine `E`, with buckets for about `capacity` keys, hashed by `hasher`.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self::holding([], capacity, hasher)
    }

    /// The keys of `entries` are distinct.
    #[track_caller]
    fn holding(entries: impl IntoIterator<Item = (K, V)>, capacity: usize, hasher: S) -> Self {
        let entries = entries.into_iter().map(|(key, value)| (hasher.hash_one(&key), key, value)).collect();
        Self { handle: Handle::new("THashMap", Table::new(entries, capacity)), hasher }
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
        Q: Hash + Eq + ?Sized,
    {
        let (hash, op) = (self.hasher.hash_one(key), &mut self.handle.enter(tx));
        Ok(self.handle.contents().find(op, hash, key)?.value(op))
    }

    /// Whether `key` is present. Does not conflict with updates of its value.
    #[inline]
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Ok(self.value(tx, key)?.is_some())
    }

    /// Borrows the value of `key` for the rest of the attempt, as [`TVar::read_ref`](crate::TVar::read_ref) does.
    #[inline]
    pub fn get_ref<'a, 't: 'a, Q>(&'a self, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.read_ref(tx)).transpose()
    }

    /// Counts the keys. It takes linear time and conflicts with every addition and removal.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        let mut len = 0;
        self.handle.contents().each(&mut self.handle.enter(tx), |_, _, _| {
            len += 1;
            Ok(true)
        })?;
        Ok(len)
    }

    /// Whether there is no key. It reads buckets until it finds one.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        self.handle.contents().each(&mut self.handle.enter(tx), |_, _, _| Ok(false))
    }

    /// Removes every key, and shrinks the map to its first size.
    pub fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        self.handle.contents().clear(&mut self.handle.enter(tx))
    }
}

impl<K, V, E, S> THashMap<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Engine,
    S: BuildHasher,
{
    /// A clone of the value of `key`.
    #[inline]
    pub fn get<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.read(tx)).transpose()
    }

    /// Sets the value of `key`, and returns the one that it had.
    #[inline]
    pub fn insert(&self, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> {
        let (hash, op) = (self.hasher.hash_one(&key), &mut self.handle.enter(tx));
        let spot = self.handle.contents().find(op, hash, &key)?;
        match spot.value(op) {
            Some(old) => old.replace(op.tx, value).map(Some),
            None => Table::add(op, &spot, key, value).map(|()| None),
        }
    }

    /// The value of `key`, which is first added with the value from `make` if it is absent.
    pub fn get_or_insert_with(&self, tx: &mut Tx<'_, E>, key: K, make: impl FnOnce() -> V) -> TxResult<V> {
        let (hash, op) = (self.hasher.hash_one(&key), &mut self.handle.enter(tx));
        let spot = self.handle.contents().find(op, hash, &key)?;
        if let Some(value) = spot.value(op) {
            return value.read(op.tx);
        }
        let value = make();
        Table::add(op, &spot, key, value.clone())?;
        Ok(value)
    }

    /// Replaces the value of `key` by `f` of it. Returns whether the key is present.
    #[inline]
    pub fn modify<Q>(&self, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.value(tx, key)?.map_or(Ok(false), |value| value.modify(tx, f).map(|()| true))
    }

    /// Lets `change` edit the value of `key`, as [`TVar::update`](crate::TVar::update) does. `None` if it is absent.
    #[inline]
    pub fn update<Q, R>(&self, tx: &mut Tx<'_, E>, key: &Q, change: impl FnOnce(&mut V) -> R) -> TxResult<Option<R>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.value(tx, key)?.map(|value| value.update(tx, change)).transpose()
    }

    /// Removes `key`, and returns the value that it had.
    #[inline]
    pub fn remove<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (hash, op) = (self.hasher.hash_one(key), &mut self.handle.enter(tx));
        let spot = self.handle.contents().find(op, hash, key)?;
        self.handle.contents().remove(op, &spot)
    }

    /// Clones of all entries, in no particular order. It conflicts with every change to the map.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> {
        let mut entries = Vec::new();
        self.handle.contents().each(&mut self.handle.enter(tx), |op, key, value| {
            entries.push((key.clone(), value.read(op.tx)?));
            Ok(true)
        })?;
        Ok(entries)
    }

    /// Clones of about `limit` entries, and where to go on unless that was the end. It lets a large map be walked in
    /// several small transactions.
    ///
    /// ```
    /// use txsched::{Cursor, THashMap, atomically};
    ///
    /// let stock: THashMap<u32, u32> = (0..1000).map(|item| (item, 2)).collect();
    /// let (mut next, mut total) = (Some(Cursor::default()), 0);
    /// while let Some(from) = next {
    ///     let page;
    ///     (page, next) = atomically(|tx| stock.page(tx, from, 100));
    ///     total += page.iter().map(|(_, count)| count).sum::<u32>();
    /// }
    /// assert_eq!(total, 2000);
    /// ```
    ///
    /// Such a walk is no snapshot. It meets each key at most once, and each that is present throughout exactly once. A
    /// page may be a few entries longer than `limit`, or shorter, even empty.
    #[expect(clippy::type_complexity, reason = "a name for it would only hide it")]
    pub fn page(&self, tx: &mut Tx<'_, E>, from: Cursor, limit: usize) -> TxResult<(Vec<(K, V)>, Option<Cursor>)> {
        let (mut entries, mut next, op) = (Vec::new(), Some(from.0), &mut self.handle.enter(tx));
        for _ in 0..limit.max(1).saturating_mul(BUCKETS_AN_ENTRY) {
            let Some(position) = next.filter(|_| entries.len() < limit.max(1)) else { break };
            next = self.handle.contents().each_from(op, position, |op, key, value| {
                entries.push((key.clone(), value.read(op.tx)?));
                Ok(())
            })?;
        }
        Ok((entries, next.map(Cursor)))
    }
}

/// Builds the map outside any transaction. Of equal keys, the last one's value is kept.
impl<K, V, E, S> FromIterator<(K, V)> for THashMap<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let distinct: HashMap<K, V, S> = entries.into_iter().collect();
        let capacity = distinct.len();
        Self::holding(distinct, capacity, S::default())
    }
}

impl<K, V, E, S> Default for THashMap<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
    S: BuildHasher + Default,
{
    #[track_caller]
    fn default() -> Self {
        Self::with_capacity_and_hasher(0, S::default())
    }
}

/// Another handle to the same map.
impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: Clone> Clone for THashMap<K, V, E, S> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone(), hasher: self.hasher.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S> fmt::Debug for THashMap<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.debug(f, "THashMap").finish_non_exhaustive()
    }
}
