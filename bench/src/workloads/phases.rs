//! Contention that rises and falls, for policies that have to follow it.

use super::structures::Counters;
use super::{Failure, Workload};
use crate::trial::Trial;
use crate::{BadInput, flags};
use std::sync::Arc;
use std::time::Duration;
use txsched::Engine;

const PHASES: [&str; 2] = ["calm", "hot"];
/// The variables that each thread has to itself.
const PRIVATE: usize = 64;

/// The parameters of `phases`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Phases {
    /// Length of a phase; calm and hot ones alternate, starting calm
    #[arg(long, default_value = "250ms", value_name = "TIME", value_parser = flags::duration)]
    pub phase: Duration,
    /// Variables that all threads share in a hot phase
    #[arg(long, default_value_t = 8, value_name = "N", value_parser = flags::count(1..=flags::MAX_VARIABLES))]
    pub hot_variables: usize,
    /// Variables that a transaction increments
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = flags::count(1..=100_000))]
    pub writes: usize,
}

#[derive(Default)]
struct Progress {
    /// Phases that have begun.
    begun: u32,
    phase_end: Duration,
    /// Transactions in calm and in hot phases.
    commits: [u64; 2],
}

impl Workload for Phases {
    const NAME: &str = "phases";
    const SUMMARY: &str = "Calm phases on private variables alternate with hot ones on a few shared";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let lens = [PRIVATE * trial.threads(), self.hot_variables];
        let arrays = [0, 1].map(|phase| Arc::new(Counters::<E>::new(PHASES[phase], lens[phase])));
        let threads = trial.timed(
            |_| Progress::default(),
            |worker, progress| {
                while worker.elapsed() >= progress.phase_end {
                    progress.begun += 1;
                    progress.phase_end += self.phase;
                }
                let phase = usize::from(progress.begun.is_multiple_of(2));
                let own = PRIVATE * worker.index();
                let range = if phase == 0 { own..own + PRIVATE } else { 0..self.hot_variables };
                let picks = worker.rng.picks(self.writes, range);
                worker.issue(PHASES[phase], &arrays[phase], move |array, tx| {
                    picks.clone().try_for_each(|index| array.increment(tx, index))
                });
                progress.commits[phase] += 1;
            },
        );
        for (phase, array) in arrays.iter().enumerate() {
            let commits: u64 = threads.iter().map(|thread| thread.commits[phase]).sum();
            trial.metric(&format!("{}_commits", PHASES[phase]), commits as f64);
            array.verify(0..lens[phase], commits * self.writes as u64)?;
        }
        Ok(())
    }
}
