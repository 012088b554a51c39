//! The safety properties, and the check of a history against one.

use std::fmt;

use super::graph::Graph;
use super::transactions::Transactions;
use super::violation::Explainer;
use super::{History, Violation, snapshot};

/// A safety property of histories. An unfinished transaction counts as one that aborts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Property {
    /// All transactions, aborted ones too, fit one serial order that respects real time.
    Opacity,
    /// The committed transactions fit one serial order that respects real time.
    StrictSerializability,
    /// SSER+: strict serializability, and an aborted transaction sees a consistent snapshot
    /// unless one of its bindings is unfair.
    StricterSerializability,
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Opacity => "opacity",
            Self::StrictSerializability => "strict serializability",
            Self::StricterSerializability => "SSER+",
        })
    }
}

impl History {
    /// Checks that the history has `property`.
    ///
    /// Opacity and strict serializability take O(n log n) time for n statements. SSER+ adds, at
    /// worst, a pass over the history for each 128 reads of aborted transactions.
    pub fn check(&self, property: Property) -> Result<(), Violation> {
        let transactions = Transactions::of(self);
        let explain = Explainer { history: self, transactions: &transactions };
        let committed = |id: usize| transactions.all[id].committed;

        check_versions(&explain, property)?;
        let order = Graph::new(&transactions, |id| property == Property::Opacity || committed(id))
            .sort()
            .map_err(|cycle| explain.cycle(cycle))?;
        if property == Property::StricterSerializability
            && let Some(doomed) = snapshot::first_unexcused(&transactions, &order)
        {
            let cycle = Graph::new(&transactions, |id| id == doomed || committed(id))
                .shortest_cycle_through(doomed)
                .expect("a transaction that misses a dependency's write is on a cycle");
            return Err(explain.cycle(cycle));
        }
        Ok(())
    }

    /// How many transactions the history has, finished or not.
    pub fn transactions(&self) -> usize {
        Transactions::of(self).all.len()
    }
}

/// Finds the faults that only a versioned history can have, and that no order could explain.
fn check_versions(explain: &Explainer<'_>, property: Property) -> Result<(), Violation> {
    let transactions = explain.transactions;
    for (variable, versions) in transactions.versions.iter().enumerate() {
        if let Some(pair) = versions.windows(2).find(|pair| pair[0].number == pair[1].number) {
            return Err(explain.duplicate_version(variable, pair[0], pair[1]));
        }
    }
    for (id, transaction) in transactions.all.iter().enumerate() {
        if property == Property::StrictSerializability && !transaction.committed {
            continue;
        }
        if let Some((read, write)) = transaction.missed_write {
            return Err(explain.missed_write(read, write));
        }
        for read in transaction.reads.iter().filter(|read| read.version != 0) {
            if transactions.writer(read).is_none_or(|writer| writer == id) {
                return Err(explain.uncommitted_read(read.position));
            }
        }
    }
    Ok(())
}
