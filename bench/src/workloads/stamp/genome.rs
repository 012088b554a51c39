//! `genome`: rebuilds a gene from many overlapping segments of it.
//!
//! The threads drop duplicate segments through a hash set, index the rest by their prefixes, and
//! then join the end of one segment to the start of another, longest overlaps first. Reading along
//! the chain gives the gene. Transactions are of moderate length and seldom conflict.

use super::{Batches, Problem};
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload, ensure};
use crate::{BadInput, Rng, flags};
use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::sync::OnceLock;
use txsched::{Engine, THashMap, TVar, Tx, TxResult};

/// Segments that one transaction adds to the set.
const SEGMENTS_PER_TRANSACTION: usize = 12;
/// In place of a segment's number: none.
const NONE: usize = usize::MAX;

/// Up to 64 nucleotides of two bits each, the last in the lowest bits.
type Segment = u128;

fn pack(nucleotides: &[u8]) -> Segment {
    let append = |packed, &next| packed << 2 | Segment::from(next);
    nucleotides.iter().fold(0, append)
}

/// The parameters of `genome`.
#[derive(Clone, Debug, clap::Args)]
pub struct Genome {
    /// small: a gene of 256 in 16,384 segments of 16; large: 16,384 in 16,777,216 segments of 64
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// Nucleotides in the gene, in place of the size's number
    #[arg(long, value_parser = flags::count(128..=1 << 14))]
    nucleotides: Option<usize>,
    /// Segments to sample, in place of the size's number
    #[arg(long, value_parser = flags::count(1..=1 << 26))]
    segments: Option<usize>,
}

impl Workload for Genome {
    const NAME: &str = "genome";
    const SUMMARY: &str = "STAMP: rebuilds a gene from overlapping segments";
    const TIMED: bool = false;
    type Input = Sample;

    fn prepare(&self, seed: u64) -> Result<Sample, BadInput> {
        let (gene, length, count) = self.size.pick((256, 16, 1 << 14), (1 << 14, 64, 1 << 24));
        let (gene, count) = (self.nucleotides.unwrap_or(gene), self.segments.unwrap_or(count));
        Ok(Sample::generate(gene, length, count, &mut Rng::new(seed)))
    }

    fn run<E: Engine>(&self, sample: Sample, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let sequence = sample.solve(trial);
        trial.metric("nucleotides", sequence.len() as f64);
        Ok(sample.verify(&sequence)?)
    }
}

/// A gene and the segments cut from it.
pub struct Sample {
    /// Only the verifier looks at it.
    gene: Vec<u8>,
    segments: Vec<Segment>,
    /// Nucleotides in a segment.
    length: usize,
    /// Neighbouring segments overlap by at least this, and no stretch so long occurs twice in the
    /// gene. So there is exactly one right answer.
    min_overlap: usize,
}

impl Sample {
    fn generate(gene_length: usize, length: usize, count: usize, rng: &mut Rng) -> Self {
        // With as many possible stretches as the square of its length, most genes repeat none.
        let min_overlap = gene_length.ilog2() as usize;
        let gene = loop {
            let gene: Vec<u8> = (0..gene_length).map(|_| rng.below(4) as u8).collect();
            let mut seen = FxHashSet::default();
            if gene.windows(min_overlap).all(|part| seen.insert(pack(part))) {
                break gene;
            }
        };
        let cuts: Vec<Segment> = gene.windows(length).map(pack).collect();
        let mut sampled = vec![false; cuts.len()];
        let mut segments = Vec::with_capacity(count + cuts.len());
        for _ in 0..count {
            let start = rng.below(cuts.len());
            sampled[start] = true;
            segments.push(cuts[start]);
        }
        // Add what chance left out: the two ends, and bridges over gaps.
        let mut previous = 0;
        for (start, &cut) in cuts.iter().enumerate() {
            let at_end = start == 0 || start == cuts.len() - 1;
            if sampled[start] {
                previous = start;
            } else if at_end || start - previous == length - min_overlap {
                previous = start;
                segments.push(cut);
            }
        }
        Self { gene, segments, length, min_overlap }
    }

    /// Spells out each chain, given every segment's successor and their overlap.
    fn spell(&self, segments: &[Segment], successors: &[(usize, usize)]) -> Vec<u8> {
        let followers: FxHashSet<usize> = successors.iter().map(|&(next, _)| next).collect();
        let mut sequence = Vec::new();
        for first in (0..segments.len()).filter(|at| !followers.contains(at)) {
            let steps = std::iter::successors(Some((first, 0)), |&(at, _)| {
                Some(successors[at]).filter(|&(next, _)| next != NONE)
            });
            for (at, overlap) in steps.take(segments.len()) {
                let fresh = (0..self.length - overlap).rev();
                sequence.extend(fresh.map(|place| (segments[at] >> (2 * place)) as u8 & 3));
            }
        }
        sequence
    }
}

/// A distinct segment's place in its chain.
struct Piece<E: Engine> {
    /// The segment that follows, and by how much they overlap.
    successor: TVar<(usize, usize), E>,
    is_first: TVar<bool, E>,
    /// For the first segment of a chain its last, and for the last its first.
    far_end: TVar<usize, E>,
}

/// The distinct segments, and the chains that they form so far.
struct Assembly<E: Engine> {
    segments: Vec<Segment>,
    pieces: Vec<Piece<E>>,
    /// The segments that start with a prefix, which is given with its length.
    starting_with: THashMap<(usize, Segment), Vec<usize>, E, FxBuildHasher>,
    to_index: Batches,
    /// For each overlap, the segments whose ends are yet to be tried, and the joins made.
    rounds: Vec<(Batches, Mutex<usize>)>,
}

impl<E: Engine> Assembly<E> {
    fn new(sample: &Sample, segments: Vec<Segment>) -> Self {
        let count = segments.len();
        let piece = |at| Piece {
            successor: TVar::with_engine((NONE, 0)),
            is_first: TVar::with_engine(true),
            far_end: TVar::with_engine(at),
        };
        let prefixes = count * (sample.length - sample.min_overlap);
        Self {
            segments,
            pieces: (0..count).map(piece).collect(),
            starting_with: THashMap::with_capacity_and_hasher(prefixes, FxBuildHasher),
            to_index: Batches::new(count, 16),
            rounds: (0..sample.length).map(|_| (Batches::new(count, 64), Mutex::new(0))).collect(),
        }
    }

    fn index(&self, sample: &Sample, worker: &mut Worker<'_, E>) {
        for at in self.to_index.indices() {
            for overlap in sample.min_overlap..sample.length {
                let key = (overlap, self.segments[at] >> (2 * (sample.length - overlap)));
                worker.atomically("index prefix", |tx| {
                    let mut alike = self.starting_with.get(tx, &key)?.unwrap_or_default();
                    alike.push(at);
                    self.starting_with.insert(tx, key, alike)
                });
            }
        }
    }

    /// A round for each overlap, longest first, until there is one chain.
    fn join_all(&self, sample: &Sample, worker: &mut Worker<'_, E>) {
        let mut chains = self.pieces.len();
        for overlap in (sample.min_overlap..sample.length).rev() {
            let (to_try, joins) = &self.rounds[overlap];
            let mut joined = 0;
            for last in to_try.indices() {
                if self.pieces[last].successor.load().0 == NONE {
                    joined += usize::from(worker.atomically("join", |tx| self.join(tx, last, overlap)));
                }
            }
            *joins.lock() += joined;
            worker.barrier();
            chains = chains.saturating_sub(*joins.lock());
            if chains <= 1 {
                break;
            }
        }
    }

    /// Appends to the chain that ends in `last` another that overlaps it by `overlap`, if there is one.
    fn join(&self, tx: &mut Tx<'_, E>, last: usize, overlap: usize) -> TxResult<bool> {
        let suffix = (overlap, self.segments[last] & ((1 << (2 * overlap)) - 1));
        let first = self.pieces[last].far_end.read(tx)?;
        for &next in self.starting_with.get_ref(tx, &suffix)?.into_iter().flatten() {
            if next != first && self.pieces[next].is_first.read(tx)? {
                let new_last = self.pieces[next].far_end.read(tx)?;
                self.pieces[last].successor.write(tx, (next, overlap))?;
                self.pieces[next].is_first.write(tx, false)?;
                self.pieces[first].far_end.write(tx, new_last)?;
                self.pieces[new_last].far_end.write(tx, first)?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn successors(&self) -> Vec<(usize, usize)> {
        let pieces = self.pieces.iter();
        pieces.map(|piece| piece.successor.load()).collect()
    }
}

impl Sample {
    /// The segments that this thread was the first to add to `seen`.
    fn deduplicate<E: Engine>(
        &self,
        worker: &mut Worker<'_, E>,
        batches: &Batches,
        seen: &THashMap<Segment, (), E, FxBuildHasher>,
    ) -> Vec<Segment> {
        let mut distinct = Vec::new();
        while let Some(batch) = batches.next() {
            for segments in self.segments[batch].chunks(SEGMENTS_PER_TRANSACTION) {
                distinct.extend(worker.atomically("deduplicate", |tx| {
                    let mut added = Vec::new();
                    for &segment in segments {
                        if !seen.contains_key(tx, &segment)? {
                            seen.insert(tx, segment, ())?;
                            added.push(segment);
                        }
                    }
                    Ok(added)
                }));
            }
        }
        distinct
    }
}

impl Problem for Sample {
    type Answer = Vec<u8>;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Vec<u8> {
        let seen = THashMap::with_capacity_and_hasher(self.gene.len(), FxBuildHasher);
        let batches = Batches::new(self.segments.len(), 32 * SEGMENTS_PER_TRANSACTION);
        let distinct = Mutex::new(Vec::new());
        let assembly = OnceLock::new();
        let mut sequences = trial.to_completion(|worker| {
            let added = self.deduplicate(worker, &batches, &seen);
            distinct.lock().extend(added);
            worker.barrier();
            let assembly: &Assembly<E> = assembly.get_or_init(|| Assembly::new(self, distinct.lock().split_off(0)));
            assembly.index(self, worker);
            worker.barrier();
            assembly.join_all(self, worker);
            (worker.index() == 0).then(|| self.spell(&assembly.segments, &assembly.successors()))
        });
        sequences.swap_remove(0).unwrap_or_default()
    }

    fn verify(&self, sequence: &Vec<u8>) -> Result<(), String> {
        let (found, expected) = (sequence.len(), self.gene.len());
        ensure!(found == expected, "the sequence has {found} nucleotides and the gene {expected}");
        match sequence.iter().zip(&self.gene).position(|(a, b)| a != b) {
            Some(at) => Err(format!("the sequence differs from the gene at {at}")),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_caught, solved};
    use super::*;

    #[test]
    fn sparse_samples_are_joined_by_shorter_overlaps() {
        for (seed, (length, count)) in (0..).zip([(16, 1), (16, 40), (64, 10), (16, 300)]) {
            let sample = Sample::generate(256, length, count, &mut Rng::new(seed));
            assert_eq!(solved(&sample), sample.gene);
        }
    }

    #[test]
    fn a_wrong_sequence_is_caught() {
        let sample = Sample::generate(256, 16, 500, &mut Rng::new(1));
        let sequence = solved(&sample);
        assert_caught(&sample, &sequence, "at 100", |wrong| wrong[100] ^= 1);
        assert_caught(&sample, &sequence, "has 255", |wrong| wrong.truncate(255));
    }
}
