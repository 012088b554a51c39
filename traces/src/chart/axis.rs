//! An axis: a range with round ends, and its ticks.

/// Maps values to a fraction of an axis's length.
pub(crate) struct Axis {
    low: f64,
    high: f64,
    log: bool,
    pub ticks: Vec<f64>,
}

/// Whether an axis can show `value` at all.
pub(super) fn is_drawable(value: f64, log: bool) -> bool {
    value.abs() < 1e100 && (!log || value > 1e-100)
}

impl Axis {
    /// An axis that covers `values`. A linear one includes zero.
    pub fn covering(values: impl Iterator<Item = f64>, log: bool) -> Self {
        let mut values: Vec<f64> = values.filter(|&value| is_drawable(value, log)).collect();
        values.sort_by(f64::total_cmp);
        let low = values.first().copied().unwrap_or(1.0);
        let high = values.last().copied().unwrap_or(1.0);
        if log { Self::decades(low, high) } else { Self::linear(low.min(0.0), high.max(0.0)) }
    }

    /// An axis for the values that were tried: if they are few and well apart, each is a tick.
    pub fn of_settings(values: impl Iterator<Item = f64>, log: bool) -> Self {
        let mut ticks: Vec<f64> = values.filter(|&value| is_drawable(value, log)).collect();
        ticks.sort_by(f64::total_cmp);
        ticks.dedup();
        let &[low, .., high] = ticks.as_slice() else {
            return Self::covering(ticks.into_iter(), log);
        };
        let axis = Self { low, high, log, ticks };
        let apart = |pair: &[f64]| axis.fraction(pair[1]) - axis.fraction(pair[0]) > 0.06;
        if axis.ticks.windows(2).all(apart) { axis } else { Self::covering(axis.ticks.into_iter(), log) }
    }

    /// An axis from zero to exactly `high`.
    pub fn up_to(high: f64) -> Self {
        let mut axis = Self::linear(0.0, high);
        if high > 0.0 {
            axis.high = high;
            axis.ticks.retain(|&tick| tick <= high * 1.0001);
        }
        axis
    }

    fn linear(low: f64, high: f64) -> Self {
        let high = if high - low > 1e-100 { high } else { low + 1.0 };
        let rough = (high - low) / 5.0;
        let magnitude = 10f64.powf(rough.log10().floor());
        let multiple = [1.0, 2.0, 5.0].into_iter().find(|m| m * magnitude >= rough * 0.9999);
        let step = multiple.unwrap_or(10.0) * magnitude;
        let (first, last) = ((low / step).floor(), (high / step - 1e-9).ceil());
        let ticks = (first as i64..=last as i64).map(|i| i as f64 * step).collect();
        Self { low: first * step, high: last * step, log: false, ticks }
    }

    fn decades(low: f64, high: f64) -> Self {
        let first = low.log10().floor() as i32;
        let last = (high.log10().ceil() as i32).max(first + 1);
        let stride = (last - first) as usize / 8 + 1;
        let ticks = (first..=last).step_by(stride).map(|i| 10f64.powi(i)).collect();
        Self { low: 10f64.powi(first), high: 10f64.powi(last), log: true, ticks }
    }

    pub fn fraction(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.log { value.ln() } else { value };
        ((warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low))).clamp(0.0, 1.0)
    }
}
