//! The real machine, as a policy sees it.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched_engines::threads::Attempt;

use super::seat::Seat;
use crate::os::affinity;
use crate::policy::ThreadId;
use crate::policy::driver::{Host, Note, Solo};
use crate::storage::solo::FENCED;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// What passes between a policy and its session. What the policy asks for during a call is done afterwards, when it
/// holds no lock.
#[derive(Default)]
pub(super) struct Mailbox {
    /// Each with the CPU that it is to run on.
    pub(super) wakes: Vec<(ThreadId, Option<usize>)>,
    pub(super) notes: Vec<Note>,
    pub(super) solo: Solo,
    /// Whether an ordinary attempt has written since the policy last asked.
    pub(super) has_written: bool,
    /// Set when the session ends. No observer can hear of a switch then, so the statistics leave it out too.
    pub(super) is_closed: bool,
}

pub(super) struct RealHost<'a> {
    pub(super) mailbox: &'a mut Mailbox,
    pub(super) seat: &'a Seat,
    pub(super) is_observed: bool,
}

impl Host for RealHost<'_> {
    fn now(&self) -> Duration {
        EPOCH.elapsed()
    }

    fn cores(&self) -> usize {
        self.seat.runtime.cpus.len()
    }

    fn committed_accesses(&self) -> u64 {
        self.seat.counters.committed_accesses.get()
    }

    fn is_in_attempt(&self, thread: ThreadId) -> bool {
        Attempt::current(thread).was_live()
    }

    fn set_priority(&mut self, priority: u64) {
        self.seat.peer.priority.store(priority, Relaxed);
    }

    fn wake(&mut self, thread: ThreadId) {
        self.mailbox.wakes.push((thread, None));
    }

    fn hand_over(&mut self, thread: ThreadId) {
        self.mailbox.wakes.push((thread, self.core().map(|core| self.seat.runtime.cpus[core])));
    }

    fn core(&self) -> Option<usize> {
        let runtime = &self.seat.runtime;
        runtime.cpus.binary_search(&runtime.pins.then(affinity::current_cpu)??).ok()
    }

    fn send_to(&mut self, thread: ThreadId, core: usize) {
        self.mailbox.wakes.push((thread, Some(self.seat.runtime.cpus[core])));
    }

    fn allow_solo(&mut self, solo: Solo) {
        self.mailbox.solo = solo;
    }

    fn is_solo(&self) -> bool {
        !self.mailbox.is_closed && self.seat.solo().path() <= FENCED
    }

    fn take_written(&mut self) -> bool {
        // SAFETY: this is the session's own thread, and in no attempt.
        let alone = self.is_solo() && (self.seat.is_in_attempt() || unsafe { self.seat.solo().take_written() });
        std::mem::take(&mut self.mailbox.has_written) || alone
    }

    fn note(&mut self, note: Note) {
        if !self.mailbox.is_closed && (self.is_observed || matches!(note, Note::Switch { .. })) {
            self.mailbox.notes.push(note);
        }
    }
}
