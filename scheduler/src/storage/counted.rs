//! A shared allocation that holds variables in place. It outlives its last handle, until each visitor's attempt has ended.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::NonNull;

use txsched_engines::reclaim::Garbage;

use crate::storage::boxes;
use crate::storage::deferred::Unlinked;
use crate::storage::header::Header;
use crate::storage::local::Local;
use crate::storage::origin::Origin;
use crate::storage::pool;

#[repr(C)]
pub(crate) struct Inner<T> {
    header: Header,
    value: T,
}

impl<T> Inner<T> {
    #[inline(always)]
    pub(crate) fn value(&self) -> &T {
        &self.value
    }
}

/// One handle.
pub(crate) struct Counted<T: Send + Sync + 'static>(NonNull<Header>, PhantomData<T>);

// SAFETY: a handle shares a `T`, which is `Send` and `Sync`, and counts itself atomically.
unsafe impl<T: Send + Sync> Send for Counted<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Counted<T> {}
impl<T: Send + Sync + 'static> Unpin for Counted<T> {}

impl<T: Send + Sync + 'static> Counted<T> {
    #[inline]
    pub(crate) fn new(value: T, origin: Origin) -> Self {
        let inner = pool::allocate::<Inner<T>>();
        // SAFETY: it has just been allocated for this type.
        unsafe { inner.write(Inner { header: Header::new(origin), value }) };
        Self(inner.cast(), PhantomData)
    }

    /// Takes over a handle.
    ///
    /// # Safety
    ///
    /// `header` came from [`raw`](Self::raw) for this `T`, and the caller owns a handle, or never drops the result.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(header: NonNull<Header>) -> Self {
        Self(header, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> NonNull<Header> {
        self.0
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: this handle keeps it.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: this handle keeps it.
        unsafe { self.0.cast::<Inner<T>>().as_ref() }.value()
    }

    /// Runs outside any transaction, once no handle is left.
    unsafe fn give_up(inner: NonNull<()>) {
        // SAFETY: nothing else frees it, and it is `Send`.
        let (garbage, header) = unsafe { (Garbage::new(inner, Self::free), inner.cast::<Header>().as_ref()) };
        let (urgency, kind) = (boxes::urgency::<T>(needs_drop::<T>()), Self::free as *const () as usize);
        let unlinked = Unlinked { garbage, visitors: header.visitors(), birth: 0, urgency, kind };
        Local::with(|local| local.disposal.give_up(&local.registration, unlinked));
    }

    unsafe fn free(inner: NonNull<()>) {
        // SAFETY: it has no handle, and no attempt can reach it.
        unsafe { pool::free_after(inner.cast::<Inner<T>>(), |inner| inner.drop_in_place()) };
    }
}

impl<T: Send + Sync + 'static> Clone for Counted<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.header().add_handle();
        Self(self.0, PhantomData)
    }
}

impl<T: Send + Sync + 'static> Drop for Counted<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is one of its handles.
        unsafe {
            if Header::drop_handle(self.0.as_ptr()) {
                Local::dispose(Garbage::new(self.0.cast(), Self::give_up));
            }
        }
    }
}
