//! When a session takes the lease of the [solo path](crate::storage::solo), and when it leaves it alone for a while.

use super::seat::{NOT_SOLO, OBSERVED, OWN_FENCES, Seat, WATCHED};
use crate::observe;
use crate::os::fence;
use crate::policy::driver::Solo as Wish;
use crate::storage::solo::{self, FENCED, ORDINARY};
use crate::wait::watch;

/// A thread commits this often before it first tries by itself, so that a short-lived one disturbs nobody.
const WARM_UP: u64 = if cfg!(loom) { 0 } else { 256 };
/// A lease that lasts for this many commits has paid for its revocation, which costs microseconds and an attempt.
const WORTHWHILE: u64 = 512;
/// After each lease that has not, the thread waits for twice as many commits, from `WARM_UP` up to these.
const LONGEST_GAP: u64 = 1 << 18;
const LONGEST_GAP_IN_A_TURN: u64 = 1 << 12;

/// All of it is counted in the thread's commits.
#[derive(Default)]
pub(super) struct Pacing {
    /// When the lease was last taken or lost, or could not be had.
    since: u64,
    gap: u64,
}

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
        let is_due = match wish {
            Wish::Never => false,
            Wish::IfAlone => commits >= (self.since + self.gap).max(WARM_UP),
            Wish::Now => commits >= self.since + self.gap.min(LONGEST_GAP_IN_A_TURN),
            Wish::Always => true,
        };
        if !is_due || !seat.local().lasting {
            return false;
        }
        observe::call_on_install(|| solo::revoke(None));
        // SAFETY: the entry that owns a session releases its lease.
        let Some(path) = (unsafe { seat.solo().acquire(seat.thread) }) else {
            if wish == Wish::IfAlone {
                self.back_off(commits);
            }
            return false;
        };
        self.since = commits;
        seat.set_chores(NOT_SOLO, false);
        // An observer that came just before the lease has revoked nothing. This has the next attempt look for it.
        seat.add_chores(if observe::generation() == 0 { 0 } else { OBSERVED });
        seat.set_chores(OWN_FENCES, path == FENCED);
        seat.set_chores(WATCHED, watch::any());
        true
    }

    fn back_off(&mut self, commits: u64) {
        (self.since, self.gap) = (commits, (2 * self.gap).clamp(WARM_UP.max(1), LONGEST_GAP));
    }

    /// Gives up the lease, between attempts, as it was revoked or has stood in the way.
    pub(super) fn lose(&mut self, seat: &Seat) {
        let commits = seat.counters.commits.get();
        Self::give_back(seat);
        if commits - self.since >= WORTHWHILE {
            (self.since, self.gap) = (commits, 0);
        } else {
            self.back_off(commits);
        }
    }

    /// Gives up the lease, if the session has it, between attempts.
    pub(super) fn give_back(seat: &Seat) {
        if seat.is_solo() {
            seat.solo().release(ORDINARY);
            seat.add_chores(NOT_SOLO);
        }
    }
}
