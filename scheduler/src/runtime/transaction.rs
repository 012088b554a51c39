//! A transaction that is described before it is run.

use std::convert::Infallible;

use txsched_engines::Engine;

use crate::attempt::{self, Request, Source};
use crate::runtime::executor;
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

    /// Hands it to the workers, like [`Runtime::submit`].
    #[track_caller]
    pub fn submit<R: Send + 'static>(
        self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    ) -> JobHandle<R> {
        let executor = self.runtime.executor();
        let (job, handle) = executor::job(self.runtime.key, self.request, body);
        executor.submit(executor.reserve(self.request.hint), job);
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
        let executor = self.runtime.executor();
        let Some(place) = executor.try_reserve(self.request.hint) else { return Err(body) };
        let (job, handle) = executor::job(self.runtime.key, self.request, body);
        executor.submit(place, job);
        Ok(handle)
    }
}
