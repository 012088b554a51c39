//! `txsched calibrate`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use txsched::{DefaultEngine, Engine};

use super::{Outcome, output};
use crate::flags;
use crate::harness::{self, Configuration, units};
use crate::workloads::cbench::{self, Calibrator};

/// Measure which mix of accesses gives cbench each abort probability on this machine
#[derive(clap::Args)]
pub struct Args {
    /// Accesses in a transaction
    #[arg(long, default_value_t = cbench::LENGTH, value_name = "N", value_parser = flags::count(cbench::LENGTHS))]
    length: usize,
    /// The file to write [default: one in the user's cache folder, where cbench looks]
    #[arg(long, value_name = "FILE")]
    calibration: Option<PathBuf>,
    /// The engine to measure
    #[arg(long, default_value = DefaultEngine::INFO.name)]
    engine: String,
    /// How long each of a few hundred measurements lasts
    #[arg(long, default_value = "100ms", value_name = "TIME", value_parser = flags::duration)]
    duration: Duration,
    /// Print the calibration as JSON instead of a summary
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Outcome {
    let path = args.calibration.map_or_else(|| cbench::default_path(args.length), Ok)?;
    harness::check_engine(args.engine.trim())?;
    let calibrator = Calibrator {
        length: args.length,
        engine: args.engine,
        duration: args.duration,
        run: |workload, engine, policy, settings| Configuration::new(workload, engine, policy, settings)?.measure(),
    };
    let calibration = calibrator.write(&path)?;
    if args.json {
        output::print_json(&calibration)?;
        return Ok(ExitCode::SUCCESS);
    }
    let checks = calibration.checks.iter().map(|check| {
        [check.asked, check.measured, check.measured - check.asked].map(|value| format!("{value:.3}")).to_vec()
    });
    let header = ["asked", "measured", "error"].map(String::from).to_vec();
    output::print(format_args!(
        "{}\n\n{}\n\nWritten to {}",
        calibration.summary(),
        units::columns(std::iter::once(header).chain(checks), 0),
        path.display()
    ))?;
    Ok(ExitCode::SUCCESS)
}
