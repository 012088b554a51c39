//! One thread's place in a run, and how the threads give up together.
//!
//! A run is *abandoned* on a timeout, on Ctrl-C or when a thread panics. Each thread then unwinds, silently, from its
//! next attempt or barrier, and the runtime releases whatever it held, as after any panic.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;
use std::time::Duration;

use txsched::Stats;

use super::Settings;
use super::barrier::Barrier;
use super::meter::{Latencies, Meter, Window};
use crate::{Error, Rng, affinity};

/// Why a run was abandoned.
#[derive(Clone)]
pub(super) enum Stop {
    TimedOut,
    Panicked(String),
    Failed(Error),
}

/// What the threads of a run share.
pub(super) struct Shared {
    pub window: Window,
    /// For the threads and their starter.
    pub ready: Barrier,
    phase: Barrier,
    /// Those that the starter may use.
    cpus: Vec<usize>,
    /// The first cause.
    pub stop: OnceLock<Stop>,
}

impl Shared {
    pub fn new(threads: usize, duration: Duration) -> Self {
        Self {
            window: Window::new(duration),
            ready: Barrier::new(threads + 1),
            phase: Barrier::new(threads),
            cpus: affinity::allowed(),
            stop: OnceLock::new(),
        }
    }

    pub fn abandon(&self, cause: Stop) {
        self.stop.get_or_init(|| cause);
        self.window.abandon();
        self.ready.break_up();
        self.phase.break_up();
    }
}

struct GivingUp;

/// Unwinds out of an abandoned run, up to [`catch`].
#[cold]
pub(super) fn give_up() -> ! {
    resume_unwind(Box::new(GivingUp))
}

/// Runs `body` until it returns or gives up. The error is the message of a real panic.
pub(super) fn catch(body: &mut dyn FnMut()) -> Result<(), String> {
    match catch_unwind(AssertUnwindSafe(body)) {
        Err(panic) if !panic.is::<GivingUp>() => {
            let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(message.unwrap_or("no message").to_owned())
        }
        _ => Ok(()),
    }
}

/// What one thread did.
pub(crate) struct Tally {
    pub group: usize,
    pub commits: u64,
    pub latencies: Latencies,
    pub stats: Stats,
    pub finished_at: u64,
}

/// The part of a worker that does not depend on the engine.
pub(super) struct Seat<'a> {
    pub meter: Meter<'a>,
    pub settings: &'a Settings,
    pub index: usize,
    pub group: usize,
    shared: &'a Shared,
}

impl<'a> Seat<'a> {
    pub fn new(settings: &'a Settings, shared: &'a Shared, index: usize, group: usize) -> Self {
        let meter = Meter::new(&shared.window, Rng::for_thread(!settings.seed, index), settings);
        Self { meter, settings, index, group, shared }
    }

    /// Waits until every thread is ready and the window opens.
    ///
    /// The kernel may wake all threads on one CPU and leave them there for much of a short run, in which they would
    /// hardly conflict. So each waits on a CPU of its own turn, and is free to move from then on.
    pub fn start(&mut self) {
        let cpus = &self.shared.cpus;
        let pinned = self.index.checked_rem(cpus.len()).is_some_and(|turn| affinity::confine(&[cpus[turn]]).is_ok());
        self.shared.ready.arrive();
        self.meter.start();
        if pinned && let Err(error) = affinity::confine(cpus) {
            tracing::warn!(thread = self.index, %error, "a thread stays pinned to one CPU");
        }
    }

    pub fn barrier(&self) {
        if !self.shared.phase.wait() {
            give_up();
        }
    }

    pub fn finish(self, stats: Stats, outcome: Result<(), String>) -> Tally {
        if let Err(message) = outcome {
            self.shared.abandon(Stop::Panicked(message));
        }
        let Meter { commits, latencies, .. } = self.meter;
        Tally { group: self.group, commits, latencies, stats, finished_at: self.shared.window.now() }
    }
}
