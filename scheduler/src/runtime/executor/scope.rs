//! Jobs that borrow from their submitter.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use txsched_engines::Engine;

use super::{Executor, Job, JobHandle};
use crate::attempt::Request;
use crate::panics::contain;
use crate::storage::local;
use crate::{DefaultEngine, Tx, TxResult};

/// Takes jobs that may borrow whatever outlives `'env`. [`Runtime::scope`](crate::Runtime::scope) makes one.
///
/// A job cannot borrow what the scope's own closure owns.
///
/// ```compile_fail,E0373
/// txsched::Runtime::global().scope(|scope| {
///     let count = txsched::TVar::new(0);
///     scope.spawn(|tx| count.write(tx, 1));
/// });
/// ```
pub struct Scope<'env, E: Engine = DefaultEngine> {
    executor: &'env Executor,
    member: Arc<Member>,
    /// Invariant, or a job could be given a shorter lifetime.
    borrows: PhantomData<fn(&'env E) -> &'env E>,
}

/// What a scope and each of its jobs hold. The last to drop it opens the latch.
pub(super) struct Member(Arc<Latch>);

#[derive(Default)]
struct Latch {
    is_open: Mutex<bool>,
    opened: Condvar,
    first_panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Member {
    /// Keeps the first panic of a job that has no handle, and gives back any other.
    pub(super) fn keep(&self, panic: Box<dyn Any + Send>) -> Option<Box<dyn Any + Send>> {
        let mut first = self.0.first_panic.lock();
        if first.is_some() { Some(panic) } else { first.replace(panic) }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        *self.0.is_open.lock() = true;
        self.0.opened.notify_one();
    }
}

impl<'env, E: Engine> Scope<'env, E> {
    #[track_caller]
    pub(crate) fn run<T>(executor: &'env Executor, call: impl FnOnce(&Self) -> T) -> T {
        assert!(!local::in_transaction(), "`scope` was called inside a transaction; call it after the commit");
        assert!(
            !executor.is_own_worker(),
            "`scope` was called on a worker that may have to run its jobs; call it from another thread"
        );
        let latch = Arc::<Latch>::default();
        let scope = Self { executor, member: Arc::new(Member(latch.clone())), borrows: PhantomData };
        let result = catch_unwind(AssertUnwindSafe(|| call(&scope)));
        drop(scope);
        latch.opened.wait_while(&mut latch.is_open.lock(), |is_open| !*is_open);
        let of_a_job = latch.first_panic.lock().take();
        match (result, of_a_job) {
            (Ok(result), None) => result,
            (Ok(_), Some(panic)) => resume_unwind(panic),
            (Err(panic), later) => {
                contain(|| drop(later));
                resume_unwind(panic)
            }
        }
    }

    /// Like [`Runtime::submit`](crate::Runtime::submit). A panic of the job goes to its handle.
    #[track_caller]
    pub fn submit<R: Send + 'env>(
        &self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'env,
    ) -> JobHandle<R> {
        // SAFETY: `run` returns within `'env`, and only once the job has been dropped, with its `Member` last.
        let (job, handle) = unsafe { Job::borrowing_with_handle(self.executor.key(), Request::here(), body) };
        self.enrol(job);
        handle
    }

    /// Like [`Runtime::spawn`](crate::Runtime::spawn). A panic of the job goes on from the scope, when that ends.
    #[track_caller]
    pub fn spawn(&self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send + 'env) {
        // SAFETY: as for `submit`.
        self.enrol(unsafe { Job::borrowing(Request::here(), body) });
    }

    #[track_caller]
    fn enrol(&self, job: Job) {
        self.executor.submit(job.site, None, [Job { scope: Some(self.member.clone()), ..job }].into_iter());
    }
}

impl<E: Engine> fmt::Debug for Scope<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("engine", &E::INFO.name).finish_non_exhaustive()
    }
}
