//! The serialization graph: an edge says that one transaction must come before another.
//!
//! Its size is linear in the history. A read has edges only to its writer and to the next one,
//! since writers of a variable form a chain. Real-time order, which has quadratically many pairs,
//! runs through a chain of extra nodes: one for each moment at which a transaction ends.

use std::collections::VecDeque;

use super::transactions::{NEVER, Transactions};

/// How many transactions of the first cycle found are searched for a shorter one.
const SHORTENING_TRIES: usize = 8;

/// Why an edge's source precedes its target.
#[derive(Clone, Copy)]
pub(super) enum Reason {
    /// The source ended before the target began.
    RealTime,
    /// The target's read at this position saw the source's write.
    ReadFrom(usize),
    /// The target replaced what the source's read at this position saw.
    Overwritten(usize),
    /// The target replaced the source's write of this variable.
    WriteOrder(usize),
}

/// Transactions, each with the reason why it precedes the next; the last precedes the first.
pub(super) type Cycle = Vec<(usize, Reason)>;

pub(super) struct Graph {
    /// Nodes below this are transactions, the rest moments.
    transactions: usize,
    successors: Vec<Vec<(usize, Reason)>>,
}

impl Graph {
    /// The graph of the transactions for which `included` holds, as it must for committed ones.
    pub fn new(transactions: &Transactions, included: impl Fn(usize) -> bool) -> Self {
        let all = &transactions.all;
        let members = || (0..all.len()).filter(|&id| included(id));
        let mut finished: Vec<usize> = members().filter(|&id| all[id].end != NEVER).collect();
        finished.sort_unstable_by_key(|&id| all[id].end);

        let moment = |index: usize| all.len() + index;
        let mut successors = vec![Vec::new(); moment(finished.len())];
        let mut edge = |from: usize, to: usize, reason| {
            if from != to {
                successors[from].push((to, reason));
            }
        };
        for (index, &id) in finished.iter().enumerate() {
            edge(id, moment(index), Reason::RealTime);
            edge(moment(index.saturating_sub(1)), moment(index), Reason::RealTime);
        }
        for id in members() {
            let ended = finished.partition_point(|&other| all[other].end < all[id].begin);
            if let Some(last) = ended.checked_sub(1) {
                edge(moment(last), id, Reason::RealTime);
            }
            for read in &all[id].reads {
                if let Some(writer) = transactions.writer(read) {
                    edge(writer, id, Reason::ReadFrom(read.position));
                }
                if let Some(overwriter) = transactions.overwriter(read) {
                    edge(id, overwriter, Reason::Overwritten(read.position));
                }
            }
        }
        for (variable, versions) in transactions.versions.iter().enumerate() {
            for pair in versions.windows(2) {
                edge(pair[0].writer, pair[1].writer, Reason::WriteOrder(variable));
            }
        }
        Self { transactions: all.len(), successors }
    }

    /// All transactions in an order that respects every edge, or a short cycle.
    pub fn sort(&self) -> Result<Vec<usize>, Cycle> {
        #[derive(Clone, Copy, PartialEq)]
        enum Mark {
            New,
            OnPath,
            Done,
        }
        let mut marks = vec![Mark::New; self.successors.len()];
        let mut order = Vec::with_capacity(self.transactions);
        let mut path = Vec::new();
        for root in 0..self.transactions {
            if marks[root] == Mark::New {
                marks[root] = Mark::OnPath;
                path.push((root, self.successors[root].iter()));
            }
            while let Some((node, edges)) = path.last_mut() {
                match edges.next() {
                    None => {
                        marks[*node] = Mark::Done;
                        order.extend((*node < self.transactions).then_some(*node));
                        path.pop();
                    }
                    Some(&(next, _)) if marks[next] == Mark::New => {
                        marks[next] = Mark::OnPath;
                        path.push((next, self.successors[next].iter()));
                    }
                    Some(&(next, _)) if marks[next] == Mark::OnPath => {
                        let nodes = path.iter().map(|(node, _)| *node);
                        return Err(self.shorten(nodes.skip_while(|&node| node != next)));
                    }
                    Some(_) => {}
                }
            }
        }
        order.reverse();
        Ok(order)
    }

    fn shorten(&self, cycle: impl Iterator<Item = usize>) -> Cycle {
        cycle
            .filter(|&node| node < self.transactions)
            .take(SHORTENING_TRIES)
            .filter_map(|id| self.shortest_cycle_through(id))
            .min_by_key(Vec::len)
            .expect("moments alone form no cycle")
    }

    /// A breadth-first search in which passing through a moment is free.
    pub fn shortest_cycle_through(&self, start: usize) -> Option<Cycle> {
        let mut reached_from: Vec<Option<(usize, Reason)>> = vec![None; self.successors.len()];
        let mut queue = VecDeque::from([start]);
        while reached_from[start].is_none() {
            let node = queue.pop_front()?;
            for &(next, reason) in &self.successors[node] {
                if reached_from[next].is_none() {
                    reached_from[next] = Some((node, reason));
                    if next < self.transactions {
                        queue.push_back(next);
                    } else {
                        queue.push_front(next);
                    }
                }
            }
        }
        let mut cycle = Cycle::new();
        let mut node = start;
        while cycle.is_empty() || node != start {
            let (previous, reason) = reached_from[node]?;
            if previous < self.transactions {
                cycle.push((previous, reason));
            }
            node = previous;
        }
        cycle.reverse();
        Some(cycle)
    }
}
