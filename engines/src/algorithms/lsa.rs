//! `lsa`: the lazy snapshot algorithm with one global clock.
//!
//! A commit does not advance the clock: it stamps its writes one past it. The clock moves only when a reader meets such
//! a version from another thread, so threads that share no data share no written cache line either. The price is that a
//! commit cannot tell from the clock that nothing has changed, and always validates its reads.
//!
//! A thread may stamp one variable twice with one word. No other reader can be misled: it accepts that word only after
//! the clock has reached it, and any commit that locks the variable later is stamped past the clock.

use crate::algorithms::lazy_snapshot::LazySnapshot;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::parts::clock::GlobalClock;
use crate::threads::ThreadId;

/// The lazy snapshot algorithm: opaque, with locks taken on encounter, invisible reads and snapshot extension.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lsa;

impl Engine for Lsa {
    const INFO: Info = Info {
        name: "lsa",
        summary: "locks on encounter, invisible reads, snapshot extension, one global clock",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: false,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 1;

    type Options = ();
    type Algorithm = LazySnapshot<GlobalClock>;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Self::Algorithm {
        LazySnapshot::new(thread, GlobalClock)
    }
}
