//! When a session takes the lease of the [solo path](crate::storage::solo), and when it leaves it alone for a while.

use super::seat::{NOT_SOLO, OBSERVED, OWN_FENCES, Seat, WATCHED};
use crate::observe;
use crate::os::fence;
use crate::policy::driver::{LeasePacing, Solo as Wish};
use crate::storage::pool;
use crate::storage::solo::{self, FENCED, ORDINARY};
use crate::wait::watch;

#[derive(Default)]
pub(super) struct Pacing(LeasePacing);

impl Pacing {
    /// Follows an admission. True if the lease has just been taken.
    pub(super) fn follow(&mut self, seat: &Seat, wish: Wish) -> bool {
        let commits = seat.counters.commits.get();
        if seat.is_solo() {
            if wish == Wish::Never || (seat.has_chores(OWN_FENCES) && fence::is_available()) {
                Self::give_back(seat);
            } else {
                seat.set_chores(WATCHED, watch::any());
                return false;
            }
        }
        if !self.0.is_due(wish, commits) || !seat.local().lasting {
            return false;
        }
        observe::call_on_change(|| solo::revoke(None));
        // SAFETY: the entry that owns a session releases its lease.
        let Some(path) = (unsafe { seat.solo().acquire(seat.thread) }) else {
            self.0.refused(wish, commits);
            return false;
        };
        self.0.taken(commits);
        pool::trade();
        seat.set_chores(NOT_SOLO, false);
        // An observer that came just before the lease has revoked nothing. This has the next attempt look for it.
        seat.add_chores(if observe::generation() == 0 { 0 } else { OBSERVED });
        seat.set_chores(OWN_FENCES, path == FENCED);
        seat.set_chores(WATCHED, watch::any());
        true
    }

    /// Gives up the lease, between attempts, as it was revoked or has stood in the way.
    pub(super) fn lose(&mut self, seat: &Seat) {
        Self::give_back(seat);
        self.0.lost(seat.counters.commits.get());
    }

    /// Gives up the lease, if the session has it, between attempts.
    pub(super) fn give_back(seat: &Seat) {
        if seat.is_solo() {
            seat.solo().release(ORDINARY);
            seat.add_chores(NOT_SOLO);
            pool::trade();
        }
    }
}
