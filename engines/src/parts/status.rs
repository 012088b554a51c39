//! The status of a transaction that others can abort, for `dstm`, `acas` and `trylock`.
//!
//! The papers give each transaction a status object that lives for ever. Here a thread has one word, which holds a
//! serial number and the [`State`] of its latest transaction. An algorithm must need no more of a transaction's state
//! than [`Ticket::state`] can tell once the thread has gone on.
//!
//! Whoever aborts a transaction first leaves its own ticket in that thread's word of `WINNERS`, so that the loser can sleep
//! behind it (line 18 of LO-SER). The paper writes both in one step. Here a rival that came second may overwrite the
//! winner's ticket, and the loser then waits for another transaction that it has collided with.

use crate::algorithm::Conflict;
use crate::cause::Cause;
use crate::global;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::threads::{Attempt, PerThread, THREAD_BITS, ThreadId};

global! {
    static WORDS: PerThread<AtomicU64> = PerThread::new();
}

global! {
    static WINNERS: PerThread<AtomicU64> = PerThread::new();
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

    /// Aborts it for `winner` if it is `Live`, and returns its [`state`](Self::state) afterwards.
    pub(crate) fn abort(self, winner: Self) -> Option<State> {
        // The compare-and-swap publishes this, and pairs with the fence in `Status::killed`.
        WINNERS.get(self.thread).store(winner.serial << THREAD_BITS | winner.thread.index() as u64, Relaxed);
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
        if aborted { Err(self.killed()) } else { Ok(()) }
    }

    /// The conflict with whoever aborted it.
    #[cold]
    fn killed(&self) -> Conflict {
        // Pairs with the compare-and-swap in `Ticket::abort`, whose result the caller has read.
        fence(Acquire);
        let word = WINNERS.get(self.ticket.thread).load(Relaxed);
        let opponent = ThreadId::unpack(word).map(|thread| {
            let winner = Ticket { thread, serial: word >> THREAD_BITS };
            Attempt::holder(thread, || winner.state().is_some_and(|state| !state.is_final()))
        });
        Conflict { opponent, ..Conflict::bare(Cause::Killed) }
    }

    /// Leaves `Live` for `state`, unless it has been aborted.
    #[inline]
    pub(crate) fn decide(&self, state: State) -> Result<(), Conflict> {
        let live = self.ticket.word(State::Live);
        let result = self.word.compare_exchange(live, self.ticket.word(state), SeqCst, Relaxed);
        result.map(drop).map_err(|_| self.killed())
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
