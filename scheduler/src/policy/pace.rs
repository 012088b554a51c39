//! Turns a span of time into a number of transactions, as an admission is given in those and reads no clock.

use std::time::Duration;

/// The time between a turn holder's check-ins: long enough to hide their cost, short enough to end a turn on time.
pub(super) const CHECK_IN: Duration = Duration::from_micros(80);
/// A holder that is between transactions and has not checked in for this long is away.
pub(super) const AWAY: Duration = Duration::from_micros(400);
/// How long a waiter sleeps before it looks for holders that are away.
pub(super) const WATCH: Duration = Duration::from_micros(500);
/// A thread whose gaps between transactions are longer has other work, and a turn would keep that off the cores.
pub(super) const IDLE_GAP: Duration = Duration::from_micros(4);

/// How many of a thread's transactions fit in a span. It grows by steps, as a few quick ones prove little.
#[derive(Clone, Copy)]
pub(super) struct Pace(u32);

impl Default for Pace {
    fn default() -> Self {
        Self(4)
    }
}

impl Pace {
    pub(super) fn get(self) -> u32 {
        self.0
    }

    /// Learns that `commits` transactions took `time`.
    pub(super) fn fit(&mut self, span: Duration, commits: u32, time: Duration) {
        if commits > 0 {
            let fitting = span.as_secs_f64() * f64::from(commits) / time.as_secs_f64();
            self.0 = (fitting as u32).clamp(1, 4 * self.0.min(1 << 20));
        }
    }
}
