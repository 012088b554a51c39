//! LO-SER, the low-overhead serialization of Heber, Hendler and Suissa: a loser sleeps on its winner's condition
//! variable until the winner's transaction is over.
//!
//! The paper's `ts` and `release` flag are one word here, the thread's status word. A loser sets the flag by a
//! compare-and-swap that succeeds only while the winning attempt is live, and the swap that ends the attempt returns it.
//! That gives the paper's three properties:
//!
//! - *No cycle of waiters.* A thread sleeps only between attempts, and only behind one that is inside an attempt. So each
//!   sleeper fell asleep before its winner did.
//! - *No sleeping behind a finished transaction.* The loser sets the flag under the lock, which the winner needs before
//!   it can broadcast.
//! - *No lock or broadcast without a collision.* A winner comes here only if it found the flag set.
//!
//! The paper's winners always commit in the end. Ours also release their losers when they cancel, panic, block in
//! `retry` or wait for a turn.

use txsched_engines::sync::{Condvar, Mutex};
use txsched_engines::threads::Attempt;

use super::peer::Peer;

/// Where the losers to one thread sleep.
#[derive(Default)]
pub(crate) struct Losers {
    broadcasts: Mutex<u64>,
    released: Condvar,
}

impl Losers {
    /// Wakes them all. The winner calls it between attempts.
    pub(crate) fn release(&self) {
        *self.broadcasts.lock() += 1;
        self.released.notify_all();
    }

    #[cfg(all(test, loom))]
    pub(crate) fn broadcasts(&self) -> u64 {
        *self.broadcasts.lock()
    }
}

/// Sleeps until the transaction of `winner` releases its losers. False, at once, if that attempt is over.
pub(crate) fn sleep_behind(winner: Attempt) -> bool {
    let losers = &Peer::of(winner.thread()).losers;
    let mut broadcasts = losers.broadcasts.lock();
    if !winner.add_sleeper() {
        return false;
    }
    let before = *broadcasts;
    while *broadcasts == before {
        losers.released.wait(&mut broadcasts);
    }
    true
}
