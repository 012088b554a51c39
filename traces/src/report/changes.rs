//! What changed between two recordings.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::findings::{self, Finding};
use super::html::{Cell, Html};
use super::output::Output;
use super::units::{duration, measured, percent, share};
use super::{RenderError, difference, flamegraph, page};
use crate::display::{metric, printable, significant};
use crate::profile::{Flame, Profile, Summary};
use crate::recording::{self, Origin};

/// The page that [`render`] writes.
pub const FILE_NAME: &str = "diff.html";
const STEM: &str = "diff";
/// How many transactions, and how many variables, a table shows.
const ROWS: usize = 10;
/// The name of the figure by which transactions and variables are compared.
const ABORTS: &str = "aborts a commit";

/// The outcome of [`render`].
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Changes {
    /// Whether the later recording is worse by more than the tolerance.
    pub worse: bool,
    /// In what way.
    reasons: Vec<String>,
    tolerance: f64,
    /// Commits a second.
    throughput: Change,
    /// The share of reads and writes that were thrown away.
    wasted: Change,
    aborts_a_commit: Change,
    cpu_ns_a_commit: Change,
    waiting_ns_a_commit: Change,
    /// Their aborts for each commit of the program, greatest change first.
    transactions: Vec<Named>,
    variables: Vec<Named>,
    /// What a reader must know before trusting the figures.
    pub warnings: Vec<String>,
}

/// `None` is a figure that was not measured.
#[derive(Clone, Copy, Debug, Serialize)]
struct Change {
    before: Option<f64>,
    after: Option<f64>,
}

#[derive(Debug, Serialize)]
struct Named {
    name: String,
    aborts_a_commit: Change,
}

impl Change {
    fn row(self, name: &str, format: fn(f64) -> String) -> Vec<String> {
        let change = match (self.before, self.after) {
            (Some(before), Some(after)) if before == after => "none".to_owned(),
            (Some(0.0), Some(_)) => "new".to_owned(),
            (Some(before), Some(after)) if after >= 2.0 * before => format!("×{}", significant(after / before)),
            (Some(before), Some(after)) => format!("{:+.1}%", 100.0 * (after / before - 1.0)),
            _ => String::new(),
        };
        vec![name.to_owned(), measured(self.before, format), measured(self.after, format), change]
    }
}

impl Changes {
    fn new([before, after]: &[Summary; 2], tolerance: f64) -> Self {
        let change = |figure: &dyn Fn(&Summary) -> Option<f64>| Change { before: figure(before), after: figure(after) };
        let a_commit = |total: fn(&Summary) -> Option<f64>| {
            change(&|summary| Some(total(summary)? / summary.commits as f64).filter(|each| each.is_finite()))
        };
        let throughput = change(&|summary| (summary.seconds > 0.0).then(|| summary.commits as f64 / summary.seconds));
        let wasted = change(&|summary| Some(1.0 - summary.efficiency?));
        let mut reasons = Vec::new();
        if let (Some(before), after) = (throughput.before, throughput.after.unwrap_or(0.0))
            && after < before * (1.0 - tolerance)
        {
            reasons.push(format!("commits a second fell by {}", percent(1.0 - after / before)));
        }
        if let Change { before: Some(before), after: Some(after) } = wasted
            && after - before > tolerance
        {
            reasons.push(format!("wasted work rose from {} to {}", percent(before), percent(after)));
        }
        let whose = [(before, "The earlier recording"), (after, "The later recording")];
        let mut warnings = Vec::from_iter(whose.iter().flat_map(|(summary, whose)| findings::warnings(summary, whose)));
        if let Some((before, after)) = before.cpus.zip(after.cpus).filter(|(before, after)| before != after) {
            warnings.push(format!("The recordings had different numbers of CPUs: {before} and {after}."));
        }
        Self {
            worse: !reasons.is_empty(),
            reasons,
            tolerance,
            throughput,
            wasted,
            aborts_a_commit: a_commit(|summary| Some(summary.aborts as f64)),
            cpu_ns_a_commit: a_commit(cpu_time),
            waiting_ns_a_commit: a_commit(|summary| Some(summary.contention_wait)),
            transactions: by_name([before, after], |summary| {
                summary.sites.iter().map(|site| (site.origin.clone(), site.aborts.count)).collect()
            }),
            variables: by_name([before, after], |summary| {
                summary.culprits.iter().map(|culprit| (culprit.origin.clone(), culprit.cost.aborts)).collect()
            }),
            warnings,
        }
    }

    /// The tables that have rows, each with its header first.
    pub fn tables(&self) -> Vec<Vec<Vec<String>>> {
        let header = |title: &str| [title, "before", "after", "change"].map(String::from).to_vec();
        let mut tables = vec![vec![
            header("program"),
            self.throughput.row("commits a second", metric),
            self.wasted.row("wasted work", percent),
            self.aborts_a_commit.row(ABORTS, significant),
            self.cpu_ns_a_commit.row("CPU time a commit", duration),
            self.waiting_ns_a_commit.row("waiting a commit", duration),
        ]];
        for (what, entries) in [("transaction", &self.transactions), ("variable", &self.variables)] {
            if !entries.is_empty() {
                let rows = entries.iter().take(ROWS).map(|entry| entry.aborts_a_commit.row(&entry.name, significant));
                tables.push(std::iter::once(header(&format!("{ABORTS}, by {what}"))).chain(rows).collect());
            }
        }
        tables
    }

    /// The conclusion, in a line.
    pub fn verdict(&self) -> String {
        let tolerance = percent(self.tolerance);
        match self.throughput {
            _ if self.worse => format!("Worse: {}. The tolerance is {tolerance}.", self.reasons.join(", and ")),
            Change { before: Some(before), after: Some(after) }
                if before > 0.0 && after > before * (1.0 + self.tolerance) =>
            {
                format!("Better: {} times the commits a second.", significant(after / before))
            }
            _ => format!("No worse, within the tolerance of {tolerance}."),
        }
    }
}

/// That of all commits, going by the threads that were counted.
fn cpu_time(summary: &Summary) -> Option<f64> {
    let clock = summary.counters.iter().find(|counter| counter.name == "task-clock" && counter.commits > 0)?;
    Some(share(clock.value, clock.commits) * summary.commits as f64)
}

/// What is known by its place alone is matched by its order in its file, if the file has as many on both sides. So
/// lines may move between the recordings.
fn by_name(sides: [&Summary; 2], aborts: fn(&Summary) -> Vec<(Origin, u64)>) -> Vec<Named> {
    let [mut before, after] = sides.map(aborts);
    let [old_lines, new_lines] = [&before, &after].map(|entries| {
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for (Origin { file, line, .. }, _) in entries.iter().filter(|(origin, _)| origin.name.is_none()) {
            lines.entry(file.clone()).or_default().push(*line);
        }
        lines.values_mut().for_each(|lines| {
            lines.sort_unstable();
            lines.dedup();
        });
        lines
    });
    for (origin, _) in before.iter_mut().filter(|(origin, _)| origin.name.is_none()) {
        let (old, new) = (&old_lines[&origin.file], new_lines.get(&origin.file));
        if let Some((index, new)) = old.binary_search(&origin.line).ok().zip(new.filter(|new| new.len() == old.len())) {
            origin.line = new[index];
        }
    }
    let mut sums = BTreeMap::<String, [f64; 2]>::new();
    for (side, entries) in [before, after].into_iter().enumerate() {
        for (origin, aborts) in entries.into_iter().filter(|&(_, aborts)| aborts > 0) {
            sums.entry(origin.label()).or_default()[side] += share(aborts, sides[side].commits);
        }
    }
    let mut sums = Vec::from_iter(sums);
    sums.sort_by(|(_, a), (_, b)| (b[1] - b[0]).abs().total_cmp(&(a[1] - a[0]).abs()));
    let named = |(name, [before, after]): (_, [f64; 2])| Named {
        name,
        aborts_a_commit: Change { before: Some(before), after: Some(after) },
    };
    sums.into_iter().map(named).collect()
}

/// Compares the recordings in two folders, and writes a page and a differential flamegraph into the folder `out`.
///
/// The later is worse if its commits a second fell, or its share of wasted work rose, by more than `tolerance`.
pub fn render(before: &Path, after: &Path, tolerance: f64, out: &Path) -> Result<Changes, RenderError> {
    let boil_down = |dir: &Path| {
        let profile: Profile = match dir.join(recording::FILE_NAME).exists() {
            true => super::load(dir)?,
            false => return Err(RenderError::at(dir, format!("not a folder that holds {}", recording::FILE_NAME))),
        };
        Ok((profile.summary(), [Flame::Cpu, Flame::Aborts].map(|flame| profile.stacks(flame))))
    };
    let ((old, old_stacks), (new, new_stacks)) = (boil_down(before)?, boil_down(after)?);
    if old.commits == 0 {
        return Err(RenderError::at(before, "its recording has no commit to compare with"));
    }
    let scale = share(new.commits, old.commits);
    let changes = Changes::new(&[old, new], tolerance);

    std::fs::create_dir_all(out).map_err(|error| RenderError::at(out, error))?;
    let output = Output::new(out);
    output.check(FILE_NAME)?;
    let mut body = Html::default();
    body.element("h2", "Figures");
    for mut rows in changes.tables() {
        let header = rows.remove(0);
        let cell = |(column, text)| if column == 0 { Cell::Text(text) } else { Cell::Number(text) };
        let rows = rows.into_iter().map(|row| row.into_iter().enumerate().map(cell).collect());
        body.table(&Vec::from_iter(header.iter().map(String::as_str)), rows, ROWS);
    }
    let [before, after] = [before, after].map(|dir| printable(&dir.to_string_lossy()));
    let title = format!("From {before} to {after}");
    let kinds = [("samples", "CPU time"), ("aborts", "aborts")].into_iter().zip(old_stacks.iter().zip(&new_stacks));
    let mut drawable = kinds.filter(|(_, (_, new))| flamegraph::is_drawable(new));
    match drawable.find(|((unit, _), (old, _))| *unit == "aborts" || flamegraph::is_drawable(old)) {
        Some(((unit, measure), (old, new))) => {
            let svg = flamegraph::write(&output, STEM, &title, unit, &difference::folded(old, scale, new))?;
            let help = format!(
                "Width is {measure} in the later recording. A frame is red if it has more of that for each commit than \
                 in the earlier one, and blue if less, not counting the frames under it."
            );
            body.heading("h2", "Frame by frame", &help);
            difference::show(&mut body, STEM, "What changed", &svg);
        }
        None => {
            output.remove_flamegraph(STEM)?;
            body.heading("h2", "Frame by frame", "Unavailable: there are no stack samples or aborts to compare.");
        }
    }
    let verdict = [Finding::new("Verdict", changes.verdict())];
    output.write(FILE_NAME, page::assemble(&title, &[], changes.warnings.clone(), &verdict, &body).html.as_bytes())?;
    Ok(changes)
}
