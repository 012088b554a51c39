//! The tagged-transaction model: one thread is a Markov chain whose transition probabilities depend
//! on how often the other threads pass through each state. Those are threads like it, so the chains
//! of the two orders are solved in turn until the rates that go in are the rates that come out.

mod dstm;
mod ostm;

use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{ModelError, Scenario};

/// When to stop iterating.
#[derive(Clone, Copy, Debug)]
pub struct Solver {
    /// The largest relative change of any state's rate that counts as settled.
    pub tolerance: f64,
    /// Iterations after which to give up.
    pub max_iterations: u32,
}

impl Default for Solver {
    fn default() -> Self {
        Self { tolerance: 0.001, max_iterations: 5_000 }
    }
}

/// What the model predicts.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// Commits over attempts.
    pub success_rate: f64,
    /// The mean time from one commit to the next by any thread, if any commits.
    pub commit_interval_ns: Option<f64>,
    /// Iterations to the fixed point.
    pub iterations: u32,
}

/// Where a transition leads.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node<S> {
    Running(S),
    Committed,
    Aborted,
}

/// One algorithm's tagged transaction.
trait Chain: Sized {
    type State: Copy + Eq + Hash;
    const START: Self::State;

    fn nanos(&self, state: Self::State) -> f64;

    /// The successors of `state`, with their probabilities, for a thread that opens `first` first.
    /// The list names the same nodes whatever the others do, if need be with probability zero.
    fn successors(&self, state: Self::State, first: usize, others: &Others<Self>) -> Vec<(Node<Self::State>, f64)>;
}

/// Visits a nanosecond to each node, by one thread of each order.
type Rates = [Vec<f64>; 2];

/// The other threads, as the tagged one sees them. Predicates get a state and the variable that
/// the thread in it opens first.
struct Others<'a, C: Chain> {
    chain: &'a C,
    nodes: &'a [Node<C::State>],
    rates: &'a Rates,
    counts: [u32; 2],
}

impl<C: Chain> Others<'_, C> {
    fn sum(&self, first: usize, weight: impl Fn(C::State) -> f64) -> f64 {
        let weighted = |(node, rate): (&Node<C::State>, &f64)| match *node {
            Node::Running(state) => weight(state) * rate,
            _ => 0.0,
        };
        self.nodes.iter().zip(&self.rates[first]).map(weighted).sum()
    }

    /// How often, a nanosecond, any of them ends such a state.
    fn rate(&self, matches: impl Fn(C::State, usize) -> bool) -> f64 {
        let one = |first| self.sum(first, |state| f64::from(matches(state, first)));
        (0..2).map(|first| f64::from(self.counts[first]) * one(first)).sum()
    }

    /// The probability that at least one of them is in such a state, taking them as independent.
    fn any(&self, matches: impl Fn(C::State, usize) -> bool) -> f64 {
        let share = |first| self.sum(first, |state| f64::from(matches(state, first)) * self.chain.nanos(state));
        let none = |first: usize| (1.0 - share(first)).max(0.0).powi(self.counts[first] as i32);
        1.0 - (none(0) * none(1)).max(SLIMMEST_CHANCE)
    }
}

/// No way out of a loop is given a probability below this, so that every attempt ends.
const SLIMMEST_CHANCE: f64 = 1e-9;

/// The probability of no event in `nanos`, for events that arrive at random at `rate`.
fn quiet(rate: f64, nanos: f64) -> f64 {
    (-rate * nanos).exp().max(SLIMMEST_CHANCE)
}

/// Solves the model of `scenario`.
pub fn solve(scenario: Scenario, solver: Solver) -> Result<Prediction, ModelError> {
    match scenario.algorithm.manager() {
        Some(manager) => Graph::new(dstm::Tagged(manager)).fixed_point(scenario.threads, solver),
        None => Graph::new(ostm::Tagged).fixed_point(scenario.threads, solver),
    }
}

const COMMITTED: usize = 1;
const ABORTED: usize = 2;
/// Rates below this, under one visit in thirty years, do not hold up convergence.
const NEGLIGIBLE_RATE: f64 = 1e-18;

/// A chain with its nodes numbered. The start is node 0.
struct Graph<C: Chain> {
    chain: C,
    nodes: Vec<Node<C::State>>,
    numbers: FxHashMap<Node<C::State>, usize>,
}

impl<C: Chain> Graph<C> {
    fn new(chain: C) -> Self {
        let mut nodes = vec![Node::Running(C::START), Node::Committed, Node::Aborted];
        let nobody = Others { chain: &chain, nodes: &[], rates: &Rates::default(), counts: [0; 2] };
        let mut explored = 0;
        while let Some(&node) = nodes.get(explored) {
            explored += 1;
            let Node::Running(state) = node else { continue };
            for (next, _) in (0..2).flat_map(|first| chain.successors(state, first, &nobody)) {
                if !nodes.contains(&next) {
                    nodes.push(next);
                }
            }
        }
        let numbers = nodes.iter().copied().zip(0..).collect();
        Self { chain, nodes, numbers }
    }

    /// The rates of a thread of each order among `threads`, if the others keep to `rates`.
    fn respond(&self, threads: [u32; 2], rates: &Rates) -> Rates {
        [0, 1].map(|first| {
            let mut counts = threads;
            counts[first] = counts[first].saturating_sub(1);
            let others = Others { chain: &self.chain, nodes: &self.nodes, rates, counts };
            let mut matrix = vec![vec![0.0; self.nodes.len()]; self.nodes.len()];
            let mut nanos = vec![0.0; self.nodes.len()];
            for (from, &node) in self.nodes.iter().enumerate() {
                let Node::Running(state) = node else {
                    matrix[from][0] = 1.0;
                    continue;
                };
                nanos[from] = self.chain.nanos(state);
                for (next, probability) in self.chain.successors(state, first, &others) {
                    matrix[from][self.numbers[&next]] += probability;
                }
            }
            let visits = stationary(matrix);
            let cycle: f64 = visits.iter().zip(&nanos).map(|(visits, nanos)| visits * nanos).sum();
            visits.iter().map(|visits| visits / cycle).collect()
        })
    }

    /// Starts from threads that run alone. The plain iteration overshoots under contention, so each
    /// step goes only part of the way, and less far whenever the commit rate turns back.
    fn fixed_point(&self, threads: [u32; 2], solver: Solver) -> Result<Prediction, ModelError> {
        let total = |rates: &Rates, node: usize| (0..2).map(|i| f64::from(threads[i]) * rates[i][node]).sum::<f64>();
        let mut rates = self.respond([0; 2], &Rates::default());
        let (mut stride, mut last_drift, mut change) = (0.5_f64, 0.0, f64::INFINITY);
        for iterations in 1..=solver.max_iterations {
            let response = self.respond(threads, &rates);
            let pairs = rates.iter().flatten().zip(response.iter().flatten());
            change = pairs.map(|(old, new)| (new - old).abs() / old.max(*new).max(NEGLIGIBLE_RATE)).fold(0.0, f64::max);
            let commits = total(&response, COMMITTED);
            if change <= solver.tolerance && commits.is_finite() {
                return Ok(Prediction {
                    success_rate: commits / (commits + total(&response, ABORTED)),
                    commit_interval_ns: (commits > NEGLIGIBLE_RATE).then(|| commits.recip()),
                    iterations,
                });
            }
            let drift = commits - total(&rates, COMMITTED);
            stride = if drift * last_drift < 0.0 { stride * 0.5 } else { stride * 1.05 }.clamp(0.01, 0.5);
            last_drift = drift;
            for (old, new) in rates.iter_mut().flatten().zip(response.iter().flatten()) {
                *old += stride * (new - *old);
            }
        }
        Err(ModelError::NoFixedPoint { iterations: solver.max_iterations, change, tolerance: solver.tolerance })
    }
}

/// Visits to each state for one visit to state 0, by Grassmann-Taksar-Heyman elimination. It never
/// subtracts, so a success rate of 10⁻¹² keeps its digits, which a general linear solver would lose.
fn stationary(mut matrix: Vec<Vec<f64>>) -> Vec<f64> {
    for state in (1..matrix.len()).rev() {
        let (kept, eliminated) = matrix.split_at_mut(state);
        let exits = &eliminated[0][..state];
        let leaving = exits.iter().sum::<f64>().max(NEGLIGIBLE_RATE);
        for row in kept.iter_mut().filter(|row| row[state] > 0.0) {
            row[state] /= leaving;
            let through = row[state];
            row.iter_mut().zip(exits).for_each(|(direct, exit)| *direct += through * exit);
        }
    }
    let mut visits = vec![1.0];
    for state in 1..matrix.len() {
        visits.push(visits.iter().zip(&matrix).map(|(visits, row)| visits * row[state]).sum());
    }
    visits
}

#[cfg(test)]
#[test]
fn a_birth_and_death_chain_has_geometric_visits() {
    let visits = stationary(vec![vec![0.8, 0.2, 0.0], vec![0.4, 0.4, 0.2], vec![0.0, 0.4, 0.6]]);
    for (visits, expected) in visits.iter().zip([1.0, 0.5, 0.25]) {
        assert!((visits - expected).abs() < 1e-12, "{visits} is not {expected}");
    }
}
