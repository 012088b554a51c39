//! Each thread's spare blocks of memory. A write of a small value allocates one block and frees another, and through
//! the system's allocator that would take longer than the rest of its transaction.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

use parking_lot::Mutex;

/// The step between sizes, and each block's alignment.
pub(super) const GRAIN: usize = 16;
/// Sizes are this much past a multiple of that, which is what common allocators give for the same price.
const SLACK: usize = 8;
const LISTS_A_THREAD: usize = LARGEST / GRAIN + 1;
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
    static LISTS: [List; LISTS_A_THREAD] = const { [const { List { first: Cell::new(None), room: Cell::new(0) } }; _] };
}

/// The size of the blocks in the list `index`.
const fn block_size(index: usize) -> usize {
    index * GRAIN + SLACK
}

/// The list for a `T`, if it has one, and the layout that it is allocated with.
const fn class<T>() -> (Option<usize>, Layout) {
    assert!(size_of::<T>() >= GRAIN);
    let index = (size_of::<T>() - SLACK).div_ceil(GRAIN);
    match Layout::from_size_align(block_size(index), GRAIN) {
        Ok(layout) if index < LISTS_A_THREAD && align_of::<T>() <= GRAIN => (Some(index), layout),
        _ => match Layout::new::<T>().align_to(GRAIN) {
            Ok(layout) => (None, layout),
            Err(_) => panic!("the type is too large"),
        },
    }
}

/// Room for a `T`, aligned to a grain at least.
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

/// Calls `empty` and then frees the block, even if that panics. The precondition is that of [`free`].
#[inline(always)]
pub(super) unsafe fn free_after<T>(block: NonNull<T>, empty: impl FnOnce(*mut T)) {
    struct Memory<T>(NonNull<T>);

    impl<T> Drop for Memory<T> {
        #[inline(always)]
        fn drop(&mut self) {
            // SAFETY: the precondition of `free_after`.
            unsafe { free(self.0) };
        }
    }

    let memory = Memory(block);
    empty(memory.0.as_ptr());
}

/// The lists of a thread that has taken its turn, for the next.
struct Handed([(Option<NonNull<Block>>, usize); LISTS_A_THREAD]);

// SAFETY: the blocks are unused, and any thread may free them.
unsafe impl Send for Handed {}

static HANDED: Mutex<Handed> = Mutex::new(Handed([(None, KEPT); _]));

/// Trades the blocks of the calling thread, which has [opened](open) its pool, for those of the last to call this.
///
/// Threads that take turns call it as each turn begins and ends, and so all use the same blocks. Otherwise a structure
/// that they share would spread over the blocks of them all, and fall out of the cache.
pub(crate) fn trade() {
    let Some(mut handed) = HANDED.try_lock().filter(|_| !cfg!(loom)) else { return };
    LISTS.with(|lists| {
        for (list, (first, room)) in lists.iter().zip(&mut handed.0) {
            (*first, *room) = (list.first.replace(*first), list.room.replace(*room));
        }
    });
}

/// Lets the calling thread keep blocks, until it calls [`close`]. The threads of a model share one real thread, and
/// keep none.
pub(super) fn open() {
    LISTS.with(|lists| lists.iter().for_each(|list| list.room.set(if cfg!(loom) { 0 } else { KEPT })));
}

pub(super) fn close() {
    LISTS.with(|lists| {
        for (list, size) in lists.iter().zip((0..).map(block_size)) {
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
