//! Which core is the furthest behind in virtual time.

/// Virtual time, in picoseconds.
pub(super) type Time = u64;

const CORE_BITS: u32 = 10;
/// The most cores that a simulated machine can have.
pub const MAX_CORES: usize = 1 << CORE_BITS;
/// The time of a core that has nothing to do: some five hours.
pub(super) const NEVER: Time = u64::MAX >> CORE_BITS;

/// A tournament tree. A node is a time and then a core, so a tie goes to the lower core.
pub(super) struct Agenda(Vec<u64>);

impl Agenda {
    pub fn new(cores: usize) -> Self {
        Self(vec![u64::MAX; 2 * cores.next_power_of_two()])
    }

    #[inline]
    pub fn set(&mut self, core: usize, time: Time) {
        let mut node = self.0.len() / 2 + core;
        let mut least = time.min(NEVER) << CORE_BITS | core as u64;
        while node > 1 {
            self.0[node] = least;
            least = least.min(self.0[node ^ 1]);
            node /= 2;
        }
        self.0[1] = least;
    }

    #[inline]
    pub fn earliest(&self) -> (Time, usize) {
        (self.0[1] >> CORE_BITS, self.0[1] as usize % MAX_CORES)
    }
}

#[cfg(test)]
#[test]
fn the_earliest_core_is_that_of_a_plain_search() {
    let mut rng = crate::Rng::new(1);
    for cores in [1, 2, 5, 64] {
        let (mut agenda, mut times) = (Agenda::new(cores), vec![NEVER; cores]);
        for _ in 0..1000 {
            let core = rng.below(cores);
            times[core] = rng.below(50) as Time;
            agenda.set(core, times[core]);
            assert_eq!(Some(agenda.earliest()), times.iter().copied().zip(0..).min());
        }
    }
}
