//! What a column of a table holds, judged from all its cells.

/// What stands in a cell for a value that is missing.
const GAPS: [&str; 8] = ["", "-", "?", "na", "n/a", "none", "(none)", "null"];

/// Which of the point and the comma some numbers have.
#[derive(Clone, Copy, Default)]
struct Marks {
    point: bool,
    comma: bool,
}

impl Marks {
    fn has(self, mark: char) -> bool {
        if mark == '.' { self.point } else { self.comma }
    }

    fn or(self, other: Self) -> Self {
        Self { point: self.point || other.point, comma: self.comma || other.comma }
    }
}

/// A census of cells.
#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    /// Also those in a spelling that is refused, such as `1,336.19`.
    numbers: usize,
    words: usize,
    /// Whether a calculation failed in it: `NaN` or `#DIV/0!`.
    has_faults: bool,
    /// The marks that can only be decimal ones, as in `1,5`.
    decimal: Marks,
    /// Those that may separate thousands instead, as in `1.508`.
    doubtful: Marks,
}

impl Column {
    pub fn add(&mut self, cell: &str) {
        match cell.replacen(',', ".", 1).parse::<f64>() {
            Ok(value) if value.is_finite() => {
                self.numbers += 1;
                let marks = if doubtful_mark(cell).is_some() { &mut self.doubtful } else { &mut self.decimal };
                *marks = marks.or(Marks { point: cell.contains('.'), comma: cell.contains(',') });
            }
            Ok(_) => self.has_faults = true,
            _ if cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A") => self.has_faults = true,
            _ if GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap)) => {}
            _ if is_formatted_number(cell) => self.numbers += 1,
            _ => self.words += 1,
        }
    }

    /// Whether it is mostly words, or holds nothing. In any other column, a cell that is no number is a mistake.
    pub fn is_text(&self) -> bool {
        self.words > self.numbers || self.numbers == 0 && !self.has_faults
    }

    /// The marks of both columns together.
    pub fn with_marks_of(self, other: Self) -> Self {
        Self { decimal: self.decimal.or(other.decimal), doubtful: self.doubtful.or(other.doubtful), ..self }
    }

    /// The mark in `cell`, if it seems to separate thousands: this column, or else the `table`, has the other mark for
    /// decimals.
    pub fn thousands_mark(&self, cell: &str, table: &Self) -> Option<char> {
        let mark = doubtful_mark(cell)?;
        let other = if mark == '.' { ',' } else { '.' };
        let evidence = [self.decimal, table.decimal].into_iter().find(|marks| marks.point || marks.comma);
        let is_decimal = evidence.map_or(!table.doubtful.has(other), |marks| marks.has(mark));
        (!is_decimal).then_some(mark)
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The mark of a number that reads as well with it for thousands as for decimals.
fn doubtful_mark(cell: &str) -> Option<char> {
    let (head, tail) = cell.trim_start_matches(['-', '+']).split_once(['.', ','])?;
    let fits = head.len() <= 3 && tail.len() == 3 && is_digits(head) && is_digits(tail) && !head.starts_with('0');
    fits.then(|| if cell.contains('.') { '.' } else { ',' })
}

/// A number as a spreadsheet displays it: `1,336.19`, `1 336`, `12%`, `$5` or `(40)`. A date or a time is none.
fn is_formatted_number(cell: &str) -> bool {
    let bare = cell.trim_matches(|c: char| c.is_whitespace() || "+-−()%$€£¥".contains(c));
    let groups = Vec::from_iter(bare.split(['.', ',', ' ', '\'', '’', '\u{a0}', '\u{202f}']));
    let inner = groups.get(1..groups.len() - 1).unwrap_or_default();
    groups.iter().all(|group| is_digits(group)) && inner.iter().all(|group| group.len() == 3)
}
