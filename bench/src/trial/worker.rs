//! One thread of a run, as its workload sees it.

use super::meter::Window;
use super::seat::{Seat, give_up};
use crate::Rng;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use txsched::{Engine, Runtime, Tx, TxResult};

/// One thread of a run. Transactions issued through it are counted, and their latency sampled.
pub struct Worker<'a, E: Engine> {
    /// This thread's generator, seeded from the run's seed. Draw before a transaction, not in it,
    /// so that each attempt does the same.
    pub rng: Rng,
    runtime: &'a Runtime<E>,
    pub(super) seat: Seat<'a>,
    /// The virtual time, in a simulation.
    pub(super) conducted_at: Option<Duration>,
}

impl<'a, E: Engine> Worker<'a, E> {
    pub(super) fn new(runtime: &'a Runtime<E>, seat: Seat<'a>) -> Self {
        let rng = Rng::for_thread(seat.settings.seed, seat.index);
        Self { rng, runtime, seat, conducted_at: None }
    }

    /// This thread's number, from 0.
    pub fn index(&self) -> usize {
        self.seat.index
    }

    /// How many threads the run has.
    pub fn threads(&self) -> usize {
        self.seat.settings.threads
    }

    /// The position of this thread's group in [`Workload::groups`](crate::workloads::Workload::groups).
    pub fn group(&self) -> usize {
        self.seat.group
    }

    /// This thread's part of `0..len`, when that is divided evenly among the threads.
    pub fn share(&self, len: usize) -> Range<usize> {
        len * self.index() / self.threads()..len * (self.index() + 1) / self.threads()
    }

    /// The time since the run began, as of about a millisecond ago. It reads no clock.
    pub fn elapsed(&self) -> Duration {
        self.conducted_at.unwrap_or_else(|| self.seat.meter.elapsed())
    }

    /// Waits for every thread of a run to completion. Returns true on thread 0, which can do a
    /// sequential step before the next barrier.
    pub fn barrier(&mut self) -> bool {
        self.seat.barrier();
        self.index() == 0
    }

    /// Runs a transaction, which profiles show as `label`.
    #[inline]
    #[track_caller]
    pub fn atomically<R>(&mut self, label: &'static str, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
        self.seat.meter.begin();
        self.complete(label, body)
    }

    /// Runs a transaction that may cancel itself, in which case it is not counted as a commit.
    #[track_caller]
    pub fn try_atomically<R, X>(
        &mut self,
        label: &'static str,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
    ) -> Result<R, X> {
        let body = abandonable(self.seat.meter.window, body);
        self.seat.meter.begin();
        let result = self.runtime.transaction().label(label).try_atomically(body);
        match result {
            Ok(_) => self.seat.meter.end(),
            Err(_) => self.seat.meter.cancel(),
        }
        result
    }

    /// Runs a transaction on `shared` in the way that the settings ask: with `atomically`, or
    /// with `submit` and a wait for its result.
    #[inline]
    #[track_caller]
    pub fn issue<S, R>(
        &mut self,
        label: &'static str,
        shared: &Arc<S>,
        body: impl Fn(&S, &mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    ) -> R
    where
        S: ?Sized + Send + Sync + 'static,
        R: Send + 'static,
    {
        if self.seat.meter.begin_or_submit() {
            let shared = Arc::clone(shared);
            return self.submit(label, Box::new(move |tx| body(&shared, tx)));
        }
        let shared = &**shared;
        self.complete(
            label,
            #[inline(always)]
            move |tx| body(shared, tx),
        )
    }

    /// Runs a transaction that the meter has begun.
    #[inline]
    #[track_caller]
    fn complete<R>(&mut self, label: &'static str, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
        let result = self.runtime.transaction().label(label).atomically(abandonable(self.seat.meter.window, body));
        self.seat.meter.end();
        result
    }

    /// The body is boxed so that this is compiled once for a result type, not once for a call.
    #[cold]
    #[track_caller]
    fn submit<R: Send + 'static>(&mut self, label: &'static str, body: Job<R, E>) -> R {
        let outcome = self.runtime.transaction().label(label).submit(body).join();
        self.seat.meter.end();
        outcome.unwrap_or_else(|error| panic!("transaction `{label}`: {error}"))
    }
}

/// Lets a timeout end a transaction that never commits, at the start of its next attempt.
#[inline(always)]
fn abandonable<R, E: Engine>(
    window: &Window,
    mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>,
) -> impl FnMut(&mut Tx<'_, E>) -> TxResult<R> {
    #[inline(always)]
    move |tx| if window.is_abandoned() { give_up() } else { body(tx) }
}

type Job<R, E> = Box<dyn FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send>;
