//! Measures the STAMP applications and prints the tables of docs/applications.md, in Markdown.
//!
//! Run it with `cargo run --release -p txsched-bench --example stamp_tables`.

use std::error::Error;
use std::time::Duration;

use clap::Parser;
use txsched_bench::harness::{self, Configuration, Run, Settings};
use txsched_bench::workloads::Choice;

/// Each row's name, its command line, and the flags that shorten its run unless `--full` is given.
const APPLICATIONS: [(&str, &str, &str); 10] = [
    ("bayes", "bayes --size large", ""),
    ("genome", "genome --size large", "--nucleotides 2048 --segments 2097152"),
    ("intruder", "intruder --size large", "--flows 4096"),
    ("kmeans-high", "kmeans --size large --contention high", "--threshold 0.05"),
    ("kmeans-low", "kmeans --size large --contention low", "--threshold 0.05"),
    ("labyrinth", "labyrinth --size large", "--side 160"),
    ("ssca2", "ssca2 --size large", "--scale 15"),
    ("vacation-high", "vacation --size large --contention high", "--records 16384 --sessions 65536"),
    ("vacation-low", "vacation --size large --contention low", "--records 16384 --sessions 65536"),
    ("yada", "yada --size large", "--vertices 40000"),
];
const THREADS: [usize; 6] = [1, 2, 4, 8, 16, 32];
/// The first is the baseline and the last the default.
const POLICIES: [&str; 5] = ["suicide", "pa1", "als", "ags", "auto"];

/// Prints each STAMP application's speed-up over `suicide`, and its time under `auto`
#[derive(Parser)]
struct Arguments {
    /// Measure only these rows
    #[arg(value_parser = APPLICATIONS.map(|(name, ..)| name))]
    only: Vec<String>,
    /// Use STAMP's large sizes as they are, which takes hours
    #[arg(long)]
    full: bool,
    /// Runs of each configuration, of which the median counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
    /// When to stop a run [default: 2s, or 10m with --full]
    #[arg(long, value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
}

/// The median run of each policy at each number of threads.
fn measure(command: &str, arguments: &Arguments) -> Result<Vec<Run>, Box<dyn Error>> {
    let workload = Choice::parse(command.split_whitespace())?;
    let mut configurations = Vec::new();
    for policy in POLICIES {
        for threads in THREADS {
            let mut settings = Settings::new(threads);
            settings.timeout = arguments.timeout.or(Some(Duration::from_secs(if arguments.full { 600 } else { 2 })));
            configurations.push(Configuration::new(workload.clone(), "lsa", policy, settings)?);
        }
    }
    let comparison = harness::compare(&configurations, arguments.repeats.into(), Configuration::measure);
    if let Some(error) = comparison.stopped {
        return Err(error.into());
    }
    match comparison.runs.iter().find(|run| run.verified == Some(false)) {
        Some(run) => Err(format!("`{command}` failed under {}: {}", run.policy, run.notes.join("; ")).into()),
        None => Ok(comparison.runs),
    }
}

/// How many times as long `slow` took as `fast`.
fn ratio(slow: &Run, fast: &Run) -> String {
    match (slow.timed_out, fast.timed_out) {
        (_, true) => "timed out".to_owned(),
        (true, false) => format!("> {:.2}", slow.seconds / fast.seconds),
        (false, false) => format!("{:.2}", slow.seconds / fast.seconds),
    }
}

fn milliseconds(run: &Run) -> String {
    if run.timed_out { "timed out".to_owned() } else { format!("{:.0}", run.seconds * 1e3) }
}

fn row(first: &str, cells: impl Iterator<Item = String>) -> String {
    format!("| {first} | {} |\n", Vec::from_iter(cells).join(" | "))
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    let threads = || THREADS.iter().map(usize::to_string);
    let figures = "---:|".repeat(THREADS.len());
    let mut speed_ups = row("application | policy", threads()) + &format!("|---|---|{figures}\n");
    let mut times = row("application | flags", threads().chain(["32 ÷ 2".to_owned()]));
    times += &format!("|---|---|{figures}---:|\n");
    for (name, command, shorter) in APPLICATIONS {
        if !arguments.only.is_empty() && !arguments.only.iter().any(|only| only == name) {
            continue;
        }
        eprintln!("measuring {name}");
        let command = format!("{command} {}", if arguments.full { "" } else { shorter });
        let runs = measure(&command, &arguments)?;
        let (by_policy, _) = runs.as_chunks::<{ THREADS.len() }>();
        for (policy, runs) in POLICIES.iter().zip(by_policy).skip(1) {
            let cells = by_policy[0].iter().zip(runs).map(|(baseline, run)| ratio(baseline, run));
            speed_ups += &row(&format!("{name} | `{policy}`"), cells);
        }
        let auto @ [_, two, .., most] = &by_policy[POLICIES.len() - 1];
        let flags = command.trim().split_once(' ').map_or("", |(_, flags)| flags);
        times += &row(&format!("{name} | `{flags}`"), auto.iter().map(milliseconds).chain([ratio(most, two)]));
    }
    print!("Milliseconds under `auto`, by threads:\n\n{times}\nSpeed-up over `suicide`, by threads:\n\n{speed_ups}");
    Ok(())
}
