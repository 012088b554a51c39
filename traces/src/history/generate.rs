//! Seeded random histories.

use fastrand::Rng;

use super::{Command, History, Property};

/// The size and mix of a generated history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// How many processes run transactions.
    pub processes: usize,
    /// How many variables they share.
    pub variables: usize,
    /// How many transactions there are in all.
    pub transactions: usize,
    /// A transaction has from one to this many reads and writes.
    pub accesses: usize,
    /// The share of accesses that are writes.
    pub write_percent: u8,
}

impl Default for Shape {
    fn default() -> Self {
        Self { processes: 3, variables: 4, transactions: 6, accesses: 3, write_percent: 40 }
    }
}

impl Shape {
    /// A plain history in which every transaction commits, whether or not that is safe.
    ///
    /// # Panics
    /// If `processes`, `variables` or `accesses` is 0.
    pub fn interleaving(&self, seed: u64) -> History {
        let mut rng = Rng::with_seed(seed);
        let mut history = History::new();
        let mut unstarted = self.transactions;
        // Each process that has more to do, with the accesses left in its open transaction.
        let mut running: Vec<(usize, Option<usize>)> = (0..self.processes).map(|p| (p, None)).collect();
        assert!(!running.is_empty(), "a history needs a process");
        while !running.is_empty() {
            let index = rng.usize(..running.len());
            let (process, open) = &mut running[index];
            let left = match *open {
                Some(left) => left,
                None if unstarted > 0 => {
                    unstarted -= 1;
                    rng.usize(1..=self.accesses)
                }
                None => {
                    running.swap_remove(index);
                    continue;
                }
            };
            *open = left.checked_sub(1);
            let variable = rng.usize(..self.variables);
            let command = match left {
                0 => Command::Commit,
                _ if rng.u8(..100) < self.write_percent => Command::Write(variable),
                _ => Command::Read(variable),
            };
            history.push(*process, command);
        }
        history
    }

    /// An opaque history: the [`interleaving`](Self::interleaving) without the reads that would
    /// break opacity, and with an abort for each commit that would. The checker decides after
    /// every statement, so the time is quadratic in the length.
    ///
    /// # Panics
    /// As `interleaving` does.
    pub fn opaque_history(&self, seed: u64) -> History {
        let mut history = History::new();
        for statement in self.interleaving(seed).statements {
            history.push(statement.process, statement.command);
            let adds_edges = matches!(statement.command, Command::Read(_) | Command::Commit);
            if adds_edges && history.check(Property::Opacity).is_err() {
                history.statements.pop();
                if statement.command == Command::Commit {
                    history.push(statement.process, Command::Abort);
                }
            }
        }
        history
    }
}
