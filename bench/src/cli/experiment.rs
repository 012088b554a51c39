//! What `run` and `compare` share: their flags, and the way from configurations to a report.

use std::time::Duration;

use txsched_traces::results::{Results, Run};

use super::Outcome;
use super::output::{self, Output, tell};
use super::progress::Progress;
use crate::harness::{self, Configuration, Settings, interrupt, units};
use crate::workloads::{Choice, flags};
use crate::{BadInput, Error};

#[derive(clap::Args)]
pub struct Flags {
    /// Seed of the input and of every random generator
    #[arg(long, global = true, default_value_t = 1, value_name = "S")]
    seed: u64,
    /// CPU time that each thread spends after each transaction, as in 20us
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::time)]
    work: Option<Duration>,
    /// Hand transactions to the runtime's workers with `submit`, instead of calling `atomically`
    #[arg(long, global = true)]
    submit: bool,
    /// Stop a run that lasts longer than this, and report it as timed out
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::duration)]
    timeout: Option<Duration>,
    /// Escalate a transaction after this many attempts [default: as the library does]
    #[arg(long, global = true, value_name = "N", value_parser = flags::count(1..=u32::MAX as usize))]
    max_attempts: Option<usize>,
    #[command(flatten)]
    output: Output,
}

impl Flags {
    pub fn configure(
        &self,
        workload: Choice,
        engine: &str,
        policy: &str,
        threads: usize,
    ) -> Result<Configuration, BadInput> {
        let mut settings = Settings::new(threads);
        settings.seed = self.seed;
        settings.work = self.work.unwrap_or_default();
        settings.submit = self.submit;
        settings.timeout = self.timeout;
        let mut configuration = Configuration::new(workload, engine, policy, settings)?;
        configuration.max_attempts = self.max_attempts.map(|limit| limit as u32);
        Ok(configuration)
    }
}

/// Configurations that have passed their checks.
pub struct Experiment {
    pub configurations: Vec<Configuration>,
    /// `None` for a single run, which is not a comparison.
    pub repeats: Option<usize>,
    pub duration_given: bool,
    pub flags: Flags,
}

impl Experiment {
    pub fn execute(&self) -> Outcome {
        let output = &self.flags.output;
        output.prepare()?;
        self.warn();
        interrupt::catch();

        let (results, stopped) = self.measure();
        if let (Some(error), []) = (&stopped, &results.runs[..]) {
            return Err(error.clone());
        }
        // Whichever of the two fails, the other still gets the results.
        let printed = output.print(&results.runs, self.repeats.is_none());
        if output.out.is_none() {
            self.warn_of_trouble(&results.runs);
        }
        output.write(&results)?;
        printed?;
        stopped.map_or(Ok(output::exit_code(&results.runs)), Err)
    }

    fn warn(&self) {
        if cfg!(debug_assertions) {
            tell("warning: this is a debug build, whose figures mean little; build with --release");
        }
        let workload = self.configurations[0].workload.workload();
        if self.duration_given && !workload.is_timed() {
            tell(format_args!("warning: {} runs to completion, so --duration is ignored", workload.name()));
        }
    }

    /// A report gives these warnings itself.
    fn warn_of_trouble(&self, runs: &[Run]) {
        for (configuration, run) in self.configurations.iter().zip(runs) {
            if run.verified == Some(false) {
                tell(format_args!("warning: verification failed: {}", describe(configuration)));
            } else if run.timed_out {
                tell(format_args!("warning: timed out: {}", describe(configuration)));
            }
        }
    }

    fn measure(&self) -> (Results, Option<Error>) {
        let repeats = self.repeats.unwrap_or(1);
        let mut progress = Progress::new("measuring", self.configurations.len() * repeats);
        let comparison = harness::compare(&self.configurations, repeats, |configuration| {
            progress.step(&describe(configuration));
            configuration.measure()
        });
        let mut results = output::results(comparison.runs);
        let ending = comparison.stopped.iter();
        results.notes.extend(ending.map(|error| format!("Measuring ended early ({error}); these runs had finished.")));
        if cfg!(debug_assertions) {
            results.notes.push("Measured with a debug build.".to_owned());
        }
        (results, comparison.stopped)
    }
}

fn describe(configuration: &Configuration) -> String {
    let Configuration { engine, policy, settings, swept, .. } = configuration;
    let swept = swept.as_ref().map(|swept| format!(", {} {}", swept.name, swept.value)).unwrap_or_default();
    format!("{engine}, {policy}, {}{swept}", units::counted(settings.threads, "thread"))
}
