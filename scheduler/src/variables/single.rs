//! Single operations on a variable, each of which is a whole transaction or needs none.

use txsched_engines::Engine;

use crate::storage::{boxes, is_in_place, local, peek, value};
use crate::{TVar, atomically, attempt, try_atomically};

impl<T: Send + Sync + 'static, E: Engine> TVar<T, E> {
    /// A copy of the committed value. Two loads may see different moments.
    ///
    /// On the default engine it waits for no body, and may be called inside one. There it is no part of the transaction:
    /// it does not see the body's own writes, and a change to the variable does not make the body run again.
    ///
    /// # Panics
    ///
    /// Inside a transaction, on any other engine: use [`read`](Self::read) there.
    #[inline]
    #[track_caller]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        if is_in_place::<E>() {
            // SAFETY: this is a handle of a cell of that engine, which holds a `T`.
            unsafe { peek::with(self.raw().cast(), T::clone) }
        } else {
            attempt::load(|tx| self.read(tx))
        }
    }

    /// What `look` makes of the committed value, unless that cannot be had here.
    pub(super) fn look<R>(&self, mut look: impl FnMut(&T) -> R) -> Option<R> {
        if is_in_place::<E>() {
            // SAFETY: as in `load`.
            Some(unsafe { peek::with(self.raw().cast(), look) })
        } else {
            (!local::in_transaction()).then(|| attempt::load(|tx| self.read_ref(tx).map(&mut look)))
        }
    }
}

/// These are transactions on the global runtime, so they wake those who wait, and panic inside another transaction.
impl<T: Send + Sync + 'static> TVar<T> {
    /// Sets the value.
    ///
    /// ```
    /// let level = txsched::TVar::new(1);
    /// level.store(2);
    /// assert_eq!(level.swap(3), 2);
    /// assert_eq!(level.fetch_update(|&n| (n < 5).then_some(n * 2)), Ok(3));
    /// assert_eq!(level.fetch_update(|&n| (n < 5).then_some(n * 2)), Err(6));
    /// ```
    #[inline]
    #[track_caller]
    pub fn store(&self, value: T) {
        if value::is_inline::<T>() {
            let word = value::inline(value);
            // SAFETY: the word stands for a `T`, which is plain data.
            return atomically(|tx| self.write(tx, unsafe { std::ptr::read(value::borrow(&word)) }));
        }
        self.exchange(value, |_| ());
    }

    /// Sets the value, and returns a copy of the one before.
    #[inline]
    #[track_caller]
    pub fn swap(&self, value: T) -> T
    where
        T: Clone,
    {
        self.exchange(value, T::clone)
    }

    #[inline(always)]
    #[track_caller]
    fn exchange<R>(&self, value: T, mut look: impl FnMut(&T) -> R) -> R {
        /// Frees the value if the transaction does not start, or `look` panics. What panics later leaks it at worst.
        struct Unwritten<T: 'static>(Option<u64>, std::marker::PhantomData<T>);

        impl<T: 'static> Drop for Unwritten<T> {
            fn drop(&mut self) {
                if let Some(word) = self.0.filter(|_| !value::is_inline::<T>()) {
                    // SAFETY: no attempt that has written it can have committed.
                    unsafe { boxes::free::<T>(boxes::pointer(word)) };
                }
            }
        }

        let word = value::encode(value);
        let mut unwritten = Unwritten::<T>(Some(word), std::marker::PhantomData);
        atomically(|tx| {
            unwritten.0 = Some(word);
            // SAFETY: it is this call's until the commit, and the word replaced lasts as long as the attempt.
            let seen = unsafe { self.place().write_kept(tx, word).map(|before| look(value::borrow(&before))) }?;
            unwritten.0 = None;
            Ok(seen)
        })
    }

    /// Sets the value to what `change` makes of it, unless that is `None`. `change` may run several times.
    ///
    /// # Errors
    ///
    /// If `change` gave `None`. Either way the result is a copy of the value that it was given.
    #[inline]
    #[track_caller]
    pub fn fetch_update(&self, mut change: impl FnMut(&T) -> Option<T>) -> Result<T, T>
    where
        T: Clone,
    {
        try_atomically(|tx| {
            let before = self.read(tx)?;
            match change(&before) {
                Some(after) => self.write(tx, after).map(|()| Ok(before)),
                None => Ok(Err(before)),
            }
        })
    }
}
