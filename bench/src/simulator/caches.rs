//! Which cores hold each cache line, and what it costs to fetch one.
//!
//! Caches are unbounded, so the only miss is on a line that another core has written, and it takes longer if that core is
//! on another socket. A line changes hands one core at a time, which is what makes a hot one a bottleneck.

use super::agenda::Time;
use super::costs::{LineCosts, Sockets, Span};
use crate::Rng;

#[derive(Clone, Copy, PartialEq)]
enum Holders {
    /// It has never been written, and is taken to be wherever it is needed.
    Anyone,
    Writer(u16),
    /// Those in its part of `Caches::readers`.
    Readers,
}

#[derive(Clone, Copy)]
struct Line {
    holders: Holders,
    /// When its last move ends.
    settled: Time,
    /// The core that last wrote it.
    home: u16,
}

const UNUSED: Line = Line { holders: Holders::Anyone, settled: 0, home: 0 };

pub(super) struct Caches {
    lines: Vec<Line>,
    /// For each line, a bit a core.
    readers: Vec<u64>,
    words: usize,
    /// How long one move keeps a line from moving again.
    transfer: Span,
    sockets: Option<Sockets>,
    rng: Rng,
    pub moves: u64,
}

impl Caches {
    pub fn new(lines: usize, cores: usize, costs: &LineCosts, seed: u64) -> Self {
        let words = cores.div_ceil(64);
        let (readers, rng) = (vec![0; lines * words], Rng::new(seed));
        let lines = vec![UNUSED; lines];
        Self { lines, readers, words, transfer: costs.move_ns, sockets: costs.sockets, rng, moves: 0 }
    }

    /// Adds a line, and returns its number.
    pub fn grow(&mut self) -> usize {
        self.lines.push(UNUSED);
        self.readers.resize(self.lines.len() * self.words, 0);
        self.lines.len() - 1
    }

    /// When the last move of `line` ends.
    #[inline]
    pub fn settled(&self, line: usize) -> Time {
        self.lines[line].settled
    }

    /// What `cost` comes to between these two cores.
    #[inline]
    fn across(&self, cost: Span, from: u16, to: usize) -> Span {
        match self.sockets {
            Some(Sockets { cores, move_ns }) if usize::from(from) / cores.get() != to / cores.get() => {
                Span::of_nanos(cost.nanos() * move_ns.nanos() / self.transfer.nanos().max(1e-3))
            }
            _ => cost,
        }
    }

    /// Whether `core` has a copy of `line`.
    #[inline]
    pub fn holds(&self, line: usize, core: usize) -> bool {
        match self.lines[line].holders {
            Holders::Anyone => true,
            Holders::Writer(writer) => usize::from(writer) == core,
            Holders::Readers => self.readers[line * self.words + core / 64] >> (core % 64) & 1 != 0,
        }
    }

    /// How long `core` stalls if it reads `line` at `now`, a miss costing `miss`.
    #[inline]
    pub fn read(&mut self, line: usize, core: usize, now: Time, miss: Span) -> Time {
        if self.holds(line, core) {
            return 0;
        }
        let Line { holders, settled, home } = self.lines[line];
        let [miss, transfer] = [miss, self.transfer].map(|cost| self.across(cost, home, core));
        let readers = &mut self.readers[line * self.words..][..self.words];
        // Once it is shared, any number of cores can fetch it at once.
        if let Holders::Writer(writer) = holders {
            readers.fill(0);
            readers[usize::from(writer) / 64] = 1 << (writer % 64);
            self.lines[line] = Line { holders: Holders::Readers, settled: settled.max(now) + transfer.picos(), home };
        }
        readers[core / 64] |= 1 << (core % 64);
        self.stall(settled, now, miss)
    }

    /// How long `core` stalls if it writes `line` at `now`. It costs `miss` to take a line from its writer, and one
    /// transfer to take one that `core` has read from the other readers.
    #[inline]
    pub fn write(&mut self, line: usize, core: usize, now: Time, miss: Span) -> Time {
        let Line { holders, settled, home } = self.lines[line];
        let [miss, transfer] = [miss, self.transfer].map(|cost| self.across(cost, home, core));
        let (mine, has_copy) = (Holders::Writer(core as u16), self.holds(line, core));
        (self.lines[line].holders, self.lines[line].home) = (mine, core as u16);
        if holders == mine || holders == Holders::Anyone {
            return 0;
        }
        self.lines[line].settled = settled.max(now) + transfer.picos();
        self.stall(settled, now, if has_copy { transfer } else { miss })
    }

    fn stall(&mut self, settled: Time, now: Time, cost: Span) -> Time {
        self.moves += 1;
        settled.saturating_sub(now) + cost.varied(&mut self.rng)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MISS: Span = Span(100_000);
    const COSTS: LineCosts = LineCosts { move_ns: MISS, read_ns: MISS, write_ns: MISS, sockets: None };

    #[test]
    fn a_line_takes_longer_from_another_socket() {
        let sockets = Some(Sockets { cores: 4.try_into().unwrap(), move_ns: Span(400_000) });
        let mut caches = Caches::new(1, 8, &LineCosts { sockets, ..COSTS }, 1);
        let [_, near, far] = [0, 3, 4].map(|core| caches.write(0, core, core as Time * 1_000_000, MISS));
        assert!(near <= 125_000 && far >= 300_000, "{near} and {far}");
    }

    #[test]
    fn only_a_line_written_elsewhere_misses() {
        let mut caches = Caches::new(1, 130, &COSTS, 1);
        assert_eq!([caches.read(0, 3, 0, MISS), caches.write(0, 129, 0, MISS), caches.read(0, 129, 0, MISS)], [0; 3]);
        assert!(caches.read(0, 3, 0, MISS) > 0);
        assert_eq!([caches.read(0, 3, 0, MISS), caches.read(0, 129, 0, MISS)], [0; 2]);
        assert!(caches.write(0, 129, 0, MISS) > 0 && caches.read(0, 3, 0, MISS) > 0);
        assert_eq!(caches.moves, 3);
    }

    #[test]
    fn writers_queue_for_a_line() {
        let mut caches = Caches::new(1, 64, &COSTS, 1);
        let stalls = Vec::from_iter((0..64).map(|core| caches.write(0, core, 0, MISS)));
        assert!((62 * MISS.picos()..64 * MISS.picos()).contains(&stalls[63]), "{stalls:?}");
    }
}
