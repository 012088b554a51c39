//! The operations of a live attempt, as variables and collections call them. What is here is inlined into every body:
//! the solo path, and the read of an ordinary attempt. The rest is in [`ordinary`](super::ordinary).
//!
//! The `unsafe` methods share one precondition: each variable stays valid until the attempt ends. One in a cell
//! (`IN_CELL`) does if the caller holds a handle; any other does if the attempt has [entered](Tx::enter) its owner.

use std::hint::cold_path;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::compiler_fence;

use txsched_engines::algorithm::{Algorithm, Conflict, Word};
use txsched_engines::{Engine, Safety, VarOf};

use super::seat::{EVENTFUL, NOT_SOLO, OBSERVED, SWAPS};
use super::{Label, Subject};
use crate::policy::Cause;
use crate::storage::boxes::Kind;
use crate::storage::header::Header;
use crate::storage::solo::{FENCED, ORDINARY};
use crate::storage::{cell, is_in_place, local, roomy};
use crate::wait::watch::Watch;
use crate::{Abort, Tx, TxResult};

/// A variable that has been read, and is about to be written with [`Tx::put`].
#[derive(Clone, Copy)]
pub(crate) struct Opened {
    pub(crate) word: Word,
    /// Where the engine keeps the word to be committed, if it has said. Dangling if the attempt has lost.
    pub(super) place: *mut Word,
}

/// The same pointer, but the compiler cannot tell. So it does not work out ahead, on the solo path, what only an ordinary
/// read needs.
#[inline(always)]
fn opaque<T>(pointer: NonNull<T>) -> NonNull<T> {
    cfg_select! {
        any(target_arch = "x86_64", target_arch = "aarch64") => {
            let mut address = pointer.addr().get();
            // SAFETY: it is a comment, which leaves the address as it is.
            unsafe {
                std::arch::asm!("/* {0} */", inout(reg) address, options(nomem, nostack, preserves_flags));
                NonNull::new_unchecked(pointer.as_ptr().with_addr(address))
            }
        }
        _ => { pointer }
    }
}

/// Halts the attempt, unless it is forgotten.
struct Halt<'a, 't, E: Engine>(&'a mut Tx<'t, E>);

impl<E: Engine> Drop for Halt<'_, '_, E> {
    #[inline(always)]
    fn drop(&mut self) {
        let core = &mut self.0.session().core;
        core.log.move_nothing_again();
        core.halt(Cause::Explicit);
    }
}

impl<E: Engine> Tx<'_, E> {
    /// Whether even an attempt that will abort sees a consistent state.
    pub(crate) const IS_OPAQUE: bool = matches!(E::INFO.safety, Safety::Opacity);

    /// Comes before a read of anything that `header` owns.
    #[inline(always)]
    pub(crate) fn visit(&self, header: &Header) {
        header.visit(self.solo().visitor);
    }

    #[inline(always)]
    fn leaves_a_trail(&self) -> bool {
        self.solo().chores.get() & (OBSERVED | NOT_SOLO) == OBSERVED | NOT_SOLO
    }

    /// Begins an operation on the variables that `header` owns. They, and `label`, last until the attempt ends.
    #[inline(always)]
    pub(crate) unsafe fn enter(&mut self, header: &Header, label: &Label) {
        self.visit(header);
        if self.leaves_a_trail() {
            cold_path();
            self.session().core.observation.trail().enter(header.into(), label.into());
        }
    }

    /// Says what the present operation is about, if a profiler would want to know.
    #[inline(always)]
    pub(crate) fn explain(&mut self, subject: impl FnOnce() -> Option<Subject>) {
        if self.leaves_a_trail() {
            cold_path();
            let subject = subject();
            self.session().core.observation.trail().explain(subject);
        }
    }

    /// The word in place. It counts for nothing until [`is_still_solo`](Self::is_still_solo) has said so.
    #[inline(always)]
    pub(crate) fn glance(var: &VarOf<E>) -> Word {
        // Acquire pairs with the stores of a revoker and of those who come after it, and so brings its mark.
        E::Algorithm::in_place(var).load(Acquire)
    }

    /// Whether the attempt is on the solo path, and has been all along.
    #[inline(always)]
    pub(crate) fn is_still_solo(&self) -> bool {
        is_in_place::<E>() && self.solo().path() <= FENCED
    }

    /// What `glance` makes of a run of variables that are in no cell, if an ordinary attempt can read them all at once.
    #[inline(always)]
    pub(crate) unsafe fn try_read_run<R>(&mut self, run: &[VarOf<E>], glance: impl FnOnce() -> R) -> Option<R> {
        let is_plain = self.solo().path() == ORDINARY && self.solo().chores.get() & OBSERVED == 0;
        let algorithm = &mut self.session().algorithm;
        // SAFETY: this method's precondition.
        unsafe { (is_plain && algorithm.may_read_run(run)).then(glance).filter(|_| algorithm.try_read_run(run)) }
    }

    /// Reads without counting. `is_visited` if the caller has just [visited](Self::visit) the cell.
    #[inline(always)]
    pub(crate) unsafe fn read<const IN_CELL: bool>(
        &mut self,
        mut var: NonNull<VarOf<E>>,
        is_visited: bool,
    ) -> TxResult<Word> {
        // SAFETY: this method's precondition, throughout.
        unsafe {
            let mut is_plain = Self::IS_OPAQUE;
            if is_in_place::<E>() {
                let (word, path) = (Self::glance(var.as_ref()), self.solo().path());
                if path <= FENCED {
                    return Ok(word);
                }
                cold_path();
                var = opaque(var);
                is_plain = path == ORDINARY
                    && (!IN_CELL || is_visited || cell::header(var).visitors() & self.solo().visitor != 0);
            }
            if is_plain
                && (IN_CELL || self.solo().chores.get() & OBSERVED == 0)
                && let Some(word) = self.session().algorithm.try_read(var)
            {
                return Ok(word);
            }
            cold_path();
            let Ok(word) = self.counted_session().read(var) else {
                // Keeps this a branch of its own, so that the paths above need not test for it.
                compiler_fence(Acquire);
                return Err(Abort);
            };
            Ok(word)
        }
    }

    /// Writes without counting.
    #[inline(always)]
    pub(crate) unsafe fn write(&mut self, var: NonNull<VarOf<E>>, word: Word) -> TxResult<()> {
        // SAFETY: this method's precondition.
        unsafe {
            if is_in_place::<E>() {
                let place = E::Algorithm::in_place(var.as_ref());
                if self.solo().try_write(|| [(place.into(), place.load(Relaxed), word)]) {
                    return Ok(());
                }
            }
            self.counted_session().write(var, word)
        }
    }

    /// Reads in order to write, without counting. `is_blind` if the body does not learn the word.
    #[inline(always)]
    pub(crate) unsafe fn open(&mut self, var: NonNull<VarOf<E>>, is_blind: bool) -> TxResult<Opened> {
        // SAFETY: this method's precondition.
        unsafe {
            if is_in_place::<E>() {
                let word = Self::glance(var.as_ref());
                if self.is_still_solo() {
                    return Ok(Opened { word, place: ptr::null_mut() });
                }
                cold_path();
            }
            let opened = self.counted_session().open(var, is_blind);
            if opened.place == ptr::dangling_mut() { Err(Abort) } else { Ok(opened) }
        }
    }

    /// Writes a variable that the attempt's last access opened.
    #[inline(always)]
    pub(crate) unsafe fn put(&mut self, var: NonNull<VarOf<E>>, opened: Opened, word: Word) -> TxResult<()> {
        // SAFETY: this method's precondition. The engine has not been called since it gave the place.
        unsafe {
            let place = || E::Algorithm::in_place(var.as_ref()).into();
            if let Some(place) = opened.place.as_mut() {
                *place = word;
            } else if !(is_in_place::<E>() && self.solo().try_write(|| [(place(), opened.word, word)])) {
                cold_path();
                return self.counted_session().write_slow(var, word);
            }
            Ok(())
        }
    }

    /// Makes the [spare box](roomy::Spare) of a cell that has one its value, if this is a solo attempt's first write of it.
    /// The caller fills that box before the attempt's next access; until the commit, nobody else looks into it.
    #[inline(always)]
    pub(crate) unsafe fn try_swap_spare<T: 'static>(&mut self, var: NonNull<VarOf<E>>) -> Option<Word> {
        if !self.is_still_solo() {
            return None;
        }
        // SAFETY: the cell has a spare, and no other solo attempt begins before this one has ended.
        unsafe {
            let header = cell::header_pointer(var);
            let (place, spare) = (E::Algorithm::in_place(var.as_ref()), roomy::spare::<T>(header));
            let word = spare.claim::<T>(header, self.session().core.seat.alone.serial())?;
            let writes = || {
                let before = place.load(Relaxed);
                [(place.into(), before, word), (spare.place().into(), word, before)]
            };
            self.solo().try_write(writes).then_some(word)
        }
    }

    /// The birth and the entry for a box that is about to be logged as the `new` of a swap.
    #[inline(always)]
    pub(crate) fn date(&mut self) -> (u64, u32) {
        let is_dated = is_in_place::<E>() && self.solo().chores.get() & NOT_SOLO != 0;
        let session = self.session();
        (if is_dated { session.algorithm.birth() } else { 0 }, session.core.log.next_entry())
    }

    /// Has `old` freed if the attempt commits, and `new` if it does not. Zero is nothing.
    ///
    /// # Safety
    ///
    /// Both are of `kind`, and by the commit `old` is unlinked and `new` is linked. Whoever can see `old` has visited
    /// `owner`, as this attempt has. If `kind` is that of a `TVar`'s boxes, the caller has a handle of `owner`.
    #[inline(always)]
    pub(crate) unsafe fn swap(&mut self, old: Word, new: Word, kind: &'static Kind, owner: Option<NonNull<Header>>) {
        let chores = self.solo().chores.get();
        if let Some(owner) = owner.filter(|_| kind.drop_handle.is_some() && chores & NOT_SOLO != 0) {
            // SAFETY: this method's precondition.
            unsafe { owner.as_ref() }.add_handle();
        }
        self.solo().chores.set(chores | SWAPS);
        self.session().core.log.add_swap(old, new, kind, owner);
    }

    /// Takes back the last [`swap`](Self::swap), whose write has failed.
    #[cold]
    pub(crate) fn void_swap(&mut self) {
        self.session().core.log.void_last_swap();
    }

    /// Whether the attempt may change a box that it has just read in place.
    #[inline(always)]
    pub(crate) unsafe fn is_draft(&mut self, word: Word) -> bool {
        // SAFETY: the caller has read the box.
        self.solo().chores.get() & SWAPS != 0 && unsafe { self.session().core.log.is_draft(word) }
    }

    /// Keeps a box that the attempt has just read as it is, until the attempt ends.
    #[inline(always)]
    pub(crate) unsafe fn lend(&mut self, word: Word) {
        if self.solo().chores.get() & SWAPS != 0 {
            // SAFETY: the caller has read the box.
            unsafe { self.session().core.log.lend(word) };
        }
    }

    /// Keeps `word` at one address until the attempt ends.
    #[inline]
    pub(crate) fn spill(&mut self, word: Word) -> *const Word {
        let core = &mut self.session().core;
        core.seat.add_chores(EVENTFUL);
        core.log.spill(word)
    }

    /// Counts a draft with a destructor that is no longer needed. True if it is to be [dropped now](Self::drop_now).
    #[inline(never)]
    pub(crate) fn should_drop_draft(&mut self) -> bool {
        let core = &mut self.session().core;
        core.seat.add_chores(EVENTFUL);
        core.log.should_drop_draft() && core.scheduling.holds_no_locks()
    }

    /// Runs a destructor in mid-attempt, as if on another thread.
    pub(crate) fn drop_now(&mut self, destructor: impl FnOnce()) {
        if local::suspended(destructor) {
            self.session().core.log.drop_nothing_again();
        }
    }

    /// Whether a draft's value may be moved out for [`while_moved`](Self::while_moved).
    pub(crate) fn may_move(&mut self) -> bool {
        let core = &self.session().core;
        is_in_place::<E>() && core.log.may_move(core.scheduling.is_irrevocable())
    }

    /// Runs `call`, which has a draft's value. If it panics that value is gone, so the attempt can do no more; a body that
    /// catches the panic runs again, and then clones instead.
    pub(crate) fn while_moved<R>(&mut self, call: impl FnOnce() -> R) -> R {
        let guard = Halt(self);
        let result = call();
        std::mem::forget(guard);
        result
    }

    /// Runs the writes of one value. If they fail or panic half way, no later access can see that.
    #[inline(always)]
    pub(crate) fn halted_unless_whole(&mut self, write: impl FnOnce(&mut Self) -> TxResult<()>) -> TxResult<()> {
        let guard = Halt(self);
        write(guard.0).map(|()| std::mem::forget(guard))
    }

    /// Whether the transaction has slept in `retry`, and so may have a wake-up to pass on.
    #[inline(always)]
    pub(crate) fn has_slept(&mut self) -> bool {
        self.solo().chores.get() & NOT_SOLO != 0 && self.session().core.patience.is_some()
    }

    /// Spares the next waiter a wake-up in vain: `is_exhausted` reads `var`, and says whether it would find nothing. The
    /// attempt has written something, so its commit validates that read.
    #[cold]
    pub(crate) fn tell_waiters(
        &mut self,
        var: NonNull<VarOf<E>>,
        is_exhausted: impl FnOnce(&mut Self) -> TxResult<bool>,
    ) -> TxResult<()> {
        let watch = Watch::new(vec![var.addr().get()], None);
        let watch = is_exhausted(self)?.then_some(watch);
        self.session().core.set_exhausted(watch);
        Ok(())
    }

    /// Dooms an attempt that has seen a state that never was.
    #[cold]
    pub(crate) fn stale(&mut self) -> Abort {
        // SAFETY: a `Tx` exists only inside an attempt.
        let _ = unsafe { self.session().validate() };
        self.session().core.lose(Conflict::bare(Cause::StaleRead), 0)
    }

    #[inline]
    pub(crate) unsafe fn forget_read(&mut self, var: NonNull<VarOf<E>>) {
        if self.solo().chores.get() & NOT_SOLO != 0 {
            // SAFETY: this method's precondition.
            unsafe { self.session().algorithm.release(var) }
        }
    }
}
