//! The order in which waiting threads get `auto`'s turns.
//!
//! It is first come, first served, with two exceptions. A *light* thread, one that has used less than its share of time,
//! goes first. And threads that keep colliding with each other form a *conflict group*, which can be limited to one turn
//! at a time, so that groups that collide only among themselves settle on a turn each.

use std::collections::VecDeque;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::policy::ThreadId;

/// Once light threads have run for this long, another has a turn. So a stream of new threads starves nobody.
const LIGHT_STREAK: Duration = Duration::from_millis(4);
/// Groups outlast a trial, which is too short to sort many threads. They are forgotten after this, as the work may change.
const GROUP_LIFE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Queue {
    light: VecDeque<ThreadId>,
    /// In the order of their tickets.
    others: VecDeque<(u64, ThreadId)>,
    last_ticket: u64,
    /// The time that light threads have had since another was given a turn.
    light_streak: Duration,
    /// A thread is in a group from its first repeated collision on.
    groups: FxHashMap<ThreadId, u64>,
    last_group: u64,
    groups_expire: Duration,
}

/// A waiter, and its place in the order.
#[derive(Clone, Copy)]
pub(super) struct Waiter {
    pub(super) thread: ThreadId,
    /// A light thread has none.
    pub(super) ticket: Option<u64>,
}

impl Queue {
    pub(super) fn new() -> Self {
        Self { light: VecDeque::with_capacity(1), others: VecDeque::with_capacity(1), ..Self::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.light.len() + self.others.len()
    }

    pub(super) fn new_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub(super) fn insert(&mut self, Waiter { thread, ticket }: Waiter) {
        match ticket {
            Some(ticket) => self.others.insert(self.others.partition_point(|other| other.0 < ticket), (ticket, thread)),
            None => self.light.push_back(thread),
        }
    }

    pub(super) fn remove(&mut self, thread: ThreadId) {
        if let Some(place) = self.light.iter().position(|&other| other == thread) {
            self.light.remove(place);
        } else if let Some(place) = self.others.iter().position(|other| other.1 == thread) {
            self.others.remove(place);
        }
    }

    /// The waiter that is likely to wait longest.
    pub(super) fn last(&self) -> Option<ThreadId> {
        self.others.back().map(|other| other.1).or(self.light.back().copied())
    }

    /// The first waiter that is in no group with a thread `beside` it.
    pub(super) fn first(&self, beside: impl IntoIterator<Item = ThreadId>) -> Option<Waiter> {
        let running: FxHashSet<_> = beside.into_iter().filter_map(|thread| self.groups.get(&thread)).collect();
        let fits = |waiter: &Waiter| self.groups.get(&waiter.thread).is_none_or(|group| !running.contains(group));
        let light = self.light.iter().map(|&thread| Waiter { thread, ticket: None }).find(fits);
        let other = || self.others.iter().map(|&(ticket, thread)| Waiter { thread, ticket: Some(ticket) }).find(fits);
        if self.light_streak < LIGHT_STREAK { light.or_else(other) } else { other().or(light) }
    }

    /// Takes out the waiter that [`first`](Self::first) named.
    pub(super) fn serve(&mut self, waiter: Waiter) {
        self.remove(waiter.thread);
        if waiter.ticket.is_some() || self.others.is_empty() {
            self.light_streak = Duration::ZERO;
        }
    }

    pub(super) fn has_light(&self) -> bool {
        !self.light.is_empty()
    }

    pub(super) fn count_light_time(&mut self, time: Duration) {
        self.light_streak += time;
    }

    /// Makes one group of the groups of two threads.
    pub(super) fn join_groups(&mut self, thread: ThreadId, rival: ThreadId) {
        self.last_group += 1;
        let joined = *self.groups.entry(rival).or_insert(self.last_group);
        if let Some(old) = self.groups.insert(thread, joined) {
            self.groups.values_mut().filter(|group| **group == old).for_each(|group| *group = joined);
        }
    }

    pub(super) fn leave_group(&mut self, thread: ThreadId) {
        self.groups.remove(&thread);
    }

    pub(super) fn expire_groups(&mut self, now: Duration) {
        if now >= self.groups_expire {
            self.groups_expire = now + GROUP_LIFE;
            self.groups.clear();
        }
    }
}
