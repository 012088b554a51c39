//! How soon a thread tries for the lease of the solo path. The runtime and the simulator both use it.

use super::driver::Solo;

/// A thread commits this often before it first tries by itself, so that a short-lived one disturbs nobody.
const WARM_UP: u64 = if cfg!(loom) { 0 } else { 256 };
/// A lease that lasts for this many commits has paid for its revocation, which costs microseconds and an attempt.
const WORTHWHILE: u64 = 512;
/// After each lease that has not, the thread waits for twice as many commits, from `WARM_UP` up to these.
const LONGEST_GAP: u64 = 1 << 18;
const LONGEST_GAP_IN_A_TURN: u64 = 1 << 12;

/// All of it is counted in the thread's commits.
#[derive(Default)]
pub struct LeasePacing {
    /// When the lease was last taken or lost, or could not be had.
    since: u64,
    gap: u64,
}

impl LeasePacing {
    /// Whether a thread whose policy has this `wish` tries now.
    pub fn is_due(&self, wish: Solo, commits: u64) -> bool {
        match wish {
            Solo::Never => false,
            Solo::Always => true,
            Solo::IfAlone => commits >= (self.since + self.gap).max(WARM_UP),
            Solo::Now => commits >= self.since + self.gap.min(LONGEST_GAP_IN_A_TURN),
        }
    }

    /// It has the lease.
    pub fn taken(&mut self, commits: u64) {
        self.since = commits;
    }

    /// Another thread's attempt was live.
    pub fn refused(&mut self, wish: Solo, commits: u64) {
        if wish == Solo::IfAlone {
            self.back_off(commits);
        }
    }

    /// It was revoked, or has stood in the way.
    pub fn lost(&mut self, commits: u64) {
        if commits - self.since >= WORTHWHILE {
            (self.since, self.gap) = (commits, 0);
        } else {
            self.back_off(commits);
        }
    }

    fn back_off(&mut self, commits: u64) {
        (self.since, self.gap) = (commits, (2 * self.gap).clamp(WARM_UP.max(1), LONGEST_GAP));
    }
}
