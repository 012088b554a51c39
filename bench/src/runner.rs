//! Repeats configurations, on this machine or a simulated one.

use crate::harness::{self, Comparison, Configuration, Rounds};
use crate::simulator::Simulator;

/// As [`harness::compare`], on `simulator` or else on this machine, with `announce` called before each run.
///
/// A simulation would give the same figures again, so each of its repeats takes the next seed.
pub(crate) fn repeat(
    simulator: Option<&Simulator>,
    configurations: &[Configuration],
    rounds: Rounds,
    mut announce: impl FnMut(&Configuration),
) -> Comparison {
    harness::compare_in_rounds(configurations, rounds, |configuration, round| {
        announce(configuration);
        let Some(simulator) = simulator else { return configuration.measure() };
        let mut reseeded = configuration.clone();
        reseeded.settings.seed = configuration.settings.seed.wrapping_add(round as u64);
        simulator.run(&reseeded)
    })
}
