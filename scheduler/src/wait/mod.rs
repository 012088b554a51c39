//! Every way in which a thread sleeps or is woken.

mod courtesy;
pub(crate) mod lo_ser;
pub(crate) mod peer;
pub(crate) mod priority;
pub(crate) mod timer;
pub(crate) mod token;
pub(crate) mod watch;

use std::time::{Duration, Instant};

use txsched_engines::sync::{spin_loop, yield_now};

use crate::policy::driver::{SPIN_LIMIT, polling_pause};

/// Lets `time` pass: spinning if it is short, and asleep otherwise.
pub(crate) fn pause(time: Duration) {
    if cfg!(loom) {
        yield_now();
    } else if time < SPIN_LIMIT {
        let start = Instant::now();
        while start.elapsed() < time {
            spin_loop();
        }
    } else {
        std::thread::sleep(time);
    }
}

/// Waits a little for a thread that will not say when it is done, longer with each `round`.
pub(crate) fn poll(round: u32) {
    polling_pause(round).map_or_else(yield_now, pause);
}
