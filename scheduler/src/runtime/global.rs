//! The global runtime, and the free functions that use it.

use std::convert::Infallible;
use std::sync::OnceLock;

use crate::attempt::{self, Request, Source};
use crate::{DefaultEngine, Runtime, Transaction, Tx, TxResult};

/// A constant, so that a transaction need not look at the runtime to find its session.
pub(crate) const GLOBAL_KEY: u64 = 1;

static GLOBAL: OnceLock<Runtime> = OnceLock::new();

impl Runtime {
    /// The runtime of the free functions. Its policy is what the environment variable `TXSCHED_POLICY` names at the
    /// first use, or `auto` if that is unset or empty.
    ///
    /// # Panics
    ///
    /// If `TXSCHED_POLICY` is not a valid policy. The message names the valid ones.
    #[inline]
    pub fn global() -> &'static Self {
        GLOBAL.get_or_init(|| {
            let mut builder = Self::builder();
            builder.global = true;
            if let Some(policy) = std::env::var_os("TXSCHED_POLICY").filter(|policy| !policy.is_empty()) {
                builder = builder.policy(&policy.to_string_lossy());
            }
            builder.build().unwrap_or_else(|error| panic!("TXSCHED_POLICY: {error}"))
        })
    }
}

/// Runs `body` as one atomic, isolated step, and returns its result.
///
/// ```
/// use txsched::{TVar, atomically};
///
/// let (from, to) = (TVar::new(100), TVar::new(0));
/// atomically(|tx| {
///     from.modify(tx, |n| n - 10)?;
///     to.modify(tx, |n| n + 10)
/// });
/// assert_eq!((from.load(), to.load()), (90, 10));
/// ```
///
/// The body may run several times, so it should affect only `TVar`s; see [`Tx::on_commit`] and [`Tx::irrevocable`]. Each
/// run sees a consistent state, and the number of runs that lose a conflict is bounded.
///
/// # Panics
///
/// If the body does, after its writes have been discarded. And inside another transaction: pass `tx` instead.
#[inline(always)]
#[track_caller]
pub fn atomically<R>(mut body: impl FnMut(&mut Tx<'_>) -> TxResult<R>) -> R {
    let Ok(result) = try_atomically(
        #[inline(always)]
        |tx| body(tx).map(Ok::<R, Infallible>),
    );
    result
}

/// Like [`atomically`], but a body that returns `Ok(Err(error))` cancels the transaction: its writes and commit hooks are
/// discarded.
///
/// ```
/// use txsched::{TVar, try_atomically};
///
/// let stock = TVar::new(3);
/// let order = try_atomically(|tx| {
///     stock.modify(tx, |n| n - 5)?;
///     Ok(if stock.read(tx)? < 0 { Err("out of stock") } else { Ok(()) })
/// });
/// assert_eq!((order, stock.load()), (Err("out of stock"), 3));
/// ```
///
/// # Errors
///
/// What the body cancelled with.
#[inline(always)]
#[track_caller]
pub fn try_atomically<R, X>(body: impl FnMut(&mut Tx<'_>) -> TxResult<Result<R, X>>) -> Result<R, X> {
    attempt::run::<DefaultEngine, R, X>(GLOBAL_KEY, Source::Global(|| &Runtime::global().shared), Request::here(), body)
}

/// Like [`atomically`], for a task: where that would put the thread to sleep, this suspends the task. It works on any
/// executor.
///
/// ```
/// use txsched::{TVar, atomically, atomically_async};
///
/// let tickets = TVar::new(0);
/// let printer = tickets.clone();
/// std::thread::spawn(move || atomically(|tx| printer.write(tx, 1)));
/// # futures_executor::block_on(async {
/// atomically_async(|tx| match tickets.read(tx)? {
///     0 => tx.retry(),
///     left => tickets.write(tx, left - 1),
/// })
/// .await;
/// # });
/// ```
///
/// The body is synchronous, and runs when the future is polled. The future is `Send` if the body is. It commits only in
/// the poll that completes it, so dropping it earlier has no effect on any variable, and passes on any wake-up that it
/// was given. Now and then it yields to the executor before it starts, so a loop over it starves no other task.
///
/// # Panics
///
/// When it is polled: as [`atomically`] does, and if it has ended already.
#[inline]
#[track_caller]
pub fn atomically_async<R>(body: impl FnMut(&mut Tx<'_>) -> TxResult<R>) -> impl Future<Output = R> {
    transaction().atomically_async(body)
}

/// Like [`atomically_async`], but the body can cancel as in [`try_atomically`].
#[inline]
#[track_caller]
pub fn try_atomically_async<R, X>(
    body: impl FnMut(&mut Tx<'_>) -> TxResult<Result<R, X>>,
) -> impl Future<Output = Result<R, X>> {
    transaction().try_atomically_async(body)
}

/// Starts to describe a transaction on the global runtime, to give it a label or a hint.
#[inline]
#[track_caller]
pub fn transaction() -> Transaction<'static> {
    Runtime::global().transaction()
}
