//! The claims of Heber, Hendler and Suissa that a stabilized policy beats its plain form.
//!
//! They give no thresholds, so several are tried. Their cause is the plain policy's oscillation, so only thresholds at
//! which it oscillates can test a claim.

use super::finding::{Ours, losses_of_policies};
use super::gain::Sweep;
use super::lab::{Lab, Machine};
use super::serializing::{RSTM, as_published};
use crate::Error;
use crate::harness::Run;

const THRESHOLDS: [f64; 3] = [0.05, 0.2, 0.5];
/// A policy oscillates if it switches modes this often in a thousand attempts.
const OSCILLATING: f64 = 2.0;

/// An adaptive policy that starts serializing at `threshold`. A stabilized one stops at its default share of that.
pub(super) fn adaptive(name: &str, threshold: f64) -> String {
    format!("{name}:{}={threshold}", if name.ends_with('s') { "high" } else { "threshold" })
}

/// Mode switches in a thousand attempts, less one for each thread: to start serializing once is not to oscillate.
fn switching(run: &Run) -> f64 {
    let attempts = run.figures.commits + run.figures.aborts.unwrap_or(0);
    1000.0 * run.figures.mode_switches.unwrap_or(0).saturating_sub(run.threads as u64) as f64 / attempts.max(1) as f64
}

/// Whether the second of `policies` gains `claimed` times over the first.
pub(super) fn judge(
    lab: &Lab,
    machine: Machine,
    (workload, threads): (&str, usize),
    policies: [&'static str; 2],
    claimed: f64,
) -> Result<Ours, Error> {
    let grid = lab.grid(machine, &THRESHOLDS, policies, |threshold, policy| {
        as_published(workload, RSTM, &adaptive(policy, threshold), threads)
    })?;
    let oscillates = |row: &&[Run; 2]| switching(&row[0]) >= OSCILLATING;
    let reached = grid.rows.iter().any(|row| oscillates(&row));
    let tested = grid.rows.iter().filter(|row| !reached || oscillates(row));
    let sweep = Sweep::of(tested.map(|[plain, stabilized]| [stabilized, plain])).expect("there are thresholds");
    let most = THRESHOLDS.iter().zip(&grid.rows).max_by(|a, b| switching(&a.1[0]).total_cmp(&switching(&b.1[0])));
    let (threshold, [plain, stabilized]) = most.expect("there are thresholds");
    let evidence = format!(
        "`{}` switches most at {threshold}, {:.1} times in 1,000 attempts against {:.1}; there {}",
        policies[0],
        switching(plain),
        switching(stabilized),
        losses_of_policies([plain, stabilized]),
    );
    Ok(sweep.judge(claimed).because(evidence).provided(reached))
}
