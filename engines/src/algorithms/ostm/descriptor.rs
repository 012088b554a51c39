//! The commit of `ostm`, which any number of threads can run at once on the same descriptor.
//!
//! It *acquires* the written variables in the order of their addresses, by swapping each expected version for the
//! descriptor; *checks* the reads; *decides*; and *releases* each variable to its new or old version. A commit in the
//! way is helped to its decision. Helping cannot go in a circle: acquisition is ordered, and of two commits that check
//! each other's writes, the one of the lower thread fails the other. A loop here repeats only when some commit has been
//! decided, never to wait.
//!
//! Two things differ from the listing. Helping is a loop, not a recursion, so a long chain cannot overflow the stack.
//! And a helper releases only the variable that it wants. A late helper can put a finished descriptor back in a
//! variable for a moment, and whoever finds it there has no claim on the descriptor's other variables.

use std::ptr::NonNull;

use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::memory::pool;
use crate::parts::incremental;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::sync::weak_memory_fence;
use crate::threads::ThreadId;

const UNDECIDED: u64 = 0;
const READ_CHECK: u64 = 1;
const SUCCESSFUL: u64 = 2;
const FAILED: u64 = 3;
const PHASE_BITS: u32 = 2;
const PHASE_MASK: u64 = (1 << PHASE_BITS) - 1;

/// Set in a handle that points to a descriptor.
const OWNED: usize = 1;

fn is_decided(status: u64) -> bool {
    status >= SUCCESSFUL
}

pub(super) struct Version {
    pub(super) value: Word,
    /// The stamp of its commit. Each thread that takes the version out of its descriptor stores the same one.
    stamp: AtomicU64,
}

impl Version {
    #[inline]
    pub(super) fn new(value: Word) -> Self {
        Self { value, stamp: AtomicU64::new(0) }
    }

    #[inline]
    pub(super) fn stamp(&self) -> u64 {
        self.stamp.load(Relaxed)
    }
}

/// A variable. It points to its version, or to the descriptor that owns it.
pub struct Handle(AtomicPtr<Version>);

enum Content {
    Free(Held<Version>),
    Owned(Held<Descriptor>),
}

impl Handle {
    pub(super) fn new(value: Word) -> Self {
        Self(AtomicPtr::new(Box::into_raw(Box::new(Version::new(value)))))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let version = self.0.load(Acquire);
        debug_assert_eq!(version.addr() & OWNED, 0, "a descriptor was left in a variable");
        // SAFETY: the attempts that could own it have ended, so it points to a version, which is boxed and its own.
        drop(unsafe { Box::from_raw(version) });
    }
}

impl Held<Handle> {
    #[inline]
    fn content(self) -> Content {
        // Acquire pairs with the swap that put it there.
        let pointer = self.0.load(Acquire);
        // SAFETY: it is never null. A version is retired after it is replaced, and a descriptor after its release; one
        // that a late helper put back was retired while that helper was live, which `reclaim` allows for.
        unsafe {
            match pointer.addr() & OWNED {
                0 => Content::Free(Held::new(NonNull::new_unchecked(pointer))),
                _ => Content::Owned(Held::new(NonNull::new_unchecked(pointer.map_addr(|at| at - OWNED).cast()))),
            }
        }
    }

    /// The committed version, or the owner whose read check must be decided first.
    #[inline]
    fn peek(self) -> Result<Held<Version>, Held<Descriptor>> {
        match self.content() {
            Content::Free(version) => Ok(version),
            Content::Owned(owner) => match owner.status() {
                READ_CHECK => Err(owner),
                status => Ok(owner.entry(self).version(status)),
            },
        }
    }

    /// The committed version: the listing's `get_data`.
    #[inline]
    pub(super) fn version(self) -> Held<Version> {
        loop {
            match self.peek() {
                Ok(version) => return version,
                Err(owner) => owner.decide(),
            }
        }
    }

    /// Brings the commit that owns it, if any, to a decision.
    pub(super) fn help_owner(self) {
        if let Content::Owned(owner) = self.content() {
            owner.decide();
        }
    }
}

pub(super) struct Entry {
    pub(super) var: Held<Handle>,
    pub(super) old: Held<Version>,
    /// For a read, the same as `old`.
    pub(super) new: Held<Version>,
}

impl Entry {
    /// The variable's version while its owner has `status`.
    #[inline]
    fn version(&self, status: u64) -> Held<Version> {
        if status & PHASE_MASK == SUCCESSFUL {
            self.new.stamp.store(status >> PHASE_BITS, Relaxed);
            self.new
        } else {
            self.old
        }
    }
}

/// A commit. Its entries are valid for any attempt that has seen it undecided, as its own attempt was live then.
pub(super) struct Descriptor {
    /// The phase, which only grows and stops at the first decision. Above `SUCCESSFUL` is the stamp; above `FAILED`,
    /// the position of the entry at fault plus one, or zero if another commit failed it.
    status: AtomicU64,
    thread: ThreadId,
    /// The writes in the order of their addresses, then the reads.
    entries: Box<[Entry]>,
    writes: usize,
}

/// How far one thread has carried a commit.
#[derive(Default)]
struct Cursor {
    position: usize,
    stamp: Option<u64>,
}

impl Descriptor {
    /// The first `writes` of `entries` are the writes.
    pub(super) fn new(thread: ThreadId, mut entries: Box<[Entry]>, writes: usize) -> Self {
        entries[..writes].sort_unstable_by_key(|entry| entry.var.address());
        Self { status: AtomicU64::new(UNDECIDED), thread, entries, writes }
    }

    #[inline]
    pub(super) fn writes(&self) -> &[Entry] {
        &self.entries[..self.writes]
    }

    /// The entry of a variable that it has acquired.
    fn entry(&self, var: Held<Handle>) -> &Entry {
        &self.entries[self.writes().partition_point(|entry| entry.var.address() < var.address())]
    }

    #[inline]
    fn status(&self) -> u64 {
        // Acquire pairs with `change`: a phase comes with the acquisitions before it.
        self.status.load(Acquire)
    }

    /// Another thread may have got there first, which is as good.
    #[inline]
    fn change(&self, from: u64, to: u64) {
        _ = self.status.compare_exchange(from, to, SeqCst, Acquire);
    }

    #[cold]
    fn fail(&self, from: u64, position: usize) {
        self.change(from, (position as u64 + 1) << PHASE_BITS | FAILED);
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        pool::recycle(std::mem::take(&mut self.entries));
    }
}

impl Held<Descriptor> {
    /// Runs the whole commit, for the transaction that made the descriptor.
    pub(super) fn commit(self) -> Result<(), Conflict> {
        self.decide();
        let status = self.status();
        // Pairs with the fence in `acquire`: a late helper sees the decision, or its swap is undone here.
        weak_memory_fence();
        self.writes().iter().for_each(|entry| self.release(entry, status));
        match (status & PHASE_MASK, (status >> PHASE_BITS) as usize) {
            (SUCCESSFUL, _) => Ok(()),
            (_, 0) => Err(Conflict::bare(Cause::Killed)),
            (_, after) => Err(Conflict::on(Cause::Validation, self.entries[after - 1].var.pointer(), None)),
        }
    }

    /// Carries it to a decision, and before it each commit in its way.
    fn decide(self) {
        let mut cursor = Cursor::default();
        while let Err(mut obstacle) = self.advance(&mut cursor) {
            while let Err(next) = obstacle.advance(&mut Cursor::default()) {
                obstacle = next;
            }
        }
    }

    /// Carries it to a decision, or up to the undecided commit that is in its way.
    fn advance(self, cursor: &mut Cursor) -> Result<(), Self> {
        self.acquire(cursor)?;
        self.check_reads(cursor)
    }

    #[inline]
    fn tagged(self) -> *mut Version {
        self.pointer().as_ptr().cast::<Version>().map_addr(|at| at + OWNED)
    }

    #[inline]
    fn acquire(self, cursor: &mut Cursor) -> Result<(), Self> {
        while self.status() == UNDECIDED {
            let Some(entry) = self.writes().get(cursor.position) else {
                self.change(UNDECIDED, READ_CHECK);
                break;
            };
            match entry.var.content() {
                Content::Free(version) if version == entry.old => {
                    if entry.var.0.compare_exchange(version.pointer().as_ptr(), self.tagged(), SeqCst, Relaxed).is_ok()
                    {
                        cursor.position += 1;
                        // Pairs with the fence in `commit`, whose releases may all be over.
                        weak_memory_fence();
                        self.release(entry, self.status());
                    }
                }
                Content::Free(_) => self.fail(UNDECIDED, cursor.position),
                Content::Owned(owner) if owner == self => cursor.position += 1,
                Content::Owned(owner) => match owner.status() {
                    status if is_decided(status) => owner.release(owner.entry(entry.var), status),
                    _ => return Err(owner),
                },
            }
        }
        Ok(())
    }

    #[inline]
    fn check_reads(self, cursor: &mut Cursor) -> Result<(), Self> {
        cursor.position = cursor.position.max(self.writes);
        while self.status() == READ_CHECK {
            let stamp = *cursor.stamp.get_or_insert_with(incremental::stamp);
            let Some(entry) = self.entries.get(cursor.position) else {
                self.change(READ_CHECK, stamp << PHASE_BITS | SUCCESSFUL);
                break;
            };
            match entry.var.peek() {
                Ok(version) if version == entry.old => cursor.position += 1,
                Ok(_) => self.fail(READ_CHECK, cursor.position),
                Err(owner) if self.thread < owner.thread => owner.change(READ_CHECK, FAILED),
                Err(owner) => return Err(owner),
            }
        }
        Ok(())
    }

    /// Gives up the variable of `entry`, if `status` is a decision and nobody has done so yet.
    #[inline]
    fn release(self, entry: &Entry, status: u64) {
        if is_decided(status) {
            _ = entry.var.0.compare_exchange(self.tagged(), entry.version(status).pointer().as_ptr(), SeqCst, Relaxed);
        }
    }
}
