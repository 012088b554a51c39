//! The turns of `auto`, and the queue for them.
//!
//! A holder whose time is up hands its turn to the first waiter that may have it, and joins the back of the queue. A
//! turn is a lease: its holder may sleep, compute or block at any moment without a word. So one waiter, the *watchman*,
//! always sleeps with a time-out, and takes back any turn whose holder has stopped checking in.
//!
//! Each turn keeps a core of its own. Left to the kernel, a hand-over would move the work to an idle core with cold
//! caches, and two holders that wake each other would often share a core while another idles.
//!
//! When the tuner says to keep rivals *apart*, two holders that quarrel join their *clans*, and the later one goes back to
//! its place in the queue. A clan gets one turn at a time, so groups that collide among themselves settle on a turn each.

use std::collections::VecDeque;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::tuner::{Setting, Tuner};
use crate::policy::{Context, ThreadId};

/// The shortest turn. A hand-over takes some ten microseconds.
const TURN: Duration = Duration::from_millis(1);
/// A turn covers at least this many transactions, up to [`LONGEST_TURN`].
const TURN_TRANSACTIONS: u32 = 8;
const LONGEST_TURN: Duration = Duration::from_millis(20);
/// How long the watchman sleeps.
const WATCH: Duration = Duration::from_micros(500);
/// A holder that is between transactions and has not checked in for this long is away.
const AWAY: Duration = Duration::from_micros(400);
/// Clans outlast a trial, which is too short to sort many threads. They are forgotten after this, as the work may change.
const CLAN_LIFE: Duration = Duration::from_secs(1);

/// What a thread says when it checks in.
pub(super) struct Visit {
    pub(super) now: Duration,
    pub(super) commits: u32,
    pub(super) accesses: u64,
    pub(super) transaction_time: Duration,
    /// The thread that it keeps losing to.
    pub(super) rival: Option<ThreadId>,
    pub(super) level: f64,
}

pub(super) enum Pass {
    Turn {
        alone: bool,
    },
    Wait,
    /// Wait, and come back after this long.
    Watch(Duration),
    /// The thread is no longer gated.
    Dismissed,
}

#[derive(Clone, Copy)]
struct Turn {
    holder: ThreadId,
    /// When the holder started on it and last checked in; `None` while it is still waking.
    times: Option<(Duration, Duration)>,
    length: Duration,
    /// Where the holder last was, or has been sent.
    core: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Outside,
    Queued,
    Holding(usize),
    Dismissed,
}

#[derive(Clone, Copy, Default)]
struct Member {
    place: Place,
    /// It has one from its first quarrel on.
    clan: Option<u64>,
    /// The queue is in the order of these. A turn that is cut short does not use its ticket up.
    ticket: u64,
}

#[derive(Default)]
pub(super) struct Gate {
    tuner: Tuner,
    setting: Setting,
    /// Those past `setting.turns` are being given up.
    turns: Vec<Option<Turn>>,
    queue: VecDeque<ThreadId>,
    members: FxHashMap<ThreadId, Member>,
    last_ticket: u64,
    clans_expire: Duration,
    /// A queued thread, whenever there is one.
    watchman: Option<ThreadId>,
    /// How many waiters to let go if the next holder is found away too.
    spill: usize,
    /// Spaces out attempts to move a holder, which fail if its program has pinned it.
    next_move: Duration,
}

impl Gate {
    pub(super) fn visit(&mut self, cx: &mut Context<'_>, visit: &Visit) -> Pass {
        let me = cx.thread();
        self.tune(cx, visit);
        let before = self.place(me);
        match before {
            Place::Dismissed => return Pass::Dismissed,
            Place::Outside => {
                // It may be a holder that was taken for away, and was only preempted.
                self.spill = 0;
                self.enqueue(cx, me, false);
            }
            Place::Holding(index) => self.renew(cx, index, visit),
            Place::Queued if self.watchman == Some(me) => self.reclaim_leases(cx, visit.now),
            Place::Queued => {}
        }
        self.fill(cx, before);
        match self.place(me) {
            Place::Holding(index) => {
                let core = self.take_a_core(cx, index, visit.now);
                if let Some(turn) = &mut self.turns[index] {
                    turn.times.get_or_insert((visit.now, visit.now));
                    turn.core = core;
                }
                Pass::Turn { alone: self.turns.iter().flatten().nth(1).is_none() }
            }
            Place::Queued if self.watchman == Some(me) => Pass::Watch(WATCH),
            Place::Queued => Pass::Wait,
            Place::Outside | Place::Dismissed => Pass::Dismissed,
        }
    }

    pub(super) fn leave(&mut self, cx: &mut Context<'_>) {
        let me = cx.thread();
        match self.members.remove(&me).map(|member| member.place) {
            Some(Place::Holding(index)) => self.turns[index] = None,
            Some(Place::Queued) => self.queue.retain(|&thread| thread != me),
            _ => {}
        }
        self.fill(cx, Place::Outside);
    }

    fn member(&mut self, thread: ThreadId) -> &mut Member {
        self.members.entry(thread).or_default()
    }

    fn place(&mut self, thread: ThreadId) -> Place {
        self.member(thread).place
    }

    fn tune(&mut self, cx: &mut Context<'_>, visit: &Visit) {
        if self.turns.is_empty() {
            self.turns = vec![None; cx.cores()];
            self.tuner = Tuner::new(cx.cores(), visit.now);
        }
        let adopted = self.tuner.adopted();
        self.setting = self.tuner.record(visit.now, visit.commits, visit.accesses);
        if visit.now >= self.clans_expire {
            self.clans_expire = visit.now + CLAN_LIFE;
            self.members.values_mut().for_each(|member| member.clan = None);
        }
        if self.tuner.adopted() != adopted {
            cx.report_switch(visit.level, true);
        }
    }

    /// Queues the calling thread, which is awake and so the cheapest choice of watchman.
    fn enqueue(&mut self, cx: &mut Context<'_>, me: ThreadId, keeps_ticket: bool) {
        if !keeps_ticket {
            self.last_ticket += 1;
            self.member(me).ticket = self.last_ticket;
        }
        let ticket = self.member(me).ticket;
        self.queue.insert(self.queue.partition_point(|thread| self.members[thread].ticket < ticket), me);
        self.member(me).place = Place::Queued;
        self.watchman = Some(me);
        cx.report_queue(0, self.queue.len());
    }

    /// Lets the calling holder keep its turn, or queues it.
    fn renew(&mut self, cx: &mut Context<'_>, index: usize, visit: &Visit) {
        let me = cx.thread();
        let since = self.turns[index].and_then(|turn| turn.times).map_or(visit.now, |times| times.0);
        let length = (visit.transaction_time * TURN_TRANSACTIONS).clamp(TURN, LONGEST_TURN);
        let had = visit.now.saturating_sub(since);
        if index < self.setting.turns {
            if let Some(rival) = visit.rival.filter(|&rival| self.setting.apart && self.has_held_since(rival, since)) {
                self.join_clans(me, rival);
            } else if had >= length && self.next_for(index).is_some() {
                self.spill = 0;
            } else {
                self.turns[index] = Some(Turn { holder: me, times: Some((since, visit.now)), length, core: None });
                return;
            }
        }
        self.turns[index] = None;
        self.enqueue(cx, me, had < length / 2);
    }

    /// Whether `rival` has held its turn since `time` or before, and is not about to give it up.
    fn has_held_since(&self, rival: ThreadId, time: Duration) -> bool {
        let mut turns = self.turns[..self.setting.turns].iter().flatten();
        turns.any(|turn| turn.holder == rival && turn.times.is_some_and(|(since, _)| since <= time))
    }

    fn join_clans(&mut self, me: ThreadId, rival: ThreadId) {
        let rival = self.member(rival);
        // No other clan can be named after this ticket.
        let joined = *rival.clan.get_or_insert(rival.ticket);
        if let Some(old) = self.member(me).clan.replace(joined) {
            let kin = self.members.values_mut().filter(|member| member.clan == Some(old));
            kin.for_each(|member| member.clan = Some(joined));
        }
    }

    /// Takes back the turns whose holders are away, or stuck in a transaction.
    fn reclaim_leases(&mut self, cx: &mut Context<'_>, now: Duration) {
        for index in 0..self.turns.len() {
            let Some(Turn { holder, times: Some((_, seen)), length, .. }) = self.turns[index] else { continue };
            let silence = now.saturating_sub(seen);
            if silence > AWAY.max(length / TURN_TRANSACTIONS) && !cx.is_in_attempt(holder) {
                self.turns[index] = None;
                self.member(holder).place = Place::Outside;
                // Holders that go away one after another are at a barrier, or out of work. So is the queue, probably.
                for _ in 0..self.spill {
                    let Some(waiter) = self.queue.pop_front() else { break };
                    self.member(waiter).place = Place::Dismissed;
                    cx.wake(waiter);
                }
                self.spill = (2 * self.spill + 1).min(self.members.len());
            } else if silence > 2 * length {
                self.turns[index] = None;
                self.member(holder).place = Place::Outside;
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

    /// The place in the queue of the first waiter that may take turn `index`.
    fn next_for(&self, index: usize) -> Option<usize> {
        let mut running = FxHashSet::default();
        if self.setting.apart {
            let others = self.turns.iter().enumerate().filter(|(other, _)| *other != index);
            running.extend(others.filter_map(|(_, turn)| self.members[&turn.as_ref()?.holder].clan));
        }
        self.queue.iter().position(|thread| self.members[thread].clan.is_none_or(|clan| !running.contains(&clan)))
    }

    /// Gives out the vacant turns, and sees that there is a watchman. The turn that the caller `had` comes with its core.
    fn fill(&mut self, cx: &mut Context<'_>, had: Place) {
        if self.queue.is_empty() {
            return;
        }
        // Its own turn goes first, so that a waiter takes over its core rather than another.
        let own = if let Place::Holding(index) = had { Some(index) } else { None };
        for index in own.into_iter().chain(0..self.setting.turns) {
            if index >= self.setting.turns || self.turns[index].is_some() {
                continue;
            }
            let Some(holder) = self.next_for(index).and_then(|position| self.queue.remove(position)) else { break };
            let (inherits, here) = (own == Some(index), cx.host.core());
            let beside_others = !inherits && self.turns.iter().any(Option::is_some);
            let core = if beside_others { here.and_then(|here| self.free_core(here + 1)) } else { here };
            self.turns[index] = Some(Turn { holder, times: None, length: TURN, core });
            self.member(holder).place = Place::Holding(index);
            match core {
                _ if holder == cx.thread() => {}
                _ if inherits => cx.hand_over(holder),
                Some(core) if beside_others => cx.host.send_to(holder, core),
                _ => cx.wake(holder),
            }
        }
        let on_duty = self.watchman.and_then(|thread| self.members.get(&thread));
        if on_duty.is_none_or(|member| member.place != Place::Queued) {
            self.watchman = self.queue.back().copied();
            if let Some(watchman) = self.watchman.filter(|&thread| thread != cx.thread()) {
                cx.wake(watchman);
            }
        }
    }
}
