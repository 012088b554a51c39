//! What an attempt keeps beside the engine's own sets: the boxes that it swapped, what a branch would have to undo, its
//! commit hooks, and the words that it has lent.
//!
//! A *draft* is a box that the attempt has made, has not lent, and would not need if the present branch were undone.
//! Nothing else can see it, so a later write may change it in place.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use txsched_engines::algorithm::Word;
use txsched_engines::reclaim::Garbage;

use crate::storage::boxes::{self, Kind, NO_ENTRY, Urgency};
use crate::storage::deferred::Unlinked;
use crate::storage::disposal::Disposal;
use crate::storage::header::{EVERYONE, Header};
use crate::storage::local::Local;

/// How many words a chunk of [`Log::spilled`] holds.
const SPILL_CHUNK: usize = 256;
/// How many drafts with destructors an attempt replaces before it starts to drop them as it goes.
const KEPT_DRAFTS: u32 = 2;
/// How many an irrevocable attempt, which can drop none, replaces before `modify` moves its value. It would rather clone,
/// as it cannot run again after a panic that the body catches.
const KEPT_IF_IRREVOCABLE: u32 = 16;
/// The log gives back its memory when it is for more swaps than this.
const KEPT_SWAPS: usize = 1 << 10;

/// A commit leaves `old` as garbage and an abort leaves `new`, so where the two are equal, that goes either way. Zero is
/// nothing.
struct Swap {
    old: Word,
    new: Word,
    kind: &'static Kind,
    /// What both are in, if that keeps its visitors. If it is a `TVar` and the attempt is not solo, this is a handle.
    owner: Option<NonNull<Header>>,
    /// Those of `owner`, once the attempt has committed.
    visitors: u64,
}

/// The state of a log when a branch began.
pub(super) struct Mark {
    floor: Option<usize>,
    swaps: usize,
    hooks: usize,
}

/// What the transaction has learnt from its earlier attempts.
#[derive(Clone, Copy, Default)]
struct Caution {
    /// A closure panicked while it had a draft's value.
    moves_nothing: bool,
    /// A destructor ran a transaction in mid-attempt, which may be what made that attempt lose.
    drops_nothing: bool,
}

#[derive(Default)]
pub(super) struct Log {
    swaps: Vec<Swap>,
    /// Inside a branch, the first swap that is its own.
    floor: Option<usize>,
    /// Each variable that an ordinary attempt has written inside a branch, with its word before that write.
    undo: Vec<(NonNull<()>, Word)>,
    hooks: Vec<Box<dyn FnOnce()>>,
    /// Chunks that never grow, so that their words stay where they are.
    spilled: Vec<Vec<Word>>,
    /// What the attempt's end has unlinked, on an engine that retires it.
    unlinked: Vec<Garbage>,
    replaced_drafts: u32,
    caution: Caution,
    next_caution: Caution,
}

impl Log {
    /// The entry that the next swap will have.
    #[inline(always)]
    pub(super) fn next_entry(&self) -> u32 {
        // One that is cut short names another swap, which only keeps its box from being a draft.
        self.swaps.len() as u32
    }

    #[inline(always)]
    pub(super) fn add_swap(&mut self, old: Word, new: Word, kind: &'static Kind, owner: Option<NonNull<Header>>) {
        self.swaps.push(Swap { old, new, kind, owner, visitors: EVERYONE });
    }

    /// Has the last swap leave `new` as garbage however the attempt ends, and `old` where it is.
    pub(super) fn void_last_swap(&mut self) {
        self.swaps.last_mut().into_iter().for_each(|swap| swap.old = swap.new);
    }

    /// The entry of `word` if it is a box of this attempt that has not been lent.
    #[inline(always)]
    unsafe fn entry(&self, word: Word) -> Option<usize> {
        // SAFETY: the caller has a box that the attempt has read or made.
        let entry = unsafe { &(*boxes::prefix(word)).entry }.load(Relaxed) as usize;
        self.swaps.get(entry).filter(|swap| swap.new == word).map(|_| entry)
    }

    /// # Safety
    ///
    /// `word` is a box that the attempt has read.
    #[inline(always)]
    pub(super) unsafe fn is_draft(&self, word: Word) -> bool {
        // SAFETY: this method's precondition.
        unsafe { self.entry(word) }.is_some_and(|entry| Some(entry) >= self.floor)
    }

    /// Keeps the box as it is until the attempt ends. The precondition is that of `is_draft`.
    #[inline(always)]
    pub(super) unsafe fn lend(&self, word: Word) {
        // SAFETY: this method's precondition.
        unsafe {
            if self.entry(word).is_some() {
                (*boxes::prefix(word)).entry.store(NO_ENTRY, Relaxed);
            }
        }
    }

    pub(super) fn may_move(&self, is_irrevocable: bool) -> bool {
        !self.caution.moves_nothing && (!is_irrevocable || self.replaced_drafts > KEPT_IF_IRREVOCABLE)
    }

    pub(super) fn move_nothing_again(&mut self) {
        self.next_caution.moves_nothing = true;
    }

    /// Counts a draft with a destructor that is no longer needed. True if it is to be dropped now.
    pub(super) fn should_drop_draft(&mut self) -> bool {
        self.replaced_drafts = self.replaced_drafts.saturating_add(1);
        self.replaced_drafts > KEPT_DRAFTS && !self.caution.drops_nothing
    }

    pub(super) fn drop_nothing_again(&mut self) {
        self.next_caution.drops_nothing = true;
    }

    /// The first draft that a swap from `*next` on has replaced or undone, with its kind. `*next` becomes that swap.
    pub(super) fn find_spare_draft(&self, next: &mut usize) -> Option<&'static Kind> {
        // SAFETY: the `old` of a dated kind is a box that the attempt has read or made, and the caller keeps it there.
        let is_spare = |swap: &Swap| swap.old != 0 && swap.kind.is_dated && unsafe { self.is_draft(swap.old) };
        *next += self.swaps[*next..].iter().position(is_spare)?;
        Some(self.swaps[*next].kind)
    }

    /// Takes out of the log the draft that `find_spare_draft` has just found.
    pub(super) fn take_spare_draft(&mut self, found: usize) -> Garbage {
        let (draft, kind) = (std::mem::take(&mut self.swaps[found].old), self.swaps[found].kind);
        // SAFETY: it is a draft, which only these two swaps would have freed.
        unsafe {
            let entry = self.entry(draft).expect("it is a draft");
            self.swaps[entry].new = 0;
            kind.garbage(draft)
        }
    }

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

    pub(super) fn add_hook(&mut self, hook: Box<dyn FnOnce()>) {
        self.hooks.push(hook);
    }

    #[inline]
    pub(super) fn take_hooks(&mut self) -> Vec<Box<dyn FnOnce()>> {
        if self.hooks.is_empty() { Vec::new() } else { std::mem::take(&mut self.hooks) }
    }

    /// Whether writes have to be noted with [`add_undo`](Self::add_undo).
    #[inline(always)]
    pub(super) fn is_branching(&self) -> bool {
        self.floor.is_some()
    }

    pub(super) fn add_undo(&mut self, var: NonNull<()>, before: Word) {
        self.undo.push((var, before));
    }

    pub(super) fn undo_len(&self) -> usize {
        self.undo.len()
    }

    pub(super) fn pop_undo(&mut self, down_to: usize) -> Option<(NonNull<()>, Word)> {
        if self.undo.len() > down_to { self.undo.pop() } else { None }
    }

    pub(super) fn open_branch(&mut self) -> Mark {
        Mark { floor: self.floor.replace(self.swaps.len()), swaps: self.swaps.len(), hooks: self.hooks.len() }
    }

    /// Makes a branch's swaps those of what it is in, and returns the first.
    pub(super) fn close_branch(&mut self, mark: &Mark) -> usize {
        self.floor = mark.floor;
        mark.swaps
    }

    /// Discards the boxes and hooks of a branch whose writes have all been undone.
    pub(super) fn discard_branch(&mut self, mark: &Mark, disposal: &Disposal) {
        self.swaps[mark.swaps..].iter_mut().for_each(|swap| swap.old = swap.new);
        self.discard_hooks(mark.hooks, disposal);
    }

    /// For when no branch is open.
    pub(super) fn forget_undo(&mut self) {
        self.undo.clear();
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

    /// Where an engine leaves its own records to be retired.
    #[inline(always)]
    pub(super) fn unlinked(&mut self) -> &mut Vec<Garbage> {
        &mut self.unlinked
    }

    /// Looks who may have seen what an ordinary attempt has just displaced, while that attempt still keeps the owners.
    #[inline]
    pub(super) fn note_visitors(&mut self) {
        for swap in &mut self.swaps {
            // SAFETY: the live attempt has visited the owner.
            swap.visitors = swap.owner.map_or(EVERYONE, |owner| unsafe { owner.as_ref() }.visitors());
        }
    }

    /// Lets go of the swaps of a solo attempt that has committed. No other attempt has seen what it displaced.
    #[inline(always)]
    pub(super) fn settle_solo_commit(&mut self, disposal: &Disposal) {
        while let Some(Swap { old, kind, .. }) = self.swaps.pop() {
            // SAFETY: see `settle`. What is only memory can go while the thread is still in the transaction.
            unsafe {
                match kind.urgency {
                    _ if old == 0 => {}
                    Urgency::Small | Urgency::Large => kind.garbage(old).free(),
                    Urgency::Destructor | Urgency::Share => disposal.free_later(kind.garbage(old)),
                }
            }
        }
    }

    /// Lets go of the swaps of an attempt that has ended. The thread is still in the transaction, so no destructor runs.
    #[inline]
    pub(super) fn settle(&mut self, ending: Ending, local: &Local) {
        let Local { disposal, registration, .. } = local;
        while let Some(Swap { old, new, kind, owner, visitors }) = self.swaps.pop() {
            // SAFETY: each box is the `new` of one swap, or was committed before; and it is the `old` of at most one
            // swap that was not undone. So each box that is no longer linked is taken exactly once. The handle is the
            // swap's own.
            unsafe {
                if !ending.has_committed {
                    (new != 0).then(|| disposal.free_later(kind.garbage(new)));
                } else if old != 0 && ending.is_in_place {
                    let birth = if kind.is_dated { (*boxes::prefix(old)).birth } else { 0 };
                    let (garbage, urgency, kind) = (kind.garbage(old), kind.urgency, kind.free as usize);
                    disposal.give_up(registration, Unlinked { garbage, visitors, birth, urgency, kind });
                } else if old != 0 {
                    self.unlinked.push(kind.garbage(old));
                }
                if let Some((drop_handle, owner)) = kind.drop_handle.zip(owner).filter(|_| !ending.is_solo) {
                    drop_handle(owner);
                }
            }
        }
        if !self.unlinked.is_empty() {
            disposal.retire(registration, &mut self.unlinked);
        }
    }

    /// Forgets all of an attempt whose swaps are settled, but the hooks of a commit.
    #[inline]
    pub(super) fn end_attempt(&mut self, has_committed: bool, disposal: &Disposal) {
        if !has_committed {
            self.discard_hooks(0, disposal);
        }
        (self.floor, self.replaced_drafts, self.caution) = (None, 0, self.next_caution);
        self.undo.clear();
        self.swaps.shrink_to(KEPT_SWAPS);
        if let Some(first) = self.spilled.first_mut() {
            first.clear();
            self.spilled.truncate(1);
        }
    }

    #[inline]
    pub(super) fn end_transaction(&mut self) {
        (self.caution, self.next_caution) = Default::default();
    }

    /// Whether [`end_attempt`](Self::end_attempt) would give memory back.
    #[inline(always)]
    pub(super) fn is_large(&self) -> bool {
        self.swaps.capacity() > KEPT_SWAPS
    }
}

/// How an attempt ended.
#[derive(Clone, Copy)]
pub(super) struct Ending {
    pub(super) has_committed: bool,
    pub(super) is_solo: bool,
    pub(super) is_in_place: bool,
}
