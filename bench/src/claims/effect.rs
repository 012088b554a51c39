//! Whether two runs that did not take turns differ.

use crate::harness::Run;

/// One speed over another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ratio {
    pub value: f64,
    /// Whether the two ranges over the repeats are apart.
    pub clear: bool,
}

/// The median, lowest and highest speed.
fn speeds(run: &Run) -> [f64; 3] {
    let [low, high] = run.speed_range().unwrap_or([run.speed(); 2]);
    [run.speed(), low, high]
}

impl Ratio {
    pub fn of(run: &Run, base: &Run) -> Self {
        let ([speed, low, high], [base, base_low, base_high]) = (speeds(run), speeds(base));
        Self { value: if speed == base { 1.0 } else { speed / base }, clear: low > base_high || high < base_low }
    }
}
