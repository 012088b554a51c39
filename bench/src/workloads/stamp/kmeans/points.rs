//! The points to cluster: generated, or read from STAMP's text and binary files or from CSV.

use crate::BadInput;
use crate::Rng;
use crate::workloads::stamp::input::{self, Line, Source};
use std::path::Path;

const MAX_FEATURES: usize = 4096;
const MAX_VALUES: usize = 1 << 27;

/// Rows of `features` numbers each.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Points {
    pub(super) features: usize,
    pub(super) values: Vec<f64>,
}

/// Whether a file's first column names its rows.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum IdColumn {
    /// Tell from the header and the values
    Auto,
    /// The first column is an id
    Yes,
    /// The first column is a feature
    No,
}

impl Points {
    pub(super) fn len(&self) -> usize {
        self.values.len() / self.features
    }

    pub(super) fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.features..][..self.features]
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.features)
    }

    /// Points scattered normally around 16 random centres in the unit cube.
    pub(super) fn generate(count: usize, features: usize, rng: &mut Rng) -> Self {
        const BLOBS: usize = 16;
        const SPREAD: f64 = 1.0 / 16.0;
        let blobs = Self { features, values: (0..BLOBS * features).map(|_| rng.unit()).collect() };
        let mut values = Vec::with_capacity(count * features);
        for _ in 0..count {
            for centre in blobs.row(rng.below(BLOBS)) {
                let radius = (-2.0 * (1.0 - rng.unit()).ln()).sqrt();
                values.push(centre + SPREAD * radius * (std::f64::consts::TAU * rng.unit()).cos());
            }
        }
        Self { features, values }
    }

    pub(super) fn read(path: &Path, ids: IdColumn) -> Result<Self, BadInput> {
        let bytes = input::read_bytes(path)?;
        // The high half of the binary format's feature count. No text has two zero bytes there.
        if bytes.get(6..8) == Some(&[0, 0]) && !bytes.starts_with(&[0xff, 0xfe, 0, 0]) {
            Self::from_binary(&bytes).map_err(|cause| BadInput::file(path, cause))
        } else {
            Self::from_text(&Source::decode(path, &bytes)?, ids)
        }
    }

    /// Two 32-bit counts, of points and of features, then 32-bit floats, all little-endian.
    fn from_binary(bytes: &[u8]) -> Result<Self, String> {
        let (words, _) = bytes.as_chunks::<4>();
        let [count, features] = [words[0], words[1]].map(|word| u32::from_le_bytes(word) as usize);
        check_size(count, features).map_err(|cause| format!("read as binary, {cause}"))?;
        let expected = 8 + 4 * count * features;
        if bytes.len() != expected {
            return Err(format!(
                "a binary file of {count} points with {features} features has {expected} bytes, not {}",
                bytes.len()
            ));
        }
        let values: Vec<f64> = words[2..].iter().map(|&word| f32::from_le_bytes(word).into()).collect();
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(format!("point {}: {} is not a finite number", at / features + 1, values[at])),
            None => Ok(Self { features, values }),
        }
    }

    fn from_text(source: &Source, ids: IdColumn) -> Result<Self, BadInput> {
        let dialect = Dialect::of(source);
        let mut rows =
            source.lines().map(|line| (line, dialect.cells(line))).filter(|(_, cells)| !cells.is_empty()).peekable();
        // Titles may stand above the header.
        let mut header = None;
        while let Some((_, cells)) = rows.next_if(|(_, cells)| is_header(cells)) {
            header = Some(cells);
        }
        let (first, cells) = rows.peek().cloned().ok_or_else(|| source.error("there are no points"))?;
        let width = cells.len();
        let header = header.filter(|names| names.len() == width);
        let skip = usize::from(match ids {
            IdColumn::Auto => {
                let column = rows.clone().map(|(_, mut cells)| cells.swap_remove(0));
                width > 1 && holds_ids(header.as_ref().map(|names| &*names[0]), column, dialect)
            }
            stated => stated == IdColumn::Yes,
        });
        let features = width - skip;
        let count = source.lines().filter(|line| line.number >= first.number).count();
        check_size(count, features).map_err(|cause| first.error(cause))?;
        let mut values = Vec::with_capacity(count * features);
        for (line, cells) in rows {
            if cells.len() != width {
                let (found, first) = (cells.len(), first.number);
                return Err(line.error(format!("ragged row: {found} columns, but line {first} has {width}")));
            }
            for (column, cell) in cells.iter().enumerate().skip(skip) {
                if cell.is_empty() {
                    return Err(line.error(format!("column {} is empty", column + 1)));
                }
                values.push(line.real(cell)?);
            }
        }
        Ok(Self { features, values })
    }
}

fn check_size(count: usize, features: usize) -> Result<(), String> {
    if count == 0 || features == 0 {
        Err(format!("there is nothing to cluster: {count} points with {features} features"))
    } else if features > MAX_FEATURES {
        Err(format!("{features} features are past the limit of {MAX_FEATURES}"))
    } else if count.saturating_mul(features) > MAX_VALUES {
        Err(format!("{count} points with {features} features are past the limit of {MAX_VALUES} values"))
    } else {
        Ok(())
    }
}

fn is_number(cell: &str) -> bool {
    cell.parse::<f64>().is_ok()
}

/// Names only, or an id column's name before any others: years, or a data frame's column numbers.
fn is_header(cells: &[String]) -> bool {
    let numbered = || cells[1..].iter().zip(0..).all(|(cell, index)| cell.parse() == Ok(index));
    !cells.iter().any(|cell| is_number(cell)) || if cells[0].is_empty() { numbered() } else { names_ids(&cells[0]) }
}

fn names_ids(name: &str) -> bool {
    let name = name.to_lowercase();
    matches!(&*name, "" | "id" | "index" | "row" | "name") || name.ends_with("_id") || name.ends_with(" id")
}

fn holds_ids(name: Option<&str>, mut column: impl Iterator<Item = String> + Clone, dialect: Dialect) -> bool {
    if name.is_some_and(names_ids) || column.clone().all(|cell| !is_number(&cell)) {
        return true;
    }
    if dialect == Dialect::Blanks && name.is_none() {
        // STAMP's own format, whose ids need not be in order.
        return column.all(|cell| !is_number(&cell) || cell.parse::<u64>().is_ok());
    }
    let mut column = column.map(|cell| cell.parse::<u32>().ok().map(u64::from));
    let Some(Some(start)) = column.next() else { return false };
    (start <= 1 || name.is_none()) && column.zip(start + 1..).all(|(id, next)| id == Some(next))
}

/// What separates a row's cells.
#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Blanks,
    Separator(u8),
}

impl Dialect {
    /// Judges by the last two rows: the first may be a title, and either may be the ragged one.
    fn of(source: &Source) -> Self {
        let rows = source.lines().fold(["", ""], |[_, last], line| [last, line.text.trim()]);
        let has = |separator| rows.iter().any(|row| row.contains(separator));
        // Tabs are mere blanks unless some cell needs them: a name with a space, a decimal comma.
        let tabular = has('\t')
            && source.lines().any(|line| {
                line.text.contains('\t')
                    && line.text.contains(|c: char| c == ',' || c == '"' || c.is_alphabetic() && !"eE".contains(c))
            })
            && !rows.iter().any(|row| row.contains(",\t") || row.contains("\t,"));
        match () {
            () if has(';') => Self::Separator(b';'),
            () if tabular => Self::Separator(b'\t'),
            () if has(',') => Self::Separator(b','),
            () => Self::Blanks,
        }
    }

    /// The trimmed cells, without the empty ones that a spreadsheet leaves at the end of a row.
    fn cells(self, line: Line) -> Vec<String> {
        let Self::Separator(separator) = self else {
            return line.text.split_whitespace().map(str::to_owned).collect();
        };
        let tidy = |cell: &str| match separator {
            b',' => cell.trim().to_owned(),
            _ => {
                let decimal = cell.trim().replacen(',', ".", 1);
                if is_number(&decimal) { decimal } else { cell.trim().to_owned() }
            }
        };
        let mut cells: Vec<String> = if line.text.contains('"') {
            let mut reader =
                csv::ReaderBuilder::new().has_headers(false).delimiter(separator).from_reader(line.text.as_bytes());
            let record = reader.records().flatten().next();
            record.iter().flatten().map(tidy).collect()
        } else {
            line.text.split(char::from(separator)).map(tidy).collect()
        };
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        cells
    }
}
