//! Section 5 of Heber, Hendler and Suissa: a level for each thread against one for all, where threads differ.
//!
//! They give no thresholds, so several are tried.

use txsched_traces::chart::Chart;

use super::Report;
use super::finding::{Finding, Ours, Verdict};
use super::gain::Sweep;
use super::lab::{Lab, Machine, THROUGHPUT, both, throughput};
use super::serializing::{CORES, RSTM, as_published};
use super::stabilizing::adaptive;
use crate::Error;
use crate::harness::Run;
use crate::harness::units::metric;

const THRESHOLDS: [f64; 4] = [0.01, 0.05, 0.2, 0.5];
/// Fewer serializations than this say nothing about a policy.
const ENOUGH: u64 = 20;

/// How often the first group's transactions were serialized. It is the group with little contention.
fn serialized(run: &Run) -> u64 {
    run.groups[0].figures.serialized.expect("nothing is submitted")
}

/// What the first of each pair gains over the second, which is global.
///
/// The paper's cause is that a global level serializes the short transactions too. Where it does not, nothing is tested.
fn local_gain<'a>(pairs: impl Iterator<Item = [&'a Run; 2]> + Clone, claimed: f64) -> Ours {
    let is_provoked = |[_, global]: &[&Run; 2]| serialized(global) >= ENOUGH;
    let reached = pairs.clone().any(|pair| is_provoked(&pair));
    let sweep = Sweep::of(pairs.clone().filter(|pair| !reached || is_provoked(pair))).expect("there are thresholds");
    let rate = |run: &Run| metric(1000.0 * serialized(run) as f64 / run.groups[0].figures.commits.max(1) as f64);
    let rates = THRESHOLDS
        .iter()
        .zip(pairs)
        .map(|(at, [local, global])| format!("{} and {} at {at}", rate(local), rate(global)));
    let evidence = format!(
        "of 1,000 short transactions, the local and the global level serialized {}",
        Vec::from_iter(rates).join(", ")
    );
    sweep.judge(claimed).because(evidence).provided(reached)
}

/// With one short thread, where the paper's gains are largest.
pub(super) fn asymmetric_list(lab: &Lab) -> Result<Report, Error> {
    let sweep = |machine| {
        lab.grid(machine, &THRESHOLDS, ["al", "ag", "als", "ags"], |threshold, policy| {
            as_published("asymmetric-list --short-threads 1", RSTM, &adaptive(policy, threshold), CORES)
        })
    };
    let grids = [sweep(Machine::Real)?, sweep(Machine::Simulated(CORES, 10_000))?];
    let gain = |local: usize, claimed| {
        both(&grids, |rows| local_gain(rows.iter().map(|row| [&row[local], &row[local + 1]]), claimed))
    };
    let findings = vec![
        Finding::new("`al` over `ag`, with one short thread", "+66%", gain(0, 1.66)),
        Finding::new("`als` over `ags`, with one short thread", "twice", gain(2, 2.0)),
    ];
    let lines = Vec::from_iter(grids.iter().flat_map(|grid| grid.lines(|point| THRESHOLDS[point], throughput)));
    let chart = Chart::new("AsymmetricLinkedList, 1 short and 7 long threads", "threshold", THROUGHPUT).log_x().log_y();
    Ok(Report { findings, charts: vec![("asymmetric-list.svg", chart.lines(&lines))], table: None })
}

pub(super) fn split_array(lab: &Lab) -> Result<Report, Error> {
    const THRESHOLDS: [f64; 7] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5];
    /// The paper's counts differ 2,000 times, which a short run has too few of to show.
    const FAR_FEWER: u64 = 20;
    let sweep = |machine| {
        lab.grid(machine, &THRESHOLDS, ["al", "ag"], |threshold, policy| {
            as_published("split-array", RSTM, &adaptive(policy, threshold), CORES)
        })
    };
    let grids = [sweep(Machine::Real)?, sweep(Machine::Simulated(CORES, 10_000))?];
    let judge = |rows: &[[Run; 2]]| {
        let counts = Vec::from_iter(THRESHOLDS.into_iter().zip(rows.iter().map(|row| row.each_ref().map(serialized))));
        let describe = |(threshold, [local, global]): &(f64, [u64; 2])| format!("{local} and {global} at {threshold}");
        let fewer_by = |factor: u64| {
            Vec::from_iter(counts.iter().filter(|(_, [local, global])| *global >= ENOUGH && factor * local <= *global))
        };
        let (verdict, shown) = match (fewer_by(FAR_FEWER), fewer_by(2)) {
            (far, _) if !far.is_empty() => (Verdict::Yes, far),
            (_, half) if !half.is_empty() => (Verdict::Weaker, half),
            _ => (Verdict::No, vec![&counts[0]]),
        };
        Ours::new(Vec::from_iter(shown.into_iter().map(describe)).join(", "), verdict)
            .because(format!("the counts are {}", Vec::from_iter(counts.iter().map(describe)).join(", ")))
            .provided(counts.iter().any(|(_, [_, global])| *global >= ENOUGH))
    };
    let claim = "times that `al` and `ag` serialize the quarter of the threads that collide less, by threshold";
    let lines = grids.iter().flat_map(|grid| grid.lines(|point| THRESHOLDS[point], |run| serialized(run) as f64));
    let chart = Chart::new("SplitArray, 8 threads", "threshold", "times that the calm quarter was serialized").log_x();
    Ok(Report {
        findings: vec![Finding::new(claim, "1.6 and 3,322.8", both(&grids, judge))],
        charts: vec![("split-array.svg", chart.lines(&Vec::from_iter(lines)))],
        table: None,
    })
}
