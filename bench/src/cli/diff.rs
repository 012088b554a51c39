//! `txsched diff`.

use std::path::PathBuf;
use std::process::ExitCode;

use txsched_traces::report::changes;

use super::{Outcome, output};
use crate::terminal::tell;
use crate::units::columns;
use crate::{BadInput, flags};

/// Say what changed between two recordings; exit 1 if the second is worse, and 0 if not
#[derive(clap::Args)]
pub struct Args {
    /// The folder of the earlier recording
    before: PathBuf,
    /// The folder of the later one
    after: PathBuf,
    /// By how many percent the commits a second may fall, and by how many points the share of wasted work may rise
    #[arg(long, value_name = "PERCENT", default_value = "10", value_parser = tolerance)]
    tolerance: u8,
    /// Write diff.html, diff.svg and diff.folded into this folder [default: AFTER]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
}

fn tolerance(text: &str) -> Result<u8, String> {
    flags::percent(text.trim_end_matches('%'))
}

pub fn execute(args: Args) -> Outcome {
    let out = args.out.as_ref().unwrap_or(&args.after);
    let tolerance = f64::from(args.tolerance) / 100.0;
    let changes = changes::render(&args.before, &args.after, tolerance, out).map_err(BadInput::new)?;
    if args.json {
        output::print_json(&changes)?;
    } else {
        for rows in changes.tables() {
            output::print(format_args!("{}\n", columns(rows, 1)))?;
        }
        output::print(changes.verdict())?;
    }
    changes.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    tell(format_args!("report: {}", out.join(changes::FILE_NAME).display()));
    Ok(if changes.worse { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
