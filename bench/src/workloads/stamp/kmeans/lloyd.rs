//! The arithmetic of Lloyd's algorithm, and the check of its answer.

use super::points::Points;
use crate::Rng;

/// STAMP's bound on the number of passes.
pub(super) const MAX_PASSES: usize = 500;

/// Each feature's mean and standard deviation, which turn z-scores back into the input's units.
pub(super) struct Scale(Vec<(f64, f64)>);

impl Scale {
    /// Replaces each value with its z-score. A constant feature becomes zero.
    pub(super) fn standardize(points: &mut Points) -> Self {
        let count = points.len() as f64;
        let moments = (0..points.features).map(|feature| {
            let column = || points.rows().map(|row| row[feature]);
            let mean = column().sum::<f64>() / count;
            let deviation = (column().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
            (mean, if deviation > 0.0 { deviation } else { 1.0 })
        });
        let scale = Self(moments.collect());
        for (value, (mean, deviation)) in points.values.iter_mut().zip(scale.0.iter().cycle()) {
            *value = (*value - mean) / deviation;
        }
        scale
    }

    pub(super) fn restore<'a>(&'a self, row: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        row.iter().zip(&self.0).map(|(score, (mean, deviation))| score * deviation + mean)
    }
}

/// The squared Euclidean distance, summed in four lanes so that it vectorizes.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut lanes = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..4 {
            lanes[lane] += (a[lane] - b[lane]) * (a[lane] - b[lane]);
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| (a - b) * (a - b));
    lanes.into_iter().chain(rest).sum()
}

/// The index of the centre closest to `point`; the first of them in a tie.
pub(super) fn nearest(centres: &Points, point: &[f64]) -> usize {
    let mut best = (0, f64::INFINITY);
    for (index, centre) in centres.rows().enumerate() {
        let distance = distance(centre, point);
        if distance < best.1 {
            best = (index, distance);
        }
    }
    best.0
}

/// Draws the first centres from the points, each the likelier the farther it is from those before
/// it (k-means++).
pub(super) fn first_centres(points: &Points, clusters: usize, rng: &mut Rng) -> Points {
    let mut values = Vec::with_capacity(clusters * points.features);
    let mut gaps = vec![f64::INFINITY; points.len()];
    let mut drawn = rng.below(points.len());
    for _ in 0..clusters {
        values.extend_from_slice(points.row(drawn));
        for (gap, point) in gaps.iter_mut().zip(points.rows()) {
            *gap = gap.min(distance(point, points.row(drawn)));
        }
        let mut left = rng.unit() * gaps.iter().sum::<f64>();
        let next = gaps.iter().position(|gap| {
            left -= gap;
            left < 0.0
        });
        drawn = next.unwrap_or(drawn);
    }
    Points { features: points.features, values }
}

/// Where the algorithm stands after a pass.
#[derive(Clone)]
pub(in super::super) struct Clustering {
    /// The centres that the latest pass assigned the points to.
    pub(super) previous: Points,
    /// The mean of each cluster. An empty cluster keeps its previous centre.
    pub(super) centres: Points,
    pub(super) sizes: Vec<u64>,
    /// How many points the latest pass moved to another cluster.
    pub(super) moved: u64,
    pub(super) passes: usize,
}

impl Clustering {
    pub(super) fn new(centres: Points) -> Self {
        Self { previous: centres.clone(), sizes: vec![0; centres.len()], centres, moved: 0, passes: 0 }
    }

    /// Ends a pass, given each cluster's size and the sums of its points.
    pub(super) fn advance(&mut self, sizes: Vec<u64>, sums: &[f64], moved: u64) {
        self.previous.clone_from(&self.centres);
        for (index, (value, sum)) in self.centres.values.iter_mut().zip(sums).enumerate() {
            let size = sizes[index / self.previous.features];
            if size > 0 {
                *value = sum / size as f64;
            }
        }
        (self.sizes, self.moved) = (sizes, moved);
        self.passes += 1;
    }

    pub(super) fn is_done(&self, points: usize, threshold: f64) -> bool {
        self.passes >= MAX_PASSES || self.passes > 0 && self.moved as f64 <= threshold * points as f64
    }

    /// Repeats the last pass sequentially and compares: a lost or doubled update shows in a size or a mean.
    pub(super) fn verify(&self, points: &Points, threshold: f64) -> Result<(), String> {
        if !self.is_done(points.len(), threshold) {
            return Err(format!("stopped after {} passes, before it converged", self.passes));
        }
        let mut members = vec![Vec::new(); self.centres.len()];
        for point in points.rows() {
            members[nearest(&self.previous, point)].push(point);
        }
        for (cluster, members) in members.iter().enumerate() {
            let (size, counted) = (members.len(), self.sizes[cluster]);
            if counted != size as u64 {
                return Err(format!("cluster {cluster} counted {counted} points, but {size} are nearest to it"));
            }
            for (feature, value) in self.centres.row(cluster).iter().enumerate() {
                let mean = match size {
                    0 => self.previous.row(cluster)[feature],
                    _ => members.iter().map(|point| point[feature]).sum::<f64>() / size as f64,
                };
                // Threads add in any order, so the sums differ by rounding.
                if value.is_nan() || (value - mean).abs() > 1e-9 {
                    return Err(format!("centre {cluster} is not the mean of its points in feature {feature}"));
                }
            }
        }
        Ok(())
    }
}
