//! The maps and the queue.

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};
use std::ops::RangeBounds;
use std::panic::{RefUnwindSafe, UnwindSafe};

use txsched::{Engine, THashMap, TMap, TQueue, Tx, TxResult};
use txsched::engines::Lsa;

fn t_hash_map_default_e(it: THashMap<u32, u32>) -> THashMap<u32, u32, Lsa, std::hash::RandomState> { it }
fn t_hash_map_default_s(it: THashMap<u32, u32, Lsa>) -> THashMap<u32, u32, Lsa, std::hash::RandomState> { it }
fn t_hash_map_new<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static>() -> THashMap<K, V> { THashMap::<K, V>::new() }
fn t_hash_map_with_capacity<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static>(capacity: usize) -> THashMap<K, V> { THashMap::<K, V>::with_capacity(capacity) }
fn t_hash_map_with_engine<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>() -> THashMap<K, V, E> { THashMap::<K, V, E>::with_engine() }
fn t_hash_map_with_capacity_and_hasher<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher>(capacity: usize, hasher: S) -> THashMap<K, V, E, S> { THashMap::<K, V, E, S>::with_capacity_and_hasher(capacity, hasher) }
fn t_hash_map_contains_key<K: Hash + Eq + Clone + Send + Sync + 'static + Borrow<Q>, V: Send + Sync + 'static, E: Engine, S: BuildHasher, Q: Hash + Eq + ?Sized>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool> { THashMap::<K, V, E, S>::contains_key::<Q>(it, tx, key) }
fn t_hash_map_get_ref<'a, 't: 'a, K: Hash + Eq + Clone + Send + Sync + 'static + Borrow<Q>, V: Send + Sync + 'static, E: Engine, S: BuildHasher, Q: Hash + Eq + ?Sized>(it: &'a THashMap<K, V, E, S>, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>> { THashMap::<K, V, E, S>::get_ref::<Q>(it, tx, key) }
fn t_hash_map_len<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>) -> TxResult<usize> { THashMap::<K, V, E, S>::len(it, tx) }
fn t_hash_map_is_empty<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>) -> TxResult<bool> { THashMap::<K, V, E, S>::is_empty(it, tx) }
fn t_hash_map_clear<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>) -> TxResult<()> { THashMap::<K, V, E, S>::clear(it, tx) }
fn t_hash_map_get<K: Hash + Eq + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher, Q: Hash + Eq + ?Sized>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>> { THashMap::<K, V, E, S>::get::<Q>(it, tx, key) }
fn t_hash_map_insert<K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> { THashMap::<K, V, E, S>::insert(it, tx, key, value) }
fn t_hash_map_get_or_insert_with<K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: K, make: impl FnOnce() -> V) -> TxResult<V> { THashMap::<K, V, E, S>::get_or_insert_with(it, tx, key, make) }
fn t_hash_map_modify<K: Hash + Eq + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher, Q: Hash + Eq + ?Sized>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool> { THashMap::<K, V, E, S>::modify::<Q>(it, tx, key, f) }
fn t_hash_map_remove<K: Hash + Eq + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher, Q: Hash + Eq + ?Sized>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>> { THashMap::<K, V, E, S>::remove::<Q>(it, tx, key) }
fn t_hash_map_to_vec<K: Hash + Eq + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine, S: BuildHasher>(it: &THashMap<K, V, E, S>, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> { THashMap::<K, V, E, S>::to_vec(it, tx) }
fn t_hash_map_is_from_iterator<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher + Default>(it: THashMap<K, V, E, S>) -> impl FromIterator<(K, V)> { it }
fn t_hash_map_is_default<K: Hash + Eq + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: BuildHasher + Default>(it: THashMap<K, V, E, S>) -> impl Default { it }
fn t_hash_map_is_clone<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S: Clone>(it: THashMap<K, V, E, S>) -> impl Clone { it }
fn t_hash_map_is_debug<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine, S>(it: THashMap<K, V, E, S>) -> impl Debug { it }
fn t_hash_map_traits(it: THashMap<u32, u32, Lsa, std::hash::RandomState>) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe { it }

fn t_map_default_e(it: TMap<u32, u32>) -> TMap<u32, u32, Lsa> { it }
fn t_map_new<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static>() -> TMap<K, V> { TMap::<K, V>::new() }
fn t_map_with_engine<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>() -> TMap<K, V, E> { TMap::<K, V, E>::with_engine() }
fn t_map_contains_key<K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<bool> { TMap::<K, V, E>::contains_key::<Q>(it, tx, key) }
fn t_map_get_ref<'a, 't: 'a, K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &'a TMap<K, V, E>, tx: &mut Tx<'t, E>, key: &Q) -> TxResult<Option<&'a V>> { TMap::<K, V, E>::get_ref::<Q>(it, tx, key) }
fn t_map_len<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<usize> { TMap::<K, V, E>::len(it, tx) }
fn t_map_is_empty<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<bool> { TMap::<K, V, E>::is_empty(it, tx) }
fn t_map_clear<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<()> { TMap::<K, V, E>::clear(it, tx) }
fn t_map_get<K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>> { TMap::<K, V, E>::get::<Q>(it, tx, key) }
fn t_map_insert<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: K, value: V) -> TxResult<Option<V>> { TMap::<K, V, E>::insert(it, tx, key, value) }
fn t_map_get_or_insert_with<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: K, make: impl FnOnce() -> V) -> TxResult<V> { TMap::<K, V, E>::get_or_insert_with(it, tx, key, make) }
fn t_map_modify<K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: &Q, f: impl FnOnce(V) -> V) -> TxResult<bool> { TMap::<K, V, E>::modify::<Q>(it, tx, key, f) }
fn t_map_remove<K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, key: &Q) -> TxResult<Option<V>> { TMap::<K, V, E>::remove::<Q>(it, tx, key) }
fn t_map_first<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> { TMap::<K, V, E>::first(it, tx) }
fn t_map_last<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> { TMap::<K, V, E>::last(it, tx) }
fn t_map_pop_first<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<Option<(K, V)>> { TMap::<K, V, E>::pop_first(it, tx) }
fn t_map_range<K: Ord + Clone + Send + Sync + 'static + Borrow<Q>, V: Clone + Send + Sync + 'static, E: Engine, Q: Ord + ?Sized>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>, range: impl RangeBounds<Q>) -> TxResult<Vec<(K, V)>> { TMap::<K, V, E>::range::<Q>(it, tx, range) }
fn t_map_to_vec<K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static, E: Engine>(it: &TMap<K, V, E>, tx: &mut Tx<'_, E>) -> TxResult<Vec<(K, V)>> { TMap::<K, V, E>::to_vec(it, tx) }
fn t_map_is_from_iterator<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: TMap<K, V, E>) -> impl FromIterator<(K, V)> { it }
fn t_map_is_default<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: TMap<K, V, E>) -> impl Default { it }
fn t_map_is_clone<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: TMap<K, V, E>) -> impl Clone { it }
fn t_map_is_debug<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine>(it: TMap<K, V, E>) -> impl Debug { it }
fn t_map_traits(it: TMap<u32, u32, Lsa>) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe { it }

fn t_queue_default_e(it: TQueue<u32>) -> TQueue<u32, Lsa> { it }
fn t_queue_new<T: Send + Sync + 'static>() -> TQueue<T> { TQueue::<T>::new() }
fn t_queue_bounded<T: Send + Sync + 'static>(capacity: usize) -> TQueue<T> { TQueue::<T>::bounded(capacity) }
fn t_queue_with_engine<T: Send + Sync + 'static, E: Engine>() -> TQueue<T, E> { TQueue::<T, E>::with_engine() }
fn t_queue_bounded_with_engine<T: Send + Sync + 'static, E: Engine>(capacity: usize) -> TQueue<T, E> { TQueue::<T, E>::bounded_with_engine(capacity) }
fn t_queue_capacity<T: Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>) -> Option<usize> { TQueue::<T, E>::capacity(it) }
fn t_queue_push<T: Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>, item: T) -> TxResult<()> { TQueue::<T, E>::push(it, tx, item) }
fn t_queue_try_push<T: Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>, item: T) -> TxResult<Result<(), T>> { TQueue::<T, E>::try_push(it, tx, item) }
fn t_queue_len<T: Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<usize> { TQueue::<T, E>::len(it, tx) }
fn t_queue_is_empty<T: Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<bool> { TQueue::<T, E>::is_empty(it, tx) }
fn t_queue_pop<T: Clone + Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<T> { TQueue::<T, E>::pop(it, tx) }
fn t_queue_try_pop<T: Clone + Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> { TQueue::<T, E>::try_pop(it, tx) }
fn t_queue_peek<T: Clone + Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<T> { TQueue::<T, E>::peek(it, tx) }
fn t_queue_try_peek<T: Clone + Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> { TQueue::<T, E>::try_peek(it, tx) }
fn t_queue_to_vec<T: Clone + Send + Sync + 'static, E: Engine>(it: &TQueue<T, E>, tx: &mut Tx<'_, E>) -> TxResult<Vec<T>> { TQueue::<T, E>::to_vec(it, tx) }
fn t_queue_is_from_iterator<T: Send + Sync + 'static, E: Engine>(it: TQueue<T, E>) -> impl FromIterator<T> { it }
fn t_queue_is_default<T: Send + Sync + 'static, E: Engine>(it: TQueue<T, E>) -> impl Default { it }
fn t_queue_is_clone<T: Send + Sync + 'static, E: Engine>(it: TQueue<T, E>) -> impl Clone { it }
fn t_queue_is_debug<T: Send + Sync + 'static, E: Engine>(it: TQueue<T, E>) -> impl Debug { it }
fn t_queue_traits(it: TQueue<u32, Lsa>) -> impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe { it }
