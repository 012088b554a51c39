//! `auto` against every other built-in policy, on 8 and 64 simulated cores.

use std::time::Duration;

use txsched::{DefaultEngine, Engine, policy};

use super::lab::{Lab, configuration, throughput};
use super::{Report, Table};
use crate::Error;
use crate::harness::Run;
use crate::harness::units::metric;

/// Each with the milliseconds that `auto` runs for. Its search for a setting is included, and takes some tens of them; the
/// last two workloads have too many accesses to simulate for longer. The last is disjoint.
const WORKLOADS: [(&str, u64); 6] = [
    ("cbench --contended 0.03", 400),
    ("bank", 200),
    ("split-array", 200),
    ("xy", 200),
    ("asymmetric-list", 30),
    ("bank --accounts 10240 --locality 1", 2),
];
/// Cores, and threads a core.
const MACHINES: [(usize, usize); 4] = [(8, 1), (8, 4), (64, 1), (64, 4)];
/// The other policies settle at once. All run for this part of the time, and the fastest few for a larger part.
const HEAT: f64 = 0.01;
const FINAL: f64 = 0.1;
const FINALISTS: usize = 2;
const TARGET: f64 = 0.85;

/// A policy can raise its commits by starving a group of threads.
fn slowest_groups(runs: [&Run; 2]) -> String {
    let slowest = |run: &Run| run.groups.iter().map(|group| group.figures.throughput).fold(f64::INFINITY, f64::min);
    if runs[0].groups.len() < 2 { String::new() } else { runs.map(|run| metric(slowest(run))).join(", ") }
}

pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let others = Vec::from_iter(policy::catalog().iter().map(|entry| entry.name).filter(|&name| name != "auto"));
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for (workload, millis) in WORKLOADS {
        let race = |cores, threads, policies: &[&str], part: f64| {
            let mut configurations = Vec::new();
            for policy in policies {
                let entry =
                    configurations.push_mut(configuration(workload, DefaultEngine::INFO.name, policy, threads)?);
                entry.settings.duration = Duration::from_millis(millis).mul_f64(part);
            }
            let mut runs = lab.repeat(Some(&lab.simulator(cores, &configurations)?), configurations, 1)?;
            runs.sort_by(|a, b| throughput(b).total_cmp(&throughput(a)));
            Ok::<Vec<Run>, Error>(runs)
        };
        let alone = race(1, 1, &["auto"], FINAL)?.remove(0);
        for (cores, each) in MACHINES {
            let heat = race(cores, cores * each, &others, HEAT)?;
            let finalists = Vec::from_iter(heat.iter().take(FINALISTS).map(|run| run.policy.as_str()));
            let best = race(cores, cores * each, &finalists, FINAL)?.remove(0);
            let run = race(cores, cores * each, &["auto"], 1.0)?.remove(0);
            let auto = throughput(&run);
            let ratio = *ratios.push_mut(auto / throughput(&best));
            rows.push(vec![
                format!("`{workload}`"),
                cores.to_string(),
                (cores * each).to_string(),
                metric(auto),
                format!("{} {}", best.policy, metric(throughput(&best))),
                format!("{ratio:.2}"),
                format!("{:.2}", auto / throughput(&alone)),
                slowest_groups([&run, &best]),
            ]);
        }
    }
    let summary = format!(
        "Simulated commits a second. `auto` reaches {TARGET} of the best other policy in {} of {} rows, and {:.2} at the least.",
        ratios.iter().filter(|&&ratio| ratio >= TARGET).count(),
        ratios.len(),
        ratios.iter().copied().fold(f64::INFINITY, f64::min),
    );
    let header = [
        "workload",
        "cores",
        "threads",
        "auto",
        "best other",
        "auto ÷ that",
        "auto ÷ one thread",
        "slowest group of each",
    ];
    Ok(Report { table: Some(Table { header: header.map(String::from).to_vec(), rows, summary }), ..Report::default() })
}
