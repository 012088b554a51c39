//! The charts and tables of `results.json`.

use super::html::{Cell, Html};
use super::units::{UNAVAILABLE, counted, duration, exact, measured, percent};
use crate::chart::{Chart, Series};
use crate::display::{metric, printable, significant};
use crate::results::{Figures, Issued, Run, Versus};

const MAX_ROWS: usize = 1000;
const MAX_CHARTS: usize = 60;
const MAX_BARS: usize = 60;

/// Names runs by what differs between them.
pub(super) struct Labels {
    workload: bool,
    engine: bool,
    policy: bool,
    threads: bool,
}

impl Labels {
    pub fn new(runs: &[Run]) -> Self {
        let varies = |differ: fn(&Run, &Run) -> bool| runs.iter().any(|run| differ(run, &runs[0]));
        let engine = varies(|a, b| a.engine != b.engine);
        Self {
            workload: varies(|a, b| a.workload != b.workload),
            engine,
            policy: !engine || varies(|a, b| a.policy != b.policy),
            threads: varies(|a, b| a.threads != b.threads),
        }
    }

    /// The engine and policy.
    pub fn contender(&self, run: &Run) -> String {
        let parts = [
            self.engine.then_some(run.engine.as_str()),
            self.policy.then_some(run.policy.as_str()),
            (run.issued == Issued::Submit).then_some("submitted"),
        ];
        printable(&parts.into_iter().flatten().collect::<Vec<_>>().join(" / "))
    }

    /// Those, and the setting.
    pub fn of(&self, run: &Run) -> String {
        let parts = [
            self.workload.then(|| run.workload.clone()),
            Some(self.contender(run)),
            self.threads.then(|| counted(run.threads, "thread")),
            run.swept.as_ref().map(|swept| format!("{} {}", swept.name, swept.value)),
        ];
        printable(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }

    fn axis(&self) -> &'static str {
        match (self.engine, self.policy) {
            (true, true) => "engine / policy",
            (true, false) => "engine",
            (false, _) => "policy",
        }
    }
}

/// Splits `items` by `key`, in order of first appearance.
fn split<T, K: PartialEq>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<(K, Vec<T>)> {
    let mut parts: Vec<(K, Vec<T>)> = Vec::new();
    for item in items {
        let key = key(&item);
        match parts.iter_mut().find(|part| part.0 == key) {
            Some(part) => part.1.push(item),
            None => parts.push((key, vec![item])),
        }
    }
    parts
}

/// Something that is charted for every run.
struct Measure {
    title: &'static str,
    unit: &'static str,
    /// Of a run, or of one of its groups.
    value: fn(&Run, &Figures) -> Option<f64>,
    range: fn(&Run) -> Option<(f64, f64)>,
    log: bool,
}

const MEASURES: [Measure; 6] = [
    Measure {
        title: "Speed against the best",
        unit: "% of the best, with 95% intervals",
        value: |run, _| Some(run.versus_best?.ratio * 100.0),
        // A few rounds give an upper end so far out that the bars would vanish.
        range: |run| run.versus_best?.interval().map(|[low, high]| (low * 100.0, high.min(2.0) * 100.0)),
        log: false,
    },
    Measure {
        title: "Time to finish (lower is better)",
        unit: "milliseconds",
        value: |run, _| run.time_range().filter(|_| !run.timed_out).map(|_| run.seconds * 1e3),
        range: |run| run.speed_range().and(run.time_range()).map(|[min, max]| (min * 1e3, max * 1e3)),
        log: false,
    },
    Measure {
        title: "Throughput",
        unit: "commits a second",
        value: |_, figures| Some(figures.throughput),
        range: |run| run.spread.filter(|spread| spread.repeats > 1).map(|spread| (spread.min, spread.max)),
        log: false,
    },
    Measure {
        title: "Efficiency",
        unit: "% of accesses that committed",
        value: |_, figures| Some(figures.efficiency? * 100.0),
        range: |_| None,
        log: false,
    },
    Measure {
        title: "Fairness",
        unit: "Jain's index (1 is best)",
        value: |_, figures| figures.fairness,
        range: |_| None,
        log: false,
    },
    Measure {
        title: "Tail latency (lower is better)",
        unit: "99.9th percentile (µs, log scale)",
        value: |_, figures| Some(figures.latency_ns?.p999 as f64 / 1e3),
        range: |_| None,
        log: true,
    },
];

impl Measure {
    fn chart(&self, subject: &str, varied: &str) -> Chart {
        let chart = Chart::new(format!("{}: {subject}", self.title), varied, self.unit);
        if self.log { chart.log_y() } else { chart }
    }

    fn series(&self, name: String, points: &[(f64, &Run)]) -> Series {
        let values = points.iter().map(|&(x, run)| (x, (self.value)(run, &run.figures).unwrap_or(f64::NAN)));
        Series::new(name, values.collect()).with_ranges(points.iter().map(|(_, run)| (self.range)(run)))
    }
}

pub(super) fn render(html: &mut Html, runs: &[Run], labels: &Labels) {
    let shown = &runs[..runs.len().min(MAX_ROWS)];
    let source = match runs.iter().any(|run| run.simulated) {
        true => "Figures marked as simulated come from the simulator, not from a measurement.",
        false => "From runs without profiling.",
    };
    let help = match runs.iter().filter_map(|run| Some(run.spread?.repeats)).max() {
        Some(most @ 2..) => format!(
            "{source} A figure is the median of up to {most} runs, whose range whiskers show. Speed against the best \
             compares runs of the same round, which cancels the machine's drift."
        ),
        _ => format!("{source} Each configuration ran once."),
    };
    html.heading("h2", "Results", &help);
    if runs.len() > 1 {
        let panels = split(shown, |run| subject(run, shown, labels));
        let charts = panels.iter().flat_map(|(subject, runs)| panel(subject, runs, labels));
        html.charts(charts.take(MAX_CHARTS));
    }
    let headers = [
        "configuration",
        "time",
        "commits/s",
        "range",
        "vs best (95% interval)",
        "aborts",
        "efficiency",
        "serialized",
        "mode switches",
        "fairness",
        "p50",
        "p99",
        "p99.9",
        "max",
        "verified",
    ];
    html.table(&headers, runs.iter().map(|run| row(run, labels)), MAX_ROWS);
    render_notes(html, shown, labels);
    render_groups(html, runs, labels);
    render_metrics(html, runs, labels);
}

/// Runs with the same subject share a chart.
fn subject(run: &Run, all: &[Run], labels: &Labels) -> String {
    let mut subject = run.workload.clone();
    let has_lines = run.swept.is_some() || labels.threads;
    if has_lines && labels.engine && labels.policy {
        subject += &format!(" on {}", run.engine);
    }
    if run.swept.is_some() || all.iter().all(|other| other.threads == run.threads) {
        subject += &format!(", {}", counted(run.threads, "thread"));
    }
    subject + if run.simulated { " (simulated)" } else { "" }
}

/// Lines if a number was varied, or else bars.
fn panel(subject: &str, runs: &[&Run], labels: &Labels) -> Vec<String> {
    let setting = |run: &Run| match &run.swept {
        Some(swept) => swept.value.parse::<f64>().ok(),
        None => Some(run.threads as f64),
    };
    let points: Option<Vec<(f64, &Run)>> = runs.iter().map(|&run| Some((setting(run)?, run))).collect();
    let measures =
        MEASURES.iter().filter(|measure| runs.iter().any(|run| (measure.value)(run, &run.figures).is_some()));
    let Some(points) = points.filter(|points| points.iter().any(|point| point.0 != points[0].0)) else {
        return bars(subject, &runs[..runs.len().min(MAX_BARS)], labels, measures);
    };
    let varied = runs[0].swept.as_ref().map_or("threads", |swept| &swept.name);
    let (low, high) =
        points.iter().fold((f64::MAX, f64::MIN), |(low, high), point| (low.min(point.0), high.max(point.0)));
    let mut lines = split(points, |point| labels.contender(point.1));
    lines.iter_mut().for_each(|line| line.1.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let draw = |measure: &Measure| {
        let series: Vec<Series> = lines.iter().map(|(name, points)| measure.series(name.clone(), points)).collect();
        match low > 0.0 && high / low >= 8.0 {
            true => measure.chart(subject, &format!("{varied} (log scale)")).log_x().lines(&series),
            false => measure.chart(subject, varied).lines(&series),
        }
    };
    measures.map(draw).collect()
}

fn bars<'a>(subject: &str, runs: &[&Run], labels: &Labels, measures: impl Iterator<Item = &'a Measure>) -> Vec<String> {
    let categories: Vec<String> = runs.iter().map(|run| labels.of(run)).collect();
    let points: Vec<(f64, &Run)> = runs.iter().map(|&run| (0.0, run)).collect();
    let draw = |measure: &Measure| {
        measure.chart(subject, labels.axis()).bars(&categories, &[measure.series(String::new(), &points)])
    };
    measures.map(draw).collect()
}

fn against_best(versus: Versus) -> String {
    match versus.interval_text() {
        _ if versus.interval() == Some([1.0; 2]) => "best".to_owned(),
        Some(interval) => format!("{:.2} ({interval})", versus.ratio),
        None => format!("{:.2}", versus.ratio),
    }
}

fn row(run: &Run, labels: &Labels) -> Vec<Cell> {
    let figures = &run.figures;
    let flags = [(run.simulated, "simulated"), (run.timed_out, "timed out")];
    let flags = flags.into_iter().filter_map(|(set, flag)| set.then_some(flag));
    let flags: Vec<&str> = flags.collect();
    let range = match run.spread.filter(|spread| spread.repeats > 1) {
        Some(spread) => format!("{}–{}", metric(spread.min), metric(spread.max)),
        None => "1 run".to_owned(),
    };
    let latencies = figures.latency_ns.map(|latency| [latency.p50, latency.p99, latency.p999, latency.max]);
    let latencies = (0..4).map(|i| measured(latencies, |nanos| duration(nanos[i] as f64)));
    let numbers = [
        duration(run.seconds * 1e9),
        metric(figures.throughput),
        range,
        measured(run.versus_best, against_best),
        measured(figures.aborts, exact),
        measured(figures.efficiency, percent),
        measured(figures.serialized, exact),
        measured(figures.mode_switches, exact),
        measured(figures.fairness, significant),
    ];
    let verified = run.verified.map_or(UNAVAILABLE, |held| if held { "yes" } else { "FAILED" });
    let mut cells = vec![Cell::Name(labels.of(run), (!flags.is_empty()).then(|| flags.join(", ")))];
    cells.extend(numbers.into_iter().chain(latencies).map(Cell::Number));
    cells.push(Cell::Text(verified.to_owned()));
    cells
}

/// Each note once, with the runs that it is about.
fn render_notes(html: &mut Html, runs: &[Run], labels: &Labels) {
    let notes = runs.iter().flat_map(|run| run.notes.iter().map(move |note| (note, run)));
    for (note, about) in split(notes.take(MAX_ROWS), |&(note, _)| note) {
        let about = Vec::from_iter(about.iter().map(|(_, run)| labels.of(run))).join("; ");
        html.help(&format!("Note on {}: {}", printable(&about), printable(note)));
    }
}

fn render_groups(html: &mut Html, runs: &[Run], labels: &Labels) {
    let grouped: Vec<&Run> = runs.iter().filter(|run| run.groups.len() > 1).take(MAX_BARS).collect();
    let rows: Vec<_> = grouped.iter().flat_map(|&run| run.groups.iter().map(move |group| (run, group))).collect();
    if rows.is_empty() {
        return;
    }
    html.heading("h3", "By group of threads", "A policy can gain in total by starving one group.");
    let categories: Vec<String> = grouped.iter().map(|run| labels.of(run)).collect();
    let names = split(rows.iter().take(MAX_ROWS), |(_, group)| &group.name);
    let chart = |measure: &Measure| {
        let of_group = |name: &String| {
            let values = grouped
                .iter()
                .map(|run| (measure.value)(run, &run.groups.iter().find(|group| group.name == *name)?.figures));
            Series::of_values(name, values.map(|value| value.unwrap_or(f64::NAN)))
        };
        let series: Vec<Series> = names.iter().take(8).map(|(name, _)| of_group(name)).collect();
        measure.chart("by group", labels.axis()).bars(&categories, &series)
    };
    html.charts(MEASURES[2..4].iter().map(chart));
    let headers = ["configuration", "group", "threads", "commits/s", "aborts", "efficiency", "fairness"];
    let rows = rows.iter().map(|(run, group)| {
        vec![
            Cell::Name(labels.of(run), None),
            Cell::Text(printable(&group.name)),
            Cell::Number(group.threads.to_string()),
            Cell::Number(metric(group.figures.throughput)),
            Cell::Number(measured(group.figures.aborts, exact)),
            Cell::Number(measured(group.figures.efficiency, percent)),
            Cell::Number(measured(group.figures.fairness, significant)),
        ]
    });
    html.raw("<details><summary>The groups as a table</summary>").table(&headers, rows, MAX_ROWS).raw("</details>");
}

fn render_metrics(html: &mut Html, runs: &[Run], labels: &Labels) {
    let names = runs.iter().flat_map(|run| run.figures.metrics.keys().map(String::as_str));
    let names = names.filter(|name| !Run::SECONDS_RANGE.contains(name));
    let names: Vec<&str> = std::collections::BTreeSet::from_iter(names).into_iter().take(12).collect();
    if names.is_empty() {
        return;
    }
    let rows = runs.iter().map(|run| {
        let values = names.iter().map(|&name| measured(run.figures.metrics.get(name).copied(), metric));
        [Cell::Name(labels.of(run), None)].into_iter().chain(values.map(Cell::Number)).collect()
    });
    html.element("h3", "Other figures").table(&[&["configuration"], &names[..]].concat(), rows, MAX_ROWS);
}
