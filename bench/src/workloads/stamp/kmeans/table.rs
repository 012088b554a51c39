//! Points in a text file: STAMP's rows of numbers, or a table as a spreadsheet saves it.

use std::borrow::Cow;

use super::column::Column;
use super::points::{Points, check_size};
use crate::BadInput;
use crate::workloads::stamp::input::{Line, Source, quoted};

/// What a spreadsheet's last row is called when it is not a point.
const SUMMARIES: [&str; 6] = ["total", "totals", "grand total", "sum", "average", "mean"];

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

/// The points, and the numbers of the columns that were left out as ids or text.
pub(super) fn read(source: &Source, ids: IdColumn) -> Result<(Points, Vec<usize>), BadInput> {
    let dialect = Dialect::of(source);
    let mut rows =
        source.lines().map(|line| (line, dialect.cells(line))).filter(|(_, cells)| !cells.is_empty()).peekable();
    // Titles may stand above the header.
    let mut header = None;
    while let Some((_, cells)) = rows.next_if(|(_, cells)| is_header(cells, dialect)) {
        header = Some(cells);
    }
    let (first, top) = rows.peek().cloned().ok_or_else(|| source.error("there are no points"))?;
    let width = top.len();
    let header = header.filter(|names| names.len() == width);
    let name = |at: usize| header.as_ref().map(|names| &*names[at]);
    let first_column = || rows.clone().map(|(_, mut cells)| cells.swap_remove(0));
    let mut columns = vec![Column::default(); width];
    if dialect != Dialect::Blanks {
        rows.clone().for_each(|(_, cells)| columns.iter_mut().zip(&cells).for_each(|(column, cell)| column.add(cell)));
    }
    let is_text = |at: usize| dialect != Dialect::Blanks && columns[at].is_text();
    let is_left_out = |&at: &usize| match (at, ids) {
        (0, IdColumn::Auto) => width > 1 && (is_text(0) || holds_ids(name(0), first_column(), dialect)),
        (0, stated) => stated == IdColumn::Yes,
        _ => is_text(at) || name(at).is_some_and(|name| name.eq_ignore_ascii_case("id")),
    };
    let (left_out, features): (Vec<_>, Vec<_>) = (0..width).partition(is_left_out);

    let count = source.lines().filter(|line| line.number >= first.number).count();
    check_size(count, features.len()).map_err(|cause| first.error(cause))?;
    let table = features.iter().map(|&at| columns[at]).fold(Column::default(), Column::with_marks_of);
    let mut values = Vec::with_capacity(count * features.len());
    for (line, cells) in rows {
        if cells.len() > width || features.last().is_some_and(|&last| cells.len() <= last) {
            let (found, first) = (cells.len(), first.number);
            return Err(line.error(format!("ragged row: {found} columns, but line {first} has {width}")));
        }
        if SUMMARIES.iter().any(|summary| cells[0].trim_end_matches(':').eq_ignore_ascii_case(summary)) {
            return Err(line.error(format!("{} is a summary, not a point: remove the row", quoted(&cells[0]))));
        }
        for &at in &features {
            if cells[at].is_empty() {
                return Err(line.error(format!("column {} is empty", at + 1)));
            }
            if let Some(mark) = columns[at].thousands_mark(&cells[at], &table).filter(|_| dialect.has_decimal_commas())
            {
                let (cell, other) = (quoted(&cells[at]), if mark == '.' { "commas" } else { "points" });
                let cause =
                    format!("{cell} seems to have a thousands separator, since other cells have decimal {other}");
                return Err(line.error(format!("{cause}: save the numbers without such separators")));
            }
            values.push(line.real(&dialect.plain(&cells[at]))?);
        }
    }
    Ok((Points { features: features.len(), values }, left_out.into_iter().map(|at| at + 1).collect()))
}

/// Names only, or an id column's name before any others: years, or a data frame's column numbers.
fn is_header(cells: &[String], dialect: Dialect) -> bool {
    let numbered = || cells[1..].iter().zip(0..).all(|(cell, index)| cell.parse() == Ok(index));
    !cells.iter().any(|cell| dialect.is_number(cell))
        || if cells[0].is_empty() { numbered() } else { names_ids(&cells[0]) }
}

fn names_ids(name: &str) -> bool {
    let name = name.to_lowercase();
    matches!(&*name, "" | "id" | "index" | "row" | "name") || name.ends_with("_id") || name.ends_with(" id")
}

fn holds_ids(name: Option<&str>, mut column: impl Iterator<Item = String> + Clone, dialect: Dialect) -> bool {
    if name.is_some_and(names_ids) || column.clone().all(|cell| !dialect.is_number(&cell)) {
        return true;
    }
    if dialect == Dialect::Blanks && name.is_none() {
        // STAMP's own format, whose ids need not be in order.
        return column.all(|cell| !dialect.is_number(&cell) || cell.parse::<u64>().is_ok());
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

    /// Whether a comma can be a decimal mark.
    fn has_decimal_commas(self) -> bool {
        matches!(self, Self::Separator(b';' | b'\t'))
    }

    /// The cell, with a point for its decimal comma if it is a number.
    fn plain(self, cell: &str) -> Cow<'_, str> {
        let pointed = (self.has_decimal_commas() && cell.contains(',')).then(|| cell.replacen(',', ".", 1));
        pointed.filter(|number| number.parse::<f64>().is_ok()).map_or(cell.into(), Cow::Owned)
    }

    fn is_number(self, cell: &str) -> bool {
        self.plain(cell).parse::<f64>().is_ok()
    }

    /// The trimmed cells, without the empty ones that a spreadsheet leaves at the end of a row.
    fn cells(self, line: Line) -> Vec<String> {
        let Self::Separator(separator) = self else {
            return line.text.split_whitespace().map(str::to_owned).collect();
        };
        let tidy = |cell: &str| cell.trim().to_owned();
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
