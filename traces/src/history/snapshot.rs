//! What SSER+ asks of aborted transactions: definition 4 (ii) of Sutra, Marlier, Schiavoni and
//! Trahay, *Boosting Transactional Memory with Stricter Serializability*.
//!
//! A transaction *depends* on those that it read from or that ended before it began, and on
//! theirs. Its snapshot is *strictly consistent* if it misses no write of a dependency. A read
//! from a concurrent writer is a *binding*, and is *fair* if that writer depends on the writers of
//! everything read before.
//!
//! For fairness, only chains of reads count as dependence. That is what the paper's proof uses
//! (proposition 3), and its algorithm would fail the wider reading: without a shared clock, a
//! timestamp says nothing about an unrelated transaction that merely ended earlier.

use rustc_hash::{FxHashMap, FxHashSet};

use super::transactions::{NEVER, Transactions};

/// The first aborted or unfinished transaction with fair bindings and an inconsistent snapshot.
/// `order` is a serial order of the committed transactions, with the others anywhere.
pub(super) fn first_unexcused(transactions: &Transactions, order: &[usize]) -> Option<usize> {
    let dependencies = Dependencies::new(transactions, order);
    (0..transactions.all.len()).find(|&id| {
        !transactions.all[id].committed && dependencies.misses_a_write(id) && dependencies.bindings_are_fair(id)
    })
}

struct Dependencies<'a> {
    transactions: &'a Transactions,
    /// Each transaction's place in the serial order.
    rank: Vec<usize>,
    /// The position after which whatever begins depends on the transaction: its end, or the
    /// earlier end of one that read from it.
    settled: Vec<usize>,
    /// For each variable and version, the least `settled` of its writer and the later ones.
    settled_from: Vec<Vec<usize>>,
}

impl<'a> Dependencies<'a> {
    fn new(transactions: &'a Transactions, order: &[usize]) -> Self {
        let mut rank = vec![0; order.len()];
        let mut settled: Vec<usize> = transactions.all.iter().map(|t| t.end).collect();
        for (place, &id) in order.iter().enumerate().rev() {
            rank[id] = place;
            if transactions.all[id].committed {
                for source in transactions.sources(id) {
                    settled[source] = settled[source].min(settled[id]);
                }
            }
        }
        let settled_from = transactions.versions.iter().map(|versions| {
            let mut least = vec![NEVER; versions.len() + 1];
            for (index, version) in versions.iter().enumerate().rev() {
                least[index] = least[index + 1].min(settled[version.writer]);
            }
            least
        });
        Self { transactions, rank, settled_from: settled_from.collect(), settled }
    }

    /// `id` and the transactions that it reaches by chains of reads, through `relevant` ones.
    fn ancestors(&self, id: usize, relevant: impl Fn(usize) -> bool) -> FxHashSet<usize> {
        let mut found = FxHashSet::from_iter([id]);
        let mut pending = vec![id];
        while let Some(next) = pending.pop() {
            let sources = self.transactions.sources(next);
            pending.extend(sources.filter(|&source| relevant(source) && found.insert(source)));
        }
        found
    }

    /// The dependencies are the recent ancestors, and all that settled before one of them began.
    fn misses_a_write(&self, id: usize) -> bool {
        let all = &self.transactions.all;
        let recent = self.ancestors(id, |source| self.settled[source] > all[id].begin);
        let horizon = recent.iter().map(|&ancestor| all[ancestor].begin).max().unwrap_or(0);
        let mut newest = FxHashMap::default();
        for &(variable, version) in recent.iter().flat_map(|&ancestor| &all[ancestor].writes) {
            let known = newest.entry(variable).or_insert(version);
            *known = version.max(*known);
        }
        all[id].reads.iter().any(|read| {
            self.settled_from[read.variable][self.transactions.next_index(read)] < horizon
                || newest.get(&read.variable).is_some_and(|&version| version > read.version)
        })
    }

    fn bindings_are_fair(&self, id: usize) -> bool {
        let all = &self.transactions.all;
        // Writers read so far, less those that a later one is known to depend on.
        let mut earlier: Vec<usize> = Vec::new();
        for writer in self.transactions.sources(id) {
            if all[writer].end > all[id].begin {
                let oldest = earlier.iter().map(|&other| self.rank[other]).min().unwrap_or(NEVER);
                let known = self.ancestors(writer, |source| self.rank[source] >= oldest);
                if !earlier.drain(..).all(|other| known.contains(&other)) {
                    return false;
                }
            }
            earlier.push(writer);
        }
        true
    }
}
