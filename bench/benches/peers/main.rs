//! Races txsched, with default settings, against `stm`, `fast-stm`, one mutex and any outside programs.
//!
//! `cargo bench --bench peers -- --help` lists the options; docs/performance.md has the method and the results.

mod cell;
mod sets;
mod table;
mod tvars;
mod words;

use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

use clap::Parser;

use crate::cell::{Cell, Load, MATRIX};
use crate::table::Row;

#[derive(Parser)]
struct Arguments {
    /// Only the workloads whose name holds one of these, such as `bank` or `rbtree-100000`
    filters: Vec<String>,
    #[arg(long, value_delimiter = ',', default_value = "1,2,8,64", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Vec<u16>,
    /// How long each run lasts
    #[arg(long, default_value = "200ms", value_parser = humantime::parse_duration)]
    duration: Duration,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    repeats: u64,
    /// Another STM, as NAME=PROGRAM. It is run as `PROGRAM WORKLOAD SIZE PERCENT THREADS MILLISECONDS SEED`, and prints
    /// its transactions a second. Programs with one name count as one peer, at the better of their medians
    #[arg(long, value_parser = external)]
    external: Vec<Contestant>,
    /// Leave out these contestants
    #[arg(long, value_delimiter = ',')]
    without: Vec<String>,
    /// What `cargo bench` passes
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone)]
enum Runner {
    Linked(fn(&Cell) -> f64),
    Program(PathBuf),
}

#[derive(Clone)]
struct Contestant {
    name: String,
    runner: Runner,
}

fn external(text: &str) -> Result<Contestant, String> {
    let (name, program) = text.split_once('=').ok_or("expected NAME=PROGRAM")?;
    Ok(Contestant { name: name.to_owned(), runner: Runner::Program(program.into()) })
}

impl Contestant {
    fn run(&self, cell: &Cell) -> Result<f64, String> {
        let program = match &self.runner {
            Runner::Linked(run) => return Ok(run(cell)),
            Runner::Program(program) => program,
        };
        let Load { kind, size, percent } = cell.load;
        let numbers = [size as u64, percent.into(), cell.threads as u64, cell.duration.as_millis() as u64, cell.seed];
        let output = Command::new(program).arg(kind.name()).args(numbers.map(|number| number.to_string())).output();
        let output = output.map_err(|error| format!("{}: {error}", program.display()))?;
        let rate = String::from_utf8_lossy(&output.stdout).trim().parse().ok().filter(|_| output.status.success());
        rate.ok_or_else(|| format!("{} gave no result on {} ({})", program.display(), cell.load, output.status))
    }
}

fn race(arguments: Arguments) -> Result<(), String> {
    let linked = |name: &str, run| Contestant { name: name.to_owned(), runner: Runner::Linked(run) };
    let mut contestants = vec![
        linked(table::OURS, words::run::<words::Txsched>),
        linked(table::OURS_IN_TVARS, tvars::run),
        linked("stm", words::run::<words::Stm>),
        linked("fast-stm", words::run::<words::FastStm>),
    ];
    contestants.extend(arguments.external);
    contestants.push(linked(table::MUTEX, words::run::<words::OneMutex>));
    contestants.retain(|contestant| contestant.name == table::OURS || !arguments.without.contains(&contestant.name));
    let filters = &arguments.filters;
    let chosen = |load: &Load| filters.is_empty() || filters.iter().any(|filter| load.to_string().contains(filter));
    let mut rows = Vec::new();
    for load in MATRIX.into_iter().filter(chosen) {
        eprintln!("{load}");
        for threads in arguments.threads.iter().map(|&threads| usize::from(threads)) {
            let mut rates: Vec<_> = contestants.iter().map(|it| (it.name.clone(), Vec::new())).collect();
            for seed in 1..=arguments.repeats {
                let cell = Cell { load, threads, duration: arguments.duration, seed };
                for (contestant, (_, rates)) in contestants.iter().zip(&mut rates) {
                    rates.push(contestant.run(&cell)?);
                }
            }
            rows.push(Row::new(load, threads, rates));
        }
    }
    if rows.is_empty() {
        return Err(format!("no workload matches; valid: {}", MATRIX.map(|load| load.to_string()).join(", ")));
    }
    table::print(&rows);
    Ok(())
}

fn main() -> ExitCode {
    race(Arguments::parse()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
