//! SplitArray of Heber, Hendler and Suissa: two groups of threads that never meet, one under
//! little contention and one under much.

use super::structures::Counters;
use super::{Failure, Group, Workload};
use crate::trial::Trial;
use crate::{BadInput, Rng, flags};
use std::ops::Range;
use std::sync::Arc;
use txsched::Engine;

pub(crate) const GROUPS: [&str; 2] = ["quarter", "three-quarters"];

/// The parameters of `split-array`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct SplitArray {
    /// Variables in the array, half for each group
    #[arg(long, default_value_t = 200, value_name = "N", value_parser = flags::count(2..=flags::MAX_VARIABLES))]
    pub variables: usize,
    /// Variables that a transaction increments
    #[arg(long, default_value_t = 10, value_name = "N", value_parser = flags::count(1..=100_000))]
    pub writes: usize,
}

impl SplitArray {
    /// The variables of group 0 or 1.
    pub fn half(&self, group: usize) -> Range<usize> {
        self.variables * group / 2..self.variables * (group + 1) / 2
    }

    /// The variables that this group's next transaction increments, in order.
    #[inline]
    pub fn draw(&self, rng: &mut Rng, group: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        rng.picks(self.writes, self.half(group))
    }
}

impl Workload for SplitArray {
    const NAME: &str = "split-array";
    const SUMMARY: &str = "A quarter and three quarters of the threads, each on its own half of an array";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        let quarter = (threads + 2) / 4;
        Ok(vec![Group::new(GROUPS[0], quarter), Group::new(GROUPS[1], threads - quarter)])
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let array = Arc::new(Counters::<E>::new("array", self.variables));
        let increments = trial.timed(
            |_| [0; 2],
            |worker, increments| {
                let group = worker.group();
                let picks = self.draw(&mut worker.rng, group);
                worker.issue(GROUPS[group], &array, move |array, tx| {
                    picks.clone().try_for_each(|index| array.increment(tx, index))
                });
                increments[group] += self.writes as u64;
            },
        );
        for group in 0..2 {
            array.verify(self.half(group), increments.iter().map(|thread| thread[group]).sum())?;
        }
        Ok(())
    }
}
