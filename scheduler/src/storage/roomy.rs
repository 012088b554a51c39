//! The cell of a small value of the default engine, which has room for two boxes inside it.
//!
//! A read then waits for one cache miss instead of two in a row, and a write allocates nothing. While one box holds the
//! current value and the other a replaced one that waits to be dropped, a write takes a box from the pool instead. The
//! cell's memory goes when the cell and both boxes have been freed, in any order.

use std::mem::{MaybeUninit, needs_drop, offset_of};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use txsched_engines::Engine;
use txsched_engines::algorithm::Word;
use txsched_engines::sync::atomic::AtomicU64;

use crate::storage::boxes::{self, Boxed, NO_ENTRY};
use crate::storage::cell::Cell;
use crate::storage::header::Header;
use crate::storage::solo::Var;
use crate::storage::{is_in_place, pool, value};

/// Beyond a cache line, the idle box would cost more than the miss that it saves.
const LARGEST: usize = 64;
/// The bit of [`Header::parts`] that is set until the cell is freed. Box `n` has the bit `1 << n`.
const CELL: u8 = 4;

#[repr(C)]
struct Roomy<T> {
    cell: Cell<Var>,
    boxes: [MaybeUninit<Boxed<T>>; 2],
}

/// The allocation, where `T` [has a spare](has_spare).
#[repr(C)]
struct WithSpare<T> {
    roomy: Roomy<T>,
    spare: Spare,
}

/// A second box for a value with no destructor. A solo attempt's first write fills it and swaps the two, so its commit
/// has nothing to free. Only solo attempts use it, and they follow one another.
pub(crate) struct Spare {
    /// Zero until it is first needed.
    word: AtomicU64,
    /// The last attempt to claim it.
    serial: std::cell::Cell<u64>,
}

/// Whether a `TVar<T, E>` has such a cell.
#[inline(always)]
pub(crate) fn is_roomy<T: 'static, E: Engine>() -> bool {
    (const { is_in_place::<E>() && size_of::<T>() <= LARGEST }) && !value::is_inline::<T>()
}

#[inline(always)]
pub(crate) fn has_spare<T: 'static, E: Engine>() -> bool {
    is_roomy::<T, E>() && !needs_drop::<T>()
}

#[inline(always)]
const fn offset<T>(index: usize) -> usize {
    offset_of!(Roomy<T>, boxes) + index * size_of::<Boxed<T>>()
}

/// Allocates one with `value` in its first box, and has `cell` make the rest from that box's word.
#[inline]
pub(super) fn new<T>(value: T, cell: impl FnOnce(Word) -> Cell<Var>) -> NonNull<Header> {
    // SAFETY: it has just been allocated for this type, which begins with a cell, and that with a header.
    unsafe {
        let header: NonNull<Header> = if needs_drop::<T>() {
            pool::allocate::<Roomy<T>>().cast()
        } else {
            let all = pool::allocate::<WithSpare<T>>();
            (&raw mut (*all.as_ptr()).spare).write(Spare { word: AtomicU64::new(0), serial: 0.into() });
            all.cast()
        };
        header.cast().write(cell(boxes::fill(header.byte_add(offset::<T>(0)).cast(), value, 0, NO_ENTRY, 1)));
        header.as_ref().parts.store(CELL | 1, Relaxed);
        header
    }
}

/// Like [`boxes::new`], in the cell if it has room.
///
/// # Safety
///
/// The caller has a handle of this cell of `T`, or of a type with its layout.
#[inline(always)]
pub(crate) unsafe fn new_box<T>(header: NonNull<Header>, value: T, birth: u64, entry: u32) -> Word {
    // SAFETY: this function's precondition. A box belongs to whoever has set its bit.
    unsafe {
        let parts = &header.as_ref().parts;
        let before = parts.load(Relaxed);
        let index = before.trailing_ones() as usize;
        // Acquire pairs with `vacate`: the box's last value has been dropped.
        let (place, part) =
            if index < 2 && parts.compare_exchange(before, before | 1 << index, Acquire, Relaxed).is_ok() {
                (header.byte_add(offset::<T>(index)).cast(), 1 << index)
            } else {
                (pool::allocate(), 0)
            };
        boxes::fill(place, value, birth, entry, part)
    }
}

/// # Safety
///
/// `boxed` is a box of `T`, in a cell or not, that nothing uses again.
pub(super) unsafe fn free_box<T>(boxed: NonNull<()>) {
    // SAFETY: this function's precondition. The value is moved out first, so that its destructor may panic.
    unsafe {
        let prefix = boxed.cast::<boxes::Prefix>().as_ref();
        let part = if size_of::<T>() <= LARGEST { prefix.part } else { 0 };
        if part == 0 {
            return boxes::free::<T>(boxed);
        }
        let _value = (needs_drop::<T>() && !prefix.is_empty).then(|| boxes::value::<T>(boxes::word(boxed)).read());
        vacate::<T>(boxed.byte_sub(offset::<T>(usize::from(part >> 1))).cast(), part);
    }
}

/// # Safety
///
/// The cell has no handle, no attempt can reach it, and its header has been [closed](Header::close).
#[inline]
pub(super) unsafe fn free_cell<T>(header: NonNull<Header>) {
    // SAFETY: this function's precondition.
    unsafe {
        if !needs_drop::<T>() && spare::<T>(header).word.load(Relaxed) != 0 {
            free_box::<T>(boxes::pointer(spare::<T>(header).word.load(Relaxed)));
        }
        vacate::<T>(header, CELL);
    }
}

/// # Safety
///
/// The caller owns the bit `part` of the cell, and is done with that part.
#[inline(always)]
unsafe fn vacate<T>(header: NonNull<Header>, part: u8) {
    // SAFETY: the caller's bit keeps the memory, which `new` allocated as this type. With no other bit set there is no
    // handle, so none can be set. The orderings put every use of every part before the next, or before the end.
    unsafe {
        let parts = &(*header.as_ptr()).parts;
        if parts.load(Acquire) != part && parts.fetch_sub(part, AcqRel) != part {
        } else if needs_drop::<T>() {
            pool::free(header.cast::<Roomy<T>>());
        } else {
            pool::free(header.cast::<WithSpare<T>>());
        }
    }
}

/// Asks for the cache lines of the boxes, to arrive together with that of the variable.
#[inline(always)]
pub(crate) fn prefetch<T>(header: NonNull<Header>) {
    #[cfg(target_arch = "x86_64")]
    for end in [offset::<T>(1), offset::<T>(2)] {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has SSE, and a prefetch does not access memory.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(header.as_ptr().cast::<i8>().wrapping_add(end - 1)) };
    }
    _ = header;
}

/// # Safety
///
/// `header` is of a cell that [`has_spare`] and outlives `'a`.
#[inline(always)]
pub(crate) unsafe fn spare<'a, T>(header: NonNull<Header>) -> &'a Spare {
    // SAFETY: this function's precondition.
    unsafe { &(*header.cast::<WithSpare<T>>().as_ptr()).spare }
}

impl Spare {
    /// The box, unless the attempt has been here before: then it may hold the committed value.
    ///
    /// # Safety
    ///
    /// This is the spare of the cell of `T` at `header`, of which the caller has a handle.
    #[inline(always)]
    pub(crate) unsafe fn claim<T>(&self, header: NonNull<Header>, serial: u64) -> Option<Word> {
        if self.serial.replace(serial) == serial {
            std::hint::cold_path();
            return None;
        }
        match self.word.load(Relaxed) {
            // SAFETY: this method's precondition.
            0 => Some(unsafe { self.make::<T>(header) }),
            word => Some(word),
        }
    }

    #[cold]
    unsafe fn make<T>(&self, header: NonNull<Header>) -> Word {
        // SAFETY: the caller's precondition.
        let word = unsafe { new_box(header, MaybeUninit::<T>::uninit(), 0, NO_ENTRY) };
        self.word.store(word, Relaxed);
        word
    }

    #[inline(always)]
    pub(crate) fn place(&self) -> &AtomicU64 {
        &self.word
    }
}
