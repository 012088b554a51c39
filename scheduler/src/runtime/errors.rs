//! Bodies that fail with an error of the user's own, passed up with `?`.

use std::error::Error;
use std::fmt;

use txsched_engines::Engine;

use crate::{Abort, Runtime, Transaction, Tx, TxResult, try_atomically};

/// Why a body given to [`atomically_with_err`] does not commit. `?` makes it from an [`Abort`] or a [`CancelError`].
#[derive(Debug)]
pub enum TxError<X> {
    /// The attempt cannot go on, and the body will run again.
    Abort(Abort),
    /// The transaction ends with this error, and its writes and commit hooks are discarded.
    Cancel(X),
}

/// Marks an error type, so that `?` turns it into [`TxError::Cancel`]. For a type of another crate, use
/// `.map_err(TxError::Cancel)?`.
pub trait CancelError {}

impl CancelError for &'static str {}
impl CancelError for String {}
impl CancelError for std::io::Error {}

impl<X> From<Abort> for TxError<X> {
    #[inline]
    fn from(abort: Abort) -> Self {
        Self::Abort(abort)
    }
}

impl<X: CancelError> From<X> for TxError<X> {
    #[inline]
    fn from(error: X) -> Self {
        Self::Cancel(error)
    }
}

impl<X> TxError<X> {
    /// Turns the result of such a body into the form that [`try_atomically`] and [`Tx::nested`] take.
    #[inline]
    pub fn separate<R>(result: Result<R, Self>) -> TxResult<Result<R, X>> {
        match result {
            Ok(value) => Ok(Ok(value)),
            Err(Self::Cancel(error)) => Ok(Err(error)),
            Err(Self::Abort(abort)) => Err(abort),
        }
    }
}

impl<X: fmt::Display> fmt::Display for TxError<X> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Abort(abort) => abort.fmt(f),
            Self::Cancel(error) => error.fmt(f),
        }
    }
}

impl<X: Error> Error for TxError<X> {}

/// Like [`try_atomically`], for a body in which both `Abort` and an error of your own pass through `?`.
///
/// ```
/// use txsched::{CancelError, TVar, atomically_with_err};
///
/// #[derive(Debug, PartialEq)]
/// struct OutOfStock;
/// impl CancelError for OutOfStock {}
///
/// let stock = TVar::new(3_u32);
/// let take = |count| {
///     atomically_with_err(|tx| {
///         let left = stock.read(tx)?.checked_sub(count).ok_or(OutOfStock)?;
///         stock.write(tx, left)?;
///         Ok(left)
///     })
/// };
/// assert_eq!((take(2), take(2)), (Ok(1), Err(OutOfStock)));
/// ```
///
/// # Errors
///
/// What the body cancelled with. A cancel that is made after a conflict is dropped, and the body runs again.
#[inline(always)]
#[track_caller]
pub fn atomically_with_err<R, X>(mut body: impl FnMut(&mut Tx<'_>) -> Result<R, TxError<X>>) -> Result<R, X> {
    try_atomically(|tx| TxError::separate(body(tx)))
}

impl<E: Engine> Transaction<'_, E> {
    /// Runs it, like [`atomically_with_err`].
    ///
    /// # Errors
    ///
    /// What the body cancelled with.
    #[inline(always)]
    pub fn atomically_with_err<R, X>(
        self,
        mut body: impl FnMut(&mut Tx<'_, E>) -> Result<R, TxError<X>>,
    ) -> Result<R, X> {
        self.try_atomically(|tx| TxError::separate(body(tx)))
    }
}

impl<E: Engine> Runtime<E> {
    /// Like [`atomically_with_err`], on this runtime.
    ///
    /// # Errors
    ///
    /// What the body cancelled with.
    #[inline(always)]
    #[track_caller]
    pub fn atomically_with_err<R, X>(&self, body: impl FnMut(&mut Tx<'_, E>) -> Result<R, TxError<X>>) -> Result<R, X> {
        self.transaction().atomically_with_err(body)
    }
}
