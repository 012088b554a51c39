//! Transactional variables.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use txsched_engines::Engine;
use txsched_engines::VarOf;
use txsched_engines::algorithm::Word;

use crate::attempt;
use crate::storage::cell::{self, Header};
use crate::storage::origin::Origin;
use crate::storage::value;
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
/// new place by each write, and dropped some time after it has been replaced, maybe on another thread; see
/// [`reclaim`](crate::reclaim).
///
/// The current value is dropped with the last handle. If that goes inside a transaction, or inside the destructor of a
/// stored value, the drop comes afterwards; a destructor that cannot wait calls `reclaim`. As with `Arc`, variables that
/// hold each other's handles in a cycle are never freed.
pub struct TVar<T: Send + Sync + 'static, E: Engine = DefaultEngine> {
    var: NonNull<VarOf<E>>,
    /// Invariant, as a `T` can be both put in and taken out.
    value: PhantomData<fn(T) -> T>,
}

// SAFETY: a handle shares a `T` and an engine's variable, both `Send` and `Sync`, and counts itself atomically.
unsafe impl<T: Send + Sync + 'static, E: Engine> Send for TVar<T, E> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync + 'static, E: Engine> Sync for TVar<T, E> {}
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
        Self::from_origin(value, other.header().origin.clone())
    }

    fn from_origin(value: T, origin: Origin) -> Self {
        Self { var: cell::new::<T, E>(value, origin), value: PhantomData }
    }

    fn header(&self) -> &Header {
        // SAFETY: it came from `cell::new`, and this handle keeps it.
        unsafe { cell::header(self.var) }
    }

    #[inline(always)]
    fn encode(&self, value: T) -> Word {
        // SAFETY: it came from `cell::new::<T, E>`, and this handle keeps it.
        unsafe { cell::encode::<T, E>(self.var, value) }
    }

    /// A copy of the value that `word` stands for.
    ///
    /// # Safety
    ///
    /// The live attempt read `word` from this variable.
    #[inline(always)]
    unsafe fn clone_of(&self, word: Word) -> T
    where
        T: Clone,
    {
        // SAFETY: see `read_ref`; here the borrow ends before `word` does.
        unsafe { value::borrow::<T>(&word) }.clone()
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
        cell::prefetch::<T, E>(self.var);
        // SAFETY: a `Tx` exists only inside an attempt, and this handle keeps the cell.
        unsafe { tx.session.read(self.var).map(|word| self.clone_of(word)) }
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
        cell::prefetch::<T, E>(self.var);
        // SAFETY: a `Tx` exists only inside an attempt, and this handle keeps the cell.
        let word = unsafe { tx.session.read(self.var) }?;
        let place = if value::is_inline::<T>() { tx.session.spill(word) } else { &word };
        // SAFETY: every word of this variable stands for a `T`. `'a` ends within the attempt, which outlasts
        // neither its spilled words, nor its own boxes, nor the retirement of a box that is displaced meanwhile; and
        // within this handle's life, which keeps the current box.
        Ok(unsafe { value::borrow(place) })
    }

    /// Sets the value. Other transactions see it once this one has committed.
    #[inline(always)]
    pub fn write(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<()> {
        let word = self.encode(value);
        // SAFETY: a `Tx` exists only inside an attempt, this handle keeps the cell, and `word` is of its type.
        unsafe {
            if value::is_inline::<T>() {
                tx.session.write(self.var, word)
            } else {
                tx.session.write_boxed(self.var, word, cell::give_up::<T, E>).map(drop)
            }
        }
    }

    /// Sets the value, and returns a copy of the one before.
    #[inline(always)]
    pub fn replace(&self, tx: &mut Tx<'_, E>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        let word = self.encode(value);
        // SAFETY: as for `write`; and the word returned was read from this variable.
        unsafe {
            let old = if value::is_inline::<T>() {
                tx.session.update(self.var, |_| word)?
            } else {
                let old = tx.session.write_boxed(self.var, word, cell::give_up::<T, E>)?;
                tx.session.count_read();
                old
            };
            Ok(self.clone_of(old))
        }
    }

    /// Sets the value to what `change` makes of a copy of it.
    #[inline(always)]
    pub fn modify(&self, tx: &mut Tx<'_, E>, change: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        if value::is_inline::<T>() {
            // SAFETY: as for `replace`.
            unsafe { tx.session.update(self.var, |word| self.encode(change(self.clone_of(word)))) }.map(drop)
        } else {
            let value = change(self.read(tx)?);
            self.write(tx, value)
        }
    }

    /// A copy of the value, read outside any transaction. Two loads may see different moments.
    ///
    /// # Panics
    ///
    /// Inside a transaction: use [`read`](Self::read) there.
    #[track_caller]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        attempt::load(|tx| self.read(tx))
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
        unsafe { self.session.release(var.raw()) }
    }
}

impl<T: Send + Sync + 'static, E: Engine> Clone for TVar<T, E> {
    #[inline]
    fn clone(&self) -> Self {
        self.header().add_handle();
        Self { var: self.var, value: PhantomData }
    }
}

impl<T: Send + Sync + 'static, E: Engine> Drop for TVar<T, E> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: it came from `cell::new::<T, E>`, and this is one of its handles.
        unsafe { cell::release::<T, E>(self.var.cast()) }
    }
}

impl<T: Default + Send + Sync + 'static, E: Engine> Default for TVar<T, E> {
    #[track_caller]
    fn default() -> Self {
        Self::with_engine(T::default())
    }
}

/// Shows which variable it is. Its value can be had only through a transaction.
impl<T: Send + Sync + 'static, E: Engine> fmt::Debug for TVar<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let variable = self.header().describe();
        match variable.name {
            Some(name) => write!(f, "TVar({name:?})"),
            None => write!(f, "TVar({})", variable.location),
        }
    }
}
