//! Every way in which a thread sleeps or is woken.

pub(crate) mod lo_ser;
pub(crate) mod peer;
pub(crate) mod privilege;
pub(crate) mod watch;

use std::time::{Duration, Instant};

use txsched_engines::sync::{spin_loop, yield_now};

use crate::policy::driver::SPIN_LIMIT;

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

/// Waits a little for a thread that will not say when it is done, longer with each `round`. That thread may be running,
/// then may have been preempted, and then may be asleep itself.
pub(crate) fn poll(round: u32) {
    match round {
        0..8 => pause(Duration::from_nanos(50 << round)),
        8..16 => yield_now(),
        _ => pause(SPIN_LIMIT * (round - 15).min(20)),
    }
}
