//! Contention that rises and falls by degrees, so that a policy meets every level of it on the way up and down.
//!
//! `phases` jumps between none and the most. There a policy that never stops serializing loses nothing, as nothing
//! collides in a calm phase.

use std::sync::Arc;
use std::time::Duration;

use txsched::Engine;

use super::structures::Counters;
use super::{Failure, Workload};
use crate::trial::Trial;
use crate::{BadInput, flags};

/// The halves of a wave.
const HALVES: [&str; 2] = ["trough", "crest"];
/// How many levels of contention a wave passes through.
const STEPS: usize = 64;

/// The parameters of `waves`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Waves {
    /// Length of a wave, from one trough to the next
    #[arg(long, default_value = "100ms", value_name = "TIME", value_parser = flags::duration)]
    pub period: Duration,
    /// Variables that transactions choose from in a trough
    #[arg(long, default_value_t = 65_536, value_name = "N", value_parser = flags::count(1..=flags::MAX_VARIABLES))]
    pub variables: usize,
    /// Variables that they choose from on a crest
    #[arg(long, default_value_t = 64, value_name = "N", value_parser = flags::count(1..=flags::MAX_VARIABLES))]
    pub hot_variables: usize,
    /// Variables that a transaction increments
    #[arg(long, default_value_t = 32, value_name = "N", value_parser = flags::count(1..=100_000))]
    pub writes: usize,
}

impl Waves {
    /// The variables in use at each height of a wave. Each step up shrinks them by the same factor.
    fn pools(&self) -> [usize; STEPS] {
        let shrinking = self.hot_variables as f64 / self.variables as f64;
        let pool = |step| self.variables as f64 * shrinking.powf(step as f64 / (STEPS - 1) as f64);
        std::array::from_fn(|step| pool(step).round() as usize)
    }

    /// The height of the wave, below [`STEPS`].
    fn height(&self, elapsed: Duration) -> usize {
        let step = (elapsed.div_duration_f64(self.period) * (2 * STEPS) as f64) as usize % (2 * STEPS);
        step.min(2 * STEPS - 1 - step)
    }
}

impl Workload for Waves {
    const NAME: &str = "waves";
    const SUMMARY: &str = "Contention that rises and falls by degrees, as the variables in use shrink and grow";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        let (hot, all) = (self.hot_variables, self.variables);
        if hot > all {
            Err(BadInput::new(format!("--hot-variables {hot} is more than --variables {all}")))
        } else {
            Ok(())
        }
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let (array, pools) = (Arc::new(Counters::<E>::new("array", self.variables)), self.pools());
        let threads = trial.timed(
            |_| [0; HALVES.len()],
            |worker, commits| {
                let height = self.height(worker.elapsed());
                let (half, picks) = (2 * height / STEPS, worker.rng.picks(self.writes, 0..pools[height]));
                worker.issue(HALVES[half], &array, move |array, tx| {
                    picks.clone().try_for_each(|index| array.increment(tx, index))
                });
                commits[half] += 1;
            },
        );
        for (half, name) in HALVES.iter().enumerate() {
            trial.metric(&format!("{name}_commits"), threads.iter().map(|commits| commits[half]).sum::<u64>() as f64);
        }
        Ok(array.verify(0..self.variables, threads.iter().flatten().sum::<u64>() * self.writes as u64)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::defaults;

    #[test]
    fn the_variables_in_use_shrink_to_the_crest_and_grow_back() {
        let waves: Waves = defaults();
        let pools = [0, 25, 50, 75, 100].map(|ms| waves.pools()[waves.height(Duration::from_millis(ms))]);
        assert_eq!([pools[0], pools[2], pools[4]], [65_536, 64, 65_536]);
        assert!([pools[1], pools[3]].iter().all(|pool| (1900..2200).contains(pool)), "{pools:?}");
    }
}
