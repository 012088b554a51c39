//! CBench of Heber, Hendler and Suissa: transactions of a given length and abort probability.
//!
//! Each access goes either to the thread's private variables, which it reads, or to a shared pool, where half are reads
//! and half increments. The paper calibrates whole numbers of contended reads and writes. Here each access is contended
//! with one probability, the *contended share*, so that every abort probability in between can be had as well.

mod calibration;
mod calibrator;

use std::ops::{Range, RangeInclusive};
use std::path::PathBuf;
use std::sync::Arc;

use txsched::Engine;

pub(crate) use calibration::default_path;
pub(crate) use calibrator::Calibrator;

use super::structures::Counters;
use super::{Failure, Group, Workload};
use crate::trial::Trial;
use crate::{BadInput, Rng, flags};
use calibration::Calibration;

/// The length of a transaction in the paper's figures.
pub const LENGTH: usize = 1500;
/// The lengths that are allowed.
pub const LENGTHS: RangeInclusive<usize> = 2..=100_000;

/// The parameters of `cbench`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct CBench {
    /// Accesses in a transaction
    #[arg(long, default_value_t = LENGTH, value_name = "N", value_parser = flags::count(LENGTHS))]
    pub length: usize,
    /// Share of attempts that abort with a thread a core under `random`, as calibrated
    #[arg(long, default_value_t = 0.5, value_name = "P", value_parser = flags::probability)]
    pub abort_probability: f64,
    /// The calibration; it is measured if the file is missing [default: one in the user's cache folder]
    #[arg(long, value_name = "FILE")]
    pub calibration: Option<PathBuf>,
    /// Share of accesses that go to shared variables, instead of a calibrated one
    #[arg(long, value_name = "P", value_parser = flags::probability, conflicts_with_all = ["abort_probability", "calibration"])]
    pub contended: Option<f64>,
    /// When a transaction writes, and so takes ownership; lazy needs --contended [default: eager]
    #[arg(long, value_enum, requires_if("lazy", "contended"))]
    pub acquire: Option<Acquire>,
}

/// When a transaction of `cbench` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Acquire {
    /// As it comes to each variable
    Eager,
    /// After all its reads, as in the paper's RSTM
    Lazy,
}

/// One access of a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// The variable. The first `length` are shared, and each thread then has `length` of its own.
    pub index: usize,
    /// Whether it is incremented, and not just read.
    pub write: bool,
}

impl CBench {
    /// The private variables of a thread.
    pub fn private(&self, thread: usize) -> Range<usize> {
        self.length * (thread + 1)..self.length * (thread + 2)
    }

    /// The accesses of a thread's next transaction. A clone yields the same ones.
    #[inline]
    pub fn draw(&self, rng: &mut Rng, thread: usize, contended: f64) -> impl Iterator<Item = Access> + Clone + use<> {
        let (mut rng, pool) = (Rng::new(rng.next_u64()), self.length);
        let threshold = (contended * (1u64 << 32) as f64) as u64;
        self.private(thread).map(move |own| match rng.next_u64() {
            bits if bits >> 32 < threshold => Access { index: rng.below(pool), write: bits & 1 == 1 },
            _ => Access { index: own, write: false },
        })
    }
}

impl Workload for CBench {
    const NAME: &str = "cbench";
    const SUMMARY: &str = "Transactions of a given length and a calibrated abort probability";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    /// The contended share.
    type Input = f64;

    fn prepare(&self, _seed: u64) -> Result<f64, BadInput> {
        if let Some(share) = self.contended {
            return Ok(share);
        }
        let path = self.calibration.clone().map_or_else(|| default_path(self.length), Ok)?;
        let calibration = match Calibration::load(&path, self.length, self.calibration.is_some())? {
            Some(calibration) => calibration,
            None => Calibrator::new(self.length).write_on_first_use(&path)?,
        };
        calibration.contended_share(self.abort_probability)
    }

    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        if self.private(threads).start > flags::MAX_VARIABLES {
            let (length, limit) = (self.length, flags::MAX_VARIABLES);
            return Err(BadInput::new(format!("--length {length} on {threads} threads needs over {limit} variables")));
        }
        Ok(vec![Group::new("all", threads)])
    }

    fn run<E: Engine>(&self, contended: f64, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let len = self.private(trial.threads()).start;
        let variables = Arc::new(Counters::<E>::new("object", len));
        let lazy = self.acquire == Some(Acquire::Lazy);
        let increments = trial.timed(
            |_| 0,
            |worker, increments| {
                let thread = worker.index();
                let accesses = self.draw(&mut worker.rng, thread, contended);
                *increments += worker.issue("cbench", &variables, move |variables, tx| {
                    let (mut writes, mut put_off) = (0, Vec::new());
                    for Access { index, write } in accesses.clone() {
                        if write && !lazy {
                            variables.increment(tx, index)?;
                        } else {
                            variables.read(tx, index)?;
                            put_off.extend(write.then_some(index));
                        }
                        writes += u64::from(write);
                    }
                    put_off.into_iter().try_for_each(|index| variables.increment(tx, index))?;
                    Ok(writes)
                });
            },
        );
        trial.metric("contended_share", contended);
        Ok(variables.verify(0..len, increments.iter().sum())?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::defaults;

    #[test]
    fn a_transaction_has_its_length_and_its_share_of_shared_accesses() {
        let cbench = CBench { length: 10_000, ..defaults() };
        for (share, expected) in [(0.0, 0..1), (0.2, 1850..2150), (1.0, 10_000..10_001)] {
            let accesses: Vec<_> = cbench.draw(&mut Rng::new(1), 3, share).collect();
            let (shared, private): (Vec<&Access>, Vec<_>) = accesses.iter().partition(|access| access.index < 10_000);
            assert!(accesses.len() == 10_000 && expected.contains(&shared.len()), "{}", shared.len());
            assert!(private.iter().all(|access| !access.write && cbench.private(3).contains(&access.index)));
            assert!(shared.iter().filter(|access| access.write).count().abs_diff(shared.len() / 2) < 150);
        }
    }
}
