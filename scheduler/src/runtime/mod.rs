//! Runtimes: an engine type, a policy, and the count of what their transactions did.

mod builder;
mod errors;
mod executor;
mod global;
mod task;
mod transaction;

use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use txsched_engines::Engine;

pub use self::builder::Builder;
pub use self::errors::{CancelError, TxError, atomically_with_err};
use self::executor::Executor;
pub use self::executor::{JobError, JobHandle, Panic, Scope};
pub use self::global::{atomically, atomically_async, transaction, try_atomically, try_atomically_async};
pub use self::transaction::Transaction;
use crate::attempt::Shared;
use crate::policy::{ParseError, Policy};
use crate::storage::local::Local;
use crate::{DefaultEngine, Stats, Tx, TxResult};

/// Runs transactions on one engine under one policy.
///
/// ```
/// use txsched::{Runtime, TVar};
///
/// let runtime = Runtime::new("als:alpha=0.9")?;
/// let count = TVar::new(0);
/// runtime.atomically(|tx| count.modify(tx, |n| n + 1));
/// assert_eq!(runtime.stats().commits, 1);
/// # Ok::<(), txsched::policy::ParseError>(())
/// ```
///
/// Variables belong to an engine, not to a runtime. Runtimes of one engine may share them: their transactions stay
/// isolated from each other, but each policy schedules only its own.
///
/// Dropping a runtime waits for the transactions [submitted](Self::submit) to it.
pub struct Runtime<E: Engine = DefaultEngine> {
    pub(crate) key: u64,
    pub(crate) shared: Arc<Shared>,
    executor: OnceLock<Executor>,
    engine: PhantomData<E>,
}

// A transaction that panics gives up all that it held.
impl<E: Engine> UnwindSafe for Runtime<E> {}
impl<E: Engine> RefUnwindSafe for Runtime<E> {}

impl Runtime {
    /// A runtime with the default engine and a built-in policy, given as for [`policy::parse`](crate::policy::parse).
    ///
    /// # Errors
    ///
    /// If the policy or one of its parameters is not valid.
    pub fn new(policy: &str) -> Result<Self, ParseError> {
        Self::builder().policy(policy).build()
    }

    /// A runtime with the default engine and a policy of the caller's own.
    pub fn with_custom_policy(policy: impl Policy) -> Self {
        Self::builder().finish(Arc::new(policy))
    }
}

/// A runtime with the policy `auto`.
impl<E: Engine> Default for Runtime<E> {
    fn default() -> Self {
        Self::builder().build().expect("the default policy is valid")
    }
}

impl<E: Engine> Runtime<E> {
    /// Starts to set up a runtime of any engine: `Runtime::<Lsa>::builder()`.
    pub fn builder() -> Builder<E> {
        Builder::default()
    }

    pub(crate) fn from_shared(shared: Shared) -> Self {
        Self { key: shared.key, shared: Arc::new(shared), executor: OnceLock::new(), engine: PhantomData }
    }

    pub(crate) fn executor(&self) -> &Executor {
        self.executor.get_or_init(|| Executor::start(&self.shared))
    }

    /// Starts to describe a transaction, to give it a label or a hint.
    #[inline(always)]
    #[track_caller]
    pub fn transaction(&self) -> Transaction<'_, E> {
        Transaction::new(self)
    }

    /// Like [`atomically`](crate::atomically), on this runtime.
    #[inline(always)]
    #[track_caller]
    pub fn atomically<R>(&self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
        self.transaction().atomically(body)
    }

    /// Like [`try_atomically`](crate::try_atomically), on this runtime.
    ///
    /// # Errors
    ///
    /// What the body cancelled with.
    #[inline(always)]
    #[track_caller]
    pub fn try_atomically<R, X>(&self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>) -> Result<R, X> {
        self.transaction().try_atomically(body)
    }

    /// Like [`atomically_async`](crate::atomically_async), on this runtime.
    #[inline]
    #[track_caller]
    pub fn atomically_async<R>(&self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> impl Future<Output = R> {
        self.transaction().atomically_async(body)
    }

    /// Like [`try_atomically_async`](crate::try_atomically_async), on this runtime.
    #[inline]
    #[track_caller]
    pub fn try_atomically_async<R, X>(
        &self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
    ) -> impl Future<Output = Result<R, X>> {
        self.transaction().try_atomically_async(body)
    }

    /// Hands a transaction to the runtime's workers, and waits only if their queue is full.
    ///
    /// ```
    /// use txsched::{Runtime, TVar};
    ///
    /// let runtime = Runtime::new("car")?;
    /// let count = TVar::new(41);
    /// let job = runtime.submit(move |tx| Ok(count.read(tx)? + 1));
    /// assert_eq!(job.join()?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// The first call starts a worker for each CPU that may be used. A transaction that blocks in `retry` leaves its queue
    /// until it is woken. Transactions are not ordered among themselves, and their commit hooks run on a worker.
    ///
    /// # Panics
    ///
    /// Inside a transaction, which may run more than once: submit from [`Tx::on_commit`].
    #[track_caller]
    pub fn submit<R: Send + 'static>(
        &self,
        body: impl FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    ) -> JobHandle<R> {
        self.transaction().submit(body)
    }

    /// Like [`submit`](Self::submit), for a transaction whose end nobody waits for. If it panics, only the panic hook
    /// tells of that.
    #[track_caller]
    pub fn spawn(&self, body: impl FnMut(&mut Tx<'_, E>) -> TxResult<()> + Send + 'static) {
        self.transaction().spawn(body);
    }

    /// [Submits](Self::submit) each body as a transaction of its own, many at a time, and returns their handles in order.
    ///
    /// ```
    /// use txsched::{Runtime, Tx};
    ///
    /// let jobs = Runtime::global().submit_all((1..=3).map(|n| move |_: &mut Tx| Ok(n * n)));
    /// assert_eq!(jobs.into_iter().map(|job| job.join()).collect::<Result<Vec<_>, _>>()?, [1, 4, 9]);
    /// # Ok::<(), txsched::JobError>(())
    /// ```
    #[track_caller]
    pub fn submit_all<R: Send + 'static, F>(&self, bodies: impl IntoIterator<Item = F>) -> Vec<JobHandle<R>>
    where
        F: FnMut(&mut Tx<'_, E>) -> TxResult<R> + Send + 'static,
    {
        self.transaction().submit_all(bodies)
    }

    /// Calls `call` with a [`Scope`], whose jobs may borrow from the caller, and returns once they have all finished.
    ///
    /// ```
    /// use txsched::{Runtime, TVar};
    ///
    /// let (total, prices) = (&TVar::new(0), [3, 4, 5]);
    /// Runtime::global().scope(|scope| {
    ///     for price in &prices {
    ///         scope.spawn(move |tx| total.modify(tx, |sum| sum + price));
    ///     }
    /// });
    /// assert_eq!(total.load(), 12);
    /// ```
    ///
    /// # Panics
    ///
    /// If `call` does, or a job that has no handle; then too it first waits for all jobs. And inside a transaction or on
    /// a worker of this runtime, where the wait could deadlock.
    #[track_caller]
    pub fn scope<'env, T>(&'env self, call: impl FnOnce(&Scope<'env, E>) -> T) -> T {
        Scope::run(self.executor(), call)
    }

    /// The sum over all threads, past and present. Counts of transactions that are running may be a moment old.
    pub fn stats(&self) -> Stats {
        self.shared.ledger.total()
    }

    /// The calling thread's part of [`stats`](Self::stats).
    pub fn thread_stats(&self) -> Stats {
        Local::with(|local| local.stats(self.key))
    }

    /// The policy's name, with the parameters that it was given.
    pub fn policy_name(&self) -> String {
        self.shared.policy.name()
    }
}

impl<E: Engine> Drop for Runtime<E> {
    fn drop(&mut self) {
        self.executor.take();
        self.shared.closed.store(true, Relaxed);
    }
}

impl<E: Engine> fmt::Debug for Runtime<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("engine", &E::INFO.name).field("policy", &self.policy_name()).finish()
    }
}
