//! `txsched report`.

use std::path::PathBuf;
use std::process::ExitCode;

use txsched_traces::report;

use super::{Outcome, output};
use crate::BadInput;

/// Render a recording, or the results of --out, as index.html, flamegraphs and trace.json
#[derive(clap::Args)]
pub struct Args {
    /// The folder that was given to `txsched_probes::record` or to --out
    dir: PathBuf,
}

pub fn execute(args: Args) -> Outcome {
    let rendered = report::render_with(&args.dir, &super::what_if::gains).map_err(BadInput::new)?;
    rendered.findings.iter().try_for_each(output::print)?;
    output::announce(&rendered);
    Ok(ExitCode::SUCCESS)
}
