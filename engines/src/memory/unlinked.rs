//! An algorithm's own records, on their way to [`reclaim`].

use std::ptr::NonNull;

use crate::memory::held::Held;
use crate::memory::pool;
use crate::reclaim::{self, Garbage};

/// Records hold no user's value, so they can wait until there are enough to pay for a hand-over.
const BATCH: usize = 64;

/// The records that one thread has unlinked.
#[derive(Default)]
pub(crate) struct Unlinked(Vec<Garbage>);

impl Unlinked {
    /// # Safety
    ///
    /// `record` came from a `Box`, any thread may drop it, and nothing else will. Once the present attempt has ended,
    /// only attempts that were live then, or saw one of those live, can reach it.
    #[inline]
    pub(crate) unsafe fn push<T: 'static>(&mut self, record: Held<T>) {
        unsafe fn free<T>(record: NonNull<()>) {
            // SAFETY: it is the box given to `push`, and is freed once.
            pool::recycle(unsafe { Box::from_raw(record.cast::<T>().as_ptr()) });
        }
        // SAFETY: this function's precondition.
        self.0.push(unsafe { Garbage::new(record.pointer().cast(), free::<T>) });
    }

    /// The body of [`take_garbage`](crate::algorithm::Algorithm::take_garbage).
    #[inline]
    pub(crate) fn hand_over(&mut self, into: &mut Vec<Garbage>) {
        if self.0.len() >= BATCH {
            into.append(&mut self.0);
        }
    }
}

impl Drop for Unlinked {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            reclaim::retire_unregistered(self.0.drain(..));
        }
    }
}
