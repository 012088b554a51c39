//! The waiters of one variable that came from one call site, and whether they have proved *alike*.
//!
//! Consumers of a queue are alike: if one finds nothing, so would the rest. Threads that each wait for their own number
//! are not. Nothing in a closure tells which, so a line starts by waking all and keeps score. A waiter that has looked
//! since the last write and gone to sleep is a *witness*, and foretells that the others will fail too.

use std::sync::Weak;

use super::Waiter;

/// A line of no more than this many always wakes them all.
const FEW: u32 = if cfg!(loom) { 1 } else { 4 };
/// To be found alike, a line needs this many waiters served, and this many true forecasts for each of its members.
const PROOF: u32 = if cfg!(loom) { 0 } else { 2 };
/// A false forecast that has kept a waiter asleep is a *strike*, and each makes the next proof four times as long. At
/// this many, the wake-ups of a proof take about as long as the delay did.
const MOST_STRIKES: u8 = 4;
/// A race can make a forecast look false, so strikes are forgiven once this many have been served without one.
const FORGIVEN_AFTER: u32 = 1024;
/// Of a line that is not alike, this many are awake at a time. So a crowd that is woken in vain leaves room on the cores
/// for those it waits for, and writes that come meanwhile cost it no more wake-ups.
const MOST_AWAKE: u32 = 16;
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
    /// The last to have gone to sleep.
    pub(super) latest: Weak<Waiter>,
    /// Whether a witness was led away from this variable by another that the members read too, as along a linked list.
    pub(super) bypassed: bool,
    /// The tickets that the present round of wake-ups has yet to visit.
    pub(super) unvisited: std::ops::Range<u64>,
    /// The size of the line whose score it started with.
    origin: u32,
    credit: i64,
    strikes: u8,
    served: u32,
    /// How many have been served since one last failed.
    streak: u32,
}

impl Line {
    /// It starts with the score of another line of its first member.
    pub(super) fn new(site: usize, sibling: Option<&Self>) -> Self {
        let Some(sibling @ &Self { credit, strikes, served, .. }) = sibling else {
            return Self { site, ..Self::default() };
        };
        Self { site, origin: sibling.members().max(sibling.origin), credit, strikes, served, ..Self::default() }
    }

    pub(super) fn has_witness(&self) -> bool {
        self.witnesses > 0 || self.bypassed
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
        self.members().max(self.origin) > FEW && self.served >= PROOF && self.credit >= self.enough_credit()
    }

    /// How many more may be woken, if they are not alike.
    pub(super) fn room(&self) -> u32 {
        MOST_AWAKE.saturating_sub(self.awake)
    }

    /// Whether they keep being served. Then each of an alike line wakes two.
    pub(super) fn is_on_a_run(&self) -> bool {
        self.streak > 1
    }

    /// How many to wake in the sweep of this `number`.
    pub(super) fn share_of_sweep(&self, number: u32) -> u32 {
        match (self.is_alike(), self.bypassed) {
            (true, false) => SWEPT.max(self.members().div_ceil(SWEPT_SHARE)),
            // Its members are nearly always swept in the line of the variable that led away from it.
            (true, true) if !number.is_multiple_of(SWEPT_SHARE) => 0,
            _ => u32::MAX,
        }
    }

    /// A member was woken in vain.
    pub(super) fn failed(&mut self, foretold: bool) {
        // Twice enough, so that the line may grow.
        self.credit += i64::from(foretold && self.credit < 2 * self.enough_credit());
        self.streak = 0;
    }

    /// A member was woken and has finished, as it may have been expected to.
    pub(super) fn served(&mut self) {
        (self.served, self.streak) = (self.served.saturating_add(1), self.streak.saturating_add(1));
    }

    /// A member has finished on the very state on which a witness failed.
    pub(super) fn refuted(&mut self) {
        if self.is_alike() {
            self.strikes = if self.served < FORGIVEN_AFTER { MOST_STRIKES.min(self.strikes + 1) } else { 1 };
            self.credit = self.enough_credit() - (self.enough_credit() << (2 * (self.strikes - 1)));
        }
        (self.credit, self.served) = (self.credit.min(0), 0);
    }
}
