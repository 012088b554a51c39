//! STAMP's `kmeans`: Lloyd's clustering.
//!
//! In each pass, threads find each point's nearest centre privately, and add the point to that
//! cluster's sums in a short transaction. The fewer the clusters, the more often two of those meet.

mod column;
mod lloyd;
mod points;
mod table;
#[cfg(test)]
mod tests;

use super::input::{check_output, write_file};
use super::{Batches, Contention, Problem};
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload};
use crate::{BadInput, Rng, flags};
use lloyd::{Clustering, Scale};
use parking_lot::RwLock;
use points::Points;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use table::IdColumn;
use txsched::{Engine, TVar};

const MAX_CLUSTERS: usize = 1024;
/// Points that a thread takes at a time.
const BATCH: usize = 32;

/// The parameters of `kmeans`.
#[derive(Clone, Debug, clap::Args)]
pub struct Kmeans {
    /// Generated points: 2,048 with 16 features, or 65,536 with 32
    #[arg(long, value_enum, default_value_t, conflicts_with = "input")]
    size: Size,
    /// STAMP's variant: 40 clusters (low) or 15 (high)
    #[arg(long, value_enum, default_value_t, conflicts_with = "clusters")]
    contention: Contention,
    /// Number of clusters, at most 1,024
    #[arg(long, value_name = "K", value_parser = flags::count(1..=MAX_CLUSTERS))]
    clusters: Option<usize>,
    /// Stop once a pass moves no more than this share of the points [default: 0.05 at size small, else 0.00001]
    #[arg(long, value_name = "SHARE", value_parser = flags::probability)]
    threshold: Option<f64>,
    /// Points to cluster: STAMP's text or binary format, or CSV; plain or gzipped
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Whether the input's first column names the points
    #[arg(long, value_enum, default_value = "auto", requires = "input")]
    id_column: IdColumn,
    /// Write the centres here, one a line, in the input's units
    #[arg(long, value_name = "PATH")]
    result: Option<PathBuf>,
}

/// The points of a `kmeans` run, standardized, and its first centres.
pub struct Input {
    points: Points,
    /// The numbers of the file's columns that hold ids or text.
    left_out: Vec<usize>,
    scale: Scale,
    centres: Points,
    threshold: f64,
}

impl Workload for Kmeans {
    const NAME: &str = "kmeans";
    const SUMMARY: &str = "STAMP: clusters points; short transactions on the clusters' sums";
    const TIMED: bool = false;
    type Input = Input;

    fn prepare(&self, seed: u64) -> Result<Input, BadInput> {
        let clusters = self.clusters.unwrap_or(if self.contention == Contention::Low { 40 } else { 15 });
        let is_small = self.input.is_none() && self.size == Size::Small;
        let threshold = self.threshold.unwrap_or(if is_small { 0.05 } else { 0.00001 });
        if let Some(path) = &self.result {
            check_output(path, self.input.as_deref())?;
        }
        let mut rng = Rng::new(seed);
        let (mut points, left_out) = match &self.input {
            Some(path) => Points::read(path, self.id_column)?,
            None if is_small => (Points::generate(2048, 16, &mut rng), Vec::new()),
            None => (Points::generate(65_536, 32, &mut rng), Vec::new()),
        };
        if clusters > points.len() {
            let count = points.len();
            return Err(BadInput::new(format!("{count} points cannot make {clusters} clusters: lower --clusters")));
        }
        let scale = Scale::standardize(&mut points);
        let centres = lloyd::first_centres(&points, clusters, &mut rng);
        Ok(Input { points, left_out, scale, centres, threshold })
    }

    fn run<E: Engine>(&self, input: Input, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let clustering = input.solve(trial);
        trial.metric("points", input.points.len() as f64);
        trial.metric("features", input.points.features as f64);
        if !input.left_out.is_empty() {
            trial.note(format_args!("columns left out as ids or text: {:?}", input.left_out));
        }
        trial.metric("clusters", input.centres.len() as f64);
        trial.metric("passes", clustering.passes as f64);
        input.verify(&clustering)?;
        Ok(self.write_result(&input.scale, &clustering.centres)?)
    }
}

impl Problem for Input {
    type Answer = Clustering;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Clustering {
        let shared = Shared::new(self);
        trial.to_completion(|worker| shared.work(self, worker));
        shared.pass.into_inner().clustering
    }

    fn verify(&self, clustering: &Clustering) -> Result<(), String> {
        clustering.verify(&self.points, self.threshold)
    }
}

impl Kmeans {
    fn write_result(&self, scale: &Scale, centres: &Points) -> Result<(), BadInput> {
        let Some(path) = &self.result else { return Ok(()) };
        write_file(path, |file| {
            centres.rows().try_for_each(|centre| {
                let values: Vec<_> = scale.restore(centre).map(|value| value.to_string()).collect();
                writeln!(file, "{}", values.join(" "))
            })
        })
    }
}

/// The points that a cluster has been given in this pass.
struct Cluster<E: Engine> {
    size: TVar<u64, E>,
    sums: Vec<TVar<f64, E>>,
}

struct Pass {
    clustering: Clustering,
    batches: Batches,
}

struct Shared<E: Engine> {
    /// Read during a pass, and written by one thread between two barriers.
    pass: RwLock<Pass>,
    clusters: Vec<Cluster<E>>,
    moved: TVar<u64, E>,
    /// Each point's cluster. One thread has it in each pass, and the barriers order the passes.
    membership: Vec<AtomicUsize>,
}

impl<E: Engine> Shared<E> {
    fn new(Input { points, centres, .. }: &Input) -> Self {
        let cluster = |index| Cluster {
            size: TVar::named_with_engine(format!("cluster {index} size"), 0),
            sums: (0..points.features).map(|_| TVar::with_engine(0.0)).collect(),
        };
        let (clustering, batches) = (Clustering::new(centres.clone()), Batches::new(points.len(), BATCH));
        Self {
            pass: RwLock::new(Pass { clustering, batches }),
            clusters: (0..centres.len()).map(cluster).collect(),
            moved: TVar::named_with_engine("points moved", 0),
            membership: points.rows().map(|_| AtomicUsize::new(usize::MAX)).collect(),
        }
    }

    fn work(&self, input: &Input, worker: &mut Worker<'_, E>) {
        while !self.pass.read().clustering.is_done(input.points.len(), input.threshold) {
            self.assign(&input.points, worker);
            if worker.barrier() {
                self.recentre(&input.points, worker);
            }
            worker.barrier();
        }
    }

    fn assign(&self, points: &Points, worker: &mut Worker<'_, E>) {
        let pass = self.pass.read();
        let mut moved = 0;
        for index in pass.batches.indices() {
            let point = points.row(index);
            let nearest = lloyd::nearest(&pass.clustering.centres, point);
            moved += u64::from(self.membership[index].swap(nearest, Relaxed) != nearest);
            let cluster = &self.clusters[nearest];
            worker.atomically("add point", |tx| {
                cluster.size.modify(tx, |size| size + 1)?;
                cluster.sums.iter().zip(point).try_for_each(|(sum, value)| sum.modify(tx, |sum| sum + value))
            });
        }
        if moved > 0 {
            worker.atomically("count moved", |tx| self.moved.modify(tx, |total| total + moved));
        }
    }

    fn recentre(&self, points: &Points, worker: &mut Worker<'_, E>) {
        let (mut sizes, mut sums) = (Vec::new(), Vec::new());
        for cluster in &self.clusters {
            let earlier = sums.len();
            sizes.push(worker.atomically("take sums", |tx| {
                sums.truncate(earlier);
                for sum in &cluster.sums {
                    sums.push(sum.replace(tx, 0.0)?);
                }
                cluster.size.replace(tx, 0)
            }));
        }
        let moved = worker.atomically("take moved", |tx| self.moved.replace(tx, 0));
        let mut pass = self.pass.write();
        pass.clustering.advance(sizes, &sums, moved);
        pass.batches = Batches::new(points.len(), BATCH);
    }
}
