//! *Branches*: stretches of an attempt whose writes and commit hooks can be discarded, while its reads are kept.

use txsched_engines::Engine;
use txsched_engines::algorithm::Algorithm;

use super::log::Mark;
use super::seat::{EVENTFUL, SWAPS};
use super::{Doom, Session};
use crate::policy::Cause;
use crate::storage::boxes::{Kind, Urgency};
use crate::{Abort, Tx, TxResult};

struct Branch {
    mark: Mark,
    /// The length of the undo log, solo or ordinary.
    undo: usize,
}

impl<E: Engine> Session<E> {
    fn open_branch(&mut self) -> Branch {
        let core = &mut self.core;
        core.seat.add_chores(EVENTFUL);
        let undo = if core.seat.is_solo() { core.seat.solo().len() } else { core.log.undo_len() };
        Branch { mark: core.log.open_branch(), undo }
    }

    /// It looks at boxes that the attempt has displaced. A solo one has no handle of their variables, so those boxes
    /// last only until it is revoked, which waits for a step.
    fn find_spare_draft(&self, next: &mut usize) -> Option<&'static Kind> {
        let (core, mut found) = (&self.core, None);
        let mut find = || found = core.log.find_spare_draft(next);
        if !core.seat.is_solo() {
            find();
        } else if core.seat.has_chores(SWAPS) {
            core.seat.solo().step(find);
        }
        found
    }

    /// Discards a branch that the live attempt has closed.
    unsafe fn undo(&mut self, branch: &Branch) -> TxResult<()> {
        // SAFETY: the branch is the live attempt's, which has accessed each variable that it undoes.
        unsafe {
            if self.core.seat.is_solo() && !self.core.seat.solo().undo_from(branch.undo) {
                return Err(self.core.halt(Cause::Revoked));
            }
            while let Some((var, word)) = self.core.log.pop_undo(branch.undo) {
                // Half an undoing may be half a value, or a collection that is not whole.
                self.resolved(|algorithm| algorithm.write(var.cast(), word))
                    .map_err(|_| self.core.halt(Cause::Explicit))?;
            }
        }
        self.core.set_exhausted(None);
        self.core.log.discard_branch(&branch.mark, &self.core.seat.local().disposal);
        Ok(())
    }
}

/// An open branch. If its closure unwinds, it is closed all the same.
struct Open<'a, 't, E: Engine> {
    tx: &'a mut Tx<'t, E>,
    branch: Branch,
    undoes_on_panic: bool,
}

impl<E: Engine> Drop for Open<'_, '_, E> {
    fn drop(&mut self) {
        let session = self.tx.session();
        session.core.log.close_branch(&self.branch.mark);
        if self.undoes_on_panic && !matches!(session.core.doom, Some(Doom::Conflict { .. })) {
            // SAFETY: the attempt is live. If this fails, it is doomed.
            _ = unsafe { session.undo(&self.branch) };
        }
    }
}

impl<E: Engine> Tx<'_, E> {
    /// Runs `body` as a branch, and discards that if `should_undo` of its result. True if it has.
    fn branch<R>(
        &mut self,
        undoes_on_panic: bool,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
        should_undo: impl FnOnce(&TxResult<R>, &mut Option<Doom>) -> bool,
    ) -> (TxResult<R>, TxResult<bool>) {
        let branch = self.session().open_branch();
        let open = Open { tx: self, branch, undoes_on_panic };
        let result = body(open.tx);
        // SAFETY: the guard is forgotten, so the branch is moved out of it only here.
        let branch = unsafe { std::ptr::read(&std::mem::ManuallyDrop::new(open).branch) };
        let undoes = should_undo(&result, &mut self.session().core.doom);
        (result, self.close_branch(&branch, undoes).map(|()| undoes))
    }

    fn close_branch(&mut self, branch: &Branch, undoes: bool) -> TxResult<()> {
        let session = self.session();
        let mut next = session.core.log.close_branch(&branch.mark);
        if matches!(session.core.doom, Some(Doom::Conflict { .. })) {
            return Err(Abort);
        } else if undoes {
            // SAFETY: the attempt is live.
            unsafe { session.undo(branch) }?;
        }
        if !session.core.log.is_branching() {
            session.core.log.forget_undo();
        }
        while let Some(kind) = self.session().find_spare_draft(&mut next) {
            if kind.urgency != Urgency::Destructor || self.should_drop_draft() {
                let draft = self.session().core.log.take_spare_draft(next);
                // SAFETY: it was never shared or lent, and no variable or open branch has it.
                self.drop_now(|| unsafe { draft.free() });
            }
            next += 1;
        }
        Ok(())
    }

    /// The first branch of [`or_else`](Self::or_else). `None` if it has retried and been discarded.
    pub(super) fn first_branch<R>(&mut self, body: impl FnOnce(&mut Self) -> TxResult<R>) -> TxResult<Option<R>> {
        if self.session().core.doom.is_some() {
            return Err(Abort);
        }
        let (result, undone) =
            self.branch(false, body, |_, doom| doom.take_if(|it| matches!(it, Doom::Retry)).is_some());
        if undone? { Ok(None) } else { result.map(Some) }
    }

    /// Runs `body`, and discards its writes if it panics or `has_failed` of its result.
    pub(crate) fn all_or_nothing<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
        has_failed: impl FnOnce(&R) -> bool,
    ) -> TxResult<R> {
        let (result, undone) = self.branch(true, body, |result, _| result.as_ref().is_ok_and(has_failed));
        undone.and(result)
    }
}
