//! The collections, on every engine.

#![cfg(not(loom))]

mod concurrent;
mod disjoint;
mod hostile;
mod items;
mod model;
mod owned;
mod pages;

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use txsched::{Engine, Runtime, THashMap, TMap, Tx, TxResult};

fn runtime<E: Engine>(policy: &str) -> Runtime<E> {
    Runtime::builder().policy(policy).build().unwrap()
}

/// Fails if `test` hangs. It counts ticks, so that time for which the process was stopped does not count.
///
/// Tests take turns, as another's transactions could hold back garbage or be escalated at this one's expense.
fn watchdog(test: fn()) {
    static TURN: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _turn = TURN.lock();
    let (alive, ended) = mpsc::channel::<()>();
    let thread = std::thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let tick = |_| ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Disconnected);
    assert!((0..1200).any(tick), "the test hangs");
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Hashed the same way in every run.
type Hashed<E> = THashMap<u32, u32, E, BuildHasherDefault<DefaultHasher>>;
type Ordered<E> = TMap<u32, u32, E>;

/// What the two maps have in common.
trait Map<E: Engine>: FromIterator<(u32, u32)> + Sync {
    fn get(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<u32>>;
    fn contains(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<bool>;
    fn insert(&self, tx: &mut Tx<'_, E>, key: u32, value: u32) -> TxResult<Option<u32>>;
    fn get_or_insert(&self, tx: &mut Tx<'_, E>, key: u32, value: u32) -> TxResult<u32>;
    fn increment(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<bool>;
    fn remove(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<u32>>;
    fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()>;
    /// The entries, sorted, once they agree with the other ways to look at the whole map.
    fn entries(&self, runtime: &Runtime<E>) -> Vec<(u32, u32)>;
}

macro_rules! impl_map {
    ($map:ident) => {
        impl<E: Engine> Map<E> for $map<E> {
            fn get(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<u32>> {
                self.get(tx, &key)
            }
            fn contains(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<bool> {
                self.contains_key(tx, &key)
            }
            fn insert(&self, tx: &mut Tx<'_, E>, key: u32, value: u32) -> TxResult<Option<u32>> {
                self.insert(tx, key, value)
            }
            fn get_or_insert(&self, tx: &mut Tx<'_, E>, key: u32, value: u32) -> TxResult<u32> {
                self.get_or_insert_with(tx, key, || value)
            }
            fn increment(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<bool> {
                self.modify(tx, &key, |n| n + 1)
            }
            fn remove(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<u32>> {
                self.remove(tx, &key)
            }
            fn clear(&self, tx: &mut Tx<'_, E>) -> TxResult<()> {
                self.clear(tx)
            }
            fn entries(&self, runtime: &Runtime<E>) -> Vec<(u32, u32)> {
                let mut entries = runtime.atomically(|tx| self.to_vec(tx));
                let size = runtime.atomically(|tx| Ok((self.len(tx)?, self.is_empty(tx)?)));
                assert_eq!(size, (entries.len(), entries.is_empty()));
                for (key, value) in entries.iter().take(3) {
                    assert!(runtime.atomically(|tx| Ok(self.get_ref(tx, key)? == Some(value))));
                }
                entries.sort_unstable();
                entries
            }
        }
    };
}
impl_map!(Hashed);
impl_map!(Ordered);

macro_rules! tests {
    ($($name:ident: $body:expr,)*) => {$(
        #[test]
        fn $name() {
            watchdog($body);
        }
    )*};
}

tests! {
    a_hash_map_grows_whatever_its_hashes: model::growth,
    keys_are_looked_up_by_borrowed_forms: model::borrowed_keys,
    a_long_queue_is_dropped_without_overflowing_the_stack: model::long_queue,
    pages_of_a_changing_ordered_map_meet_each_key_once: pages::ordered,
    pages_of_a_changing_hash_map_meet_each_key_once: pages::hashed,
    sets_match_std: pages::sets,
    a_doomed_attempt_finds_no_freed_value: owned::removed_draft_is_found_again::<txsched::engines::AvstmSs>,
}

macro_rules! on_engine {
    ($module:ident, $engine:ty) => {
        mod $module {
            use super::*;
            type E = $engine;
            tests! {
                ordered_map_matches_std: model::map::<E, Ordered<E>>,
                ordered_queries_match_std: model::ordered_queries::<E>,
                hash_map_matches_std: model::map::<E, Hashed<E>>,
                queue_matches_std: model::queue::<E>,
                maps_drop_each_item_once: owned::maps::<E>,
                a_queue_drops_each_item_once: owned::queue::<E>,
                swallowed_aborts_damage_nothing: owned::swallowed_aborts::<E>,
                every_number_passes_through_a_queue: owned::every_number_passes_through_a_queue::<E>,
                caught_panics_leave_maps_whole: hostile::caught_panics_in_maps::<E>,
                caught_panics_lose_no_first_item: hostile::caught_panics_at_the_ends::<E>,
                inconsistent_keys_lose_no_entry: hostile::inconsistent_keys::<E>,
                increments_through_an_ordered_map_add_up: concurrent::increments::<E, Ordered<E>>,
                increments_through_a_hash_map_add_up: concurrent::increments::<E, Hashed<E>>,
                lookups_survive_rebalancing: concurrent::lookups_among_changes::<E, Ordered<E>>,
                lookups_survive_growth: concurrent::lookups_among_changes::<E, Hashed<E>>,
                a_consumer_drains_a_burst: concurrent::burst::<E>,
                a_bounded_queue_hands_over_each_item_once: concurrent::hand_over::<E>,
                different_ordered_keys_rarely_conflict: disjoint::ordered_keys::<E>,
                different_hashed_keys_rarely_conflict: disjoint::keys::<E, Hashed<E>>,
                the_ends_of_a_queue_rarely_conflict: disjoint::ends::<E>,
            }
        }
    };
}
txsched_engines::for_each_engine!(on_engine);
