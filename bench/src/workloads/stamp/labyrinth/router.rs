//! Lee's algorithm: a breadth-first wave from one end, then a walk back from the other.
//!
//! A cell's neighbours are at most one step nearer to the source or farther from it, so the distance modulo 3 tells
//! the way back. That fits in a byte, which keeps many threads' copies of the grid in the cache.

use super::maze::{Cell, Maze};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const UNREACHED: u8 = 0;
const CLOSED: u8 = 4;
/// The source's label. Successive waves are labelled 2, 3, 1, 2 and so on.
const START: u8 = 1;

fn after(label: u8) -> u8 {
    label % 3 + 1
}

/// The cells known to be closed or taken, which searches read outside the transactional memory.
///
/// It lags behind the grid and is never ahead of it. It publishes no other data and a route is
/// checked against the grid before it counts, so relaxed accesses do.
pub(super) struct Survey {
    /// Eight cells a word, each `CLOSED` or `UNREACHED`.
    words: Vec<AtomicU64>,
}

impl Survey {
    pub(super) fn new(maze: &Maze) -> Self {
        let cells = maze.closed.len();
        let survey = Self { words: (0..cells.div_ceil(8)).map(|_| AtomicU64::new(0)).collect() };
        (0..cells).filter(|&cell| maze.closed[cell]).for_each(|cell| survey.mark(cell));
        survey
    }

    pub(super) fn mark(&self, cell: Cell) {
        self.words[cell / 8].fetch_or(u64::from(CLOSED) << (cell % 8 * 8), Relaxed);
    }

    fn is_marked(&self, cell: Cell) -> bool {
        self.words[cell / 8].load(Relaxed).to_le_bytes()[cell % 8] == CLOSED
    }
}

/// One thread's private copy of the grid.
#[derive(Default)]
pub(super) struct Router {
    labels: Vec<[u8; 8]>,
    wave: Vec<Cell>,
    next_wave: Vec<Cell>,
}

impl Router {
    /// The cells between the two ends of a shortest free path, in order, if there is a path.
    pub(super) fn route(&mut self, maze: &Maze, survey: &Survey, ends: [Cell; 2]) -> Option<Vec<Cell>> {
        // Each repeat follows another thread's commit, so there are fewer of them than paths.
        while self.expand(maze, survey, ends) {
            if let Some(route) = self.trace_back(maze, survey, ends) {
                return Some(route);
            }
        }
        None
    }

    fn expand(&mut self, maze: &Maze, survey: &Survey, [source, target]: [Cell; 2]) -> bool {
        self.labels.clear();
        self.labels.extend(survey.words.iter().map(|word| word.load(Relaxed).to_le_bytes()));
        let (labels, steps) = (self.labels.as_flattened_mut(), maze.steps());
        (labels[source], labels[target]) = (START, UNREACHED);
        self.wave.clear();
        self.wave.push(source);
        let mut label = START;
        while labels[target] == UNREACHED && !self.wave.is_empty() {
            label = after(label);
            for cell in self.wave.drain(..) {
                for step in steps {
                    let neighbour = cell.wrapping_add(step);
                    if labels[neighbour] == UNREACHED {
                        labels[neighbour] = label;
                        self.next_wave.push(neighbour);
                    }
                }
            }
            std::mem::swap(&mut self.wave, &mut self.next_wave);
        }
        labels[target] != UNREACHED
    }

    /// Walks down the labels, straight on where it can, and around cells taken since the wave passed.
    fn trace_back(&mut self, maze: &Maze, survey: &Survey, [source, target]: [Cell; 2]) -> Option<Vec<Cell>> {
        let (labels, steps) = (self.labels.as_flattened_mut(), maze.steps());
        let mut walk = vec![target];
        loop {
            let cell = *walk.last()?;
            let nearer = after(after(labels[cell]));
            let ahead = walk.iter().nth_back(1).map(|&before| cell.wrapping_sub(before));
            let mut neighbours = ahead.into_iter().chain(steps).map(|step| cell.wrapping_add(step));
            match neighbours.find(|&next| labels[next] == nearer && (next == source || !survey.is_marked(next))) {
                Some(next) if next == source => return Some(walk[1..].iter().rev().copied().collect()),
                Some(next) => walk.push(next),
                None => {
                    labels[cell] = CLOSED;
                    walk.pop();
                }
            }
        }
    }
}
