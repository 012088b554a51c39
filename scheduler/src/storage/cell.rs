//! The allocation behind a `TVar`: a header, the engine's variable, and two slots for values.
//!
//! A value that is not inline stays where it was written until no attempt can see it, since `read_ref` lends it. A small
//! one is written to a free slot of its own cell, so that a read waits for one cache miss instead of two in a row. While
//! one slot holds the current value and the other a replaced one that waits to be dropped, a write takes a box instead.
//! The rest of the crate calls both a *box*.
//!
//! A borrow of a value borrows a handle, so the last handle can drop the current value at once. The cell itself may
//! still be in the read or write set of a live attempt, and is retired instead. Its memory goes when that and the values
//! in its slots have all been freed, in any order.

use std::alloc::{self, Layout};
use std::mem::offset_of;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, fence};

use txsched_engines::Engine;
use txsched_engines::VarOf;
use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::reclaim::Garbage;

use crate::observe;
use crate::storage::local::Local;
use crate::storage::origin::Origin;
use crate::storage::value;

/// The largest value that has slots. Beyond a cache line, the idle slot would cost more than the miss that it saves.
const LARGEST_IN_SLOT: usize = 64;
/// The bit of [`Header::occupied`] that is set until the cell is freed. Slot `n` has the bit `1 << n`.
const HEAD: u8 = 4;

/// The part of a cell that is the same for every engine and every type.
pub(crate) struct Header {
    handles: AtomicU32,
    /// See [`observe::Variable::writer`].
    pub(crate) writer: AtomicU16,
    /// Which parts of the allocation are in use. Whoever clears the last bit deallocates it.
    occupied: AtomicU8,
    pub(crate) origin: Origin,
}

impl Header {
    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn describe(&self) -> observe::Variable<'_> {
        let (name, location) = self.origin.get();
        observe::Variable { id: self.id(), name, location, writer: self.writer.load(Relaxed) }
    }

    #[inline]
    pub(crate) fn add_handle(&self) {
        // As for `Arc`: a wrapped count would free the cell under its users, and unwinding could be caught.
        if self.handles.fetch_add(1, Relaxed) > u32::MAX / 2 {
            std::process::abort();
        }
    }
}

/// The start of a cell. A cell is known by a pointer to its `var`, which has the provenance of the whole allocation.
#[repr(C)]
struct Head<V> {
    header: Header,
    var: V,
}

#[inline(always)]
fn head<V>(var: NonNull<V>) -> *mut Head<V> {
    var.as_ptr().wrapping_byte_sub(offset_of!(Head<V>, var)).cast()
}

#[inline(always)]
fn has_slots<T: 'static>() -> bool {
    let fits = const { size_of::<T>() > 0 && size_of::<T>() <= LARGEST_IN_SLOT };
    fits && !value::is_inline::<T>()
}

/// A cell's layout, and the offset of its slots.
#[inline(always)]
fn layout<T: 'static, V>() -> (Layout, usize) {
    let slots = if has_slots::<T>() { Layout::array::<T>(2) } else { Ok(Layout::new::<()>()) };
    slots.and_then(|slots| Layout::new::<Head<V>>().extend(slots)).expect("a cell is small")
}

/// Slot `index` of a cell that has slots.
#[inline(always)]
fn slot<T: 'static, V>(var: NonNull<V>, index: usize) -> *mut T {
    head(var).wrapping_byte_add(layout::<T, V>().1).cast::<T>().wrapping_add(index)
}

/// Makes a cell with one handle.
#[inline]
pub(crate) fn new<T: 'static, E: Engine>(value: T, origin: Origin) -> NonNull<VarOf<E>> {
    let layout = layout::<T, VarOf<E>>().0;
    let header = Header {
        handles: AtomicU32::new(1),
        writer: AtomicU16::new(0),
        occupied: AtomicU8::new(HEAD | u8::from(has_slots::<T>())),
        origin,
    };
    // SAFETY: the layout is not empty, and has room for a head and, if `T` has slots, for those. Slot 0 is marked.
    unsafe {
        let head = alloc::alloc(layout).cast::<Head<VarOf<E>>>();
        if head.is_null() {
            alloc::handle_alloc_error(layout);
        }
        let var = NonNull::new_unchecked(&raw mut (*head).var);
        let word = encode_in(has_slots::<T>().then(|| slot(var, 0)), value);
        head.write(Head { header, var: E::Algorithm::var(word) });
        var
    }
}

/// # Safety
///
/// `slot`, if there is one, is the caller's to fill.
#[inline(always)]
unsafe fn encode_in<T: 'static>(slot: Option<*mut T>, value: T) -> Word {
    match slot.and_then(NonNull::new) {
        Some(slot) => {
            // SAFETY: this function's precondition.
            unsafe { slot.write(value) };
            value::at(slot)
        }
        None if value::is_inline::<T>() => value::inline(value),
        None => value::at(NonNull::from(Box::leak(Box::new(value)))),
    }
}

/// The word for a new value of the cell. Unless `T` is inline, it owns the value, until [`give_up`] takes it.
///
/// # Safety
///
/// `var` came from `new::<T, E>`, and the caller holds a handle.
#[inline(always)]
pub(crate) unsafe fn encode<T: 'static, E: Engine>(var: NonNull<VarOf<E>>, value: T) -> Word {
    let claim = || {
        // SAFETY: the caller's handle keeps the cell.
        let occupied = &unsafe { header(var) }.occupied;
        let before = occupied.load(Relaxed);
        let index = before.trailing_ones() as usize;
        // Acquire pairs with `vacate`: the slot's last value has been dropped.
        (index < 2 && occupied.compare_exchange(before, before | 1 << index, Acquire, Relaxed).is_ok())
            .then(|| slot(var, index))
    };
    // SAFETY: a slot belongs to whoever set its bit.
    unsafe { encode_in(if has_slots::<T>() { claim() } else { None }, value) }
}

/// Asks for the cache lines of the slots, to arrive together with that of the engine's variable.
#[inline(always)]
pub(crate) fn prefetch<T: 'static, E: Engine>(var: NonNull<VarOf<E>>) {
    #[cfg(target_arch = "x86_64")]
    if has_slots::<T>() {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let last = slot::<T, _>(var, 2).cast::<i8>().wrapping_sub(1);
        // SAFETY: every x86-64 has SSE, and a prefetch does not access memory.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(last);
            if last.addr() - var.addr().get() >= 80 {
                _mm_prefetch::<_MM_HINT_T0>(last.wrapping_sub(64));
            }
        }
    }
    _ = var;
}

/// # Safety
///
/// `var` came from [`new`], and the cell outlives `'a`: a handle is held, or an attempt that accessed it is live.
#[inline(always)]
pub(crate) unsafe fn header<'a, V>(var: NonNull<V>) -> &'a Header {
    // SAFETY: this function's precondition.
    unsafe { &(*head(var)).header }
}

/// Gives up a handle.
///
/// # Safety
///
/// `var` came from `new::<T, E>`, and the caller owns one of its handles.
#[inline]
pub(crate) unsafe fn release<T: Send + 'static, E: Engine>(var: NonNull<()>) {
    // SAFETY: the caller's handle keeps the cell until the decrement. Release pairs with the fence below.
    if unsafe { header(var.cast::<VarOf<E>>()) }.handles.fetch_sub(1, Release) == 1 {
        fence(Acquire);
        // SAFETY: that was the last handle, and `T` may be dropped on any thread.
        Local::dispose(unsafe { Garbage::new(var, dispose::<T, E>) });
    }
}

/// Gives up a handle, and turns the value that `word` owns into garbage.
///
/// # Safety
///
/// As for [`release`]. `T` is not inline, `word` is of this cell, and nothing else will free its value.
pub(crate) unsafe fn give_up<T: Send + 'static, E: Engine>(var: NonNull<()>, word: Word) -> Garbage {
    // SAFETY: this function's precondition.
    unsafe {
        let garbage = garbage::<T, VarOf<E>>(var.cast(), word);
        release::<T, E>(var);
        garbage
    }
}

/// # Safety
///
/// `word` owns a value of the cell `var`, which nothing else will free.
#[inline(always)]
unsafe fn garbage<T: Send + 'static, V>(var: NonNull<V>, word: Word) -> Garbage {
    // SAFETY: the word is the address of a slot, whose bit keeps the cell's memory, or else of a `Box<T>`.
    unsafe {
        match value::place::<T>(word) {
            place if has_slots::<T>() && place.as_ptr() == slot(var, 0) => {
                Garbage::new(var.cast(), free_slot::<T, V, 0>)
            }
            place if has_slots::<T>() && place.as_ptr() == slot(var, 1) => {
                Garbage::new(var.cast(), free_slot::<T, V, 1>)
            }
            place => Garbage::boxed(place),
        }
    }
}

/// # Safety
///
/// The slot holds a value that nothing uses again.
unsafe fn free_slot<T: 'static, V, const INDEX: usize>(var: NonNull<()>) {
    // SAFETY: this function's precondition. The value is moved out first, so that its destructor may panic.
    let _value = unsafe {
        let value = slot::<T, V>(var.cast(), INDEX).read();
        vacate::<T, V>(var.cast(), 1 << INDEX);
        value
    };
}

/// # Safety
///
/// The cell has no handle, and no attempt can reach it.
unsafe fn free_head<T: 'static, V>(var: NonNull<()>) {
    let var = var.cast::<V>();
    // SAFETY: these are the two fields with destructors, and only `occupied` is used after this.
    unsafe {
        var.drop_in_place();
        (&raw mut (*head(var)).header.origin).drop_in_place();
        vacate::<T, V>(var, HEAD);
    }
}

/// # Safety
///
/// The caller owns the bit `part` of the cell, and is done with that part.
#[inline(always)]
unsafe fn vacate<T: 'static, V>(var: NonNull<V>, part: u8) {
    // SAFETY: the caller's bit keeps the memory, which `new` allocated with this layout. With no other bit set there is
    // no handle, so none can be set. The orderings put every use of every part before the next, or before the end.
    unsafe {
        let occupied = &(*head(var)).header.occupied;
        if occupied.load(Acquire) == part || occupied.fetch_sub(part, AcqRel) == part {
            alloc::dealloc(head(var).cast(), layout::<T, V>().0);
        }
    }
}

/// # Safety
///
/// `var` came from `new::<T, E>` and has no handle left. The thread is in no transaction.
unsafe fn dispose<T: Send + 'static, E: Engine>(var: NonNull<()>) {
    let var = var.cast::<VarOf<E>>();
    let last = Local::with(|local| {
        // SAFETY: an attempt that writes a boxed value holds a handle until it has ended, so none is live.
        let last_value = || unsafe { E::Algorithm::last_value(var.as_ref()) };
        let last = (!value::is_inline::<T>()).then(|| local.pinned(last_value));
        // SAFETY: only this call frees the head, and both of its parts are `Send`.
        local.disposal.retire_later(unsafe { Garbage::new(var.cast(), free_head::<T, VarOf<E>>) });
        last
    });
    if let Some(word) = last {
        // SAFETY: no commit displaced this value, so nothing else frees it; and with no handle, nothing borrows it.
        unsafe { garbage::<T, _>(var, word).free() };
    }
}
