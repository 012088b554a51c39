//! `auto` against every other built-in policy, on 8 and 64 simulated cores.

use std::time::Duration;

use txsched::{DefaultEngine, Engine, policy};

use super::lab::{Lab, configuration, throughput};
use super::{Report, Table};
use crate::Error;
use crate::harness::Run;
use crate::harness::units::metric;
use crate::simulator::Simulator;

const DISJOINT: &str = "bank --accounts 10240 --locality 1";
const WORKLOADS: [&str; 6] = ["cbench --contended 0.03", "bank", "split-array", "asymmetric-list", "xy", DISJOINT];
/// Cores, and threads a core.
const MACHINES: [(usize, usize); 4] = [(8, 1), (8, 4), (64, 1), (64, 4)];
/// All other policies run for a moment, and the fastest few for as long as `auto` does.
const HEAT: Duration = Duration::from_millis(2);
const FINALISTS: usize = 2;
const FINAL: Duration = Duration::from_millis(50);
/// Disjoint work has no conflict for a policy to learn from, and the most transactions to simulate.
const DISJOINT_DIVISOR: u32 = 50;
const TARGET: f64 = 0.85;

pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let others = Vec::from_iter(policy::catalog().iter().map(|entry| entry.name).filter(|&name| name != "auto"));
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for workload in WORKLOADS {
        let race = |cores, threads, policies: &[&str], duration: Duration| {
            let mut configurations = Vec::new();
            for policy in policies {
                let entry =
                    configurations.push_mut(configuration(workload, DefaultEngine::INFO.name, policy, threads)?);
                entry.settings.duration = if workload == DISJOINT { duration / DISJOINT_DIVISOR } else { duration };
            }
            let mut runs = lab.repeat(Some(&Simulator::new(lab.costs.clone(), cores)), configurations, 1)?;
            runs.sort_by(|a, b| throughput(b).total_cmp(&throughput(a)));
            Ok::<Vec<Run>, Error>(runs)
        };
        let alone = race(1, 1, &["auto"], FINAL)?.remove(0);
        for (cores, each) in MACHINES {
            let heat = race(cores, cores * each, &others, HEAT)?;
            let finalists = Vec::from_iter(heat.iter().take(FINALISTS).map(|run| run.policy.as_str()));
            let best = race(cores, cores * each, &finalists, FINAL)?.remove(0);
            let auto = throughput(&race(cores, cores * each, &["auto"], FINAL)?[0]);
            let ratio = *ratios.push_mut(auto / throughput(&best));
            rows.push(vec![
                format!("`{workload}`"),
                cores.to_string(),
                (cores * each).to_string(),
                metric(auto),
                format!("{} {}", best.policy, metric(throughput(&best))),
                format!("{ratio:.2}"),
                format!("{:.2}", auto / throughput(&alone)),
            ]);
        }
    }
    let summary = format!(
        "Simulated commits a second. `auto` reaches {TARGET} of the best other policy in {} of {} rows, and {:.2} at the least.",
        ratios.iter().filter(|&&ratio| ratio >= TARGET).count(),
        ratios.len(),
        ratios.iter().copied().fold(f64::INFINITY, f64::min),
    );
    let header = ["workload", "cores", "threads", "auto", "best other", "auto ÷ that", "auto ÷ one thread"];
    Ok(Report { table: Some(Table { header: header.map(String::from).to_vec(), rows, summary }), ..Report::default() })
}
