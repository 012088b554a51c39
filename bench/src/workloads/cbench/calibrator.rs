//! Measures a [`Calibration`].
//!
//! As in the paper, one thread a core runs under `random`. A coarse, geometric ladder of contended shares finds where
//! the abort probability rises. The shares that it predicts for evenly spaced probabilities are then measured in turns,
//! and a last pass checks the result on probabilities in between.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use txsched::{DefaultEngine, Engine, Runtime};
use txsched_traces::results::Run;

use super::calibration::{Calibration, Check, FORMAT, Point, TOLERANCE, VERSION};
use crate::terminal::{Progress, tell};
use crate::trial::{self, Settings};
use crate::workloads::Choice;
use crate::{BadInput, Error, affinity, statistics};

const LADDER: usize = 24;
const LADDER_REPEATS: usize = 3;
/// With this many, every probability is within the tolerance of a measured one.
const POINTS: usize = (0.5 / TOLERANCE) as usize + 1;
const POINT_REPEATS: usize = 5;
/// A point is averaged with up to this many on each side,
const NEIGHBOURS: usize = 4;
/// as long as their shares differ by no more than this factor, over which the curve is nearly straight.
const SPAN: f64 = 1.4;
const CHECKS: usize = 9;
const CHECK_REPEATS: usize = 9;

pub struct Calibrator {
    pub length: usize,
    pub engine: String,
    /// Of one measurement.
    pub duration: Duration,
    /// Runs a workload once, on the engine and under the policy that are named.
    pub run: fn(Choice, &str, &str, Settings) -> Result<Run, Error>,
}

impl Calibrator {
    /// A quick one, for first use.
    pub fn new(length: usize) -> Self {
        let run = |workload: Choice, _engine: &str, policy: &str, settings: Settings| {
            let runtime: Runtime =
                Runtime::builder().policy(policy).seed(settings.seed).build().map_err(BadInput::new)?;
            workload.run(&runtime, &settings)
        };
        Self { length, engine: DefaultEngine::INFO.name.to_owned(), duration: Duration::from_millis(30), run }
    }

    pub(super) fn write_on_first_use(&self, path: &Path) -> Result<Calibration, BadInput> {
        tell(format_args!("cbench has no calibration yet; measuring one for {}", path.display()));
        let calibration = self.write(path).map_err(BadInput::new)?;
        tell(calibration.summary());
        Ok(calibration)
    }

    /// Measures, and then replaces the file at `path` in one step.
    pub fn write(&self, path: &Path) -> Result<Calibration, Error> {
        let refuse = |error| BadInput::file(path, format!("cannot write the calibration: {error}"));
        if path.is_dir() {
            return Err(refuse(std::io::ErrorKind::IsADirectory.into()).into());
        }
        let draft = path.with_added_extension(format!("{}.part", std::process::id()));
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(refuse)?;
        File::create_new(&draft).and_then(|_| fs::remove_file(&draft)).map_err(refuse)?;

        let mut progress =
            Progress::new("calibrating", LADDER * LADDER_REPEATS + POINTS * POINT_REPEATS + CHECKS * CHECK_REPEATS);
        let calibration = self.fit(&mut |contended| {
            progress.step(&format!("contended share {contended:.4}"));
            let run = self.measure(contended)?;
            if run.verified != Some(true) {
                return Err(BadInput::new(format!("cbench failed on {}: {}", self.engine, run.notes.join("; "))).into());
            }
            Ok(trial::abort_probability(&run))
        })?;

        let text = serde_json::to_string_pretty(&calibration).map_err(BadInput::new)?;
        let mut file = File::create_new(&draft).map_err(refuse)?;
        writeln!(file, "{text}").and_then(|()| keep_foreign(path)).and_then(|()| fs::rename(&draft, path)).map_err(
            |error| {
                // The first error is the one to report.
                let _ = fs::remove_file(&draft);
                refuse(error)
            },
        )?;
        Ok(calibration)
    }

    fn measure(&self, contended: f64) -> Result<Run, Error> {
        let workload =
            Choice::parse(["cbench", "--length", &self.length.to_string(), "--contended", &contended.to_string()])?;
        // A lone thread would never abort.
        let mut settings = Settings::new(affinity::cores().max(2));
        settings.duration = self.duration;
        (self.run)(workload, &self.engine, "random", settings)
    }

    /// `measure` gives the abort probability at a contended share.
    fn fit(&self, measure: &mut dyn FnMut(f64) -> Result<f64, Error>) -> Result<Calibration, Error> {
        // From a fifth of a contended access in each transaction, to all of them.
        let least = 0.2 / self.length as f64;
        let ladder = (0..LADDER - 1).map(|step| least.powf(step as f64 / (LADDER - 2) as f64)).chain([0.0]);
        let mut calibration = Calibration {
            format: FORMAT.to_owned(),
            version: VERSION,
            cores: affinity::cores(),
            engine: self.engine.clone(),
            length: self.length,
            points: ascending(medians(ladder.collect(), LADDER_REPEATS, measure)?),
            checks: Vec::new(),
        };
        let across = |calibration: &Calibration, parts: &mut dyn Iterator<Item = f64>| {
            let [low, high] = calibration.range();
            let probabilities: Vec<_> = parts.map(|part| low + part * (high - low)).collect();
            let shares = probabilities.iter().map(|&probability| calibration.contended_share(probability));
            Ok::<_, BadInput>((shares.collect::<Result<Vec<_>, _>>()?, probabilities))
        };
        let (shares, _) = across(&calibration, &mut (0..POINTS).map(|step| step as f64 / (POINTS - 1) as f64))?;
        calibration.points = ascending(smoothed(&medians(shares, POINT_REPEATS, measure)?));
        let (shares, asked) =
            across(&calibration, &mut (0..CHECKS).map(|step| (step as f64 + 0.75) / (CHECKS as f64 + 0.5)))?;
        let checked = asked.into_iter().zip(medians(shares, CHECK_REPEATS, measure)?);
        calibration.checks = checked.map(|(asked, point)| Check { asked, measured: point.abort_probability }).collect();
        Ok(calibration)
    }
}

/// Moves a file that cannot be recognised as a calibration out of the way, so that a mistyped path loses nothing.
fn keep_foreign(path: &Path) -> std::io::Result<()> {
    if !path.exists() || txsched_traces::text::read(path).is_ok_and(|text| text.contains(FORMAT)) {
        return Ok(());
    }
    let mut names = (1..).map(|number| path.with_added_extension(format!("old{number}")));
    let kept = names.find(|name| name.symlink_metadata().is_err()).expect("some number is free");
    fs::rename(path, &kept)?;
    tell(format_args!("warning: {} was not a calibration; it is now {}", path.display(), kept.display()));
    Ok(())
}

/// Measures the shares in turns.
fn medians(
    shares: Vec<f64>,
    repeats: usize,
    measure: &mut dyn FnMut(f64) -> Result<f64, Error>,
) -> Result<Vec<Point>, Error> {
    let mut samples = vec![Vec::new(); shares.len()];
    for _ in 0..repeats {
        for (&share, samples) in shares.iter().zip(&mut samples) {
            samples.push(measure(share)?);
        }
    }
    let point = |(contended, samples)| Some(Point { contended, abort_probability: statistics::median(samples)? });
    Ok(shares.into_iter().zip(samples).filter_map(point).collect())
}

/// Averages each point with its neighbours, so that one disturbed measurement counts for little. The shares ascend.
fn smoothed(points: &[Point]) -> Vec<Point> {
    let smooth = |at: usize| {
        let close = |&reach: &usize| {
            reach <= at
                && points.get(at + reach).is_some_and(|far| far.contended <= SPAN * points[at - reach].contended)
        };
        let reach = (1..=NEIGHBOURS).take_while(close).count();
        let mean = |of: fn(&Point) -> f64| {
            points[at - reach..=at + reach].iter().map(of).sum::<f64>() / (2 * reach + 1) as f64
        };
        Point { contended: mean(|point| point.contended), abort_probability: mean(|point| point.abort_probability) }
    };
    (0..points.len()).map(smooth).collect()
}

/// Sorts the points by share, and merges neighbours into their mean until the probability rises too.
fn ascending(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_by(|a, b| a.contended.total_cmp(&b.contended));
    let mut merged: Vec<(Point, f64)> = Vec::new();
    for mut point in points {
        let mut weight = 1.0;
        while let Some((last, more)) = merged.pop_if(|(last, _)| last.abort_probability > point.abort_probability) {
            let mean = |own: f64, other: f64| (own * weight + other * more) / (weight + more);
            point.contended = mean(point.contended, last.contended).max(last.contended);
            point.abort_probability = mean(point.abort_probability, last.abort_probability);
            weight += more;
        }
        merged.push((point, weight));
    }
    merged.into_iter().map(|(point, _)| point).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn a_known_curve_is_recovered_through_noise_and_outliers() {
        let curve = |contended: f64| 0.9 * (1.0 - (-1500.0 * contended * contended).exp());
        let mut rng = Rng::new(1);
        let mut measure = |contended| match rng.percent(3) {
            true => Ok(0.99),
            false => Ok((curve(contended) + 0.008 * (rng.unit() - 0.5)).max(0.0)),
        };
        let calibration = Calibrator::new(1500).fit(&mut measure).unwrap();
        for percent in 0..=90 {
            let asked = f64::from(percent) / 100.0;
            let found = curve(calibration.contended_share(asked).unwrap());
            assert!((found - asked).abs() < TOLERANCE, "{found} for {asked}");
        }
        assert!(calibration.contended_share(0.95).is_err());
    }
}
