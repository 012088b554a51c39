//! Puts a violation into words.

use super::History;
use super::graph::{Cycle, Reason};
use super::transactions::{NEVER, Transactions, Version};

/// Why a history lacks a property. It displays as the cycle of transactions, with a line for each
/// edge, or as the read or write that no order explains.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{explanation}")]
pub struct Violation {
    explanation: String,
    cycle_len: Option<usize>,
}

impl Violation {
    /// How many transactions the cycle has, if the violation is one.
    pub fn cycle_len(&self) -> Option<usize> {
        self.cycle_len
    }

    fn without_cycle(explanation: String) -> Self {
        Self { explanation, cycle_len: None }
    }
}

pub(super) struct Explainer<'a> {
    pub history: &'a History,
    pub transactions: &'a Transactions,
}

impl Explainer<'_> {
    pub fn cycle(&self, mut cycle: Cycle) -> Violation {
        let first = (0..cycle.len()).min_by_key(|&index| cycle[index].0).unwrap_or(0);
        cycle.rotate_left(first);
        let around = || cycle.iter().chain(&cycle[..1]).map(|&(id, _)| id);
        let names: Vec<String> = around().map(|id| self.name(id)).collect();
        let mut lines = vec![format!("cycle: {}", names.join(" -> "))];
        for (&(from, reason), to) in cycle.iter().zip(around().skip(1)) {
            let because = self.reason(from, to, reason);
            lines.push(format!("  {} comes before {}: {because}", self.name(from), self.name(to)));
        }
        for &(id, _) in cycle.iter().filter(|(id, _)| !self.transactions.all[*id].committed) {
            let fate = match self.transactions.all[id].end {
                NEVER => "is unfinished".to_owned(),
                end => format!("aborts on line {}", self.line(end)),
            };
            lines.push(format!("  {} {fate}, but its reads must still be consistent", self.name(id)));
        }
        Violation { explanation: lines.join("\n"), cycle_len: Some(cycle.len()) }
    }

    pub fn duplicate_version(&self, variable: usize, first: Version, second: Version) -> Violation {
        Violation::without_cycle(format!(
            "{} and {} both commit version {} of {}",
            self.name(first.writer),
            self.name(second.writer),
            first.number,
            self.history.variable_name(variable)
        ))
    }

    pub fn missed_write(&self, read: usize, write: usize) -> Violation {
        let (read, write) = (self.quote(read), self.quote(write));
        Violation::without_cycle(format!("{read} misses the transaction's own {write}"))
    }

    pub fn uncommitted_read(&self, read: usize) -> Violation {
        let read = self.quote(read);
        Violation::without_cycle(format!("{read} sees a version that no other transaction commits"))
    }

    fn reason(&self, from: usize, to: usize, reason: Reason) -> String {
        let (from, to) = (&self.transactions.all[from], &self.transactions.all[to]);
        match reason {
            Reason::RealTime => {
                format!("it ends on line {}, and the other begins on line {}", self.line(from.end), self.line(to.begin))
            }
            Reason::ReadFrom(read) => {
                format!("its write is published by {} and seen by {}", self.quote(from.end), self.quote(read))
            }
            Reason::Overwritten(read) => {
                format!("{} sees a value that {} replaces", self.quote(read), self.quote(to.end))
            }
            Reason::WriteOrder(variable) => format!(
                "{} publishes a value of {} that {} replaces",
                self.quote(from.end),
                self.history.variable_name(variable),
                self.quote(to.end)
            ),
        }
    }

    /// A transaction is named by its process and its first line.
    fn name(&self, id: usize) -> String {
        let transaction = &self.transactions.all[id];
        let process = self.history.process_name(transaction.process);
        format!("{process}@{}", self.line(transaction.begin))
    }

    fn quote(&self, position: usize) -> String {
        let statement = &self.history.statements[position];
        format!("`{}` (line {})", self.history.describe(statement), statement.line)
    }

    fn line(&self, position: usize) -> usize {
        self.history.statements[position].line
    }
}
