//! Chooses which of a stream of occurrences get a timestamp, without reading the clock for the rest.

use crate::shared::SharedState;

/// A stride stays below this, so a thread that slows down is soon seen again.
const MAX_STRIDE: u32 = 1 << 15;
/// A stream with a stride of this many is picked `FAST_INTERVALS` intervals apart, as a pick costs it many occurrences.
const FAST_STRIDE: u32 = 512;
const FAST_INTERVALS: u64 = 8;

/// Picks about one occurrence an interval: all of a slow stream, a random few of a fast one.
pub(crate) struct Pacer {
    /// How many occurrences come before the next that is picked.
    pub skips: u32,
    stride: u32,
    last: u64,
    random: fastrand::Rng,
}

impl Pacer {
    pub fn new(seed: u64) -> Self {
        Self { skips: 0, stride: 1, last: 0, random: fastrand::Rng::with_seed(seed) }
    }

    fn try_skip(&mut self) -> bool {
        self.skips.checked_sub(1).map(|left| self.skips = left).is_some()
    }

    /// Counts an occurrence, and returns the time if it is picked.
    #[inline]
    pub fn pick(&mut self, shared: &SharedState) -> Option<u64> {
        (!self.try_skip()).then(|| {
            let now = shared.now();
            self.picked(now, shared.interval());
            now
        })
    }

    /// Adjusts the stride by a fixed ratio, so that one long pause, such as a preemption, moves it little.
    fn picked(&mut self, now: u64, interval: u64) {
        let interval = if self.stride < FAST_STRIDE { interval } else { FAST_INTERVALS * interval };
        let step = self.stride / 8 + 1;
        self.stride = if now.saturating_sub(self.last) < interval {
            (self.stride + step).min(MAX_STRIDE)
        } else {
            (self.stride - step).max(1)
        };
        self.last = now;
        // A random gap with the stride as its mean cannot fall into step with the program.
        self.skips = self.random.u32(..2 * self.stride - 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The indices picked among 200,000 occurrences that are `gap` apart, at an interval of 1,000.
    fn picks(gap: u64) -> Vec<u64> {
        let mut pacer = Pacer::new(1);
        let pick = |&i: &u64| (!pacer.try_skip()).then(|| pacer.picked(i * gap, 1_000)).is_some();
        (1..=200_000).filter(pick).collect()
    }

    #[test]
    fn a_slow_stream_is_taken_whole() {
        assert_eq!(picks(1_000).len(), 200_000);
    }

    #[test]
    fn a_very_fast_stream_is_picked_less_often() {
        assert!(picks(1).len() < 120, "{}", picks(1).len());
    }

    #[test]
    fn a_fast_stream_is_thinned_to_the_interval_without_favouring_a_phase() {
        let picks = picks(10);
        assert!((1_500..2_500).contains(&picks.len()), "{}", picks.len());
        let even = picks.iter().filter(|&i| i % 2 == 0).count();
        assert!((45..55).contains(&(100 * even / picks.len())));
    }
}
