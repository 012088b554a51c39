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
