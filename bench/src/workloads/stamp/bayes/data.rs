//! The observations that a network is learned from, and how well a choice of parents explains them.

use crate::Rng;
use rustc_hash::FxHashMap;

pub(super) const VARIABLES: usize = 32;

/// A set of variables, a bit for each.
pub(super) type Set = u32;

pub(super) fn members(set: Set) -> impl Iterator<Item = usize> {
    (0..VARIABLES).filter(move |variable| set >> variable & 1 == 1)
}

/// Records of binary variables.
pub(super) struct Data {
    /// For each record, the variables that are true.
    rows: Vec<Set>,
    /// For each variable, a bit for each record.
    columns: Vec<Vec<u64>>,
}

/// The log-likelihood of `ones` true values among `total`, at their own frequency.
fn bernoulli(ones: u32, total: u32) -> f64 {
    let term = |count: u32| match count {
        0 => 0.0,
        _ => f64::from(count) * (f64::from(count) / f64::from(total)).ln(),
    };
    term(ones) + term(total - ones)
}

impl Data {
    /// Samples a random network in which each variable has `tries` chances of `percent` to get a
    /// parent.
    pub(super) fn generate(records: usize, tries: usize, percent: u8, rng: &mut Rng) -> Self {
        let mut order: Vec<usize> = (0..VARIABLES).collect();
        rng.shuffle(&mut order);
        let mut rows: Vec<Set> = vec![0; records];
        let mut columns = vec![vec![0; records.div_ceil(64)]; VARIABLES];
        for (rank, &variable) in order.iter().enumerate() {
            let mut parents: Set = 0;
            for _ in 0..tries {
                if rank > 0 && rng.percent(percent) {
                    parents |= 1 << order[rng.below(rank)];
                }
            }
            let mut chances = FxHashMap::default();
            for (record, row) in rows.iter_mut().enumerate() {
                let chance = *chances.entry(*row & parents).or_insert_with(|| rng.unit());
                if rng.unit() < chance {
                    *row |= 1 << variable;
                    columns[variable][record / 64] |= 1 << (record % 64);
                }
            }
        }
        Self { rows, columns }
    }

    pub(super) fn records(&self) -> usize {
        self.rows.len()
    }

    /// The log-likelihood of `variable`'s values given those of `parents`.
    pub(super) fn likelihood(&self, variable: usize, parents: Set) -> f64 {
        let words = self.columns[variable].len();
        let mut masks = vec![u64::MAX; words * (parents.count_ones() as usize + 1)];
        masks[words - 1] >>= words * 64 - self.records();
        self.split(&self.columns[variable], parents, &mut masks)
    }

    /// Divides the records in the first of `masks` by each parent's value in turn. The other masks
    /// are room for the deeper levels.
    fn split(&self, values: &[u64], parents: Set, masks: &mut [u64]) -> f64 {
        let (records, deeper) = masks.split_at_mut(values.len());
        if records.iter().all(|&word| word == 0) {
            return 0.0;
        }
        if parents == 0 {
            let ones = records.iter().zip(values).map(|(a, b)| (a & b).count_ones());
            let total = records.iter().map(|word| word.count_ones());
            return bernoulli(ones.sum(), total.sum());
        }
        let parent = &self.columns[parents.trailing_zeros() as usize];
        let mut sum = 0.0;
        for flip in [0, u64::MAX] {
            for ((part, all), value) in deeper.iter_mut().zip(&*records).zip(parent) {
                *part = all & (value ^ flip);
            }
            sum += self.split(values, parents & (parents - 1), deeper);
        }
        sum
    }

    /// The same as [`likelihood`](Self::likelihood), counted record by record for the verifier.
    pub(super) fn recount(&self, variable: usize, parents: Set) -> f64 {
        let mut counts = FxHashMap::<Set, (u32, u32)>::default();
        for row in &self.rows {
            let (ones, total) = counts.entry(row & parents).or_default();
            *ones += row >> variable & 1;
            *total += 1;
        }
        let counts = counts.into_values();
        counts.map(|(ones, total)| bernoulli(ones, total)).sum()
    }
}
