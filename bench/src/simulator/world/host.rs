//! What a policy sees of the simulated machine.

use std::cell::Cell;
use std::time::Duration;

use txsched::policy::ThreadId;
use txsched::policy::driver::{Host, Note, Solo};

use super::World;
use super::lines::Line;

/// What policies call the thread with this index. It does not depend on which threads the process has had.
pub(crate) fn id(thread: usize) -> ThreadId {
    ThreadId::unpack(thread as u64 + 1).expect("there are fewer threads than ids")
}

/// The world, during one call of the policy of `me`.
pub(crate) struct PolicyHost<'a> {
    world: &'a mut World,
    me: usize,
    clock_reads: Cell<u64>,
}

impl<'a> PolicyHost<'a> {
    pub fn new(world: &'a mut World, me: usize) -> Self {
        Self { world, me, clock_reads: Cell::new(0) }
    }
}

impl Drop for PolicyHost<'_> {
    fn drop(&mut self) {
        let costs = &self.world.machine;
        let time = costs.policy_call_ns.picos() + self.clock_reads.get() * costs.clock_ns.picos();
        self.world.kernel.spend(self.me, time);
    }
}

impl Host for PolicyHost<'_> {
    fn now(&self) -> Duration {
        self.clock_reads.update(|reads| reads + 1);
        Duration::from_nanos(self.world.kernel.now(self.me) / 1000)
    }

    fn cores(&self) -> usize {
        self.world.kernel.cores()
    }

    fn committed_accesses(&self) -> u64 {
        self.world.peers[self.me].stats.committed_accesses
    }

    fn is_in_attempt(&self, thread: ThreadId) -> bool {
        self.world.peers[thread.index() - 1].in_attempt
    }

    fn set_priority(&mut self, priority: u64) {
        self.world.peers[self.me].priority = priority;
    }

    fn wake(&mut self, thread: ThreadId) {
        self.world.unpark(self.me, thread.index() - 1);
    }

    fn hand_over(&mut self, thread: ThreadId) {
        let thread = thread.index() - 1;
        if self.world.pins_threads && self.world.peers[thread].parked {
            self.world.kernel.hand_over(self.me, thread);
        }
        self.world.unpark(self.me, thread);
    }

    fn allow_solo(&mut self, wish: Solo) {
        self.world.peers[self.me].wish = wish;
    }

    fn is_solo(&self) -> bool {
        self.world.lease == Some(self.me)
    }

    fn take_written(&mut self) -> bool {
        std::mem::take(&mut self.world.peers[self.me].has_written)
    }

    fn note(&mut self, note: Note) {
        match note {
            Note::Switch { .. } => self.world.peers[self.me].stats.mode_switches += 1,
            Note::QueueDepth { queue, .. } => self.world.touch(self.me, Line::Queue(queue), true),
            Note::Level { .. } => {}
        }
        if let Some(recorder) = &mut self.world.recorder {
            recorder.note(self.me, self.world.kernel.now(self.me), note);
        }
    }

    fn touch_shared(&mut self, written: bool) {
        self.world.touch(self.me, Line::Policy, written);
    }
}
