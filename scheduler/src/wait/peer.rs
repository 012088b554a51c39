//! What the scheduler lets other threads see of each thread, and how they wake it.

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use txsched_engines::global;
use txsched_engines::sync::{Condvar, Mutex};
use txsched_engines::threads::{PerThread, ThreadId};

use super::lo_ser::Losers;

/// The atomics only inform the decisions of contention managers, so they are relaxed.
#[derive(Default)]
pub(crate) struct Peer {
    /// See [`Opponent`](crate::policy::Opponent) for these three.
    pub(crate) work: AtomicU64,
    pub(crate) priority: AtomicU64,
    pub(crate) waiting: AtomicBool,
    /// Whether it holds its engine's [`Privilege`](super::privilege::Privilege).
    pub(crate) privileged: AtomicBool,
    pub(crate) losers: Losers,
    /// Whether an `unpark` is still to be noticed.
    unparked: Mutex<bool>,
    bell: Condvar,
}

global! {
    static PEERS: PerThread<Peer> = PerThread::new();
}

impl Peer {
    pub(crate) fn of(thread: ThreadId) -> &'static Self {
        PEERS.get(thread)
    }

    /// Sleeps, on this peer's own thread, unless it has been unparked since it last did. It may wake early.
    pub(crate) fn park(&self, deadline: Option<Instant>) {
        let mut unparked = self.unparked.lock();
        match deadline {
            _ if *unparked => {}
            Some(deadline) => _ = self.bell.wait_until(&mut unparked, deadline),
            None => self.bell.wait(&mut unparked),
        }
        *unparked = false;
    }

    pub(crate) fn unpark(&self) {
        *self.unparked.lock() = true;
        self.bell.notify_one();
    }
}
