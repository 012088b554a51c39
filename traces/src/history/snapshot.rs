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

use super::ancestry::{Ancestry, Question};
use super::transactions::{NEVER, Transactions};

/// The first aborted or unfinished transaction with fair bindings and an inconsistent snapshot.
/// `order` is a serial order of the committed transactions, with the others anywhere.
pub(super) fn first_unexcused(transactions: &Transactions, order: &[usize]) -> Option<usize> {
    let ancestry = Ancestry::new(transactions, order);
    let inconsistent = missing_a_write(transactions, order, &ancestry);
    let (mut owners, mut questions) = (Vec::new(), Vec::new());
    for &id in &inconsistent {
        ask_whether_fair(transactions, id, &mut questions);
        owners.resize(questions.len(), id);
    }
    let unfair = owners.into_iter().zip(ancestry.answer(&questions)).filter(|(_, depends)| !depends);
    let excused = Vec::from_iter(unfair.map(|(id, _)| id));
    inconsistent.into_iter().find(|id| excused.binary_search(id).is_err())
}

/// The transactions that did not commit and missed a write of a dependency, in rising order.
///
/// The dependencies of one are those that it reaches by reads, and all that settled before one of those began.
fn missing_a_write(transactions: &Transactions, order: &[usize], ancestry: &Ancestry<'_>) -> Vec<usize> {
    let all = &transactions.all;
    let doomed = || (0..all.len()).filter(|&id| !all[id].committed);
    // The latest beginning among a transaction and those that it reaches.
    let mut horizon = Vec::from_iter(all.iter().map(|transaction| transaction.begin));
    for id in order.iter().copied().filter(|&id| all[id].committed).chain(doomed()) {
        horizon[id] = transactions.sources(id).map(|source| horizon[source]).fold(horizon[id], usize::max);
    }
    let settled_from = settled_from(transactions, order);
    let (mut found, mut questions) = (Vec::new(), Vec::new());
    for id in doomed() {
        let reads = &all[id].reads;
        if reads.iter().any(|read| settled_from[read.variable][transactions.next_index(read)] < horizon[id]) {
            found.push(id);
        } else {
            questions.extend(reads.iter().filter_map(|read| {
                Some(Question { asker: id, target: transactions.overwriter(read)?, or_later_on: Some(read.variable) })
            }));
        }
    }
    let answers = ancestry.answer(&questions);
    found.extend(questions.iter().zip(answers).filter(|(_, missed)| *missed).map(|(question, _)| question.asker));
    found.sort_unstable();
    found.dedup();
    found
}

/// For each variable and version, when the first of its writer and the later ones settled.
///
/// A transaction *settles* at the position after which whatever begins depends on it: its end, or the earlier end of
/// one that read from it.
fn settled_from(transactions: &Transactions, order: &[usize]) -> Vec<Vec<usize>> {
    let mut settled = Vec::from_iter(transactions.all.iter().map(|transaction| transaction.end));
    for &id in order.iter().rev().filter(|&&id| transactions.all[id].committed) {
        for source in transactions.sources(id) {
            settled[source] = settled[source].min(settled[id]);
        }
    }
    let of_variable = transactions.versions.iter().map(|versions| {
        let mut least = vec![NEVER; versions.len() + 1];
        for (index, version) in versions.iter().enumerate().rev() {
            least[index] = least[index + 1].min(settled[version.writer]);
        }
        least
    });
    of_variable.collect()
}

/// Adds the questions whose answers are all yes if the bindings of `id` are fair.
fn ask_whether_fair(transactions: &Transactions, id: usize, questions: &mut Vec<Question>) {
    let all = &transactions.all;
    // Writers read so far, less those that a later one has to depend on.
    let mut earlier = Vec::new();
    for writer in transactions.sources(id) {
        if all[writer].end > all[id].begin {
            let others = earlier.drain(..).filter(|&other| other != writer);
            questions.extend(others.map(|target| Question { asker: writer, target, or_later_on: None }));
        }
        earlier.push(writer);
    }
}
