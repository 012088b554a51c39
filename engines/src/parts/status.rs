//! The status of a transaction that others can abort, for `dstm`, `acas` and `trylock`.
//!
//! The papers give each transaction a status object that lives for ever. Here a thread has one word, which holds a
//! serial number and the [`State`] of its latest transaction. An algorithm must need no more of a transaction's state
//! than [`Ticket::state`] can tell once the thread has gone on.

use crate::algorithm::Conflict;
use crate::cause::Cause;
use crate::global;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use crate::threads::{PerThread, ThreadId};

global! {
    static WORDS: PerThread<AtomicU64> = PerThread::new();
}

const STATE_MASK: u64 = 3;

/// Other threads only ever change `Live` to `Aborted`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Live,
    Irrevocable,
    Committed,
    Aborted,
}

impl State {
    /// The state in the low bits of `word`.
    #[inline]
    pub(crate) fn unpack(word: u64) -> Self {
        [Self::Live, Self::Irrevocable, Self::Committed, Self::Aborted][(word & STATE_MASK) as usize]
    }

    #[inline]
    pub(crate) fn is_final(self) -> bool {
        matches!(self, Self::Committed | Self::Aborted)
    }
}

/// Names one transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket {
    pub(crate) thread: ThreadId,
    serial: u64,
}

impl Ticket {
    /// The latest transaction of `thread`.
    pub(crate) fn latest(thread: ThreadId) -> Self {
        Self { thread, serial: WORDS.get(thread).load(Acquire) & !STATE_MASK }
    }

    /// Its state, or `None` if its thread has begun another.
    pub(crate) fn state(self) -> Option<State> {
        // Acquire pairs with every change by its own thread: what that did before the change is visible.
        self.state_in(WORDS.get(self.thread).load(Acquire))
    }

    /// Aborts it if it is `Live`, and returns its [`state`](Self::state) afterwards.
    pub(crate) fn abort(self) -> Option<State> {
        let [live, aborted] = [State::Live, State::Aborted].map(|state| self.word(state));
        self.state_in(WORDS.get(self.thread).compare_exchange(live, aborted, SeqCst, Acquire).err().unwrap_or(aborted))
    }

    #[inline]
    fn word(self, state: State) -> u64 {
        self.serial | state as u64
    }

    fn state_in(self, word: u64) -> Option<State> {
        (word & !STATE_MASK == self.serial).then(|| State::unpack(word))
    }
}

/// A thread's side of its own status word.
pub(crate) struct Status {
    word: &'static AtomicU64,
    pub(crate) ticket: Ticket,
}

impl Status {
    pub(crate) fn new(thread: ThreadId) -> Self {
        Self { word: WORDS.get(thread), ticket: Ticket { thread, serial: 0 } }
    }

    #[inline]
    pub(crate) fn begin(&mut self) {
        self.ticket.serial = (self.word.load(Relaxed) | STATE_MASK) + 1;
        self.set(State::Live);
    }

    /// `Ok` unless it has been aborted. Whoever takes a variable from it aborts it first, so after an Acquire load of
    /// anything that such a transaction did, this fails.
    #[inline]
    pub(crate) fn check(&self) -> Result<(), Conflict> {
        let aborted = State::unpack(self.word.load(Relaxed)) == State::Aborted;
        if aborted { Err(Conflict::bare(Cause::Killed)) } else { Ok(()) }
    }

    /// Leaves `Live` for `state`, unless it has been aborted.
    #[inline]
    pub(crate) fn decide(&self, state: State) -> Result<(), Conflict> {
        let live = self.ticket.word(State::Live);
        let result = self.word.compare_exchange(live, self.ticket.word(state), SeqCst, Relaxed);
        result.map(drop).map_err(|_| Conflict::bare(Cause::Killed))
    }

    /// A change that no other thread can dispute.
    #[inline]
    pub(crate) fn set(&self, state: State) {
        self.word.store(self.ticket.word(state), Release);
    }

    /// Becomes the one irrevocable transaction among those that share `taken`, until the token is dropped.
    pub(crate) fn become_irrevocable(&self, taken: &'static AtomicBool) -> Result<Token, Conflict> {
        // Acquire pairs with the drop of the last token.
        if taken.swap(true, Acquire) {
            return Err(Conflict::bare(Cause::Irrevocability));
        }
        let token = Token(taken);
        self.decide(State::Irrevocable).map(|()| token)
    }
}

/// The right to be irrevocable.
pub(crate) struct Token(&'static AtomicBool);

impl Drop for Token {
    fn drop(&mut self) {
        self.0.store(false, Release);
    }
}
