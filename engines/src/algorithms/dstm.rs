//! `dstm`: Herlihy, Luchangco, Moir and Scherer's dynamic STM, after listing 6 of Stokman, *Predictive modeling for
//! software transactional memory*.
//!
//! A write installs a [`Locator`] that names its transaction. One compare-and-swap on that transaction's status commits
//! all its locators, or, by another thread, aborts them. So nobody has to wait for an owner: the contention manager may
//! always abort it. Reads are invisible and validated [incrementally](crate::parts::incremental).
//!
//! Unlike the listing, only the owner sees the new version of an active locator, and validation counts an active owner
//! of something read as a conflict. Otherwise two transactions could each validate, and then commit a write skew.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::memory::held::Held;
use crate::memory::unlinked::Unlinked;
use crate::parts::incremental::{self, Snapshot};
use crate::parts::locator::{Handle, Locator, Version};
use crate::parts::status::{State, Status, Ticket};
use crate::reclaim::Garbage;
use crate::threads::{Attempt, ThreadId};

/// Dynamic STM: opaque and obstruction-free, with locators. A contention manager can abort the opponent.
///
/// An escalated transaction runs alone, which suspends that [guarantee](crate::Progress).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dstm;

impl Engine for Dstm {
    const INFO: Info = Info {
        name: "dstm",
        summary: "locators acquired on encounter, incremental validation, opponents can be aborted",
        safety: Safety::Opacity,
        progress: Progress::ObstructionFree,
        concurrent_irrevocable: false,
        aborts_opponents: true,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 4;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Transaction {
        let me = Identity { status: Status::new(thread), opponent: Cell::new(None) };
        Transaction { me, snapshot: Snapshot::new(), owned: Vec::new(), unlinked: Unlinked::default() }
    }
}

/// What validation needs of a transaction, apart from the read set.
pub(crate) struct Identity {
    pub(crate) status: Status,
    /// The owner met in the last transient conflict.
    opponent: Cell<Option<Ticket>>,
}

impl Identity {
    #[inline]
    pub(crate) fn owns(&self, locator: &Locator) -> bool {
        locator.owner == Some(self.status.ticket)
    }

    #[cold]
    pub(crate) fn blocked(&self, cause: Cause, var: Held<Handle>, locator: &Locator) -> Conflict {
        self.opponent.set(locator.owner);
        locator.conflict(cause, var)
    }

    /// Whether `var` is still at version number `seen`, with no other transaction about to write it.
    #[inline]
    fn check(&self, var: Held<Handle>, seen: u64, cause: Cause) -> Result<(), Conflict> {
        let locator = var.locator();
        if self.owns(&locator) {
            return if locator.old.number == seen { Ok(()) } else { Err(Conflict::on(cause, var.pointer(), None)) };
        }
        let state = locator.state();
        if locator.version(state).number != seen {
            Err(locator.conflict(cause, var))
        } else if locator.writes && !state.is_final() {
            Err(self.blocked(Cause::ReadLocked, var, &locator))
        } else {
            Ok(())
        }
    }
}

/// A locator that the transaction installed, and which may have been replaced since.
struct Owned {
    var: Held<Handle>,
    locator: Held<Locator>,
    value: Word,
    /// As in the locator, which may be gone when the writes are listed.
    writes: bool,
}

/// One thread's transaction.
pub struct Transaction {
    pub(crate) me: Identity,
    /// With the version number that each read saw.
    pub(crate) snapshot: Snapshot<Handle, u64>,
    owned: Vec<Owned>,
    unlinked: Unlinked,
}

impl Transaction {
    /// The listing's `verify`.
    #[inline]
    fn verify(&self, cause: Cause) -> Result<(), Conflict> {
        self.me.status.check()?;
        self.snapshot.reads.validate(|var, seen| self.me.check(var, seen, cause))
    }

    /// Replaces `locator`, whose version is `old`, with one of its own that writes `new`, if that is given.
    #[inline]
    pub(crate) fn install(
        &mut self,
        var: Held<Handle>,
        locator: Held<Locator>,
        old: Version,
        new: Option<Word>,
    ) -> bool {
        let (writes, value) = (new.is_some(), new.unwrap_or(old.value));
        let Some(mine) = var.replace(locator, Locator::new(Some(self.me.status.ticket), old, writes, self.owned.len()))
        else {
            return false;
        };
        self.owned.push(Owned { var, locator: mine, value, writes });
        // SAFETY: `replace` has unlinked it and made this thread its owner.
        unsafe { self.unlinked.push(locator) };
        true
    }

    /// The listing's `open_write`, given the locator of `var` and the state of its owner.
    #[inline]
    pub(crate) fn open_write(
        &mut self,
        var: Held<Handle>,
        locator: Held<Locator>,
        state: State,
        value: Word,
    ) -> Result<(), Conflict> {
        if !state.is_final() {
            return Err(self.me.blocked(Cause::WriteLocked, var, &locator));
        }
        // A write returns nothing, so this only stops a doomed transaction before it gets in the way of others.
        if self.snapshot.is_short() {
            self.verify(Cause::StaleRead)?;
        }
        if self.install(var, locator, locator.version(state), Some(value)) {
            Ok(())
        } else {
            Err(self.me.blocked(Cause::WriteLocked, var, &var.locator()))
        }
    }

    /// The value that it has written, if `locator` is of that write.
    #[inline]
    pub(crate) fn own_write(&mut self, locator: &Locator) -> Option<&mut Word> {
        (self.me.owns(locator) && locator.writes).then(|| &mut self.owned[locator.index].value)
    }

    /// Puts its new versions in its locators, which the change of status to `Committed` then publishes.
    #[inline]
    pub(crate) fn propose(&self) {
        let stamp = incremental::stamp();
        self.owned.iter().for_each(|owned| owned.locator.propose(owned.value, stamp));
    }

    /// Records its final state in its locators, so that the status word is free for the next transaction.
    #[inline]
    pub(crate) fn settle(&self, state: State) {
        self.owned.iter().for_each(|owned| owned.locator.settle(state));
    }
}

// SAFETY: an update owns all that it writes from before its last validation until it commits, and that validation finds
// no other owner of what it read, so updates serialize in the order of those validations. A read returns the version of
// a locator whose owner has finished, and the owner's status publishes it. A commit takes effect in one step.
unsafe impl Algorithm for Transaction {
    type Var = Handle;

    fn var(value: Word) -> Handle {
        Handle::new(value)
    }

    unsafe fn last_value(var: &Handle) -> Word {
        // SAFETY: `var` is borrowed throughout, and the caller's attempt keeps its locator.
        let locator = unsafe { Held::new(NonNull::from(var)) }.locator();
        locator.version(locator.state()).value
    }

    #[inline]
    fn begin(&mut self, _attempt: Attempt) {
        self.snapshot.clear();
        self.owned.clear();
        self.me.opponent.set(None);
        self.me.status.begin();
    }

    /// The read stays out of the read set: nobody can overwrite it without aborting this transaction first.
    unsafe fn try_open(&mut self, var: NonNull<Handle>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let locator = var.locator();
        let state = locator.state();
        self.me.status.check().ok()?;
        if !state.is_final() {
            return self.own_write(&locator);
        }
        let old = locator.version(state);
        self.snapshot.admit(var, old.number, old.stamp, |var, seen| self.me.check(var, seen, Cause::StaleRead)).ok()?;
        let index = self.owned.len();
        self.install(var, locator, old, Some(old.value)).then(|| &mut self.owned[index].value)
    }

    /// The listing's `open_read`.
    unsafe fn read(&mut self, var: NonNull<Handle>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let locator = var.locator();
        if self.me.owns(&locator) {
            return self.me.status.check().map(|()| self.owned[locator.index].value);
        }
        let state = locator.state();
        self.me.status.check()?;
        if locator.writes && !state.is_final() {
            return Err(self.me.blocked(Cause::ReadLocked, var, &locator));
        }
        let Version { value, number, stamp } = locator.version(state);
        self.snapshot.add(var, number, stamp, |var, seen| self.me.check(var, seen, Cause::StaleRead))?;
        Ok(value)
    }

    unsafe fn write(&mut self, var: NonNull<Handle>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let locator = var.locator();
        self.me.status.check()?;
        match self.own_write(&locator) {
            Some(own) => *own = value,
            None => self.open_write(var, locator, locator.state(), value)?,
        }
        Ok(())
    }

    unsafe fn release(&mut self, var: NonNull<Handle>) {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if !self.me.owns(&var.locator()) {
            self.snapshot.reads.release(var);
        }
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.owned.is_empty() {
            return Ok(());
        }
        self.propose();
        self.verify(Cause::Validation)?;
        self.me.status.decide(State::Committed)?;
        self.settle(State::Committed);
        Ok(())
    }

    unsafe fn abort(&mut self) {
        self.me.status.set(State::Aborted);
        self.settle(State::Aborted);
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.verify(Cause::StaleRead)
    }

    fn for_each_access(&self, visit: impl FnMut(NonNull<Handle>)) {
        self.snapshot
            .reads
            .iter()
            .map(|(var, _)| var)
            .chain(self.owned.iter().map(|owned| owned.var))
            .map(Held::pointer)
            .for_each(visit);
    }

    fn for_each_write(&self, visit: impl FnMut(NonNull<Handle>)) {
        self.owned.iter().filter(|owned| owned.writes).map(|owned| owned.var.pointer()).for_each(visit);
    }

    unsafe fn abort_opponent(&mut self) -> bool {
        self.me.opponent.get().and_then(|opponent| opponent.abort(self.me.status.ticket)).is_none_or(State::is_final)
    }

    #[inline]
    fn take_garbage(&mut self, into: &mut Vec<Garbage>) {
        self.unlinked.hand_over(into);
    }

    fn traffic(&self) -> Traffic {
        self.snapshot.traffic()
    }
}
