//! Figures as a table shows them.

use comfy_table::{CellAlignment, Table, presets};
pub use txsched_traces::display::{counted, duration as nanoseconds, metric};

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
