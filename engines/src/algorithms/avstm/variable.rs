//! A variable and its versions.

use std::ptr::{self, NonNull};

use super::commit::Commit;
use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::threads::{Attempt, ThreadId};

/// A place in the serial order.
pub(super) type Point = u64;

/// The paper's infinity.
pub(super) const NEVER: Point = Point::MAX;

/// One value of a variable. It is what a transaction sees from `point` up to `replaced_at`.
///
/// Every helper of a commit stores the same two points, before the exchange that publishes the new version.
pub(super) struct Version {
    pub value: Word,
    /// The paper's `wv(v)`.
    pub point: AtomicU64,
    pub replaced_at: AtomicU64,
    writer: Option<ThreadId>,
}

impl Version {
    pub fn new(value: Word, writer: Option<ThreadId>) -> Self {
        Self { value, point: AtomicU64::new(0), replaced_at: AtomicU64::new(NEVER), writer }
    }

    #[inline]
    pub fn point(&self) -> Point {
        self.point.load(Relaxed)
    }
}

/// The shared state of one variable.
pub struct Variable {
    /// The paper's `Global(v)`: a boxed version, or null for `initial`. No pointer returns while an attempt that saw it
    /// is live, so a late helper's exchange fails.
    pub(super) current: AtomicPtr<Version>,
    /// The paper's `rv(v)`: the latest point at which a transaction, even a live or aborted one, has seen the variable.
    pub(super) read_at: AtomicU64,
    /// The TL2 commit that holds the variable, or null. Only `tl2-avstm` sets it.
    pub(super) lock: AtomicPtr<Commit>,
    initial: Version,
}

impl Variable {
    pub(super) fn new(value: Word) -> Self {
        let (current, lock) = (AtomicPtr::new(ptr::null_mut()), AtomicPtr::new(ptr::null_mut()));
        Self { current, read_at: AtomicU64::new(0), lock, initial: Version::new(value, None) }
    }

    /// Keeps the commits announced after the caller's next fence from replacing the variable at `point` or before.
    #[inline]
    pub(super) fn mark_read_at(&self, point: Point) {
        if self.read_at.load(Relaxed) < point {
            self.read_at.fetch_max(point, SeqCst);
        }
    }
}

impl Drop for Variable {
    fn drop(&mut self) {
        if let Some(version) = NonNull::new(self.current.load(Acquire)) {
            // SAFETY: it is a box, and commits free only the versions that they replaced.
            drop(unsafe { Box::from_raw(version.as_ptr()) });
        }
    }
}

impl Held<Variable> {
    /// The version that `pointer` stands for, which the present attempt has loaded from `current`.
    #[inline]
    pub(super) unsafe fn version(self, pointer: *mut Version) -> Held<Version> {
        // SAFETY: a version is retired only after it is replaced, and so after the attempt began.
        unsafe { Held::new(NonNull::new(pointer).unwrap_or(NonNull::from(&self.initial))) }
    }

    #[inline]
    pub(super) fn latest(self) -> Held<Version> {
        // SAFETY: it is loaded here. Acquire pairs with the exchange in `Write::install`.
        unsafe { self.version(self.current.load(Acquire)) }
    }

    /// The TL2 commit that holds the variable.
    #[inline]
    pub(super) fn holder(self) -> Option<Held<Commit>> {
        // Acquire pairs with the exchanges that lock and unlock.
        let commit = NonNull::new(self.lock.load(Acquire))?;
        // SAFETY: a commit is retired only after it is out of every lock, and so after the attempt began.
        Some(unsafe { Held::new(commit) })
    }

    /// The conflict with the variable's last writer.
    #[cold]
    pub(super) fn conflict(self, cause: Cause) -> Conflict {
        Conflict::on(cause, self.pointer(), self.latest().writer.map(Attempt::finished))
    }
}

/// An entry of a read set.
#[derive(Clone, Copy)]
pub(super) struct Read {
    pub var: Held<Variable>,
    pub version: Held<Version>,
}

impl Read {
    #[inline]
    pub fn of(var: Held<Variable>) -> Self {
        Self { var, version: var.latest() }
    }

    /// It covers every commit that the caller has seen finish.
    #[inline]
    pub fn replaced_at(&self) -> Point {
        self.version.replaced_at.load(Relaxed)
    }
}
