//! Pointers that reclamation keeps valid for the length of an attempt.

use std::ops::Deref;
use std::ptr::NonNull;

/// A variable, or a record reached through one, that is not freed before the present attempt ends.
///
/// An algorithm makes one where a pointer enters an attempt, and keeps it only in sets that `begin` clears.
pub(crate) struct Held<T>(NonNull<T>);

impl<T> Held<T> {
    /// # Safety
    ///
    /// `pointer` is valid until the present attempt ends, and no copy of the result is dereferenced after that.
    #[inline(always)]
    pub(crate) unsafe fn new(pointer: NonNull<T>) -> Self {
        Self(pointer)
    }

    #[inline(always)]
    pub(crate) fn pointer(self) -> NonNull<T> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }
}

impl<T> Deref for Held<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the contract of `new`.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Held<T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Held<T> {}

impl<T> PartialEq for Held<T> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}
