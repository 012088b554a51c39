//! Repeats configurations, on this machine or a simulated one.

use crate::harness::{self, Comparison, Configuration};
use crate::simulator::Simulator;

/// As [`harness::compare`], on `simulator` or else on this machine, with `announce` called before each run.
///
/// A simulation would give the same figures again, so each of its repeats takes the next seed.
pub(crate) fn repeat(
    simulator: Option<&Simulator>,
    configurations: &[Configuration],
    repeats: usize,
    mut announce: impl FnMut(&Configuration),
) -> Comparison {
    let mut runs = 0..;
    harness::compare(configurations, repeats, |configuration| {
        announce(configuration);
        let Some(simulator) = simulator else { return configuration.measure() };
        let (mut reseeded, repeat) = (configuration.clone(), runs.next().unwrap_or(0) / configurations.len());
        reseeded.settings.seed = configuration.settings.seed.wrapping_add(repeat as u64);
        simulator.run(&reseeded)
    })
}
