//! Plans transactions from a sample.
//!
//! A simulated thread copies one recorded thread. It draws one of that thread's bursts, with the weight of the commits that
//! the burst stands for, runs it through, and draws again.

use rustc_hash::FxHashMap;
use txsched_traces::recording::BurstTransaction;

use super::coupling::Coupling;
use super::sample::Sample;
use crate::Rng;
use crate::simulator::agenda::Time;
use crate::simulator::costs::{Costs, EngineCosts};
use crate::simulator::plan::{Action, MAX_VARIABLES, Plan, Program, Storage};

/// The least own time, in nanoseconds, of an access. It gives the fit something to scale when all else is noise.
const LEAST: f64 = 0.25;
/// The bytes of a cache line.
const LINE: u64 = 64;

/// Takes the library's time out of a sampled transaction's, which leaves the program's own.
#[derive(Clone, Copy)]
pub(super) struct OwnTime {
    /// The costs of the recorded engine.
    engine: EngineCosts,
    /// What sampling adds between two transactions, besides the reading of the clock: about two more readings.
    sampling: f64,
    /// What is left is multiplied by this, so that the whole matches the CPU time of the transactions not sampled.
    pub scale: f64,
}

impl OwnTime {
    pub fn new(costs: &Costs, engine: EngineCosts) -> Self {
        Self { engine, sampling: 2.0 * costs.machine.clock_ns.nanos(), scale: 1.0 }
    }

    /// The nanoseconds inside `transaction`, and after it.
    pub fn of(&self, transaction: &BurstTransaction) -> [f64; 2] {
        let (costs, touches) = (&self.engine, transaction.touches.len() as f64);
        let writes = transaction.touches.iter().filter(|touch| touch.writes).count() as f64;
        let library = costs.transaction_ns.nanos()
            + (touches - writes) * costs.read_ns.nanos()
            + writes * costs.write_ns.nanos()
            + writes.min(1.0) * costs.commit_ns.nanos();
        let inside = (transaction.inside as f64 - library).max(LEAST * touches);
        [inside, (transaction.after as f64 - self.sampling).max(LEAST)].map(|time| (time * self.scale).min(1e12))
    }
}

/// Who has a sampled variable in the simulation.
#[derive(Clone, Copy, PartialEq)]
enum Holding {
    /// Nobody else can touch it meanwhile.
    Apart,
    /// Each thread has one of its own: because the recorded one had, or because the question supposes so.
    Owned,
    Unshared,
    Shared,
}

pub(super) struct Replay<'a> {
    sample: &'a Sample,
    own: OwnTime,
    holdings: Vec<Holding>,
    /// For each thread, what is left of its burst.
    remaining: Vec<&'a [BurstTransaction]>,
    /// The simulation's variables: of each shared one of the sample, and of each other with its thread.
    shared: Vec<Option<u32>>,
    copies: FxHashMap<(u32, usize), u32>,
    /// For each of those, an earlier one in its cache line; and the first in each line of each copy of the recorded memory.
    neighbours: Vec<Option<u32>>,
    lines: FxHashMap<(u64, usize), u32>,
    coupling: Coupling,
    rng: Rng,
}

impl<'a> Replay<'a> {
    /// Each thread gets its own copy of the variables that `unshared` says so of.
    pub fn new(sample: &'a Sample, own: OwnTime, threads: usize, unshared: &dyn Fn(usize) -> bool) -> Self {
        let holdings = sample.variables.iter().enumerate().map(|(index, variable)| match variable.can_conflict() {
            false => Holding::Apart,
            true if unshared(index) => Holding::Unshared,
            true if sample.is_owned(variable) => Holding::Owned,
            true => Holding::Shared,
        });
        Self {
            sample,
            own,
            holdings: holdings.collect(),
            remaining: vec![&[]; threads],
            shared: vec![None; sample.variables.len()],
            copies: FxHashMap::default(),
            neighbours: vec![None; threads],
            lines: FxHashMap::default(),
            coupling: Coupling::new(sample, threads),
            rng: Rng::new(1),
        }
    }

    fn draw(&mut self, thread: usize) -> &'a BurstTransaction {
        if self.remaining[thread].is_empty() {
            let recorded = &self.sample.threads[thread % self.sample.threads.len()];
            let commit = self.rng.next_u64() % recorded.weights[recorded.weights.len() - 1];
            self.remaining[thread] = &recorded.bursts[recorded.weights.partition_point(|&sum| sum <= commit)];
        }
        self.remaining[thread].split_off_first().expect("no burst is empty")
    }

    fn action(&mut self, thread: usize, sampled: u32, writes: bool) -> Action {
        let line = self.sample.variables[sampled as usize].address / LINE;
        let mut fresh = |line| {
            let variable = self.neighbours.len() as u32 % MAX_VARIABLES;
            let first = *self.lines.entry(line).or_insert(variable);
            self.neighbours.push((first < variable).then_some(first));
            variable
        };
        let copy = thread / self.sample.threads.len();
        let variable = match self.holdings[sampled as usize] {
            Holding::Apart | Holding::Unshared if !writes => return Action::Private(1),
            // The first variables are one for each thread.
            Holding::Apart | Holding::Unshared => thread as u32,
            Holding::Owned => *self.copies.entry((sampled, thread)).or_insert_with(|| fresh((line, copy))),
            Holding::Shared => *self.shared[sampled as usize].get_or_insert_with(|| fresh((line, 0))),
        };
        if writes { Action::Write(variable, Storage::Inline, 2) } else { Action::Read(variable, Storage::Inline) }
    }
}

impl Program for Replay<'_> {
    fn next(&mut self, thread: usize, _: Time, plan: &mut Plan) {
        let transaction = self.draw(thread);
        let [inside, after] = self.own.of(transaction).map(|nanos| nanos * 1e3);
        (plan.after, plan.asleep) = (after as Time, transaction.asleep * 1000);
        let (touches, mut done) = (&transaction.touches[..], 0);
        let share = |at: u32| (f64::from(at) / transaction.inside.max(1) as f64).min(1.0);
        // Untimed touches are spread evenly, from the last that was timed to the attempt's end.
        let timed = touches.iter().take_while(|touch| touch.at.is_some()).count().saturating_sub(1);
        let from = touches.get(timed).and_then(|touch| touch.at).map_or(0.0, share);
        let step = (1.0 - from) / touches.len().saturating_sub(timed + 1).max(1) as f64;
        for (position, touch) in touches.iter().enumerate() {
            let share = touch.at.map_or(from + step * position.saturating_sub(timed) as f64, share);
            let at = ((share * inside) as Time).max(done);
            plan.push(Action::Work(at - std::mem::replace(&mut done, at)));
            plan.push(self.action(thread, touch.variable, touch.writes));
        }
        plan.push(Action::Work((inside as Time).saturating_sub(done)));
    }

    fn variables(&self) -> usize {
        self.neighbours.len().min(MAX_VARIABLES as usize)
    }

    fn neighbour(&self, variable: usize) -> Option<usize> {
        self.neighbours[variable].map(|neighbour| neighbour as usize)
    }

    fn blocks(&mut self, thread: usize) -> bool {
        self.coupling.blocks(thread)
    }

    fn committed(&mut self, thread: usize) -> Option<usize> {
        self.coupling.committed(thread)
    }
}
