//! The structure under [`TQueue`](super::TQueue): a chain of segments, each with slots for a few items.
//!
//! Each end counts the items that have passed it. A push fills the slot at the back, and a pop looks whether the slot at
//! the front has been filled, so they meet only when the queue is empty. The back remembers how far it may go, so a push
//! reads the front only when that room is used up.

use std::marker::PhantomData;

use txsched_engines::Engine;
use txsched_engines::algorithm::Word;

use crate::TxResult;
use crate::attempt::Subject;
use crate::collections::parts::{self, Fixed, Holds, Item, Operation, Slot};
use crate::observe::Part;
use crate::storage::{boxes, value};

const SEGMENT: usize = 16;
/// A slot that has never been filled is zero. An inline item is stored with these bits flipped, so that only one value
/// looks the same, and only of a type as wide as a word. For that the counts decide.
const FLIP: Word = 0x9e37_79b9_7f4a_7c15;

struct Segment<E: Engine> {
    items: [Slot<E>; SEGMENT],
    /// Set by the push that fills the last slot.
    next: Slot<E>,
}

/// On a cache line of its own, as other threads work at the other end.
#[repr(align(64))]
struct End<E: Engine> {
    count: Slot<E>,
    /// The segment with the slot for `count`.
    segment: Slot<E>,
    /// At the back of a bounded queue: the capacity plus the items popped when a push last looked.
    limit: Slot<E>,
}

pub(super) struct Chain<T: Item, E: Engine> {
    /// The front and the back.
    ends: Fixed<[End<E>; 2], E>,
    capacity: Option<usize>,
    item: Holds<T>,
}

/// The front item, for as long as the operation that found it makes no write.
#[derive(Clone, Copy)]
pub(super) struct First<'a, T> {
    count: u64,
    segment: Word,
    item: Word,
    chain: PhantomData<&'a T>,
}

/// Turns an item's word into that of its slot, and back.
#[inline(always)]
fn flip<T: Item>(word: Word) -> Word {
    if value::is_inline::<T>() { word ^ FLIP } else { word }
}

impl<E: Engine> Segment<E> {
    fn new(words: &[Word], next: Word) -> Self {
        Self { items: std::array::from_fn(|at| Slot::new(words.get(at).copied().unwrap_or(0))), next: Slot::new(next) }
    }

    /// `word` is a segment of a chain that outlives `'a`, or that the live attempt has entered.
    #[inline(always)]
    unsafe fn at<'a>(word: Word) -> &'a Self {
        // SAFETY: this function's precondition.
        unsafe { parts::node(word) }
    }

    #[inline(always)]
    fn slot(&self, count: u64) -> &Slot<E> {
        &self.items[count as usize % SEGMENT]
    }
}

#[inline(always)]
fn ends_segment(count: u64) -> bool {
    count as usize % SEGMENT == SEGMENT - 1
}

impl<T: Item, E: Engine> Chain<T, E> {
    pub(super) fn new(items: Vec<T>, capacity: Option<usize>) -> Self {
        let words: Vec<Word> = items.into_iter().map(|item| flip::<T>(value::encode(item))).collect();
        let (full, rest) = words.as_chunks::<SEGMENT>();
        let last = parts::first_node(Segment::<E>::new(rest, 0));
        let first = full.iter().rfold(last, |next, words| parts::first_node(Segment::<E>::new(words, next)));
        let end = |count: usize, segment: Word| {
            let [count, segment, limit] = [count as Word, segment, capacity.unwrap_or(0) as Word].map(Slot::new);
            End { count, segment, limit }
        };
        Self { ends: Fixed::new(Box::new([end(0, first), end(words.len(), last)])), capacity, item: PhantomData }
    }

    pub(super) fn capacity(&self) -> Option<usize> {
        self.capacity
    }

    pub(super) fn len(&self, op: &mut Operation<'_, '_, '_, (), E>) -> TxResult<usize> {
        let [front, back] = &*self.ends;
        // An engine without opacity may show a doomed attempt a front that has passed the back.
        Ok(op.get(&back.count)?.saturating_sub(op.get(&front.count)?) as usize)
    }

    /// Adds `item`, or gives it back if there is no room.
    #[inline(always)]
    pub(super) fn push(&self, op: &mut Operation<'_, '_, '_, (), E>, item: T) -> TxResult<Result<(), T>> {
        op.tx.explain(|| Some(Subject::Other(Part::Back)));
        let [front, back] = &*self.ends;
        let count = op.get(&back.count)?;
        // SAFETY: the segment is this chain's. The item goes to the slot for the count, and a new segment after the last.
        unsafe {
            if let Some(capacity) = self.capacity
                && count >= op.get(&back.limit)?
            {
                let limit = op.get(&front.count)?.saturating_add(capacity as u64);
                if count >= limit {
                    return Ok(Err(item));
                }
                op.set(&back.limit, limit)?;
            }
            let segment = Segment::<E>::at(op.get(&back.segment)?);
            let word = op.new_item(item, false);
            op.set(segment.slot(count), flip::<T>(word))?;
            if ends_segment(count) {
                std::hint::cold_path();
                let next = op.new_node(Segment::<E>::new(&[], 0));
                op.set(&segment.next, next)?;
                op.set(&back.segment, next)?;
            }
            op.set(&back.count, count + 1).map(Ok)
        }
    }

    /// The word of the item for `count`, which is in `segment`, if it has been pushed.
    #[inline(always)]
    fn item(&self, op: &mut Operation<'_, '_, '_, (), E>, segment: &Segment<E>, count: u64) -> TxResult<Option<Word>> {
        let word = op.get(segment.slot(count))?;
        if word == 0 {
            let may_be_zero = value::is_inline::<T>() && size_of::<T>() == size_of::<Word>();
            if count >= op.get(&self.ends[1].count)? {
                // None of these can change before that count does. Those who wait for an item then all wait on one
                // word, which no pop writes, and so can be woken one by one.
                [segment.slot(count), &self.ends[0].count, &self.ends[0].segment]
                    .into_iter()
                    .for_each(|it| op.forget(it));
                return Ok(None);
            } else if !may_be_zero {
                return Err(op.tx.stale());
            }
        }
        Ok(Some(flip::<T>(word)))
    }

    #[inline(always)]
    pub(super) fn first(&self, op: &mut Operation<'_, '_, '_, (), E>) -> TxResult<Option<First<'_, T>>> {
        op.tx.explain(|| Some(Subject::Other(Part::Front)));
        let front = &self.ends[0];
        let (count, segment) = (op.get(&front.count)?, op.get(&front.segment)?);
        // SAFETY: the segment is this chain's.
        let item = self.item(op, unsafe { Segment::at(segment) }, count)?;
        Ok(item.map(|item| First { count, segment, item, chain: PhantomData }))
    }

    #[inline(always)]
    pub(super) fn remove(&self, op: &mut Operation<'_, '_, '_, (), E>, first: First<'_, T>) -> TxResult<()> {
        let front = &self.ends[0];
        // SAFETY: the front moves past the item, and past its segment if it was the last there.
        unsafe {
            let segment = Segment::<E>::at(first.segment);
            if ends_segment(first.count) {
                std::hint::cold_path();
                let next = op.follow(&segment.next)?;
                op.set(&front.segment, next)?;
                op.unlinked_node::<Segment<E>>(first.segment);
            }
            op.set(&front.count, first.count + 1)?;
            op.unlinked_item::<T>(first.item);
            op.vacate::<T>(segment.slot(first.count))?;
        }
        op.exhausted_at(&self.ends[1].count, first.count + 1)
    }

    pub(super) fn to_vec(&self, op: &mut Operation<'_, '_, '_, (), E>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        let [front, back] = &*self.ends;
        let (mut items, mut word) = (Vec::new(), op.get(&front.segment)?);
        for count in op.get(&front.count)?..op.get(&back.count)? {
            // SAFETY: the segment is this chain's, and a slot between the counts stands for a `T`.
            unsafe {
                let segment = Segment::<E>::at(word);
                items.push(value::clone(self.item(op, segment, count)?.ok_or_else(|| op.tx.stale())?));
                if ends_segment(count) {
                    word = op.follow(&segment.next)?;
                }
            }
        }
        Ok(items)
    }
}

impl<T: Item + Clone> First<'_, T> {
    #[inline(always)]
    pub(super) fn item(&self) -> T {
        // SAFETY: the attempt has just read it from a slot that had been filled.
        unsafe { value::clone(self.item) }
    }
}

impl<T: Item, E: Engine> Drop for Chain<T, E> {
    fn drop(&mut self) {
        let [front, back] = &*self.ends;
        // SAFETY: a collection is dropped outside any transaction, once no attempt can reach it. It owns the items between
        // its counts, and the segments from the front on.
        unsafe {
            let (mut word, mut counts) = (front.segment.last(), front.count.last()..back.count.last());
            while word != 0 {
                let segment = Segment::<E>::at(word);
                let left = SEGMENT - counts.start as usize % SEGMENT;
                counts
                    .by_ref()
                    .take(left)
                    .for_each(|count| parts::free_item::<T>(flip::<T>(segment.slot(count).last())));
                parts::free_node::<Segment<E>, E>(boxes::pointer(std::mem::replace(&mut word, segment.next.last())));
            }
        }
    }
}
