//! Figures as a table shows them.

use comfy_table::{CellAlignment, Table, presets};

/// `1 thread`, `2 threads`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Three significant digits and a metric suffix, as in `12.3M`.
pub fn metric(value: f64) -> String {
    scaled(value, &[(1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, "")])
}

/// A time in the largest unit that it reaches, as in `1.50ms`.
pub fn nanoseconds(nanos: f64) -> String {
    scaled(nanos, &[(1e9, "s"), (1e6, "ms"), (1e3, "µs"), (1.0, "ns")])
}

fn scaled(value: f64, units: &[(f64, &str)]) -> String {
    let (size, unit) = *units.iter().find(|(size, _)| value >= size * 0.9995).unwrap_or(&units[units.len() - 1]);
    let decimals = match value / size {
        _ if size == 1.0 && value.fract() == 0.0 => 0,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{:.decimals$}{unit}", value / size)
}

/// Lines up `rows` without borders. The first `labels` columns are set left, and the rest right.
pub fn columns(rows: impl IntoIterator<Item = Vec<String>>, labels: usize) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows);
    table.discover_columns();
    for (position, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if position < labels { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits() {
        assert_eq!([0.0, 7.0, 0.25, 999.7, 12_345_678.0].map(metric), ["0", "7", "0.25", "1.00k", "12.3M"]);
        assert_eq!([42.0, 1500.0, 99.96e6, 3600e9].map(nanoseconds), ["42ns", "1.50µs", "100ms", "3600s"]);
    }
}
