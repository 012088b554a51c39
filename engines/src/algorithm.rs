//! The interface that each algorithm implements.
//!
//! An algorithm is a transactional memory of 64-bit words. It does not know that a word may point to a value: the
//! scheduler boxes, retires and drops those, and reads a boxed variable before it writes one, so that it knows which
//! word each commit displaced.

use std::ptr::NonNull;

use crate::cause::Cause;
use crate::reclaim::Garbage;
use crate::sync::atomic::AtomicU64;
use crate::threads::Attempt;

/// What a variable holds.
pub type Word = u64;

/// Why an operation did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict {
    pub cause: Cause,
    /// The variable at fault: always one that the present attempt passed to the algorithm.
    pub var: Option<NonNull<()>>,
    pub opponent: Option<Attempt>,
}

impl Conflict {
    /// A conflict on `var`.
    pub fn on<V>(cause: Cause, var: NonNull<V>, opponent: Option<Attempt>) -> Self {
        let var = Some(var.cast());
        Self { cause, var, opponent }
    }

    /// A conflict that names neither a variable nor an opponent.
    pub fn bare(cause: Cause) -> Self {
        Self { cause, var: None, opponent: None }
    }
}

/// Which shared cache lines an algorithm touches, for the simulator to charge. The default is an algorithm with invisible
/// reads, writes that acquire at once, and no clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// The present value of the word that all threads share. A step that changes it has written it.
    pub clock: Option<u64>,
    /// It changes when an access validates the whole read set.
    pub snapshot: u64,
    /// Whether a read writes to its variable.
    pub visible_reads: bool,
    /// Whether a write leaves its variable alone until the commit.
    pub deferred_writes: bool,
    /// Whether a variable's value lies on a second line, which each commit replaces.
    pub indirect: bool,
}

/// One thread's side of an algorithm.
///
/// An attempt is `begin`, any operations, and then either a `commit` that succeeds or an `abort`. No method sleeps,
/// yields or spins without bound. A conflict does not end the attempt: the caller may repeat the operation (`commit`
/// too, if the cause [is transient](Cause::is_transient)) or go on with others, and whatever they return still keeps
/// the engine's safety property.
///
/// The `unsafe` methods share one precondition. The thread is inside the [`Attempt`] given to `begin`, and each
/// variable stays valid until that attempt ends. Unless the algorithm is [`IN_PLACE`](Self::IN_PLACE), so do those of
/// any attempt seen to be live meanwhile, as they are freed only through [`reclaim`](crate::reclaim).
///
/// # Safety
///
/// Committed attempts are serializable. A read returns the attempt's own last write, or else a word that the variable
/// held, committed, at some moment since `begin`; whatever its writer did before committing happens before the read.
/// Once `commit` has returned `Ok`, no attempt that begins later reads a word that it replaced.
pub unsafe trait Algorithm: 'static {
    /// The shared state of one variable. Dropping it frees the algorithm's own records.
    type Var: Send + Sync + 'static;

    /// Whether a variable's committed word lies in the variable, no thread touches a variable but for its own attempt,
    /// and attempts keep their thread's [horizon](crate::threads::Notices). Only then may [`in_place`](Self::in_place)
    /// and [`peek`](Self::peek) be called.
    const IN_PLACE: bool = false;

    /// Makes a variable.
    fn var(value: Word) -> Self::Var;

    /// The committed value of a variable that no live attempt has written or will write. Live attempts may have read
    /// it. The calling thread is inside an attempt, though not one of this algorithm.
    unsafe fn last_value(var: &Self::Var) -> Word;

    /// A handle to `var` is being made or dropped, which writes to its cache line. Only the [tape](crate::tape) cares.
    #[inline(always)]
    fn note_handle(_var: &Self::Var) {}

    /// The committed word, which has the address of `var`. A thread may use it directly while no other attempt is live,
    /// and none begins.
    fn in_place(_var: &Self::Var) -> &AtomicU64 {
        unreachable!("this algorithm keeps no word in place")
    }

    /// The committed word, read outside any attempt of this algorithm. `None` while a commit to it is under way.
    fn peek(_var: &Self::Var) -> Option<Word> {
        unreachable!("this algorithm keeps no word in place")
    }

    /// Has all later attempts hold no lock before they commit, where the algorithm has that choice.
    fn lock_at_commit(&mut self) {}

    /// A date for what the live attempt makes, for [`Notices::may_see`](crate::threads::Notices::may_see).
    #[inline(always)]
    fn birth(&self) -> u64 {
        0
    }

    /// May be called just before [`Registration::begin`](crate::threads::Registration::begin), whose fence then spares
    /// `begin` one of its own.
    #[inline(always)]
    fn prepare(&mut self) {}

    /// Moves the thread's horizon past all that has been committed, before it uses words [in place](Self::in_place).
    fn see_everything(&mut self) {}

    /// May give back the memory of the read and write sets, between attempts.
    fn shrink(&mut self) {}

    fn begin(&mut self, attempt: Attempt);

    unsafe fn read(&mut self, var: NonNull<Self::Var>) -> Result<Word, Conflict>;

    unsafe fn write(&mut self, var: NonNull<Self::Var>, value: Word) -> Result<(), Conflict>;

    /// The common case of `read`, short enough to inline in every caller. `None` has no effect.
    #[inline(always)]
    unsafe fn try_read(&mut self, _var: NonNull<Self::Var>) -> Option<Word> {
        None
    }

    /// Whether the attempt may read the words [in place](Self::in_place) of a run of variables. If it says so before they
    /// are loaded, and [`try_read_run`](Self::try_read_run) after, they have been read.
    #[inline(always)]
    unsafe fn may_read_run(&self, _run: &[Self::Var]) -> bool {
        false
    }

    /// False has no effect.
    #[inline(always)]
    unsafe fn try_read_run(&mut self, _run: &[Self::Var]) -> bool {
        false
    }

    /// The common case of `read` followed by `write`, short enough to inline in every caller: the word to be
    /// committed, which starts as the word read. `None` has no effect.
    #[inline(always)]
    unsafe fn try_open(&mut self, _var: NonNull<Self::Var>) -> Option<&mut Word> {
        None
    }

    /// The common case of `write`. False has no effect.
    #[inline(always)]
    unsafe fn try_write(&mut self, var: NonNull<Self::Var>, value: Word) -> bool {
        // SAFETY: this method's precondition.
        unsafe { self.try_open(var) }.map(|place| *place = value).is_some()
    }

    /// Takes `var` out of the read set. It has no effect if the attempt wrote `var` or is irrevocable.
    unsafe fn release(&mut self, var: NonNull<Self::Var>);

    /// Makes every write visible before it returns `Ok`. Before that it runs a `SeqCst` read-modify-write or fence that
    /// follows whatever makes `reads_are_current` false for the readers of those variables.
    unsafe fn commit(&mut self) -> Result<(), Conflict>;

    /// The common case of `commit`, short enough to need no stack frame. False has no effect.
    #[inline(always)]
    unsafe fn try_commit(&mut self) -> bool {
        false
    }

    unsafe fn abort(&mut self);

    /// `Ok` only if nothing read has been overwritten or is being committed to, and nobody has aborted the attempt.
    ///
    /// If it is `Ok` while no other attempt of this engine is live, and none begins, then the attempt meets no
    /// conflict from here on.
    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict>;

    /// Visits each variable read and not released, or written; maybe more than once. It is called after a successful
    /// `commit` too, before `take_garbage`.
    fn for_each_access(&self, visit: impl FnMut(NonNull<Self::Var>));

    /// Visits each variable written. It is called after a successful `commit` too, before `take_garbage`.
    fn for_each_write(&self, visit: impl FnMut(NonNull<Self::Var>));

    /// For an engine whose `INFO.concurrent_irrevocable` is set: after `Ok`, every conflict is transient, so the attempt commits
    /// if its caller repeats each operation until it succeeds. The scheduler lets one thread call it at a time.
    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        Err(Conflict::bare(Cause::Irrevocability))
    }

    /// Tries to abort the opponent of the last conflict, which was transient. True if that one is out of the way.
    unsafe fn abort_opponent(&mut self) -> bool {
        false
    }

    /// Hands over the records that finished attempts unlinked, to be freed once no live attempt can reach them.
    #[inline(always)]
    fn take_garbage(&mut self, _into: &mut Vec<Garbage>) {}

    /// Only the simulator asks.
    fn traffic(&self) -> Traffic {
        Traffic::default()
    }
}
