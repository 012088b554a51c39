//! The variable of `dstm` and `acas`: a pointer to a *locator*, which holds an old and a new version and names the
//! transaction whose state says which of the two is the variable's.

use std::ptr::NonNull;

use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::memory::pool;
use crate::parts::status::{State, Ticket};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::threads::Attempt;

#[derive(Clone, Copy)]
pub(crate) struct Version {
    pub(crate) value: Word,
    /// How many commits have written the variable.
    pub(crate) number: u64,
    /// The [stamp](crate::parts::incremental::stamp) of the last of them.
    pub(crate) stamp: u64,
}

pub(crate) struct Locator {
    /// `None` in a variable's first locator.
    pub(crate) owner: Option<Ticket>,
    /// False for the paper's `IRR` mark, by which an irrevocable transaction guards a read.
    pub(crate) writes: bool,
    /// Where the owner keeps the new value until it commits.
    pub(crate) index: usize,
    pub(crate) old: Version,
    /// The new version's value and stamp. Only the owner stores them, and others load them only once it has committed.
    value: AtomicU64,
    stamp: AtomicU64,
    /// The owner's final state, which it copies here before its thread goes on. Until then, `Live`.
    settled: AtomicU64,
}

impl Locator {
    #[inline]
    pub(crate) fn new(owner: Option<Ticket>, old: Version, writes: bool, index: usize) -> Self {
        let state = if owner.is_some() { State::Live } else { State::Aborted };
        let [value, stamp, settled] = [0, 0, state as u64].map(AtomicU64::new);
        Self { owner, writes, index, old, value, stamp, settled }
    }

    /// Sets the new version, which the owner's change to `Committed` publishes.
    #[inline]
    pub(crate) fn propose(&self, value: Word, stamp: u64) {
        self.value.store(value, Relaxed);
        self.stamp.store(stamp, Relaxed);
    }

    /// The state of its owner.
    #[inline]
    pub(crate) fn state(&self) -> State {
        // Acquire pairs with `settle`, for the new version.
        let settled = || State::unpack(self.settled.load(Acquire));
        match (settled(), self.owner) {
            (State::Live, Some(owner)) => owner.state().unwrap_or_else(settled),
            (state, _) => state,
        }
    }

    #[inline]
    pub(crate) fn settle(&self, state: State) {
        self.settled.store(state as u64, Release);
    }

    /// The committed version, given the owner's `state`.
    #[inline]
    pub(crate) fn version(&self, state: State) -> Version {
        if state == State::Committed && self.writes {
            Version { value: self.value.load(Relaxed), number: self.old.number + 1, stamp: self.stamp.load(Relaxed) }
        } else {
            self.old
        }
    }

    /// Aborts its owner for `winner` if that is `Live`, and returns the owner's state afterwards.
    #[inline]
    pub(crate) fn abort_owner(&self, winner: Ticket) -> State {
        match self.state() {
            State::Live => self.owner.and_then(|owner| owner.abort(winner)).unwrap_or_else(|| self.state()),
            state => state,
        }
    }

    /// The conflict with its owner over `var`.
    #[cold]
    pub(crate) fn conflict(&self, cause: Cause, var: Held<Handle>) -> Conflict {
        let opponent = self.owner.map(|owner| Attempt::holder(owner.thread, || !self.state().is_final()));
        Conflict::on(cause, var.pointer(), opponent)
    }
}

/// A variable. It owns the locator that it points to.
pub struct Handle(AtomicPtr<Locator>);

impl Handle {
    pub(crate) fn new(value: Word) -> Self {
        let locator = Locator::new(None, Version { value, number: 0, stamp: 0 }, false, 0);
        Self(AtomicPtr::new(Box::into_raw(Box::new(locator))))
    }
}

impl Held<Handle> {
    #[inline]
    pub(crate) fn locator(self) -> Held<Locator> {
        // SAFETY: the pointer is never null, and Acquire pairs with `replace` for the contents. Whoever replaces it
        // does so during this attempt or later, and frees it through `reclaim`.
        unsafe { Held::new(NonNull::new_unchecked(self.0.load(Acquire))) }
    }

    /// Installs `new` if the locator is still `old`, which the caller then owns.
    #[inline]
    pub(crate) fn replace(self, old: Held<Locator>, new: Locator) -> Option<Held<Locator>> {
        let new = NonNull::from(Box::leak(pool::boxed(new)));
        if self.0.compare_exchange(old.pointer().as_ptr(), new.as_ptr(), SeqCst, Relaxed).is_ok() {
            // SAFETY: as in `locator`.
            Some(unsafe { Held::new(new) })
        } else {
            // SAFETY: it is the box made above, which was never shared.
            pool::recycle(unsafe { Box::from_raw(new.as_ptr()) });
            None
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: every locator is boxed, and no attempt can reach this one now that none can reach the variable.
        drop(unsafe { Box::from_raw(self.0.load(Acquire)) });
    }
}
