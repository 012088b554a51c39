//! What every part of a session may use: whose it is, what it counts into, and its *chores*.
//!
//! The chores are bits that say what the end of the attempt has to see to. With none set, it is a plain solo attempt,
//! which begins and commits in line.

use std::ptr::NonNull;
use std::sync::Arc;

use txsched_engines::threads::{Alone, Attempt, ThreadId};

use super::Shared;
use crate::stats::Counters;
pub(super) use crate::storage::local::EVENTFUL;
use crate::storage::local::Local;
use crate::storage::solo::Solo;
use crate::wait::peer::Peer;

/// The log holds boxes.
pub(super) const SWAPS: u8 = 2;
/// The attempt's beginning went to the observer, or was on one of its permits.
pub(super) const OBSERVED: u8 = 4;
/// Transactions were waiting in `retry` when the lease was taken. No more can start to while it is held.
pub(super) const WATCHED: u8 = 8;
/// The solo path runs its own fences.
pub(super) const OWN_FENCES: u8 = 16;
/// The session has not taken the lease, or has given it up.
pub(super) const NOT_SOLO: u8 = 32;

#[derive(Clone)]
pub(super) struct Seat {
    /// The state that owns this session.
    local: NonNull<Local>,
    solo: NonNull<Solo>,
    pub(super) counters: Arc<Counters>,
    pub(super) alone: Alone,
    pub(super) thread: ThreadId,
    pub(super) peer: &'static Peer,
    pub(super) runtime: Arc<Shared>,
}

impl Seat {
    pub(super) fn new(local: &Local, solo: NonNull<Solo>, runtime: &Arc<Shared>) -> Self {
        let (thread, counters) = (local.registration.id(), runtime.ledger.open());
        Self {
            local: local.into(),
            solo,
            counters,
            alone: local.registration.alone(),
            thread,
            peer: Peer::of(thread),
            runtime: runtime.clone(),
        }
    }

    #[inline(always)]
    pub(super) fn local<'a>(&self) -> &'a Local {
        // SAFETY: a `Local` is in an `Rc`, so it never moves, and it outlives its sessions, in whose calls alone the
        // result is used. Their destructor, which runs while it is borrowed mutably, does not come here, as nothing is
        // observed by then.
        unsafe { self.local.as_ref() }
    }

    #[inline(always)]
    pub(super) fn solo(&self) -> &Solo {
        // SAFETY: it is in the same allocation as this. The session's destructor does not come here.
        unsafe { self.solo.as_ref() }
    }

    #[inline(always)]
    pub(super) fn has_chores(&self, any_of: u8) -> bool {
        self.solo().chores.get() & any_of != 0
    }

    #[inline(always)]
    pub(super) fn add_chores(&self, chores: u8) {
        self.set_chores(chores, true);
    }

    #[inline(always)]
    pub(super) fn set_chores(&self, chores: u8, are_due: bool) {
        let all = &self.solo().chores;
        all.set(if are_due { all.get() | chores } else { all.get() & !chores });
    }

    /// Whether the live attempt began on the solo path, or the next is meant to.
    #[inline(always)]
    pub(super) fn is_solo(&self) -> bool {
        !self.has_chores(NOT_SOLO)
    }

    pub(super) fn is_in_attempt(&self) -> bool {
        Attempt::current(self.thread).was_live()
    }
}
