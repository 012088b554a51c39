//! Where results go: tables or JSON to standard output, and with `--out` a report to a folder.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use txsched_traces::report;
use txsched_traces::results::{Results, Run};

use crate::terminal::{quoted, tell};
use crate::{BadInput, affinity, harness};

/// Writes a line of results to standard output. A reader that has gone away, as `head` does, is no error.
pub fn print(text: impl Display) -> Result<(), BadInput> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(BadInput::new(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a value to standard output as JSON.
pub fn print_json(value: &impl serde::Serialize) -> Result<(), BadInput> {
    print(serde_json::to_string_pretty(value).map_err(BadInput::new)?)
}

// The flags of every subcommand that produces `Run`s.
#[derive(Clone, Debug, clap::Args)]
pub struct Output {
    /// Print JSON instead of tables
    #[arg(long, global = true)]
    pub json: bool,
    /// Write a report into this folder: index.html, results.json, results.csv and profiles
    #[arg(long, global = true, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

impl Output {
    /// Makes sure, before anything is measured, that the report can be written.
    pub fn prepare(&self) -> Result<(), BadInput> {
        self.out.as_deref().map_or(Ok(()), |dir| report::prepare(dir).map_err(BadInput::new))
    }

    /// Prints the runs. As JSON they are an array, or if `single` the one object.
    pub fn print(&self, runs: &[Run], single: bool) -> Result<(), BadInput> {
        match runs {
            _ if !self.json => print(harness::table(runs)),
            [only] if single => print_json(only),
            _ => print_json(&runs),
        }
    }

    /// Writes the report, if one was asked for.
    pub fn write(&self, results: &Results) -> Result<(), BadInput> {
        let Some(dir) = &self.out else { return Ok(()) };
        announce(&report::write(dir, results).map_err(BadInput::new)?);
        Ok(())
    }
}

/// Gives a report's warnings, and says where its page is.
pub fn announce(rendered: &report::Rendered) {
    rendered.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    tell(format_args!("report: {}", rendered.index.display()));
}

/// The runs, with this process's command line and machine.
pub fn results(runs: Vec<Run>) -> Results {
    let words = std::env::args_os().skip(1).map(|word| quoted(&word.to_string_lossy()));
    let command = Vec::from_iter(std::iter::once("txsched".to_owned()).chain(words)).join(" ");
    let engines = harness::engines().into_iter().map(|engine| (engine.name, engine.summary));
    let policies = txsched::policy::catalog().iter().map(|policy| (policy.name, policy.summary));
    let ran =
        |name| runs.iter().flat_map(|run| [&run.engine, &run.policy]).any(|spec| spec.split(':').next() == Some(name));
    let terms = engines.chain(policies).filter(|&(name, _)| ran(name)).map(|(name, line)| (name.into(), line.into()));
    let mut results = Results::default();
    (results.command, results.machine, results.terms) = (command, Some(machine()), terms.collect());
    results.runs = runs;
    results
}

/// Failure if any run's invariant did not hold.
pub fn exit_code(runs: &[Run]) -> ExitCode {
    if runs.iter().any(|run| run.verified == Some(false)) { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

pub(super) fn machine() -> String {
    let model = affinity::cpu_model();
    let cores = harness::units::counted(harness::cores(), "core");
    format!("{cores} of {}, {}", model.as_deref().unwrap_or(std::env::consts::ARCH), std::env::consts::OS)
}
