//! The contents of `results.json`: what `run`, `compare` and `simulate` found.
//!
//! A figure that was not measured is `None`, written as `null`.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize};

#[doc(inline)]
pub use crate::text::TextError;

/// The name of the results inside an output folder.
pub const FILE_NAME: &str = "results.json";

/// The version of the format that is written, and the newest that is read.
pub const VERSION: u32 = 1;

/// Everything that one command measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    /// The command line that produced them.
    #[serde(default)]
    pub command: String,
    /// The machine that they were measured on.
    #[serde(default)]
    pub machine: Option<String>,
    /// What a reader should know, such as that the command was interrupted.
    #[serde(default)]
    pub notes: Vec<String>,
    /// A line on each engine and policy that ran, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub terms: BTreeMap<String, String>,
    /// One entry a configuration.
    pub runs: Vec<Run>,
}

/// One configuration's figures: medians, if it was repeated. This is what `--json` prints.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// The workload's name.
    pub workload: String,
    /// The workload's parameters.
    #[serde(default)]
    pub parameters: BTreeMap<String, String>,
    /// The engine's name, with options.
    pub engine: String,
    /// The policy's name, with parameters.
    pub policy: String,
    /// The number of threads.
    pub threads: usize,
    /// The seed of the random generators.
    pub seed: u64,
    /// How long it ran.
    #[serde(deserialize_with = "or_nan")]
    pub seconds: f64,
    /// The figures of all threads together.
    #[serde(flatten)]
    pub figures: Figures,
    /// The figures of each group of threads.
    #[serde(default)]
    pub groups: Vec<Group>,
    /// Whether the workload's own invariant held.
    pub verified: Option<bool>,
    /// How throughput varied over the repeats.
    pub spread: Option<Spread>,
    /// Its speed in each round of a comparison: commits a second, or runs a second if it ran to completion.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub speeds: Vec<f64>,
    /// Its speed against the fastest that did the same work, if it was part of a comparison and ended well.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub versus_best: Option<Versus>,
    /// The parameter that a sweep varied, and its value here.
    pub swept: Option<Swept>,
    /// How transactions were issued.
    #[serde(default)]
    pub issued: Issued,
    /// Whether the figures come from the simulator.
    #[serde(default)]
    pub simulated: bool,
    /// Whether it was stopped before its work was done.
    #[serde(default)]
    pub timed_out: bool,
    /// The name of the folder, beside `results.json`, that holds its recording.
    pub profile: Option<String>,
    /// What a reader should know about it.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// The figures of a run, or of one group of its threads.
///
/// What the workers of a runtime counted under [`Issued::Submit`] is `None` in each of several groups.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figures {
    /// Attempts that committed.
    pub commits: u64,
    /// Attempts that lost a conflict or restarted themselves.
    pub aborts: Option<u64>,
    /// Commits a second.
    #[serde(deserialize_with = "or_nan")]
    pub throughput: f64,
    /// Accesses by committed attempts ÷ all accesses.
    pub efficiency: Option<f64>,
    /// Times a transaction was put behind another.
    pub serialized: Option<u64>,
    /// Changes of adaptive mode.
    pub mode_switches: Option<u64>,
    /// Transactions that lost so often that they were given priority.
    pub escalations: Option<u64>,
    /// Jain's index over commits a thread, within the least fair group.
    pub fairness: Option<f64>,
    /// The time from a transaction's start, any wait for a turn included, to its commit; sampled.
    pub latency_ns: Option<Latency>,
    /// Figures that only some workloads or commands have, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty", deserialize_with = "without_nulls")]
    pub metrics: BTreeMap<String, f64>,
}

/// Threads that do the same work.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Group {
    /// The group's name.
    pub name: String,
    /// The number of its threads.
    pub threads: usize,
    /// Their figures.
    #[serde(flatten)]
    pub figures: Figures,
}

/// Percentiles of a latency, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Latency {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The 99.9th percentile.
    pub p999: u64,
    /// The longest seen.
    pub max: u64,
}

/// The range of throughput over repeated runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spread {
    /// The number of runs.
    pub repeats: usize,
    /// The lowest throughput.
    #[serde(deserialize_with = "or_nan")]
    pub min: f64,
    /// The highest throughput.
    #[serde(deserialize_with = "or_nan")]
    pub max: f64,
}

/// One speed over another, from runs that took turns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Versus {
    /// The geometric mean of the ratios within each round.
    #[serde(deserialize_with = "or_nan")]
    pub ratio: f64,
    /// The lower end of its 95% interval, unless the rounds were too few.
    pub low: Option<f64>,
    /// The upper end.
    pub high: Option<f64>,
}

/// One point of a sweep.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Swept {
    /// The parameter's name.
    pub name: String,
    /// Its value, as it was given.
    pub value: String,
}

/// How a workload's transactions were issued.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Issued {
    /// Each thread ran its own.
    #[default]
    Atomically,
    /// They were handed to the runtime's workers.
    Submit,
}

#[doc(hidden)]
impl Group {
    pub fn new(name: &str, threads: usize, figures: Figures) -> Self {
        Self { name: name.to_owned(), threads, figures }
    }
}

#[doc(hidden)]
impl Latency {
    pub fn new(p50: u64, p99: u64, p999: u64, max: u64) -> Self {
        Self { p50, p99, p999, max }
    }
}

#[doc(hidden)]
impl Spread {
    pub fn new(repeats: usize, min: f64, max: f64) -> Self {
        Self { repeats, min, max }
    }
}

#[doc(hidden)]
impl Versus {
    pub fn new(ratio: f64, interval: Option<[f64; 2]>) -> Self {
        Self { ratio, low: interval.map(|ends| ends[0]), high: interval.map(|ends| ends[1]) }
    }

    pub fn interval(&self) -> Option<[f64; 2]> {
        Some([self.low?, self.high?])
    }

    /// Whether the two speeds may be equal, if there is an interval to tell.
    pub fn is_within_noise(&self) -> Option<bool> {
        self.interval().map(|[low, high]| low <= 1.0 && 1.0 <= high)
    }

    /// The interval as a table shows it.
    pub fn interval_text(&self) -> Option<String> {
        let end = |end: f64| if end < 100.0 { format!("{end:.2}") } else { ">100".to_owned() };
        self.interval().map(|[low, high]| format!("{}–{}", end(low), end(high)))
    }
}

#[doc(hidden)]
impl Swept {
    pub fn new(name: &str, value: &str) -> Self {
        Self { name: name.to_owned(), value: value.to_owned() }
    }
}

#[doc(hidden)]
impl Run {
    /// The metrics that hold the shortest and longest time of a workload that runs to completion.
    pub const SECONDS_RANGE: [&str; 2] = ["seconds_min", "seconds_max"];

    /// The shortest and longest time, if the workload ran to completion.
    pub fn time_range(&self) -> Option<[f64; 2]> {
        let [min, max] = Self::SECONDS_RANGE.map(|name| self.figures.metrics.get(name).copied());
        Some([min?, max?])
    }

    /// What runs are ranked by. A fixed job can take more commits under one policy than another, so it goes by time.
    pub fn speed(&self) -> f64 {
        if self.time_range().is_some() { 1.0 / self.seconds } else { self.figures.throughput }
    }

    /// Orders runs that did the same work, fastest first: by their paired ratios, or by speed if some have none.
    pub fn sort_fastest_first(rivals: &mut [&Self]) {
        let paired = rivals.iter().all(|run| run.versus_best.is_some());
        let merit = |run: &Self| run.versus_best.filter(|_| paired).map_or(run.speed(), |versus| versus.ratio);
        rivals.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
    }

    /// The lowest and highest speed, if there were several runs.
    pub fn speed_range(&self) -> Option<[f64; 2]> {
        let spread = self.spread.filter(|spread| spread.repeats > 1)?;
        Some(self.time_range().map_or([spread.min, spread.max], |[min, max]| [1.0 / max, 1.0 / min]))
    }
}

/// JSON has only `null` for a number that is not finite, and such a figure must not make a file unreadable.
fn or_nan<'de, D: Deserializer<'de>>(source: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(source)?.unwrap_or(f64::NAN))
}

fn without_nulls<'de, D: Deserializer<'de>>(source: D) -> Result<BTreeMap<String, f64>, D::Error> {
    let metrics = BTreeMap::<String, Option<f64>>::deserialize(source)?;
    Ok(metrics.into_iter().filter_map(|(name, value)| Some((name, value?))).collect())
}

/// Why results cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file could not be read as text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// It is not JSON, or not of this shape.
    #[error("not txsched results: {0}")]
    Malformed(String),
    /// A later txsched wrote it.
    #[error("format version {0} is newer than this txsched reads ({VERSION}); upgrade txsched")]
    Newer(u32),
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    /// So named that no other program's `results.json` passes for ours.
    txsched_results: u32,
    #[serde(flatten)]
    contents: T,
}

impl Results {
    /// Writes `results.json` into the folder `dir`, replacing earlier results in one step.
    ///
    /// Any other file of that name is left alone, and is an error.
    pub fn save(&self, dir: &Path) -> io::Result<()> {
        Self::check_replaceable(dir)?;
        let mut text = serde_json::to_vec_pretty(&Versioned { txsched_results: VERSION, contents: self })?;
        text.push(b'\n');
        crate::file::replace(&dir.join(FILE_NAME), &text)
    }

    pub(crate) fn check_replaceable(dir: &Path) -> io::Result<()> {
        let path = dir.join(FILE_NAME);
        let is_ours = || path.is_file() && Self::load(dir).is_ok();
        if path.symlink_metadata().is_ok() && !is_ours() { Err(crate::file::foreign(FILE_NAME)) } else { Ok(()) }
    }

    /// Reads `results.json` from the folder `dir`.
    pub fn load(dir: &Path) -> Result<Self, LoadError> {
        #[derive(Deserialize)]
        struct Anything {}

        let text = &crate::text::read(dir.join(FILE_NAME))?;
        let malformed = |error: serde_json::Error| LoadError::Malformed(error.to_string());
        match serde_json::from_str::<Versioned<Anything>>(text).map_err(malformed)?.txsched_results {
            ..=VERSION => serde_json::from_str(text).map_err(malformed),
            newer => Err(LoadError::Newer(newer)),
        }
    }
}
