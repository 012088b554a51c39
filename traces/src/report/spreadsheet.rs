//! `results.csv`: a row for each run, and under it one for each of its groups if it has several.

use std::collections::BTreeSet;
use std::io;

use crate::results::{Figures, Issued, Run, VERSION, Versus};

pub(super) const FILE_NAME: &str = "results.csv";

/// How every `results.csv` of ours begins. The first column holds the format's version.
pub(super) const OPENING: &str = "\"txsched_results\",";

/// A whole run, or one of its groups.
struct Row<'a> {
    run: &'a Run,
    group: Option<(&'a str, usize)>,
    figures: &'a Figures,
}

impl Row<'_> {
    fn versus_best(&self) -> Option<Versus> {
        self.run.versus_best.filter(|_| self.group.is_none())
    }
}

type Column = (&'static str, fn(&Row<'_>) -> String);

/// Their positions are fixed. The metrics follow them.
const COLUMNS: [Column; 30] = [
    ("txsched_results", |_| VERSION.to_string()),
    ("workload", |row| text(&row.run.workload)),
    ("parameters", |row| {
        let parameters = row.run.parameters.iter().map(|(name, value)| format!("{name}={value}"));
        text(&Vec::from_iter(parameters).join(" "))
    }),
    ("engine", |row| text(&row.run.engine)),
    ("policy", |row| text(&row.run.policy)),
    ("issued", |row| match row.run.issued {
        Issued::Atomically => "atomically".to_owned(),
        Issued::Submit => "submit".to_owned(),
    }),
    ("threads", |row| row.run.threads.to_string()),
    ("swept", |row| optional(row.run.swept.as_ref().map(|swept| text(&swept.name)))),
    ("swept_value", |row| optional(row.run.swept.as_ref().map(|swept| text(&swept.value)))),
    ("group", |row| optional(row.group.map(|group| text(group.0)))),
    ("group_threads", |row| optional(row.group.map(|group| group.1))),
    ("seed", |row| row.run.seed.to_string()),
    ("seconds", |row| number(Some(row.run.seconds))),
    ("commits", |row| row.figures.commits.to_string()),
    ("aborts", |row| optional(row.figures.aborts)),
    ("throughput", |row| number(Some(row.figures.throughput))),
    ("repeats", |row| optional(row.run.spread.map(|spread| spread.repeats))),
    ("throughput_min", |row| number(row.run.spread.filter(|_| row.group.is_none()).map(|spread| spread.min))),
    ("throughput_max", |row| number(row.run.spread.filter(|_| row.group.is_none()).map(|spread| spread.max))),
    ("efficiency", |row| number(row.figures.efficiency)),
    ("serialized", |row| optional(row.figures.serialized)),
    ("mode_switches", |row| optional(row.figures.mode_switches)),
    ("escalations", |row| optional(row.figures.escalations)),
    ("fairness", |row| number(row.figures.fairness)),
    ("latency_p50_ns", |row| optional(row.figures.latency_ns.map(|latency| latency.p50))),
    ("latency_p99_ns", |row| optional(row.figures.latency_ns.map(|latency| latency.p99))),
    ("latency_p999_ns", |row| optional(row.figures.latency_ns.map(|latency| latency.p999))),
    ("latency_max_ns", |row| optional(row.figures.latency_ns.map(|latency| latency.max))),
    ("verified", |row| optional(row.run.verified)),
    ("status", |row| {
        let flags = [(row.run.simulated, "simulated"), (row.run.timed_out, "timed-out")];
        Vec::from_iter(flags.into_iter().filter_map(|(set, flag)| set.then_some(flag))).join(" ")
    }),
];

/// The last columns, if some run was ranked.
const RANKING: [Column; 3] = [
    ("versus_best_ratio", |row| number(row.versus_best().map(|versus| versus.ratio))),
    ("versus_best_low", |row| number(row.versus_best().and_then(|versus| versus.low))),
    ("versus_best_high", |row| number(row.versus_best().and_then(|versus| versus.high))),
];

/// What was not measured is an empty cell.
fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn number(value: Option<f64>) -> String {
    optional(value.filter(|value| value.is_finite()))
}

/// A leading apostrophe keeps a spreadsheet from running the text as a formula.
fn text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    if is_formula && !text.parse().is_ok_and(f64::is_finite) { format!("'{text}") } else { text.to_owned() }
}

fn rows(run: &Run) -> impl Iterator<Item = Row<'_>> {
    let groups = run.groups.iter().filter(|_| run.groups.len() > 1);
    let groups =
        groups.map(move |group| Row { run, group: Some((&group.name, group.threads)), figures: &group.figures });
    [Row { run, group: None, figures: &run.figures }].into_iter().chain(groups)
}

pub(super) fn of_runs(runs: &[Run]) -> io::Result<Vec<u8>> {
    let rows: Vec<Row<'_>> = runs.iter().flat_map(rows).collect();
    let metrics: BTreeSet<&String> = rows.iter().flat_map(|row| row.figures.metrics.keys()).collect();
    // Text is always quoted, since a spreadsheet may take `;` or a tab for a separator as well.
    let mut csv = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
    let headers = COLUMNS.iter().map(|column| column.0.to_owned());
    let ranking = if runs.iter().any(|run| run.versus_best.is_some()) { &RANKING[..] } else { &[] };
    let headers = headers.chain(metrics.iter().map(|name| format!("metric {name}")));
    csv.write_record(headers.chain(ranking.iter().map(|column| column.0.to_owned())))?;
    for row in &rows {
        let cells = COLUMNS.iter().map(|column| column.1(row));
        let cells = cells.chain(metrics.iter().map(|&name| number(row.figures.metrics.get(name).copied())));
        csv.write_record(cells.chain(ranking.iter().map(|column| column.1(row))))?;
    }
    csv.into_inner().map_err(|error| error.into_error())
}
