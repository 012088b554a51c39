//! The waiters of one variable that came from one call site, and whether they have proved *alike*.
//!
//! Consumers of a queue are alike: if one finds nothing, so would the rest. Threads that each wait for their own number
//! are not. Nothing in a closure tells which, so a line starts by waking all and keeps score. A waiter that has looked
//! since the last write and gone to sleep is a *witness*, and foretells that the others will fail too.

/// A line of no more than this many always wakes them all.
const FEW: u32 = if cfg!(loom) { 1 } else { 4 };
/// To be found alike, a line needs this many waiters served, and this many true forecasts for each of its members.
const PROOF: u32 = if cfg!(loom) { 0 } else { 2 };
/// The true forecasts for each member that make up for a false one that has kept a waiter asleep. That many wake-ups
/// take about as long as the delay did.
const PENALTY: i64 = 64;
/// A sweep wakes this many of a line, or else this share, so that it gets round in half a second.
const SWEPT: u32 = 4;
const SWEPT_SHARE: u32 = 50;

#[derive(Default)]
pub(super) struct Line {
    pub(super) site: usize,
    pub(super) asleep: u32,
    /// Those of `asleep` that are witnesses. The rest are *owed* a wake-up.
    pub(super) witnesses: u32,
    /// Those that have been woken, and have neither finished nor gone back to sleep.
    pub(super) awake: u32,
    /// The tickets that the present round of sweeps has yet to visit.
    pub(super) unswept: std::ops::Range<u64>,
    credit: i64,
    served: u32,
    /// How many have been served since one last failed.
    streak: u32,
}

impl Line {
    pub(super) fn new(site: usize) -> Self {
        Self { site, ..Self::default() }
    }

    pub(super) fn members(&self) -> u32 {
        self.asleep + self.awake
    }

    pub(super) fn owes(&self) -> bool {
        self.asleep > self.witnesses
    }

    fn enough_credit(&self) -> i64 {
        i64::from(PROOF) * i64::from(self.members())
    }

    /// Whether its waiters are woken one after another, until one fails.
    pub(super) fn is_alike(&self) -> bool {
        self.members() > FEW && self.served >= PROOF && self.credit >= self.enough_credit()
    }

    /// How many to wake when there is no witness. While they keep being served, each wakes two.
    pub(super) fn next_wave(&self) -> u32 {
        if self.is_alike() { 1 + u32::from(self.streak > 1) } else { u32::MAX }
    }

    pub(super) fn next_sweep(&self) -> u32 {
        if self.is_alike() { SWEPT.max(self.members().div_ceil(SWEPT_SHARE)) } else { u32::MAX }
    }

    /// A member was woken in vain.
    pub(super) fn failed(&mut self, foretold: bool) {
        // Twice enough, so that the line may grow.
        self.credit = (self.credit + i64::from(foretold)).min(2 * self.enough_credit());
        self.streak = 0;
    }

    /// A member was woken and has finished, as it may have been expected to.
    pub(super) fn served(&mut self) {
        (self.served, self.streak) = (self.served.saturating_add(1), self.streak.saturating_add(1));
    }

    /// A member has finished on the very state on which a witness failed.
    pub(super) fn refuted(&mut self) {
        let most = PENALTY * i64::from(self.members());
        let penalty = if self.is_alike() { most } else { self.enough_credit() };
        self.credit = (self.credit.min(0) - penalty).max(-most);
    }
}
