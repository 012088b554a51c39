//! A software estimate of the cache misses that sharing causes, for machines without a PMU.
//!
//! A table remembers, for each variable written during the recording, which cores have touched it
//! since its last write. An access from any other core is *remote*: it would have to fetch the
//! line. Capacity, false sharing and the engine's own metadata are not modelled.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rustc_hash::FxBuildHasher;

const SLOTS: usize = 1 << 20;
/// A slot is a variable's tag above this many bits, one a core. Cores beyond them share bits.
const CORE_BITS: usize = 48;

/// Variables that share a slot evict each other, and races lose updates: both count too few.
pub(crate) struct Sharers(Box<[AtomicU64]>);

impl Sharers {
    pub fn new() -> Self {
        Self((0..SLOTS).map(|_| AtomicU64::new(0)).collect())
    }

    /// Notes an access, and says whether it was remote.
    pub fn access(&self, variable: usize, core: usize, is_write: bool) -> bool {
        let hash = FxBuildHasher.hash_one(variable);
        let slot = &self.0[hash as usize % SLOTS];
        let (tag, core) = (hash >> CORE_BITS << CORE_BITS, 1 << (core % CORE_BITS));
        let before = slot.load(Relaxed);
        let is_remote = before != 0 && (before ^ tag) >> CORE_BITS == 0 && before & core == 0;
        if is_write {
            slot.store(tag | core, Relaxed);
        } else if is_remote {
            slot.store(before | core, Relaxed);
        }
        is_remote
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_other_core_misses_once_after_a_write() {
        let sharers = Sharers::new();
        let (read, write) = (false, true);
        let script = [
            (0, read, false),
            (1, write, false),
            (1, read, false),
            (0, read, true),
            (0, read, false),
            (2, write, true),
            (1, read, true),
        ];
        for (step, (core, is_write, remote)) in script.into_iter().enumerate() {
            assert_eq!(sharers.access(4096, core, is_write), remote, "step {step}");
        }
        assert!(!sharers.access(8192, 3, read));
    }
}
