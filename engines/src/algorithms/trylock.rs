//! `trylock`: algorithm A_try-locks of Kończak, *Towards a model of Transactional Memory with Irrevocable Operations*.
//!
//! A transaction try-locks each variable that it reads or writes, and works on a copy. To commit it must win its own
//! *transaction lock*, here the step from `Live` to `Committed`; then it writes back and unlocks.
//!
//! The irrevocable transaction never waits for a lock. It marks the variable, which turns later comers away, and
//! *hijacks* it from a holder by racing for that one's transaction lock. If it wins, the holder is aborted and will
//! write nothing. If it loses, the holder's write-back may come at any time, so it takes over the holder's working
//! copy: it reads its value there, and commits to both the copy and the variable. The holder looks at the copy again
//! after writing back, and repairs the variable before it unlocks.
//!
//! It differs from the printed algorithm in these ways.
//!
//! - A read keeps the transaction's own write (line 27), and fails once the transaction is aborted, for opacity.
//! - The holder repeats its repair until the copy stands still. So a stalled commit does not keep the next transaction
//!   from becoming irrevocable, and `hijackedTransactions` is not needed.
//! - A variable has one shared working copy, its holder's, and the lock names that holder; the mark alone guards it for
//!   the irrevocable transaction. No array grows.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::global;
use crate::memory::held::Held;
use crate::parts::status::{State, Status, Ticket, Token};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::{Padded, weak_memory_fence};
use crate::threads::{Attempt, THREAD_BITS, ThreadId};

/// Irrevocability by try-locks: opaque, with a lock on all that is read or written. An irrevocable transaction never
/// waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TryLock;

impl Engine for TryLock {
    const INFO: Info = Info {
        name: "trylock",
        summary: "try-locks on reads and writes; an irrevocable transaction hijacks locked variables",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: false,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 10;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Transaction {
        Transaction { status: Status::new(thread), accesses: Vec::new(), token: None }
    }
}

global! {
    /// The paper's `irrevocableTransaction`.
    static IRREVOCABLE: Padded<AtomicBool> = Padded(AtomicBool::new(false));
}

/// A variable. `lock` and `mark` are zero, or a *claim*: an index into a thread's accesses, then that thread.
pub struct Variable {
    /// The paper's `varLocks` and `usingVariable`.
    lock: AtomicU64,
    /// `irrUsingVar`. Only the irrevocable transaction stores to it.
    mark: AtomicU64,
    /// `TVar`.
    value: AtomicU64,
    /// `TVarWC`. It means something only while the holder of `lock` is `Committed`.
    copy: AtomicU64,
}

impl Variable {
    /// Takes it from any holder, and returns its committed value. It is marked, so no new holder will touch it.
    fn hijack(&self, winner: Ticket) -> Word {
        // Acquire pairs with the unlocking store, for the value.
        let holder = || ThreadId::unpack(self.lock.load(Acquire));
        if let Some(thread) = holder() {
            // The thread may have gone on, and its next transactions may take the lock for a moment before they see the
            // mark. A `Committed` one takes no lock, so if it holds this one it has held it since before the mark.
            let ticket = Ticket::latest(thread);
            if holder() == Some(thread)
                && ticket.abort(winner) == Some(State::Committed)
                && holder() == Some(thread)
                && ticket.state().is_some()
            {
                return self.copy.load(Relaxed);
            }
        }
        self.value.load(Acquire)
    }

    /// Makes sure that `value` ends as the working copy does, after this holder has stored `stored` there.
    #[inline]
    fn repair(&self, mut stored: Word) {
        loop {
            // Acquire passes on the irrevocable commit's other effects to whoever reads the repaired value.
            let copy = self.copy.load(Acquire);
            if copy == stored {
                return;
            }
            self.value.store(copy, Release);
            stored = copy;
            // As the fence in `write_back`.
            fence(SeqCst);
        }
    }
}

/// The conflict with whoever has `claim` in `word`, the lock or mark of `var`.
#[cold]
fn conflict(cause: Cause, var: Held<Variable>, word: &AtomicU64, claim: u64) -> Conflict {
    let opponent = ThreadId::unpack(claim).map(|thread| Attempt::holder(thread, || word.load(Relaxed) == claim));
    Conflict::on(cause, var.pointer(), opponent)
}

struct Access {
    var: Held<Variable>,
    value: Word,
    written: bool,
    /// Whether its claim is in the mark rather than the lock.
    hijacked: bool,
}

impl Access {
    #[inline]
    fn give_up(&self) {
        if self.hijacked { &self.var.mark } else { &self.var.lock }.store(0, Release);
    }
}

/// One thread's transaction.
pub struct Transaction {
    status: Status,
    accesses: Vec<Access>,
    /// Held while irrevocable.
    token: Option<Token>,
}

impl Transaction {
    #[inline]
    fn claim(&self, index: usize) -> u64 {
        (index as u64) << THREAD_BITS | self.status.ticket.thread.index() as u64
    }

    /// The index in `accesses`, if `word` holds a claim of this transaction.
    #[inline]
    fn claimed(&self, word: &AtomicU64) -> Option<usize> {
        let claim = word.load(Relaxed);
        (ThreadId::unpack(claim) == Some(self.status.ticket.thread)).then_some((claim >> THREAD_BITS) as usize)
    }

    /// The paper's `acquire`.
    #[inline]
    fn acquire(&mut self, var: Held<Variable>, cause: Cause) -> Result<&mut Access, Conflict> {
        let index = match self.claimed(&var.lock) {
            Some(index) => index,
            None if self.token.is_some() => self.claimed(&var.mark).unwrap_or_else(|| self.hijack(var)),
            None => self.lock(var, cause)?,
        };
        Ok(&mut self.accesses[index])
    }

    #[inline]
    fn lock(&mut self, var: Held<Variable>, cause: Cause) -> Result<usize, Conflict> {
        // Acquire pairs with the store that cleared the mark, for the value.
        let unmarked = || match var.mark.load(Acquire) {
            0 => Ok(()),
            claim => Err(conflict(cause, var, &var.mark, claim)),
        };
        // Locking a marked variable in vain could get this transaction aborted.
        unmarked()?;
        let index = self.accesses.len();
        self.accesses.reserve(1);
        let locked = var.lock.compare_exchange(0, self.claim(index), SeqCst, Relaxed);
        locked.map_err(|claim| conflict(cause, var, &var.lock, claim))?;
        // Pairs with the fence in `hijack`: this transaction sees the mark, or the irrevocable one sees the lock.
        weak_memory_fence();
        // If the value is that of an irrevocable commit that took anything from this transaction, `check` fails.
        let value = unmarked().map(|()| var.value.load(Acquire)).and_then(|value| self.status.check().map(|()| value));
        let value = value.inspect_err(|_| var.lock.store(0, Release))?;
        self.accesses.push(Access { var, value, written: false, hijacked: false });
        Ok(index)
    }

    /// The paper's `hijack`.
    #[cold]
    fn hijack(&mut self, var: Held<Variable>) -> usize {
        let index = self.accesses.len();
        self.accesses.reserve(1);
        var.mark.store(self.claim(index), Relaxed);
        // Pairs with the fence in `lock`.
        fence(SeqCst);
        self.accesses.push(Access { var, value: var.hijack(self.status.ticket), written: false, hijacked: true });
        index
    }

    #[inline]
    fn writes(&self) -> impl Iterator<Item = &Access> {
        self.accesses.iter().filter(|access| access.written)
    }

    /// Commits a revocable transaction that has written something.
    #[inline]
    fn write_back(&self) -> Result<(), Conflict> {
        self.accesses.iter().for_each(|access| access.var.copy.store(access.value, Relaxed));
        self.status.decide(State::Committed)?;
        self.writes().for_each(|access| access.var.value.store(access.value, Release));
        // Pairs with the fence in `write_back_irrevocably`: the repair sees its copy, or its value comes after this one.
        fence(SeqCst);
        self.writes().for_each(|access| access.var.repair(access.value));
        Ok(())
    }

    #[cold]
    fn write_back_irrevocably(&self) {
        self.writes().for_each(|access| access.var.copy.store(access.value, Release));
        // Pairs with the fence in `write_back`.
        fence(SeqCst);
        self.writes().for_each(|access| access.var.value.store(access.value, Release));
    }

    #[inline]
    fn finish(&mut self) {
        self.accesses.iter().for_each(Access::give_up);
        self.token = None;
    }
}

// SAFETY: this is two-phase locking. A variable is taken from its holder only if that one can no longer commit, or has
// committed and its value is taken along. A value is read under the lock or the mark, which are given up with Release.
// A late write-back is repaired before its variable is unlocked, and until then only the working copy is read.
unsafe impl Algorithm for Transaction {
    type Var = Variable;

    #[inline]
    fn var(value: Word) -> Variable {
        let [lock, mark, value, copy] = [0, 0, value, value].map(AtomicU64::new);
        Variable { lock, mark, value, copy }
    }

    #[inline]
    unsafe fn last_value(var: &Variable) -> Word {
        var.value.load(Acquire)
    }

    #[inline]
    fn begin(&mut self, _attempt: Attempt) {
        self.accesses.clear();
        self.status.begin();
    }

    unsafe fn read(&mut self, var: NonNull<Variable>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        self.acquire(unsafe { Held::new(var) }, Cause::ReadLocked).map(|access| access.value)
    }

    unsafe fn write(&mut self, var: NonNull<Variable>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        let access = self.acquire(unsafe { Held::new(var) }, Cause::WriteLocked)?;
        (access.value, access.written) = (value, true);
        Ok(())
    }

    #[inline]
    unsafe fn try_open(&mut self, var: NonNull<Variable>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let access = self.acquire(unsafe { Held::new(var) }, Cause::WriteLocked).ok()?;
        access.written = true;
        Some(&mut access.value)
    }

    unsafe fn release(&mut self, var: NonNull<Variable>) {
        // SAFETY: this method's precondition.
        let claimed = self.claimed(&unsafe { Held::new(var) }.lock);
        if let Some(index) = claimed.filter(|&index| self.token.is_none() && !self.accesses[index].written) {
            self.accesses.swap_remove(index).give_up();
            if let Some(moved) = self.accesses.get(index) {
                moved.var.lock.store(self.claim(index), Release);
            }
        }
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.token.is_some() {
            self.write_back_irrevocably();
        } else if self.writes().next().is_some() {
            self.write_back()?;
        }
        self.finish();
        Ok(())
    }

    unsafe fn abort(&mut self) {
        self.finish();
        self.accesses.clear();
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.status.check()
    }

    fn for_each_access(&self, visit: impl FnMut(NonNull<Variable>)) {
        self.accesses.iter().map(|access| access.var.pointer()).for_each(visit);
    }

    fn for_each_write(&self, visit: impl FnMut(NonNull<Variable>)) {
        self.writes().map(|access| access.var.pointer()).for_each(visit);
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        if self.token.is_none() {
            self.token = Some(self.status.become_irrevocable(&IRREVOCABLE)?);
        }
        Ok(())
    }

    fn traffic(&self) -> Traffic {
        Traffic { visible_reads: true, ..Traffic::default() }
    }
}
