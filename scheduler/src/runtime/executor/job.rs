//! A submitted transaction, and the handle to its result.

use std::any::Any;
use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use txsched_engines::Engine;
use txsched_engines::sync::{Condvar, Mutex};

use crate::attempt::Shared;
use crate::attempt::{self, Pause, Request, Source};
use crate::policy::driver::Progress;
use crate::storage::local;
use crate::wait::watch::Patience;
use crate::{Tx, TxResult};

pub(crate) trait Task: Send {
    /// Runs a round on the runtime that it was submitted to. `None` if that finished it.
    fn run(&mut self, runtime: &Arc<Shared>, progress: Progress) -> Option<Pause>;
}

/// A transaction on its way through the queues.
pub(crate) struct Job {
    pub(super) task: Box<dyn Task>,
    pub(super) progress: Progress,
    pub(super) patience: Option<Box<Patience>>,
}

pub(crate) fn job<E: Engine, R: Send + 'static>(
    runtime: u64,
    request: Request,
    body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
) -> (Job, JobHandle<R>) {
    let slot = Arc::new(Slot { runtime, outcome: Mutex::new(None), filled: Condvar::new() });
    let promise = Promise { slot: slot.clone(), outcome: Some(Err(JobError::Abandoned)) };
    let task = Submitted { body, promise, request: Request { on_worker: true, ..request }, engine: PhantomData };
    (Job { task: Box::new(task), progress: Progress::default(), patience: None }, JobHandle(slot))
}

struct Submitted<E, F, R> {
    body: F,
    /// After `body`, so that what that captured has been dropped when `join` returns.
    promise: Promise<R>,
    request: Request,
    engine: PhantomData<E>,
}

impl<E: Engine, R: Send, F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send> Task for Submitted<E, F, R> {
    fn run(&mut self, runtime: &Arc<Shared>, progress: Progress) -> Option<Pause> {
        let body = &mut |tx: &mut Tx<'_, E>| (self.body)(tx).map(Ok::<R, Infallible>);
        let round = || attempt::round(runtime.key, Source::Runtime(runtime), self.request, Some(progress), body);
        self.promise.outcome = Some(match catch_unwind(AssertUnwindSafe(round)) {
            Ok(Ok(Ok(result))) => Ok(result),
            Ok(Err(pause)) => return Some(pause),
            Err(panic) => Err(JobError::Panicked(Panic(parking_lot::Mutex::new(panic)))),
        });
        None
    }
}

struct Slot<R> {
    /// The key of the runtime that will fill it.
    runtime: u64,
    outcome: Mutex<Option<Result<R, JobError>>>,
    filled: Condvar,
}

/// Fills its slot when it is dropped.
struct Promise<R> {
    slot: Arc<Slot<R>>,
    outcome: Option<Result<R, JobError>>,
}

impl<R> Drop for Promise<R> {
    fn drop(&mut self) {
        *self.slot.outcome.lock() = self.outcome.take();
        self.slot.filled.notify_all();
    }
}

/// The result to come of a submitted transaction. Dropping the handle does not stop the transaction.
pub struct JobHandle<R>(Arc<Slot<R>>);

impl<R> JobHandle<R> {
    /// Waits for the transaction to finish.
    ///
    /// # Errors
    ///
    /// If it panicked, or was still blocked when its runtime was dropped.
    ///
    /// # Panics
    ///
    /// Inside a transaction, which may hold what the other needs. And if it would have to wait on a worker of the same
    /// runtime, in a commit hook or a destructor: the transaction may be in that worker's queue.
    #[track_caller]
    pub fn join(self) -> Result<R, JobError> {
        assert!(!local::in_transaction(), "`join` was called inside a transaction; call it after the commit");
        assert!(
            super::EMPLOYER.get() != self.0.runtime || self.is_finished(),
            "`join` was called on a worker that may have to run that job; call it from another thread"
        );
        let mut outcome = self.0.outcome.lock();
        loop {
            match outcome.take() {
                Some(outcome) => return outcome,
                None => self.0.filled.wait(&mut outcome),
            }
        }
    }

    /// Whether [`join`](Self::join) would return at once.
    pub fn is_finished(&self) -> bool {
        self.0.outcome.lock().is_some()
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
