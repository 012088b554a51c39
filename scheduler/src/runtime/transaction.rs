//! A transaction that is described before it is run.

use std::convert::Infallible;

use txsched_engines::Engine;

use crate::attempt::{self, Request, Source};
use crate::runtime::executor::{CHUNK, Job};
use crate::runtime::task;
use crate::{DefaultEngine, JobHandle, Runtime, Tx, TxResult};

/// How to run a transaction: on which runtime, under which label, and with which hint.
///
/// ```
/// use txsched::TVar;
///
/// let balance = TVar::new(0);
/// txsched::transaction().label("deposit").atomically(|tx| balance.modify(tx, |n| n + 5));
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Transaction<'r, E: Engine = DefaultEngine> {
    runtime: &'r Runtime<E>,
    request: Request,
}

impl<'r, E: Engine> Transaction<'r, E> {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn new(runtime: &'r Runtime<E>) -> Self {
        Self { runtime, request: Request::here() }
    }

    /// What reports call it, beside its call site.
    #[inline(always)]
    pub fn label(mut self, label: &'static str) -> Self {
        self.request.site.label = Some(label);
        self
    }

    /// Says that it is likely to collide with other transactions that have this hint. They start in one per-core queue:
    /// always if submitted, and otherwise under a policy that has such queues (`car`).
    #[inline(always)]
    pub fn hint(mut self, hint: usize) -> Self {
        self.request.hint = Some(hint);
        self
    }

    /// Runs it, like [`atomically`](crate::atomically).
    #[inline(always)]
    pub fn atomically<R>(self, mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
        let Ok(result) = self.try_atomically(
            #[inline(always)]
            |tx| body(tx).map(Ok::<R, Infallible>),
        );
        result
    }

    /// Runs it, like [`try_atomically`](crate::try_atomically).
    ///
    /// # Errors
    ///
    /// What the body cancelled with.
    #[inline(always)]
    pub fn try_atomically<R, X>(self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>) -> Result<R, X> {
        let runtime = self.runtime;
        attempt::run(runtime.key, Source::Runtime(&runtime.shared), self.request, body)
    }

    /// Makes a future of it, like [`atomically_async`](crate::atomically_async).
    #[inline]
    pub fn atomically_async<R>(self, mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> impl Future<Output = R> {
        task::future(self.runtime, self.request, move |tx| body(tx).map(Ok::<R, Infallible>), |Ok(result)| result)
    }

    /// Makes a future of it, like [`try_atomically_async`](crate::try_atomically_async).
    #[inline]
    pub fn try_atomically_async<R, X>(
        self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
    ) -> impl Future<Output = Result<R, X>> {
        task::future(self.runtime, self.request, body, |result| result)
    }

    /// Hands it to the workers, like [`Runtime::submit`].
    #[track_caller]
    pub fn submit<R: Send + 'static>(
        self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    ) -> JobHandle<R> {
        let (job, handle) = Job::with_handle(self.runtime.key, self.request, body);
        self.hand_over([job].into_iter());
        handle
    }

    /// Like [`submit`](Self::submit), but never waits.
    ///
    /// # Errors
    ///
    /// Gives the body back if the queue is full.
    #[track_caller]
    pub fn try_submit<R: Send + 'static, F>(self, body: F) -> Result<JobHandle<R>, F>
    where
        F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    {
        let (mut bodies, mut accepted) = (Some(body).into_iter(), None);
        let jobs = bodies.by_ref().map(|body| {
            let (job, handle) = Job::with_handle(self.runtime.key, self.request, body);
            accepted = Some(handle);
            job
        });
        self.runtime.executor().try_submit(self.request.site, self.request.hint, jobs);
        accepted.ok_or_else(|| bodies.next().expect("a body is either taken or left"))
    }

    /// Hands it to the workers with no handle, like [`Runtime::spawn`].
    #[track_caller]
    pub fn spawn(self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send + 'static) {
        self.hand_over([Job::detached(self.request, body)].into_iter());
    }

    /// Hands each body to the workers, like [`Runtime::submit_all`].
    #[track_caller]
    pub fn submit_all<R: Send + 'static, F>(self, bodies: impl IntoIterator<Item = F>) -> Vec<JobHandle<R>>
    where
        F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    {
        let mut bodies = bodies.into_iter().fuse();
        let (mut handles, mut jobs) = (Vec::new(), Vec::with_capacity(CHUNK));
        loop {
            for body in bodies.by_ref().take(CHUNK) {
                let (job, handle) = Job::with_handle(self.runtime.key, self.request, body);
                jobs.push(job);
                handles.push(handle);
            }
            if jobs.is_empty() {
                return handles;
            }
            self.hand_over(jobs.drain(..));
        }
    }

    #[inline]
    #[track_caller]
    fn hand_over(&self, jobs: impl ExactSizeIterator<Item = Job>) {
        self.runtime.executor().submit(self.request.site, self.request.hint, jobs);
    }
}
