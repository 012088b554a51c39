//! Incremental validation, which keeps `dstm`, `ostm` and `acas` opaque although their reads are invisible.
//!
//! The papers validate the whole read set at every access, which takes quadratic time. A short transaction does just
//! that here, and writes to no shared counter. A long one samples the [`GlobalClock`] before it validates, as its
//! *horizon*. A version stamped no later was already owned by its writer during that validation, which would have met
//! that writer on any variable read so far. Such a version is consistent with the rest and needs no validation.

use crate::algorithm::{Conflict, Traffic};
use crate::memory::held::Held;
use crate::parts::clock::{Clock, GlobalClock};
use crate::parts::sets::ReadSet;
use crate::sync::weak_memory_fence;

/// How many reads are validated at every access.
pub(crate) const SHORT: usize = 8;

/// The stamp of a commit. From before this call, no validation passes over its writes; it validates its reads after.
#[inline]
pub(crate) fn stamp() -> u64 {
    // Keeps the clock and the validation after the acquisitions. Pairs with the same fence in another commit, so that
    // of two that each read what the other writes, one sees the other; and with the fences of the clock.
    weak_memory_fence();
    GlobalClock.tick(0)
}

/// A read set that is always consistent. Each `check` tells whether a variable is still at the version `S`.
pub(crate) struct Snapshot<V, S> {
    pub(crate) reads: ReadSet<V, S>,
    horizon: u64,
}

impl<V, S: Copy> Snapshot<V, S> {
    pub(crate) fn new() -> Self {
        Self { reads: ReadSet::new(), horizon: 0 }
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.reads.clear();
        self.horizon = 0;
    }

    #[inline]
    pub(crate) fn is_short(&self) -> bool {
        self.reads.len() <= SHORT
    }

    pub(crate) fn traffic(&self) -> Traffic {
        Traffic { clock: Some(GlobalClock.start()), snapshot: self.horizon, indirect: true, ..Traffic::default() }
    }

    /// `Ok` if the version `seen` of `var`, whose commit took `stamp`, is consistent with all that has been read.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        var: Held<V>,
        seen: S,
        stamp: u64,
        mut check: impl FnMut(Held<V>, S) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        if self.is_short() {
            self.reads.validate(check)?;
        } else if stamp > self.horizon {
            let horizon = GlobalClock.reach(stamp);
            check(var, seen)?;
            self.reads.validate(check)?;
            self.horizon = horizon;
        }
        Ok(())
    }

    /// Adds a read, if it is [admitted](Self::admit).
    #[inline]
    pub(crate) fn add(
        &mut self,
        var: Held<V>,
        seen: S,
        stamp: u64,
        check: impl FnMut(Held<V>, S) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        self.admit(var, seen, stamp, check).map(|()| self.reads.push(var, seen))
    }
}
