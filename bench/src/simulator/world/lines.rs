//! The cache lines that a step touches, and how long it waits for them.

use super::garbage::VISITORS;
use super::{Variable, World};
use crate::simulator::agenda::Time;
use crate::simulator::costs::{LineCosts, Span};
use crate::simulator::memory::Step;
use crate::simulator::plan::Storage;

/// How far ahead a processor runs while it waits for a miss: a few hundred instructions.
const OVERLAP: Time = 40_000;
/// The moves that it takes to fetch one allocation. It is not aligned, so it lies across two lines or shares one.
const LINES_AN_ALLOCATION: u64 = 2;

#[derive(Clone, Copy)]
pub(super) enum Line {
    Clock,
    Policy,
    Epochs,
    Queue(usize),
    /// The word that says which attempt a thread is in.
    Status(usize),
    Variable(usize),
    /// What a variable points to.
    Payload(usize),
}

impl World {
    /// How many lines there are besides those of the variables.
    pub(super) fn fixed_lines(cores: usize, threads: usize) -> usize {
        3 + cores + threads
    }

    #[inline]
    fn number(&self, line: Line) -> usize {
        match line {
            Line::Clock => 0,
            Line::Policy => 1,
            Line::Epochs => 2,
            Line::Queue(queue) => 3 + queue % self.kernel.cores(),
            Line::Status(thread) => 3 + self.kernel.cores() + thread,
            Line::Variable(variable) => self.variables[variable].line as usize,
            Line::Payload(variable) => self.variables[variable].payload as usize,
        }
    }

    /// Stalls `me` for as long as it takes to read or write `line`. True if that was a miss.
    #[inline]
    fn fetch(&mut self, me: usize, line: Line, write: bool, miss: Span) -> bool {
        let (core, now, number) = (self.kernel.core_of(me), self.kernel.now(me), self.number(line));
        let stall =
            if write { self.caches.write(number, core, now, miss) } else { self.caches.read(number, core, now, miss) };
        let requested = if let Line::Variable(_) = line { std::mem::take(&mut self.peers[me].requested) } else { 0 };
        self.kernel.spend(me, stall.saturating_sub(requested));
        stall > 0
    }

    #[inline]
    pub(super) fn touch(&mut self, me: usize, line: Line, write: bool) {
        self.fetch(me, line, write, self.lines.move_ns);
    }

    /// What a miss of `me` on a variable costs now. It overlaps the one before if that was close, and its address does not
    /// depend on it.
    #[inline]
    fn miss(&self, me: usize, storage: Storage, write: bool) -> Span {
        let (now, LineCosts { move_ns, read_ns, write_ns, .. }) = (self.kernel.now(me), self.lines);
        let overlaps = self.peers[me].missed_at.is_some_and(|then| now < then + OVERLAP + self.peers[me].requested);
        match storage {
            // Writes were timed in fours, of which the first waits in full.
            Storage::Inline if overlaps && write => Span((4 * write_ns.picos()).saturating_sub(move_ns.picos()) / 3),
            Storage::Inline if overlaps => read_ns,
            _ => move_ns,
        }
    }

    /// If `step` is going to miss, lets the first half of that pass, and any move of the line that is under way. A request
    /// takes time to reach the line's holder, which goes on using the line meanwhile.
    #[inline]
    pub fn request(&mut self, me: usize, step: Step, storage: Storage) {
        if let Step::Read(variable) | Step::Add(variable) = step
            && let line = self.number(Line::Variable(variable))
            && !self.caches.holds(line, self.kernel.core_of(me))
        {
            let half = self.miss(me, storage, !matches!(step, Step::Read(_))).picos() / 2;
            self.peers[me].requested = half;
            self.kernel.spend(me, half + self.caches.settled(line).saturating_sub(self.kernel.now(me)));
        }
    }

    /// An access that `extended` the snapshot took a branch that the processor cannot guess, so nothing overlaps its miss.
    #[inline]
    pub(super) fn access(&mut self, me: usize, variable: usize, storage: Storage, write: bool, extended: bool) {
        let miss = if extended { self.lines.move_ns } else { self.miss(me, storage, write) };
        let (bit, Variable { visitors, is_new, .. }) = (1 << (me % VISITORS), &mut self.variables[variable]);
        // The default engine notes a thread's first visit in the variable.
        let signs = *is_new && *visitors & bit == 0 && self.frees_at_once && !self.peers[me].is_solo;
        *visitors |= bit;
        // An engine looks at a variable before it takes it, and that is a second exchange with its last holder.
        let mut has_missed = self.fetch(me, Line::Variable(variable), false, miss);
        has_missed |= self.fetch_payload(me, variable, storage, false);
        has_missed |= (write || signs) && self.fetch(me, Line::Variable(variable), true, miss);
        if has_missed {
            self.peers[me].missed_at = Some(self.kernel.now(me));
            if let Some(recorder) = &mut self.recorder {
                recorder.miss(me, variable);
            }
        }
    }

    /// The allocations behind a variable: its value, and the engine's record.
    #[inline]
    fn allocations(&self, me: usize, storage: Storage) -> usize {
        usize::from(storage == Storage::Boxed) + usize::from(self.peers[me].traffic.indirect)
    }

    #[inline]
    fn fetch_payload(&mut self, me: usize, variable: usize, storage: Storage, write: bool) -> bool {
        let allocations = self.allocations(me, storage) as u64;
        let has_missed = allocations > 0 && self.fetch(me, Line::Payload(variable), write, self.lines.move_ns);
        if has_missed {
            self.kernel.spend(me, (LINES_AN_ALLOCATION * allocations - 1) * self.lines.move_ns.picos());
        }
        has_missed
    }

    /// `me` makes `variable`, whose lines are then in its cache alone.
    pub fn make(&mut self, me: usize, variable: usize) {
        self.variables[variable].is_new = true;
        self.touch(me, Line::Variable(variable), true);
        self.touch(me, Line::Payload(variable), true);
    }

    /// A write of `me` replaces the allocations of `variable`. If another core has used those, freeing them and using
    /// them again take their lines from that core.
    #[inline]
    pub(super) fn recycle(&mut self, me: usize, variable: usize, storage: Storage) {
        self.fetch_payload(me, variable, storage, true);
        let pieces = self.allocations(me, storage);
        let limbo = &mut self.peers[me].limbo;
        limbo.fresh += pieces;
        if storage == Storage::Boxed {
            limbo.replaced.push(variable);
        }
    }

    /// `me` makes or drops a handle to `variable`, whose count is in its line.
    #[inline]
    pub fn count_handle(&mut self, me: usize, variable: usize) {
        self.touch(me, Line::Variable(variable), true);
    }

    /// Takes the lines of what `me` has written. Their addresses are known, so the misses overlap.
    pub(super) fn store_writes(&mut self, me: usize) {
        let (core, now) = (self.kernel.core_of(me), self.kernel.now(me));
        let lines = self.peers[me].written.iter().map(|&variable| self.variables[variable].line as usize);
        let stall = lines.map(|line| self.caches.write(line, core, now, self.lines.move_ns)).max();
        self.kernel.spend(me, stall.unwrap_or(0));
    }
}
