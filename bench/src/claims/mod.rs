//! The experiments of `txsched reproduce`: the papers' claims, and two checks that rest on the simulator.

mod cbench;
mod effect;
mod engines;
mod finding;
mod gain;
mod lab;
mod locality;
mod many_cores;
mod serializing;
mod stabilizing;
mod stamp;
mod validation;

use serde::Serialize;

pub(crate) use finding::Finding;
pub(crate) use lab::{Lab, SIMULATED_ENGINES};

use crate::Error;

/// What one experiment found.
#[derive(Default)]
pub(crate) struct Report {
    pub findings: Vec<Finding>,
    /// A table of its own.
    pub table: Option<Table>,
    /// Each chart's file name and SVG.
    pub charts: Vec<(&'static str, String)>,
}

/// A table, and what it comes to.
#[derive(Serialize)]
pub(crate) struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
    pub summary: String,
}

impl Table {
    pub fn of_findings(findings: &[Finding], summary: String) -> Self {
        let header = ["experiment", "claim", "the paper", "measured", "simulated", "holds here"];
        let reasons = Vec::from_iter(findings.iter().flat_map(Finding::reasons)).join("\n");
        let summary = if reasons.is_empty() { summary } else { format!("{summary}\n\n{reasons}") };
        Self { header: header.map(String::from).to_vec(), rows: findings.iter().map(Finding::row).collect(), summary }
    }

    /// Markdown, in columns that line up.
    pub fn markdown(&self) -> String {
        let all = || std::iter::once(&self.header).chain(&self.rows);
        let width = |column: usize| all().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths = Vec::from_iter((0..self.header.len()).map(width));
        let line = |row: &Vec<String>| {
            row.iter().zip(&widths).map(|(cell, &width)| format!("| {cell:width$} ")).collect::<String>() + "|\n"
        };
        let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
        let lines = [&self.header, &rule].into_iter().chain(&self.rows).map(line);
        format!("{}\n{}", lines.collect::<String>(), self.summary)
    }
}

pub(crate) struct Experiment {
    pub name: &'static str,
    pub summary: &'static str,
    /// Whether it tests a paper's claim, and so runs unless others are named.
    pub is_claim: bool,
    pub run: fn(&Lab) -> Result<Report, Error>,
}

const fn claim(name: &'static str, summary: &'static str, run: fn(&Lab) -> Result<Report, Error>) -> Experiment {
    Experiment { name, summary, is_claim: true, run }
}

pub(crate) const EXPERIMENTS: &[Experiment] = &[
    claim("cbench", "serializing, stabilizing and CAR-STM over the range of contention", cbench::run),
    claim("random-graph", "serializing and stabilizing on long transactions", serializing::random_graph),
    claim(
        "asymmetric-list",
        "local against global levels, with short and long transactions",
        locality::asymmetric_list,
    ),
    claim("split-array", "whom local and global levels serialize", locality::split_array),
    claim("swarm", "serializing beside an irrevocable renderer", serializing::swarm),
    claim("stamp", "serializing at four threads a core", stamp::run),
    claim("stamp-crowded", "serializing at sixteen threads a core", stamp::crowded),
    claim("avstm", "AVSTM on small and large sets", engines::avstm),
    claim("sser-bank", "SSER+ against a global clock, on 48 cores", engines::sser_bank),
    claim("sser-list", "SSER+ against a global clock, on long read sets", engines::sser_list),
    claim("sser-tree", "SSER+ against a global clock, on a large tree", engines::sser_tree),
    claim("xy", "OSTM and DSTM on two variables", engines::xy),
    Experiment {
        is_claim: false,
        ..claim("simulator", "only by name: the simulator against real runs", validation::run)
    },
    Experiment { is_claim: false, ..claim("auto", "only by name: auto on 8 and 64 simulated cores", many_cores::run) },
];
