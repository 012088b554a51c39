//! `txsched permissiveness`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde_json::{Value, json};
use txsched_traces::history::{History, Property, Shape};

use super::{Outcome, check, output};
use crate::BadInput;
use crate::flags::{count, percent};
use crate::harness::check_engine;
use crate::harness::units::{columns, counted};
use crate::permissiveness::{Refusal, Sample, Tally};
use crate::stepped::{self, SteppedEngine};

/// How many generated histories are in memory at once.
const BATCH: usize = 1_000;
/// The reference spends time on every live transaction at each statement.
const MAX_PROCESSES: usize = 1_000;
const REFERENCE: &str = "conflict-graph";

/// Replay opaque histories on each engine, and show how many it accepts
#[derive(clap::Args)]
pub struct Args {
    /// A history to replay instead of generated ones
    #[arg(conflicts_with = "Generated")]
    file: Option<PathBuf>,
    /// The engines, or `all`
    #[arg(long, value_name = "ENGINE,…", value_delimiter = ',', default_value = "all")]
    engine: Vec<String>,
    /// Under how many seeds each engine replays each history
    #[arg(long, value_name = "N", default_value = "20", value_parser = count(1..=100_000))]
    seeds: usize,
    /// The first seed, of the engines and of the histories; at most 4294967295
    #[arg(long, value_name = "S", default_value = "1")]
    seed: u32,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Generated histories")]
    generated: Generated,
}

#[derive(clap::Args)]
struct Generated {
    /// How many histories
    #[arg(long, value_name = "N", default_value = "1000", value_parser = count(1..=1_000_000))]
    histories: usize,
    /// Processes in each
    #[arg(long, value_name = "N", default_value_t = Shape::default().processes, value_parser = count(1..=MAX_PROCESSES))]
    processes: usize,
    /// Variables in each
    #[arg(long, value_name = "N", default_value_t = Shape::default().variables, value_parser = count(1..=1_000))]
    variables: usize,
    /// Transactions in each
    #[arg(long, value_name = "N", default_value_t = Shape::default().transactions, value_parser = count(1..=100))]
    transactions: usize,
    /// The most reads and writes in a transaction
    #[arg(long, value_name = "N", default_value_t = Shape::default().accesses, value_parser = count(1..=20))]
    accesses: usize,
    /// The share of accesses that are writes
    #[arg(long, value_name = "PERCENT", default_value_t = Shape::default().write_percent, value_parser = percent)]
    write_percent: u8,
}

/// An engine with its parameters, or else the reference.
struct Row {
    name: String,
    engine: Option<SteppedEngine>,
    tally: Tally,
}

pub fn execute(args: Args) -> Outcome {
    let mut rows = rows(&args.engine)?;
    let seeds = u64::from(args.seed)..u64::from(args.seed) + args.seeds as u64;
    let mut replay = |sample: Sample| {
        rows.iter_mut().try_for_each(|row| match row.engine {
            Some(engine) => sample.tally(engine, parameters(&row.name), seeds.clone(), &mut row.tally),
            None => {
                sample.tally_reference(&mut row.tally);
                Ok(())
            }
        })
    };
    let mut given = None;
    let subject = if let Some(path) = &args.file {
        let history = given.insert(read_plain(path)?);
        replay(Sample::new([history.clone()])).map_err(|cause| BadInput::file(path, cause))?;
        let verdict = if history.check(Property::Opacity).is_ok() { "opaque" } else { "not opaque" };
        format!("{}: {}, {verdict}", path.display(), counted(history.transactions(), "transaction"))
    } else {
        let (shape, histories) = (args.generated.shape(), args.generated.histories);
        for first in (0..histories).step_by(BATCH) {
            let numbers = first..histories.min(first + BATCH);
            let batch = numbers.map(|number| shape.opaque_history(seeds.start << u32::BITS | number as u64));
            replay(Sample::new(batch)).map_err(BadInput::new)?;
        }
        args.generated.describe()
    };
    if args.json {
        output::print_json(&Vec::from_iter(rows.iter().map(|row| row.json(given.is_some()))))?;
    } else {
        let table = table(&rows, given.as_ref());
        output::print(format_args!("{subject}; {} from {}\n\n{table}", counted(args.seeds, "seed"), args.seed))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The parameters in `name:parameters`.
fn parameters(engine: &str) -> &str {
    engine.split_once(':').map_or("", |(_, parameters)| parameters)
}

fn rows(given: &[String]) -> Result<Vec<Row>, BadInput> {
    let all = Vec::from_iter(stepped::engines().iter().map(|engine| engine.info.name));
    let row = |name: &str, engine| Row { name: name.to_owned(), engine, tally: Tally::default() };
    let mut rows = vec![row(REFERENCE, None)];
    for text in given.iter().flat_map(|text| if text == "all" { all.clone() } else { vec![text.trim()] }) {
        let engine = stepped::engine(check_engine(text)?.name).expect("both lists come from one registry");
        rows.push(row(text, Some(engine)));
    }
    Ok(rows)
}

/// Reads a history that can be replayed.
fn read_plain(path: &Path) -> Result<History, BadInput> {
    let history = check::read(path)?;
    for statement in history.statements() {
        let expected = if statement.version.is_some() {
            "no version, as in a replay the engine decides what a read sees".to_owned()
        } else if statement.process >= MAX_PROCESSES {
            format!("at most {MAX_PROCESSES} processes; one process can run many transactions in turn")
        } else {
            continue;
        };
        return Err(BadInput::file(path, format_args!("line {}: expected {expected}", statement.line)));
    }
    Ok(history)
}

impl Generated {
    fn shape(&self) -> Shape {
        let mut shape = Shape::default();
        (shape.processes, shape.variables, shape.transactions) = (self.processes, self.variables, self.transactions);
        (shape.accesses, shape.write_percent) = (self.accesses, self.write_percent);
        shape
    }

    fn describe(&self) -> String {
        let Self { histories, processes, variables, transactions, accesses, write_percent } = self;
        format!(
            "opaque histories: --histories {histories} --processes {processes} --variables {variables} \
             --transactions {transactions} --accesses {accesses} --write-percent {write_percent}"
        )
    }
}

impl Row {
    fn safety(&self) -> String {
        self.engine.map_or(Property::Opacity.to_string(), |engine| engine.info.safety.to_string())
    }

    /// As `check --property` spells it.
    fn safety_flag(&self) -> String {
        self.safety().to_ascii_lowercase().replace(' ', "-")
    }

    fn json(&self, with_refusal: bool) -> Value {
        let Tally { histories, accepted_by_some_seed, runs, accepted, transactions, needless_aborts, first_refusal } =
            self.tally;
        let first_refusal = first_refusal.filter(|_| with_refusal).map(
            |Refusal { statement, cause }| json!({ "line": statement.line, "cause": cause.map(|cause| cause.name()) }),
        );
        json!({
            "engine": self.name, "safety": self.safety_flag(), "histories": histories, "runs": runs, "accepted": accepted,
            "accepted_by_some_seed": accepted_by_some_seed, "transactions": transactions,
            "needless_aborts": needless_aborts, "first_refusal": first_refusal,
        })
    }
}

/// It rounds neither up to all nor down to none.
fn share(part: u64, whole: u64) -> String {
    let percent = 100.0 * part as f64 / whole as f64;
    match part {
        _ if whole == 0 => "n/a".to_owned(),
        _ if part == 0 || part == whole => format!("{percent:.1}%"),
        _ => format!("{:.1}%", percent.clamp(0.1, 99.9)),
    }
}

fn table(rows: &[Row], given: Option<&History>) -> String {
    let header = ["engine", "safety", "accepted", "by some seed", "needless aborts", "of transactions"];
    let cells = rows.iter().map(|row @ Row { tally, .. }| {
        vec![
            row.name.clone(),
            row.safety(),
            share(tally.accepted, tally.runs),
            share(tally.accepted_by_some_seed, tally.histories),
            tally.needless_aborts.to_string(),
            share(tally.needless_aborts, tally.transactions),
        ]
    });
    let table = columns(std::iter::once(header.map(String::from).to_vec()).chain(cells), 2);
    let refusals = rows.iter().filter_map(|row| {
        let Refusal { statement, cause } = row.tally.first_refusal?;
        let (text, cause) = (given?.describe(&statement), cause.map_or("a cycle", |cause| cause.name()));
        Some(format!("\n{} refuses `{text}` (line {}): {cause}", row.name, statement.line))
    });
    match String::from_iter(refusals) {
        refusals if refusals.is_empty() => table,
        refusals => format!("{table}\n{refusals}"),
    }
}
