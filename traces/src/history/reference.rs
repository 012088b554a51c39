//! The deterministic permissive TM of section 3.1 of Guerraoui, Henzinger and Singh,
//! *Permissiveness in Transactional Memories*, where it is called `Spec`.
//!
//! It keeps a conflict graph of the unfinished transactions only. One that finishes is folded into
//! its predecessors, as variables that they may no longer read or write. It shares no code with
//! the checker, so each tests the other.

use std::collections::{BTreeMap, BTreeSet};

use super::Command;

/// A TM that refuses a statement only if the history would lose its safety property.
///
/// ```
/// use txsched_traces::history::{Command, ConflictGraphTm};
///
/// let mut tm = ConflictGraphTm::for_opacity();
/// assert!(tm.step(0, Command::Read(0)));
/// assert!(tm.step(1, Command::Write(0)));
/// assert!(tm.step(1, Command::Commit));
/// assert!(!tm.step(0, Command::Read(0)));
/// ```
#[derive(Clone, Debug)]
pub struct ConflictGraphTm {
    opaque: bool,
    /// The unfinished transaction of each process that has one.
    live: BTreeMap<usize, Node>,
}

#[derive(Clone, Debug, Default)]
struct Node {
    reads: BTreeSet<usize>,
    writes: BTreeSet<usize>,
    /// Live transactions that come after this one, directly or by way of finished ones.
    successors: BTreeSet<usize>,
    /// Whether a finished transaction comes after this one, and so every new one does.
    overtaken: bool,
    /// What finished successors wrote: whoever reads it comes after this transaction.
    prohibited_reads: BTreeSet<usize>,
    /// What they read or wrote: whoever commits a write to it comes after this transaction.
    prohibited_writes: BTreeSet<usize>,
}

impl ConflictGraphTm {
    /// The TM that accepts exactly the opaque histories.
    pub fn for_opacity() -> Self {
        Self { opaque: true, live: BTreeMap::new() }
    }

    /// The TM that accepts exactly the strictly serializable histories.
    pub fn for_strict_serializability() -> Self {
        Self { opaque: false, live: BTreeMap::new() }
    }

    /// Whether [`step`](Self::step) would accept the statement.
    pub fn accepts(&self, process: usize, command: Command) -> bool {
        let Some(node) = self.live.get(&process) else {
            return true;
        };
        let predecessors = self.predecessors(process, command);
        if self.opaque {
            !self.reaches(process, &predecessors)
        } else {
            // A cycle through another live transaction is that one's to break.
            let on_cycle = predecessors.contains(&process) || node.successors.contains(&process);
            command != Command::Commit || !on_cycle
        }
    }

    /// Runs a statement and returns `true`, or aborts its transaction and returns `false`.
    pub fn step(&mut self, process: usize, command: Command) -> bool {
        if !self.accepts(process, command) {
            self.finish(process, false);
            return false;
        }
        if !self.live.contains_key(&process) {
            for earlier in self.live.values_mut().filter(|node| node.overtaken) {
                earlier.successors.insert(process);
            }
            self.live.insert(process, Node::default());
        }
        for predecessor in self.predecessors(process, command) {
            self.live.entry(predecessor).or_default().successors.insert(process);
        }
        let node = self.live.entry(process).or_default();
        match command {
            Command::Read(variable) if !node.writes.contains(&variable) => {
                node.reads.insert(variable);
            }
            Command::Write(variable) => {
                node.writes.insert(variable);
            }
            Command::Commit | Command::Abort => self.finish(process, command == Command::Commit),
            Command::Begin | Command::Read(_) => {}
        }
        true
    }

    /// The live transactions that the statement puts before its own.
    fn predecessors(&self, process: usize, command: Command) -> BTreeSet<usize> {
        let writes = &self.live[&process].writes;
        let precedes = |other: usize, node: &Node| match command {
            Command::Read(variable) => !writes.contains(&variable) && node.prohibited_reads.contains(&variable),
            Command::Commit => {
                !node.prohibited_writes.is_disjoint(writes) || (other != process && !node.reads.is_disjoint(writes))
            }
            Command::Begin | Command::Write(_) | Command::Abort => false,
        };
        let live = self.live.iter();
        live.filter(|&(&other, node)| precedes(other, node)).map(|(&other, _)| other).collect()
    }

    fn reaches(&self, from: usize, targets: &BTreeSet<usize>) -> bool {
        let mut found = BTreeSet::from([from]);
        let mut pending = vec![from];
        while let Some(next) = pending.pop() {
            pending.extend(self.live[&next].successors.iter().filter(|&&node| found.insert(node)));
        }
        !found.is_disjoint(targets)
    }

    fn finish(&mut self, process: usize, committed: bool) {
        let mut finished = self.live.remove(&process).unwrap_or_default();
        if !committed {
            finished.writes.clear();
        }
        for node in self.live.values_mut() {
            if node.successors.remove(&process) && (committed || self.opaque) {
                node.overtaken = true;
                node.successors.extend(&finished.successors);
                node.prohibited_reads.extend(finished.prohibited_reads.union(&finished.writes));
                node.prohibited_writes.extend(finished.prohibited_writes.union(&finished.writes));
                node.prohibited_writes.extend(&finished.reads);
            }
        }
    }
}
