//! A sorted list with early release, under short and long transactions at once.
//!
//! After AsymmetricLinkedList of Heber, Hendler and Suissa. Theirs holds the two entries under
//! its cursor for writing; ours reads them, and writes only what changes.

use super::int_set::{Ledger, Operation, SetMix};
use super::structures::{IntSet, SortedList};
use super::{Failure, Group, Workload};
use crate::trial::{MAX_THREADS, Trial};
use crate::{BadInput, Rng, flags};
use std::sync::Arc;
use txsched::Engine;

/// The operations in a long transaction.
pub const LONG: usize = 10;

/// The parameters of `asymmetric-list`.
#[derive(Clone, Debug, clap::Args)]
#[command(
    mut_arg("size", |size| size.default_value("128")),
    mut_arg("update_percent", |share| share.default_value("67"))
)]
#[non_exhaustive]
pub struct AsymmetricList {
    /// Threads that do one operation a transaction; the others do ten [default: half]
    #[arg(long, value_name = "N", value_parser = flags::count(0..=MAX_THREADS))]
    pub short_threads: Option<usize>,
    /// The list's size and the mix of operations.
    #[command(flatten)]
    pub mix: SetMix,
}

impl AsymmetricList {
    /// The next transaction: one kind of operation, on the first `len` of the keys, which descend.
    pub fn draw(&self, rng: &mut Rng, len: usize) -> (Operation, [u64; LONG]) {
        let operation = self.mix.draw(rng);
        let mut keys = [0; LONG];
        let mut drawn = 0;
        while drawn < len {
            keys[drawn] = rng.below(self.mix.range()) as u64;
            drawn += usize::from(!keys[..drawn].contains(&keys[drawn]));
        }
        keys[..len].sort_unstable_by(|a, b| b.cmp(a));
        (operation, keys)
    }
}

impl Workload for AsymmetricList {
    const NAME: &str = "asymmetric-list";
    const SUMMARY: &str = "A list with early release; some threads do one operation, the others ten";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = Vec<u64>;

    fn prepare(&self, seed: u64) -> Result<Vec<u64>, BadInput> {
        if self.mix.range() < LONG {
            return Err(BadInput::new(format!("--range must be at least {LONG}, the keys of a long transaction")));
        }
        self.mix.initial_keys(seed)
    }

    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        Group::split(threads, ["short", "long"], "--short-threads", self.short_threads)
    }

    fn run<E: Engine>(&self, initial: Vec<u64>, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let list = Arc::new(SortedList::<(), E>::build(&initial, &mut trial.rng()));
        let ledgers = trial.timed(
            |_| Ledger::default(),
            |worker, ledger| {
                let (label, len) = [("short", 1), ("long", LONG)][worker.group()];
                let (operation, keys) = self.draw(&mut worker.rng, len);
                let succeeded = worker.issue(label, &list, move |list, tx| {
                    let mut succeeded = [false; LONG];
                    for (&key, succeeded) in keys[..len].iter().zip(&mut succeeded) {
                        let position = list.seek_releasing(tx, key)?;
                        *succeeded = match operation {
                            Operation::Lookup => position.value().is_some(),
                            Operation::Insert => position.insert(tx, ())?,
                            Operation::Remove => position.remove(tx)?,
                        };
                    }
                    Ok(succeeded)
                });
                for (&key, succeeded) in keys[..len].iter().zip(succeeded) {
                    ledger.record(operation, key, succeeded);
                }
            },
        );
        if !E::INFO.early_release {
            trial.note(format_args!("early release: it has no effect on {}", E::INFO.name));
        }
        Ok(Ledger::verify(&initial, &ledgers, &list.keys()?)?)
    }
}
