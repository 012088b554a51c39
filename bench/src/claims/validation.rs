//! The simulator against real runs on this machine.
//!
//! On a virtual machine the cost of moving a line changes severalfold whenever the host moves a CPU. So it is timed
//! around every real run. Each row keeps the runs that were made nearest to its typical cost, and is simulated with
//! that cost, and the others as timed between its runs. Neither choice looks at a throughput.

use std::time::Duration;

use super::effect::Ratio;
use super::lab::{Lab, configuration, throughput};
use super::{Report, Table};
use crate::Error;
use crate::harness::units::{metric, nanoseconds};
use crate::harness::{self, Configuration, MAX_THREADS, Run};
use crate::simulator::{Costs, LineCosts, Simulator};

/// None of these settings was used to build the simulator. Each has its threads a core on each engine.
const WORKLOADS: [(&str, [usize; 2]); 10] = [
    ("bank --accounts 64", [1, 12]),
    ("bank --accounts 4096 --audit-percent 1", [3, 1]),
    ("cbench --length 400 --contended 0.08", [12, 3]),
    ("split-array --variables 64 --writes 4", [3, 12]),
    ("list --size 64 --update-percent 50", [1, 3]),
    ("rbtree --size 256 --update-percent 60", [12, 1]),
    ("skiplist --size 128 --update-percent 80", [3, 12]),
    ("random-graph --vertices 64", [12, 3]),
    ("asymmetric-list --size 48", [1, 12]),
    ("phases --phase 10ms --hot-variables 32", [3, 1]),
];
const ENGINES: [&str; 2] = ["lsa", "dstm"];
const POLICIES: [&str; 5] = ["suicide", "yield", "backoff", "als", "auto"];
/// Two time slices for each of twelve threads on a core.
const DURATION: Duration = Duration::from_millis(100);
const REPEATS: usize = 5;
const KEPT: usize = 3;
/// Two policies really differ if their ranges are apart, and their medians by this factor.
const DIFFERENT: f64 = 1.1;

/// The medians of each configuration, and the costs while they ran.
fn measure(lab: &Lab, configurations: &[Configuration]) -> Result<(Vec<Run>, Costs), Error> {
    let mut samples = vec![Vec::new(); configurations.len()];
    let mut probes = vec![LineCosts::measure()?];
    let (Configuration { workload, engine, .. }, mut refreshed) = (&configurations[0], Vec::new());
    for _ in 0..REPEATS {
        for (configuration, samples) in configurations.iter().zip(&mut samples) {
            let run = lab.repeat(None, vec![configuration.clone()], 1)?.remove(0);
            let around = [probes[probes.len() - 1], LineCosts::measure()?];
            probes.push(around[1]);
            samples.push((run, around));
        }
        refreshed.push(lab.costs.refreshed(engine, workload.workload().name())?);
    }
    let typical = LineCosts::typical(probes);
    let distance = |lines: &LineCosts| (lines.move_ns.nanos() - typical.move_ns.nanos()).abs();
    let nearest = |mut samples: Vec<(Run, [LineCosts; 2])>| {
        samples.sort_by_key(|(_, around)| around.iter().map(distance).sum::<f64>() as u64);
        harness::compare(&[()], KEPT, |()| Ok(samples.remove(0).0)).runs.remove(0)
    };
    let mut costs = Costs::middle(refreshed, engine, workload.workload().name());
    costs.measure_system()?;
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
    for (workload, loads) in WORKLOADS {
        for (engine, each) in ENGINES.into_iter().zip(loads) {
            let threads = (each * cores).min(MAX_THREADS);
            let mut configurations = Vec::new();
            for policy in POLICIES {
                configurations.push_mut(configuration(workload, engine, policy, threads)?).settings.duration = DURATION;
            }
            let (real, costs) = measure(lab, &configurations)?;
            let lines = costs.lines;
            let simulated = lab.repeat(Some(&Simulator::new(costs, cores)), configurations, 1)?;

            let moves = nanoseconds(lines.move_ns.nanos().round());
            let row = rows.push_mut(vec![format!("`{workload}`"), engine.to_owned(), threads.to_string(), moves]);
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
    let header = ["workload", "engine", "threads", "a line's move"].into_iter().chain(POLICIES).chain(["pairs right"]);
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
