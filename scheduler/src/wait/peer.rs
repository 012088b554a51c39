//! What the scheduler lets other threads see of each thread, and how they wake it.

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use txsched_engines::global;
use txsched_engines::sync::{Condvar, Mutex};
use txsched_engines::threads::{PerThread, ThreadId};

use super::lo_ser::Losers;
use crate::os::affinity;

/// The atomics only inform the decisions of contention managers, so they are relaxed.
#[derive(Default)]
pub(crate) struct Peer {
    /// See [`Opponent`](crate::policy::Opponent) for these three.
    pub(crate) work: AtomicU64,
    pub(crate) priority: AtomicU64,
    pub(crate) waiting: AtomicBool,
    /// Whether it holds its engine's [`Token`](super::token::Token).
    pub(crate) holds_token: AtomicBool,
    pub(crate) losers: Losers,
    parking: Mutex<Parking>,
    bell: Condvar,
}

#[derive(Default)]
struct Parking {
    /// Whether an `unpark` is still to be noticed.
    unparked: bool,
    /// The thread, while it is in `park` and so cannot exit.
    asleep: Option<affinity::Thread>,
    fetched: Option<affinity::Fetched>,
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
        let mut parking = self.parking.lock();
        if !parking.unparked {
            parking.asleep = Some(affinity::Thread::current());
            match deadline {
                Some(deadline) => _ = self.bell.wait_until(&mut parking, deadline),
                None => self.bell.wait(&mut parking),
            }
        }
        let fetched = std::mem::take(&mut *parking).fetched;
        drop(parking);
        if let Some(fetched) = fetched {
            fetched.undo();
        }
    }

    /// Wakes it, on `cpu` if there is one and it may run there.
    pub(crate) fn unpark(&self, cpu: Option<usize>) {
        let mut parking = self.parking.lock();
        parking.unparked = true;
        if let Some((thread, cpu)) = parking.asleep.take().zip(cpu) {
            parking.fetched = thread.fetch(cpu);
        }
        drop(parking);
        self.bell.notify_one();
    }
}
