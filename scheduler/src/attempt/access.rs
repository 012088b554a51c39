//! The operations of a live attempt, and what becomes of their conflicts.
//!
//! The `unsafe` methods share one precondition: the session is inside an attempt, and each variable is of a cell that the
//! caller holds a handle of. That meets the precondition of [`Algorithm`]'s methods, as cells are retired, never freed
//! outright.

use std::hint::cold_path;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use txsched_engines::VarOf;
use txsched_engines::algorithm::{Algorithm, Conflict, Word};
use txsched_engines::{Engine, Safety};

use super::log::{Branch, GiveUp, Swap};
use super::{Core, Doom, Session, Standing};
use crate::policy::{Cause, Resolution};
use crate::storage::cell;
use crate::wait::privilege::Privilege;
use crate::{Abort, TxResult, wait};

/// Where a doomed attempt can see an inconsistent state, it validates after this many reads and then at each doubling,
/// so that it cannot loop for ever.
const FIRST_CHECKPOINT: u64 = 1024;

impl Core {
    #[inline(always)]
    fn count_write(&mut self, accesses: u64) {
        self.work += accesses;
        self.peer.work.store(self.work, Relaxed);
    }

    /// For a call of the policy in mid-operation. The body may catch its panic, and must not commit what is half done.
    fn doomed_if_it_unwinds<R>(&mut self, call: impl FnOnce(&mut Self) -> R) -> R {
        let doom = self.doom.replace(Doom::Conflict { conflict: Conflict::bare(Cause::Explicit), tries: 0 });
        let result = call(self);
        self.doom = doom;
        result
    }

    pub(crate) fn open_branch(&mut self) -> TxResult<Branch> {
        self.eventful = true;
        if self.doom.is_some() { Err(Abort) } else { Ok(self.log.open_branch()) }
    }
}

impl<E: Engine> Session<E> {
    pub(super) const IS_OPAQUE: bool = matches!(E::INFO.safety, Safety::Opacity);

    /// Runs `operation` until it succeeds or the attempt has lost.
    #[inline(always)]
    unsafe fn resolved<R>(
        &mut self,
        mut operation: impl FnMut(&mut E::Algorithm) -> Result<R, Conflict>,
    ) -> TxResult<R> {
        let mut tries = 0;
        loop {
            match operation(&mut self.algorithm) {
                Ok(result) => return Ok(result),
                // SAFETY: this method's precondition.
                Err(conflict) => unsafe { self.resolve(conflict, &mut tries) }?,
            }
        }
    }

    /// `Ok` if the operation that met `conflict` should be tried again.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn resolve(&mut self, conflict: Conflict, tries: &mut u32) -> TxResult<()> {
        let core = &mut self.core;
        core.eventful = true;
        if !conflict.cause.is_transient() || matches!(core.doom, Some(Doom::Conflict { .. })) {
            return Err(core.lose(conflict, *tries));
        }
        let round = *tries;
        if core.standing >= Standing::Privileged {
            // SAFETY: this method's precondition.
            if !(E::INFO.aborts_opponents && unsafe { self.algorithm.abort_opponent() }) {
                wait::poll(round);
            }
            *tries = round.saturating_add(1);
            return Ok(());
        }
        if Core::privileged_winner(&conflict).is_some() {
            return Err(core.lose(conflict, round));
        }
        *tries = round + 1;
        match core.doomed_if_it_unwinds(|core| core.consult_on_conflict(&conflict, round)) {
            Resolution::Wait(time) => core.wait_in_attempt(time, &conflict),
            // SAFETY: this method's precondition.
            Resolution::AbortOpponent if E::INFO.aborts_opponents => _ = unsafe { self.algorithm.abort_opponent() },
            Resolution::AbortOpponent | Resolution::AbortSelf => return Err(core.lose(conflict, *tries)),
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn count_read(&mut self) {
        self.core.work += 1;
    }

    #[inline(always)]
    pub(crate) unsafe fn read(&mut self, var: NonNull<VarOf<E>>) -> TxResult<Word> {
        self.count_read();
        if Self::IS_OPAQUE {
            // SAFETY: this method's precondition.
            if let Some(word) = unsafe { self.algorithm.try_read(var) } {
                return Ok(word);
            }
            cold_path();
        }
        // SAFETY: this method's precondition.
        unsafe { self.read_slow(var) }
    }

    #[inline(never)]
    unsafe fn read_slow(&mut self, var: NonNull<VarOf<E>>) -> TxResult<Word> {
        // SAFETY: this method's precondition, throughout.
        unsafe {
            if !Self::IS_OPAQUE {
                if self.core.accesses() >= FIRST_CHECKPOINT << self.core.checkpoints {
                    (self.core.checkpoints, self.core.eventful) = (self.core.checkpoints + 1, true);
                    self.validate()?;
                }
                if let Some(word) = self.algorithm.try_read(var) {
                    return Ok(word);
                }
            }
            self.resolved(|algorithm| algorithm.read(var))
        }
    }

    /// Dooms the attempt unless all that it has read is still current.
    pub(super) unsafe fn validate(&mut self) -> TxResult<()> {
        // SAFETY: this method's precondition.
        unsafe { self.resolved(|algorithm| algorithm.reads_are_current()) }
    }

    /// The word to be committed to `var`, if the engine can read and write it at once and no branch needs to know.
    #[inline(always)]
    unsafe fn try_open(&mut self, var: NonNull<VarOf<E>>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        if self.core.log.branching { None } else { unsafe { self.algorithm.try_open(var) } }
    }

    /// Writes a word that owns nothing.
    #[inline(always)]
    pub(crate) unsafe fn write(&mut self, var: NonNull<VarOf<E>>, word: Word) -> TxResult<()> {
        self.core.count_write(1);
        self.core.blind_writes += 1;
        // SAFETY: this method's precondition.
        if let Some(place) = unsafe { self.try_open(var) } {
            *place = word;
            return Ok(());
        }
        cold_path();
        // SAFETY: this method's precondition.
        unsafe { self.write_slow(var, word) }
    }

    #[inline(never)]
    unsafe fn write_slow(&mut self, var: NonNull<VarOf<E>>, word: Word) -> TxResult<()> {
        if self.core.log.branching {
            // SAFETY: this method's precondition.
            let before = unsafe { self.read_slow(var) }?;
            self.core.log.undo.push((var.cast(), before));
        }
        // SAFETY: this method's precondition.
        unsafe { self.resolved(|algorithm| algorithm.write(var, word)) }
    }

    /// Writes what `change` makes of the word of `var`, and returns that word.
    #[inline(always)]
    unsafe fn exchange(&mut self, var: NonNull<VarOf<E>>, change: impl FnOnce(Word) -> Word) -> TxResult<Word> {
        // SAFETY: this method's precondition.
        if let Some(place) = unsafe { self.try_open(var) } {
            let old = *place;
            *place = change(old);
            return Ok(old);
        }
        cold_path();
        // SAFETY: this method's precondition.
        unsafe {
            let old = self.read_slow(var)?;
            self.write_slow(var, change(old)).map(|()| old)
        }
    }

    /// Reads and writes a word that owns nothing, and returns the one read.
    #[inline(always)]
    pub(crate) unsafe fn update(
        &mut self,
        var: NonNull<VarOf<E>>,
        change: impl FnOnce(Word) -> Word,
    ) -> TxResult<Word> {
        self.core.count_write(2);
        // SAFETY: this method's precondition.
        unsafe { self.exchange(var, change) }
    }

    /// Writes a word that owns a box of the kind that `give_up` takes, and returns the word that it replaces.
    #[inline(never)]
    pub(crate) unsafe fn write_boxed(&mut self, var: NonNull<VarOf<E>>, new: Word, give_up: GiveUp) -> TxResult<Word> {
        self.core.count_write(1);
        self.core.blind_writes += 1;
        // SAFETY: this method's precondition.
        unsafe { cell::header(var) }.add_handle();
        let index = self.core.log.swaps.len();
        self.core.log.swaps.push(Swap { var: var.cast(), old: new, new, give_up });
        // SAFETY: this method's precondition.
        let old = unsafe { self.exchange(var, |_| new) }?;
        self.core.log.swaps[index].old = old;
        Ok(old)
    }

    /// Keeps `word` at one address until the attempt ends.
    #[inline]
    pub(crate) fn spill(&mut self, word: Word) -> *const Word {
        self.core.eventful = true;
        self.core.log.spill(word)
    }

    #[inline]
    pub(crate) unsafe fn release(&mut self, var: NonNull<VarOf<E>>) {
        // SAFETY: this method's precondition.
        unsafe { self.algorithm.release(var) }
    }

    /// Ends the first branch of an `or_else`. True if it retried and has been undone.
    pub(crate) unsafe fn close_branch(&mut self, branch: Branch) -> TxResult<bool> {
        self.core.log.branching = branch.was_branching;
        match self.core.doom {
            None => return Ok(false),
            Some(Doom::Conflict { .. }) => return Err(Abort),
            Some(Doom::Retry) => {}
        }
        while self.core.log.undo.len() > branch.undo
            && let Some((var, word)) = self.core.log.undo.pop()
        {
            // SAFETY: this method's precondition; the attempt has accessed `var`, so its cell is still there.
            unsafe { self.resolved(|algorithm| algorithm.write(var.cast(), word)) }?;
        }
        self.core.with_log(|log, _, disposal| log.discard_branch(&branch, disposal));
        self.core.doom = None;
        Ok(true)
    }

    pub(crate) unsafe fn irrevocable(&mut self) -> TxResult<()> {
        self.core.eventful = true;
        if self.core.doom.is_some() {
            return Err(Abort);
        }
        if self.core.standing == Standing::Ordinary {
            // To wait here, holding variables, could deadlock with the holder. The next attempt waits before it begins.
            if !Privilege::of(E::ID).try_acquire(self.core.thread) {
                return Err(self.core.lose(Conflict::bare(Cause::Irrevocability), 0));
            }
            self.core.doomed_if_it_unwinds(|core| core.take_privilege(E::ID, !E::INFO.concurrent_irrevocable));
            // SAFETY: this method's precondition.
            unsafe { self.secure() }?;
        }
        self.core.standing = Standing::Irrevocable;
        Ok(())
    }

    /// Makes a privileged attempt one that cannot lose, or dooms it.
    pub(super) unsafe fn secure(&mut self) -> TxResult<()> {
        // SAFETY: this method's precondition.
        unsafe {
            if E::INFO.concurrent_irrevocable {
                self.resolved(|algorithm| algorithm.become_irrevocable())
            } else {
                self.validate()
            }
        }
    }
}
