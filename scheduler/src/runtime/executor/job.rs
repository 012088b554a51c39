//! A submitted transaction, on its way through the queues.

use std::any::Any;
use std::convert::Infallible;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;
use txsched_engines::Engine;

use super::handle::{JobError, JobHandle, Panic, Slot};
use super::scope::Member;
use crate::attempt::{self, Pause, Request, Runner, Shared, Source};
use crate::observe::Site;
use crate::panics::contain;
use crate::policy::driver::Progress;
use crate::wait::watch::Patience;
use crate::{Tx, TxResult};

pub(crate) struct Job {
    pub(super) task: Arc<dyn Task>,
    pub(super) site: Site,
    /// Whether a hint or the policy has put it in its queue, so that it is not to be stolen.
    pub(super) bound: bool,
    /// Only a job that has paused has it.
    pub(super) past: Option<Box<Past>>,
    /// After `task`, so that its scope ends only when all that it borrowed has been dropped.
    pub(super) scope: Option<Arc<Member>>,
}

#[derive(Default)]
pub(super) struct Past {
    pub(super) progress: Progress,
    pub(super) patience: Patience,
}

impl Past {
    fn resume(&mut self, queue: usize) -> Progress {
        self.patience.resume();
        let is_off_solo = self.patience.has_slept();
        Progress { queue: Some(queue), is_off_solo, ..std::mem::take(&mut self.progress) }
    }
}

/// What a round of a job needs, and what it reports.
pub(super) struct Round<'a> {
    pub(super) runtime: &'a Arc<Shared>,
    pub(super) site: Site,
    pub(super) queue: usize,
    /// It is cleared as the job finishes, so that nothing is registered when `join` returns.
    pub(super) past: &'a mut Option<Box<Past>>,
    pub(super) attempts: u32,
    /// The panic of a job that has no handle.
    pub(super) panic: Option<Box<dyn Any + Send>>,
}

pub(super) trait Task: Send + Sync {
    /// Runs a round on the runtime that it was submitted to. `None` if that finished it.
    fn run(&self, round: &mut Round<'_>) -> Option<Pause>;

    /// Finishes it without another round.
    fn abandon(&self) {}
}

/// A body until its job has finished. Only the worker that has the job locks it.
struct Body<E, F>(Mutex<Option<F>>, PhantomData<fn(E)>);

impl<E: Engine, F> Body<E, F> {
    fn new(body: F) -> Self {
        Self(Mutex::new(Some(body)), PhantomData)
    }

    /// Unless it pauses, this drops the body, so that what that captured is gone when `join` returns.
    #[inline]
    fn run<R>(&self, round: &mut Round<'_>) -> Result<std::thread::Result<R>, Pause>
    where
        F: FnMut(&mut Tx<'_, E>) -> TxResult<R>,
    {
        let mut place = self.0.lock();
        let body = place.as_mut().expect("a finished job is in no queue");
        let progress = round.past.as_mut().map(|past| past.resume(round.queue));
        let counted = &mut |tx: &mut Tx<'_, E>| {
            round.attempts = round.attempts.saturating_add(1);
            body(tx).map(Ok::<R, Infallible>)
        };
        let request = Request { site: round.site, hint: Some(round.queue), runner: Runner::Worker };
        let run = || attempt::round(round.runtime.key, Source::Runtime(round.runtime), request, progress, counted);
        let outcome = match catch_unwind(AssertUnwindSafe(run)) {
            Ok(Ok(Ok(result))) => Ok(result),
            Ok(Err(pause)) => return Err(pause),
            Err(panic) => Err(panic),
        };
        *round.past = None;
        let body = place.take();
        contain(|| drop(body));
        Ok(outcome)
    }
}

impl<E: Engine, F: FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send> Task for Body<E, F> {
    fn run(&self, round: &mut Round<'_>) -> Option<Pause> {
        Body::run(self, round).map(|outcome| round.panic = outcome.err()).err()
    }
}

impl<E: Engine, R: Send, F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send> Task for Slot<R, Body<E, F>> {
    fn run(&self, round: &mut Round<'_>) -> Option<Pause> {
        let outcome = self.work.run(round);
        outcome.map(|outcome| self.fill(outcome.map_err(|panic| JobError::Panicked(Panic::new(panic))))).err()
    }

    fn abandon(&self) {
        let body = self.work.0.lock().take();
        contain(|| drop(body));
        self.fill(Err(JobError::Abandoned));
    }
}

impl Job {
    #[inline]
    pub(crate) fn with_handle<E: Engine, R: Send + 'static>(
        runtime: u64,
        request: Request,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    ) -> (Self, JobHandle<R>) {
        // SAFETY: nothing is borrowed.
        unsafe { Self::borrowing_with_handle(runtime, request, body) }
    }

    #[inline]
    pub(crate) fn detached<E: Engine>(
        request: Request,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send + 'static,
    ) -> Self {
        // SAFETY: nothing is borrowed.
        unsafe { Self::borrowing(request, body) }
    }

    /// # Safety
    ///
    /// The job finishes, and is dropped, within `'a`.
    #[inline]
    pub(super) unsafe fn borrowing_with_handle<'a, E: Engine, R: Send + 'a>(
        runtime: u64,
        request: Request,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'a,
    ) -> (Self, JobHandle<R>) {
        let slot = Arc::new(Slot::new(runtime, Body::new(body)));
        let shared: Arc<Slot<R, dyn Send + Sync + 'a>> = slot.clone();
        // SAFETY: only a lifetime changes. The handle's type still names `R`, and all that it ever does with the rest is
        // to drop it, when the job has finished and left no body there.
        unsafe {
            let shared =
                std::mem::transmute::<Arc<Slot<R, dyn Send + Sync + 'a>>, Arc<Slot<R, dyn Send + Sync>>>(shared);
            (Self::of(slot, request), JobHandle(shared))
        }
    }

    /// # Safety
    ///
    /// The job is dropped within `'a`.
    #[inline]
    pub(super) unsafe fn borrowing<'a, E: Engine>(
        request: Request,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send + 'a,
    ) -> Self {
        // SAFETY: this function's precondition.
        unsafe { Self::of(Arc::new(Body::new(body)), request) }
    }

    /// # Safety
    ///
    /// The job is dropped within `'a`.
    #[inline]
    unsafe fn of<'a>(task: Arc<dyn Task + 'a>, request: Request) -> Self {
        // SAFETY: only the lifetime changes, for which the caller vouches.
        let task = unsafe { std::mem::transmute::<Arc<dyn Task + 'a>, Arc<dyn Task>>(task) };
        Self { task, site: request.site, bound: request.hint.is_some(), past: None, scope: None }
    }
}
