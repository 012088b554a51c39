//! What a variable or a collection keeps about itself, whatever its engine and its type.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, fence};

use txsched_engines::sync::atomic::AtomicU64;
use txsched_engines::sync::weak_memory_fence;
use txsched_engines::threads::ThreadId;

use crate::observe;
use crate::storage::origin::Origin;

/// The visitors of something that keeps no record of them.
pub(crate) const EVERYONE: u64 = u64::MAX;

/// The bit that stands for `thread` among visitors. Threads whose ids differ by a multiple of 64 share one.
#[inline]
pub(crate) fn visitor(thread: ThreadId) -> u64 {
    1 << (thread.index() % 64)
}

#[repr(align(8))]
pub(crate) struct Header {
    /// The *visitors*: a bit for each thread that has ever looked inside. Only their attempts can hold on to what is
    /// taken out. A visitor sets its bit and then reads; a commit takes a value out and then looks at the bits.
    visitors: AtomicU64,
    origin: Origin,
    handles: AtomicU32,
    /// See [`observe::Variable::writer`]. It orders nothing.
    writer: AtomicU16,
    /// Which parts of a [roomy](super::roomy) cell are in use. Whoever clears the last bit frees its memory.
    pub(super) parts: AtomicU8,
}

impl Header {
    /// It has one handle.
    #[inline]
    pub(crate) fn new(origin: Origin) -> Self {
        Self {
            visitors: AtomicU64::new(0),
            origin,
            handles: AtomicU32::new(1),
            writer: AtomicU16::new(0),
            parts: AtomicU8::new(0),
        }
    }

    /// Drops what it owns, and leaves `parts` for use.
    ///
    /// # Safety
    ///
    /// Nothing else of it is used again.
    #[inline]
    pub(super) unsafe fn close(this: *mut Self) {
        // SAFETY: this function's precondition.
        unsafe { (&raw mut (*this).origin).drop_in_place() };
    }

    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    pub(crate) fn describe(&self) -> observe::Variable<'_> {
        let (name, location) = self.origin.get();
        observe::Variable { id: self.id(), name, location, writer: self.writer.load(Relaxed), within: None }
    }

    #[inline(always)]
    pub(crate) fn set_writer(&self, tag: u16) {
        // A store that changes nothing would still take the line away from other cores.
        if self.writer.load(Relaxed) != tag {
            self.writer.store(tag, Relaxed);
        }
    }

    #[inline(always)]
    pub(crate) fn visitors(&self) -> u64 {
        self.visitors.load(Acquire)
    }

    /// Comes before a read of anything inside, by the thread whose bit is `visitor`.
    #[inline(always)]
    pub(crate) fn visit(&self, visitor: u64) {
        if self.visitors() & visitor == 0 {
            std::hint::cold_path();
            self.visitors.fetch_or(visitor, SeqCst);
            // Keeps the read after the bit. Pairs with the fence that follows a commit's locks.
            weak_memory_fence();
        }
    }

    #[inline]
    pub(crate) fn add_handle(&self) {
        // As for `Arc`: a wrapped count would free it under its users, and unwinding could be caught.
        if self.handles.fetch_add(1, Relaxed) > u32::MAX / 2 {
            std::process::abort();
        }
    }

    /// Gives up one of the caller's handles. True if that was the last; otherwise the header may be gone already.
    ///
    /// # Safety
    ///
    /// The caller owns a handle. Only the owner of a handle makes another.
    #[inline]
    pub(crate) unsafe fn drop_handle(this: *const Self) -> bool {
        // SAFETY: the caller's handle keeps it until the decrement.
        let handles = unsafe { &(*this).handles };
        // Release pairs with the Acquires: every use through another handle comes before the end.
        let is_last = handles.load(Acquire) == 1 || handles.fetch_sub(1, Release) == 1;
        if is_last {
            fence(Acquire);
        }
        is_last
    }
}
