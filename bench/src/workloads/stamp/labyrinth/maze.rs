//! The maze: its shape, its walls and the pairs of cells to connect.

use crate::BadInput;
use crate::Rng;
use crate::workloads::stamp::input::{Line, Source, quoted};
use std::path::Path;

const MAX_CELLS: u64 = 1 << 24;

/// An index into the grid, which has a border of walls so that a step never needs a bounds check.
pub(super) type Cell = usize;

/// A grid, and the pairs of cells to join in it.
#[derive(Debug, PartialEq)]
pub struct Maze {
    size: [usize; 3],
    /// For each cell, whether no path may pass through it: the border, walls, and all paths' ends.
    pub(super) closed: Vec<bool>,
    /// The ends of each path. Paths may share an end, as some do in STAMP's files.
    pub(super) pairs: Vec<[Cell; 2]>,
}

impl Maze {
    fn empty(size: [usize; 3]) -> Self {
        let [x, y, z] = size;
        let mut maze = Self { size, closed: vec![true; (x + 1) * (y + 1) * (z + 2)], pairs: Vec::new() };
        for (y, z) in (0..z).flat_map(|z| (0..y).map(move |y| (y, z))) {
            let row = maze.cell([0, y, z]);
            maze.closed[row..row + x].fill(false);
        }
        maze
    }

    /// A maze without walls, with `paths` random pairs of ends that are all different.
    pub(super) fn generate(size: [usize; 3], paths: usize, rng: &mut Rng) -> Self {
        let mut maze = Self::empty(size);
        for _ in 0..paths {
            let pair = [(); 2].map(|()| {
                loop {
                    let cell = maze.cell(size.map(|side| rng.below(side)));
                    if !std::mem::replace(&mut maze.closed[cell], true) {
                        break cell;
                    }
                }
            });
            maze.pairs.push(pair);
        }
        maze
    }

    pub(super) fn read(path: &Path) -> Result<Self, BadInput> {
        let source = Source::open(path)?;
        let is_size = |line: &Line| line.text.split_whitespace().next() == Some("d");
        let Some(sized) = source.lines().find(is_size) else {
            let cause = "the maze's size is missing: expected `d X Y Z`";
            return Err(source.lines().next().map_or_else(|| source.error(cause), |line| line.error(cause)));
        };
        let mut maze = Self::empty(read_size(sized)?);
        let mut ends = Vec::new();
        for line in source.lines().filter(|line| line.number != sized.number) {
            match line.words()[0] {
                "p" => ends.push((line, maze.read_cells::<2>(line, "p x1 y1 z1 x2 y2 z2", "end point")?)),
                "w" => {
                    let [wall] = maze.read_cells(line, "w x y z", "wall")?;
                    maze.closed[wall] = true;
                }
                "d" => return Err(line.error(format!("line {} has given the size already", sized.number))),
                other => return Err(line.error(format!("expected `d`, `p` or `w`, not {}", quoted(other)))),
            }
        }
        for (line, pair) in &ends {
            if let Some(&end) = pair.iter().find(|&&end| maze.closed[end]) {
                return Err(line.error(format!("end point {} is in a wall", maze.name(end))));
            }
            if pair[0] == pair[1] {
                return Err(line.error("the path starts and ends in the same cell"));
            }
        }
        if ends.is_empty() {
            return Err(source.error("there are no paths to route: expected `p x1 y1 z1 x2 y2 z2`"));
        }
        maze.pairs = ends.into_iter().map(|(_, pair)| pair).collect();
        for &end in maze.pairs.as_flattened() {
            maze.closed[end] = true;
        }
        Ok(maze)
    }

    fn read_cells<const N: usize>(&self, line: Line, form: &str, what: &str) -> Result<[Cell; N], BadInput> {
        let mut cells = [0; N];
        for (cell, at) in cells.iter_mut().zip(read_triples::<N>(line, form)?) {
            if at.iter().zip(self.size).any(|(&at, side)| !(0..side as i64).contains(&at)) {
                let ([x, y, z], [width, height, depth]) = (at, self.size);
                return Err(line.error(format!("{what} {x},{y},{z} is outside the {width}×{height}×{depth} maze")));
            }
            *cell = self.cell(at.map(|at| at as usize));
        }
        Ok(cells)
    }

    /// How far apart neighbours along x, y and z are. One border cell serves two rows, one border row two layers.
    fn strides(&self) -> [usize; 3] {
        [1, self.size[0] + 1, (self.size[0] + 1) * (self.size[1] + 1)]
    }

    /// The six steps to a neighbour, for `wrapping_add`.
    pub(super) fn steps(&self) -> [usize; 6] {
        let [x, y, z] = self.strides();
        [z, z.wrapping_neg(), y, y.wrapping_neg(), x, x.wrapping_neg()]
    }

    pub(super) fn cell(&self, [x, y, z]: [usize; 3]) -> Cell {
        let [_, row, layer] = self.strides();
        x + y * row + (z + 1) * layer
    }

    fn position(&self, cell: Cell) -> [usize; 3] {
        let [_, row, layer] = self.strides();
        [cell % row, cell % layer / row, (cell / layer).wrapping_sub(1)]
    }

    /// The number of steps between two cells if nothing is in the way.
    pub(super) fn distance(&self, [a, b]: [Cell; 2]) -> usize {
        self.position(a).into_iter().zip(self.position(b)).map(|(a, b)| a.abs_diff(b)).sum()
    }

    /// A cell as `x,y,z`.
    pub(super) fn name(&self, cell: Cell) -> String {
        let [x, y, z] = self.position(cell);
        format!("{x},{y},{z}")
    }
}

fn read_triples<const N: usize>(line: Line, form: &str) -> Result<[[i64; 3]; N], BadInput> {
    let words = &line.words()[1..];
    if words.len() != 3 * N {
        return Err(line.error(format!("expected `{form}`: {} numbers, not {}", 3 * N, words.len())));
    }
    let mut triples = [[0; 3]; N];
    for (number, word) in triples.as_flattened_mut().iter_mut().zip(words) {
        *number = line.integer(word)?;
    }
    Ok(triples)
}

fn read_size(line: Line) -> Result<[usize; 3], BadInput> {
    let [size @ [x, y, z]] = read_triples(line, "d X Y Z")?;
    if size.iter().any(|&side| side < 1) {
        return Err(line.error(format!("a {x}×{y}×{z} maze has no cells")));
    }
    if size.iter().fold(1, |cells: u64, &side| cells.saturating_mul(side as u64)) > MAX_CELLS {
        return Err(line.error(format!("a {x}×{y}×{z} maze is past the limit of {MAX_CELLS} cells")));
    }
    Ok(size.map(|side| side as usize))
}
