//! Two variables, written in opposite orders: the smallest workload that can livelock.

use super::{Failure, Group, Workload, ensure};
use crate::trial::{MAX_THREADS, Trial};
use crate::{BadInput, flags};
use std::sync::Arc;
use txsched::{Engine, TVar};

pub(crate) const GROUPS: [&str; 2] = ["x-then-y", "y-then-x"];

/// The variables that each group increments, in order: 0 is `x`, and 1 is `y`.
pub const ORDERS: [[usize; 2]; 2] = [[0, 1], [1, 0]];

/// The parameters of `xy`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Xy {
    /// Threads that write x and then y; the others write y and then x [default: half]
    #[arg(long, value_name = "N", value_parser = flags::count(0..=MAX_THREADS))]
    pub xy_threads: Option<usize>,
}

fn verify([x, y]: [u64; 2], commits: u64) -> Result<(), String> {
    ensure!(x == commits && y == commits, "x is {x} and y is {y} after {commits} commits");
    Ok(())
}

impl Workload for Xy {
    const NAME: &str = "xy";
    const SUMMARY: &str = "Some threads write x then y, the others y then x";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        Group::split(threads, GROUPS, "--xy-threads", self.xy_threads)
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let pair = Arc::new(["x", "y"].map(|name| TVar::<u64, E>::named_with_engine(name, 0)));
        let commits = trial.timed(
            |_| 0,
            |worker, commits| {
                let [first, second] = ORDERS[worker.group()];
                worker.issue(
                    GROUPS[worker.group()],
                    &pair,
                    // A call would be a tenth of so short a body.
                    #[inline(always)]
                    move |pair, tx| {
                        pair[first].modify(tx, |count| count + 1)?;
                        pair[second].modify(tx, |count| count + 1)
                    },
                );
                *commits += 1;
            },
        );
        Ok(verify(pair.each_ref().map(TVar::load), commits.iter().sum())?)
    }
}

#[cfg(test)]
mod tests {
    use super::verify;

    #[test]
    fn a_torn_or_lost_commit_is_caught() {
        assert_eq!(verify([5, 5], 5), Ok(()));
        assert!(verify([5, 4], 5).is_err());
        assert!(verify([4, 4], 5).is_err());
    }
}
