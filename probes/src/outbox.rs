//! A thread's end of its channel to the writer: exact totals, and events that may be dropped.
//!
//! Nothing here waits for the writer. If that falls behind, the thread first drops events, and counts them; then it
//! stops telling variables apart. Every total stays exact.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use txsched::observe::Variable;
use txsched_traces::recording::{EventKind, Key, VarId};

use crate::shared::{Channel, Message, SharedState};
use crate::tally::{Tally, Watch};
use crate::variables;

/// Variables are told apart until the backlog is this many times the capacity for events.
const DETAIL_BACKLOG: usize = 4;

pub(crate) struct Outbox {
    pub shared: Arc<SharedState>,
    pub channel: Arc<Channel>,
    /// The tallies that the next [`Message::Retire`] ends.
    passing: FxHashMap<Key, Arc<Tally>>,
}

impl Outbox {
    pub fn new(shared: Arc<SharedState>, channel: Arc<Channel>) -> Self {
        Self { shared, channel, passing: FxHashMap::default() }
    }

    pub fn send(&self, message: Message) {
        self.channel.messages.push(message);
    }

    pub fn event(&mut self, at: u64, kind: EventKind) {
        if self.channel.messages.len() < self.shared.buffer_capacity() {
            self.send(Message::Event(at, kind));
        } else {
            self.count(Key::DroppedEvents, |tally| tally.add(0));
        }
    }

    /// Adds to the total of `key`.
    pub fn count(&mut self, key: Key, add: impl FnOnce(&Tally)) {
        match self.passing.get(&key) {
            Some(tally) => add(tally),
            None => add(self.open(key)),
        }
    }

    /// Adds to the total of `key(id)`, and returns the id under which `variable` was counted.
    pub fn count_on(
        &mut self,
        variable: Option<&Variable<'_>>,
        key: impl Fn(Option<VarId>) -> Key,
        add: impl FnOnce(&Tally),
    ) -> Option<VarId> {
        if let Some(variable) = variable {
            let id = variables::id(variable);
            if let Some(tally) = self.passing.get(&key(Some(id))) {
                add(tally);
                return Some(id);
            }
            if self.channel.messages.len() < DETAIL_BACKLOG * self.shared.buffer_capacity() {
                let (name, member) = (variable.name.map(Into::into), variables::member(variable).map(Box::new));
                self.send(Message::Variable { id, name, location: variable.location, member });
                if self.passing.len() >= self.shared.buffer_capacity() {
                    self.passing.clear();
                    self.send(Message::Retire);
                }
                add(self.open(key(Some(id))));
                return Some(id);
            }
        }
        self.count(key(None), add);
        None
    }

    #[cold]
    fn open(&mut self, key: Key) -> &Tally {
        let tally = Arc::<Tally>::default();
        self.send(Message::Passing(Box::new(Watch::new(key.clone(), tally.clone(), None))));
        self.passing.entry(key).or_insert(tally)
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        // Only the thread itself can take its last readings: once it has exited, the kernel forgets it.
        self.channel.instruments.close();
        self.shared.leave();
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;
    use crate::options::Options;

    #[test]
    fn with_no_writer_the_backlog_is_bounded_and_the_totals_are_exact() {
        const ROUNDS: u64 = 50_000;
        let shared = Arc::new(SharedState::new(&Options::new().sample_on(None)));
        let mut outbox = Outbox::new(shared.clone(), shared.join().0);
        for id in 0..ROUNDS as usize {
            let variable = Variable { id, name: None, location: Location::caller(), writer: 0, within: None };
            outbox.count_on(Some(&variable), |variable| Key::RemoteAccesses { site: 1, variable }, |t| t.add(0));
            outbox.event(0, EventKind::Escalation { site: 1 });
        }
        assert!(outbox.channel.messages.len() < (DETAIL_BACKLOG + 1) * shared.buffer_capacity());
        let (mut accesses, mut events, mut dropped) = (0, 0, 0);
        while let Some(message) = outbox.channel.messages.pop() {
            match message {
                Message::Event(..) => events += 1,
                Message::Passing(mut watch) => {
                    let total = if watch.key == Key::DroppedEvents { &mut dropped } else { &mut accesses };
                    *total += watch.increment().unwrap().count;
                }
                _ => {}
            }
        }
        assert!(dropped > 0);
        assert_eq!((accesses, events + dropped), (ROUNDS, ROUNDS));
    }
}
