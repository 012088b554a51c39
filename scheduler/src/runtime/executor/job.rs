//! A submitted transaction, on its way through the queues.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;

use txsched_engines::Engine;

use super::handle::{JobError, JobHandle, Outcome, Panic};
use super::scope::Member;
use super::slot::Promise;
use crate::attempt::{self, Pause, Request, Runner, Shared, Source};
use crate::observe::Site;
use crate::panics::contain;
use crate::policy::driver::Progress;
use crate::wait::watch::Patience;
use crate::{Tx, TxResult};

pub(crate) struct Job {
    /// Only a job that has paused has it. It is before `task`, so that nothing is registered when `join` returns.
    pub(super) past: Option<Box<Past>>,
    pub(super) task: Task,
    pub(super) site: Site,
    pub(super) bond: Bond,
    /// After `task`, so that its scope ends only when all that it borrowed has been dropped.
    pub(super) scope: Option<Arc<Member>>,
}

/// It fills a word, so that a job is copied in whole words.
#[derive(Clone, Copy, PartialEq)]
#[repr(usize)]
pub(super) enum Bond {
    Free,
    /// A hint or the policy has put it in its queue, and it is not to be stolen.
    Bound,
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

/// What a job needs to run until it ends or pauses, and what it reports.
pub(super) struct Run<'a> {
    pub(super) runtime: &'a Arc<Shared>,
    pub(super) site: Site,
    pub(super) queue: usize,
    /// It is cleared before the job's handle sees it finished.
    pub(super) past: &'a mut Option<Box<Past>>,
    pub(super) attempts: u32,
    /// That of a job that never had a handle.
    pub(super) error: Option<Box<JobError>>,
}

/// The promise of a job, with its types forgotten. Dropping it abandons the job.
pub(super) struct Task {
    /// `None` once it has been filled.
    promise: Option<NonNull<()>>,
    step: unsafe fn(NonNull<()>, Option<&mut Run<'_>>) -> Option<Pause>,
}

// SAFETY: it owns a body and a result, which `new` requires to be `Send`.
unsafe impl Send for Task {}

impl Task {
    /// # Safety
    ///
    /// It is dropped while all that `F` and `R` borrow is alive.
    #[inline]
    unsafe fn new<E: Engine, R: Send, F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send, const HAS_HANDLE: bool>(
        promise: Promise<F, Outcome<R>>,
    ) -> Self {
        Self { promise: Some(promise.into_raw()), step: step::<E, R, F, HAS_HANDLE> }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        self.promise.inspect(|promise| super::queue::prefetch(promise.as_ptr()));
    }

    /// Runs it on the runtime that it was submitted to. `None` if that finished it.
    #[inline]
    pub(super) fn run(&mut self, run: &mut Run<'_>) -> Option<Pause> {
        let promise = self.promise.take()?;
        // SAFETY: the two were made together, and the promise is kept only if it has not been filled.
        unsafe { (self.step)(promise, Some(run)) }.inspect(|_| self.promise = Some(promise))
    }
}

impl Drop for Task {
    #[inline]
    fn drop(&mut self) {
        if let Some(promise) = self.promise {
            // SAFETY: as in `run`.
            unsafe { (self.step)(promise, None) };
        }
    }
}

/// Runs the job, and fills the promise unless that pauses. With no run, it abandons the job.
///
/// # Safety
///
/// As for [`Promise::from_raw`].
unsafe fn step<E: Engine, R, F: FnMut(&mut Tx<'_, E>) -> TxResult<R>, const HAS_HANDLE: bool>(
    promise: NonNull<()>,
    run: Option<&mut Run<'_>>,
) -> Option<Pause> {
    // SAFETY: this function's precondition.
    let mut promise = unsafe { Promise::<F, Outcome<R>>::from_raw(promise) };
    let Some(run) = run else {
        promise.fill(Err(Box::new(JobError::Abandoned)));
        return None;
    };
    let (body, progress) = (promise.work(), run.past.as_mut().map(|past| past.resume(run.queue)));
    let counted = &mut |tx: &mut Tx<'_, E>| {
        run.attempts = run.attempts.saturating_add(1);
        body(tx).map(Ok::<R, Infallible>)
    };
    let request = Request { site: run.site, hint: Some(run.queue), runner: Runner::Worker };
    let attempts =
        || attempt::run_until_pause(run.runtime.key, Source::Runtime(run.runtime), request, progress, counted);
    let outcome = match catch_unwind(AssertUnwindSafe(attempts)) {
        Ok(Ok(Ok(result))) => Ok(result),
        Ok(Err(pause)) => return Some(pause),
        Err(panic) => Err(Box::new(JobError::Panicked(Panic::new(panic)))),
    };
    *run.past = None;
    match promise.fill(outcome) {
        None => {}
        Some(Err(error)) if !HAS_HANDLE => run.error = Some(error),
        Some(unwanted) => _ = contain(|| drop(unwanted)),
    }
    None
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
    /// The job is dropped within `'a`.
    #[inline]
    pub(super) unsafe fn borrowing_with_handle<'a, E: Engine, R: Send + 'a>(
        runtime: u64,
        request: Request,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'a,
    ) -> (Self, JobHandle<R>) {
        let (promise, receipt) = Promise::new(body);
        // SAFETY: this function's precondition.
        (Self::of(unsafe { Task::new::<E, R, _, true>(promise) }, request), JobHandle { receipt, runtime })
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
        Self::of(unsafe { Task::new::<E, (), _, false>(Promise::without_receipt(body)) }, request)
    }

    #[inline]
    fn of(task: Task, request: Request) -> Self {
        Self {
            past: None,
            task,
            site: request.site,
            bond: request.hint.map_or(Bond::Free, |_| Bond::Bound),
            scope: None,
        }
    }
}
