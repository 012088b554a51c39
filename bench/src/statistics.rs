//! Summaries of samples.

/// The middle value, or the mean of the middle two.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    Some(values.get(values.len() / 2)?.midpoint(values[(values.len() - 1) / 2]))
}

/// The samples nearest to a quarter, a half and three quarters of the way up.
///
/// # Panics
/// If there is none.
pub fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarters| values[(quarters * (values.len() - 1) + 2) / 4])
}

/// Jain's index: 1 if the counts are equal, and 1/n if one of the n has everything.
pub fn jain(counts: impl IntoIterator<Item = u64>) -> Option<f64> {
    let (mut n, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for count in counts {
        n += 1.0;
        sum += count as f64;
        squares += (count as f64).powi(2);
    }
    (sum > 0.0).then(|| (sum * sum / (n * squares)).min(1.0))
}

/// One series over another, from samples that were taken in pairs, so that whatever slowed both of a pair cancels.
///
/// It is the geometric mean of the pairs' ratios, with Student's interval on their logarithms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PairedRatio {
    mean: f64,
    standard_error: f64,
    pairs: usize,
}

impl PairedRatio {
    /// `None` without a pair, or with a sample that is not positive and finite.
    pub fn of(samples: &[f64], base: &[f64]) -> Option<Self> {
        let logs = Vec::from_iter(samples.iter().zip(base).map(|(sample, base)| sample.ln() - base.ln()));
        let count = logs.len() as f64;
        let mean = logs.iter().sum::<f64>() / count;
        let variance = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / (count - 1.0);
        mean.is_finite().then(|| Self { mean, standard_error: (variance / count).sqrt(), pairs: logs.len() })
    }

    pub fn value(&self) -> f64 {
        self.mean.exp()
    }

    /// Bounds that miss the true ratio with the probability `risk`. `None` if the pairs are too few to give any.
    pub fn interval(&self, risk: f64) -> Option<[f64; 2]> {
        let freedom = Some(self.pairs - 1).filter(|&freedom| freedom > 0)?;
        let margin = distrs::StudentsT::ppf(1.0 - risk / 2.0, freedom as f64) * self.standard_error;
        Some([self.mean - margin, self.mean + margin].map(f64::exp)).filter(|[_, high]| high.is_finite())
    }
}
