//! What the body of a transaction is handed.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::time::Instant;

use txsched_engines::Engine;

use crate::DefaultEngine;
use crate::attempt::seat::NOT_SOLO;
use crate::attempt::{Frame, Session};
use crate::storage::is_in_place;
use crate::storage::solo::Solo;

/// The result of an operation in a transaction.
pub type TxResult<T> = Result<T, Abort>;

/// Says that the attempt cannot go on: it has lost a conflict, or asked to wait or restart. Pass it up with `?`.
///
/// Swallowing it changes nothing: that attempt does not commit. To end a transaction with an error of your own, use
/// [`try_atomically`](crate::try_atomically).
#[derive(Debug)]
#[non_exhaustive]
pub struct Abort;

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("this attempt of the transaction cannot go on")
    }
}

impl std::error::Error for Abort {}

/// One attempt of a transaction. The lifetime bounds what [`TVar::read_ref`](crate::TVar::read_ref) lends.
///
/// It stays on its thread, and a commit hook can keep nothing that it lent.
///
/// ```compile_fail,E0277
/// txsched::atomically(|tx| std::thread::scope(|scope| scope.spawn(|| tx.irrevocable()).join().unwrap()));
/// ```
///
/// ```compile_fail,E0521
/// let name: &'static _ = Box::leak(Box::new(txsched::TVar::new("ada".to_owned())));
/// txsched::atomically(|tx| name.read_ref(tx).map(|name| tx.on_commit(move || println!("{name}"))));
/// ```
pub struct Tx<'t, E: Engine = DefaultEngine> {
    /// Only a pointer, so that a body that moves its `Tx` about disturbs nothing that has been lent.
    frame: NonNull<Frame<E>>,
    /// The accesses that the session has yet to be told of. Here the count can stay in a register, or be a constant.
    accesses: u64,
    attempt: PhantomData<fn(&'t ()) -> &'t ()>,
}

impl<E: Engine> Tx<'_, E> {
    /// # Safety
    ///
    /// The session is inside an attempt, which lasts for the lifetime, and is used only through the result meanwhile.
    #[inline(always)]
    pub(super) unsafe fn new(frame: NonNull<Frame<E>>) -> Self {
        Self { frame, accesses: 0, attempt: PhantomData }
    }

    /// Runs `call`, which may not be inlined, on a copy, so that this one need not be in memory.
    #[inline(always)]
    pub(crate) fn apart<R>(&mut self, call: impl FnOnce(&mut Self) -> R) -> R {
        let mut copy = Self { ..*self };
        let result = call(&mut copy);
        self.accesses = copy.accesses;
        result
    }

    #[inline(always)]
    pub(crate) fn count(&mut self, accesses: u64) {
        self.accesses += accesses;
    }

    #[inline(always)]
    pub(super) fn take_count(&mut self) -> u64 {
        std::mem::take(&mut self.accesses)
    }

    /// The session, with its tally up to date. That of a solo attempt stays at zero until the body has returned.
    #[inline(always)]
    pub(super) fn counted_session(&mut self) -> &mut Session<E> {
        if !is_in_place::<E>() || self.solo().chores.get() & NOT_SOLO != 0 {
            let accesses = self.take_count();
            self.session().core.tally.add(accesses);
        }
        self.session()
    }

    #[inline(always)]
    pub(super) fn session(&mut self) -> &mut Session<E> {
        // SAFETY: the contract of `new`. There is no second `Tx` of this attempt, and no other has its lifetime.
        unsafe { Frame::session(self.frame) }
    }

    #[inline(always)]
    pub(super) fn solo(&self) -> &Solo {
        // SAFETY: the contract of `new`.
        unsafe { Frame::solo(self.frame) }
    }

    /// Discards the attempt and sleeps until something that it read has changed; then the body runs again.
    ///
    /// ```
    /// use txsched::{TVar, atomically};
    ///
    /// let ready = TVar::new(false);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| atomically(|tx| ready.write(tx, true)));
    ///     atomically(|tx| if ready.read(tx)? { Ok(()) } else { tx.retry() });
    /// });
    /// ```
    ///
    /// # Panics
    ///
    /// Unless an [`or_else`](Self::or_else) takes it up, the transaction panics if it has read nothing and has no
    /// deadline, as nothing could wake it; and if it is irrevocable, as it must not run again.
    pub fn retry<T>(&mut self) -> TxResult<T> {
        Err(self.session().core.retry(None))
    }

    /// Like [`retry`](Self::retry) until `deadline`, and `Ok` from then on, so that the body can give up.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    /// use txsched::{TVar, atomically};
    ///
    /// let ready = TVar::new(false);
    /// let deadline = Instant::now() + Duration::from_millis(1);
    /// let in_time = atomically(|tx| {
    ///     if ready.read(tx)? {
    ///         return Ok(true);
    ///     }
    ///     tx.retry_until(deadline)?;
    ///     Ok(false)
    /// });
    /// assert!(!in_time);
    /// ```
    pub fn retry_until(&mut self, deadline: Instant) -> TxResult<()> {
        if Instant::now() >= deadline { Ok(()) } else { Err(self.session().core.retry(Some(deadline))) }
    }

    /// Runs `first`. If that retries, discards its writes and commit hooks and runs `second`. If that retries too, the
    /// transaction waits for a change to what either read, or for the earlier deadline.
    pub fn or_else<R>(
        &mut self,
        first: impl FnOnce(&mut Self) -> TxResult<R>,
        second: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> TxResult<R> {
        match self.first_branch(first)? {
            Some(result) => Ok(result),
            None => second(self),
        }
    }

    /// Runs `body` as part of this attempt. If it returns `Ok(Err(error))` or panics, only its own writes and commit hooks
    /// are discarded, and the transaction goes on. What it read still counts, as the error may depend on that.
    ///
    /// ```
    /// use txsched::{TVar, atomically};
    ///
    /// let (stock, refusals) = (TVar::new(3), TVar::new(0));
    /// atomically(|tx| {
    ///     let sale = tx.nested(|tx| {
    ///         stock.modify(tx, |n| n - 5)?;
    ///         Ok(if stock.read(tx)? < 0 { Err("out of stock") } else { Ok(()) })
    ///     })?;
    ///     refusals.modify(tx, |n| n + u32::from(sale.is_err()))
    /// });
    /// assert_eq!((stock.load(), refusals.load()), (3, 1));
    /// ```
    pub fn nested<R, X>(&mut self, body: impl FnOnce(&mut Self) -> TxResult<Result<R, X>>) -> TxResult<Result<R, X>> {
        self.all_or_nothing(body, Result::is_err)
    }

    /// Once this has returned `Ok`, the attempt cannot be aborted, so what follows runs exactly once and may do I/O.
    ///
    /// One transaction of an engine is irrevocable at a time. Others wait only if they conflict with it, unless the
    /// engine lacks [`concurrent_irrevocable`](crate::engines::Info::concurrent_irrevocable): then all wait. So the body
    /// must not wait for another thread's transaction. A later cancel or panic still discards its writes.
    /// So may a panic in the closure of a `modify`, even if the body catches it, once the body has replaced more than 16
    /// values of its own; the transaction then panics.
    pub fn irrevocable(&mut self) -> TxResult<()> {
        // SAFETY: a `Tx` exists only inside an attempt.
        unsafe { self.counted_session().irrevocable() }
    }

    /// Runs `hook` once on this thread after the commit, outside the transaction. It is dropped if the attempt does not
    /// commit. Hooks run in the order given; if one panics the rest still run, and then the panic goes on.
    pub fn on_commit(&mut self, hook: impl FnOnce() + 'static) {
        self.session().core.on_commit(Box::new(hook));
    }

    /// Discards the attempt and runs the body again, without waiting for a change. It counts as an abort.
    ///
    /// # Panics
    ///
    /// The transaction panics if it is irrevocable.
    pub fn restart<T>(&mut self) -> TxResult<T> {
        Err(self.session().core.restart())
    }
}

impl<E: Engine> fmt::Debug for Tx<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx").field("engine", &E::INFO.name).finish_non_exhaustive()
    }
}
