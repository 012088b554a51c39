//! Counts one thread's commits inside the measured window, and samples their latency.
//!
//! A transaction costs the meter two loads of one shared word, the window's *tick*, and no clock
//! read. Now and then, after a random number of transactions so that no period of a policy can
//! hide between samples, a thread times one exactly. Whoever reads the clock also moves the tick
//! on, about once a millisecond, and closes the window when its time is up.
//!
//! So a transaction that was not sampled but waited long still finds the tick changed when it
//! ends, and counts towards the maximum. One that finds the window closed is not counted.

use super::Settings;
use crate::Rng;
use hdrhistogram::Histogram;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const TICK_NS: u64 = 1_000_000;
/// The time between samples that a thread aims at. A sample costs about 100 ns.
const SAMPLE_PERIOD_NS: u64 = 50_000;
const MAX_STRIDE: u64 = 4096;
/// A longer gap between two clock reads of a spinning thread was spent off the core.
const MAX_SPIN_STEP_NS: u64 = 5_000;
/// The tick of a window that has closed.
const CLOSED: u64 = u64::MAX;
/// Never a tick: a meter that has seen this takes the slow path next.
const STALE: u64 = u64::MAX - 1;

/// The span of time in which commits count. It has its cache lines to itself.
#[repr(align(128))]
pub(super) struct Window {
    /// Nanoseconds since the opening, or [`CLOSED`]. It publishes nothing but itself.
    tick: AtomicU64,
    /// Whether threads are to drop what they are doing. It publishes nothing either.
    abandoned: AtomicBool,
    opened: OnceLock<Instant>,
    closed_at: OnceLock<u64>,
    limit_ns: u64,
}

impl Window {
    /// A window that closes `limit` after it opens.
    pub fn new(limit: Duration) -> Self {
        Self {
            tick: AtomicU64::new(0),
            abandoned: AtomicBool::new(false),
            opened: OnceLock::new(),
            closed_at: OnceLock::new(),
            limit_ns: u64::try_from(limit.as_nanos()).unwrap_or(u64::MAX),
        }
    }

    /// Starts the clock, and wakes all waiting threads at once.
    pub fn open(&self) {
        self.opened.get_or_init(Instant::now);
    }

    /// Closes the window if it is still open, and returns how many nanoseconds it lasted.
    pub fn close(&self) -> u64 {
        self.tick.store(CLOSED, Relaxed);
        *self.closed_at.get_or_init(|| self.now())
    }

    /// Closes the window, even one that has not opened, and tells the threads to give up.
    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
        self.open();
        self.close();
    }

    #[inline]
    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    /// Nanoseconds since the opening, which it waits for.
    pub fn now(&self) -> u64 {
        self.opened.wait().elapsed().as_nanos() as u64
    }

    /// Returns the time and the tick, having moved the tick on if that was due.
    fn advance(&self) -> (u64, u64) {
        let now = self.now();
        let tick = self.tick.load(Relaxed);
        if tick == CLOSED || now >= self.limit_ns {
            (self.close(), CLOSED)
        } else if now >= tick + TICK_NS {
            (now, self.tick.fetch_max(now, Relaxed).max(now))
        } else {
            (now, tick)
        }
    }
}

/// Latencies in nanoseconds.
#[derive(Clone)]
pub(crate) struct Latencies {
    /// Each sample, weighted by the number of transactions that it stands for.
    pub samples: Histogram<u64>,
    /// The longest of the samples and of the transactions that spanned a tick.
    pub max: u64,
}

impl Latencies {
    pub fn new() -> Self {
        const HOUR_NS: u64 = 3_600_000_000_000;
        let samples = Histogram::new_with_max(HOUR_NS, 2).expect("the bounds are valid");
        Self { samples, max: 0 }
    }

    /// Adds a sample that stands for one transaction.
    pub fn record(&mut self, nanos: u64) {
        self.samples.saturating_record(nanos);
        self.max = self.max.max(nanos);
    }

    pub fn merge(&mut self, other: &Self) {
        self.samples.add(&other.samples).expect("the bounds are equal");
        self.max = self.max.max(other.max);
    }
}

/// One thread's counts.
pub(super) struct Meter<'a> {
    pub window: &'a Window,
    /// The tick as last read, or [`STALE`].
    seen: u64,
    /// Transactions to begin until one is sampled.
    countdown: u64,
    /// The mean of the countdown's starting values.
    stride: u64,
    /// When this thread last read the clock. A transaction that began on the fast path did so
    /// within a tick of this.
    last_known: u64,
    last_sample: u64,
    /// How many transactions the present one stands for: zero unless it is a sample.
    weight: u64,
    open: bool,
    /// Whether the next operation can follow at once: the window is open, and there is no work to do first.
    flowing: bool,
    work: Duration,
    /// Whether transactions are submitted, which then never takes the fast path.
    submits: bool,
    rng: Rng,
    pub commits: u64,
    pub latencies: Latencies,
}

impl<'a> Meter<'a> {
    pub fn new(window: &'a Window, rng: Rng, settings: &Settings) -> Self {
        Self {
            window,
            seen: STALE,
            countdown: 1,
            stride: 1,
            last_known: 0,
            last_sample: 0,
            weight: 0,
            open: true,
            flowing: false,
            work: settings.work,
            submits: settings.submit,
            rng,
            commits: 0,
            latencies: Latencies::new(),
        }
    }

    /// Waits for the window to open.
    pub fn start(&mut self) {
        self.last_sample = self.read_clock();
    }

    /// Does the work between transactions, if there is any, and returns whether the window is still open.
    #[inline]
    pub fn proceed(&mut self) -> bool {
        self.flowing || self.spin()
    }

    #[inline]
    pub fn elapsed(&self) -> Duration {
        Duration::from_nanos(self.last_known)
    }

    /// Called before a transaction's first attempt.
    #[inline]
    pub fn begin(&mut self) {
        self.begin_or_submit();
    }

    /// Like `begin`, and returns whether the transaction is to be submitted, at no cost to one that is not.
    #[inline]
    pub fn begin_or_submit(&mut self) -> bool {
        self.countdown -= 1;
        (self.countdown == 0 || self.tick_moved()) && self.begin_slow()
    }

    /// Called after a commit.
    #[inline]
    pub fn end(&mut self) {
        if self.tick_moved() {
            self.end_slow();
        } else {
            self.commits += 1;
        }
    }

    /// Called after a transaction that cancelled itself.
    pub fn cancel(&mut self) {
        self.weight = 0;
    }

    /// Keeps a core busy with the work. Time spent preempted does not count.
    #[cold]
    fn spin(&mut self) -> bool {
        let mut left = self.work.as_nanos() as u64;
        let mut before = self.read_clock();
        while self.open && left > 0 {
            let now = self.read_clock();
            left = left.saturating_sub(now.saturating_sub(before).min(MAX_SPIN_STEP_NS));
            before = now;
        }
        self.open
    }

    #[inline]
    fn tick_moved(&self) -> bool {
        self.window.tick.load(Relaxed) != self.seen
    }

    fn read_clock(&mut self) -> u64 {
        let (now, tick) = self.window.advance();
        self.open = tick != CLOSED;
        self.flowing = self.open && self.work.is_zero();
        self.seen = if self.open && !self.submits { tick } else { STALE };
        self.last_known = now;
        now
    }

    #[cold]
    fn begin_slow(&mut self) -> bool {
        let now = self.read_clock();
        if self.countdown == 0 {
            self.weight = self.stride;
            self.seen = STALE;
            self.stride = match now.saturating_sub(self.last_sample) {
                gap if gap < SAMPLE_PERIOD_NS / 2 => (self.stride * 2).min(MAX_STRIDE),
                gap if gap > SAMPLE_PERIOD_NS * 2 => self.stride.div_ceil(2),
                _ => self.stride,
            };
            self.last_sample = now;
            self.countdown = 1 + self.rng.below(2 * self.stride as usize - 1) as u64;
        }
        self.submits
    }

    #[cold]
    fn end_slow(&mut self) {
        let began = self.last_known;
        let latency = self.read_clock().saturating_sub(began);
        self.commits += u64::from(self.open);
        let weight = std::mem::take(&mut self.weight);
        if weight > 0 && self.open {
            self.latencies.samples.saturating_record_n(latency, weight);
        } else if latency < TICK_NS {
            // The start is known too roughly for so short a time.
            return;
        }
        self.latencies.max = self.latencies.max.max(latency);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open_window() -> Window {
        let window = Window::new(Duration::MAX);
        window.open();
        window
    }

    #[test]
    fn a_commit_after_the_close_is_not_counted() {
        let window = open_window();
        let mut meter = Meter::new(&window, Rng::new(1), &Settings::new(1));
        meter.start();
        for _ in 0..10_000 {
            meter.begin();
            meter.end();
        }
        meter.begin();
        window.close();
        meter.end();
        meter.begin();
        meter.end();
        assert_eq!((meter.commits, meter.proceed()), (10_000, false));
    }

    #[test]
    fn a_long_wait_that_was_not_sampled_still_sets_the_maximum() {
        let window = open_window();
        let mut meter = Meter::new(&window, Rng::new(1), &Settings::new(1));
        meter.start();
        meter.countdown = 100;
        meter.begin();
        std::thread::sleep(Duration::from_millis(5));
        window.advance(); // as another thread's sample would
        meter.end();
        assert!(meter.latencies.samples.is_empty());
        assert!(meter.latencies.max >= 5_000_000);
    }
}
