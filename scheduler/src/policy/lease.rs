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
    /// When the lease was last taken, unless it has been lost since.
    taken_at: Option<u64>,
    /// After leases that were lost too soon.
    after_losses: BackOff,
    /// After tries that found others busy. Those say nothing of a turn, in which the others wait.
    after_refusals: BackOff,
}

#[derive(Default)]
struct BackOff {
    since: u64,
    gap: u64,
}

impl BackOff {
    fn double(&mut self, commits: u64) {
        (self.since, self.gap) = (commits, (2 * self.gap).clamp(WARM_UP.max(1), LONGEST_GAP));
    }

    fn ends(&self, longest: u64) -> u64 {
        self.since + self.gap.min(longest)
    }
}

impl LeasePacing {
    /// Whether to try for the lease, after an admission that allowed `wish`.
    pub fn is_due(&self, wish: Solo, commits: u64) -> bool {
        match wish {
            Solo::Never => false,
            Solo::Always => true,
            Solo::IfAlone => {
                commits >= self.after_losses.ends(LONGEST_GAP).max(self.after_refusals.ends(LONGEST_GAP)).max(WARM_UP)
            }
            Solo::Now => commits >= self.after_losses.ends(LONGEST_GAP_IN_A_TURN),
        }
    }

    /// The thread has the lease.
    pub fn taken(&mut self, commits: u64) {
        // The last was given back, as at the end of a turn, and cost nobody anything.
        if self.taken_at.replace(commits).is_some() {
            self.after_losses = BackOff::default();
        }
        self.after_refusals = BackOff::default();
    }

    /// Another attempt was live.
    pub fn refused(&mut self, wish: Solo, commits: u64) {
        if wish == Solo::IfAlone {
            self.after_refusals.double(commits);
        }
    }

    /// The lease was revoked, or stood in the way.
    pub fn lost(&mut self, commits: u64) {
        if self.taken_at.take().is_some_and(|at| commits - at >= WORTHWHILE) {
            self.after_losses = BackOff::default();
        } else {
            self.after_losses.double(commits);
        }
    }
}
