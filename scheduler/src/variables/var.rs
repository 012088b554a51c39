//! Transactional variables.

use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use txsched_engines::Engine;
use txsched_engines::VarOf;
use txsched_engines::algorithm::Algorithm;

use super::place::Place;
use crate::storage::cell;
use crate::storage::header::Header;
use crate::storage::origin::Origin;
use crate::{DefaultEngine, Tx, TxResult};

/// A variable that transactions read and write. A clone is another handle to the same variable.
///
/// ```
/// use txsched::{TVar, atomically};
///
/// let names = TVar::new(vec!["ada"]);
/// let count = atomically(|tx| {
///     names.modify(tx, |mut names| {
///         names.push("grace");
///         names
///     })?;
///     Ok(names.read_ref(tx)?.len())
/// });
/// assert_eq!(count, 2);
/// ```
///
/// Integers up to 64 bits, floats, `bool` and `char` are stored in the variable itself. Any other value is moved to a
/// new place by an attempt's first write. A replaced value is dropped by the call that replaced it, or, if another
/// transaction may be reading it, soon after that has ended; see [`reclaim`](crate::reclaim).
///
/// The current value is dropped with the last handle. If that goes inside a transaction, or deep in a chain of stored
/// values' destructors, the drop comes afterwards; a destructor that cannot wait calls `reclaim`. As with `Arc`, variables that
/// hold each other's handles in a cycle are never freed.
pub struct TVar<T: Send + Sync + 'static, E: Engine = DefaultEngine> {
    var: NonNull<VarOf<E>>,
    /// Invariant, as a `T` can be both put in and taken out.
    value: PhantomData<fn(T) -> T>,
}

// `'static` is left implied, or the compiler could not prove that a future which holds a `TVar<&'static str>` is `Send`.
// SAFETY: a handle shares a `T` and an engine's variable, both `Send` and `Sync`, and counts itself atomically.
unsafe impl<T: Send + Sync, E: Engine> Send for TVar<T, E> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync, E: Engine> Sync for TVar<T, E> {}
// A panic discards its transaction's writes, so it leaves nothing half done.
impl<T: Send + Sync + RefUnwindSafe + 'static, E: Engine> UnwindSafe for TVar<T, E> {}
impl<T: Send + Sync + RefUnwindSafe + 'static, E: Engine> RefUnwindSafe for TVar<T, E> {}

impl<T: Send + Sync + 'static> TVar<T> {
    /// Makes a variable, which reports know by the place of this call.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::with_engine(value)
    }

    /// Makes a variable, which reports know by `name`.
    #[track_caller]
    pub fn named(name: impl Into<String>, value: T) -> Self {
        Self::named_with_engine(name, value)
    }
}

impl<T: Send + Sync + 'static, E: Engine> TVar<T, E> {
    /// Like [`new`](TVar::new), for any engine.
    #[track_caller]
    pub fn with_engine(value: T) -> Self {
        Self::from_origin(value, Origin::site(Location::caller()))
    }

    /// Like [`named`](TVar::named), for any engine.
    #[track_caller]
    pub fn named_with_engine(name: impl Into<String>, value: T) -> Self {
        Self::from_origin(value, Origin::named(name.into(), Location::caller()))
    }

    /// Makes a variable that reports know by the name or the site of `other`.
    #[doc(hidden)]
    pub fn like<U: Send + Sync + 'static>(other: &TVar<U, E>, value: T) -> Self {
        Self::from_origin(value, other.header().origin().clone())
    }

    fn from_origin(value: T, origin: Origin) -> Self {
        Self { var: cell::new::<T, E>(value, origin), value: PhantomData }
    }

    pub(super) fn header(&self) -> &Header {
        // SAFETY: it came from `cell::new`, and this handle keeps it.
        unsafe { cell::header(self.var) }
    }

    #[inline(always)]
    pub(super) fn place(&self) -> Place<'_, T, E, true> {
        // SAFETY: it came from `cell::new::<T, E>`, and this handle keeps it.
        unsafe { Place::new(self.var, cell::header_pointer(self.var)) }
    }

    /// A copy of the value.
    ///
    /// # Errors
    ///
    /// Like every operation of a transaction, if the attempt cannot go on. Pass the error up with `?`.
    #[inline(always)]
    pub fn read(&self, tx: &mut Tx<'_, E>) -> TxResult<T>
    where
        T: Clone,
    {
        self.place().read(tx)
    }

    /// Borrows the value for the rest of the attempt, with no clone and no reference count. The borrow goes on showing
    /// this value after a later write.
    ///
    /// ```
    /// let name = txsched::TVar::new("ada".to_owned());
    /// let length = txsched::atomically(|tx| name.read_ref(tx).map(String::len));
    /// assert_eq!(length, 3);
    /// ```
    ///
    /// It cannot leave the attempt, as a result or in any other way, and it cannot outlive this handle.
    ///
    /// ```compile_fail
    /// let name = txsched::TVar::new("ada".to_owned());
    /// let escaped = txsched::atomically(|tx| name.read_ref(tx));
    /// ```
    ///
    /// ```compile_fail,E0521
    /// let (name, mut escaped) = (txsched::TVar::new("ada".to_owned()), None);
    /// txsched::atomically(|tx| name.read_ref(tx).map(|name| escaped = Some(name)));
    /// ```
    ///
    /// ```compile_fail,E0505
    /// txsched::atomically(|tx| {
    ///     let name = txsched::TVar::new("ada".to_owned());
    ///     let borrowed = name.read_ref(tx)?;
    ///     drop(name);
    ///     Ok(borrowed.len())
    /// });
    /// ```
    #[inline(always)]
    pub fn read_ref<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>) -> TxResult<&'a T> {
        self.place().read_ref(tx)
    }

    /// Sets the value. Other transactions see it once this one has committed.
    #[inline(always)]
    pub fn write(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> {
        self.place().write(tx, value)
    }

    /// Sets the value, and returns a copy of the one before.
    #[inline(always)]
    pub fn replace(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        self.place().replace(tx, value)
    }

    /// Sets the value to what `change` makes of a copy of it.
    #[inline(always)]
    pub fn modify(&self, tx: &mut Tx<'_, E>, change: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        self.place().modify(tx, change)
    }

    /// Lets `change` edit the attempt's own copy of the value, and returns its result.
    ///
    /// ```
    /// let log = txsched::TVar::new(Vec::new());
    /// txsched::atomically(|tx| (0..1000).try_for_each(|n| log.update(tx, |log| log.push(n))));
    /// assert_eq!(log.load().len(), 1000);
    /// ```
    ///
    /// The value is cloned once an attempt, and again only where the copy must stay as it is: after
    /// [`read_ref`](Self::read_ref) has lent it, and in a branch that may be discarded. If `change` panics and the body
    /// catches that, what it had edited by then may be kept.
    #[inline(always)]
    pub fn update<R>(&self, tx: &mut Tx<'_, E>, change: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        self.place().update(tx, change)
    }

    /// Whether both handles are of one variable.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.var == other.var
    }

    /// A number that no other variable has while this one lives.
    pub fn id(&self) -> usize {
        self.header().id()
    }

    pub(crate) fn raw(&self) -> NonNull<VarOf<E>> {
        self.var
    }
}

impl<E: Engine> Tx<'_, E> {
    /// Forgets that `var` was read, so that a change to it no longer aborts this attempt or wakes it from `retry`.
    ///
    /// This gives up isolation for that variable, though never memory safety. It has no effect on a variable that the
    /// attempt has written, or where the engine's [`Info::early_release`](crate::engines::Info::early_release) is false.
    pub fn release<T: Send + Sync + 'static>(&mut self, var: &TVar<T, E>) {
        // SAFETY: a `Tx` exists only inside an attempt, and the handle keeps the cell.
        unsafe { self.forget_read(var.raw()) }
    }
}

impl<T: Send + Sync + 'static, E: Engine> TVar<T, E> {
    #[inline(always)]
    fn note_handle(&self) {
        // SAFETY: this handle keeps the variable.
        E::Algorithm::note_handle(unsafe { self.var.as_ref() });
    }
}

impl<T: Send + Sync + 'static, E: Engine> Clone for TVar<T, E> {
    #[inline]
    fn clone(&self) -> Self {
        self.note_handle();
        self.header().add_handle();
        Self { var: self.var, value: PhantomData }
    }
}

impl<T: Send + Sync + 'static, E: Engine> Drop for TVar<T, E> {
    #[inline]
    fn drop(&mut self) {
        self.note_handle();
        // SAFETY: it came from `cell::new::<T, E>`, and this is one of its handles.
        unsafe { cell::drop_handle::<T, E>(cell::header_pointer(self.var)) }
    }
}

impl<T: Default + Send + Sync + 'static, E: Engine> Default for TVar<T, E> {
    #[track_caller]
    fn default() -> Self {
        Self::with_engine(T::default())
    }
}
