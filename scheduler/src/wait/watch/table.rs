//! Who waits for which variable, and whom a write wakes.
//!
//! A write wakes the oldest few waiters of a [`Line`], and each of those wakes the next when it has tried or given up. If
//! they have proved alike it wakes only one, and the first that fails ends the relay, as a witness.
//!
//! That is a guess, and the one woken may also stall. So the others stay *owed* a wake-up: their line is in `owing`
//! and a sweep is on order, until each has been woken. No wake-up is ever dropped; a wrong guess only delays it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::line::Line;
use super::{Sweep, Waiter, is_being_reported, publish};
use crate::wait::timer::Alarm;

type Woken = Vec<Arc<Waiter>>;

/// A variable, and its version when a waiter looked at it.
#[derive(Clone, Copy)]
pub(super) struct Seen {
    variable: usize,
    version: u64,
}

/// How a waiter's time in the table ends.
#[derive(Clone, Copy)]
pub(super) enum Leaving<'a> {
    /// It has not run since it was woken, or its deadline ended the wait.
    GaveUp,
    /// It ran, and waits again as `successor`.
    Failed { foretold: bool, successor: &'a Waiter },
    /// It ran and finished, maybe against a forecast that was made on these versions. It is as good as a witness for
    /// the variables that it has `exhausted`, which it has armed again.
    Finished { forecast: Option<&'a [Seen]>, exhausted: &'a [Seen] },
}

#[derive(Default)]
struct Watched {
    /// Counts the writes that the table has heard of, which include each that found it armed.
    version: u64,
    /// The thread that made the last of those.
    writer: usize,
    armed: bool,
    /// How many [`Seen`]s of it are still to be forgotten.
    users: u32,
    lines: Vec<Line>,
}

impl Watched {
    fn line(&mut self, site: usize) -> Option<&mut Line> {
        self.lines.iter_mut().find(|line| line.site == site)
    }
}

pub(super) struct Table {
    variables: FxHashMap<usize, Watched>,
    /// By variable, site and ticket, so each line is a range with its oldest first.
    sleepers: BTreeMap<(usize, usize, u64), Arc<Waiter>>,
    /// By variable and site, every line that owes a wake-up, and some that did.
    owing: BTreeSet<(usize, usize)>,
    sweep: Option<Alarm>,
    sweeps: u32,
    tickets: u64,
}

/// A number that no other living thread has.
fn this_thread() -> usize {
    thread_local!(static PLACE: u8 = const { 0 });
    PLACE.with(|place| std::ptr::from_ref(place).addr())
}

impl Table {
    pub(super) const fn new() -> Self {
        let variables = FxHashMap::with_hasher(FxBuildHasher);
        Self { variables, sleepers: BTreeMap::new(), owing: BTreeSet::new(), sweep: None, sweeps: 0, tickets: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.variables.len()
    }

    pub(super) fn next_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    fn watched(&mut self, variable: usize) -> &mut Watched {
        self.variables.get_mut(&variable).expect("a variable stays while it has users")
    }

    fn line(&mut self, variable: usize, site: usize) -> Option<&mut Line> {
        self.variables.get_mut(&variable)?.line(site)
    }

    pub(super) fn arm(&mut self, variable: usize) -> Seen {
        let watched = self.variables.entry(variable).or_default();
        watched.users += 1;
        if !std::mem::replace(&mut watched.armed, true) {
            publish(variable, true);
        }
        Seen { variable, version: watched.version }
    }

    /// Undoes `arm`.
    pub(super) fn forget(&mut self, seen: &[Seen]) {
        for &Seen { variable, .. } in seen {
            let watched = self.watched(variable);
            watched.users -= 1;
            if watched.users == 0 && self.variables.remove(&variable).is_some_and(|watched| watched.armed) {
                publish(variable, false);
            }
        }
        if self.variables.capacity() > 8 * self.len().max(32) {
            self.variables.shrink_to(2 * self.len());
        }
    }

    pub(super) fn is_current(&self, seen: &[Seen]) -> bool {
        seen.iter().all(|seen| self.variables.get(&seen.variable).is_some_and(|it| it.version == seen.version))
    }

    /// Puts `waiter`, which [`is_current`](Self::is_current), to sleep in its lines.
    pub(super) fn enter(&mut self, waiter: &Arc<Waiter>) {
        let lines = waiter.seen.iter().flat_map(|seen| &self.variables[&seen.variable].lines);
        let first =
            Line::new(waiter.site, lines.filter(|line| line.site == waiter.site).max_by_key(|line| line.members()));
        for &Seen { variable, .. } in &waiter.seen {
            let watched = self.watched(variable);
            if watched.line(waiter.site).is_none() {
                watched.lines.reserve_exact(1);
                watched.lines.push(Line::new(waiter.site, Some(&first)));
            }
            if let Some(line) = watched.line(waiter.site) {
                (line.asleep, line.witnesses, line.bypassed) = (line.asleep + 1, line.witnesses + 1, false);
                line.latest = Arc::downgrade(waiter);
            }
            self.sleepers.insert((variable, waiter.site, waiter.ticket), waiter.clone());
        }
    }

    /// Counts `waiter` as awake in all its lines. False if it was already.
    pub(super) fn rouse(&mut self, waiter: &Waiter) -> bool {
        for seen in &waiter.seen {
            if self.sleepers.remove(&(seen.variable, waiter.site, waiter.ticket)).is_none() {
                return false;
            }
            let watched = self.watched(seen.variable);
            let was_witness = watched.version == seen.version;
            if let Some(line) = watched.line(waiter.site) {
                (line.asleep, line.awake) = (line.asleep - 1, line.awake + 1);
                line.witnesses -= u32::from(was_witness);
            }
        }
        true
    }

    /// If a witness has seen each variable of `waiter` that has changed: the present versions of what both have read.
    pub(super) fn forecast(&mut self, waiter: &Waiter) -> Option<Box<[Seen]>> {
        let (mut versions, mut witness) = (Vec::new(), None);
        for seen in &waiter.seen {
            let watched = self.watched(seen.variable);
            let version = watched.version;
            if version != seen.version {
                let line = watched.line(waiter.site).filter(|line| line.has_witness())?;
                witness = witness.or_else(|| line.latest.upgrade().filter(|_| line.witnesses > 0));
            }
            versions.push(Seen { version, ..*seen });
        }
        versions.extend(&witness.filter(|witness| self.is_current(&witness.seen))?.seen);
        Some(versions.into())
    }

    /// Whether no other thread has written since `seen`.
    fn is_undisturbed(&self, seen: &[Seen]) -> bool {
        seen.iter().all(|seen| {
            let Some(watched) = self.variables.get(&seen.variable) else { return false };
            let by_this_thread = watched.version == seen.version + 1 && watched.writer == this_thread();
            (watched.version == seen.version || by_this_thread) && !is_being_reported(seen.variable)
        })
    }

    /// Takes out `waiter`, which is awake, and passes its wake-up on where no witness is left.
    pub(super) fn leave(&mut self, waiter: &Waiter, leaving: Leaving<'_>, woken: &mut Woken) {
        let refutes = matches!(leaving, Leaving::Finished { forecast: Some(seen), .. } if self.is_undisturbed(seen));
        let was_led = matches!(leaving, Leaving::Failed { successor, .. } if successor.has_seen_more_than(waiter));
        for &Seen { variable, .. } in &waiter.seen {
            let Some(line) = self.line(variable, waiter.site) else { continue };
            match leaving {
                Leaving::GaveUp => {}
                Leaving::Failed { foretold, successor } => {
                    line.failed(foretold);
                    line.bypassed |= was_led && successor.version_of(variable).is_none();
                }
                Leaving::Finished { .. } if refutes => line.refuted(),
                Leaving::Finished { .. } => line.served(),
            }
            line.awake -= 1;
            if line.members() == 0 {
                self.watched(variable).lines.retain(|line| line.site != waiter.site);
            }
        }
        let wrote = |seen: &Seen| {
            let watched = &self.variables[&seen.variable];
            watched.version != seen.version && watched.writer == this_thread()
        };
        let has_woken = matches!(leaving, Leaving::Finished { .. }) && waiter.seen.iter().any(wrote);
        for &Seen { variable, .. } in &waiter.seen {
            let is_exhausted = matches!(leaving, Leaving::Finished { exhausted, .. }
                if exhausted.iter().any(|seen| seen.variable == variable) && self.is_current(exhausted));
            match self.line(variable, waiter.site).filter(|line| is_exhausted && line.is_alike()) {
                Some(line) => {
                    line.failed(false);
                    self.keep_owing(variable, waiter.site, woken);
                }
                None => self.relay(variable, waiter.site, has_woken, woken),
            }
        }
        self.forget(&waiter.seen);
    }

    /// Disarms `variable`, which has been committed to.
    pub(super) fn written(&mut self, variable: usize, woken: &mut Woken) {
        let Some(watched) = self.variables.get_mut(&variable) else { return };
        (watched.version, watched.writer) = (watched.version + 1, this_thread());
        if !std::mem::take(&mut watched.armed) {
            return;
        }
        publish(variable, false);
        for index in 0..watched.lines.len() {
            let line = &mut self.watched(variable).lines[index];
            line.witnesses = 0;
            let site = line.site;
            self.relay(variable, site, false, woken);
        }
    }

    /// Wakes the next of a line if it needs that, and has the rest swept. `has_woken` if the caller's commit woke one.
    fn relay(&mut self, variable: usize, site: usize, has_woken: bool, woken: &mut Woken) {
        let Some(line) = self.line(variable, site).filter(|line| line.owes()) else { return };
        let is_covered = line.has_witness()
            || (has_woken && line.awake > 0 && !line.is_on_a_run())
            // One that is woken for another of its variables does for this one too.
            || woken.last().is_some_and(|last| last.is_in(variable, site));
        if !line.is_alike() {
            let count = line.room();
            self.wake_in_turn(variable, site, count, woken);
        } else if !is_covered {
            let count = 1 + u32::from(line.is_on_a_run());
            self.wake_owed(variable, site, 0..u64::MAX, count, woken);
        }
        self.keep_owing(variable, site, woken);
    }

    fn keep_owing(&mut self, variable: usize, site: usize, woken: &mut Woken) {
        // Time does not pass in a model, so there the relay has to do without sweeps.
        if cfg!(loom) || !self.line(variable, site).is_some_and(|line| line.owes()) {
            return;
        }
        self.sweep = self.sweep.take().or_else(Sweep::order);
        match self.sweep {
            Some(_) => _ = self.owing.insert((variable, site)),
            None => _ = self.wake_owed(variable, site, 0..u64::MAX, u32::MAX, woken),
        }
    }

    /// Wakes the oldest `count` that are owed it among `tickets`, and returns the first ticket that it did not get to.
    fn wake_owed(
        &mut self,
        variable: usize,
        site: usize,
        tickets: std::ops::Range<u64>,
        count: u32,
        woken: &mut Woken,
    ) -> u64 {
        let (version, first) = (self.watched(variable).version, woken.len());
        let line = self.sleepers.range((variable, site, tickets.start)..(variable, site, tickets.end));
        let owed = line.map(|(_, waiter)| waiter).filter(|waiter| waiter.version_of(variable) != Some(version));
        woken.extend(owed.take(count as usize).cloned());
        woken[first..].iter().for_each(|waiter| _ = self.rouse(waiter));
        match &woken[first..] {
            fewer if fewer.len() < count as usize => tickets.end,
            all => all.last().map_or(tickets.start, |last| last.ticket + 1),
        }
    }

    /// Wakes `count` that are owed it, going round the line from where the last call stopped.
    fn wake_in_turn(&mut self, variable: usize, site: usize, count: u32, woken: &mut Woken) {
        // A round leaves out those who join meanwhile, or it might never get back to the oldest.
        let (all, enough) = (0..self.tickets + 1, woken.len().saturating_add(count as usize));
        for _ in 0..2 {
            let Some(line) = self.line(variable, site).filter(|line| line.owes() && woken.len() < enough) else {
                break;
            };
            let tickets = if line.unvisited.is_empty() { all.clone() } else { line.unvisited.clone() };
            let reached = self.wake_owed(variable, site, tickets.clone(), (enough - woken.len()) as u32, woken);
            if let Some(line) = self.line(variable, site) {
                line.unvisited = if line.owes() { reached..tickets.end } else { 0..0 };
            }
        }
    }

    /// Wakes some of each line that owes wake-ups.
    pub(super) fn sweep(&mut self, woken: &mut Woken) {
        (self.sweep, self.sweeps) = (None, self.sweeps.wrapping_add(1));
        let number = self.sweeps;
        for (variable, site) in std::mem::take(&mut self.owing) {
            let count = self.line(variable, site).map_or(0, |line| line.share_of_sweep(number));
            self.wake_in_turn(variable, site, count, woken);
            self.keep_owing(variable, site, woken);
        }
    }
}

impl Waiter {
    fn version_of(&self, variable: usize) -> Option<u64> {
        let index = self.seen.binary_search_by_key(&variable, |seen| seen.variable).ok()?;
        Some(self.seen[index].version)
    }

    /// Whether a variable that both read was written between their looks.
    fn has_seen_more_than(&self, earlier: &Self) -> bool {
        earlier.seen.iter().any(|seen| self.version_of(seen.variable) > Some(seen.version))
    }

    fn is_in(&self, variable: usize, site: usize) -> bool {
        self.site == site && self.version_of(variable).is_some()
    }
}
