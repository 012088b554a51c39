//! The simulator against real runs on this machine.
//!
//! A virtual machine's speed, and the cost of moving a line, change severalfold from one second to the next. So both are
//! timed around every real run and every rehearsal. Each row keeps those that were made nearest to its typical
//! conditions, and is simulated with these. Neither choice looks at a throughput.

use std::time::Duration;

use super::effect::Ratio;
use super::lab::{Lab, configuration, throughput};
use super::{Report, Table};
use crate::Error;
use crate::harness::units::{metric, nanoseconds};
use crate::harness::{self, Configuration, MAX_THREADS, Run};
use crate::simulator::{Conditions, Costs, Simulator};

/// None of these settings was used to build the simulator. Each has its threads a core on each engine.
const WORKLOADS: [(&str, [usize; 2]); 11] = [
    ("bank --accounts 256", [2, 8]),
    ("bank --accounts 16 --audit-percent 5", [8, 1]),
    ("cbench --length 150 --contended 0.15", [4, 1]),
    ("split-array --variables 200 --writes 8", [8, 2]),
    ("list --size 128 --update-percent 30", [4, 1]),
    ("rbtree --size 2048 --update-percent 40", [1, 8]),
    ("skiplist --size 32 --update-percent 50", [2, 4]),
    ("random-graph --vertices 32", [1, 2]),
    ("asymmetric-list --size 96", [4, 2]),
    ("waves --period 25ms", [1, 4]),
    ("xy", [2, 8]),
];
const ENGINES: [&str; 2] = ["lsa", "dstm"];
const POLICIES: [&str; 5] = ["suicide", "yield", "backoff", "als", "auto"];
/// Three time slices for each of eight threads on a core.
const DURATION: Duration = Duration::from_millis(100);
const REPEATS: usize = 10;
const KEPT: usize = 5;
/// Two policies really differ if their medians do by this factor, and their ranges are apart. By chance, two ranges of
/// five runs are apart less than once in a hundred times.
const DIFFERENT: f64 = 1.1;

/// What came of some work, with the conditions before and after it.
type Sample<T> = (T, [Conditions; 2]);

/// Does `work`, and adds the conditions after it to `probes`.
fn probed<T>(probes: &mut Vec<Conditions>, work: impl FnOnce() -> Result<T, Error>) -> Result<Sample<T>, Error> {
    let (before, outcome) = (probes[probes.len() - 1], work()?);
    Ok((outcome, [before, *probes.push_mut(Conditions::measure()?)]))
}

fn nearest<T>(mut samples: Vec<Sample<T>>, typical: &Conditions) -> Vec<T> {
    let distance = |(_, around): &Sample<T>| around.iter().map(|it| it.distance(typical)).sum::<f64>();
    samples.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    samples.into_iter().take(KEPT).map(|(outcome, _)| outcome).collect()
}

/// The medians of each configuration, and the costs while they ran.
fn measure(lab: &Lab, configurations: &[Configuration]) -> Result<(Vec<Run>, Costs), Error> {
    let (first, mut bare) = (&configurations[0], lab.costs.borrow().clone());
    bare.workloads_mut().clear();
    bare.measure_engine(&first.engine)?;
    bare.measure_system()?;
    let (mut runs, mut rehearsals) = (vec![Vec::new(); configurations.len()], Vec::new());
    let probes = &mut vec![Conditions::measure()?];
    for _ in 0..REPEATS {
        for (configuration, runs) in configurations.iter().zip(&mut runs) {
            runs.push(probed(probes, || Ok(lab.repeat(None, vec![configuration.clone()], 1)?.remove(0)))?);
        }
        let mut costs = bare.clone();
        rehearsals.push(probed(probes, || costs.rehearse(first).map(|_| costs))?);
    }
    let typical = Conditions::typical(probes);
    let mut costs = bare.with_median_rehearsal(&nearest(rehearsals, &typical), first)?;
    costs.lines = typical.lines;
    let medians = |mut kept: Vec<Run>| harness::compare(&[()], KEPT, |()| Ok(kept.remove(0))).runs.remove(0);
    Ok((runs.into_iter().map(|runs| medians(nearest(runs, &typical))).collect(), costs))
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
