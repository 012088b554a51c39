//! The check of a routed maze, which shares no code with the router.

use super::maze::{Cell, Maze};

/// What the grid holds in a cell that no path passes through. Otherwise it holds the path's number, from 1.
pub(super) const FREE: u32 = 0;

#[derive(Clone)]
pub(in super::super) struct Routing {
    /// For each pair of the maze, its whole path from end to end, if it has one.
    pub(super) paths: Vec<Option<Vec<Cell>>>,
    pub(super) grid: Vec<u32>,
}

impl Routing {
    /// Gathers each thread's routes: a pair's index, and the cells between its ends.
    pub(super) fn new(maze: &Maze, routes: Vec<Vec<(usize, Vec<Cell>)>>, grid: Vec<u32>) -> Self {
        let mut paths = vec![None; maze.pairs.len()];
        for (pair, between) in routes.into_iter().flatten() {
            let [source, target] = maze.pairs[pair];
            paths[pair] = Some([&[source][..], &between, &[target]].concat());
        }
        Self { paths, grid }
    }

    pub(super) fn verify(&self, maze: &Maze) -> Result<(), String> {
        let mut owners = vec![FREE; maze.closed.len()];
        for ((path, ends), number) in self.paths.iter().zip(&maze.pairs).zip(1..) {
            let Some(path) = path else { continue };
            let between = match &path[..] {
                [first, between @ .., last] if [*first, *last] == *ends => between,
                _ => return Err(format!("path {number} does not join its end points")),
            };
            if let Some(gap) = path.array_windows().find(|&&step| maze.distance(step) != 1) {
                return Err(format!("path {number} breaks off at {}", maze.name(gap[0])));
            }
            for &cell in between {
                if maze.closed[cell] {
                    return Err(format!("path {number} runs into a wall or an end point at {}", maze.name(cell)));
                }
                match std::mem::replace(&mut owners[cell], number) {
                    FREE => {}
                    other => return Err(format!("paths {other} and {number} cross at {}", maze.name(cell))),
                }
            }
        }
        if let Some(cell) = (0..owners.len()).find(|&cell| owners[cell] != self.grid[cell]) {
            return Err(format!("the grid and the paths disagree at {}", maze.name(cell)));
        }
        self.verify_unrouted(maze)
    }

    /// Cells are never given back, so a pair that had no path on its turn has none at the end.
    fn verify_unrouted(&self, maze: &Maze) -> Result<(), String> {
        let around = |cell: Cell| maze.steps().map(|step| cell.wrapping_add(step));
        // Each connected region of free cells is known by its first cell.
        let mut regions = vec![None; self.grid.len()];
        let mut stack = Vec::new();
        for first in 0..regions.len() {
            stack.push(first);
            while let Some(cell) = stack.pop() {
                if !maze.closed[cell] && self.grid[cell] == FREE && regions[cell].is_none() {
                    regions[cell] = Some(first as u32);
                    stack.extend(around(cell));
                }
            }
        }
        for ((path, &ends), number) in self.paths.iter().zip(&maze.pairs).zip(1..) {
            let [from, to] = ends.map(|end| around(end).map(|cell| regions[cell]));
            let joinable =
                maze.distance(ends) == 1 || from.iter().any(|region| region.is_some() && to.contains(region));
            if path.is_none() && joinable {
                return Err(format!("path {number} was left out although there is room for it"));
            }
        }
        Ok(())
    }
}
