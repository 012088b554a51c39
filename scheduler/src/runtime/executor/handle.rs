//! The result of a submitted transaction, and the handle to it.

use std::any::Any;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use txsched_engines::sync::{Condvar, Mutex};

use super::slot::Receipt;
use crate::storage::local;

/// The error is boxed to keep the slot small.
pub(super) type Outcome<R> = Result<R, Box<JobError>>;

/// Where a thread sleeps until its waker is woken.
#[derive(Default)]
pub(super) struct Bell(Mutex<bool>, Condvar);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}

impl Bell {
    pub(super) fn wait(&self) {
        let mut has_rung = self.0.lock();
        while !*has_rung {
            self.1.wait(&mut has_rung);
        }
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
pub struct JobHandle<R> {
    pub(super) receipt: Receipt<Outcome<R>>,
    /// The key of the runtime that runs it.
    pub(super) runtime: u64,
}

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
    #[inline]
    #[track_caller]
    pub fn join(mut self) -> Result<R, JobError> {
        assert!(!local::in_transaction(), "`join` was called inside a transaction; call it after the commit");
        if !self.is_finished() {
            self.wait();
        }
        self.outcome()
    }

    /// Whether [`join`](Self::join) would return at once.
    #[inline]
    pub fn is_finished(&self) -> bool {
        self.receipt.is_filled()
    }

    #[cold]
    #[track_caller]
    fn wait(&mut self) {
        assert!(
            super::EMPLOYER.get() != self.runtime,
            "`join` was called on a worker that may have to run that job; call it from another thread"
        );
        let bell = Arc::<Bell>::default();
        if self.receipt.subscribe(&Waker::from(bell.clone())) {
            bell.wait();
        }
    }

    /// The job has finished.
    #[inline]
    #[track_caller]
    fn outcome(&mut self) -> Result<R, JobError> {
        self.receipt.take().expect("the result of this job has been awaited already").map_err(|error| *error)
    }
}

impl<R> Future for JobHandle<R> {
    type Output = Result<R, JobError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if !self.is_finished() && self.receipt.subscribe(cx.waker()) {
            Poll::Pending
        } else {
            Poll::Ready(self.outcome())
        }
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
