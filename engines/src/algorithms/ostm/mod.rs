//! `ostm`: Fraser's object STM, after listing 7 of Stokman, *Predictive modeling for software transactional memory*.
//!
//! A transaction reads invisibly and buffers its writes. To commit, it lists both in a [`Descriptor`], which any thread
//! that finds it in the way carries to a decision; see [`descriptor`]. No conflict is ever transient.
//!
//! The listing validates only at commit, so a doomed transaction could see an inconsistent state. Here reads are
//! validated [incrementally](crate::parts::incremental).

mod descriptor;

use std::ptr::NonNull;

use self::descriptor::{Descriptor, Entry, Handle, Version};
use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::memory::held::Held;
use crate::memory::pool;
use crate::memory::unlinked::Unlinked;
use crate::parts::incremental::Snapshot;
use crate::parts::sets::WriteSet;
use crate::reclaim::Garbage;
use crate::threads::{Attempt, ThreadId};

/// Object STM: opaque and lock-free. A commit acquires its variables in order, and helps any commit in its way.
///
/// An escalated transaction runs alone, which suspends that [guarantee](crate::Progress).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ostm;

impl Engine for Ostm {
    const INFO: Info = Info {
        name: "ostm",
        summary: "ordered acquisition at commit, helping, incremental validation",
        safety: Safety::Opacity,
        progress: Progress::LockFree,
        concurrent_irrevocable: false,
        aborts_opponents: false,
        names_opponents: false,
        early_release: true,
    };
    const ID: u8 = 5;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Transaction {
        Transaction { thread, snapshot: Snapshot::new(), writes: WriteSet::new(), unlinked: Unlinked::default() }
    }
}

/// One thread's transaction.
pub struct Transaction {
    thread: ThreadId,
    snapshot: Snapshot<Handle, Held<Version>>,
    writes: WriteSet<Handle, Word>,
    unlinked: Unlinked,
}

/// A version is not freed while an attempt holds it, so its address identifies it.
#[inline]
fn check(var: Held<Handle>, seen: Held<Version>) -> Result<(), Conflict> {
    if var.version() == seen { Ok(()) } else { Err(Conflict::on(Cause::StaleRead, var.pointer(), None)) }
}

/// Boxes a record that this attempt frees or hands to `reclaim`.
#[inline]
fn allocate<T>(record: T) -> Held<T> {
    // SAFETY: `commit` frees it early only if it was never published, and does not use it afterwards.
    unsafe { Held::new(NonNull::from(Box::leak(pool::boxed(record)))) }
}

impl Transaction {
    /// A variable that was read and written is listed once, as a write that expects the version read.
    fn describe(&self) -> Descriptor {
        let writes = self.writes.entries();
        let only_read = self.snapshot.reads.iter().filter(|&(var, _)| self.writes.position(var).is_none());
        let mut entries = pool::vec(writes.len() + only_read.count());
        for &(var, value) in writes {
            entries.push(Entry { var, old: var.version(), new: allocate(Version::new(value)) });
        }
        for (var, old) in self.snapshot.reads.iter() {
            match self.writes.position(var) {
                Some(position) => entries[position].old = old,
                None => entries.push(Entry { var, old, new: old }),
            }
        }
        Descriptor::new(self.thread, entries.into_boxed_slice(), writes.len())
    }
}

// SAFETY: an update serializes where its read check starts: it then owns all that it writes, at the versions that it
// read, its other reads hold until they are checked, and whoever meets it from then on waits for its decision by
// helping. Versions are immutable, and published by the descriptor. The decision makes every write visible in one step.
unsafe impl Algorithm for Transaction {
    type Var = Handle;

    fn var(value: Word) -> Handle {
        Handle::new(value)
    }

    unsafe fn last_value(var: &Handle) -> Word {
        // SAFETY: `var` is borrowed throughout, and the caller's attempt keeps its records.
        unsafe { Held::new(NonNull::from(var)) }.version().value
    }

    #[inline]
    fn begin(&mut self, _attempt: Attempt) {
        self.snapshot.clear();
        self.writes.clear();
    }

    unsafe fn try_open(&mut self, var: NonNull<Handle>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if let Some(position) = self.writes.position(var) {
            return Some(self.writes.at(position));
        }
        let version = var.version();
        self.snapshot.add(var, version, version.stamp(), check).ok()?;
        Some(self.writes.push(var, version.value))
    }

    unsafe fn read(&mut self, var: NonNull<Handle>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if let Some(&value) = self.writes.get(var) {
            return Ok(value);
        }
        let version = var.version();
        self.snapshot.add(var, version, version.stamp(), check)?;
        Ok(version.value)
    }

    #[inline]
    unsafe fn write(&mut self, var: NonNull<Handle>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        self.writes.insert(unsafe { Held::new(var) }, value);
        Ok(())
    }

    unsafe fn release(&mut self, var: NonNull<Handle>) {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if self.writes.position(var).is_none() {
            self.snapshot.reads.release(var);
        }
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.writes.entries().is_empty() {
            return Ok(());
        }
        let descriptor = allocate(self.describe());
        let result = descriptor.commit();
        for entry in descriptor.writes() {
            match result {
                // SAFETY: this commit, and no other, replaced it; only the descriptor still leads to it.
                Ok(()) => unsafe { self.unlinked.push(entry.old) },
                // SAFETY: it was boxed by `describe`, and nobody looks at the new versions of a failed commit.
                Err(_) => pool::recycle(unsafe { Box::from_raw(entry.new.pointer().as_ptr()) }),
            }
        }
        // SAFETY: its variables are released. A helper that is live now may put it back in one, but not past its own end.
        unsafe { self.unlinked.push(descriptor) };
        result
    }

    /// Variables are owned only inside `commit`, so there is nothing to undo.
    #[inline]
    unsafe fn abort(&mut self) {}

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.snapshot.reads.validate(|var, seen| {
            var.help_owner();
            check(var, seen)
        })
    }

    fn for_each_access(&self, mut visit: impl FnMut(NonNull<Handle>)) {
        self.snapshot.reads.iter().for_each(|(var, _)| visit(var.pointer()));
        self.for_each_write(visit);
    }

    fn for_each_write(&self, visit: impl FnMut(NonNull<Handle>)) {
        self.writes.entries().iter().map(|(var, _)| var.pointer()).for_each(visit);
    }

    #[inline]
    fn take_garbage(&mut self, into: &mut Vec<Garbage>) {
        self.unlinked.hand_over(into);
    }

    fn traffic(&self) -> Traffic {
        Traffic { deferred_writes: true, ..self.snapshot.traffic() }
    }
}
