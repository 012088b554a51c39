//! What reports call a variable, in one word.

use std::panic::Location;
use std::sync::Arc;

type Site = &'static Location<'static>;
type Named = (String, Site);

/// Marks the pointer of an `Arc<Named>`. Both kinds of pointee are aligned, so the bit is free.
const NAMED: usize = 1;

/// A [`Site`], or a share of an `Arc<Named>` with `NAMED` set.
pub(crate) struct Origin(*const ());

// SAFETY: both of the things that it stands for are `Send` and `Sync`.
unsafe impl Send for Origin {}
// SAFETY: as above.
unsafe impl Sync for Origin {}

impl Origin {
    #[inline]
    pub(crate) fn site(site: Site) -> Self {
        const { assert!(align_of::<Location<'_>>() > NAMED && align_of::<Named>() > NAMED) };
        Self(std::ptr::from_ref(site).cast())
    }

    pub(crate) fn named(name: String, site: Site) -> Self {
        Self(Arc::<Named>::into_raw(Arc::new((name, site))).map_addr(|address| address | NAMED).cast())
    }

    #[inline]
    fn shared(&self) -> Option<*const Named> {
        (self.0.addr() & NAMED != 0).then(|| self.0.map_addr(|address| address & !NAMED).cast())
    }

    /// The name, if there is one, and where the variable was made.
    pub(crate) fn get(&self) -> (Option<&str>, Site) {
        // SAFETY: the mark says which constructor made the pointer, and this value's share keeps an `Arc` alive.
        unsafe {
            self.shared().map_or_else(|| (None, &*self.0.cast()), |named| (Some((*named).0.as_str()), (*named).1))
        }
    }
}

impl Clone for Origin {
    #[inline]
    fn clone(&self) -> Self {
        if let Some(named) = self.shared() {
            // SAFETY: it came from `Arc::into_raw`, and this value's share keeps it alive.
            unsafe { Arc::increment_strong_count(named) };
        }
        Self(self.0)
    }
}

impl Drop for Origin {
    #[inline]
    fn drop(&mut self) {
        if let Some(named) = self.shared() {
            // SAFETY: it came from `Arc::into_raw`, and this value owns a share.
            unsafe { Arc::decrement_strong_count(named) };
        }
    }
}
