//! Lee's algorithm: a breadth-first wave from one end, then a walk back from the other.

use super::maze::{Cell, Maze};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const UNREACHED: u32 = u32::MAX;
const CLOSED: u32 = 0;
const START: u32 = 1;

/// The cells known to be closed or taken, which searches read outside the transactional memory.
///
/// It lags behind the grid and is never ahead of it. It publishes no other data and a route is
/// checked against the grid before it counts, so relaxed accesses do.
pub(super) struct Survey(Vec<AtomicBool>);

impl Survey {
    pub(super) fn new(maze: &Maze) -> Self {
        Self(maze.closed.iter().map(|&closed| AtomicBool::new(closed)).collect())
    }

    pub(super) fn mark(&self, cell: Cell) {
        self.0[cell].store(true, Relaxed);
    }

    fn is_marked(&self, cell: Cell) -> bool {
        self.0[cell].load(Relaxed)
    }
}

/// One thread's private copy of the grid.
#[derive(Default)]
pub(super) struct Router {
    /// For each cell `CLOSED`, `UNREACHED`, or `START` plus its distance from the source.
    labels: Vec<u32>,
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
        self.labels.extend(survey.0.iter().map(|taken| if taken.load(Relaxed) { CLOSED } else { UNREACHED }));
        let (labels, steps) = (&mut self.labels[..], maze.steps());
        (labels[source], labels[target]) = (START, UNREACHED);
        self.wave.clear();
        self.wave.push(source);
        let mut label = START;
        while labels[target] == UNREACHED && !self.wave.is_empty() {
            label += 1;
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
        let steps = maze.steps();
        let mut walk = vec![target];
        loop {
            let cell = *walk.last()?;
            let ahead = walk.iter().nth_back(1).map(|&before| cell.wrapping_sub(before));
            let mut neighbours = ahead.into_iter().chain(steps).map(|step| cell.wrapping_add(step));
            let next = neighbours.find(|&next| {
                self.labels[next] == self.labels[cell] - 1 && (next == source || !survey.is_marked(next))
            });
            match next {
                Some(next) if next == source => return Some(walk[1..].iter().rev().copied().collect()),
                Some(next) => walk.push(next),
                None => {
                    self.labels[cell] = CLOSED;
                    walk.pop();
                }
            }
        }
    }
}
