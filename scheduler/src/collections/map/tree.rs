//! The B+ tree under [`TMap`](super::TMap).
//!
//! A branch has plain keys and a slot for each child, so a descent reads one word a level. A branch that gains or loses
//! a child is replaced by an edited copy. A [leaf](super::leaf) splits when it is full and goes when it is empty, and a
//! branch that is left with one child gives its place to that. Nothing is ever merged, so adding and removing a key by
//! turns changes no branch, and the height is at most that of a tree of all the keys ever added.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};
use std::ptr::NonNull;

use arrayvec::ArrayVec;
use txsched_engines::Engine;
use txsched_engines::algorithm::Word;

use super::leaf::{LEAF_MAX, Leaf, Row};
use crate::TxResult;
use crate::collections::parts::{self, Fixed, Holds, Item, Operation, Slot};
use crate::storage::{boxes, value};
use crate::variables::place::Place;

/// Branches are wider than leaves because they are read by many and seldom written.
const BRANCH_MAX: usize = 24;
/// Set in the word of a [`Branch`]. Any other word of a child is a [`Leaf`].
const BRANCH: Word = 1;

#[repr(C)]
struct Branch<K, E: Engine> {
    /// The lower bound of the keys of each child but the first.
    bounds: ArrayVec<K, BRANCH_MAX>,
    children: ArrayVec<Slot<E>, BRANCH_MAX>,
}

/// The parts of a branch that is being edited, with room for one child too many.
struct Draft<K> {
    bounds: ArrayVec<K, BRANCH_MAX>,
    children: ArrayVec<Word, { BRANCH_MAX + 1 }>,
}

pub(super) struct Tree<K: Item, V: Item, E: Engine> {
    root: Fixed<Slot<E>, E>,
    items: Holds<(K, V)>,
}

/// Where a key is, or would be added.
pub(super) struct Spot<'a, K, V, E: Engine> {
    /// Unless the leaf is the root: the slot of its parent, that branch, and which child it is.
    parent: Option<(&'a Slot<E>, Word, usize)>,
    leaf: Word,
    row: Row<'a, E>,
    rank: Result<usize, usize>,
    items: Holds<(K, V)>,
}

impl<K: Item, E: Engine> Branch<K, E> {
    /// `word` is a child of a tree that outlives `'a`, or that the live attempt has entered.
    #[inline(always)]
    unsafe fn at<'a>(word: Word) -> Option<&'a Self> {
        // SAFETY: this function's precondition.
        (word & BRANCH != 0).then(|| unsafe { parts::node(word - BRANCH) })
    }

    #[inline(always)]
    fn child_for<Q: Ord + ?Sized>(&self, key: &Q) -> usize
    where
        K: Borrow<Q>,
    {
        self.bounds.partition_point(|bound| bound.borrow() <= key)
    }

    fn edit(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<Draft<K>>
    where
        K: Clone,
    {
        let mut draft = Draft { bounds: self.bounds.clone(), children: ArrayVec::new() };
        self.children.iter().try_for_each(|child| op.get(child).map(|word| draft.children.push(word)))?;
        Ok(draft)
    }
}

impl<K: Item> Draft<K> {
    fn into_branch<E: Engine>(self) -> Branch<K, E> {
        Branch { bounds: self.bounds, children: self.children.into_iter().map(Slot::new).collect() }
    }

    /// The caller links it.
    unsafe fn into_word<E: Engine>(self, op: &mut Operation<'_, '_, '_, K, E>) -> Word {
        // SAFETY: this method's precondition.
        unsafe { op.new_node(self.into_branch::<E>()) + BRANCH }
    }

    /// Takes away the upper half, and returns it with its lower bound.
    fn split_off(&mut self) -> (K, Self) {
        let half = self.children.len() / 2;
        let upper =
            Self { bounds: self.bounds.drain(half..).collect(), children: self.children.drain(half..).collect() };
        (self.bounds.pop().expect("the lower half has several children"), upper)
    }
}

/// Cuts `items` into the fewest rows of at most `width`, as even in length as possible.
fn rows<T>(items: Vec<T>, width: usize) -> impl Iterator<Item = Vec<T>> {
    let count = items.len().div_ceil(width);
    let mut items = items.into_iter();
    (1..=count).rev().map(move |left| {
        let take = items.len().div_ceil(left);
        items.by_ref().take(take).collect()
    })
}

impl<K: Item + Ord + Clone, V: Item, E: Engine> Tree<K, V, E> {
    /// A tree over sorted, distinct keys, with room left in every node.
    pub(super) fn new(entries: Vec<(K, V)>) -> Self {
        let leaf = |row: Vec<(K, V)>| {
            let first = row[0].0.clone();
            let words: Vec<_> = row.into_iter().map(|(key, item)| (value::encode(key), value::encode(item))).collect();
            (first, parts::first_node(Leaf::<E>::new(&words)))
        };
        let branch = |row: Vec<(K, Word)>| {
            let (mut bounds, children): (ArrayVec<K, _>, _) = row.into_iter().unzip();
            (bounds.remove(0), parts::first_node(Draft { bounds, children }.into_branch::<E>()) + BRANCH)
        };
        let mut level: Vec<(K, Word)> = rows(entries, LEAF_MAX * 3 / 4).map(leaf).collect();
        while level.len() > 1 {
            level = rows(level, BRANCH_MAX * 3 / 4).map(branch).collect();
        }
        let root = level.pop().map_or_else(|| parts::first_node(Leaf::<E>::new(&[])), |(_, root)| root);
        Self { root: Fixed::new(Box::new(Slot::new(root))), items: PhantomData }
    }

    /// Descends to the leaf that `choose` leads to. The rank is yet to be set.
    #[inline(always)]
    fn descend<'a>(
        &'a self,
        op: &mut Operation<'a, '_, '_, K, E>,
        choose: impl Fn(&Branch<K, E>) -> usize,
    ) -> TxResult<Spot<'a, K, V, E>> {
        let (mut slot, mut parent): (&Slot<E>, _) = (&self.root, None);
        loop {
            let word = op.get(slot)?;
            // SAFETY: it is a child, and so a branch or a leaf.
            let Some(branch) = (unsafe { Branch::<K, E>::at(word) }) else {
                // SAFETY: as above.
                let row = unsafe { parts::node::<Leaf<E>>(word) }.read(op)?;
                return Ok(Spot { parent, leaf: word, row, rank: Err(0), items: PhantomData });
            };
            let child = choose(branch);
            parent = Some((std::mem::replace(&mut slot, &branch.children[child]), word, child));
        }
    }

    #[inline(always)]
    pub(super) fn find<'a, Q: Ord + ?Sized>(
        &'a self,
        op: &mut Operation<'a, '_, '_, K, E>,
        key: &Q,
    ) -> TxResult<Spot<'a, K, V, E>>
    where
        K: Borrow<Q>,
    {
        let spot = self.descend(op, |branch| branch.child_for(key))?;
        // SAFETY: the leaf is this tree's.
        Ok(Spot { rank: unsafe { spot.row.search(op, key) }?, ..spot })
    }

    /// The spot of the smallest key or the largest. It is vacant only if the tree is empty.
    pub(super) fn end<'a>(
        &'a self,
        op: &mut Operation<'a, '_, '_, K, E>,
        is_last: bool,
    ) -> TxResult<Spot<'a, K, V, E>> {
        let spot = self.descend(op, |branch| if is_last { branch.bounds.len() } else { 0 })?;
        let rank = spot.row.order.len().checked_sub(1).map(|last| if is_last { last } else { 0 });
        Ok(Spot { rank: rank.ok_or(0), ..spot })
    }

    pub(super) fn is_empty(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<bool> {
        let root = op.get(&self.root)?;
        // SAFETY: what is no branch is a leaf.
        Ok(root & BRANCH == 0 && unsafe { parts::node::<Leaf<E>>(root) }.read(op)?.order.len() == 0)
    }

    /// Sets the value of `key`, and returns the one that it had.
    #[inline(always)]
    pub(super) fn insert<'a>(&'a self, op: &mut Operation<'a, '_, '_, K, E>, key: K, item: V) -> TxResult<Option<V>>
    where
        V: Clone,
    {
        loop {
            let spot = self.find(op, &key)?;
            match spot.rank {
                // SAFETY: the leaf is this tree's, and the rank is in use.
                Ok(rank) => return unsafe { op.place(spot.row.value(rank)) }.replace(op.tx, item).map(Some),
                Err(rank) if spot.row.order.len() < LEAF_MAX => {
                    op.explain_key(&key);
                    // SAFETY: the leaf is this tree's, and has room.
                    return unsafe { spot.row.insert(op, rank, key, item) }.map(|()| None);
                }
                Err(_) => self.make_room(op, &key)?,
            }
        }
    }

    /// Splits the leaf of `key`.
    #[inline(never)]
    fn make_room(&self, op: &mut Operation<'_, '_, '_, K, E>, key: &K) -> TxResult<()> {
        let split = |op: &mut Operation<'_, '_, '_, K, E>| {
            let Some((left, bound, right)) = Self::split_under(op, &self.root, key)? else { return Ok(()) };
            let root = Draft { bounds: ArrayVec::from_iter([bound]), children: ArrayVec::from_iter([left, right]) };
            // SAFETY: the new root holds both halves of the old.
            unsafe {
                let root = root.into_word(op);
                op.set(&self.root, root)
            }
        };
        if value::is_inline::<K>() { split(op) } else { op.all_or_nothing(split) }
    }

    /// Splits the leaf of `key` under `slot`. If the node in `slot` has to split too, the caller links its halves.
    fn split_under(op: &mut Operation<'_, '_, '_, K, E>, slot: &Slot<E>, key: &K) -> TxResult<Option<(Word, K, Word)>> {
        let word = op.get(slot)?;
        // SAFETY: it is a child of this tree. A branch is unlinked as its copy takes its children.
        unsafe {
            let Some(branch) = Branch::<K, E>::at(word) else {
                let row = parts::node::<Leaf<E>>(word).read(op)?;
                let halves = (row.order.len() == LEAF_MAX).then(|| row.split::<K, V>(op)).transpose()?;
                return Ok(halves.map(|(bound, right)| (word, bound, right)));
            };
            let child = branch.child_for(key);
            let Some((left, bound, right)) = Self::split_under(op, &branch.children[child], key)? else {
                return Ok(None);
            };
            let mut draft = branch.edit(op)?;
            draft.children[child] = left;
            draft.children.insert(child + 1, right);
            draft.bounds.insert(child, bound);
            op.unlinked_node::<Branch<K, E>>(word - BRANCH);
            if draft.children.len() <= BRANCH_MAX {
                let copy = draft.into_word(op);
                return op.set(slot, copy).map(|()| None);
            }
            let (bound, upper) = draft.split_off();
            Ok(Some((draft.into_word(op), bound, upper.into_word(op))))
        }
    }

    /// Removes the entry at `spot`, and returns a copy of its value.
    #[inline(always)]
    pub(super) fn remove(op: &mut Operation<'_, '_, '_, K, E>, spot: &Spot<'_, K, V, E>) -> TxResult<Option<V>>
    where
        V: Clone,
    {
        let Ok(rank) = spot.rank else { return Ok(None) };
        // SAFETY: the leaf is of a tree of these types, and the rank is in use.
        unsafe {
            let item = op.place::<V>(spot.row.value(rank)).word(op.tx)?;
            let removed: V = value::clone(item);
            if let Some(parent) = spot.parent.filter(|_| spot.row.order.len() == 1) {
                Self::unlink_leaf(op, parent, spot.leaf)?;
            }
            spot.row.remove::<K, V>(op, rank, item).map(|()| Some(removed))
        }
    }

    /// Takes `leaf` out of its parent. It calls the user's code only before it writes.
    #[inline(never)]
    unsafe fn unlink_leaf(
        op: &mut Operation<'_, '_, '_, K, E>,
        (slot, parent, child): (&Slot<E>, Word, usize),
        leaf: Word,
    ) -> TxResult<()> {
        // SAFETY: `parent` is the branch in `slot`, and the caller empties the leaf.
        unsafe {
            let mut draft = parts::node::<Branch<K, E>>(parent - BRANCH).edit(op)?;
            draft.children.remove(child);
            drop(draft.bounds.remove(child.saturating_sub(1)));
            let rest = if let [only] = draft.children[..] { only } else { draft.into_word(op) };
            op.set(slot, rest)?;
            op.unlinked_node::<Branch<K, E>>(parent - BRANCH);
            op.unlinked_node::<Leaf<E>>(leaf);
        }
        Ok(())
    }

    /// Calls `visit` on the entries within `range`, in order, for as long as it says to go on.
    pub(super) fn each<'a, 'x, 't, Q: Ord + ?Sized>(
        &'a self,
        op: &mut Operation<'a, 'x, 't, K, E>,
        range: &impl RangeBounds<Q>,
        mut visit: impl FnMut(&mut Operation<'a, 'x, 't, K, E>, &K, Place<'a, V, E, false>) -> TxResult<bool>,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
    {
        let mut visit_row = |op: &mut Operation<'a, 'x, 't, K, E>, row: Row<'_, E>| {
            for rank in 0..row.order.len() {
                // SAFETY: the leaf is this tree's, the rank is in use, and a key's box lasts as long as the attempt.
                unsafe {
                    let word = row.key(op, rank)?;
                    let key = value::borrow::<K>(&word);
                    if range.contains(key.borrow()) && !visit(op, key, op.place(row.value(rank)))? {
                        return Ok(false);
                    }
                }
            }
            Ok(true)
        };
        Self::each_row(op, &self.root, range, &mut visit_row).map(drop)
    }

    pub(super) fn len(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<usize> {
        let mut len = 0;
        Self::each_row::<K>(op, &self.root, &.., &mut |_, row| {
            len += row.order.len();
            Ok(true)
        })?;
        Ok(len)
    }

    fn each_row<'a, 'x, 't, Q: Ord + ?Sized>(
        op: &mut Operation<'a, 'x, 't, K, E>,
        slot: &Slot<E>,
        range: &impl RangeBounds<Q>,
        visit: &mut impl FnMut(&mut Operation<'a, 'x, 't, K, E>, Row<'_, E>) -> TxResult<bool>,
    ) -> TxResult<bool>
    where
        K: Borrow<Q>,
    {
        let word = op.get(slot)?;
        // SAFETY: it is a child, and so a branch or a leaf.
        let Some(branch) = (unsafe { Branch::<K, E>::at(word) }) else {
            // SAFETY: as above.
            let row = unsafe { parts::node::<Leaf<E>>(word) }.read(op)?;
            return visit(op, row);
        };
        let child = |bound: Bound<&Q>, unbounded: usize| match bound {
            Bound::Included(key) | Bound::Excluded(key) => branch.child_for(key),
            Bound::Unbounded => unbounded,
        };
        for child in child(range.start_bound(), 0)..=child(range.end_bound(), branch.bounds.len()) {
            if !Self::each_row(op, &branch.children[child], range, visit)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn clear(&self, op: &mut Operation<'_, '_, '_, K, E>) -> TxResult<()> {
        let root = op.get(&self.root)?;
        // SAFETY: an empty leaf takes the place of the whole tree.
        unsafe {
            let leaf = op.new_node(Leaf::<E>::new(&[]));
            op.set(&self.root, leaf)?;
            op.unlinked(root, &const { parts::subtree::<K, V>(Self::free_child) });
        }
        Ok(())
    }
}

impl<K: Item, V: Item, E: Engine> Tree<K, V, E> {
    /// `child` is the word of one that no attempt can reach.
    unsafe fn free_child(child: NonNull<()>) {
        let word = boxes::word(child);
        // SAFETY: it owns all that its committed words lead to.
        unsafe {
            if let Some(branch) = Branch::<K, E>::at(word) {
                branch.children.iter().for_each(|child| Self::free_child(boxes::pointer(child.last())));
                parts::free_node::<Branch<K, E>, E>(boxes::pointer(word - BRANCH));
            } else {
                parts::node::<Leaf<E>>(word).free_items::<K, V>();
                parts::free_node::<Leaf<E>, E>(child);
            }
        }
    }
}

impl<K: Item, V: Item, E: Engine> Drop for Tree<K, V, E> {
    fn drop(&mut self) {
        // SAFETY: a collection is dropped outside any transaction, once no attempt can reach it.
        unsafe { Self::free_child(boxes::pointer(self.root.last())) };
    }
}

impl<'a, K: Item, V: Item, E: Engine> Spot<'a, K, V, E> {
    /// The key's value, if it is there.
    #[inline(always)]
    pub(super) fn value(&self, op: &Operation<'a, '_, '_, K, E>) -> Option<Place<'a, V, E, false>> {
        // SAFETY: the leaf is of a tree of these types, and the rank is in use.
        self.rank.ok().map(|rank| unsafe { op.place(self.row.value(rank)) })
    }

    /// A copy of the key, if it is there.
    pub(super) fn key(&self, op: &mut Operation<'a, '_, '_, K, E>) -> TxResult<Option<K>>
    where
        K: Clone,
    {
        // SAFETY: as in `value`.
        self.rank.ok().map(|rank| unsafe { self.row.key(op, rank).map(|word| value::clone(word)) }).transpose()
    }
}
