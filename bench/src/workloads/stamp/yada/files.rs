//! Triangle's `.node`, `.ele` and `.poly` files.

use super::geometry::{Point, Triangle};
use super::mesh::{Builder, MAX_TRIANGLES, Mesh};
use crate::BadInput;
use crate::workloads::stamp::input::{self, Line, Source, suffixed};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// Reads the mesh named by `prefix`. Without a `.poly` file, the only segments are the boundary's.
pub(super) fn read(prefix: &Path) -> Result<Mesh, BadInput> {
    let (numbers, vertices) = read_vertices(&Source::open(&suffixed(prefix, ".node"))?)?;
    let mut builder = Builder::new(vertices);

    let source = Source::open(&suffixed(prefix, ".ele"))?;
    let mut lines = source.lines();
    let table = Table::start(&source, &mut lines, "triangles")?;
    table.expect(1, "3", "only triangles with 3 vertices are supported")?;
    table.read_to_end(lines, 4 + table.extra_columns(2)?, |line, words| {
        builder.triangle(vertices_of(line, words, &numbers)?).map_err(|cause| line.error(cause))
    })?;

    if let Some(path) = input::locate(&suffixed(prefix, ".poly")) {
        let source = Source::open(&path)?;
        let mut lines = source.lines();
        // Any vertices listed here are those of the `.node` file. Holes, which follow the
        // segments, are already cut out of the triangles.
        let listed = Table::start(&source, &mut lines, "vertices")?;
        listed.read(&mut lines, listed.vertex_columns()?, |_, _| Ok(()))?;
        let table = Table::start(&source, &mut lines, "segments")?;
        table.read(&mut lines, 3 + table.extra_columns(1)?, |line, words| {
            builder.segment(vertices_of(line, words, &numbers)?).map_err(|cause| line.error(cause))
        })?;
        if let Some(line) = lines.next().filter(|line| line.words().len() > 1) {
            return Err(table.surplus(line));
        }
    }
    Ok(builder.finish())
}

/// A mesh may be named by its prefix or by any one of its files.
pub(super) fn common_prefix(path: &Path) -> PathBuf {
    let is =
        |path: &Path, kinds: &[&str]| path.extension().is_some_and(|found| kinds.iter().any(|kind| found == *kind));
    let plain = if is(path, &["gz"]) { path.with_extension("") } else { path.to_owned() };
    if is(&plain, &["node", "ele", "poly"]) { plain.with_extension("") } else { path.to_owned() }
}

/// The vertices, and the range of their numbers, which the first vertex starts at 0 or 1.
fn read_vertices(source: &Source) -> Result<(Range<i64>, Vec<Point>), BadInput> {
    let mut lines = source.lines();
    let table = Table::start(source, &mut lines, "vertices")?;
    table.expect(1, "2", "only meshes in 2 dimensions are supported")?;
    let (mut numbers, mut vertices) = (1..1, Vec::new());
    table.read_to_end(lines, table.vertex_columns()?, |line, words| {
        let number: i64 = line.integer(words[0])?;
        if number == 0 && vertices.is_empty() {
            numbers = 0..0;
        }
        if number != numbers.end {
            return Err(line.error(format!("expected vertex {}, not {number}", numbers.end)));
        }
        numbers.end += 1;
        vertices.push(Point { x: line.real(words[1])?, y: line.real(words[2])? });
        Ok(())
    })?;
    Ok((numbers, vertices))
}

/// The indices of the `N` vertices that follow a row's own number.
fn vertices_of<const N: usize>(line: Line, words: &[&str], numbers: &Range<i64>) -> Result<[u32; N], BadInput> {
    line.integer::<i64>(words[0])?;
    let mut vertices = [0; N];
    for (vertex, word) in vertices.iter_mut().zip(&words[1..]) {
        let number = line.integer(word)?;
        if !numbers.contains(&number) {
            let (first, last) = (numbers.start, numbers.end - 1);
            return Err(line.error(format!("unknown vertex {number}: the vertices are {first} to {last}")));
        }
        *vertex = (number - numbers.start) as u32;
    }
    Ok(vertices)
}

/// A header line, which begins with a count, and that many rows.
struct Table<'a> {
    header: Line<'a>,
    count: usize,
    what: &'static str,
}

impl<'a> Table<'a> {
    fn start(
        source: &Source,
        lines: &mut impl Iterator<Item = Line<'a>>,
        what: &'static str,
    ) -> Result<Self, BadInput> {
        let header = lines.next().ok_or_else(|| source.error(format!("the number of {what} is missing")))?;
        let count = header.integer(header.words()[0])?;
        if count > MAX_TRIANGLES {
            return Err(header.error(format!("{count} {what} are past the limit of {MAX_TRIANGLES}")));
        }
        Ok(Self { header, count, what })
    }

    fn expect(&self, field: usize, value: &str, otherwise: &str) -> Result<(), BadInput> {
        match self.header.words().get(field) {
            Some(&found) if found != value => Err(self.header.error(otherwise)),
            _ => Ok(()),
        }
    }

    /// The number of attributes or markers that the header's `field` adds to each row.
    fn extra_columns(&self, field: usize) -> Result<usize, BadInput> {
        let words = self.header.words();
        words.get(field).map_or(Ok(0), |word| self.header.integer::<u16>(word).map(usize::from))
    }

    fn vertex_columns(&self) -> Result<usize, BadInput> {
        Ok(3 + self.extra_columns(2)? + self.extra_columns(3)?)
    }

    fn read(
        &self,
        lines: &mut impl Iterator<Item = Line<'a>>,
        columns: usize,
        mut row: impl FnMut(Line, &[&str]) -> Result<(), BadInput>,
    ) -> Result<(), BadInput> {
        let Self { header, count, what } = self;
        for found in 0..*count {
            let cut = || header.error(format!("{count} {what} are announced, but the file ends after {found}"));
            let line = lines.next().ok_or_else(cut)?;
            let words = line.words();
            if words.len() != columns {
                let (found, header) = (words.len(), header.number);
                return Err(line.error(format!("ragged row: {found} columns, but line {header} calls for {columns}")));
            }
            row(line, &words)?;
        }
        Ok(())
    }

    /// Reads a table that is all of its file, and so must have rows.
    fn read_to_end(
        &self,
        mut lines: impl Iterator<Item = Line<'a>>,
        columns: usize,
        row: impl FnMut(Line, &[&str]) -> Result<(), BadInput>,
    ) -> Result<(), BadInput> {
        if self.count == 0 {
            return Err(self.header.error(format!("there are no {}", self.what)));
        }
        self.read(&mut lines, columns, row)?;
        lines.next().map_or(Ok(()), |line| Err(self.surplus(line)))
    }

    fn surplus(&self, line: Line) -> BadInput {
        line.error(format!("more {} than the {} that line {} announces", self.what, self.count, self.header.number))
    }
}

/// Writes `prefix.node` and `prefix.ele`, numbered from 1, with the `input` vertices first.
pub(super) fn write(prefix: &Path, input: &[Point], triangles: &[Triangle]) -> Result<(), BadInput> {
    let mut vertices = input.to_vec();
    let mut numbers: FxHashMap<Point, usize> = input.iter().copied().zip(1..input.len() + 1).rev().collect();
    input::write_file(&suffixed(prefix, ".ele"), |file| {
        writeln!(file, "{} 3 0", triangles.len())?;
        for (triangle, number) in triangles.iter().zip(1..) {
            let [a, b, c] = triangle.corners.map(|corner| {
                *numbers.entry(corner).or_insert_with(|| {
                    vertices.push(corner);
                    vertices.len()
                })
            });
            writeln!(file, "{number} {a} {b} {c}")?;
        }
        Ok(())
    })?;
    input::write_file(&suffixed(prefix, ".node"), |file| {
        writeln!(file, "{} 2 0 0", vertices.len())?;
        vertices.iter().zip(1..).try_for_each(|(Point { x, y }, number)| writeln!(file, "{number} {x} {y}"))
    })
}
