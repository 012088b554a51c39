//! Each thread's spare blocks of memory. A write of a small value allocates one block and frees another, and through
//! the system's allocator that would take longer than the rest of its transaction.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

/// Sizes are rounded up to this, which is also each block's alignment.
pub(super) const GRAIN: usize = 16;
/// The largest block that is kept.
pub(super) const LARGEST: usize = 320;
/// How many blocks of each size are kept: what two batches of small garbage free at once. A debug build keeps none, so
/// that a memory checker sees each free.
const KEPT: usize = if cfg!(debug_assertions) { 0 } else { 128 };

/// A spare block, whose first word links it to the next.
struct Block(Option<NonNull<Block>>);

struct List {
    first: Cell<Option<NonNull<Block>>>,
    /// How many more it may take. It is zero for a thread that would not give them back.
    room: Cell<usize>,
}

thread_local! {
    /// It has no destructor, so it is reached without a check. [`close`] empties it.
    static LISTS: [List; LARGEST / GRAIN] = const { [const { List { first: Cell::new(None), room: Cell::new(0) } }; _] };
}

/// The list for a `T`, if it has one, and the layout that it is allocated with.
const fn class<T>() -> (Option<usize>, Layout) {
    match Layout::from_size_align(size_of::<T>().next_multiple_of(GRAIN), GRAIN) {
        Ok(layout) if layout.size() <= LARGEST && align_of::<T>() <= GRAIN => (Some(layout.size() / GRAIN - 1), layout),
        _ => (None, Layout::new::<T>()),
    }
}

/// Room for a `T`, which is not empty.
#[inline(always)]
pub(super) fn allocate<T>() -> NonNull<T> {
    let (index, layout) = const { class::<T>() };
    let spare = index.and_then(|index| {
        LISTS.with(|lists| {
            let (list, block) = (&lists[index], lists[index].first.get()?);
            // SAFETY: a block in a list is the pool's own, and `free` has written its link.
            list.first.set(unsafe { block.read() }.0);
            list.room.set(list.room.get() + 1);
            Some(block)
        })
    });
    spare.unwrap_or_else(|| allocate_slow(layout)).cast()
}

#[inline(never)]
fn allocate_slow(layout: Layout) -> NonNull<Block> {
    // SAFETY: `class` does not compile for an empty type.
    NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout)).cast()
}

/// # Safety
///
/// `block` came from `allocate::<T>`, on any thread, and is not used again.
#[inline(always)]
pub(super) unsafe fn free<T>(block: NonNull<T>) {
    let (index, layout) = const { class::<T>() };
    let keep = |list: &List| {
        list.room.set(list.room.get().checked_sub(1)?);
        // SAFETY: it is at least a grain in size and alignment, and unused.
        unsafe { block.cast().write(Block(list.first.replace(Some(block.cast())))) };
        Some(())
    };
    if index.and_then(|index| LISTS.with(|lists| keep(&lists[index]))).is_none() {
        // SAFETY: this function's precondition.
        unsafe { alloc::dealloc(block.as_ptr().cast(), layout) };
    }
}

/// Lets the calling thread keep blocks, until it calls [`close`]. The threads of a model share one real thread, and
/// keep none.
pub(super) fn open() {
    LISTS.with(|lists| lists.iter().for_each(|list| list.room.set(if cfg!(loom) { 0 } else { KEPT })));
}

pub(super) fn close() {
    LISTS.with(|lists| {
        for (list, size) in lists.iter().zip((GRAIN..).step_by(GRAIN)) {
            list.room.set(0);
            while let Some(block) = list.first.get() {
                // SAFETY: it is the pool's own, and was allocated with this layout.
                unsafe {
                    list.first.set(block.read().0);
                    alloc::dealloc(block.as_ptr().cast(), Layout::from_size_align_unchecked(size, GRAIN));
                }
            }
        }
    });
}
