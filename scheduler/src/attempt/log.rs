//! What an attempt keeps beside the engine's own sets: the boxes that it swapped, what a branch of `or_else` would have
//! to undo, its commit hooks, and the words that it has lent.

use std::ptr::NonNull;

use txsched_engines::algorithm::Word;
use txsched_engines::reclaim::Garbage;

use crate::storage::disposal::Disposal;

/// How many words a chunk of [`Log::spilled`] holds.
const SPILL_CHUNK: usize = 256;

/// [`cell::give_up`](crate::storage::cell::give_up) for one type of variable.
pub(crate) type GiveUp = unsafe fn(NonNull<()>, Word) -> Garbage;

/// One write of a boxed value. It holds a handle of its variable.
///
/// A commit leaves `old` as garbage and an abort leaves `new`, so where the two are equal, that box goes either way.
pub(super) struct Swap {
    pub(super) var: NonNull<()>,
    pub(super) old: Word,
    pub(super) new: Word,
    pub(super) give_up: GiveUp,
}

/// The lengths of a log when a branch of `or_else` began.
pub(crate) struct Branch {
    pub(super) undo: usize,
    pub(super) was_branching: bool,
    swaps: usize,
    hooks: usize,
}

#[derive(Default)]
pub(super) struct Log {
    /// Whether writes go into `undo`.
    pub(super) branching: bool,
    /// Each variable written inside a branch, with its word before that write.
    pub(super) undo: Vec<(NonNull<()>, Word)>,
    pub(super) swaps: Vec<Swap>,
    pub(super) hooks: Vec<Box<dyn FnOnce()>>,
    /// Chunks that never grow, so that their words stay where they are.
    spilled: Vec<Vec<Word>>,
}

impl Log {
    /// Keeps `word` at one address until the attempt ends.
    #[inline]
    pub(super) fn spill(&mut self, word: Word) -> *const Word {
        let chunk = match self.spilled.last_mut() {
            Some(chunk) if chunk.len() < chunk.capacity() => chunk,
            _ => self.spilled.push_mut(Vec::with_capacity(SPILL_CHUNK)),
        };
        chunk.push(word);
        chunk.as_ptr().wrapping_add(chunk.len() - 1)
    }

    pub(super) fn open_branch(&mut self) -> Branch {
        let was_branching = std::mem::replace(&mut self.branching, true);
        Branch { undo: self.undo.len(), was_branching, swaps: self.swaps.len(), hooks: self.hooks.len() }
    }

    /// Discards the boxes and hooks of a branch whose writes have all been undone.
    pub(super) fn discard_branch(&mut self, branch: &Branch, disposal: &Disposal) {
        self.swaps[branch.swaps..].iter_mut().for_each(|swap| swap.old = swap.new);
        self.discard_hooks(branch.hooks, disposal);
    }

    fn discard_hooks(&mut self, from: usize, disposal: &Disposal) {
        /// What a hook captured need not be `Send`; a list of safe garbage is emptied by its own thread.
        unsafe fn free(hooks: NonNull<()>) {
            // SAFETY: it is the box made below, and is freed once.
            drop(unsafe { Box::from_raw(hooks.cast::<Vec<Box<dyn FnOnce()>>>().as_ptr()) });
        }
        if self.hooks.len() > from {
            let hooks = NonNull::from(Box::leak(Box::new(self.hooks.split_off(from))));
            // SAFETY: see `free`.
            disposal.free_later(unsafe { Garbage::new(hooks.cast(), free) });
        }
    }

    /// Lets go of the swaps of an attempt that has committed or been rolled back. The boxes that a commit displaced go to
    /// `unlinked`. The thread is still in the transaction, so no destructor runs yet.
    #[inline(always)]
    pub(super) fn settle_swaps(&mut self, committed: bool, unlinked: &mut Vec<Garbage>, disposal: &Disposal) {
        while let Some(Swap { var, old, new, give_up }) = self.swaps.pop() {
            // SAFETY: each box is the `new` of one swap, or the committed value that the first swap of its variable read;
            // and it is the `old` of at most one swap that was not undone. So each box but a variable's final one is
            // taken exactly once. The handle is the swap's own.
            unsafe {
                if committed {
                    unlinked.push(give_up(var, old));
                } else {
                    disposal.free_later(give_up(var, new));
                }
            }
        }
    }

    /// Settles the swaps, and forgets all else but the hooks of a commit.
    #[inline]
    pub(super) fn close(&mut self, committed: bool, unlinked: &mut Vec<Garbage>, disposal: &Disposal) {
        self.settle_swaps(committed, unlinked, disposal);
        if !committed {
            self.discard_hooks(0, disposal);
        }
        self.branching = false;
        self.undo.clear();
        if let Some(first) = self.spilled.first_mut() {
            first.clear();
            self.spilled.truncate(1);
        }
    }
}
