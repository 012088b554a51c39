//! An allocator that counts, and that spoils what is freed so that a late read shows.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The bytes in use, spread over cache lines by address so that counting does not put all threads in one queue.
static IN_USE: [Stripe; 64] = [const { Stripe(AtomicIsize::new(0)) }; _];

/// How much of the start of a freed block is overwritten.
const SPOILED: usize = 256;

thread_local! {
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
}

#[repr(align(128))]
struct Stripe(AtomicIsize);

struct Counting;

fn count(pointer: *mut u8, bytes: isize) {
    IN_USE[(pointer.addr() >> 12) % IN_USE.len()].0.fetch_add(bytes, Relaxed);
}

// SAFETY: it passes each call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract.
        let pointer = unsafe { System.alloc(layout) };
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        count(pointer, layout.size() as isize);
        pointer
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(pointer, -(layout.size() as isize));
        // SAFETY: the caller's contract.
        unsafe {
            pointer.write_bytes(0xdd, layout.size().min(SPOILED));
            System.dealloc(std::hint::black_box(pointer), layout);
        }
    }
}

/// The bytes that the process has allocated and not freed.
pub fn in_use() -> isize {
    IN_USE.iter().map(|stripe| stripe.0.load(Relaxed)).sum()
}

/// The bytes that the calling thread allocates during `call`.
pub fn allocated_by(call: impl FnOnce()) -> usize {
    let before = ALLOCATED.get();
    call();
    ALLOCATED.get() - before
}
