//! `txsched list`.

use std::process::ExitCode;

use txsched::policy;

use super::{Outcome, output};
use crate::harness::{self, units};
use crate::workloads::AnyWorkload;

/// List the engines, policies and workloads
#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_: Args) -> Outcome {
    let engines = harness::engines()
        .into_iter()
        .map(|engine| (engine.name, format!("{} ({}, {})", engine.summary, engine.safety, engine.progress)));
    let policies = policy::catalog().iter().map(|policy| match policy.parameters {
        [] => (policy.name, policy.summary.to_owned()),
        keys => (policy.name, format!("{} [{}]", policy.summary, keys.join(", "))),
    });
    let workloads = AnyWorkload::CATALOG.iter().map(|&(name, summary)| (name, summary.to_owned()));
    let sections = [
        section("Engines (--engine)", engines),
        section("Policies (--policy; [parameters] follow the name, as in als:low=0.2:high=0.6)", policies),
        section("Workloads (`txsched run NAME --help` shows the parameters)", workloads),
    ];
    output::print(sections.join("\n\n"))?;
    Ok(ExitCode::SUCCESS)
}

fn section(title: &str, entries: impl Iterator<Item = (&'static str, String)>) -> String {
    format!("{title}\n{}", units::columns(entries.map(|(name, summary)| vec![format!("  {name}"), summary]), 2))
}
