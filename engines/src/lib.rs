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

mod acas;
mod avstm;
mod clock;
mod cpu;
mod dstm;
mod engine;
mod held;
mod incremental;
mod lazy_snapshot;
mod locator;
mod lsa;
mod ostm;
mod pool;
mod sets;
mod sser;
mod status;
#[cfg(test)]
mod tests;
mod tl2;
mod trylock;
mod unlinked;
mod versioned;

pub use acas::Acas;
pub use avstm::{Avstm, AvstmSs, Tl2Avstm, Tl2AvstmOptions};
pub use dstm::Dstm;
pub use engine::{Cause, Engine, Info, Progress, Safety};
pub use lsa::Lsa;
pub use ostm::Ostm;
pub use sser::{Sser, SserClock, SserOptions};
pub use tl2::Tl2;
pub use trylock::TryLock;

/// The registry of engines: calls `$apply!(module_name, Type);` for each.
#[doc(hidden)]
#[macro_export]
macro_rules! for_all_engines {
    ($apply:ident) => {
        $apply!(lsa, $crate::Lsa);
        $apply!(tl2, $crate::Tl2);
        $apply!(sser, $crate::Sser);
        $apply!(dstm, $crate::Dstm);
        $apply!(ostm, $crate::Ostm);
        $apply!(avstm, $crate::Avstm);
        $apply!(avstm_ss, $crate::AvstmSs);
        $apply!(tl2_avstm, $crate::Tl2Avstm);
        $apply!(acas, $crate::Acas);
        $apply!(trylock, $crate::TryLock);
    };
}

/// The engines that tests and the command line are compiled for.
#[cfg(not(few_engines))]
#[doc(hidden)]
pub use for_all_engines as for_each_engine;

/// With `--cfg few_engines` they are two, which makes a build several times quicker.
#[cfg(few_engines)]
#[doc(hidden)]
#[macro_export]
macro_rules! for_each_engine {
    ($apply:ident) => {
        $apply!(lsa, $crate::Lsa);
        $apply!(dstm, $crate::Dstm);
    };
}

macro_rules! register {
    ($name:ident, $engine:ty) => {
        impl engine::Registered for $engine {}
    };
}
for_all_engines!(register);

// An engine's privilege and its attempts are known by its `ID`, and zero stands for no engine.
const _: () = {
    let mut taken = [false; threads::ENGINE_IDS];
    macro_rules! take {
        ($name:ident, $engine:ty) => {
            let id = <$engine>::ID as usize;
            assert!(id != 0 && !std::mem::replace(&mut taken[id], true), "an engine's `ID` is zero or another's");
        };
    }
    for_all_engines!(take);
};
