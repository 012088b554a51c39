//! The contention level `cl`: an exponential average in which an abort counts 1 and a commit 0, and the mode it sets.

use super::Context;

/// A level this small is zero, so that threads without contention stop writing a shared one.
const NEGLIGIBLE: f32 = 1e-12;

/// Serializing starts above `high` and stops below `low`. They are equal where there is no stabilizing.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    pub(super) alpha: f64,
    pub(super) low: f64,
    pub(super) high: f64,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Level {
    pub(super) value: f32,
    pub(super) serializing: bool,
}

impl Level {
    pub(super) fn after_abort(self, thresholds: &Thresholds) -> Self {
        self.moved_to(thresholds.alpha * f64::from(self.value) + (1.0 - thresholds.alpha), thresholds)
    }

    pub(super) fn after_commits(self, count: u32, thresholds: &Thresholds) -> Self {
        if self.value == 0.0 {
            return self;
        }
        self.moved_to(thresholds.alpha.powi(count as i32) * f64::from(self.value), thresholds)
    }

    fn moved_to(self, value: f64, thresholds: &Thresholds) -> Self {
        let serializing = if self.serializing { value >= thresholds.low } else { value > thresholds.high };
        let value = value as f32;
        Self { value: if value < NEGLIGIBLE && !serializing { 0.0 } else { value }, serializing }
    }

    /// How many commits in a row leave the mode as it is, or end it with the last.
    pub(super) fn commits_in_mode(self, thresholds: &Thresholds) -> u32 {
        if !self.serializing {
            return u32::MAX;
        }
        (((thresholds.low / f64::from(self.value)).ln() / thresholds.alpha.ln()) as u32).saturating_add(1)
    }

    /// Reports the step from `before` to this level.
    pub(super) fn report(self, before: Self, cx: &mut Context<'_>) {
        if self.serializing == before.serializing {
            cx.report_level(self.value.into(), self.serializing);
        } else {
            cx.report_switch(self.value.into(), self.serializing);
        }
    }

    pub(super) fn pack(self) -> u64 {
        u64::from(self.value.to_bits()) << 1 | u64::from(self.serializing)
    }

    pub(super) fn unpack(word: u64) -> Self {
        Self { value: f32::from_bits((word >> 1) as u32), serializing: word & 1 != 0 }
    }
}
