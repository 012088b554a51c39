//! Transfers between accounts, and audits of all of them.

use super::structures::array;
use super::{Failure, Workload, ensure};
use crate::trial::Trial;
use crate::{BadInput, Rng, flags};
use std::ops::Range;
use std::sync::Arc;
use txsched::{Engine, TVar};

/// What every account holds at first.
pub const OPENING_BALANCE: i64 = 1000;

/// The parameters of `bank`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Bank {
    /// Number of accounts
    #[arg(long, default_value_t = 1024, value_name = "N", value_parser = flags::count(2..=flags::MAX_VARIABLES))]
    pub accounts: usize,
    /// Probability that a transfer stays within the thread's own branch
    #[arg(long, default_value_t = 0.0, value_name = "P", value_parser = flags::probability)]
    pub locality: f64,
    /// Share of transactions that add up every account
    #[arg(long, default_value_t = 0, value_name = "PERCENT", value_parser = flags::percent)]
    pub audit_percent: u8,
}

/// One transaction of `bank`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Reads and writes `from`, then `to`. Accounts may be overdrawn.
    Transfer {
        /// The account that pays.
        from: usize,
        /// Another account.
        to: usize,
        /// From 1 to 10.
        amount: i64,
    },
    /// Reads every account, in order.
    Audit,
}

impl Bank {
    /// The accounts of a thread's branch. Threads share branches when there are too few accounts
    /// for two each.
    pub fn branch(&self, thread: usize, threads: usize) -> Range<usize> {
        let branches = threads.min(self.accounts / 2);
        let branch = thread % branches;
        self.accounts * branch / branches..self.accounts * (branch + 1) / branches
    }

    /// The next transaction of a thread with this branch.
    #[inline]
    pub fn draw(&self, rng: &mut Rng, branch: &Range<usize>) -> Operation {
        if self.audit_percent > 0 && rng.percent(self.audit_percent) {
            return Operation::Audit;
        }
        let (first, len) = if self.locality > 0.0 && rng.unit() < self.locality {
            (branch.start, branch.len())
        } else {
            (0, self.accounts)
        };
        let from = rng.below(len);
        let other = rng.below(len - 1);
        Operation::Transfer {
            from: first + from,
            to: first + other + usize::from(other >= from),
            amount: 1 + rng.below(10) as i64,
        }
    }

    pub(crate) fn total(&self) -> i64 {
        self.accounts as i64 * OPENING_BALANCE
    }

    pub(crate) fn verify(&self, total: i64, wrong_audits: u64) -> Result<(), String> {
        let expected = self.total();
        ensure!(total == expected, "the accounts hold {total}, not {expected}");
        ensure!(wrong_audits == 0, "{wrong_audits} audits saw a wrong total");
        Ok(())
    }
}

impl Workload for Bank {
    const NAME: &str = "bank";
    const SUMMARY: &str = "Transfers between accounts, and audits that read them all";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let accounts: Arc<[TVar<i64, E>]> = array("account", self.accounts, OPENING_BALANCE).into();
        let tellers = trial.timed(
            |worker| (self.branch(worker.index(), worker.threads()), 0),
            |worker, (branch, wrong_audits)| match self.draw(&mut worker.rng, branch) {
                Operation::Transfer { from, to, amount } => {
                    worker.issue(
                        "transfer",
                        &accounts,
                        // A call would be a tenth of so short a body.
                        #[inline(always)]
                        move |accounts, tx| {
                            accounts[from].modify(tx, |balance| balance - amount)?;
                            accounts[to].modify(tx, |balance| balance + amount)
                        },
                    );
                }
                Operation::Audit => {
                    let total = worker.issue("audit", &accounts, |accounts, tx| {
                        let mut total = 0;
                        for account in accounts {
                            total += account.read(tx)?;
                        }
                        Ok(total)
                    });
                    *wrong_audits += u64::from(total != self.total());
                }
            },
        );
        let total = accounts.iter().map(TVar::load).sum();
        Ok(self.verify(total, tellers.iter().map(|(_, wrong)| wrong).sum())?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::defaults;

    #[test]
    fn lost_money_and_a_wrong_audit_are_caught() {
        let bank: Bank = defaults();
        assert_eq!(bank.verify(bank.total(), 0), Ok(()));
        assert!(bank.verify(bank.total() - 1, 0).is_err());
        assert!(bank.verify(bank.total(), 1).is_err());
    }

    #[test]
    fn local_transfers_join_two_accounts_of_the_branch() {
        let bank = Bank { accounts: 9, locality: 1.0, audit_percent: 0 };
        let mut rng = Rng::new(1);
        for thread in 0..64 {
            let branch = bank.branch(thread, 64);
            let Operation::Transfer { from, to, .. } = bank.draw(&mut rng, &branch) else {
                panic!("an audit was drawn");
            };
            assert!(from != to && branch.contains(&from) && branch.contains(&to));
        }
    }
}
