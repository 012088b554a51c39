//! What collections are built from: *slots*, which are variables with no header, in *nodes*, which are boxes.
//!
//! A collection owns the *items* that its slots stand for, and moves them between slots as plain words. Each node and
//! each boxed item is logged once as it is made and once as it is unlinked, so exactly one ending of the attempt frees it.
//! Freeing a node frees nothing that its slots point to.
//!
//! On an engine that is not opaque, a doomed attempt may combine words of different moments. Whatever pointer it finds
//! was linked at some time since it began, as a slot that is left in a linked node is set to zero there.

use std::fmt::{Debug, DebugStruct, Formatter};
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ops::Deref;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::OnceLock;

use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::reclaim::Garbage;
use txsched_engines::{Engine, VarOf};

use crate::attempt::{Label, Subject};
use crate::storage::boxes::{self, Kind, NO_ENTRY, Urgency};
use crate::storage::counted::Counted;
use crate::storage::header::Header;
use crate::storage::local::Local;
use crate::storage::origin::Origin;
use crate::storage::{is_in_place, value};
use crate::variables::place::Place;
use crate::{Tx, TxResult};

/// What may be stored.
pub(super) trait Item: Send + Sync + 'static {}

impl<T: Send + Sync + 'static> Item for T {}

/// Invariant, as a `T` can be both put in and taken out.
pub(super) type Holds<T> = PhantomData<fn(T) -> T>;

/// Its alignment tells it from the variable of a `TVar`.
#[repr(C, align(16))]
pub(super) struct Slot<E: Engine>(VarOf<E>);

impl<E: Engine> Slot<E> {
    #[inline(always)]
    pub(super) fn new(word: Word) -> Self {
        Self(E::Algorithm::var(word))
    }

    /// The committed word.
    ///
    /// # Safety
    ///
    /// No live attempt can reach the slot. Unless the engine is the one in place, the thread is in no transaction.
    #[inline]
    pub(super) unsafe fn last(&self) -> Word {
        // SAFETY: this method's precondition.
        let last = || unsafe { E::Algorithm::last_value(&self.0) };
        if is_in_place::<E>() { last() } else { Local::with(|local| local.pinned(last)) }
    }
}

/// Frees memory with slots in it, which no attempt can reach. Where attempts help one another, a helper still may.
unsafe fn free_slots<E: Engine>(memory: Garbage) {
    if is_in_place::<E>() {
        // SAFETY: the caller has it to itself.
        unsafe { memory.free() };
    } else {
        Local::with(|local| local.disposal.retire_later(memory));
    }
}

/// # Safety
///
/// `node` is a box of `N` that no attempt can reach.
pub(super) unsafe fn free_node<N: Item, E: Engine>(node: NonNull<()>) {
    // SAFETY: this function's precondition.
    unsafe {
        let memory = Garbage::new(node, boxes::free::<N>);
        if is_in_place::<E>() && needs_drop::<N>() { free_in_turn(memory) } else { free_slots::<E>(memory) }
    }
}

/// Has it freed after the destructor that is running, so that one panic does not keep the rest from being dropped.
fn free_in_turn(garbage: Garbage) {
    Local::with(|local| local.disposal.free_later(garbage));
}

/// # Safety
///
/// `word` stands for a `T` that no attempt can reach.
#[inline]
pub(super) unsafe fn free_item<T: Item>(word: Word) {
    // SAFETY: this function's precondition.
    unsafe {
        if needs_drop::<T>() {
            free_in_turn(Kind::of::<T>().garbage(word));
        } else if !value::is_inline::<T>() {
            boxes::free::<T>(boxes::pointer(word));
        }
    }
}

/// A node that no attempt has made.
pub(super) fn first_node<N: Item>(node: N) -> Word {
    boxes::new(node, 0, NO_ENTRY)
}

/// # Safety
///
/// `word` is a box of `N`, which outlives `'a`.
#[inline(always)]
pub(super) unsafe fn node<'a, N>(word: Word) -> &'a N {
    // SAFETY: this function's precondition.
    unsafe { boxes::value(word).as_ref() }
}

/// The kind of a word that owns all that is under it, where items may be `K` or `V`.
pub(super) const fn subtree<K, V>(free: unsafe fn(NonNull<()>)) -> Kind {
    let urgency = if needs_drop::<K>() || needs_drop::<V>() { Urgency::Destructor } else { Urgency::Large };
    Kind { free, urgency, is_dated: false, drop_handle: None }
}

/// Slots that last as long as their collection.
pub(super) struct Fixed<S: Item + ?Sized, E: Engine>(ManuallyDrop<Box<S>>, PhantomData<E>);

impl<T: Item> Item for [T] {}

impl<S: Item + ?Sized, E: Engine> Fixed<S, E> {
    pub(super) fn new(slots: Box<S>) -> Self {
        Self(ManuallyDrop::new(slots), PhantomData)
    }
}

impl<S: Item + ?Sized, E: Engine> Deref for Fixed<S, E> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.0
    }
}

impl<S: Item + ?Sized, E: Engine> Drop for Fixed<S, E> {
    fn drop(&mut self) {
        // SAFETY: it is taken once, and its collection is dropped only when no attempt can reach it.
        unsafe { free_slots::<E>(Garbage::boxed(NonNull::from(Box::leak(Box::new(ManuallyDrop::take(&mut self.0)))))) };
    }
}

struct Labelled<C, K> {
    contents: C,
    label: Label,
    show_key: OnceLock<fn(&K) -> String>,
}

/// A handle of a collection with the contents `C`, and with keys `K` if it has any.
pub(super) struct Handle<C: Item, K: Item = ()>(Counted<Labelled<C, K>>);

impl<C: Item, K: Item> Handle<C, K> {
    /// `kind` is the name of the collection's type.
    #[track_caller]
    pub(super) fn new(kind: &'static str, contents: C) -> Self {
        let labelled = Labelled { contents, label: Label::new(kind), show_key: OnceLock::new() };
        Self(Counted::new(labelled, Origin::site(Location::caller())))
    }

    #[inline(always)]
    pub(super) fn contents(&self) -> &C {
        &self.0.get().contents
    }

    pub(super) fn set_name(&self, name: String) {
        self.0.get().label.set_name(name);
    }

    /// Begins to show the collection, with its name if it has one.
    pub(super) fn debug<'a, 'b>(&self, f: &'a mut Formatter<'b>, kind: &str) -> DebugStruct<'a, 'b> {
        let mut shown = f.debug_struct(kind);
        if let Some(name) = self.0.get().label.name() {
            shown.field("name", &name);
        }
        shown
    }

    pub(super) fn show_keys(&self)
    where
        K: Debug,
    {
        _ = self.0.get().show_key.set(|key| format!("{key:?}"));
    }

    /// Begins an operation.
    #[inline(always)]
    pub(super) fn enter<'a, 'x, 't, E: Engine>(&'a self, tx: &'x mut Tx<'t, E>) -> Operation<'a, 'x, 't, K, E> {
        let Labelled { label, show_key, .. } = self.0.get();
        // SAFETY: the label is in the allocation that the header keeps.
        unsafe { tx.enter(self.0.header(), label) };
        Operation { tx, owner: self.0.raw(), show_key }
    }
}

impl<C: Item, K: Item> Clone for Handle<C, K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// An operation on a collection that is borrowed for `'a`. It is given only slots and words of that collection, which the
/// attempt has reached; as the attempt is its visitor, none of that is freed before the attempt ends.
pub(super) struct Operation<'a, 'x, 't, K, E: Engine> {
    pub(super) tx: &'x mut Tx<'t, E>,
    owner: NonNull<Header>,
    show_key: &'a OnceLock<fn(&K) -> String>,
}

impl<'a, K, E: Engine> Operation<'a, '_, '_, K, E> {
    /// Tells a profiler which key it is about, if the user has asked for that.
    #[inline(always)]
    pub(super) fn explain_key(&mut self, key: &K) {
        self.tx.explain(|| self.show_key.get().map(|show| Subject::Key(show(key))));
    }

    #[inline(always)]
    pub(super) fn get(&mut self, slot: &Slot<E>) -> TxResult<Word> {
        self.tx.count(1);
        // SAFETY: see the type.
        unsafe { self.tx.read::<false>(NonNull::from(&slot.0), true) }
    }

    /// For an operation that has taken something, and written: tells waiters if `slot` holds `word`, which leaves none.
    #[inline(always)]
    pub(super) fn exhausted_at(&mut self, slot: &Slot<E>, word: Word) -> TxResult<()> {
        if !self.tx.has_slept() {
            return Ok(());
        }
        let var = NonNull::from(&slot.0);
        // SAFETY: see the type.
        self.tx.apart(|tx| tx.tell_waiters(var, |tx| Ok(unsafe { tx.read::<false>(var, true) }? == word)))
    }

    /// Takes `slot` out of the read set, where the engine can.
    #[inline]
    pub(super) fn forget(&mut self, slot: &Slot<E>) {
        // SAFETY: see the type.
        unsafe { self.tx.forget_read(NonNull::from(&slot.0)) }
    }

    /// The word of a slot that points to something, unless the attempt is doomed.
    #[inline(always)]
    pub(super) fn follow(&mut self, slot: &Slot<E>) -> TxResult<Word> {
        match self.get(slot)? {
            0 => Err(self.tx.stale()),
            word => Ok(word),
        }
    }

    /// # Safety
    ///
    /// The word is one that the collection allows there.
    #[inline(always)]
    pub(super) unsafe fn set(&mut self, slot: &Slot<E>, word: Word) -> TxResult<()> {
        self.tx.count(1);
        // SAFETY: see the type.
        unsafe { self.tx.write(NonNull::from(&slot.0), word) }
    }

    /// For a slot of a `T` that has gone out of use.
    #[inline(always)]
    pub(super) unsafe fn vacate<T: Item>(&mut self, slot: &Slot<E>) -> TxResult<()> {
        // SAFETY: only a doomed attempt reads it, and that looks for zero.
        if Tx::<E>::IS_OPAQUE || value::is_inline::<T>() { Ok(()) } else { unsafe { self.set(slot, 0) } }
    }

    /// # Safety
    ///
    /// The slot is in use, and stands for a `T`.
    #[inline(always)]
    pub(super) unsafe fn place<T: Item>(&self, slot: &Slot<E>) -> Place<'a, T, E, false> {
        // SAFETY: this method's precondition, and see the type.
        unsafe { Place::new(NonNull::from(&slot.0), self.owner) }
    }

    /// The word for a new item. A key is never a draft, as comparisons borrow it unannounced.
    ///
    /// # Safety
    ///
    /// The operation links it, or dooms the attempt, or is discarded.
    #[inline(always)]
    pub(super) unsafe fn new_item<T: Item>(&mut self, item: T, is_key: bool) -> Word {
        if value::is_inline::<T>() {
            return value::inline(item);
        }
        let (birth, entry) = self.tx.date();
        let word = boxes::new(item, birth, if is_key { NO_ENTRY } else { entry });
        // SAFETY: this method's precondition.
        unsafe { self.tx.swap(0, word, &const { Kind::of::<T>() }, None) };
        word
    }

    /// The precondition is that of `new_item`.
    #[inline(always)]
    pub(super) unsafe fn new_node<N: Item>(&mut self, node: N) -> Word {
        let word = boxes::new(node, self.tx.date().0, NO_ENTRY);
        // SAFETY: this method's precondition.
        unsafe { self.tx.swap(0, word, Self::node_kind::<N>(), None) };
        word
    }

    #[inline(always)]
    fn node_kind<N: Item>() -> &'static Kind {
        &const { Kind { free: free_node::<N, E>, ..Kind::of::<N>() } }
    }

    /// # Safety
    ///
    /// `word` is of `kind`, and the operation has unlinked it.
    #[inline(always)]
    pub(super) unsafe fn unlinked(&mut self, word: Word, kind: &'static Kind) {
        // SAFETY: this method's precondition.
        unsafe { self.tx.swap(word, 0, kind, Some(self.owner)) };
    }

    /// Like `unlinked`, for a word that stands for a `T`.
    #[inline(always)]
    pub(super) unsafe fn unlinked_item<T: Item>(&mut self, word: Word) {
        if !value::is_inline::<T>() {
            // SAFETY: this method's precondition.
            unsafe { self.unlinked(word, &const { Kind::of::<T>() }) };
        }
    }

    /// Like `unlinked`, for a box of `N`.
    #[inline(always)]
    pub(super) unsafe fn unlinked_node<N: Item>(&mut self, word: Word) {
        // SAFETY: this method's precondition.
        unsafe { self.unlinked(word, Self::node_kind::<N>()) };
    }

    /// Runs `body`, whose writes are discarded if it panics.
    pub(super) fn all_or_nothing<R>(
        &mut self,
        body: impl FnOnce(&mut Operation<'a, '_, '_, K, E>) -> TxResult<R>,
    ) -> TxResult<R> {
        let (owner, show_key) = (self.owner, self.show_key);
        self.tx.all_or_nothing(|tx| body(&mut Operation { tx, owner, show_key }), |_| false)
    }
}
