//! `txsched predict`.

use std::process::ExitCode;
use std::time::Duration;

use super::{Outcome, output};
use crate::harness::units::{columns, nanoseconds};
use crate::model::{self, Algorithm, Comparison, Sampling, Scenario, Solver};
use crate::{BadInput, flags};

const MAX_THREADS: usize = model::MAX_THREADS as usize;
const MAX_SCENARIOS: usize = 1000;
const HEADER: [&str; 10] = [
    "algorithm",
    "n",
    "m",
    "success: model",
    "simulated",
    "error",
    "interval: model",
    "simulated",
    "error",
    "longest stall",
];

#[derive(Clone, Copy, clap::ValueEnum)]
enum Name {
    Ostm,
    Aggressive,
    Polite,
}

/// Solve the Markov model of OSTM and DSTM on `xy`, beside a simulation of their phases
#[derive(clap::Args)]
pub struct Args {
    /// OSTM, or DSTM under either contention manager
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', default_value = "ostm,aggressive,polite")]
    algorithm: Vec<Name>,
    /// Numbers of threads that write x and then y
    #[arg(short, long = "xy-threads", value_name = "N,…", value_delimiter = ',', default_value = "1,2,4", value_parser = flags::count(0..=MAX_THREADS))]
    n: Vec<usize>,
    /// Numbers of threads that write y and then x
    #[arg(short, long = "yx-threads", value_name = "M,…", value_delimiter = ',', default_value = "0,4", value_parser = flags::count(0..=MAX_THREADS))]
    m: Vec<usize>,
    /// How often polite DSTM backs off before it aborts an owner
    #[arg(long, default_value_t = 5, value_name = "K", value_parser = flags::count(1..=model::MAX_POLITENESS as usize))]
    politeness: usize,
    /// Its first back-off; each further one is twice as long
    #[arg(long, default_value = "250ns", value_name = "TIME", value_parser = flags::time)]
    delay: Duration,
    /// Iterations after which to give up on the fixed point
    #[arg(long, default_value_t = Solver::default().max_iterations as usize, value_name = "K", value_parser = flags::count(1..=100_000))]
    max_iterations: usize,
    /// Runs of the simulation, each with other start times
    #[arg(long, default_value_t = 20, value_name = "K", value_parser = flags::count(1..=1000))]
    repeats: usize,
    /// How much virtual time each run lasts
    #[arg(long, default_value = "2ms", value_name = "TIME", value_parser = flags::time)]
    duration: Duration,
    /// Seed of the start times
    #[arg(long, default_value_t = 1, value_name = "S")]
    seed: u64,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Outcome {
    let sampling = Sampling::new(args.repeats as u32, args.duration, args.seed).map_err(BadInput::new)?;
    let solver = Solver { max_iterations: args.max_iterations as u32, ..Solver::default() };
    let compare = |scenario: Scenario| {
        model::compare(scenario, solver, sampling).map_err(|error| BadInput::new(format!("{scenario}: {error}")))
    };
    let comparisons = args.scenarios()?.into_iter().map(compare).collect::<Result<Vec<_>, _>>()?;
    if args.json {
        output::print_json(&comparisons)?;
    } else {
        let header = HEADER.map(String::from).to_vec();
        output::print(columns(std::iter::once(header).chain(comparisons.iter().map(row)), 1))?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn scenarios(&self) -> Result<Vec<Scenario>, BadInput> {
        let count = self.algorithm.len().saturating_mul(self.n.len()).saturating_mul(self.m.len());
        if count > MAX_SCENARIOS {
            return Err(BadInput::new(format!("{count} scenarios are more than the limit, {MAX_SCENARIOS}")));
        }
        let delay_ns = self.delay.as_nanos() as u64;
        let mut pairs = Vec::from_iter(self.m.iter().flat_map(|&m| self.n.iter().map(move |&n| (n as u32, m as u32))));
        // A grid may well have both counts start at zero.
        if pairs.iter().any(|&pair| pair != (0, 0)) {
            pairs.retain(|&pair| pair != (0, 0));
        }
        let algorithms = self.algorithm.iter().map(|name| match name {
            Name::Ostm => Algorithm::Ostm,
            Name::Aggressive => Algorithm::Aggressive,
            Name::Polite => Algorithm::Polite { politeness: self.politeness as u32, delay_ns },
        });
        let scenarios =
            algorithms.flat_map(|algorithm| pairs.iter().map(move |&(n, m)| Scenario::new(algorithm, n, m)));
        scenarios.collect::<Result<_, _>>().map_err(BadInput::new)
    }
}

fn row(comparison: &Comparison) -> Vec<String> {
    let Comparison { algorithm, n, m, model, simulation, success_rate_error, commit_interval_error, .. } = comparison;
    let cells = [
        Some(format!("{:.3}", model.success_rate)),
        simulation.success_rate.map(|rate| format!("{rate:.3}")),
        success_rate_error.map(|error| format!("{:+.3}", (error * 1e3).round() / 1e3 + 0.0)),
        model.commit_interval_ns.map(nanoseconds),
        Some(simulation.commit_interval_ns.map_or("no commit".to_owned(), nanoseconds)),
        commit_interval_error.map(|error| format!("{:+.0}%", (error * 1e2).round() + 0.0)),
        Some(nanoseconds(simulation.longest_stall_ns as f64)),
    ];
    let cells = cells.map(|cell| cell.unwrap_or("n/a".to_owned()));
    [(*algorithm).to_owned(), n.to_string(), m.to_string()].into_iter().chain(cells).collect()
}
