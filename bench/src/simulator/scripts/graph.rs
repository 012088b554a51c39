//! `random-graph`: a list of vertices, each with a list of its neighbours.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use txsched_engines::algorithm::Word;

use super::lists::{END, List};
use super::{Life, Script};
use crate::Rng;
use crate::simulator::thread::{Lost, Thread};
use crate::workloads::int_set::{Ledger, Operation};
use crate::workloads::random_graph::{self, RandomGraph};

const VERTICES: List = List(0);

pub(super) struct Graph {
    graph: RandomGraph,
    initial: BTreeMap<u64, BTreeSet<u64>>,
    ledger: RefCell<Ledger>,
}

impl Graph {
    pub fn new(graph: &RandomGraph, seed: u64) -> Self {
        let (mut rng, mut initial, mut ledger) = (Rng::new(seed), BTreeMap::<_, BTreeSet<_>>::new(), Ledger::default());
        for _ in 0..graph.setup_insertions() {
            let (vertex, candidates) = graph.draw(&mut rng);
            if !initial.contains_key(&vertex) {
                let link_back = |other: &u64| initial.get_mut(other).map(|theirs| theirs.insert(vertex)).is_some();
                let neighbours = candidates.into_iter().filter(link_back).collect();
                initial.insert(vertex, neighbours);
                ledger.record(Operation::Insert, vertex, true);
            }
        }
        Self { graph: graph.clone(), initial, ledger: RefCell::new(ledger) }
    }

    fn links_a_list(&self) -> usize {
        self.graph.vertices + 1
    }

    fn neighbours(&self, vertex: u64) -> List {
        List((vertex as usize + 1) * self.links_a_list())
    }

    /// Inserts or removes the edge from `from` to `to`.
    async fn edge(&self, tx: &mut Thread<'_>, operation: Operation, from: u64, to: u64) -> Result<bool, Lost> {
        self.neighbours(from).seek(tx, to, false).await?.apply(tx, operation).await
    }

    async fn insert(&self, tx: &mut Thread<'_>, vertex: u64, candidates: &[u64]) -> Result<bool, Lost> {
        let position = VERTICES.seek(tx, vertex, false).await?;
        if !position.is_found() {
            tx.write_boxed(self.neighbours(vertex).0, END).await?;
            for &candidate in candidates {
                if VERTICES.seek(tx, candidate, false).await?.is_found() {
                    self.edge(tx, Operation::Insert, candidate, vertex).await?;
                    self.edge(tx, Operation::Insert, vertex, candidate).await?;
                }
            }
        }
        position.apply(tx, Operation::Insert).await
    }

    async fn remove(&self, tx: &mut Thread<'_>, vertex: u64) -> Result<bool, Lost> {
        let position = VERTICES.seek(tx, vertex, false).await?;
        if position.is_found() {
            let own = self.neighbours(vertex);
            let mut neighbour = tx.read_boxed(own.0).await?;
            while neighbour != END {
                if VERTICES.seek(tx, neighbour, false).await?.is_found() {
                    self.edge(tx, Operation::Remove, neighbour, vertex).await?;
                }
                neighbour = tx.read_boxed(own.link_after(neighbour)).await?;
            }
        }
        position.apply(tx, Operation::Remove).await
    }
}

impl Script for Graph {
    fn variables(&self) -> usize {
        self.links_a_list().pow(2)
    }

    fn initial(&self) -> Vec<Word> {
        let mut values = vec![END; self.variables()];
        VERTICES.fill(&mut values, self.initial.keys().copied());
        for (&vertex, neighbours) in &self.initial {
            self.neighbours(vertex).fill(&mut values, neighbours.iter().copied());
        }
        values
    }

    fn name(&self, variable: usize) -> String {
        let [list, link] = [variable / self.links_a_list(), variable % self.links_a_list()];
        let list = list.checked_sub(1).map_or("vertices".to_owned(), |vertex| format!("neighbours[{vertex}]"));
        link.checked_sub(1).map_or(list.clone(), |key| format!("{list}[{key}]"))
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        Box::pin(async move {
            loop {
                let (vertex, candidates) = self.graph.draw(&mut thread.rng);
                let (operation, succeeded) = if thread.rng.percent(50) {
                    let insert = async |tx: &mut Thread<'_>| self.insert(tx, vertex, &candidates).await;
                    (Operation::Insert, thread.atomically("insert vertex", insert).await)
                } else {
                    let remove = async |tx: &mut Thread<'_>| self.remove(tx, vertex).await;
                    (Operation::Remove, thread.atomically("remove vertex", remove).await)
                };
                self.ledger.borrow_mut().record(operation, vertex, succeeded);
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        let with_neighbours = |vertex| Ok((vertex, self.neighbours(vertex).keys(values)?));
        let adjacency = VERTICES.keys(values)?.into_iter().map(with_neighbours).collect::<Result<_, String>>()?;
        random_graph::verify(adjacency, &[*self.ledger.borrow()])
    }
}
