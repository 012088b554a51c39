//! The accesses that go through the engine, and what becomes of their conflicts.
//!
//! The `unsafe` methods share one precondition: the session is inside an attempt, and each variable stays valid until that
//! ends. That meets the precondition of [`Algorithm`]'s methods, but in a solo attempt, which they turn away first.

use std::ptr::{self, NonNull};

use txsched_engines::algorithm::{Algorithm, Conflict, Word};
use txsched_engines::{Engine, VarOf, reserved};

use super::access::Opened;
use super::seat::{EVENTFUL, OBSERVED};
use super::{Core, Doom, Session};
use crate::policy::{Cause, Resolution};
use crate::storage::solo::{ORDINARY, RESERVING, TRACED};
use crate::storage::{cell, is_in_place};
use crate::{Abort, Tx, TxResult, wait};

impl Core {
    /// For a call of the policy in mid-operation. The body may catch its panic, and must not commit what is half done.
    fn doomed_if_it_unwinds<R>(&mut self, call: impl FnOnce(&mut Self) -> R) -> R {
        let doom = self.doom.replace(Doom::Conflict { conflict: Conflict::bare(Cause::Explicit), tries: 0 });
        let result = call(self);
        self.doom = doom;
        result
    }
}

impl<E: Engine> Session<E> {
    pub(super) const IS_OPAQUE: bool = Tx::<E>::IS_OPAQUE;

    /// Runs `operation` until it succeeds or the attempt has lost.
    #[inline(always)]
    pub(super) unsafe fn resolved<R>(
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
        core.seat.add_chores(EVENTFUL);
        if !conflict.cause.is_transient() || matches!(core.doom, Some(Doom::Conflict { .. })) {
            return Err(core.lose(conflict, *tries));
        }
        let so_far = *tries;
        if core.scheduling.is_above_policy() {
            // SAFETY: this method's precondition.
            if !(E::INFO.aborts_opponents && unsafe { self.algorithm.abort_opponent() }) {
                wait::poll(so_far);
            }
            *tries = so_far.saturating_add(1);
            return Ok(());
        }
        if super::scheduling::unbeatable_winner(&conflict).is_some() {
            return Err(core.lose(conflict, so_far));
        }
        *tries = so_far + 1;
        let work = core.tally.of_transaction();
        match core.doomed_if_it_unwinds(|core| core.scheduling.on_conflict(&core.observation, &conflict, so_far, work))
        {
            Resolution::Wait(time) => core.scheduling.wait_in_attempt(&core.observation, time, &conflict),
            // SAFETY: this method's precondition.
            Resolution::AbortOpponent if E::INFO.aborts_opponents => _ = unsafe { self.algorithm.abort_opponent() },
            Resolution::AbortOpponent | Resolution::AbortSelf => return Err(core.lose(conflict, *tries)),
        }
        Ok(())
    }

    /// Does what comes before the engine is given `var`. It fails in a solo attempt, which is here as it was revoked.
    #[inline(always)]
    unsafe fn approach(&mut self, var: NonNull<VarOf<E>>, writes: bool) -> TxResult<()> {
        let core = &mut self.core;
        if is_in_place::<E>() && core.seat.solo().path() != ORDINARY {
            match core.seat.solo().path() {
                RESERVING => {
                    reserved::add(var.addr().get());
                    core.tally.show(core.seat.peer);
                }
                // SAFETY: this method's precondition.
                TRACED => unsafe { core.observation.touch(var.cast(), writes) },
                _ => return Err(core.halt(Cause::Revoked)),
            }
        }
        if !cell::has_header(var) {
            if core.seat.has_chores(OBSERVED) {
                core.observation.trail().add(var.cast());
            }
        } else if is_in_place::<E>() {
            // SAFETY: this method's precondition.
            unsafe { cell::header(var) }.visit(core.seat.solo().visitor);
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) unsafe fn read(&mut self, var: NonNull<VarOf<E>>) -> TxResult<Word> {
        // SAFETY: this method's precondition, throughout.
        unsafe {
            self.approach(var, false)?;
            if !Self::IS_OPAQUE && self.core.tally.passes_checkpoint() {
                self.core.seat.add_chores(EVENTFUL);
                self.validate()?;
            }
            self.algorithm.try_read(var).map_or_else(|| self.resolved(|algorithm| algorithm.read(var)), Ok)
        }
    }

    /// Dooms an ordinary attempt unless all that it has read is still current.
    pub(super) unsafe fn validate(&mut self) -> TxResult<()> {
        if self.core.seat.is_solo() {
            return Ok(());
        }
        // SAFETY: this method's precondition.
        unsafe { self.resolved(|algorithm| algorithm.reads_are_current()) }
    }

    #[inline(always)]
    fn note_write(&mut self, is_blind: bool) {
        let core = &mut self.core;
        if is_blind {
            core.tally.add_blind_write();
        }
        core.tally.show(core.seat.peer);
        core.scheduling.note_write();
    }

    #[inline(never)]
    pub(super) unsafe fn write(&mut self, var: NonNull<VarOf<E>>, word: Word) -> TxResult<()> {
        // SAFETY: this method's precondition, throughout.
        unsafe {
            if !(is_in_place::<E>() && self.core.seat.is_solo()) {
                self.approach(var, true)?;
                self.note_write(true);
                if !self.core.log.is_branching() && self.algorithm.try_write(var, word) {
                    return Ok(());
                }
            }
            self.write_slow(var, word)
        }
    }

    #[inline(never)]
    pub(super) unsafe fn open(&mut self, var: NonNull<VarOf<E>>, is_blind: bool) -> Opened {
        // SAFETY: this method's precondition, throughout.
        let mut open = || unsafe {
            self.approach(var, true)?;
            self.note_write(is_blind);
            if !self.core.log.is_branching()
                && let Some(place) = self.algorithm.try_open(var)
            {
                return Ok(Opened { word: *place, place });
            }
            self.read(var).map(|word| Opened { word, place: ptr::null_mut() })
        };
        open().unwrap_or_else(|_: Abort| Opened { word: 0, place: ptr::dangling_mut() })
    }

    /// Writes a variable that an ordinary attempt has approached, or any in a solo one.
    #[inline(never)]
    pub(super) unsafe fn write_slow(&mut self, var: NonNull<VarOf<E>>, word: Word) -> TxResult<()> {
        // SAFETY: this method's precondition, throughout. Only the engine of `solo` has solo attempts.
        unsafe {
            if is_in_place::<E>() && self.core.seat.is_solo() {
                let is_written = self.core.seat.solo().write(var.cast(), word);
                return if is_written { Ok(()) } else { Err(self.core.halt(Cause::Revoked)) };
            }
            if self.core.log.is_branching() {
                let before = self.read(var)?;
                self.core.log.add_undo(var.cast(), before);
            }
            self.resolved(|algorithm| algorithm.write(var, word))
        }
    }

    pub(super) unsafe fn irrevocable(&mut self) -> TxResult<()> {
        let core = &mut self.core;
        core.seat.add_chores(EVENTFUL);
        if core.doom.is_some() {
            return Err(Abort);
        } else if core.seat.is_solo() {
            return Err(core.halt(Cause::Revoked));
        }
        if !core.scheduling.holds_token() {
            // To wait here, holding variables, could deadlock with the holder. The next attempt waits before it begins.
            if !core.doomed_if_it_unwinds(|core| core.scheduling.try_take_token(&core.observation)) {
                return Err(core.lose(Conflict::bare(Cause::Irrevocability), 0));
            }
            // SAFETY: this method's precondition.
            unsafe { self.secure() }?;
        }
        self.core.scheduling.become_irrevocable();
        Ok(())
    }

    /// Makes the attempt of the token's holder one that cannot lose, or dooms it.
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
