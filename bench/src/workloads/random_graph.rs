//! RSTM's RandomGraph: long transactions that nearly always conflict.

use super::int_set::{Ledger, Operation};
use super::structures::{IntSet, SortedList};
use super::{Failure, Workload, ensure};
use crate::trial::Trial;
use crate::{BadInput, Rng, flags};
use std::collections::BTreeMap;
use std::sync::Arc;
use txsched::{Engine, Tx, TxResult};

/// The most neighbours that a new vertex is linked to.
const NEW_EDGES: usize = 4;

/// The parameters of `random-graph`.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct RandomGraph {
    /// The most vertices that the graph can have; about half are present
    #[arg(long, default_value_t = 256, value_name = "N", value_parser = flags::count(2..=4096))]
    pub vertices: usize,
}

/// A sorted list of vertices, each with a sorted list of its neighbours.
struct Graph<E: Engine>(SortedList<SortedList<(), E>, E>);

impl<E: Engine> Graph<E> {
    /// Adds an absent vertex, linked both ways to those of `candidates` that are present.
    fn insert(&self, tx: &mut Tx<'_, E>, vertex: u64, candidates: [u64; NEW_EDGES]) -> TxResult<bool> {
        let position = self.0.seek(tx, vertex)?;
        if position.value().is_some() {
            return Ok(false);
        }
        let own = SortedList::new(std::iter::empty());
        // As in RSTM, the vertex is linked first. So others meet its link, owned, for as long as it looks for neighbours.
        position.insert(tx, own.clone())?;
        for candidate in candidates.into_iter().filter(|&candidate| candidate != vertex) {
            if let Some(theirs) = self.0.seek(tx, candidate)?.value() {
                theirs.seek(tx, vertex)?.insert(tx, ())?;
                own.seek(tx, candidate)?.insert(tx, ())?;
            }
        }
        Ok(true)
    }

    /// Removes a vertex and its edges.
    fn remove(&self, tx: &mut Tx<'_, E>, vertex: u64) -> TxResult<bool> {
        let position = self.0.seek(tx, vertex)?;
        let Some(mut neighbours) = position.value() else {
            return Ok(false);
        };
        while let Some((neighbour, rest)) = neighbours.split_first(tx)? {
            if let Some(theirs) = self.0.seek(tx, neighbour)?.value() {
                theirs.remove(tx, vertex)?;
            }
            neighbours = rest;
        }
        position.remove(tx)
    }

    fn adjacency(&self) -> Result<Vec<(u64, Vec<u64>)>, String> {
        let vertices = self.0.entries()?.into_iter();
        vertices.map(|(vertex, neighbours)| Ok((vertex, neighbours.keys()?))).collect()
    }
}

impl RandomGraph {
    /// How many insertions are drawn before the run.
    pub(crate) fn setup_insertions(&self) -> usize {
        self.vertices * 2 / 3
    }

    pub(crate) fn draw(&self, rng: &mut Rng) -> (u64, [u64; NEW_EDGES]) {
        let mut vertex = || rng.below(self.vertices) as u64;
        (vertex(), std::array::from_fn(|_| vertex()))
    }
}

/// Checks that the vertices are those that were inserted, and that every edge goes both ways.
pub(crate) fn verify(adjacency: Vec<(u64, Vec<u64>)>, ledgers: &[Ledger]) -> Result<(), String> {
    let vertices: Vec<u64> = adjacency.iter().map(|(vertex, _)| *vertex).collect();
    Ledger::verify(&[], ledgers, &vertices)?;
    let graph = BTreeMap::from_iter(adjacency);
    for (vertex, neighbours) in &graph {
        ensure!(neighbours.is_sorted_by(|a, b| a < b), "the neighbours of {vertex} are out of order");
        for neighbour in neighbours {
            let returns = graph.get(neighbour).is_some_and(|back| back.contains(vertex));
            ensure!(returns, "the edge from {vertex} to {neighbour} goes only one way");
        }
    }
    Ok(())
}

impl Workload for RandomGraph {
    const NAME: &str = "random-graph";
    const SUMMARY: &str = "Inserts and removes vertices of a graph of lists: nearly everything conflicts";
    const TIMED: bool = true;
    const CAN_SUBMIT: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let graph = Arc::new(Graph::<E>(SortedList::new(std::iter::empty())));
        let (mut rng, mut setup) = (trial.rng(), Ledger::default());
        for _ in 0..self.setup_insertions() {
            let (vertex, candidates) = self.draw(&mut rng);
            let inserted = trial.runtime().atomically(|tx| graph.insert(tx, vertex, candidates));
            setup.record(Operation::Insert, vertex, inserted);
        }
        let mut ledgers = trial.timed(
            |_| Ledger::default(),
            |worker, ledger| {
                let (vertex, candidates) = self.draw(&mut worker.rng);
                if worker.rng.percent(50) {
                    let inserted =
                        worker.issue("insert vertex", &graph, move |graph, tx| graph.insert(tx, vertex, candidates));
                    ledger.record(Operation::Insert, vertex, inserted);
                } else {
                    let removed = worker.issue("remove vertex", &graph, move |graph, tx| graph.remove(tx, vertex));
                    ledger.record(Operation::Remove, vertex, removed);
                }
            },
        );
        ledgers.push(setup);
        Ok(verify(graph.adjacency()?, &ledgers)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_one_way_or_dangling_edge_and_a_lost_vertex_are_caught() {
        let mut ledger = Ledger::default();
        ledger.record(Operation::Insert, 1, true);
        ledger.record(Operation::Insert, 2, true);
        assert_eq!(verify(vec![(1, vec![2]), (2, vec![1])], &[ledger]), Ok(()));
        assert!(verify(vec![(1, vec![2]), (2, vec![])], &[ledger]).is_err());
        assert!(verify(vec![(1, vec![3]), (2, vec![])], &[ledger]).is_err());
        assert!(verify(vec![(1, vec![])], &[ledger]).is_err());
    }
}
