//! The transactional memory algorithms behind `txsched`.
//!
//! Programs use this crate through `txsched`, which re-exports each [`Engine`]. An engine works on 64-bit words and
//! never waits: an operation returns a value or a conflict, so OS threads, a scripted history and a simulator can all
//! drive the same code.
//!
//! The modules hidden from this documentation serve the other `txsched` crates and may change in any version.

// The layers, lowest first. Each uses only those before it.

// Atomics and locks, real or modelled.
#[doc(hidden)]
pub mod sync;

// What the operating system says about cores.
mod cpu;

// Thread ids, and which attempt each thread is in.
#[doc(hidden)]
pub mod threads;

// Freeing memory once no attempt can reach it.
#[doc(hidden)]
pub mod reclaim;

// Holding and recycling an algorithm's own records.
mod memory;

// Why an attempt fails.
mod cause;

// The trait that each algorithm implements.
#[doc(hidden)]
pub mod algorithm;

// What a program sees of an engine.
mod engine;

// Clocks, variables and sets that several algorithms share.
mod parts;

// The algorithms, and nothing else.
mod algorithms;

// Running an engine one operation at a time, for histories and the simulator.
#[doc(hidden)]
pub mod drive;

// An engine that writes down its transactions, for the simulator.
#[cfg(not(loom))]
#[doc(hidden)]
pub mod tape;

// Tests that stop a thread at each atomic step, and the `loom` models.
#[cfg(test)]
mod tests;

pub use algorithms::acas::Acas;
pub use algorithms::avstm::{Avstm, AvstmSs, Tl2Avstm, Tl2AvstmOptions};
pub use algorithms::dstm::Dstm;
pub use algorithms::lsa::Lsa;
pub use algorithms::ostm::Ostm;
pub use algorithms::sser::{Sser, SserClock, SserOptions};
pub use algorithms::tl2::Tl2;
pub use algorithms::trylock::TryLock;
pub use cause::Cause;
#[doc(hidden)]
pub use engine::VarOf;
pub use engine::{Engine, Info, Progress, Safety};
#[doc(hidden)]
pub use parts::reserved;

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

// An engine's token and its attempts are known by its `ID`, and zero stands for no engine.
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
