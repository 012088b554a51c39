//! `bank`, `xy`, `split-array` and `cbench`.

use std::cell::Cell;

use txsched_engines::algorithm::Word;

use super::{Life, Script};
use crate::simulator::thread::Thread;
use crate::workloads::bank::{Bank, OPENING_BALANCE, Operation};
use crate::workloads::cbench::{Access, CBench};
use crate::workloads::split_array::{self, SplitArray};
use crate::workloads::{ensure, xy};

fn sum(values: &[Word]) -> Word {
    values.iter().fold(0, |sum, &value| sum.wrapping_add(value))
}

/// The increments that have been committed on some variables.
#[derive(Default)]
struct Increments(Cell<u64>);

impl Increments {
    fn add(&self, count: usize) {
        self.0.update(|total| total + count as u64);
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        let (found, made) = (sum(values), self.0.get());
        ensure!(found == made, "the counters add up to {found} after {made} increments");
        Ok(())
    }
}

pub(super) struct Accounts {
    bank: Bank,
    wrong_audits: Cell<u64>,
}

impl Accounts {
    pub fn new(bank: &Bank) -> Self {
        Self { bank: bank.clone(), wrong_audits: Cell::new(0) }
    }
}

impl Script for Accounts {
    fn variables(&self) -> usize {
        self.bank.accounts
    }

    fn initial(&self) -> Vec<Word> {
        vec![OPENING_BALANCE as Word; self.bank.accounts]
    }

    fn name(&self, variable: usize) -> String {
        format!("account[{variable}]")
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        let branch = self.bank.branch(thread.index, thread.threads());
        Box::pin(async move {
            loop {
                match self.bank.draw(&mut thread.rng, &branch) {
                    Operation::Transfer { from, to, amount } => {
                        let transfer = async |tx: &mut Thread<'_>| {
                            tx.add(from, -amount as Word).await?;
                            tx.add(to, amount as Word).await
                        };
                        thread.atomically("transfer", transfer).await;
                    }
                    Operation::Audit => {
                        let audit = async |tx: &mut Thread<'_>| {
                            let mut total: Word = 0;
                            for account in 0..self.bank.accounts {
                                total = total.wrapping_add(tx.read(account).await?);
                            }
                            Ok(total as i64)
                        };
                        let total = thread.atomically("audit", audit).await;
                        self.wrong_audits.update(|wrong| wrong + u64::from(total != self.bank.total()));
                    }
                }
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        self.bank.verify(sum(values) as i64, self.wrong_audits.get())
    }
}

#[derive(Default)]
pub(super) struct Pair(Increments);

impl Script for Pair {
    fn variables(&self) -> usize {
        2
    }

    fn name(&self, variable: usize) -> String {
        ["x", "y"][variable].to_owned()
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        let (label, [first, second]) = (xy::GROUPS[thread.group], xy::ORDERS[thread.group]);
        Box::pin(async move {
            loop {
                let both = async |tx: &mut Thread<'_>| {
                    tx.add(first, 1).await?;
                    tx.add(second, 1).await
                };
                thread.atomically(label, both).await;
                self.0.add(1);
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        values.chunks(1).try_for_each(|value| self.0.verify(value))
    }
}

pub(super) struct Halves {
    array: SplitArray,
    increments: [Increments; 2],
}

impl Halves {
    pub fn new(array: &SplitArray) -> Self {
        Self { array: array.clone(), increments: Default::default() }
    }
}

impl Script for Halves {
    fn variables(&self) -> usize {
        self.array.variables
    }

    fn name(&self, variable: usize) -> String {
        format!("array[{variable}]")
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        let group = thread.group;
        Box::pin(async move {
            loop {
                let picks = self.array.draw(&mut thread.rng, group);
                let increment = async |tx: &mut Thread<'_>| {
                    for pick in picks.clone() {
                        tx.add(pick, 1).await?;
                    }
                    Ok(())
                };
                thread.atomically(split_array::GROUPS[group], increment).await;
                self.increments[group].add(self.array.writes);
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        (0..2).try_for_each(|group| self.increments[group].verify(&values[self.array.half(group)]))
    }
}

/// Only `cbench`'s shared variables exist. Nobody writes the private ones, so reading them just takes time.
pub(super) struct Pool {
    cbench: CBench,
    contended: f64,
    increments: Increments,
}

impl Pool {
    pub fn new(cbench: &CBench, contended: f64) -> Self {
        Self { cbench: cbench.clone(), contended, increments: Increments::default() }
    }
}

impl Script for Pool {
    fn variables(&self) -> usize {
        self.cbench.length
    }

    fn name(&self, variable: usize) -> String {
        format!("object[{variable}]")
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        let length = self.cbench.length;
        Box::pin(async move {
            loop {
                let mut undrawn = self.cbench.draw(&mut thread.rng, thread.index, self.contended).enumerate();
                // The shared accesses and their places. They are drawn once, when an attempt first gets that far.
                let mut shared = Vec::new();
                let body = async |tx: &mut Thread<'_>| {
                    let (mut done, mut writes) = (0, 0);
                    for next in 0.. {
                        if next == shared.len() {
                            shared.extend(undrawn.find(|(_, access)| access.index < length));
                        }
                        let Some(&(place, Access { index, write })) = shared.get(next) else { break };
                        tx.read_private(place - done);
                        done = place + 1;
                        if write {
                            tx.add(index, 1).await?;
                            writes += 1;
                        } else {
                            tx.read(index).await?;
                        }
                    }
                    tx.read_private(length - done);
                    Ok(writes)
                };
                self.increments.add(thread.atomically("cbench", body).await);
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        self.increments.verify(values)
    }
}

#[cfg(test)]
#[test]
fn a_lost_increment_is_caught() {
    let pair = Pair::default();
    pair.0.add(5);
    assert_eq!([[5, 5], [5, 4], [4, 6]].map(|values| pair.verify(&values).is_ok()), [true, false, false]);
}
