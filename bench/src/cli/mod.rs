//! The command line. A subcommand is one module with `Args` and `execute`, and one line in the list below.

mod calibrate;
mod check;
mod compare;
mod diff;
mod experiment;
mod list;
mod output;
mod permissiveness;
mod predict;
mod profiling;
mod report;
mod reproduce;
mod run;
mod simulate;
mod tune;
mod what_if;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{Command, CommandFactory, FromArgMatches, Parser};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use crate::Error;
use crate::harness::interrupt;
use crate::terminal::{tell, usage};

/// How a subcommand ends. It returns [`ExitCode::FAILURE`] for a failed verification or property, and
/// [`main`] reports an error.
pub(crate) type Outcome = Result<ExitCode, Error>;

macro_rules! subcommands {
    ($($module:ident => $variant:ident,)*) => {
        #[derive(clap::Subcommand)]
        #[allow(clippy::large_enum_variant, reason = "there is one of it")]
        enum Subcommand {
            $($variant($module::Args),)*
        }

        impl Subcommand {
            fn execute(self) -> Outcome {
                match self { $(Self::$variant(args) => $module::execute(args),)* }
            }
        }
    };
}

// The doc of each `Args` is its line in `--help`.
subcommands! {
    list => List,
    run => Run,
    compare => Compare,
    report => Report,
    diff => Diff,
    tune => Tune,
    calibrate => Calibrate,
    check => Check,
    permissiveness => Permissiveness,
    simulate => Simulate,
    what_if => WhatIf,
    predict => Predict,
    reproduce => Reproduce,
}

/// Runs, compares and profiles transactional memory engines and their schedulers
#[derive(Parser)]
#[command(name = "txsched", version, after_help = "Start with: txsched compare split-array --threads 16 --out report")]
struct Cli {
    #[command(subcommand)]
    subcommand: Subcommand,
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let outcome = match parse(&words) {
        Ok(cli) => {
            start_logging();
            cli.subcommand.execute()
        }
        Err(help) if !help.use_stderr() || help.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            help.exit()
        }
        Err(error) => Err(usage::explain(&error, Cli::command(), &words).into()),
    };
    match outcome {
        Ok(code) => code,
        Err(Error::Interrupted) => {
            tell("interrupted");
            interrupt::EXIT_CODE.into()
        }
        Err(Error::BadInput(error)) => {
            tell(format_args!("error: {error}"));
            2.into()
        }
    }
}

fn parse(words: &[OsString]) -> Result<Cli, clap::Error> {
    /// So that `--threads -1` is a bad number of threads, and not an unknown flag.
    fn with_negative_values(command: Command) -> Command {
        let command = command.mut_args(|flag| match flag.get_action().takes_values() {
            true => flag.allow_negative_numbers(true),
            false => flag,
        });
        command.mut_subcommands(with_negative_values)
    }
    Cli::from_arg_matches(&with_negative_values(Cli::command()).try_get_matches_from(words)?)
}

/// Sends the `tracing` events that `RUST_LOG` selects to standard error. Without it, those are the warnings.
fn start_logging() {
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::WARN.into()).from_env_lossy();
    tracing_subscriber::fmt().with_env_filter(filter).with_thread_names(true).with_writer(std::io::stderr).init();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_flags_of_a_command_clash() {
        Cli::command().debug_assert();
    }
}
