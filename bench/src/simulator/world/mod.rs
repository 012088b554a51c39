//! All that the simulated threads share.

mod garbage;
mod host;
mod lease;
mod lines;
mod steps;

use std::collections::VecDeque;

use txsched::policy::Policy;
use txsched::policy::driver::{LeasePacing, Solo};
use txsched::{DefaultEngine, Engine, Stats};
use txsched_engines::Info;
use txsched_engines::algorithm::{Traffic, Word};

use self::garbage::{Epochs, Limbo};
pub(super) use self::host::{PolicyHost, id};
use super::agenda::Time;
use super::caches::Caches;
use super::costs::{Costs, EngineCosts, LineCosts, MachineCosts, Path, Rehearsal};
use super::kernel::Kernel;
use super::memory::Memory;
use super::plan::Program;
use super::recorder::Recorder;
use crate::BadInput;
use crate::harness::Latencies;

/// One thread, as the others see it.
#[derive(Default)]
pub(super) struct Peer {
    pub in_attempt: bool,
    attempt_began: Time,
    /// Whether it has taken the lease of the solo path and not noticed its loss, and what its policy last said of that.
    is_solo: bool,
    pub wish: Solo,
    pacing: LeasePacing,
    /// These three are what a policy hears of an opponent.
    pub work: u64,
    pub priority: u64,
    pub waiting: bool,
    pub holds_token: bool,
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
    limbo: Limbo,
    /// The part of its next miss that it has waited out already.
    requested: Time,
    /// When its last miss on a variable in this attempt ended.
    missed_at: Option<Time>,
}

/// The right to run a transaction that cannot lose.
#[derive(Default)]
pub(super) struct Token {
    /// The holder, then those who wait.
    pub queue: VecDeque<usize>,
    /// Whether the holder runs alone, and who waits for that to end.
    pub alone: bool,
    pub barred: VecDeque<usize>,
    /// How many that were barred have yet to begin. The next holder waits for them.
    pub resuming: usize,
}

pub(super) struct Variable {
    /// How many writes have been committed to it.
    pub increments: Word,
    /// The thread that is committing to it.
    committer: Option<u16>,
    /// A bit for each thread that has accessed it.
    visitors: u64,
    /// Whether it was made during the run. The others are taken to have had their first visits long ago.
    is_new: bool,
    /// When its allocated value was last replaced.
    born: Time,
    /// Its own cache line, and the one that stands for whatever it points to.
    line: u32,
    payload: u32,
}

pub(super) struct World {
    pub kernel: Kernel,
    pub caches: Caches,
    pub memory: Box<dyn Memory>,
    pub info: Info,
    pub peers: Vec<Peer>,
    pub latencies: Vec<Latencies>,
    pub token: Token,
    pub recorder: Option<Recorder>,
    pub machine: MachineCosts,
    /// For each thread: those of an ordinary attempt, and of a solo one.
    costs: Vec<[EngineCosts; 2]>,
    /// Whether the engine and the policy have a solo path, and the cost file its figures.
    has_solo: bool,
    /// The holder of its lease.
    lease: Option<usize>,
    lines: LineCosts,
    pub variables: Vec<Variable>,
    /// Whether the engine does without epochs.
    frees_at_once: bool,
    epochs: Epochs,
    /// Whether reclamation is stalled, and when to look again.
    stall: (bool, Time),
    /// Whether attempts hold no lock until they commit, although the engine's would by itself.
    pub locks_at_commit: bool,
    /// Calls of the engine, and other steps that take the simulator about as long.
    pub steps: u64,
    pins_threads: bool,
    clock: Option<u64>,
}

impl World {
    pub fn new(
        kernel: Kernel,
        mut memory: Box<dyn Memory>,
        costs: &Costs,
        rehearsals: &[Rehearsal],
        policy: &dyn Policy,
    ) -> Result<Self, BadInput> {
        let (cores, threads, info) = (kernel.cores(), kernel.threads(), memory.info());
        let locks_at_commit = policy.locks_at_commit() && memory.lock_at_commit();
        let of_path = |path| costs.path(info.name, path).filter(|_| locks_at_commit);
        let (ordinary, solo) = (of_path(Path::Commit).unwrap_or(costs.engine(info.name)?), of_path(Path::Solo));
        let (paths, own) = ([ordinary, solo.unwrap_or(ordinary)], costs.machine.random_ns);
        let of_thread = |thread: usize| match rehearsals.get(thread) {
            Some(&Rehearsal { ordinary, solo }) => {
                [paths[0].of_workload(own, ordinary), paths[1].of_workload(own, solo.unwrap_or(ordinary))]
            }
            None => paths,
        };
        Ok(Self {
            caches: Caches::new(Self::fixed_lines(cores, threads), cores, &costs.lines, !kernel.seed),
            kernel,
            info,
            memory,
            peers: (0..threads).map(|_| Peer::default()).collect(),
            latencies: vec![Latencies::new(); threads],
            token: Token::default(),
            recorder: None,
            machine: costs.machine,
            costs: (0..threads).map(of_thread).collect(),
            has_solo: solo.is_some(),
            lease: None,
            lines: costs.lines,
            variables: Vec::new(),
            frees_at_once: info.name == DefaultEngine::INFO.name,
            epochs: Epochs::default(),
            stall: (false, 0),
            locks_at_commit,
            steps: 0,
            pins_threads: policy.pins_threads(),
            clock: None,
        })
    }

    /// What a reader must know, if the costs are from before there was a solo path.
    pub fn caveat(&self) -> Option<String> {
        let text =
            "the solo path is left out, as the cost file has no figures for it; measure them with --measure-costs";
        (self.locks_at_commit && !self.has_solo).then(|| text.to_owned())
    }

    /// Makes the variables that `program` has come to need.
    #[inline]
    pub fn provide(&mut self, program: &dyn Program) {
        for variable in self.variables.len()..program.variables() {
            let neighbour = program.neighbour(variable).map(|neighbour| self.variables[neighbour].line);
            let line = neighbour.unwrap_or_else(|| self.caches.grow() as u32);
            let payload = self.caches.grow() as u32;
            self.variables.push(Variable {
                increments: 0,
                committer: None,
                visitors: 0,
                is_new: false,
                born: 0,
                line,
                payload,
            });
            self.memory.grow();
        }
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
