//! `ssca2`: kernel 1 of the Scalable Synthetic Compact Applications graph benchmark, which turns a
//! list of edges into adjacency arrays.
//!
//! A transaction claims an edge's place in the lists of its two vertices. Once all are claimed, the
//! lists' lengths give their offsets, and each thread stores its edges. Transactions are tiny and
//! spread over many vertices, so they hardly ever conflict.

use super::{Batches, Problem};
use crate::trial::Trial;
use crate::workloads::{Failure, Size, Workload, ensure};
use crate::{BadInput, Rng, flags};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};
use txsched::{Engine, TVar};

const MAX_PARALLEL_EDGES: usize = 3;
/// The two ways to list an edge, in the order of its ends.
const DIRECTIONS: [&str; 2] = ["outgoing", "incoming"];

/// The parameters of `ssca2`.
#[derive(Clone, Debug, clap::Args)]
pub struct Ssca2 {
    /// small: scale 13; large: scale 20
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// The graph has 2 to this power vertices, in place of the size's number
    #[arg(long, value_parser = flags::count(3..=20))]
    scale: Option<usize>,
}

impl Workload for Ssca2 {
    const NAME: &str = "ssca2";
    const SUMMARY: &str = "STAMP: builds the adjacency arrays of a large multigraph";
    const TIMED: bool = false;
    type Input = EdgeList;

    fn prepare(&self, seed: u64) -> Result<EdgeList, BadInput> {
        let scale = self.scale.unwrap_or(self.size.pick(13, 20));
        Ok(EdgeList::generate(scale, &mut Rng::new(seed)))
    }

    fn run<E: Engine>(&self, list: EdgeList, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let graph = list.solve(trial);
        trial.metric("vertices", list.vertices as f64);
        trial.metric("edges", list.edges.len() as f64);
        Ok(list.verify(&graph)?)
    }
}

/// A directed multigraph, as each edge's source and target.
pub struct EdgeList {
    vertices: usize,
    edges: Vec<[u32; 2]>,
}

impl EdgeList {
    /// Cliques of random sizes, with links between them that get rarer with distance. Every link
    /// points one way and has up to [`MAX_PARALLEL_EDGES`] edges. Vertices and edges are shuffled.
    fn generate(scale: usize, rng: &mut Rng) -> Self {
        let vertices = 1 << scale;
        let mut names: Vec<u32> = (0..vertices as u32).collect();
        rng.shuffle(&mut names);
        let mut edges = Vec::new();
        let mut link = |a: usize, b: usize, rng: &mut Rng| {
            let ends = if rng.percent(50) { [a, b] } else { [b, a] };
            let parallel = 1 + rng.below(MAX_PARALLEL_EDGES);
            edges.extend(std::iter::repeat_n(ends.map(|end| names[end]), parallel));
        };
        let mut clique = 0..0;
        while clique.end < vertices {
            let size = 1 + rng.below(1 << (scale / 3));
            clique = clique.end..vertices.min(clique.end + size);
            for vertex in clique.clone() {
                (clique.start..vertex).for_each(|earlier| link(earlier, vertex, rng));
                for distance in (0..scale).map(|power| 1 << power) {
                    let other = (vertex + distance) % vertices;
                    if !clique.contains(&other) && rng.below(distance) == 0 {
                        link(vertex, other, rng);
                    }
                }
            }
        }
        rng.shuffle(&mut edges);
        Self { vertices, edges }
    }
}

/// Every vertex's edges in one direction: vertex `v` has `edges[offsets[v]..offsets[v + 1]]`, which
/// are positions in the [`EdgeList`].
#[derive(Clone)]
pub(super) struct Adjacency {
    offsets: Vec<u32>,
    edges: Vec<u32>,
}

/// An [`Adjacency`] in the making.
struct Lists<E: Engine> {
    degrees: Vec<TVar<u32, E>>,
    offsets: OnceLock<Vec<u32>>,
    edges: Vec<AtomicU32>,
}

impl<E: Engine> Lists<E> {
    fn new(list: &EdgeList) -> Self {
        Self {
            degrees: (0..list.vertices).map(|_| TVar::with_engine(0)).collect(),
            offsets: OnceLock::new(),
            edges: list.edges.iter().map(|_| u32::MAX.into()).collect(),
        }
    }

    /// To be called only once every edge has its place.
    fn offsets(&self) -> &[u32] {
        self.offsets.get_or_init(|| {
            let ends = self.degrees.iter().scan(0, |end, degree| {
                *end += degree.load();
                Some(*end)
            });
            std::iter::once(0).chain(ends).collect()
        })
    }

    fn finish(self) -> Adjacency {
        Adjacency {
            offsets: self.offsets().to_vec(),
            edges: self.edges.into_iter().map(AtomicU32::into_inner).collect(),
        }
    }
}

impl Problem for EdgeList {
    type Answer = [Adjacency; 2];

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> [Adjacency; 2] {
        let lists = DIRECTIONS.map(|_| Lists::<E>::new(self));
        let to_claim = Batches::new(self.edges.len(), 1024);
        let to_store = Batches::new(self.edges.len(), 1024);
        // The places are Relaxed: the barrier orders their stores before their loads.
        let places: Vec<[AtomicU32; 2]> = self.edges.iter().map(|_| Default::default()).collect();
        trial.to_completion(|worker| {
            for edge in to_claim.indices() {
                let degrees = [0, 1].map(|end| &lists[end].degrees[self.edges[edge][end] as usize]);
                let claimed = worker.atomically("claim places", |tx| {
                    let claimed = [degrees[0].read(tx)?, degrees[1].read(tx)?];
                    degrees[0].write(tx, claimed[0] + 1)?;
                    degrees[1].write(tx, claimed[1] + 1)?;
                    Ok(claimed)
                });
                for (place, claimed) in places[edge].iter().zip(claimed) {
                    place.store(claimed, Ordering::Relaxed);
                }
            }
            worker.barrier();
            let offsets = lists.each_ref().map(Lists::offsets);
            for edge in to_store.indices() {
                for (end, &vertex) in self.edges[edge].iter().enumerate() {
                    let place = places[edge][end].load(Ordering::Relaxed);
                    let slot = (offsets[end][vertex as usize] + place) as usize;
                    lists[end].edges[slot].store(edge as u32, Ordering::Relaxed);
                }
            }
        });
        lists.map(Lists::finish)
    }

    fn verify(&self, graph: &[Adjacency; 2]) -> Result<(), String> {
        for (end, (lists, direction)) in graph.iter().zip(DIRECTIONS).enumerate() {
            let mut listed = vec![false; self.edges.len()];
            for (vertex, bounds) in (0..).zip(lists.offsets.windows(2)) {
                let list = lists.edges.get(bounds[0] as usize..bounds[1] as usize);
                for &edge in list.unwrap_or_default() {
                    let ends = self.edges.get(edge as usize);
                    ensure!(
                        ends.is_some_and(|ends| ends[end] == vertex),
                        "vertex {vertex} lists {direction} edge {edge}, which is not its own"
                    );
                    let again = std::mem::replace(&mut listed[edge as usize], true);
                    ensure!(!again, "{direction} edge {edge} is listed twice");
                }
            }
            if let Some(edge) = listed.iter().position(|listed| !listed) {
                return Err(format!("{direction} edge {edge} is missing"));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_caught, solved};
    use super::*;

    #[test]
    fn wrong_adjacency_arrays_are_caught() {
        let list = EdgeList::generate(9, &mut Rng::new(1));
        let graph = solved(&list);
        let mut lists = graph[1].offsets.windows(2);
        let pair = lists.find(|bounds| bounds[1] - bounds[0] >= 2).unwrap()[0] as usize;
        assert_caught(&list, &graph, "not its own", |g| g[0].edges.reverse());
        assert_caught(&list, &graph, "twice", |g| {
            g[1].edges[pair] = g[1].edges[pair + 1];
        });
        assert_caught(&list, &graph, "missing", |g| g[0].offsets.truncate(100));
    }
}
