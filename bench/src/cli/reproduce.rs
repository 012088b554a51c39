//! `txsched reproduce`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PossibleValue, PossibleValuesParser};
use txsched_traces::report;

use super::{Outcome, output, simulate};
use crate::claims::{EXPERIMENTS, Finding, Lab, SIMULATED_ENGINES, Table};
use crate::harness::interrupt;
use crate::simulator::Costs;
use crate::terminal::{Progress, tell};
use crate::{BadInput, Error};

/// The key, and the file's stem, of the table that all claims share.
const CLAIMS: &str = "claims";

/// Run the papers' experiments, and say which of their claims hold here
#[derive(clap::Args)]
pub struct Args {
    /// The experiments [default: those of the papers]
    #[arg(value_name = "EXPERIMENT", value_parser = names())]
    experiments: Vec<String>,
    /// The simulator's cost file [default: measured now]
    #[arg(long, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// Multiplies the length of each timed run: more for less noise, less for a quick look
    #[arg(long, default_value_t = 1.0, value_name = "FACTOR", value_parser = scale)]
    scale: f64,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    /// Write the tables as Markdown, and the charts as SVG, into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn names() -> PossibleValuesParser {
    PossibleValuesParser::new(
        EXPERIMENTS.iter().map(|experiment| PossibleValue::new(experiment.name).help(experiment.summary)),
    )
}

fn scale(text: &str) -> Result<f64, String> {
    let factor = text.trim().parse().ok().filter(|factor| (0.01..=10.0).contains(factor));
    factor.ok_or_else(|| "expected a number from 0.01 to 10".to_owned())
}

#[derive(Default)]
struct Found {
    findings: Vec<Finding>,
    tables: BTreeMap<&'static str, Table>,
    charts: Vec<(&'static str, String)>,
}

pub fn execute(args: Args) -> Outcome {
    let given = args.costs.as_deref().map(Costs::load).transpose()?;
    if let Some(costs) = &given {
        SIMULATED_ENGINES.iter().try_for_each(|engine| costs.engine(engine).map(drop))?;
    }
    args.out.as_deref().map(report::prepare).transpose().map_err(BadInput::new)?;
    let rehearses = given.is_none();
    let costs = given.map_or_else(simulate::measure_costs, Ok)?.into();
    let lab = Lab { costs, rehearses, scale: args.scale, failures: Default::default() };
    interrupt::catch();
    let mut found = Found::default();
    // What has finished is shown, whatever stops the rest.
    let stopped = args.run(&lab, &mut found).err();
    let printed = args.publish(&lab, found);
    let failures = lab.failures.into_inner();
    failures.iter().for_each(|failure| tell(format_args!("warning: verification failed: {failure}")));
    printed?;
    stopped.map_or(Ok(if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }), Err)
}

impl Args {
    fn run(&self, lab: &Lab, found: &mut Found) -> Result<(), Error> {
        let chosen = Vec::from_iter(EXPERIMENTS.iter().filter(|experiment| match &self.experiments[..] {
            [] => experiment.is_claim,
            names => names.iter().any(|name| name == experiment.name),
        }));
        let mut progress = Progress::new("reproducing", chosen.len());
        for experiment in chosen {
            progress.step(experiment.name);
            let mut report = (experiment.run)(lab)?;
            report.findings.iter_mut().for_each(|finding| finding.experiment = experiment.name);
            found.findings.extend(report.findings);
            found.tables.extend(report.table.map(|table| (experiment.name, table)));
            found.charts.extend(report.charts);
        }
        Ok(())
    }

    fn publish(&self, lab: &Lab, Found { findings, mut tables, charts }: Found) -> Result<(), BadInput> {
        let machine = output::machine();
        let json = serde_json::json!({ "machine": machine, "costs": lab.costs, CLAIMS: findings, "tables": tables });
        if !findings.is_empty() {
            let line = lab.costs.borrow().lines.move_ns.nanos();
            let summary = format!(
                "Measured on {machine}. In the simulator a cache line moves in {line:.0} ns. `~` marks a figure within the noise."
            );
            tables.insert(CLAIMS, Table::of_findings(&findings, summary));
        }
        let printed = match self.json {
            true => output::print_json(&json),
            false if tables.is_empty() => Ok(()),
            false => output::print(Vec::from_iter(tables.values().map(Table::markdown)).join("\n\n")),
        };
        let Some(dir) = &self.out else { return printed };
        let tables = tables.iter().map(|(name, table)| (format!("{name}.md"), table.markdown() + "\n"));
        for (name, text) in tables.chain(charts.into_iter().map(|(name, svg)| (name.to_owned(), svg))) {
            report::write_markup(dir, &name, &text).map_err(BadInput::new)?;
        }
        printed
    }
}
