//! `txsched tune`.

use std::ffi::OsString;
use std::process::ExitCode;
use std::time::Duration;

use txsched::policy;
use txsched_traces::results::Versus;

use super::{Outcome, output};
use crate::harness::{self, Rounds, Run};
use crate::program::{self, Ending};
use crate::statistics::PairedRatio;
use crate::terminal::Progress;
use crate::units::{columns, nanoseconds};
use crate::{BadInput, flags, interrupt};

/// The default, and one of each family.
const POLICIES: [&str; 7] = ["auto", "suicide", "yield", "backoff", "pa1", "als", "ats"];
const BUDGET: Duration = Duration::from_secs(60);
/// Without `--timeout`, a run is stopped after `FIRST_LIMIT` until one has finished. From then on it is stopped after
/// `PATIENCE` times the time of that one, and no less than `LEAST_LIMIT`.
const FIRST_LIMIT: Duration = Duration::from_secs(60);
const PATIENCE: u32 = 20;
const LEAST_LIMIT: Duration = Duration::from_secs(10);

/// Run your own program under each policy, and rank the policies by its time
#[derive(clap::Args)]
#[command(after_help = "The policy reaches the program as TXSCHED_POLICY, and in place of {policy} in its arguments.")]
pub struct Args {
    /// The policies, or `all`
    #[arg(long, value_name = "POLICY,…", value_delimiter = ',', default_values = POLICIES)]
    policy: Vec<String>,
    /// Runs under each policy; they take turns [default: until the ranking is settled]
    #[arg(long, value_name = "K", value_parser = flags::count(1..=1000))]
    repeats: Option<usize>,
    /// Stop repeating after about this long; five rounds always run [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = flags::duration, conflicts_with = "repeats")]
    budget: Option<Duration>,
    /// Stop a run that lasts longer [default: 60s; once a run has finished, 20 times its time or 10s]
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    timeout: Option<Duration>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// The program and its arguments, after --
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

/// How the program did under one policy.
#[derive(serde::Serialize)]
struct Standing {
    policy: String,
    /// `finished`, `failed` or `timed out`.
    outcome: &'static str,
    /// The geometric mean of its runs.
    seconds: Option<f64>,
    /// The 95% interval of `seconds`.
    interval: Option<[f64; 2]>,
    versus_best: Option<Versus>,
    /// How many finished.
    runs: usize,
    error: Option<String>,
}

impl Standing {
    fn new(run: &Run, mishap: Option<&Ending>) -> Self {
        let (outcome, error) = match mishap {
            Some(Ending::Failed(why)) => ("failed", Some(why.clone())),
            Some(&Ending::TimedOut(limit)) => {
                let limit = nanoseconds(limit.as_nanos() as f64);
                ("timed out", Some(format!("stopped after {limit}; --timeout allows longer")))
            }
            _ => ("finished", None),
        };
        let time = PairedRatio::of(&vec![1.0; run.speeds.len()], &run.speeds).filter(|_| error.is_none());
        let (seconds, interval) = (time.map(|time| time.value()), time.and_then(|time| time.interval(0.05)));
        let (policy, versus_best, runs) = (run.policy.clone(), run.versus_best, run.speeds.len());
        Self { policy, outcome, seconds, interval, versus_best, runs, error }
    }

    fn is_within_noise(&self) -> bool {
        self.versus_best.is_some_and(|versus| versus.is_within_noise() != Some(false))
    }
}

pub fn execute(args: Args) -> Outcome {
    let policies = policies(&args.policy)?;
    let (program, arguments) = args.command.split_first().ok_or(BadInput::new("name a program after --"))?;
    let rounds = args.repeats.map_or(Rounds::until_settled(args.budget.unwrap_or(BUDGET)), Rounds::exactly);
    interrupt::catch();
    let mut progress = Progress::new("tuning", rounds.most * policies.len());
    let (mut first_time, mut mishaps) = (None::<Duration>, vec![None; policies.len()]);
    let contenders = Vec::from_iter(policies.iter().enumerate());
    let comparison = harness::compare_in_rounds(&contenders, rounds, |&(index, policy), _| {
        let limit = args.timeout.unwrap_or(first_time.map_or(FIRST_LIMIT, |time| LEAST_LIMIT.max(PATIENCE * time)));
        let mut ending = program::run(program, arguments, policy, limit)?;
        // The first run that finishes only warms the caches, or lets `cargo run` build.
        if let (None, &Ending::Finished(time)) = (first_time, &ending) {
            first_time = Some(time);
            ending = program::run(program, arguments, policy, limit)?;
        }
        // After the run, so that a program which cannot be started gets its one line of error alone.
        progress.step(policy);
        let mut run = Run::default();
        run.policy.clone_from(policy);
        match ending {
            Ending::Finished(time) => run.figures.throughput = time.as_secs_f64().recip(),
            // Either way it is neither repeated nor ranked.
            mishap => (run.timed_out, mishaps[index]) = (true, Some(mishap)),
        }
        Ok(run)
    });
    drop(progress);

    let mut standings =
        Vec::from_iter(comparison.runs.iter().zip(&mishaps).map(|(run, it)| Standing::new(run, it.as_ref())));
    let speed = |standing: &Standing| standing.versus_best.map_or(0.0, |versus| versus.ratio);
    standings.sort_by(|a, b| speed(b).total_cmp(&speed(a)));
    match args.json {
        _ if standings.is_empty() => {}
        true => output::print_json(&standings)?,
        false => output::print(format_args!("{}\n\n{}", table(&standings), verdict(&standings)))?,
    }
    let any_finished = standings.iter().any(|standing| standing.seconds.is_some());
    comparison.stopped.map_or(Ok(if any_finished { ExitCode::SUCCESS } else { ExitCode::FAILURE }), Err)
}

fn policies(given: &[String]) -> Result<Vec<String>, BadInput> {
    let mut policies = Vec::new();
    for word in given {
        let all = policy::catalog().iter().map(|entry| entry.name);
        for name in if word.trim() == "all" { all.collect() } else { vec![word.trim()] } {
            policy::parse(name).map_err(BadInput::new)?;
            if !policies.iter().any(|known| known == name) {
                policies.push(name.to_owned());
            }
        }
    }
    Ok(policies)
}

fn table(standings: &[Standing]) -> String {
    let time = |seconds: f64| nanoseconds(seconds * 1e9);
    let header = ["policy", "time", "95% interval", "speed vs best", "95% interval", "runs"].map(String::from).to_vec();
    let rows = standings.iter().enumerate().map(|(rank, standing)| {
        let (Some(seconds), Some(versus)) = (standing.seconds, standing.versus_best) else {
            return vec![standing.policy.clone(), standing.outcome.to_owned()];
        };
        let noise = if rank > 0 && standing.is_within_noise() { "~" } else { "" };
        let ratios = versus.interval().filter(|_| rank > 0);
        vec![
            standing.policy.clone(),
            time(seconds),
            standing.interval.map_or("n/a".into(), |[low, high]| format!("{} to {}", time(low), time(high))),
            format!("{noise}{:.2}", versus.ratio),
            ratios.map_or(String::new(), |[low, high]| format!("{low:.2} to {high:.2}")),
            standing.runs.to_string(),
        ]
    });
    columns(std::iter::once(header).chain(rows), 1)
}

fn verdict(standings: &[Standing]) -> String {
    let ranked = Vec::from_iter(standings.iter().filter(|standing| standing.seconds.is_some()));
    let close = Vec::from_iter(ranked.iter().skip(1).filter(|it| it.is_within_noise()).map(|it| it.policy.as_str()));
    let mut lines = vec![match ranked[..] {
        [] => "The program finished under no policy.".to_owned(),
        [only] => format!("The program finished under {}, with no other to compare.", only.policy),
        _ if close.len() + 1 == ranked.len() => "No policy is clearly faster than another. If the program builds its \
            own Runtime, pass it the policy as the argument {policy}."
            .to_owned(),
        [best, ..] if close.is_empty() => format!("Fastest: {0}. Run with TXSCHED_POLICY={0}.", best.policy),
        [best, ..] => format!("Fastest: {}. Within the noise of it: {}.", best.policy, close.join(", ")),
    }];
    for Standing { policy, outcome, error, .. } in standings {
        lines.extend(error.as_ref().map(|error| format!("Under {policy} it {outcome}: {error}")));
    }
    lines.join("\n")
}
