//! The leaves of the tree, which are changed in place.
//!
//! A key and its value keep their slots for as long as they are in a leaf. One more word lists those slots in the order
//! of their keys, so adding a key is three writes and removing one is a single write.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hint::select_unpredictable;

use txsched_engines::Engine;
use txsched_engines::algorithm::Word;

use crate::TxResult;
use crate::collections::parts::{self, Item, Operation, Slot};
use crate::storage::value;

/// Leaves are small because an insertion conflicts with operations on the keys that share its leaf.
pub(super) const LEAF_MAX: usize = 8;

/// Four bits for each slot: those in use in the order of their keys, and then the free ones. Above these is the length.
#[derive(Clone, Copy)]
pub(super) struct Order(Word);

impl Order {
    const LEN_SHIFT: usize = 4 * LEAF_MAX;

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        (self.0 >> Self::LEN_SHIFT) as usize
    }

    #[inline(always)]
    fn slot(self, rank: usize) -> usize {
        (self.0 as u32).wrapping_shr(4 * rank as u32) as usize % LEAF_MAX
    }

    #[inline(always)]
    fn with(slots: u32, len: usize) -> Self {
        Self(Word::from(slots) | (len as Word) << Self::LEN_SHIFT)
    }

    /// Takes the last free slot into use at `rank`.
    #[inline(always)]
    fn inserted(self, rank: usize) -> Self {
        let (slots, below) = (self.0 as u32, (1_u32 << (4 * rank)) - 1);
        Self::with(
            slots & below | (slots >> (Self::LEN_SHIFT - 4)) << (4 * rank) | (slots & !below) << 4,
            self.len() + 1,
        )
    }

    /// Makes the slot at `rank` the last free one.
    #[inline(always)]
    fn removed(self, rank: usize) -> Self {
        let (slots, below) = (self.0 as u32, (1_u32 << (4 * rank)) - 1);
        Self::with(
            slots & below | (slots >> 4) & !below | (self.slot(rank) as u32) << (Self::LEN_SHIFT - 4),
            self.len() - 1,
        )
    }
}

#[repr(C)]
pub(super) struct Leaf<E: Engine> {
    order: Slot<E>,
    keys: [Slot<E>; LEAF_MAX],
    values: [Slot<E>; LEAF_MAX],
}

impl<E: Engine> Leaf<E> {
    /// A leaf of the words of sorted keys and their values.
    pub(super) fn new(entries: &[(Word, Word)]) -> Self {
        let entry = |rank: usize| entries.get(rank).copied().unwrap_or_default();
        Self {
            order: Slot::new(Order::with(0x7654_3210, entries.len()).0),
            keys: std::array::from_fn(|rank| Slot::new(entry(rank).0)),
            values: std::array::from_fn(|rank| Slot::new(entry(rank).1)),
        }
    }

    #[inline(always)]
    pub(super) fn read<K>(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<Row<'_, E>> {
        Ok(Row { leaf: self, order: Order(op.get(&self.order)?) })
    }

    /// Frees the keys and values of a leaf that no attempt can reach.
    pub(super) unsafe fn free_items<K: Item, V: Item>(&self) {
        // SAFETY: the caller owns it, and it owns what its slots in use stand for.
        unsafe {
            let order = Order(self.order.last());
            for slot in (0..order.len()).map(|rank| order.slot(rank)) {
                parts::free_item::<K>(self.keys[slot].last());
                parts::free_item::<V>(self.values[slot].last());
            }
        }
    }
}

/// A leaf, with its order as the attempt has read it. A *rank* is a position in that order, and is less than its length.
/// The `unsafe` methods are given the types of the leaf's keys and values.
#[derive(Clone, Copy)]
pub(super) struct Row<'a, E: Engine> {
    leaf: &'a Leaf<E>,
    pub(super) order: Order,
}

impl<'a, E: Engine> Row<'a, E> {
    #[inline(always)]
    pub(super) fn value(self, rank: usize) -> &'a Slot<E> {
        &self.leaf.values[self.order.slot(rank)]
    }

    /// The word of a key.
    #[inline(always)]
    pub(super) unsafe fn key<K: Item>(self, op: &mut Operation<'_, '_, '_, K, E>, rank: usize) -> TxResult<Word> {
        // SAFETY: this method's precondition.
        unsafe { op.place::<K>(&self.leaf.keys[self.order.slot(rank)]) }.word(op.tx)
    }

    /// The rank of `key`, or the one that it would have.
    #[inline(always)]
    pub(super) unsafe fn search<K: Item + Borrow<Q>, Q: Ord + ?Sized>(
        self,
        op: &mut Operation<'_, '_, '_, K, E>,
        key: &Q,
    ) -> TxResult<Result<usize, usize>> {
        let (mut rank, mut size) = (0, self.order.len());
        if size == 0 {
            return Ok(Err(0));
        }
        // SAFETY: this method's precondition. A key's box is no draft, so it lasts as long as the attempt.
        unsafe {
            while size > 1 {
                let (half, word) = (size / 2, self.key(op, rank + size / 2)?);
                rank = select_unpredictable(value::borrow::<K>(&word).borrow() > key, rank, rank + half);
                size -= half;
            }
            let word = self.key(op, rank)?;
            let other = value::borrow::<K>(&word);
            let order = other.borrow().cmp(key);
            if order == Ordering::Equal {
                op.explain_key(other);
                return Ok(Ok(rank));
            }
            Ok(Err(rank + usize::from(order == Ordering::Less)))
        }
    }

    /// Adds an entry at `rank`, which may be the length. The leaf is not full.
    #[inline(always)]
    pub(super) unsafe fn insert<K: Item, V: Item>(
        self,
        op: &mut Operation<'_, '_, '_, K, E>,
        rank: usize,
        key: K,
        value: V,
    ) -> TxResult<()> {
        let slot = self.order.slot(LEAF_MAX - 1);
        // SAFETY: this method's precondition. The slot is free, and is taken into use last.
        unsafe {
            let (key, value) = (op.new_item(key, true), op.new_item(value, false));
            op.set(&self.leaf.keys[slot], key)?;
            op.set(&self.leaf.values[slot], value)?;
            op.set(&self.leaf.order, self.order.inserted(rank).0)
        }
    }

    /// Removes the entry at `rank`, whose value has the word `value`.
    #[inline(always)]
    pub(super) unsafe fn remove<K: Item, V: Item>(
        self,
        op: &mut Operation<'_, '_, '_, K, E>,
        rank: usize,
        value: Word,
    ) -> TxResult<()> {
        // SAFETY: this method's precondition. The slot is taken out of use first.
        unsafe {
            let key = if value::is_inline::<K>() { 0 } else { self.key(op, rank)? };
            op.set(&self.leaf.order, self.order.removed(rank).0)?;
            op.unlinked_item::<K>(key);
            op.unlinked_item::<V>(value);
            self.vacate::<K, V>(op, rank)
        }
    }

    #[inline(always)]
    unsafe fn vacate<K: Item, V: Item>(self, op: &mut Operation<'_, '_, '_, K, E>, rank: usize) -> TxResult<()> {
        // SAFETY: the caller has taken it out of use.
        unsafe {
            op.vacate::<K>(&self.leaf.keys[self.order.slot(rank)])?;
            op.vacate::<V>(self.value(rank))
        }
    }

    /// Moves the upper half of a full leaf to a new one, which the caller links. Returns that with its first key.
    pub(super) unsafe fn split<K: Item + Clone, V: Item>(
        self,
        op: &mut Operation<'_, '_, '_, K, E>,
    ) -> TxResult<(K, Word)> {
        const HALF: usize = LEAF_MAX / 2;
        let mut entries: [(Word, Word); HALF] = Default::default();
        // SAFETY: this method's precondition. The items change leaves, and are neither made nor unlinked.
        unsafe {
            for (entry, rank) in entries.iter_mut().zip(HALF..) {
                *entry = (self.key(op, rank)?, op.place::<V>(self.value(rank)).word(op.tx)?);
            }
            let first: K = value::clone(entries[0].0);
            op.set(&self.leaf.order, Order::with(self.order.0 as u32, HALF).0)?;
            (HALF..LEAF_MAX).try_for_each(|rank| self.vacate::<K, V>(op, rank))?;
            Ok((first, op.new_node(Leaf::<E>::new(&entries))))
        }
    }
}
