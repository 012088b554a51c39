//! `acas`: algorithm A_CAS of Kończak, *Towards a model of Transactional Memory with Irrevocable Operations*.
//!
//! A revocable transaction is one of [`dstm`](crate::algorithms::dstm), except that a write aborts a live owner at once. The one
//! irrevocable transaction cannot be aborted, and installs a locator on whatever it touches, aborting any owner. If it
//! only reads, that locator is a mark which stops writers and lets readers pass. No operation waits for another thread.
//!
//! The printed algorithm is mended: a commit validates its reads, a read is validated with the earlier ones, and an
//! irrevocable read leaves its mark and joins the read set. As one transaction acquires one variable at a time, the
//! array `irrAcquiring` is a single word.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::algorithms::dstm::{self, Dstm};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::global;
use crate::memory::held::Held;
use crate::parts::locator::{Handle, Version};
use crate::parts::status::{State, Token};
use crate::reclaim::Garbage;
use crate::sync::Padded;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicUsize, fence};
use crate::threads::{Attempt, ThreadId};

/// Irrevocability by compare-and-swap: opaque, with locators. An irrevocable transaction never waits, and others can
/// read what it has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Acas;

impl Engine for Acas {
    const INFO: Info = Info {
        name: "acas",
        summary: "locators; an irrevocable transaction aborts whoever is in its way and marks what it reads",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: true,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 9;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, options: &(), seed: u64) -> Transaction {
        Transaction { base: Dstm::algorithm(thread, options, seed), token: None }
    }
}

global! {
    /// The paper's `irrTransaction`.
    static IRREVOCABLE: Padded<AtomicBool> = Padded(AtomicBool::new(false));
}
global! {
    /// The address of the variable that the irrevocable transaction is competing for, or zero.
    static ACQUIRING: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}

/// One thread's transaction.
pub struct Transaction {
    base: dstm::Transaction,
    /// Held while irrevocable.
    token: Option<Token>,
}

/// The paper's `acquireIrrRead` and `writeIrr`: takes `var` from any owner, and returns its committed version.
fn seize(base: &mut dstm::Transaction, var: Held<Handle>, new: Option<Word>) -> Version {
    let mut attempt = || {
        let locator = var.locator();
        let old = locator.version(locator.abort_owner(base.me.status.ticket));
        base.install(var, locator, old, new).then_some(old)
    };
    attempt().unwrap_or_else(|| {
        // From here each other thread can win the variable at most once more, which bounds the loop.
        ACQUIRING.store(var.address(), SeqCst);
        let old = loop {
            if let Some(old) = attempt() {
                break old;
            }
        };
        ACQUIRING.store(0, Relaxed);
        old
    })
}

impl Transaction {
    /// Marks all that has been read, as long as it is still at the version read.
    fn mark_reads(&mut self) -> Result<(), Conflict> {
        let reads: Vec<_> = self.base.snapshot.reads.iter().collect();
        for (var, seen) in reads {
            let locator = var.locator();
            let mut version = locator.version(locator.state());
            if version.number == seen && !self.base.me.owns(&locator) {
                version = seize(&mut self.base, var, None);
            }
            if version.number != seen {
                return Err(Conflict::on(Cause::StaleRead, var.pointer(), None));
            }
        }
        Ok(())
    }
}

// SAFETY: revocable transactions are those of `dstm`. The irrevocable one owns all that it reads or writes until it
// commits, in one step, and so serializes there.
unsafe impl Algorithm for Transaction {
    type Var = Handle;

    fn var(value: Word) -> Handle {
        Handle::new(value)
    }

    unsafe fn last_value(var: &Handle) -> Word {
        // SAFETY: this method's precondition.
        unsafe { dstm::Transaction::last_value(var) }
    }

    #[inline]
    fn begin(&mut self, attempt: Attempt) {
        self.base.begin(attempt);
    }

    #[inline]
    unsafe fn try_open(&mut self, var: NonNull<Handle>) -> Option<&mut Word> {
        if ACQUIRING.load(SeqCst) == var.addr().get() {
            return None;
        }
        // SAFETY: this method's precondition.
        unsafe { self.base.try_open(var) }
    }

    unsafe fn read(&mut self, var: NonNull<Handle>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let held = unsafe { Held::new(var) };
        if self.token.is_some() && !self.base.me.owns(&held.locator()) {
            let version = seize(&mut self.base, held, None);
            self.base.snapshot.reads.push(held, version.number);
            return Ok(version.value);
        }
        // SAFETY: this method's precondition.
        unsafe { self.base.read(var) }
    }

    unsafe fn write(&mut self, var: NonNull<Handle>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let locator = var.locator();
        self.base.me.status.check()?;
        if let Some(own) = self.base.own_write(&locator) {
            *own = value;
            Ok(())
        } else if self.token.is_some() {
            seize(&mut self.base, var, Some(value));
            Ok(())
        } else if ACQUIRING.load(SeqCst) == var.address() {
            Err(self.base.me.blocked(Cause::WriteLocked, var, &locator))
        } else {
            self.base.open_write(var, locator, locator.abort_owner(self.base.me.status.ticket), value)
        }
    }

    unsafe fn release(&mut self, var: NonNull<Handle>) {
        // SAFETY: this method's precondition. An irrevocable transaction owns what it read, so nothing changes.
        unsafe { self.base.release(var) }
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        let Some(_token) = self.token.take() else {
            // SAFETY: this method's precondition.
            return unsafe { self.base.commit() };
        };
        self.base.propose();
        self.base.me.status.set(State::Committed);
        self.base.settle(State::Committed);
        // Keeps whatever the caller does next after the commit, as the compare-and-swap of a revocable one does.
        fence(SeqCst);
        Ok(())
    }

    unsafe fn abort(&mut self) {
        // SAFETY: this method's precondition.
        unsafe { self.base.abort() };
        self.token = None;
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        unsafe { self.base.reads_are_current() }
    }

    fn for_each_access(&self, visit: impl FnMut(NonNull<Handle>)) {
        self.base.for_each_access(visit);
    }

    fn for_each_write(&self, visit: impl FnMut(NonNull<Handle>)) {
        self.base.for_each_write(visit);
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        if self.token.is_none() {
            let token = self.base.me.status.become_irrevocable(&IRREVOCABLE)?;
            self.mark_reads().inspect_err(|_| self.base.me.status.set(State::Aborted))?;
            self.token = Some(token);
        }
        Ok(())
    }

    unsafe fn abort_opponent(&mut self) -> bool {
        // SAFETY: this method's precondition.
        unsafe { self.base.abort_opponent() }
    }

    #[inline]
    fn take_garbage(&mut self, into: &mut Vec<Garbage>) {
        self.base.take_garbage(into);
    }

    fn traffic(&self) -> Traffic {
        self.base.traffic()
    }
}
