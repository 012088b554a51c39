//! The transactional memory algorithms behind `txsched`.
//!
//! Programs use this crate through `txsched`, which re-exports each [`Engine`]. An engine works on 64-bit words and
//! never waits: an operation returns a value or a conflict, so OS threads, a scripted history and a simulator can all
//! drive the same code.
//!
//! The modules hidden from this documentation serve the other `txsched` crates and may change in any version.

#[doc(hidden)]
pub mod algorithm;
#[doc(hidden)]
pub mod drive;
#[doc(hidden)]
pub mod reclaim;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod threads;

mod avstm;
mod clock;
mod engine;
mod held;
mod lazy_snapshot;
mod lsa;
mod sets;
mod tl2;
mod versioned;

pub use avstm::{Avstm, AvstmSs, Tl2Avstm, Tl2AvstmOptions};
pub use engine::{Cause, Engine, Info, Progress, Safety};
pub use lsa::Lsa;
pub use tl2::Tl2;

/// The registry of engines: calls `$apply!(module_name, Type);` for each.
#[doc(hidden)]
#[macro_export]
macro_rules! for_each_engine {
    ($apply:ident) => {
        $apply!(lsa, $crate::Lsa);
        $apply!(tl2, $crate::Tl2);
        $apply!(avstm, $crate::Avstm);
        $apply!(avstm_ss, $crate::AvstmSs);
        $apply!(tl2_avstm, $crate::Tl2Avstm);
    };
}
