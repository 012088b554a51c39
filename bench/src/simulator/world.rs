//! All that the simulated threads share, and what each call of the engine costs.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::Duration;

use txsched::Stats;
use txsched::policy::ThreadId;
use txsched::policy::driver::{Host, Note};
use txsched_engines::Info;
use txsched_engines::algorithm::{Conflict, Traffic, Word};

use super::agenda::Time;
use super::caches::Caches;
use super::costs::{Costs, EngineCosts, LineCosts, MachineCosts, Span};
use super::kernel::Kernel;
use super::memory::{Memory, Step};
use super::recorder::Recorder;
use crate::harness::Latencies;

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
    traffic: Traffic,
    /// The part of its next miss that it has waited out already.
    requested: Time,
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

/// Where a value is kept.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    Inline,
    /// In an allocation of its own, which leads to the next variable.
    Boxed,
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
    variables: usize,
    clock: Option<u64>,
}

impl World {
    pub fn new(kernel: Kernel, memory: Box<dyn Memory>, costs: &Costs, engine: EngineCosts, variables: usize) -> Self {
        let (cores, threads) = (kernel.cores(), kernel.threads());
        Self {
            caches: Caches::new(variables + 2 + cores + threads, cores, costs.lines.move_ns, !kernel.seed),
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
            variables,
            clock: None,
        }
    }

    /// Stalls `me` for as long as it takes to read or write the line with this number.
    #[inline]
    fn fetch(&mut self, me: usize, line: usize, write: bool, miss: Span) -> bool {
        let (core, now) = (self.kernel.core_of(me), self.kernel.now(me));
        let stall =
            if write { self.caches.write(line, core, now, miss) } else { self.caches.read(line, core, now, miss) };
        let requested = if line < self.variables { std::mem::take(&mut self.peers[me].requested) } else { 0 };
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
        self.fetch(me, self.variables + offset, write, self.lines.move_ns);
    }

    #[inline]
    fn miss(&self, storage: Storage, write: bool) -> Span {
        match storage {
            Storage::Boxed => self.lines.move_ns,
            Storage::Inline if write => self.lines.write_ns,
            Storage::Inline => self.lines.read_ns,
        }
    }

    /// If `step` is going to miss, lets the first half of that pass. A request takes time to reach the line's holder,
    /// which goes on using the line meanwhile.
    #[inline]
    pub fn request(&mut self, me: usize, step: Step, storage: Storage) {
        if let Step::Read(variable) | Step::Write(variable, _) | Step::Add(variable, _) = step
            && !self.caches.holds(variable, self.kernel.core_of(me))
        {
            let half = self.miss(storage, !matches!(step, Step::Read(_))).picos() / 2;
            self.peers[me].requested = half;
            self.kernel.spend(me, half);
        }
    }

    /// An access that `extended` the snapshot took a branch that the processor cannot guess, so nothing overlaps its miss.
    #[inline]
    fn access(&mut self, me: usize, variable: usize, storage: Storage, write: bool, extended: bool) {
        let miss = if extended { self.lines.move_ns } else { self.miss(storage, write) };
        if self.fetch(me, variable, write, miss) {
            // What the variable points to was written with it.
            let pointers = u64::from(storage == Storage::Boxed) + u64::from(self.peers[me].traffic.indirect);
            self.kernel.spend(me, pointers * miss.picos());
            if let Some(recorder) = &mut self.recorder {
                recorder.miss(me, variable);
            }
        }
    }

    /// Calls the engine at the present time of `me`, and then lets the time pass that the call takes.
    #[inline]
    pub fn step(&mut self, me: usize, step: Step, storage: Storage) -> Result<Word, Conflict> {
        let (result, traffic) = self.memory.step(me, step);
        let peer = &mut self.peers[me];
        let extended = std::mem::replace(&mut peer.traffic, traffic).snapshot != traffic.snapshot;
        let ticked = std::mem::replace(&mut self.clock, traffic.clock) != traffic.clock;
        let (costs, boxed) = (&self.engine, storage == Storage::Boxed);
        // Whether it validates its reads, and so looks at the clock.
        let (time, validates) = match step {
            Step::Begin => {
                (peer.in_attempt, peer.reads) = (true, 0);
                peer.written.clear();
                (costs.transaction_ns.picos() / 2, true)
            }
            Step::Read(_) => (if boxed { costs.boxed_read_ns } else { costs.read_ns }.picos(), extended),
            Step::Write(..) | Step::Add(..) => {
                (if boxed { costs.boxed_write_ns } else { costs.write_ns }.picos(), extended)
            }
            Step::Release(_) => {
                peer.reads = peer.reads.saturating_sub(1);
                (costs.release_ns.picos(), false)
            }
            Step::Secure => (0, true),
            Step::Commit if peer.written.is_empty() => (0, false),
            Step::Commit => (costs.commit_ns.picos(), true),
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
            (Step::Write(variable, _) | Step::Add(variable, _), _) => {
                self.peers[me].written.push(variable);
                self.access(me, variable, storage, !traffic.deferred_writes, extended);
            }
            (Step::Commit, _) => self.end_attempt(me, true),
            (Step::Abort, _) => self.end_attempt(me, !traffic.deferred_writes),
            (Step::Release(_) | Step::Secure, _) => {}
        }
        result
    }

    /// A conflict is found in its variable's line, and its opponent in that thread's.
    #[cold]
    fn look_at(&mut self, me: usize, conflict: &Conflict) {
        if let Some(variable) = conflict.var.and_then(|address| self.memory.variable_at(address)) {
            self.fetch(me, variable, false, self.lines.move_ns);
        }
        if let Some(opponent) = self.opponent(conflict) {
            self.touch(me, Line::Status(opponent), false);
        }
    }

    pub fn opponent(&self, conflict: &Conflict) -> Option<usize> {
        self.memory.thread_of(conflict.opponent?)
    }

    /// `stores` is whether it writes back or unlocks what it has written. Those stores overlap, so only the longest
    /// stall counts.
    fn end_attempt(&mut self, me: usize, stores: bool) {
        let (core, now) = (self.kernel.core_of(me), self.kernel.now(me));
        let peer = &mut self.peers[me];
        peer.in_attempt = false;
        let written = peer.written.iter().filter(|_| stores);
        let stalls = written.map(|&variable| self.caches.write(variable, core, now, self.lines.write_ns));
        // A commit that locks does so with one atomic step after another.
        let stall = if peer.traffic.deferred_writes { stalls.sum() } else { stalls.max().unwrap_or(0) };
        self.kernel.spend(me, stall + self.engine.transaction_ns.picos() / 2);
        self.touch(me, Line::Status(me), true);
    }

    /// Reads of variables that no other thread can reach. They cannot conflict, so the engine does not hear of them.
    pub fn read_private(&mut self, me: usize, count: u64) {
        self.peers[me].reads += count;
        self.kernel.spend(me, count * (self.engine.read_ns.picos() + self.machine.random_ns.picos()));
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
        if self.world.peers[thread].parked {
            self.world.kernel.hand_over(self.me, thread);
        }
        self.world.unpark(self.me, thread);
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
