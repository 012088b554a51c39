//! The one random generator of every workload.

use std::ops::Range;

/// Wyrand, with multiply-shift ranges: a few cycles a number, and a few lines in any language,
/// so that a peer can be driven by the very same sequence.
#[derive(Clone, Debug)]
pub struct Rng(u64);

impl Rng {
    /// A generator whose state is `seed`.
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The generator of thread `index` in a run with this seed.
    pub fn for_thread(seed: u64, index: usize) -> Self {
        Self(Self(seed ^ ((index as u64 + 1) << 32)).next_u64())
    }

    /// 64 random bits.
    #[inline]
    pub fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0xa076_1d64_78bd_642f);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }

    /// A number in `0..bound`, or 0 if `bound` is 0.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next_u64()) * bound as u128) >> 64) as usize
    }

    /// True `percent` times in a hundred.
    #[inline]
    pub fn percent(&mut self, percent: u8) -> bool {
        self.below(100) < usize::from(percent)
    }

    /// A number in `0.0..1.0`.
    #[inline]
    pub fn unit(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// `count` numbers in `range`. A clone yields the same ones, as each attempt of a
    /// transaction needs.
    #[inline]
    pub fn picks(&mut self, count: usize, range: Range<usize>) -> impl Iterator<Item = usize> + Clone + use<> {
        let mut rng = Self(self.next_u64());
        (0..count).map(move |_| range.start + rng.below(range.len()))
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Rng;

    #[test]
    fn a_range_is_covered_evenly() {
        let mut rng = Rng::new(1);
        let mut counts = [0; 10];
        (0..100_000).for_each(|_| counts[rng.below(10)] += 1);
        assert!(counts.iter().all(|n| (9_500..10_500).contains(n)));
    }

    #[test]
    fn threads_draw_different_sequences() {
        let firsts: std::collections::HashSet<_> =
            (0..256).map(|thread| Rng::for_thread(1, thread).next_u64()).collect();
        assert_eq!(firsts.len(), 256);
    }
}
