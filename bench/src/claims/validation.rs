//! The simulator against real runs on this machine.
//!
//! On a virtual machine the cost of moving a line changes severalfold whenever the host moves a CPU. So it is timed
//! around every real run. Each row keeps the runs that were made nearest to its typical cost, and is simulated with
//! that cost, and the others as timed between its runs. Neither choice looks at a throughput.

use std::time::Duration;

use txsched::{DefaultEngine, Engine};

use super::effect::Ratio;
use super::lab::{Lab, configuration, throughput};
use super::{Report, Table};
use crate::Error;
use crate::harness::units::{metric, nanoseconds};
use crate::harness::{self, Configuration, MAX_THREADS, Run};
use crate::simulator::{Costs, EngineCosts, LineCosts, Simulator};

const WORKLOADS: [&str; 5] = ["cbench --contended 0.03", "bank", "split-array", "asymmetric-list", "xy"];
const POLICIES: [&str; 5] = ["suicide", "yield", "backoff", "als", "auto"];
/// Threads a core, and the part of [`DURATION`] that is simulated: the fewer they are, the sooner each has had its turns.
const LOADS: [(usize, f64); 3] = [(1, 0.2), (4, 0.4), (32, 1.0)];
/// About a time slice for each of 32 threads on a core.
const DURATION: Duration = Duration::from_millis(120);
const REPEATS: usize = 5;
const KEPT: usize = 3;
/// Two policies really differ if their ranges are apart, and their medians by this factor.
const DIFFERENT: f64 = 1.1;

/// The medians of each configuration, and the costs while they ran.
fn measure(lab: &Lab, configurations: &[Configuration]) -> Result<(Vec<Run>, Costs), Error> {
    let mut samples = vec![Vec::new(); configurations.len()];
    let mut probes = vec![LineCosts::measure()?];
    let mut engine = Vec::new();
    for _ in 0..REPEATS {
        for (configuration, samples) in configurations.iter().zip(&mut samples) {
            let run = lab.repeat(None, vec![configuration.clone()], 1)?.remove(0);
            let around = [probes[probes.len() - 1], LineCosts::measure()?];
            probes.push(around[1]);
            engine.push(EngineCosts::measure()?);
            samples.push((run, around));
        }
    }
    let typical = LineCosts::typical(probes);
    let distance = |lines: &LineCosts| (lines.move_ns.nanos() - typical.move_ns.nanos()).abs();
    let nearest = |mut samples: Vec<(Run, [LineCosts; 2])>| {
        samples.sort_by_key(|(_, around)| around.iter().map(distance).sum::<f64>() as u64);
        harness::compare(&[()], KEPT, |()| Ok(samples.remove(0).0)).runs.remove(0)
    };
    let mut costs = lab.costs.clone();
    costs.refresh(engine)?;
    costs.lines = typical;
    Ok((samples.into_iter().map(nearest).collect(), costs))
}

/// For each pair that really differs, whether the simulator orders it rightly.
fn orderings(real: &[Run], simulated: &[Run]) -> Vec<bool> {
    let pairs = (0..real.len()).flat_map(|a| (0..real.len()).map(move |b| (a, b)));
    let faster = pairs.filter(|&(a, b)| {
        let ratio = Ratio::of(&real[a], &real[b]);
        ratio.clear && ratio.value >= DIFFERENT
    });
    faster.map(|(a, b)| throughput(&simulated[a]) > throughput(&simulated[b])).collect()
}

fn right(orderings: &[bool]) -> usize {
    orderings.iter().filter(|&&right| right).count()
}

pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let cores = harness::cores();
    let (mut rows, mut errors, mut pairs) = (Vec::new(), Vec::new(), Vec::new());
    for workload in WORKLOADS {
        for (each, part) in LOADS {
            let threads = (each * cores).min(MAX_THREADS);
            let mut configurations = Vec::new();
            for policy in POLICIES {
                configurations
                    .push_mut(configuration(workload, DefaultEngine::INFO.name, policy, threads)?)
                    .settings
                    .duration = DURATION;
            }
            let (real, costs) = measure(lab, &configurations)?;
            let lines = costs.lines;
            configurations.iter_mut().for_each(|it| it.settings.duration = DURATION.mul_f64(part));
            let simulated = lab.repeat(Some(&Simulator::new(costs, cores)), configurations, 1)?;

            let name = workload.split(' ').next().unwrap_or_default();
            let row =
                rows.push_mut(vec![name.to_owned(), threads.to_string(), nanoseconds(lines.move_ns.nanos().round())]);
            for (real, simulated) in real.iter().zip(&simulated) {
                let error = throughput(simulated) / throughput(real) - 1.0;
                row.push(format!("{} {:+.0}%", metric(throughput(real)), (100.0 * error).round() + 0.0));
                errors.push(error.abs());
            }
            let orderings = orderings(&real, &simulated);
            row.push(format!("{} of {}", right(&orderings), orderings.len()));
            pairs.extend(orderings);
        }
    }
    let summary = format!(
        "Each cell is the measured commits a second, and the simulator's error. The median error of the {} is {:.0}%, and {} are within 30%.\n\
         Of the {} pairs of policies that really differ, the simulator picks the faster in {} ({:.0}%).",
        errors.len(),
        100.0 * harness::median(errors.iter().copied()).unwrap_or(f64::NAN),
        errors.iter().filter(|&&error| error < 0.3).count(),
        pairs.len(),
        right(&pairs),
        100.0 * right(&pairs) as f64 / pairs.len().max(1) as f64,
    );
    let header = ["workload", "threads", "a line's move"].into_iter().chain(POLICIES).chain(["pairs right"]);
    Ok(Report { table: Some(Table { header: header.map(String::from).collect(), rows, summary }), ..Report::default() })
}

#[cfg(test)]
#[test]
fn only_pairs_that_really_differ_are_counted() {
    let runs = |speeds: [f64; 3]| {
        speeds.map(|throughput| {
            let mut run = Run::default();
            run.figures.throughput = throughput;
            run
        })
    };
    assert_eq!(orderings(&runs([100.0, 105.0, 200.0]), &runs([3.0, 1.0, 2.0])), [false, true]);
}
