//! `car` with turns that cover many transactions.
//!
//! A thread whose transactions come back to back keeps its queue's turn between them, for a slice of time. Any other
//! hands it on after each, as in the paper. A kept turn is a lease, as its holder may go away without a word: the last
//! waiter of a queue sleeps with a time-out, and takes it back.
//!
//! A loser stays in its winner's queue for a while, since its next transactions would collide too.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rustc_hash::FxHashMap;
use txsched_engines::sync::{Mutex, Padded};

use crate::policy::driver::Solo;
use crate::policy::pace::{AWAY, CHECK_IN, IDLE_GAP, Pace, WATCH};
use crate::policy::{Admission, Cause, Collision, Context, ThreadId, ThreadPolicy, Verdict};

/// How long a thread keeps a turn that others wait for.
const TURN: Duration = Duration::from_millis(2);
/// A thread keeps its turn after this many short gaps between transactions in a row.
const SHORT_GAPS: u32 = 4;
/// A gap in which the thread woke its successor is short up to this.
const WAKING_GAP: Duration = Duration::from_micros(50);
/// How long a loser stays away from its own queue.
const STAY: Duration = Duration::from_millis(100);
/// The longest that a waiter sleeps between looks at a holder whose body takes long.
const RAREST_WATCH: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Shared {
    queues: OnceLock<Box<[Padded<Mutex<Queue>>]>>,
    board: Mutex<Board>,
}

#[derive(Default)]
struct Board {
    /// The queue in which each thread last ran.
    threads: FxHashMap<ThreadId, usize>,
    homes: usize,
}

/// The thread in front holds the turn. Whoever removes it wakes the next.
#[derive(Default)]
struct Queue {
    threads: VecDeque<ThreadId>,
    /// When the holder started on its turn and last checked in; `None` while it is still waking.
    times: Option<(Duration, Duration)>,
}

impl Queue {
    /// Returns whether it woke anybody.
    fn remove(&mut self, cx: &mut Context<'_>, thread: ThreadId) -> bool {
        let Some(place) = self.threads.iter().position(|&other| other == thread) else { return false };
        self.threads.remove(place);
        let successor = if place == 0 {
            self.times = None;
            self.threads.front()
        } else {
            // The last waiter's watch passes to the one before it.
            self.threads.back().filter(|_| place > 1 && place == self.threads.len())
        };
        successor.filter(|&&next| next != cx.thread()).map(|&next| cx.wake(next)).is_some()
    }

    /// Queues the caller if need be. Returns how it has to wait, unless the turn is its own.
    fn visit(&mut self, cx: &mut Context<'_>, index: usize, now: Duration, is_queued: bool) -> Option<Admission> {
        let me = cx.thread();
        let mut silence = Duration::ZERO;
        if let (Some(&holder), Some((since, seen))) = (self.threads.front(), self.times) {
            silence = now.saturating_sub(seen);
            let is_over = if holder == me {
                now >= since + TURN && self.threads.len() > 1
            } else {
                silence > AWAY && !cx.is_in_attempt(holder)
            };
            if is_over {
                self.remove(cx, holder);
                silence = Duration::ZERO;
            }
        }
        if !is_queued || !self.threads.contains(&me) {
            cx.report_queue(index, self.threads.len());
            self.threads.push_back(me);
        }
        if self.threads.front() == Some(&me) {
            self.times = Some((self.times.map_or(now, |times| times.0), now));
            None
        } else if self.threads.back() == Some(&me) {
            Some(Admission::ParkFor((silence / 4).clamp(WATCH, RAREST_WATCH)))
        } else {
            Some(Admission::Park)
        }
    }
}

#[derive(Default)]
pub(super) struct LongTurns {
    shared: Arc<Shared>,
    /// The queue of this thread's transactions that have no hint, but for a stay in a winner's until some time.
    home: Option<usize>,
    stay: Option<(usize, Duration)>,
    joined: Option<usize>,
    /// This thread's entry in [`Board::threads`].
    posted: Option<usize>,
    /// The queue of the winner that the last attempt lost to.
    bound_for: Option<usize>,
    /// When the next transaction has to begin for the gap to be short.
    expected_by: Option<Duration>,
    short_gaps: u32,
    admitted_at: Duration,
    pace: Pace,
}

impl LongTurns {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, ..Self::default() }
    }

    /// Runtimes that share the policy may differ in their cores, and the first one sets the number of queues.
    fn queue(&self, cx: &Context<'_>, index: usize) -> &Mutex<Queue> {
        let queues = self.shared.queues.get_or_init(|| (0..cx.cores()).map(|_| Padded::default()).collect());
        &queues[index % queues.len()]
    }

    fn own_queue(&mut self, cx: &Context<'_>, now: Duration) -> usize {
        self.stay.take_if(|stay| now >= stay.1);
        let home = *self.home.get_or_insert_with(|| {
            let mut board = self.shared.board.lock();
            board.homes += 1;
            board.homes % cx.cores()
        });
        self.stay.map_or(home, |stay| stay.0)
    }

    /// Returns whether it woke anybody.
    fn give_up_turn(&mut self, cx: &mut Context<'_>) -> bool {
        self.joined.take().is_some_and(|index| self.queue(cx, index).lock().remove(cx, cx.thread()))
    }

    fn length(&self, cx: &Context<'_>, index: usize) -> usize {
        self.queue(cx, index).lock().threads.len()
    }
}

impl ThreadPolicy for LongTurns {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        let now = cx.now();
        if let Some(expected_by) = self.expected_by.take() {
            self.short_gaps = if now <= expected_by { self.short_gaps.saturating_add(1) } else { 0 };
        }
        let index = cx.queue().unwrap_or_else(|| self.own_queue(cx, now));
        if let Some(there) = self.bound_for.take().filter(|&there| there != index) {
            self.stay = Some((there, now + STAY));
            return Admission::JoinQueue(there);
        }
        if self.joined != Some(index) {
            self.give_up_turn(cx);
        }
        let is_queued = self.joined.replace(index).is_some();
        if let Some(wait) = self.queue(cx, index).lock().visit(cx, index, now, is_queued) {
            return wait;
        }
        if self.posted.replace(index) != Some(index) {
            self.shared.board.lock().threads.insert(cx.thread(), index);
        }
        self.admitted_at = now;
        cx.host.allow_solo(Solo::IfAlone);
        // After a transaction with a queue of its own, the next is likely to have one too.
        Admission::Run(if self.short_gaps >= SHORT_GAPS && cx.queue().is_none() { self.pace.get() } else { 1 })
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        self.expected_by = None;
        let winner =
            collision.opponent.and_then(|winner| self.shared.board.lock().threads.get(&winner.thread).copied());
        if let Some((here, there)) = self.posted.zip(winner).filter(|(here, there)| here != there) {
            // Rivals would change places for ever, so the fuller queue stands its ground at first.
            let holds_ground = self.joined.is_some()
                && cx.aborts() == 1
                && (self.length(cx, here), here) > (self.length(cx, there), there);
            if holds_ground {
                return Verdict::Restart;
            }
            self.bound_for = Some(there);
        } else if self.short_gaps >= SHORT_GAPS && collision.cause != Cause::Explicit {
            // There is no other queue to move to, and a hand-over would only change who collides.
            return Verdict::Restart;
        }
        self.give_up_turn(cx);
        Verdict::Restart
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        let now = cx.now();
        self.pace.fit(CHECK_IN, count, now.saturating_sub(self.admitted_at));
        let has_woken = self.short_gaps < SHORT_GAPS && self.give_up_turn(cx);
        self.expected_by = Some(now + if has_woken { WAKING_GAP } else { IDLE_GAP });
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        (self.bound_for, self.expected_by, self.short_gaps) = (None, None, 0);
        self.give_up_turn(cx);
    }
}
