//! All that the simulated threads share, and what each call of the engine costs.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::Duration;

use txsched::Stats;
use txsched::policy::driver::{Host, Note};
use txsched::policy::{Cause, Policy, ThreadId};
use txsched_engines::algorithm::{Conflict, Traffic, Word};
use txsched_engines::{Info, Progress};

use super::agenda::Time;
use super::caches::Caches;
use super::costs::{Costs, EngineCosts, LineCosts, MachineCosts, Span};
use super::kernel::Kernel;
use super::memory::{Memory, Step};
use super::plan::Storage;
use super::recorder::Recorder;
use crate::harness::Latencies;

/// How far ahead a processor runs while it waits for a miss: a few hundred instructions.
const OVERLAP: Time = 40_000;

/// One thread, as the others see it.
#[derive(Default)]
pub(super) struct Peer {
    pub in_attempt: bool,
    /// These three are what a policy hears of an opponent.
    pub work: u64,
    pub priority: u64,
    pub waiting: bool,
    pub privileged: bool,
    /// Those asleep behind its transaction.
    pub losers: VecDeque<usize>,
    /// Those that it has to wake once it runs again.
    pub relay: VecDeque<usize>,
    pub parked: bool,
    pub unparked: bool,
    pub stats: Stats,
    /// When its transaction began, unless it is between two.
    pub began: Option<Time>,
    /// The size of its read set, the variables that it has written, and the engine's last word on its traffic.
    reads: u64,
    written: Vec<usize>,
    /// How many of those it has locked in order to commit.
    locks: usize,
    /// Whether it has committed a write since its policy asked.
    has_written: bool,
    traffic: Traffic,
    /// The part of its next miss that it has waited out already.
    requested: Time,
    /// When its last miss on a variable in this attempt ended.
    missed_at: Option<Time>,
}

/// The right to run a transaction that cannot lose.
#[derive(Default)]
pub(super) struct Privilege {
    /// The holder, then those who wait.
    pub queue: VecDeque<usize>,
    /// Whether the holder runs alone, and who waits for that to end.
    pub alone: bool,
    pub barred: VecDeque<usize>,
    /// How many that were barred have yet to begin. The next holder waits for them.
    pub resuming: usize,
}

/// The cache lines besides those of the variables.
#[derive(Clone, Copy)]
enum Line {
    Clock,
    Policy,
    Queue(usize),
    /// The word that says which attempt a thread is in.
    Status(usize),
}

pub(super) struct World {
    pub kernel: Kernel,
    pub caches: Caches,
    pub memory: Box<dyn Memory>,
    pub info: Info,
    pub peers: Vec<Peer>,
    pub latencies: Vec<Latencies>,
    pub privilege: Privilege,
    pub recorder: Option<Recorder>,
    pub machine: MachineCosts,
    pub engine: EngineCosts,
    lines: LineCosts,
    /// How many writes have been committed to each variable.
    pub increments: Vec<Word>,
    /// The thread that is committing to each.
    committers: Vec<Option<u16>>,
    /// The line of the first.
    first_line: usize,
    /// Calls of the engine, and other steps that take the simulator about as long.
    pub steps: u64,
    pins_threads: bool,
    clock: Option<u64>,
}

impl World {
    pub fn new(
        kernel: Kernel,
        memory: Box<dyn Memory>,
        costs: &Costs,
        engine: EngineCosts,
        policy: &dyn Policy,
    ) -> Self {
        let (cores, threads) = (kernel.cores(), kernel.threads());
        Self {
            caches: Caches::new(2 + cores + threads, cores, costs.lines.move_ns, !kernel.seed),
            kernel,
            info: memory.info(),
            memory,
            peers: (0..threads).map(|_| Peer::default()).collect(),
            latencies: vec![Latencies::new(); threads],
            privilege: Privilege::default(),
            recorder: None,
            machine: costs.machine,
            engine,
            lines: costs.lines,
            increments: Vec::new(),
            committers: Vec::new(),
            first_line: 2 + cores + threads,
            steps: 0,
            pins_threads: policy.pins_threads(),
            clock: None,
        }
    }

    /// Makes variables until there are so many.
    #[inline]
    pub fn provide(&mut self, variables: usize) {
        while self.increments.len() < variables {
            self.increments.push(0);
            self.committers.push(None);
            self.memory.grow();
            self.caches.grow();
        }
    }

    /// Stalls `me` for as long as it takes to read or write the line with this number.
    #[inline]
    fn fetch(&mut self, me: usize, line: usize, write: bool, miss: Span) -> bool {
        let (core, now) = (self.kernel.core_of(me), self.kernel.now(me));
        let stall =
            if write { self.caches.write(line, core, now, miss) } else { self.caches.read(line, core, now, miss) };
        let requested = if line >= self.first_line { std::mem::take(&mut self.peers[me].requested) } else { 0 };
        self.kernel.spend(me, stall.saturating_sub(requested));
        stall > 0
    }

    #[inline]
    fn touch(&mut self, me: usize, line: Line, write: bool) {
        let offset = match line {
            Line::Clock => 0,
            Line::Policy => 1,
            Line::Queue(queue) => 2 + queue % self.kernel.cores(),
            Line::Status(thread) => 2 + self.kernel.cores() + thread,
        };
        self.fetch(me, offset, write, self.lines.move_ns);
    }

    /// What a miss of `me` on a variable costs now. It overlaps the one before if that was close, and its address does not
    /// depend on it.
    #[inline]
    fn miss(&self, me: usize, storage: Storage, write: bool) -> Span {
        let (now, LineCosts { move_ns, read_ns, write_ns, .. }) = (self.kernel.now(me), self.lines);
        let overlaps = self.peers[me].missed_at.is_some_and(|then| now < then + OVERLAP + self.peers[me].requested);
        match storage {
            // Writes were timed in fours, of which the first waits in full.
            Storage::Inline if overlaps && write => Span((4 * write_ns.picos()).saturating_sub(move_ns.picos()) / 3),
            Storage::Inline if overlaps => read_ns,
            _ => move_ns,
        }
    }

    /// If `step` is going to miss, lets the first half of that pass. A request takes time to reach the line's holder,
    /// which goes on using the line meanwhile.
    #[inline]
    pub fn request(&mut self, me: usize, step: Step, storage: Storage) {
        if let Step::Read(variable) | Step::Add(variable) = step
            && !self.caches.holds(self.first_line + variable, self.kernel.core_of(me))
        {
            let half = self.miss(me, storage, !matches!(step, Step::Read(_))).picos() / 2;
            self.peers[me].requested = half;
            self.kernel.spend(me, half);
        }
    }

    /// An access that `extended` the snapshot took a branch that the processor cannot guess, so nothing overlaps its miss.
    #[inline]
    fn access(&mut self, me: usize, variable: usize, storage: Storage, write: bool, extended: bool) {
        let miss = if extended { self.lines.move_ns } else { self.miss(me, storage, write) };
        if self.fetch(me, self.first_line + variable, write, miss) {
            // What the variable points to was written with it.
            let pointers = u64::from(storage == Storage::Boxed) + u64::from(self.peers[me].traffic.indirect);
            self.kernel.spend(me, pointers * self.lines.move_ns.picos());
            self.peers[me].missed_at = Some(self.kernel.now(me));
            if let Some(recorder) = &mut self.recorder {
                recorder.miss(me, variable);
            }
        }
    }

    /// Calls the engine at the present time of `me`, and then lets the time pass that the call takes.
    #[inline]
    pub fn step(&mut self, me: usize, step: Step, storage: Storage) -> Result<Word, Conflict> {
        self.steps += 1;
        if let Step::Read(variable) | Step::Add(variable) = step
            && let Some(owner) = self.committers[variable]
        {
            let cause = if let Step::Read(_) = step { Cause::ReadLocked } else { Cause::WriteLocked };
            return Err(self.meet_committer(me, cause, variable, owner));
        }
        let (result, traffic) = self.memory.step(me, step);
        let peer = &mut self.peers[me];
        let extended = std::mem::replace(&mut peer.traffic, traffic).snapshot != traffic.snapshot;
        let ticked = std::mem::replace(&mut self.clock, traffic.clock) != traffic.clock;
        let (costs, boxed) = (&self.engine, storage == Storage::Boxed);
        // Whether it validates its reads, and so looks at the clock.
        let (time, validates) = match step {
            Step::Begin => {
                (peer.in_attempt, peer.reads, peer.missed_at) = (true, 0, None);
                peer.written.clear();
                (costs.transaction_ns.picos() / 2, true)
            }
            Step::Read(_) => (if boxed { costs.boxed_read_ns } else { costs.read_ns }.picos(), extended),
            Step::Add(_) => (if boxed { costs.boxed_write_ns } else { costs.write_ns }.picos(), extended),
            Step::Release(_) => {
                peer.reads = peer.reads.saturating_sub(1);
                (costs.release_ns.picos(), false)
            }
            Step::Secure => (0, true),
            Step::Commit if peer.written.is_empty() => (0, false),
            Step::Commit => (if peer.locks > 0 { 0 } else { costs.commit_ns.picos() }, true),
            Step::Abort => (costs.abort_ns.picos(), false),
        };
        let validation = if validates { peer.reads * costs.validate_ns.picos() } else { 0 };
        self.kernel.spend(me, time + validation);
        if traffic.clock.is_some() && (validates || ticked) {
            self.touch(me, Line::Clock, ticked);
        }
        match (step, result) {
            (_, Err(conflict)) => self.look_at(me, &conflict),
            (Step::Begin, _) => self.touch(me, Line::Status(me), true),
            (Step::Read(variable), _) => {
                self.peers[me].reads += 1;
                self.access(me, variable, storage, traffic.visible_reads, extended);
            }
            (Step::Add(variable), _) => {
                self.peers[me].written.push(variable);
                self.access(me, variable, storage, !traffic.deferred_writes, extended);
            }
            (Step::Commit, _) => {
                self.peers[me].has_written |= !self.peers[me].written.is_empty();
                self.end_attempt(me, true);
            }
            (Step::Abort, _) => self.end_attempt(me, !traffic.deferred_writes),
            (Step::Release(_) | Step::Secure, _) => {}
        }
        result
    }

    /// Whether the commit of `me` locks what it writes. The engine would take and give back those locks in one call, so
    /// they are modelled here, where others can meet them and `me` can be preempted while it holds them.
    #[inline]
    pub fn locks_to_commit(&self, me: usize) -> bool {
        let peer = &self.peers[me];
        peer.traffic.deferred_writes
            && !peer.written.is_empty()
            && self.info.progress == Progress::Blocking
            && !self.info.aborts_opponents
    }

    /// Takes those locks, or none of them.
    pub fn lock_writes(&mut self, me: usize) -> Result<(), Conflict> {
        let held = self.peers[me].written.iter().find_map(|&variable| Some((variable, self.committers[variable]?)));
        if let Some((variable, owner)) = held {
            return Err(self.meet_committer(me, Cause::WriteLocked, variable, owner));
        }
        self.peers[me].locks = self.peers[me].written.len();
        self.peers[me].written.iter().for_each(|&variable| self.committers[variable] = Some(me as u16));
        self.store_writes(me);
        self.kernel.spend(me, self.engine.commit_ns.picos());
        Ok(())
    }

    pub fn unlock_writes(&mut self, me: usize) {
        let peer = &mut self.peers[me];
        peer.written[..std::mem::take(&mut peer.locks)].iter().for_each(|&variable| self.committers[variable] = None);
    }

    #[cold]
    fn meet_committer(&mut self, me: usize, cause: Cause, variable: usize, owner: u16) -> Conflict {
        let conflict = self.memory.locked(cause, variable, owner.into());
        self.kernel.spend(me, self.engine.read_ns.picos());
        self.look_at(me, &conflict);
        conflict
    }

    /// A conflict is found in its variable's line, and its opponent in that thread's.
    #[cold]
    fn look_at(&mut self, me: usize, conflict: &Conflict) {
        if let Some(variable) = conflict.var.and_then(|address| self.memory.variable_at(address)) {
            self.fetch(me, self.first_line + variable, false, self.lines.move_ns);
        }
        if let Some(opponent) = self.opponent(conflict) {
            self.touch(me, Line::Status(opponent), false);
        }
    }

    pub fn opponent(&self, conflict: &Conflict) -> Option<usize> {
        self.memory.thread_of(conflict.opponent?)
    }

    /// Takes the lines of what `me` has written. Their addresses are known, so the misses overlap.
    fn store_writes(&mut self, me: usize) {
        let (core, now) = (self.kernel.core_of(me), self.kernel.now(me));
        let lines = self.peers[me].written.iter().map(|variable| self.first_line + variable);
        let stall = lines.map(|line| self.caches.write(line, core, now, self.lines.move_ns)).max();
        self.kernel.spend(me, stall.unwrap_or(0));
    }

    /// `stores` is whether it writes back or unlocks what it has written.
    fn end_attempt(&mut self, me: usize, stores: bool) {
        self.peers[me].in_attempt = false;
        if stores {
            self.store_writes(me);
        }
        self.kernel.spend(me, self.engine.transaction_ns.picos() / 2);
        self.touch(me, Line::Status(me), true);
    }

    pub fn read_private(&mut self, me: usize, count: u64) {
        self.steps += count.div_ceil(4);
        self.peers[me].reads += count;
        self.kernel.spend(me, count * self.engine.read_ns.picos());
    }

    pub fn unpark(&mut self, me: usize, thread: usize) {
        self.peers[thread].unparked = true;
        if self.peers[thread].parked {
            self.kernel.wake(me, thread);
        }
    }

    /// As `parking_lot` does, a broadcast wakes one sleeper, and that one the next.
    pub fn broadcast(&mut self, me: usize, mut sleepers: VecDeque<usize>) {
        if let Some(first) = sleepers.pop_front() {
            self.peers[first].relay = sleepers;
            self.kernel.wake(me, first);
        }
    }
}

/// What policies call the thread with this index. It does not depend on which threads the process has had.
pub(super) fn id(thread: usize) -> ThreadId {
    ThreadId::unpack(thread as u64 + 1).expect("there are fewer threads than ids")
}

/// The world, during one call of the policy of `me`.
pub(super) struct PolicyHost<'a> {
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
