//! CAR-STM (Dolev, Hendler and Suissa): every transaction runs in its turn in one of the per-core queues, and a loser
//! moves to its winner's queue, where the two cannot collide again.
//!
//! With `follow=once` that is all. With `follow=always` the loser stays subordinate while its winner lives: if the
//! winner has moved on by the loser's turn, the loser moves after it.
//!
//! A queue's worker takes its turn for each submitted transaction as a caller of `atomically` does for its own.
//!
//! This file is `turn=one`, the paper's: a turn covers one transaction. [`turns`] has the default, `turn=many`.

mod turns;

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;
use txsched_engines::sync::{Mutex, Padded};

use super::catalog::Recipe;
use super::parameters::{Parameters, ParseError};
use super::turnstile::Turnstile;
use super::{Admission, Collision, Context, ThreadId, ThreadPolicy, Verdict};

pub(super) fn build(parameters: &Parameters<'_>) -> Result<Recipe, ParseError> {
    let always = parameters.choice("follow", "once", &["once", "always"])? == "always";
    let has_long_turns = parameters.choice("turn", if always { "one" } else { "many" }, &["one", "many"])? == "many";
    let mut recipe = if !has_long_turns {
        let shared = Arc::new(Shared { always, queues: OnceLock::new(), board: Mutex::default() });
        Recipe::new(move || Car { shared: shared.clone(), home: None, joined: None, posted: None, bound_for: None })
    } else if always {
        return Err(parameters.error("`follow=always` follows single transactions, so it needs `turn=one`"));
    } else {
        let shared = Arc::<turns::Shared>::default();
        Recipe::new(move || turns::LongTurns::new(shared.clone()))
    };
    recipe.locks_at_commit = has_long_turns;
    recipe.pins_threads = parameters.flag("pin", true)?;
    Ok(recipe)
}

struct Shared {
    always: bool,
    queues: OnceLock<Box<[Padded<Turnstile>]>>,
    board: Mutex<Board>,
}

/// Where the winners are.
#[derive(Default)]
struct Board {
    /// The queue and the ticket of each thread's latest transaction.
    threads: FxHashMap<ThreadId, (usize, u64)>,
    /// With `follow=always`, each live transaction by the ticket in its memo.
    live: FxHashMap<u64, Seat>,
    tickets: u64,
    homes: usize,
}

struct Seat {
    queue: usize,
    /// The ticket of the transaction that this one last lost to.
    winner: u64,
}

struct Car {
    shared: Arc<Shared>,
    /// The queue of this thread's transactions that have no hint.
    home: Option<usize>,
    joined: Option<usize>,
    /// This thread's entry in [`Board::threads`].
    posted: Option<(usize, u64)>,
    /// The queue of the winner that the last attempt lost to.
    bound_for: Option<usize>,
}

impl Car {
    /// Runtimes that share the policy may differ in their cores, and the first one sets the number of queues.
    fn queue(&self, cx: &Context<'_>, index: usize) -> &Turnstile {
        let queues = self.shared.queues.get_or_init(|| (0..cx.cores()).map(|_| Padded::default()).collect());
        &queues[index % queues.len()]
    }

    fn home(&mut self, cx: &Context<'_>) -> usize {
        *self.home.get_or_insert_with(|| {
            let mut board = self.shared.board.lock();
            board.homes += 1;
            board.homes % cx.cores()
        })
    }

    fn give_up_turn(&mut self, cx: &mut Context<'_>) {
        if let Some(index) = self.joined.take() {
            self.queue(cx, index).leave(cx);
        }
    }

    /// Says where this transaction runs, or returns the queue that its winner has moved to.
    fn post(&mut self, cx: &mut Context<'_>, queue: usize) -> Option<usize> {
        if !self.shared.always && self.posted == Some((queue, 0)) {
            return None;
        }
        let mut board = self.shared.board.lock();
        if self.shared.always && *cx.memo() == 0 {
            board.tickets += 1;
            *cx.memo() = board.tickets;
            board.live.insert(*cx.memo(), Seat { queue, winner: 0 });
        }
        let ticket = *cx.memo();
        let winner = board.live.get(&ticket).and_then(|seat| board.live.get(&seat.winner));
        let there = winner.map_or(queue, |winner| winner.queue);
        board.live.entry(ticket).and_modify(|seat| seat.queue = there);
        board.threads.insert(cx.thread(), (queue, ticket));
        self.posted = Some((queue, ticket));
        (there != queue).then_some(there)
    }
}

impl ThreadPolicy for Car {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        let index = cx.queue().unwrap_or_else(|| self.home(cx));
        if let Some(there) = self.bound_for.take().filter(|&there| there != index) {
            return Admission::JoinQueue(there);
        }
        if self.joined.replace(index).is_none() {
            self.queue(cx, index).join(cx, index);
        }
        let admission = self.queue(cx, index).admit(cx);
        if admission != Admission::Park
            && let Some(there) = self.post(cx, index)
        {
            self.give_up_turn(cx);
            return Admission::JoinQueue(there);
        }
        admission
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        self.give_up_turn(cx);
        let mut board = self.shared.board.lock();
        if let Some(&(queue, winner)) = collision.opponent.and_then(|winner| board.threads.get(&winner.thread)) {
            self.bound_for = Some(queue);
            // Two that each lost to the other would chase one another from queue to queue.
            let chain = std::iter::successors(Some(winner), |ticket| board.live.get(ticket).map(|seat| seat.winner));
            let ticket = *cx.memo();
            let winner = if chain.into_iter().any(|above| above == ticket) { 0 } else { winner };
            board.live.entry(ticket).and_modify(|seat| *seat = Seat { queue, winner });
        }
        Verdict::Restart
    }

    fn commit(&mut self, cx: &mut Context<'_>, _count: u32) {
        self.leave(cx);
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.bound_for = None;
        self.give_up_turn(cx);
        let ticket = std::mem::take(cx.memo());
        if ticket != 0 {
            self.shared.board.lock().live.remove(&ticket);
        }
    }
}
