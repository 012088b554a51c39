//! Tests that interleave threads between the atomic steps of an operation. `tests/contract` has those that need not.

#[cfg(not(loom))]
mod cost;
#[cfg(not(loom))]
mod frozen;
#[cfg(loom)]
mod modelled;
#[cfg(loom)]
mod modelled_reclaim;
#[cfg(not(loom))]
mod preempted;
mod program;

use crate::drive::Process;
use crate::engine::Engine;

/// The options under which `E` is tested.
fn configurations<E: Engine>() -> impl Iterator<Item = E::Options> {
    const GROUP: &str = if cfg!(loom) { "clock=group:cores=4096" } else { "clock=group:cores=1" };
    let texts: &[&str] = match E::INFO.name {
        "sser" => &["clock=none", "clock=thread", GROUP],
        "tl2-avstm" => &["", "aborts=1:calm=1"],
        _ => &[""],
    };
    texts.iter().map(|text| E::parse_options(text).unwrap())
}

fn process<E: Engine>(options: &E::Options) -> Process<E> {
    Process::new(options, 1).unwrap()
}

/// Keeps the other tests out, as clocks, modes and irrevocability belong to the whole process.
#[cfg(not(loom))]
fn alone() -> parking_lot::MutexGuard<'static, ()> {
    static TESTS: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    TESTS.lock()
}
