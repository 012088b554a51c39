//! The conformance suite: the public API on every engine. A test is named after the anomaly that it rules out, or the
//! promise that it checks.
#![cfg(not(loom))]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod borrows;
mod branches;
mod bytes;
mod cells;
mod channels;
mod costly;
mod crowds;
mod drops;
mod endings;
mod isolation;
mod jobs;
mod memory;
mod process;
mod progress;
mod runtimes;
mod single;
mod solo;
mod subscribers;
mod tasks;
mod waiting;
mod workers;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use txsched::engines::Safety;
use txsched::{Engine, TVar};

fn is_opaque<E: Engine>() -> bool {
    E::INFO.safety == Safety::Opacity
}

fn numbers<E: Engine, const N: usize>() -> [TVar<u64, E>; N] {
    std::array::from_fn(|_| TVar::with_engine(0))
}

/// A count that threads and `'static` closures share.
#[derive(Clone, Default)]
struct Tally(Arc<AtomicUsize>);

impl Tally {
    /// Adds one, and returns the new count.
    fn add(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// A commit hook that adds one.
    fn hook(&self) -> impl FnOnce() + Send + Sync + use<> {
        let tally = self.clone();
        move || _ = tally.add()
    }
}

/// A value that calls a function when it is dropped.
struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    const NOTHING: Self = Self(None);

    fn new(call: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(call)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(call) = self.0.take() {
            call();
        }
    }
}
