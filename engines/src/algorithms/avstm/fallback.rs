//! `tl2-avstm`: TL2 until a thread is refused several times in a row, then AVSTM until contention has passed.
//!
//! The mode is a bit of the commit word, whose number doubles as TL2's clock, so both modes place their commits in one
//! serial order. A TL2 commit writes back by exchange from a record that its locks point to. An AVSTM transaction that
//! meets such a lock helps the commit if it is in its final phase, and otherwise refuses it: a change of mode waits for
//! nobody.
//!
//! An attempt outlives a change. Its lower bound is a valid TL2 snapshot, as no commit of a later period goes back into
//! an earlier one. In the other direction it joins AVSTM by marking what it has read.

use std::num::NonZeroU32;

use super::commit::Commit;
use super::order::{Order, State};
use super::transaction::{TRIES, Transaction};
use super::variable::{NEVER, Read, Variable};
use super::{Adaptive, Avstm, Rules};
use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info};
use crate::global;
use crate::memory::held::Held;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sync::{Padded, weak_memory_fence};
use crate::threads::{Attempt, ThreadId};

/// TL2 that falls back to AVSTM after a series of aborts, and returns when contention passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tl2Avstm;

/// When [`Tl2Avstm`] changes its mode, which all its transactions in a process share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tl2AvstmOptions {
    /// It falls back once one thread has met this many conflicts since its last commit. The default is 4.
    pub aborts: NonZeroU32,
    /// It returns once one thread has made this many commits while no thread met contention. The default is 256.
    pub calm: NonZeroU32,
}

impl Default for Tl2AvstmOptions {
    fn default() -> Self {
        const { Self { aborts: NonZeroU32::new(4).unwrap(), calm: NonZeroU32::new(256).unwrap() } }
    }
}

global! {
    static ORDER: Padded<Order> = Padded(Order::new(true));
}
global! {
    /// Counts the signs of contention under AVSTM: conflicts, and commits that TL2 would have refused.
    static CONTENTION: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}

impl Tl2Avstm {
    /// Whether it is running as AVSTM.
    #[doc(hidden)]
    pub fn has_fallen_back() -> bool {
        !ORDER.state().is_locking()
    }
}

impl Engine for Tl2Avstm {
    const INFO: Info = Info {
        name: "tl2-avstm",
        summary: "tl2 that falls back to avstm after a series of aborts, and returns when contention passes",
        names_opponents: true,
        ..Avstm::INFO
    };
    const ID: u8 = 8;

    type Options = Tl2AvstmOptions;
    type Algorithm = Adaptive<Fallback>;

    fn parse_options(text: &str) -> Result<Tl2AvstmOptions, String> {
        let mut options = Tl2AvstmOptions::default();
        for parameter in text.split_terminator(':') {
            let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let field = match key {
                "aborts" => &mut options.aborts,
                "calm" => &mut options.calm,
                _ => return Err(format!("engine `tl2-avstm` has no parameter `{key}`; it takes `aborts` and `calm`")),
            };
            *field = value.parse().map_err(|_| {
                format!("`{key}` of engine `tl2-avstm` must be a whole number from 1 to {}, not `{value}`", u32::MAX)
            })?;
        }
        Ok(options)
    }

    fn algorithm(thread: ThreadId, options: &Tl2AvstmOptions, seed: u64) -> Self::Algorithm {
        let rules = Fallback { options: *options, adaptive: false, conflicts: 0, calm: 0, contention: 0 };
        Adaptive { tx: Transaction::new(&ORDER, thread, seed), rules }
    }
}

/// One thread's view of the mode.
pub struct Fallback {
    options: Tl2AvstmOptions,
    /// Whether the attempt marks its reads. If not, its lower bound is its TL2 snapshot.
    adaptive: bool,
    /// Conflicts since the last commit.
    conflicts: u32,
    /// Commits under AVSTM since `CONTENTION` was first seen to hold `contention`.
    calm: u32,
    contention: u64,
}

impl Fallback {
    /// The engine's state, after falling back if this thread has been refused often enough.
    fn mode(&self, order: &Order) -> State {
        let state = order.state();
        if state.is_locking() && self.conflicts >= self.options.aborts.get() {
            order.stop_locking(state);
            return order.state();
        }
        state
    }

    #[cold]
    fn note_conflict(&mut self) {
        self.conflicts = self.conflicts.saturating_add(1);
        if Tl2Avstm::has_fallen_back() {
            CONTENTION.fetch_add(1, Relaxed);
        }
    }

    fn note_adaptive_commit(&mut self, tx: &Transaction) {
        let in_the_past = |read: Read| read.replaced_at() != NEVER && tx.writes.get(read.var).is_none();
        if tx.reads().any(in_the_past) {
            CONTENTION.fetch_add(1, Relaxed);
        }
        let contention = CONTENTION.load(Relaxed);
        self.calm = if contention == self.contention { self.calm.saturating_add(1) } else { 0 };
        self.contention = contention;
        if self.calm >= self.options.calm.get() && tx.order.start_locking() {
            self.calm = 0;
        }
    }

    /// Moves the attempt to the present of `state`, which is AVSTM's. It stays a TL2 attempt if that period has ended.
    fn join(&mut self, tx: &mut Transaction, state: State) -> Result<(), Conflict> {
        tx.reads().for_each(|read| read.var.settle());
        let start = std::mem::replace(&mut tx.start, state.now());
        let joined = tx.advance(state.now());
        self.adaptive = joined == Ok(true);
        if !self.adaptive {
            tx.start = start;
        }
        joined.map(drop)
    }

    fn read_global(&mut self, tx: &mut Transaction, var: Held<Variable>) -> Result<Word, Conflict> {
        for _ in 0..TRIES {
            if self.adaptive
                && let Some(value) = tx.read_opaque(var)?
            {
                return Ok(value);
            }
            self.adaptive = false;
            if let Some(value) = read_locking(tx, var) {
                return Ok(value);
            }
            let state = self.mode(tx.order);
            if !state.is_locking() {
                self.join(tx, state)?;
            } else if let Some(holder) = var.holder() {
                return Err(locked(var, holder, Cause::ReadLocked));
            } else if var.latest().point() > tx.after {
                return Err(var.conflict(Cause::StaleRead));
            }
        }
        Err(var.conflict(Cause::ReadLocked))
    }

    fn commit_writes(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        for _ in 0..TRIES {
            let locking = self.mode(tx.order).is_locking();
            self.adaptive &= !locking;
            if locking && self.conflicts < self.options.aborts.get() && commit_locking(tx)? {
                return Ok(());
            } else if !locking && tx.commit_writes()? {
                self.note_adaptive_commit(tx);
                return Ok(());
            }
        }
        Err(Conflict::bare(Cause::WriteLocked))
    }
}

impl Rules for Fallback {
    fn begin(&mut self, tx: &mut Transaction) {
        let state = self.mode(tx.order);
        self.adaptive = !state.is_locking();
        tx.begin(state);
    }

    #[inline]
    fn read(&mut self, tx: &mut Transaction, var: Held<Variable>, own: Option<Word>) -> Result<Word, Conflict> {
        match own.or_else(|| if self.adaptive { None } else { read_locking(tx, var) }) {
            Some(value) => Ok(value),
            None => self.read_global(tx, var).inspect_err(|_| self.note_conflict()),
        }
    }

    fn commit(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        if !tx.is_read_only() {
            self.commit_writes(tx).inspect_err(|_| self.note_conflict())?;
        } else if self.adaptive {
            self.note_adaptive_commit(tx);
        }
        self.conflicts = 0;
        Ok(())
    }

    fn reads_are_current(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        let state = self.mode(tx.order);
        // Keeps the validation after whatever the caller has published, as `help` does below.
        weak_memory_fence();
        if state.is_locking() {
            validate(tx, None, Cause::StaleRead)?;
            (tx.start, tx.after, self.adaptive) = (state.now(), state.now(), false);
            return Ok(());
        }
        tx.reads().for_each(|read| read.var.settle());
        tx.order.help();
        tx.is_current(Cause::StaleRead)
    }
}

/// The conflict with the TL2 commit that holds `var`.
#[cold]
fn locked(var: Held<Variable>, holder: Held<Commit>, cause: Cause) -> Conflict {
    Conflict::on(cause, var.pointer(), Some(Attempt::holder(holder.owner, || var.holder() == Some(holder))))
}

/// TL2's read. A commit within the snapshot locked the variable before the snapshot was taken, so if the variable is
/// unlocked, that commit has written it. A version never changes, so the lock needs no second look.
#[inline]
fn read_locking(tx: &mut Transaction, var: Held<Variable>) -> Option<Word> {
    let version = var.holder().is_none().then(|| var.latest()).filter(|version| version.point() <= tx.after)?;
    tx.reads.push(var, version);
    Some(version.value)
}

/// `Ok` if nothing read has been replaced, or is held by a commit other than `own`.
fn validate(tx: &Transaction, own: Option<Held<Commit>>, cause: Cause) -> Result<(), Conflict> {
    for read in tx.reads() {
        match read.var.holder() {
            Some(holder) if Some(holder) != own => {
                return Err(locked(read.var, holder, cause));
            }
            _ if read.replaced_at() != NEVER => return Err(read.var.conflict(cause)),
            _ => {}
        }
    }
    Ok(())
}

/// TL2's commit. False, with nothing done, if the mode has changed or the clock would not be advanced.
fn commit_locking(tx: &mut Transaction) -> Result<bool, Conflict> {
    let commit = tx.record(Box::default());
    let prepared = prepare(tx, commit);
    // With this the commit enters its final phase, unless an AVSTM transaction has refused it.
    let point = commit.decide(|| prepared.unwrap_or(None).map(State::next));
    commit.writes.iter().for_each(|write| commit.unlock(write, point));
    prepared.map(|_| point.is_some())
}

/// Takes the locks, advances the clock and validates. Returns the state from which the clock was advanced.
fn prepare(tx: &Transaction, commit: Held<Commit>) -> Result<Option<State>, Conflict> {
    for write in &commit.writes {
        if write.var.lock.compare_exchange(std::ptr::null_mut(), commit.pointer().as_ptr(), SeqCst, Acquire).is_err() {
            return write.var.holder().map_or(Ok(None), |holder| Err(locked(write.var, holder, Cause::WriteLocked)));
        }
    }
    let mut states = (0..TRIES).map(|_| tx.order.state()).take_while(|state| state.is_locking());
    let Some(state) = states.find(|&state| tx.order.tick(state)) else {
        return Ok(None);
    };
    // If the clock had stood still since the snapshot, nothing can have changed.
    if state.now() != tx.start {
        validate(tx, Some(commit), Cause::Validation)?;
    }
    Ok(Some(state))
}
