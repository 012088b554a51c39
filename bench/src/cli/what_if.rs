//! `txsched what-if`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use txsched::policy;
use txsched_traces::recording::FILE_NAME;
use txsched_traces::report::Gains;
use txsched_traces::results::Results;

use super::{Outcome, compare, output, simulate};
use crate::harness::MAX_THREADS;
use crate::simulator::{Costs, MAX_CORES, Question, Recording};
use crate::terminal::tell;
use crate::units::{columns, metric};
use crate::{BadInput, flags};

/// Replay a recording in the simulator: on more cores, under another policy, or with a variable not shared
#[derive(clap::Args)]
pub struct Args {
    /// The folder that was given to `txsched_probes::record` or to --out
    dir: PathBuf,
    /// Numbers of simulated cores [default: 1,2,4,16,64]
    #[arg(long, value_name = "N,…", value_delimiter = ',', value_parser = flags::count(1..=MAX_CORES))]
    cores: Vec<usize>,
    /// The policies, or `all` [default: the recorded one]
    #[arg(long, value_name = "POLICY,…", value_delimiter = ',')]
    policy: Vec<String>,
    /// Give each thread its own copy of this variable: a name, or the FILE:LINE that made it; may be repeated
    #[arg(long, value_name = "VARIABLE")]
    without: Vec<String>,
    /// Number of threads [default: those recorded, or one a core if that is more]
    #[arg(long, value_name = "N", value_parser = flags::count(1..=MAX_THREADS))]
    threads: Option<usize>,
    /// The cost file [default: one in the user's cache folder, measured on first use]
    #[arg(long, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// Measure this machine's costs again, and store them in the cache folder
    #[arg(long, conflicts_with = "costs")]
    measure_costs: bool,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Row<'a> {
    cores: usize,
    threads: usize,
    engine: &'a str,
    policy: String,
    without: &'a [String],
    throughput: f64,
    /// Over the recorded run.
    speedup: Option<f64>,
    /// Over the same row with every variable shared.
    gain: Option<f64>,
    abort_probability: f64,
    simulated: bool,
    notes: &'a [String],
}

pub fn execute(args: Args) -> Outcome {
    let named = compare::expand(&args.policy, &Vec::from_iter(policy::catalog().iter().map(|policy| policy.name)));
    named.iter().try_for_each(|name| policy::parse(name).map(drop)).map_err(BadInput::new)?;
    let recording = Recording::load(&folder(&args.dir)?)?;
    recording.check(&args.without)?;
    let costs = match &args.costs {
        Some(path) => Costs::load(path)?,
        None if args.measure_costs || Costs::can_be_measured() => simulate::stored_costs(args.measure_costs)?,
        None => simulate::costs_at_hand(),
    };
    let source = costs.description().to_owned();
    let what_if = recording.fit(costs)?;
    let recorded = what_if.recorded_throughput();
    let policies = if named.is_empty() { vec![what_if.policy.as_str()] } else { named };
    let cores =
        if args.cores.is_empty() { vec![1, 2, 4, 16, 64] } else { compare::distinct(args.cores.iter().copied()) };

    let mut rows = Vec::new();
    for cores in cores {
        for &policy in &policies {
            let threads = args.threads.unwrap_or(what_if.threads_on(cores));
            let ask = |without| what_if.ask(&Question { cores, threads, policy, without });
            let answer = ask(&args.without)?;
            let shared = (!args.without.is_empty()).then(|| ask(&[])).transpose()?;
            rows.push(Row {
                cores,
                threads,
                engine: &what_if.engine,
                policy: policy::parse(policy).map_err(BadInput::new)?.name(),
                without: &args.without,
                throughput: answer.throughput,
                speedup: recorded.map(|recorded| answer.throughput / recorded),
                gain: shared.map(|shared| answer.throughput / shared.throughput),
                abort_probability: answer.aborted,
                simulated: true,
                notes: &what_if.notes,
            });
        }
    }
    if args.json {
        output::print_json(&rows)?;
    } else {
        let measured = recorded.map(|rate| format!(" at {} commits/s", metric(rate)));
        let (sample, measured) = (what_if.description(), measured.unwrap_or_default());
        output::print(format_args!("Simulated from {sample}{measured}.\nThe costs are those of {source}.\n"))?;
        output::print(table(&rows))?;
        what_if.notes.iter().try_for_each(|note| output::print(format_args!("note: {note}")))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn table(rows: &[Row<'_>]) -> String {
    let header = ["policy", "cores", "threads", "commits/s", "÷ recorded", "aborted"].map(String::from);
    let gain = rows.first().and_then(|row| row.gain.map(|_| format!("gain without {}", row.without.join(", "))));
    let line = |row: &Row<'_>| {
        let cells = [
            row.policy.clone(),
            row.cores.to_string(),
            row.threads.to_string(),
            metric(row.throughput),
            row.speedup.map_or("–".to_owned(), |speedup| format!("{speedup:.2}")),
            format!("{:.1}%", 100.0 * row.abort_probability),
        ];
        Vec::from_iter(cells.into_iter().chain(row.gain.map(|gain| format!("{gain:.2}"))))
    };
    columns([Vec::from_iter(header.into_iter().chain(gain))].into_iter().chain(rows.iter().map(line)), 1)
}

/// The folder of the recording: `dir`, or the only one that its results name.
fn folder(dir: &Path) -> Result<PathBuf, BadInput> {
    dir.read_dir().map_err(|error| match dir.is_file() {
        true => BadInput::file(dir, "not a folder; name the folder that holds this file"),
        false => BadInput::file(dir, error),
    })?;
    if dir.join(FILE_NAME).exists() {
        return Ok(dir.to_owned());
    }
    let runs = Results::load(dir).map(|results| results.runs).unwrap_or_default();
    match &Vec::from_iter(runs.iter().filter_map(|run| run.profile.as_deref()))[..] {
        [] => Err(BadInput::file(dir, format_args!("holds no {FILE_NAME}"))),
        [only] => Ok(dir.join(only)),
        [first, ..] => {
            let example = dir.join(first).display().to_string();
            Err(BadInput::file(dir, format_args!("holds several recordings; name one, such as {example:?}")))
        }
    }
}

/// For a report: what the recording in `dir` would gain without each variable, if it has a sample.
pub(super) fn gains(dir: &Path) -> Option<Gains> {
    let gains = Recording::load(dir).ok()?.fit(simulate::costs_at_hand()).and_then(|what_if| what_if.gains());
    gains.inspect_err(|error| tell(format_args!("warning: variables are not ranked by gain: {error}"))).ok()
}
