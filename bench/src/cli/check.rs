//! `txsched check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use txsched_traces::history::{History, Property};
use txsched_traces::text;

use super::{Outcome, output};
use crate::BadInput;
use crate::harness::units::counted;

/// Check a history file for a safety property; exit 0 if it holds, and 1 if not
#[derive(clap::Args)]
pub struct Args {
    /// The history: a statement a line, such as `p1 read x`, `p1 write x`, `p1 commit` or `p1 abort`
    file: PathBuf,
    /// What to check
    #[arg(long, ignore_case = true, default_value = "opacity")]
    property: Named,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Named {
    /// All transactions, aborted ones too, fit one serial order that respects real time
    Opacity,
    /// The committed ones do
    StrictSerializability,
    /// The committed ones do, and an aborted one with fair bindings sees a consistent snapshot
    #[value(name = "sser+")]
    StricterSerializability,
}

/// Reads a history file.
pub(super) fn read(path: &Path) -> Result<History, BadInput> {
    let text = text::read(path).map_err(|error| BadInput::file(path, error))?;
    text.parse().map_err(|error| BadInput::file(path, error))
}

pub fn execute(args: Args) -> Outcome {
    let history = read(&args.file)?;
    let property = match args.property {
        Named::Opacity => Property::Opacity,
        Named::StrictSerializability => Property::StrictSerializability,
        Named::StricterSerializability => Property::StricterSerializability,
    };
    let size = counted(history.transactions(), "transaction");
    match history.check(property) {
        Ok(()) => {
            output::print(format_args!("{property} holds ({size})"))?;
            Ok(ExitCode::SUCCESS)
        }
        Err(violation) => {
            output::print(format_args!("{property} does not hold ({size})\n{violation}"))?;
            Ok(ExitCode::FAILURE)
        }
    }
}
