//! The hash map: a fixed table of buckets, each of which turns into a small table of its own when it
//! fills. Growth is therefore local: there is no load factor to count and no rehash of the whole.
//!
//! Each level is indexed by the next bits of the hash. A node only ever points to nodes one level
//! down, so every descent ends, whatever a doomed attempt sees.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use super::btree::without;
use crate::{DefaultEngine, Engine, TVar, Tx, TxResult};

/// The smallest top table. Two additions to an empty map conflict once in this many times.
const MIN_BUCKETS: usize = 64;
/// A larger top table saves too few reads to be worth allocating ahead.
const MAX_BUCKETS: usize = 1 << 20;
/// A longer bucket splits. Adding or removing a key copies its bucket.
const BUCKET_MAX: usize = 8;
/// The bits of the hash that each level below the top uses.
const LEVEL_BITS: u32 = 4;

type Link<K, V, E> = TVar<Node<K, V, E>, E>;
/// A key with its hash and its value.
type Entry<K, V, E> = (u64, K, TVar<V, E>);

enum Node<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> {
    Bucket(Vec<Entry<K, V, E>>),
    Table(Vec<Link<K, V, E>>),
}

/// The bucket where a key is or would be.
struct Place<'a, K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> {
    link: &'a Link<K, V, E>,
    bucket: &'a [Entry<K, V, E>],
    hash: u64,
    /// How many bits of the hash led here.
    used_bits: u32,
    found: Option<usize>,
}

impl<'a, K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> Place<'a, K, V, E> {
    fn value(&self) -> Option<&'a TVar<V, E>> {
        self.found.map(|at| &self.bucket[at].2)
    }
}

fn index(hash: u64, used_bits: u32, buckets: usize) -> usize {
    (hash >> used_bits) as usize & (buckets - 1)
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> Node<K, V, E> {
    /// A bucket of `entries`, or a table if they are too many and their hashes can tell them apart.
    fn holding(origin: &Link<K, V, E>, entries: Vec<Entry<K, V, E>>, used_bits: u32) -> Self {
        if entries.len() <= BUCKET_MAX || entries.iter().all(|entry| entry.0 == entries[0].0) {
            return Self::Bucket(entries);
        }
        Self::Table(Self::spread(origin, entries, used_bits, 1 << LEVEL_BITS))
    }

    /// A table of `entries`, whose variables reports know as they know `origin`.
    fn spread(
        origin: &Link<K, V, E>,
        entries: Vec<Entry<K, V, E>>,
        used_bits: u32,
        buckets: usize,
    ) -> Vec<Link<K, V, E>> {
        let mut parts: Vec<_> = (0..buckets).map(|_| Vec::new()).collect();
        for entry in entries {
            parts[index(entry.0, used_bits, buckets)].push(entry);
        }
        let used_bits = used_bits + buckets.ilog2();
        parts.into_iter().map(|part| TVar::like(origin, Self::holding(origin, part, used_bits))).collect()
    }

    /// Calls `visit` on each bucket under `table` for as long as it says to go on, and says whether
    /// it always did.
    fn all<'a, 't: 'a>(
        tx: &mut Tx<'t, E>,
        table: &'a [Link<K, V, E>],
        visit: &mut impl FnMut(&mut Tx<'t, E>, &'a [Entry<K, V, E>]) -> TxResult<bool>,
    ) -> TxResult<bool> {
        for link in table {
            let go_on = match link.read_ref(tx)? {
                Self::Bucket(bucket) => visit(tx, bucket)?,
                Self::Table(table) => Self::all(tx, table, visit)?,
            };
            if !go_on {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// An unordered map that grows as keys are added, without ever stopping to rehash.
///
/// Reading or updating the values of different keys never conflicts. Adding or removing a key
/// conflicts only with operations on keys of the same bucket, which is one of at least 64 and holds
/// at most 8. The buckets stay when keys are removed, until [`clear`](Self::clear).
///
/// An empty map already takes 64 variables. For many tiny maps, use a [`TMap`](crate::TMap) or a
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
    top: Arc<[Link<K, V, E>]>,
    hasher: S,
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
        let origin = TVar::with_engine(Node::Bucket(Vec::new()));
        let entries = entries.into_iter().map(|(key, value)| (hasher.hash_one(&key), key, TVar::like(&origin, value)));
        let buckets = (capacity / 2).clamp(MIN_BUCKETS, MAX_BUCKETS).next_power_of_two();
        Self { top: Node::spread(&origin, entries.collect(), 0, buckets).into(), hasher }
    }

    fn locate<'a, 't: 'a, Q>(&'a self, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Place<'a, K, V, E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hasher.hash_one(key);
        let (mut table, mut used_bits) = (&self.top[..], 0);
        loop {
            let link = &table[index(hash, used_bits, table.len())];
            used_bits += table.len().ilog2();
            match link.read_ref(tx)? {
                Node::Table(below) => table = below,
                Node::Bucket(bucket) => {
                    let is_key = |entry: &Entry<K, V, E>| entry.0 == hash && entry.1.borrow() == key;
                    return Ok(Place { link, bucket, hash, used_bits, found: bucket.iter().position(is_key) });
                }
            }
        }
    }

    fn add(tx: &mut Tx<'_, E>, place: Place<'_, K, V, E>, key: K, value: V) -> TxResult<()> {
        let entry = (place.hash, key, TVar::like(place.link, value));
        let entries = place.bucket.iter().cloned().chain([entry]).collect();
        let node = Node::holding(place.link, entries, place.used_bits);
        place.link.write(tx, node)
    }

    /// Whether `key` is present. Does not conflict with updates of its value.
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        Ok(self.locate(tx, key)?.found.is_some())
    }

    /// Borrows the value of `key` for the rest of the attempt, as [`TVar::read_ref`] does.
    pub fn get_ref<'a, 't: 'a, Q>(&'a self, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let value = self.locate(tx, key)?.value();
        value.map(|value| value.read_ref(tx)).transpose()
    }

    /// Counts the keys. It takes linear time and conflicts with every addition and removal.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        let mut len = 0;
        Node::all(tx, &self.top, &mut |_, bucket| {
            len += bucket.len();
            Ok(true)
        })?;
        Ok(len)
    }

    /// Whether there is no key. It reads buckets until it finds one.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        Node::all(tx, &self.top, &mut |_, bucket| Ok(bucket.is_empty()))
    }

    /// Removes every key, and shrinks the map to its first size.
    pub fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
        let mut links = self.top.iter();
        links.try_for_each(|link| link.write(tx, Node::Bucket(Vec::new())))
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
    pub fn get<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let value = self.locate(tx, key)?.value();
        value.map(|value| value.read(tx)).transpose()
    }

    /// Sets the value of `key`, and returns the one that it had.
    pub fn insert(&self, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> {
        let place = self.locate(tx, &key)?;
        match place.value() {
            Some(old) => old.replace(tx, value).map(Some),
            None => Self::add(tx, place, key, value).map(|()| None),
        }
    }

    /// The value of `key`, which is first added with the value from `make` if it is absent.
    pub fn get_or_insert_with(&self, tx: &mut Tx<'_, E>, key: K, make: impl FnOnce() -> V) -> TxResult<V> {
        let place = self.locate(tx, &key)?;
        if let Some(value) = place.value() {
            return value.read(tx);
        }
        let value = make();
        Self::add(tx, place, key, value.clone())?;
        Ok(value)
    }

    /// Replaces the value of `key` by `f` of it. Returns whether the key is present.
    pub fn modify<Q>(&self, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        match self.locate(tx, key)?.value() {
            Some(value) => value.modify(tx, f).map(|()| true),
            None => Ok(false),
        }
    }

    /// Removes `key`, and returns the value that it had.
    pub fn remove<Q>(&self, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let place = self.locate(tx, key)?;
        let Some(at) = place.found else {
            return Ok(None);
        };
        let rest = Node::Bucket(without(place.bucket, at));
        place.link.write(tx, rest)?;
        place.bucket[at].2.read(tx).map(Some)
    }

    /// Clones of all entries, in no particular order. It conflicts with every change to the map.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> {
        let mut entries = Vec::new();
        Node::all(tx, &self.top, &mut |tx, bucket| {
            for (_, key, value) in bucket {
                entries.push((key.clone(), value.read(tx)?));
            }
            Ok(true)
        })?;
        Ok(entries)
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
        let (top, hasher) = (self.top.clone(), self.hasher.clone());
        Self { top, hasher }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S> fmt::Debug for THashMap<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("THashMap").finish_non_exhaustive()
    }
}
