//! Stokman's study of OSTM and DSTM (*Predictive modeling for software transactional memory*).
//!
//! `n` threads increment `x` then `y`, and `m` threads `y` then `x`, each on a core of its own. An
//! algorithm is a graph of phases of fixed length. [`simulate`] runs all the threads through it, and
//! [`solve`] follows one tagged transaction as a Markov chain. `docs/model.md` draws the graphs.

mod markov;
mod phase;
mod simulation;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub use markov::{Prediction, Solver, solve};
pub use simulation::{Observation, Sampling, simulate};

/// The most threads, `n + m`, that a scenario may have.
pub const MAX_THREADS: u32 = 256;
/// The most times that polite DSTM may back off from one conflict.
pub const MAX_POLITENESS: u32 = 16;
/// The longest first back-off of polite DSTM, in nanoseconds.
pub const MAX_DELAY_NS: u64 = 1_000_000;

/// Why a scenario has no answer.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// A size lies outside its limits.
    #[error("{what} must be from {min} to {max}, not {value}")]
    OutOfRange {
        /// The quantity.
        what: &'static str,
        /// What was asked for.
        value: u64,
        /// The least allowed.
        min: u64,
        /// The most allowed.
        max: u64,
    },
    /// The iteration ran out before it settled.
    #[error(
        "the fixed point did not converge in {iterations} iterations: the last relative change was {change:.2e}, \
         above the tolerance of {tolerance:e}"
    )]
    NoFixedPoint {
        /// Iterations made.
        iterations: u32,
        /// The largest relative change of a state's rate in the last one.
        change: f64,
        /// The change that would have been accepted.
        tolerance: f64,
    },
}

fn within(what: &'static str, value: u64, min: u64, max: u64) -> Result<(), ModelError> {
    match (min..=max).contains(&value) {
        true => Ok(()),
        false => Err(ModelError::OutOfRange { what, value, min, max }),
    }
}

/// An algorithm of the study.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Acquires at commit, in a global order, and helps whoever is in the way.
    Ostm,
    /// DSTM that aborts an owner at once.
    Aggressive,
    /// DSTM that first backs off for `delay_ns`, then twice as long, and so on.
    Polite {
        /// Back-offs before the owner is aborted.
        politeness: u32,
        /// The first back-off.
        delay_ns: u64,
    },
}

impl Algorithm {
    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ostm => "ostm",
            Self::Aggressive => "aggressive",
            Self::Polite { .. } => "polite",
        }
    }

    /// The contention manager, if this is DSTM.
    fn manager(self) -> Option<phase::Manager> {
        match self {
            Self::Ostm => None,
            Self::Aggressive => Some(phase::Manager { politeness: 0, delay_ns: 0 }),
            Self::Polite { politeness, delay_ns } => Some(phase::Manager { politeness, delay_ns }),
        }
    }
}

/// An algorithm, and how many threads use each order.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    algorithm: Algorithm,
    /// Indexed by the variable that the threads open first.
    threads: [u32; 2],
}

impl Scenario {
    /// `n` threads that open `x` first and `m` that open `y` first.
    pub fn new(algorithm: Algorithm, n: u32, m: u32) -> Result<Self, ModelError> {
        within("n + m", u64::from(n) + u64::from(m), 1, MAX_THREADS.into())?;
        if let Algorithm::Polite { politeness, delay_ns } = algorithm {
            within("the politeness", politeness.into(), 1, MAX_POLITENESS.into())?;
            within("the delay in nanoseconds", delay_ns, 1, MAX_DELAY_NS)?;
        }
        Ok(Self { algorithm, threads: [n, m] })
    }
}

impl std::fmt::Display for Scenario {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} with n = {} and m = {}", self.algorithm.name(), self.threads[0], self.threads[1])
    }
}

/// The model beside the simulation.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The algorithm's name.
    pub algorithm: &'static str,
    /// Back-offs before an owner is aborted, if the algorithm is `polite`.
    pub politeness: Option<u32>,
    /// The first of them.
    pub delay_ns: Option<u64>,
    /// Threads that open `x` first.
    pub n: u32,
    /// Threads that open `y` first.
    pub m: u32,
    /// What the Markov model predicts.
    pub model: Prediction,
    /// What the simulation observed.
    pub simulation: Observation,
    /// The model's success rate minus the simulation's.
    pub success_rate_error: Option<f64>,
    /// The model's interval between commits over the simulation's, minus one.
    pub commit_interval_error: Option<f64>,
}

/// Solves and simulates one scenario.
pub fn compare(scenario: Scenario, solver: Solver, sampling: Sampling) -> Result<Comparison, ModelError> {
    let model = solve(scenario, solver)?;
    let simulation = simulate(scenario, sampling);
    let intervals = model.commit_interval_ns.zip(simulation.commit_interval_ns);
    let patient = scenario.algorithm.manager().filter(|manager| manager.politeness > 0);
    let (politeness, delay_ns) = patient.map(|manager| (manager.politeness, manager.delay_ns)).unzip();
    Ok(Comparison {
        algorithm: scenario.algorithm.name(),
        politeness,
        delay_ns,
        n: scenario.threads[0],
        m: scenario.threads[1],
        success_rate_error: simulation.success_rate.map(|seen| model.success_rate - seen),
        commit_interval_error: intervals.map(|(predicted, seen)| predicted / seen - 1.0),
        model,
        simulation,
    })
}
