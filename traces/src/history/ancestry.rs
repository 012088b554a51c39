//! Which transactions reach which by chains of reads, for many pairs at once.
//!
//! A search for each pair would walk one long chain again and again. Here one sweep along the serial order carries a
//! bit for each of 128 targets, and covers only the stretch between those targets and the transactions that ask.

use super::transactions::Transactions;

type Bits = u128;

/// Whether a chain of reads leads from `asker` to `target`.
#[derive(Clone, Copy)]
pub(super) struct Question {
    pub asker: usize,
    /// A committed transaction.
    pub target: usize,
    /// A variable that `target` wrote. Its later writers then count as targets too.
    pub or_later_on: Option<usize>,
}

pub(super) struct Ancestry<'a> {
    transactions: &'a Transactions,
    order: &'a [usize],
    /// Each transaction's place in `order`.
    rank: Vec<usize>,
    /// The ranks of those that each transaction read from, in rising order.
    sources: Vec<Vec<usize>>,
}

impl<'a> Ancestry<'a> {
    /// `order` is a serial order of the committed transactions, with the others anywhere.
    pub fn new(transactions: &'a Transactions, order: &'a [usize]) -> Self {
        let mut rank = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &id)| rank[id] = place);
        let sources = |id| {
            let mut ranks = Vec::from_iter(transactions.sources(id).map(|source| rank[source]));
            ranks.sort_unstable();
            ranks.dedup();
            ranks
        };
        Self { transactions, order, sources: (0..order.len()).map(sources).collect(), rank }
    }

    /// The answers, in the order of the questions.
    pub fn answer(&self, questions: &[Question]) -> Vec<bool> {
        let target = |&index: &usize| (self.rank[questions[index].target], questions[index].or_later_on);
        let newest_source = |&index: &usize| self.sources[questions[index].asker].last().copied();
        let mut open = Vec::from_iter((0..questions.len()).filter(|at| newest_source(at) >= Some(target(at).0)));
        open.sort_unstable_by_key(target);
        let alike = Vec::from_iter(open.chunk_by(|a, b| target(a) == target(b)));

        let mut answers = vec![false; questions.len()];
        let mut by_variable = vec![0; self.transactions.versions.len()];
        for batch in alike.chunks(Bits::BITS as usize) {
            let targets = Vec::from_iter(batch.iter().map(|group| target(&group[0])));
            let last = batch.iter().copied().flatten().filter_map(newest_source).max().unwrap_or(0);
            let reached = self.sweep(&targets, last, &mut by_variable);
            let bits = batch.iter().enumerate().flat_map(|(bit, group)| group.iter().map(move |&index| (index, bit)));
            let mut asked = Vec::from_iter(bits.map(|(index, bit)| (questions[index].asker, index, bit)));
            asked.sort_unstable();
            for group in asked.chunk_by(|a, b| a.0 == b.0) {
                let found = self.inherited(group[0].0, targets[0].0, &reached);
                group.iter().for_each(|&(_, index, bit)| answers[index] = found >> bit & 1 == 1);
            }
        }
        answers
    }

    /// For each rank from the first target's to `last`, the targets that it is or reaches. `by_variable` is all zero
    /// before and after.
    fn sweep(&self, targets: &[(usize, Option<usize>)], last: usize, by_variable: &mut [Bits]) -> Vec<Bits> {
        let first = targets[0].0;
        let mut reached = Vec::with_capacity(last + 1 - first);
        let mut ahead = targets.iter().enumerate().peekable();
        for place in first..=last {
            let (id, mut bits) = (self.order[place], 0);
            while let Some((bit, &(_, variable))) = ahead.next_if(|(_, target)| target.0 == place) {
                *variable.map_or(&mut bits, |variable| &mut by_variable[variable]) |= 1 << bit;
            }
            let transaction = &self.transactions.all[id];
            if transaction.committed {
                bits |= self.inherited(id, first, &reached);
                transaction.writes.iter().for_each(|&(variable, _)| bits |= by_variable[variable]);
            }
            reached.push(bits);
        }
        targets.iter().filter_map(|target| target.1).for_each(|variable| by_variable[variable] = 0);
        reached
    }

    /// What the sources of `id` reach. `reached` starts at the rank `first`.
    fn inherited(&self, id: usize, first: usize, reached: &[Bits]) -> Bits {
        let recent = self.sources[id].iter().rev().map_while(|rank| rank.checked_sub(first));
        recent.fold(0, |bits, offset| bits | reached[offset])
    }
}
