//! The turns of `auto`.
//!
//! A holder whose time is up hands its turn to the first waiter that may have it, and joins the back of the queue. A
//! turn is a lease: its holder may sleep, compute or block at any moment without a word. So one waiter, the *watchman*,
//! always sleeps with a time-out, and takes back any turn whose holder has stopped checking in.
//!
//! Where the runtime pins threads, each turn keeps a core of its own. Otherwise a hand-over tends to move the work to an
//! idle core with cold caches, and a holder that finds another on its core takes a nap, to wake on an idle one.
//!
//! When the tuner says to keep rivals *apart*, two holders that keep colliding join their conflict groups, and the later
//! one goes back to its place in the queue.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::queue::{Queue, Waiter};
use super::tuner::{Setting, Tuner, Work};
use crate::policy::pace::{AWAY, WATCH};
use crate::policy::{Context, ThreadId};

/// The shortest full turn. A hand-over takes tens of microseconds, and filling another core's caches longer.
const TURN: Duration = Duration::from_millis(2);
/// The only turn changes core at each hand-over. So it is stretched, as long as all threads have theirs within a round.
const ROUND: Duration = Duration::from_millis(48);
const STRETCHED_TURN: Duration = Duration::from_millis(6);
/// A turn covers at least this many transactions, up to [`LONGEST_TURN`].
const TURN_TRANSACTIONS: u32 = 8;
const LONGEST_TURN: Duration = Duration::from_millis(20);
/// A holder that has had this long makes way for a light thread.
const BEFORE_LIGHT: Duration = Duration::from_micros(200);
/// A thread that has not woken after this long is waiting for a core.
const WAKING: Duration = Duration::from_micros(100);
/// Long enough to leave the core.
const NAP: Duration = Duration::from_micros(10);
/// Threads are let go for a time in which turns are needless, if it is worth gathering them again afterwards.
const SHORTEST_RELEASE: Duration = Duration::from_millis(20);
/// Gathering takes longer with more threads, so that time is multiplied for each so many threads a core.
const RELEASE_CROWD: usize = 8;

/// What a thread says when it checks in.
pub(super) struct Visit {
    pub(super) now: Duration,
    /// The time since it was last let run, and what it has done in that.
    pub(super) ran: Duration,
    pub(super) work: Work,
    /// The thread that it keeps losing to.
    pub(super) rival: Option<ThreadId>,
    pub(super) level: f64,
    /// Whether it has never been here.
    pub(super) is_first: bool,
}

pub(super) enum Answer {
    Turn(Company),
    Wait,
    /// Wait, and come back after this long.
    WaitFor(Duration),
    /// The thread is no longer gated.
    Dismissed,
    /// The thread is no longer gated, and is to come back at this time for the next trial.
    Released(Duration),
}

/// Who else is at the gate.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Company {
    #[default]
    Nobody,
    Waiters,
    Holders,
}

#[derive(Clone, Copy)]
struct Turn {
    holder: Waiter,
    /// When the holder started on it and last checked in; `None` while it is still waking.
    times: Option<(Duration, Duration)>,
    length: Duration,
    /// Where the holder last was, or has been sent.
    core: Option<usize>,
    /// The system's number for where it last was.
    cpu: Option<usize>,
    given: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Queued,
    Holding(usize),
    /// Its turn was taken back.
    Absent,
    Dismissed,
    Released(Duration),
}

#[derive(Default)]
pub(super) struct Gate {
    tuner: Tuner,
    setting: Setting,
    /// Those past `setting.turns` are being given up.
    turns: Vec<Option<Turn>>,
    queue: Queue,
    places: FxHashMap<ThreadId, Place>,
    /// A queued thread, whenever there is one.
    watchman: Option<ThreadId>,
    /// How many waiters to let go if the next holder is found away too.
    spill: usize,
    /// The most threads that have been here at once, since there were fewer than two.
    most_threads: usize,
    released_until: Duration,
    /// Spaces out attempts to move a holder, which fail if its program has pinned it or no core is idle.
    next_move: Duration,
}

impl Gate {
    /// Each thread calls this before its first transaction. One that stays alone allocates nothing afterwards.
    pub(super) fn prepare(&mut self, cores: usize) {
        if self.turns.is_empty() {
            (self.turns, self.tuner, self.queue) = (vec![None; cores], Tuner::new(cores), Queue::new());
            self.places.reserve(1);
        }
    }

    /// `paid_at` is the caller's account: the moment by which an even share of time comes to what it has used.
    pub(super) fn visit(&mut self, cx: &mut Context<'_>, visit: &Visit, paid_at: &mut Duration) -> Answer {
        let me = cx.thread();
        self.tune(cx, visit);
        let before = self.place(me);
        match before {
            Some(Place::Dismissed | Place::Released(_)) => {}
            None | Some(Place::Absent) => {
                // It may be a holder that was taken for away, and was only preempted.
                self.spill = 0;
                if before.is_some() && visit.ran > TURN {
                    // Or it has slept, and so has to show again that it is busy.
                    return Answer::Dismissed;
                }
                self.tuner.disturb(visit.now);
                let ticket = (*paid_at > visit.now).then(|| self.queue.new_ticket());
                self.enqueue(cx, ticket);
            }
            Some(Place::Holding(index)) => self.renew(cx, index, visit, paid_at),
            Some(Place::Queued) if self.watchman == Some(me) => self.reclaim_leases(cx, visit.now),
            Some(Place::Queued) => {}
        }
        self.fill(cx, if let Some(Place::Holding(index)) = before { Some(index) } else { None });
        match self.place(me) {
            Some(Place::Holding(index)) => {
                let core = self.take_a_core(cx, index, visit.now);
                let naps = core.is_none() && self.is_in_the_way(cx, index, visit.now);
                if let Some(turn) = &mut self.turns[index] {
                    turn.times.get_or_insert((visit.now, visit.now));
                    (turn.core, turn.cpu) = (core, cx.host.cpu().filter(|_| !naps));
                }
                if naps {
                    return Answer::WaitFor(NAP);
                }
                Answer::Turn(match (self.holders().count(), self.queue.len()) {
                    (2.., _) => Company::Holders,
                    (_, 1..) => Company::Waiters,
                    _ => Company::Nobody,
                })
            }
            Some(Place::Queued) if self.watchman == Some(me) => Answer::WaitFor(WATCH),
            Some(Place::Queued) => Answer::Wait,
            Some(Place::Released(until)) => Answer::Released(until),
            None | Some(Place::Absent | Place::Dismissed) => Answer::Dismissed,
        }
    }

    pub(super) fn leave(&mut self, cx: &mut Context<'_>) {
        let me = cx.thread();
        match self.places.remove(&me) {
            Some(Place::Holding(index)) => self.turns[index] = None,
            Some(Place::Queued) => self.queue.remove(me),
            _ => {}
        }
        self.queue.leave_group(me);
        self.fill(cx, None);
    }

    fn place(&self, thread: ThreadId) -> Option<Place> {
        self.places.get(&thread).copied()
    }

    fn holders(&self) -> impl Iterator<Item = ThreadId> {
        self.turns.iter().flatten().map(|turn| turn.holder.thread)
    }

    /// How many hold a turn or wait for one.
    fn threads(&self) -> usize {
        self.holders().count() + self.queue.len()
    }

    fn tune(&mut self, cx: &mut Context<'_>, visit: &Visit) {
        let (now, adopted, threads) = (visit.now, self.tuner.adopted(), self.threads());
        if threads < 2 {
            self.tuner.suspend(now);
            self.most_threads = 0;
            if visit.is_first {
                self.tuner.end_rest(true);
            }
        } else if threads > self.most_threads {
            // More may be on their way, and take the cores from the holders meanwhile.
            self.tuner.suspend(now);
            self.most_threads = threads;
        } else if self.tuner.is_settling() && self.is_changing() {
            self.tuner.disturb(now);
        }
        self.tuner.record(now, visit.work, threads);
        self.setting = self.tuner.setting();
        self.queue.expire_groups(now);
        if self.tuner.adopted() != adopted {
            cx.report_switch(visit.level, true);
        }
        if let Some(until) = self.tuner.needless_until().filter(|&until| until > now + SHORTEST_RELEASE) {
            // Those that were let go earlier come back at the same time as these.
            if self.released_until <= now {
                let crowds = threads.div_ceil(RELEASE_CROWD * self.turns.len());
                self.released_until = now + (until - now) * crowds as u32;
            }
            self.release_all(cx, self.released_until);
            self.tuner.suspend(now);
            self.tuner.end_rest(false);
        }
    }

    /// Whether some holder has yet to wake, or to give up a turn that the setting lacks.
    fn is_changing(&self) -> bool {
        let (kept, surplus) = self.turns.split_at(self.setting.turns);
        surplus.iter().any(Option::is_some) || kept.iter().flatten().any(|turn| turn.times.is_none())
    }

    fn release_all(&mut self, cx: &mut Context<'_>, until: Duration) {
        self.queue = Queue::new();
        self.turns.fill(None);
        for (&thread, place) in &mut self.places {
            if std::mem::replace(place, Place::Released(until)) == Place::Queued && thread != cx.thread() {
                cx.wake(thread);
            }
        }
    }

    /// Queues the calling thread, which is awake and so the cheapest choice of watchman.
    fn enqueue(&mut self, cx: &mut Context<'_>, ticket: Option<u64>) {
        let thread = cx.thread();
        self.queue.insert(Waiter { thread, ticket });
        self.places.insert(thread, Place::Queued);
        self.watchman = Some(thread);
        cx.report_queue(0, self.queue.len());
    }

    /// Lets the calling holder keep its turn, or queues it.
    fn renew(&mut self, cx: &mut Context<'_>, index: usize, visit: &Visit, paid_at: &mut Duration) {
        let Some(turn @ Turn { holder, times, .. }) = self.turns[index] else { return };
        let since = times.map_or(visit.now, |times| times.0);
        let transaction_time = visit.ran / visit.work.commits.max(1) as u32;
        let had = visit.now.saturating_sub(since);
        let sharers = (self.threads() / self.setting.turns).max(1) as u32;
        let length = (transaction_time * TURN_TRANSACTIONS).clamp(TURN, LONGEST_TURN);
        let is_stretched = self.setting.turns == 1 && holder.ticket.is_some();
        let due = if is_stretched { length.max((ROUND / sharers).min(STRETCHED_TURN)) } else { length };
        // A thread can save up for one turn.
        *paid_at = visit.now.saturating_sub(TURN * sharers).max(*paid_at) + visit.ran * sharers;
        if holder.ticket.is_none() {
            self.queue.count_light_time(visit.ran);
        }
        if index < self.setting.turns {
            let makes_way = || {
                let may = had >= BEFORE_LIGHT && holder.ticket.is_some() && self.queue.has_light();
                may && self.next_for(index).is_some_and(|next| next.ticket.is_none())
            };
            if let Some(rival) = visit.rival.filter(|&rival| self.setting.apart && self.has_held_since(rival, since)) {
                self.queue.join_groups(holder.thread, rival);
            } else if had >= due && self.next_for(index).is_some() {
                (self.spill, *paid_at) = (0, visit.now + TURN);
            } else if !makes_way() {
                self.turns[index] = Some(Turn { times: Some((since, visit.now)), length, core: None, ..turn });
                return;
            }
        }
        self.turns[index] = None;
        // A turn that is cut short does not use its place in the queue up.
        let keeps_place = if holder.ticket.is_some() { had < due / 2 } else { *paid_at <= visit.now };
        let ticket = if keeps_place { holder.ticket } else { Some(self.queue.new_ticket()) };
        self.enqueue(cx, ticket);
    }

    /// Whether `rival` has held its turn since `time` or before, and is not about to give it up.
    fn has_held_since(&self, rival: ThreadId, time: Duration) -> bool {
        let mut turns = self.turns[..self.setting.turns].iter().flatten();
        turns.any(|turn| turn.holder.thread == rival && turn.times.is_some_and(|(since, _)| since <= time))
    }

    /// Takes back the turns whose holders are away, or stuck in a transaction.
    fn reclaim_leases(&mut self, cx: &mut Context<'_>, now: Duration) {
        for index in 0..self.turns.len() {
            let Some(Turn { holder, times: Some((_, seen)), length, .. }) = self.turns[index] else { continue };
            let silence = now.saturating_sub(seen);
            let is_away = silence > AWAY.max(length / TURN_TRANSACTIONS) && !cx.is_in_attempt(holder.thread);
            if is_away || silence > 2 * length {
                self.turns[index] = None;
                self.places.insert(holder.thread, Place::Absent);
            }
            if is_away {
                // Holders that go away one after another are at a barrier, or out of work. So is the queue, probably.
                for _ in 0..self.spill {
                    let Some(waiter) = self.queue.first(None) else { break };
                    self.queue.serve(waiter);
                    self.places.insert(waiter.thread, Place::Dismissed);
                    cx.wake(waiter.thread);
                }
                self.spill = (2 * self.spill + 1).min(self.places.len());
            }
        }
    }

    /// The first core from `start` on that no turn is on.
    fn free_core(&self, start: usize) -> Option<usize> {
        let mut cores = (start..start + self.turns.len()).map(|core| core % self.turns.len());
        cores.find(|&core| self.turns.iter().flatten().all(|turn| turn.core != Some(core)))
    }

    /// The core of the calling holder, which is sent to a free one if it shares its own with another.
    fn take_a_core(&mut self, cx: &mut Context<'_>, index: usize, now: Duration) -> Option<usize> {
        let (me, here) = (cx.thread(), cx.host.core()?);
        let mut others = self.turns.iter().enumerate().filter(|(other, _)| *other != index);
        if now >= self.next_move
            && others.any(|(_, turn)| turn.is_some_and(|turn| turn.core == Some(here)))
            && let Some(free) = self.free_core(here)
        {
            self.next_move = now + TURN / self.turns.len() as u32;
            cx.host.send_to(me, free);
            return Some(free);
        }
        Some(here)
    }

    /// Whether the calling holder, which cannot be sent to a core, seems to keep another holder off its own. The kernel
    /// would take milliseconds to move either, but looks for an idle core at once for a thread that wakes.
    fn is_in_the_way(&mut self, cx: &Context<'_>, index: usize, now: Duration) -> bool {
        let Some(here) = cx.host.cpu().filter(|_| now >= self.next_move) else { return false };
        let others = self.turns.iter().enumerate().filter(|(other, _)| *other != index);
        let mut others = others.filter_map(|(_, turn)| turn.as_ref());
        let is_late = |turn: &Turn| turn.times.is_none() && now > turn.given + WAKING;
        let is_in_the_way = others.any(|turn| turn.cpu == Some(here) || is_late(turn));
        if is_in_the_way {
            self.next_move = now + TURN / (2 * self.turns.len() as u32);
        }
        is_in_the_way
    }

    /// The first waiter that may take turn `index`.
    fn next_for(&self, index: usize) -> Option<Waiter> {
        let others = self.turns.iter().enumerate().filter(|(other, _)| self.setting.apart && *other != index);
        self.queue.first(others.filter_map(|(_, turn)| Some(turn.as_ref()?.holder.thread)))
    }

    /// Gives out the vacant turns, and sees that there is a watchman. The caller's `own` turn comes with its core.
    fn fill(&mut self, cx: &mut Context<'_>, own: Option<usize>) {
        if self.queue.len() == 0 {
            return;
        }
        // Its own turn goes first, so that a waiter takes over its core rather than another.
        for index in own.into_iter().chain(0..self.setting.turns) {
            if index >= self.setting.turns || self.turns[index].is_some() {
                continue;
            }
            let Some(holder) = self.next_for(index) else { break };
            self.queue.serve(holder);
            let (inherits, here) = (own == Some(index), cx.host.core());
            let beside_others = !inherits && self.turns.iter().any(Option::is_some);
            let core = if beside_others { here.and_then(|here| self.free_core(here + 1)) } else { here };
            self.turns[index] = Some(Turn { holder, times: None, length: TURN, core, cpu: None, given: cx.now() });
            self.places.insert(holder.thread, Place::Holding(index));
            match core {
                _ if holder.thread == cx.thread() => {}
                _ if inherits => cx.hand_over(holder.thread),
                Some(core) if beside_others => cx.host.send_to(holder.thread, core),
                _ => cx.wake(holder.thread),
            }
        }
        if self.watchman.and_then(|thread| self.place(thread)) != Some(Place::Queued) {
            self.watchman = self.queue.last();
            if let Some(watchman) = self.watchman.filter(|&thread| thread != cx.thread()) {
                cx.wake(watchman);
            }
        }
    }
}
