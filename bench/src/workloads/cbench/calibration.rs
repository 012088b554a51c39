//! The calibration file: abort probability by contended share, on one machine.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use txsched_traces::text::{self, TextError};

use crate::terminal::quoted;
use crate::units::counted;
use crate::{BadInput, affinity, cache};

/// The value of the file's first key, by which even a damaged one is known.
pub(super) const FORMAT: &str = "txsched-calibration";
/// The version that is written, and the newest that is read.
pub(super) const VERSION: u32 = 1;
/// How far an abort probability may be from the one asked for.
pub(super) const TOLERANCE: f64 = 0.01;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    pub format: String,
    pub version: u32,
    pub cores: usize,
    pub engine: String,
    pub length: usize,
    /// Ascending in both coordinates.
    pub points: Vec<Point>,
    /// Measured afresh, once the points were fixed.
    pub checks: Vec<Check>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub contended: f64,
    pub abort_probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub asked: f64,
    pub measured: f64,
}

/// Where the calibration for this length is kept unless a file is named.
pub fn default_path(length: usize) -> Result<PathBuf, BadInput> {
    let path = cache::path(&format!("cbench-{length}"));
    path.ok_or_else(|| BadInput::new("there is no home folder; name a file with --calibration FILE"))
}

impl Calibration {
    /// Reads the file, if there is one. It was `named` by the user, or is the default.
    pub fn load(path: &Path, length: usize, named: bool) -> Result<Option<Self>, BadInput> {
        let parsed = match text::read(path) {
            Err(TextError::Io(error)) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(TextError::Io(error)) => return Err(BadInput::file(path, error)),
            Err(error) => Err(format!("the calibration is damaged ({error})")),
            Ok(text) => Self::parse(&text, length, affinity::cores()),
        };
        parsed.map(Some).map_err(|problem| {
            let file =
                if named { format!(" --calibration {}", quoted(&path.to_string_lossy())) } else { String::new() };
            BadInput::file(path, format!("{problem}; remake it with `txsched calibrate --length {length}{file}`"))
        })
    }

    fn parse(text: &str, length: usize, cores: usize) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let damaged = |cause: &dyn std::fmt::Display| format!("the calibration is damaged ({cause})");
        let Versioned { version } = serde_json::from_str(text).map_err(|error| damaged(&error))?;
        if version > VERSION {
            return Err(format!("the calibration's version {version} is newer than this txsched reads ({VERSION})"));
        }
        let calibration: Self = serde_json::from_str(text).map_err(|error| damaged(&error))?;
        let ascends = |coordinate: fn(&Point) -> f64| {
            [0.0].into_iter().chain(calibration.points.iter().map(coordinate)).chain([1.0]).is_sorted()
        };
        if calibration.format != FORMAT || version == 0 {
            Err(damaged(&format_args!("it is not a {FORMAT} file of a known version")))
        } else if calibration.points.is_empty() || !ascends(|p| p.contended) || !ascends(|p| p.abort_probability) {
            Err(damaged(&"its points do not ascend within 0 to 1"))
        } else if calibration.cores != cores {
            let theirs = counted(calibration.cores, "core");
            Err(format!("the calibration is from another core count: {theirs}, where this process has {cores}"))
        } else if calibration.length != length {
            Err(format!("the calibration is for --length {}, not {length}", calibration.length))
        } else {
            Ok(calibration)
        }
    }

    /// The lowest and highest abort probability that were reached.
    pub fn range(&self) -> [f64; 2] {
        [self.points[0], self.points[self.points.len() - 1]].map(|point| point.abort_probability)
    }

    /// The contended share that gives this abort probability, interpolated between the nearest points.
    pub fn contended_share(&self, probability: f64) -> Result<f64, BadInput> {
        let [low, high] = self.range();
        if !(low - TOLERANCE..=high + TOLERANCE).contains(&probability) {
            return Err(BadInput::new(format!(
                "--abort-probability {probability} is unreachable with --length {} on {}: \
                 the reachable range is {low:.2} to {high:.2}",
                self.length,
                counted(self.cores, "core")
            )));
        }
        let probability = probability.clamp(low, high);
        let above = self.points.partition_point(|point| point.abort_probability < probability);
        let (a, b) = (self.points[above.saturating_sub(1)], self.points[above]);
        if above == 0 {
            return Ok(b.contended);
        }
        let part = (probability - a.abort_probability) / (b.abort_probability - a.abort_probability);
        Ok(a.contended + part * (b.contended - a.contended))
    }

    /// The range reached and the error found, in two sentences.
    pub fn summary(&self) -> String {
        let [low, high] = self.range();
        let worst = self.checks.iter().map(|check| (check.measured - check.asked).abs()).fold(0.0, f64::max);
        let advice = if worst > TOLERANCE { "; to lower it, calibrate with a longer --duration" } else { "" };
        format!(
            "With {} accesses on {}, {} reaches abort probabilities from {low:.2} to {high:.2}.\n\
             Measured again at {}, the largest error is {worst:.3}{advice}.",
            self.length,
            counted(self.cores, "core"),
            self.engine,
            counted(self.checks.len(), "point"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../../../tests/samples/calibration-v1.json");

    #[test]
    fn the_stored_sample_is_read_and_interpolated() {
        let calibration = Calibration::parse(VERSION_1, 100, 2).unwrap();
        let shares = [0.0, 0.1, 0.4, 0.6, 0.805].map(|probability| calibration.contended_share(probability).unwrap());
        assert_eq!(shares.map(|share| (share * 1000.0).round()), [0.0, 25.0, 100.0, 550.0, 1000.0]);
        let error = calibration.contended_share(0.9).unwrap_err().to_string();
        assert!(error.ends_with("the reachable range is 0.00 to 0.80"), "{error}");
    }

    #[test]
    fn a_file_that_cannot_serve_is_named_for_what_it_is() {
        for (from, to, problem) in [
            ("\"version\": 1", "\"version\": 2", "newer"),
            ("\"cores\": 2", "\"cores\": 48", "48 cores"),
            ("\"length\": 100", "\"length\": 7", "--length 7"),
            ("0.4", "0.9", "do not ascend"),
            ("0.8", "1.8", "do not ascend"),
            ("\"points\"", "\"dots\"", "missing field `points`"),
            ("]\n}", "", "damaged (EOF"),
            (FORMAT, "other", "damaged"),
        ] {
            let error = Calibration::parse(&VERSION_1.replace(from, to), 100, 2).unwrap_err();
            assert!(error.contains(problem), "{error}");
        }
    }
}
