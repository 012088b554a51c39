//! The structure under [`THashMap`](super::THashMap): a fixed table of buckets, each a short chain of entries.
//!
//! A bucket that grows too long turns into a small table of its own, indexed by the next bits of the hash, and a small
//! table that is empty turns back. Growth is therefore local: there is no load factor to count and no rehash of the whole.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ptr::NonNull;

use txsched_engines::Engine;
use txsched_engines::algorithm::Word;

use crate::TxResult;
use crate::collections::parts::{self, Fixed, Holds, Item, Operation, Slot};
use crate::storage::{boxes, value};
use crate::variables::place::Place;

/// The smallest top table. Two additions to an empty map conflict once in this many times.
const MIN_BUCKETS: usize = 64;
/// The top table never shrinks, and `is_empty` may read all of it.
const MAX_BUCKETS: usize = 1 << 16;
/// A longer chain splits.
const CHAIN_MAX: usize = 4;
/// The bits of the hash that each level below the top uses.
const LEVEL_BITS: u32 = 4;
const LEVEL: usize = 1 << LEVEL_BITS;
/// Set in the word of a bucket that is a [`Level`]. Any other word is the first [`Entry`] of a chain, or zero.
const SPLIT: Word = 1;

#[repr(C)]
pub(super) struct Entry<K, E: Engine> {
    hash: u64,
    pub(super) key: K,
    value: Slot<E>,
    next: Slot<E>,
}

type Level<E> = [Slot<E>; LEVEL];

pub(super) struct Table<K: Item, V: Item, E: Engine> {
    top: Fixed<[Slot<E>], E>,
    items: Holds<(K, V)>,
}

/// The bucket of a hash.
#[derive(Clone, Copy)]
struct Bucket<'a, E: Engine> {
    slot: &'a Slot<E>,
    first: Word,
    /// How many bits of the hash led here.
    used_bits: u32,
}

/// Where a key is, or would be added.
pub(super) struct Spot<'a, K, V, E: Engine> {
    bucket: Bucket<'a, E>,
    hash: u64,
    /// The slot that points to its entry, or ends the chain; that entry; and how many come before.
    link: &'a Slot<E>,
    entry: Word,
    position: usize,
    items: Holds<(K, V)>,
}

#[inline(always)]
fn index(hash: u64, used_bits: u32) -> usize {
    hash.wrapping_shr(used_bits) as usize % LEVEL
}

/// `word` is a split bucket of a table that outlives `'a`, or that the live attempt has entered.
#[inline(always)]
unsafe fn level<'a, E: Engine>(word: Word) -> &'a Level<E> {
    // SAFETY: this function's precondition.
    unsafe { parts::node(word - SPLIT) }
}

impl<K: Item, V: Item, E: Engine> Table<K, V, E> {
    /// The keys of `entries`, which come with their hashes, are distinct.
    pub(super) fn new(entries: Vec<(u64, K, V)>, capacity: usize) -> Self {
        let buckets = capacity.clamp(MIN_BUCKETS, MAX_BUCKETS).next_power_of_two();
        Self { top: Fixed::new(Self::spread(entries, 0, buckets).collect()), items: PhantomData }
    }

    fn spread(mut entries: Vec<(u64, K, V)>, used_bits: u32, buckets: usize) -> impl Iterator<Item = Slot<E>> {
        let bucket_of = move |hash: u64| hash.wrapping_shr(used_bits) as usize % buckets;
        entries.sort_unstable_by_key(|entry| std::cmp::Reverse(bucket_of(entry.0)));
        (0..buckets).map(move |bucket| {
            let own = entries.iter().rev().take_while(|entry| bucket_of(entry.0) == bucket).count();
            Slot::new(Self::holding(entries.split_off(entries.len() - own), used_bits + buckets.ilog2()))
        })
    }

    fn holding(entries: Vec<(u64, K, V)>, used_bits: u32) -> Word {
        if entries.len() > CHAIN_MAX && entries.iter().any(|entry| entry.0 != entries[0].0) {
            let mut slots = Self::spread(entries, used_bits, LEVEL);
            return parts::first_node::<Level<E>>([(); LEVEL].map(|()| slots.next().expect("it has so many"))) + SPLIT;
        }
        entries.into_iter().fold(0, |next, (hash, key, item)| {
            parts::first_node(Entry::<K, E> { hash, key, value: Slot::new(value::encode(item)), next: Slot::new(next) })
        })
    }

    #[inline(always)]
    fn top_slot(&self, hash: u64) -> &Slot<E> {
        // SAFETY: the length is a power of two.
        unsafe { self.top.get_unchecked(hash as usize & (self.top.len() - 1)) }
    }

    #[inline(always)]
    fn bucket<'a>(&'a self, op: &mut Operation<'a, '_, '_, K, E>, hash: u64) -> TxResult<Bucket<'a, E>> {
        let (mut slot, mut used_bits) = (self.top_slot(hash), self.top.len().trailing_zeros());
        loop {
            let first = op.get(slot)?;
            if first & SPLIT == 0 {
                return Ok(Bucket { slot, first, used_bits });
            }
            // SAFETY: it is split.
            slot = &unsafe { level(first) }[index(hash, used_bits)];
            used_bits += LEVEL_BITS;
        }
    }

    #[inline(always)]
    pub(super) fn find<'a, Q: Eq + ?Sized>(
        &'a self,
        op: &mut Operation<'a, '_, '_, K, E>,
        hash: u64,
        key: &Q,
    ) -> TxResult<Spot<'a, K, V, E>>
    where
        K: Borrow<Q>,
    {
        let bucket = self.bucket(op, hash)?;
        let mut spot: Spot<K, V, E> =
            Spot { bucket, hash, link: bucket.slot, entry: bucket.first, position: 0, items: PhantomData };
        while let Some(entry) = spot.entry() {
            if entry.hash == hash && entry.key.borrow() == key {
                op.explain_key(&entry.key);
                break;
            }
            (spot.link, spot.entry, spot.position) = (&entry.next, op.get(&entry.next)?, spot.position + 1);
        }
        Ok(spot)
    }

    /// Adds the key that `spot` was found for, and is vacant.
    #[inline]
    pub(super) fn add(op: &mut Operation<'_, '_, '_, K, E>, spot: &Spot<'_, K, V, E>, key: K, item: V) -> TxResult<()> {
        debug_assert!(spot.entry == 0);
        op.explain_key(&key);
        // SAFETY: the value is put in the entry, and that at the end of its chain.
        unsafe {
            let value = Slot::new(op.new_item(item, false));
            let entry = op.new_node(Entry::<K, E> { hash: spot.hash, key, value, next: Slot::new(0) });
            op.set(spot.link, entry)?;
        }
        if spot.position >= CHAIN_MAX { Self::split(op, spot.bucket) } else { Ok(()) }
    }

    /// Turns a chain into a level, if the hashes can tell its entries apart.
    #[cold]
    fn split(op: &mut Operation<'_, '_, '_, K, E>, bucket: Bucket<'_, E>) -> TxResult<()> {
        let mut chain: Vec<(Word, &Entry<K, E>)> = Vec::new();
        Self::each_in_chain(op, bucket.first, &mut |_, word, entry| Ok(chain.push_mut((word, entry)).0 != 0))?;
        if bucket.used_bits >= u64::BITS || chain.iter().all(|(_, entry)| entry.hash == chain[0].1.hash) {
            return Ok(());
        }
        let mut firsts: [Word; LEVEL] = [0; _];
        // SAFETY: each entry goes to the front of the chain for its hash, and the level takes the place of them all.
        unsafe {
            for (word, entry) in chain {
                op.set(&entry.next, std::mem::replace(&mut firsts[index(entry.hash, bucket.used_bits)], word))?;
            }
            let level = op.new_node::<Level<E>>(firsts.map(Slot::new));
            op.set(bucket.slot, level + SPLIT)
        }
    }

    /// Removes the entry at `spot`, and returns a copy of its value.
    #[inline]
    pub(super) fn remove(&self, op: &mut Operation<'_, '_, '_, K, E>, spot: &Spot<'_, K, V, E>) -> TxResult<Option<V>>
    where
        V: Clone,
    {
        let Some(entry) = spot.entry() else { return Ok(None) };
        let (item, next) = (entry.place::<V>(op).word(op.tx)?, op.get(&entry.next)?);
        // SAFETY: the attempt has just read the value. The entry's link now passes it by.
        let removed = unsafe {
            let removed: V = value::clone(item);
            op.set(spot.link, next)?;
            op.unlinked_item::<V>(item);
            op.unlinked_node::<Entry<K, E>>(spot.entry);
            // A draft is freed before the attempt ends, and a doomed one may come to the entry again by another link.
            op.vacate::<V>(&entry.value)?;
            removed
        };
        let top_bits = self.top.len().trailing_zeros();
        if next == 0 && spot.position == 0 && spot.bucket.used_bits > top_bits {
            Self::prune(op, self.top_slot(spot.hash), spot.hash, top_bits)?;
        }
        Ok(Some(removed))
    }

    /// Takes away the empty levels on the way from `slot` to the bucket of `hash`. True if `slot` is then empty.
    #[inline(never)]
    fn prune(op: &mut Operation<'_, '_, '_, K, E>, slot: &Slot<E>, hash: u64, used_bits: u32) -> TxResult<bool> {
        let word = op.get(slot)?;
        if word & SPLIT == 0 {
            return Ok(word == 0);
        }
        // SAFETY: it is split.
        let (level, own) = (unsafe { level::<E>(word) }, index(hash, used_bits));
        if !Self::prune(op, &level[own], hash, used_bits + LEVEL_BITS)? {
            return Ok(false);
        }
        for other in 1..LEVEL {
            if op.get(&level[(own + other) % LEVEL])? != 0 {
                return Ok(false);
            }
        }
        // SAFETY: nothing is under it.
        unsafe {
            op.set(slot, 0)?;
            op.unlinked_node::<Level<E>>(word - SPLIT);
        }
        Ok(true)
    }

    /// Calls `visit` on each entry from `word` on for as long as it says to go on, and says whether it always did.
    fn each_in_chain<'a, 'x, 't, 'e>(
        op: &mut Operation<'a, 'x, 't, K, E>,
        mut word: Word,
        visit: &mut impl FnMut(&mut Operation<'a, 'x, 't, K, E>, Word, &'e Entry<K, E>) -> TxResult<bool>,
    ) -> TxResult<bool> {
        while word != 0 {
            // SAFETY: it is in a chain, and callers keep the borrow within their operation.
            let entry: &Entry<K, E> = unsafe { parts::node(word) };
            if !visit(op, word, entry)? {
                return Ok(false);
            }
            word = op.get(&entry.next)?;
        }
        Ok(true)
    }

    /// Like `each_in_chain`, for all entries.
    pub(super) fn each<'a, 'x, 't>(
        &'a self,
        op: &mut Operation<'a, 'x, 't, K, E>,
        mut visit: impl FnMut(&mut Operation<'a, 'x, 't, K, E>, &'a K, Place<'a, V, E, false>) -> TxResult<bool>,
    ) -> TxResult<bool> {
        Self::each_under(op, &self.top, &mut |op, _, entry: &'a Entry<K, E>| visit(op, &entry.key, entry.place(op)))
    }

    fn each_under<'a, 'x, 't>(
        op: &mut Operation<'a, 'x, 't, K, E>,
        slots: &[Slot<E>],
        visit: &mut impl FnMut(&mut Operation<'a, 'x, 't, K, E>, Word, &'a Entry<K, E>) -> TxResult<bool>,
    ) -> TxResult<bool> {
        for slot in slots {
            let goes_on = match op.get(slot)? {
                0 => true,
                // SAFETY: it is split.
                word if word & SPLIT != 0 => Self::each_under(op, unsafe { level(word) }, visit)?,
                word => Self::each_in_chain(op, word, visit)?,
            };
            if !goes_on {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Visits the entries from `position` to the end of its bucket, and returns the position after that, if any.
    ///
    /// An entry's position is its hash with the bits reversed. So each bucket is one stretch of positions, and splitting
    /// moves no entry past another stretch.
    pub(super) fn each_from<'a, 'x, 't>(
        &'a self,
        op: &mut Operation<'a, 'x, 't, K, E>,
        position: u64,
        mut visit: impl FnMut(&mut Operation<'a, 'x, 't, K, E>, &'a K, Place<'a, V, E, false>) -> TxResult<()>,
    ) -> TxResult<Option<u64>> {
        let bucket = self.bucket(op, position.reverse_bits())?;
        Self::each_in_chain(op, bucket.first, &mut |op, _, entry: &'a Entry<K, E>| {
            if entry.hash.reverse_bits() >= position {
                visit(op, &entry.key, entry.place(op))?;
            }
            Ok(true)
        })?;
        Ok((position | u64::MAX.unbounded_shr(bucket.used_bits)).checked_add(1))
    }

    pub(super) fn clear(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<()> {
        for slot in self.top.iter() {
            let word = op.get(slot)?;
            if word != 0 {
                // SAFETY: nothing else points to the bucket.
                unsafe {
                    op.set(slot, 0)?;
                    op.unlinked(word, &const { parts::subtree::<K, V>(Self::free_bucket) });
                }
            }
        }
        Ok(())
    }

    /// `bucket` is the word of one that no attempt can reach.
    unsafe fn free_bucket(bucket: NonNull<()>) {
        let mut word = boxes::word(bucket);
        // SAFETY: it owns all that its committed words lead to.
        unsafe {
            if word & SPLIT != 0 {
                Self::free_buckets(level::<E>(word));
                return parts::free_node::<Level<E>, E>(boxes::pointer(word - SPLIT));
            }
            while word != 0 {
                let entry: &Entry<K, E> = parts::node(word);
                parts::free_item::<V>(entry.value.last());
                parts::free_node::<Entry<K, E>, E>(boxes::pointer(std::mem::replace(&mut word, entry.next.last())));
            }
        }
    }

    unsafe fn free_buckets(slots: &[Slot<E>]) {
        // SAFETY: the caller owns them, and no attempt can reach them.
        unsafe {
            for word in slots.iter().map(|slot| slot.last()).filter(|&word| word != 0) {
                Self::free_bucket(boxes::pointer(word));
            }
        }
    }
}

impl<K: Item, V: Item, E: Engine> Drop for Table<K, V, E> {
    fn drop(&mut self) {
        // SAFETY: a collection is dropped outside any transaction, once no attempt can reach it.
        unsafe { Self::free_buckets(&self.top) };
    }
}

impl<K: Item, E: Engine> Entry<K, E> {
    /// `V` is the type of its table's values.
    #[inline(always)]
    fn place<'a, V: Item>(&self, op: &Operation<'a, '_, '_, K, E>) -> Place<'a, V, E, false> {
        // SAFETY: the slot is in use while the entry is linked, and only `Table` and `Spot` call this, each with its own `V`.
        unsafe { op.place(&self.value) }
    }
}

impl<'a, K: Item, V: Item, E: Engine> Spot<'a, K, V, E> {
    #[inline(always)]
    fn entry(&self) -> Option<&'a Entry<K, E>> {
        // SAFETY: it is in a chain of the table that is borrowed for `'a`.
        (self.entry != 0).then(|| unsafe { parts::node(self.entry) })
    }

    /// The key's value, if it is there.
    #[inline(always)]
    pub(super) fn value(&self, op: &Operation<'a, '_, '_, K, E>) -> Option<Place<'a, V, E, false>> {
        self.entry().map(|entry| entry.place(op))
    }
}
