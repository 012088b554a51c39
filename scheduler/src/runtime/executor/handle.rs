//! The result of a submitted transaction, and the handle to it.

use std::any::Any;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use txsched_engines::sync::{Condvar, Mutex};

use crate::panics::contain;
use crate::storage::local;

/// A job's one allocation. The worker sees its `work`, and the handle the rest.
pub(super) struct Slot<R, W: ?Sized> {
    /// The key of the runtime that will fill it.
    runtime: u64,
    stage: Mutex<Stage<R>>,
    filled: Condvar,
    pub(super) work: W,
}

enum Stage<R> {
    Pending(Option<Waker>),
    Finished(Result<R, JobError>),
    Taken,
}

impl<R, W> Slot<R, W> {
    #[inline]
    pub(super) fn new(runtime: u64, work: W) -> Self {
        Self { runtime, stage: Mutex::new(Stage::Pending(None)), filled: Condvar::new(), work }
    }

    #[inline]
    pub(super) fn fill(&self, outcome: Result<R, JobError>) {
        let before = std::mem::replace(&mut *self.stage.lock(), Stage::Finished(outcome));
        self.filled.notify_all();
        if let Stage::Pending(Some(waker)) = before {
            contain(|| waker.wake());
        }
    }
}

impl<R> Stage<R> {
    #[track_caller]
    fn take(&mut self) -> Option<Result<R, JobError>> {
        if matches!(self, Self::Pending(_)) {
            return None;
        }
        let Self::Finished(outcome) = std::mem::replace(self, Self::Taken) else {
            panic!("the result of this job has been awaited already");
        };
        Some(outcome)
    }
}

/// The result to come of a submitted transaction. A thread calls [`join`](Self::join), and a task awaits it. Dropping
/// the handle does not stop the transaction.
///
/// ```
/// let runtime = txsched::Runtime::new("auto")?;
/// let job = runtime.submit(|_| Ok(42));
/// # futures_executor::block_on(async {
/// assert_eq!(job.await?, 42);
/// # Ok::<(), txsched::JobError>(()) })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct JobHandle<R>(pub(super) Arc<Slot<R, dyn Send + Sync>>);

impl<R> JobHandle<R> {
    /// Waits for the transaction to finish.
    ///
    /// # Errors
    ///
    /// If it panicked, or was still blocked when its runtime was dropped.
    ///
    /// # Panics
    ///
    /// Inside a transaction, which may hold what the other needs. If it would have to wait on a worker of the same
    /// runtime, in a commit hook or a destructor: the transaction may be in that worker's queue. And if the result has
    /// been awaited already.
    #[track_caller]
    pub fn join(self) -> Result<R, JobError> {
        assert!(!local::in_transaction(), "`join` was called inside a transaction; call it after the commit");
        let mut stage = self.0.stage.lock();
        loop {
            if let Some(outcome) = stage.take() {
                return outcome;
            }
            assert!(
                super::EMPLOYER.get() != self.0.runtime,
                "`join` was called on a worker that may have to run that job; call it from another thread"
            );
            self.0.filled.wait(&mut stage);
        }
    }

    /// Whether [`join`](Self::join) would return at once.
    pub fn is_finished(&self) -> bool {
        !matches!(*self.0.stage.lock(), Stage::Pending(_))
    }
}

impl<R> Future for JobHandle<R> {
    type Output = Result<R, JobError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut stage = self.0.stage.lock();
        if let Some(outcome) = stage.take() {
            return Poll::Ready(outcome);
        }
        // The earlier waker may own a task, so it is dropped after the lock.
        let earlier = std::mem::replace(&mut *stage, Stage::Pending(Some(cx.waker().clone())));
        drop((stage, earlier));
        Poll::Pending
    }
}

impl<R> fmt::Debug for JobHandle<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobHandle").field("finished", &self.is_finished()).finish()
    }
}

/// Why a submitted transaction has no result.
#[derive(Debug)]
#[non_exhaustive]
pub enum JobError {
    /// Its body panicked, and its writes were discarded; or it committed, and a commit hook or a destructor panicked.
    Panicked(Panic),
    /// It was blocked in `retry`, with no deadline, when its runtime had been dropped and had run out of other work.
    Abandoned,
}

impl fmt::Display for JobError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Panicked(panic) => match panic.message() {
                Some(message) => write!(f, "the transaction panicked: {message}"),
                None => f.write_str("the transaction panicked"),
            },
            Self::Abandoned => f.write_str("the transaction was still blocked when its runtime was dropped"),
        }
    }
}

impl std::error::Error for JobError {}

/// The panic of a submitted transaction. Unlike its payload it is `Sync`, as errors are expected to be.
pub struct Panic(parking_lot::Mutex<Box<dyn Any + Send>>);

impl Panic {
    pub(super) fn new(payload: Box<dyn Any + Send>) -> Self {
        Self(parking_lot::Mutex::new(payload))
    }

    /// Its message, if its payload is text.
    pub fn message(&self) -> Option<String> {
        let payload = self.0.lock();
        payload.downcast_ref::<&str>().map(|&text| text.to_owned()).or_else(|| payload.downcast_ref().cloned())
    }

    /// Its payload, for [`std::panic::resume_unwind`].
    pub fn into_payload(self) -> Box<dyn Any + Send> {
        self.0.into_inner()
    }
}

impl fmt::Debug for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Panic").field(&self.message()).finish()
    }
}
