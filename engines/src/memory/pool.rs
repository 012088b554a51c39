//! Each thread's spare memory for the small records of the engines that allocate.
//!
//! Reclamation frees records in batches, which overflow the system allocator's own cache: that took up to half the time
//! of a small transaction. A block here has just the layout of its record, so what comes out is an ordinary `Box` or
//! `Vec`, which may as well be dropped.

use std::alloc::{Layout, dealloc};
use std::cell::Cell;
use std::ptr::NonNull;

const WORD: usize = size_of::<usize>();
/// Blocks of up to this many words are kept.
const SIZES: usize = 16;
/// How many blocks of a size are kept. A debug build keeps none, so that a memory checker sees every free.
const KEPT: usize = if cfg!(debug_assertions) { 0 } else { 256 };

/// A spare block, whose first word links it to the next.
struct Block(Option<NonNull<Block>>);

/// The first block, and how many there are.
type List = Cell<(Option<NonNull<Block>>, usize)>;

struct Pool {
    /// For blocks of 1, 2… words.
    lists: [List; SIZES],
    kept: usize,
}

thread_local! {
    static POOL: Pool = const { Pool::new(KEPT) };
}

impl Pool {
    const fn new(kept: usize) -> Self {
        Self { lists: [const { Cell::new((None, 0)) }; _], kept }
    }

    #[inline(always)]
    fn list(&self, layout: Layout) -> Option<&List> {
        self.lists.get((layout.size() / WORD).checked_sub(1).filter(|_| layout.align() == WORD)?)
    }

    /// An allocation of the global allocator with `layout`, whose size is a multiple of its alignment.
    #[inline(always)]
    fn take(&self, layout: Layout) -> Option<NonNull<Block>> {
        let list = self.list(layout)?;
        let (block, count) = list.get();
        // SAFETY: a block in a list is the pool's own, and `keep` has written its link.
        list.set((unsafe { block?.read() }.0, count - 1));
        block
    }

    /// Takes over `block`, if it returns true.
    ///
    /// # Safety
    ///
    /// Unless `layout` is empty, `block` is an unused allocation with it, as for [`take`](Self::take).
    #[inline(always)]
    unsafe fn keep(&self, block: NonNull<Block>, layout: Layout) -> bool {
        let Some(list) = self.list(layout).filter(|list| list.get().1 < self.kept) else { return false };
        let (next, count) = list.get();
        // SAFETY: it has a list, so it is at least a word, and aligned.
        unsafe { block.write(Block(next)) };
        list.set((Some(block), count + 1));
        true
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        for layout in (1..=SIZES).flat_map(Layout::array::<usize>) {
            while let Some(block) = self.take(layout) {
                // SAFETY: it was allocated with this layout.
                unsafe { dealloc(block.as_ptr().cast(), layout) };
            }
        }
    }
}

/// A thread that is exiting has no pool.
#[inline(always)]
fn take<T>(count: usize) -> Option<NonNull<T>> {
    let layout = Layout::array::<T>(count).ok()?;
    POOL.try_with(|pool| pool.take(layout)).ok()?.map(NonNull::cast)
}

/// `Box::new`.
#[inline(always)]
pub(crate) fn boxed<T>(value: T) -> Box<T> {
    // SAFETY: it is an allocation of the global allocator with the layout of a `T`.
    let place = take::<T>(1).map_or_else(Box::new_uninit, |block| unsafe { Box::from_raw(block.as_ptr().cast()) });
    Box::write(place, value)
}

/// Collects `items`, which is fastest if there are just `count` of them.
#[inline(always)]
pub(crate) fn slice<T>(count: usize, items: impl Iterator<Item = T>) -> Box<[T]> {
    let mut vec = vec(count);
    items.for_each(|item| vec.push(item));
    vec.into_boxed_slice()
}

/// `Vec::with_capacity`.
#[inline(always)]
pub(crate) fn vec<T>(capacity: usize) -> Vec<T> {
    match take(capacity) {
        // SAFETY: it is an allocation of the global allocator with the layout of that many `T`.
        Some(block) => unsafe { Vec::from_raw_parts(block.as_ptr(), 0, capacity) },
        None => Vec::with_capacity(capacity),
    }
}

/// `drop`, but the memory may be kept.
#[inline(always)]
pub(crate) fn recycle<T: ?Sized>(boxed: Box<T>) {
    let layout = Layout::for_value(&*boxed);
    let pointer = NonNull::from(Box::leak(boxed));
    // SAFETY: the box is given up: its value is dropped once, and its memory, if it has any, is kept or freed.
    unsafe {
        pointer.drop_in_place();
        if POOL.try_with(|pool| pool.keep(pointer.cast(), layout)) != Ok(true) && layout.size() != 0 {
            dealloc(pointer.as_ptr().cast(), layout);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_a_bounded_number_of_blocks_apart_by_layout() {
        let (pool, layout) = (Pool::new(2), Layout::new::<[usize; 3]>());
        let blocks = [(); 3].map(|()| NonNull::from(Box::leak(Box::new([0_usize; 3]))).cast());
        // SAFETY: each is an unused allocation with that layout.
        assert_eq!(blocks.map(|block| unsafe { pool.keep(block, layout) }), [true, true, false]);
        let others = [Layout::new::<[usize; 2]>(), Layout::new::<[u8; 3 * WORD]>(), Layout::new::<[usize; 0]>()];
        assert_eq!(others.map(|other| pool.take(other)), [None; 3]);
        assert_eq!(pool.take(layout), Some(blocks[1]));
        for block in &blocks[1..] {
            // SAFETY: the pool has refused it or given it back. It frees the first itself.
            unsafe { dealloc(block.as_ptr().cast(), layout) };
        }
    }
}
