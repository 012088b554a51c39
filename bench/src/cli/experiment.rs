//! What `run`, `compare` and `simulate` share: their flags, and the way from configurations to a report.

use std::path::Path;
use std::time::Duration;

use txsched_probes::{Options, SampleEvent};
use txsched_traces::recording::{self, ReadError, Reader};
use txsched_traces::results::{Results, Run};

use super::output::{self, Output};
use super::{Outcome, profiling};
use crate::harness::{Configuration, Rounds, Settings, interrupt, units};
use crate::simulator::Simulator;
use crate::terminal::{Progress, tell};
use crate::workloads::Choice;
use crate::{BadInput, Error, flags, runner};

/// Of a profile folder's name, before the number that may tell it from another.
const MAX_NAME: usize = 100;

#[derive(clap::Args)]
pub struct Flags {
    /// Seed of the input and of every random generator
    #[arg(long, global = true, default_value_t = 1, value_name = "S")]
    seed: u64,
    /// CPU time that each thread spends before each transaction, as in 20us
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::time)]
    work: Option<Duration>,
    /// Hand transactions to the runtime's workers with `submit`, instead of calling `atomically`
    #[arg(long, global = true)]
    submit: bool,
    /// Stop a run that lasts longer than this, and report it as timed out
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::duration)]
    timeout: Option<Duration>,
    /// Escalate a transaction at this attempt [default: as the library does]
    #[arg(long, global = true, value_name = "N", value_parser = flags::count(2..=u32::MAX as usize))]
    max_attempts: Option<usize>,
    /// With off, no transaction is escalated, as in the papers; a run can then livelock, so give --timeout
    #[arg(long, global = true, default_value = "on", value_name = "on|off", value_parser = ["on", "off"], hide_possible_values = true)]
    escalation: String,
    #[command(flatten)]
    output: Output,
    /// With --out, skip the extra, profiled run of each configuration
    #[arg(long, global = true, conflicts_with_all = ["sample_on", "estimate_cache_misses"])]
    no_profile: bool,
    /// With --out, sample stacks on task-clock (the default), cache-misses, page-faults, cycles or instructions
    #[arg(long, global = true, value_name = "EVENT")]
    sample_on: Option<SampleEvent>,
    /// With --out, estimate cache misses in software, for machines without hardware counters
    #[arg(long, global = true)]
    estimate_cache_misses: bool,
}

impl Flags {
    pub fn configure(
        &self,
        workload: Choice,
        engine: &str,
        policy: &str,
        threads: usize,
    ) -> Result<Configuration, BadInput> {
        if self.output.out.is_none() && (self.sample_on.is_some() || self.estimate_cache_misses) {
            return Err(BadInput::new(
                "--sample-on and --estimate-cache-misses shape the profile, which needs --out DIR",
            ));
        }
        let mut settings = Settings::new(threads);
        settings.seed = self.seed;
        settings.work = self.work.unwrap_or_default();
        settings.submit = self.submit;
        settings.timeout = self.timeout;
        let mut configuration = Configuration::new(workload, engine, policy, settings)?;
        configuration.max_attempts = self.max_attempts.map(|limit| limit as u32);
        configuration.escalation = self.escalation == "on";
        if !configuration.escalation && self.max_attempts.is_some() {
            return Err(BadInput::new("--max-attempts says when to escalate, so it cannot go with --escalation off"));
        }
        Ok(configuration)
    }

    /// The first flag given that means nothing to the simulator.
    pub fn for_real_runs(&self) -> Option<&'static str> {
        let given = [self.submit, self.timeout.is_some(), self.sample_on.is_some(), self.estimate_cache_misses];
        ["--submit", "--timeout", "--sample-on", "--estimate-cache-misses"]
            .into_iter()
            .zip(given)
            .find(|flag| flag.1)
            .map(|flag| flag.0)
    }

    fn recording(&self) -> Options {
        let options = Options::new().estimate_cache_misses(self.estimate_cache_misses);
        self.sample_on.into_iter().fold(options, Options::sample_on)
    }
}

/// Configurations that have passed their checks.
pub struct Experiment {
    pub configurations: Vec<Configuration>,
    /// `None` for a single run, which is not a comparison.
    pub rounds: Option<Rounds>,
    pub duration_given: bool,
    pub flags: Flags,
    /// The machine to run on, if not this one.
    pub simulator: Option<Simulator>,
}

impl Experiment {
    pub fn execute(&self) -> Outcome {
        let output = &self.flags.output;
        let profiled = output.out.as_deref().filter(|_| !self.flags.no_profile);
        let folders = profiled.map(|dir| self.profile_folders(dir)).transpose()?;
        output.prepare()?;
        self.warn();
        interrupt::catch();

        let (mut results, mut stopped) = self.measure();
        if let (Some(error), []) = (&stopped, &results.runs[..]) {
            return Err(error.clone());
        }
        // Whichever of the two fails, the other still gets the results.
        let printed = output.print(&results.runs, self.rounds.is_none());
        if let (Some(dir), Some(folders), None) = (profiled, folders, &stopped) {
            results.save(dir).map_err(|error| BadInput::file(dir, error))?;
            stopped = self.profile(dir, folders, &mut results.runs).err();
            results.notes.extend(stopped.iter().map(|error| format!("Profiling ended early: {error}.")));
        }
        if output.out.is_none() {
            self.warn_of_trouble(&results.runs);
        }
        output.write(&results)?;
        printed?;
        stopped.map_or(Ok(output::exit_code(&results.runs)), Err)
    }

    fn warn(&self) {
        if cfg!(debug_assertions) && self.simulator.is_none() {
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
        let rounds = self.rounds.unwrap_or(Rounds::exactly(1));
        let task = if self.simulator.is_some() { "simulating" } else { "measuring" };
        let mut progress = Progress::new(task, self.configurations.len() * rounds.most);
        let comparison = runner::repeat(self.simulator.as_ref(), &self.configurations, rounds, |configuration| {
            progress.step(&describe(configuration));
        });
        let mut results = output::results(comparison.runs);
        if self.rounds.is_none() {
            results.runs.iter_mut().for_each(|run| (run.speeds, run.versus_best) = (Vec::new(), None));
        }
        let ending = comparison.stopped.iter();
        results.notes.extend(ending.map(|error| format!("Measuring ended early ({error}); these runs had finished.")));
        if let Some(simulator) = &self.simulator {
            results.machine = Some(simulator.to_string());
        } else if cfg!(debug_assertions) {
            results.notes.push("Measured with a debug build.".to_owned());
        }
        (results, comparison.stopped)
    }

    /// Runs each configuration once more, recorded. Only a broken invariant is taken from that run.
    fn profile(&self, dir: &Path, folders: Vec<String>, runs: &mut [Run]) -> Result<(), Error> {
        let mut progress = Progress::new("profiling", runs.len());
        for ((configuration, folder), run) in self.configurations.iter().zip(folders).zip(runs) {
            progress.step(&describe(configuration));
            let (path, options) = (dir.join(&folder), self.flags.recording());
            let mut recorded = configuration.clone();
            recorded.settings.record = Some((path.clone(), options.clone()));
            let (profiled, note) = match (&self.simulator, self.flags.sample_on) {
                (Some(simulator), _) => (simulator.run(&recorded)?, None),
                (None, None | Some(SampleEvent::TaskClock)) => profiling::record(configuration, &path, &options)?,
                (None, Some(_)) => (recorded.measure()?, None),
            };
            run.notes.extend(note);
            run.profile = Some(folder);
            if profiled.verified == Some(false) && run.verified != Some(false) {
                run.verified = Some(false);
                run.notes.extend(profiled.notes.iter().map(|note| format!("in the profiled run, {note}")));
            }
        }
        Ok(())
    }

    /// Names each configuration's folder, and makes sure that recording there replaces nothing but a recording.
    fn profile_folders(&self, dir: &Path) -> Result<Vec<String>, BadInput> {
        let mut names: Vec<String> = Vec::new();
        for (position, configuration) in self.configurations.iter().enumerate() {
            // A comma may also group the digits of a number.
            let description = describe(configuration).replace(',', "");
            let words = description.split(|c: char| !c.is_ascii_alphanumeric() && c != '.').filter(|w| !w.is_empty());
            let mut name = Vec::from_iter(words).join("-").to_ascii_lowercase();
            name.truncate(MAX_NAME);
            if names.contains(&name) {
                name += &format!("_{position}");
            }
            let folder = dir.join(&name);
            if folder.symlink_metadata().is_ok() && !folder.is_dir() {
                return Err(BadInput::file(&folder, "a profile's folder belongs here; move this file away"));
            }
            if let Err(ReadError::NotARecording) = Reader::open(&folder) {
                let cause = "txsched did not write this file and will not replace it; move it away";
                return Err(BadInput::file(&folder.join(recording::FILE_NAME), cause));
            }
            names.push(name);
        }
        Ok(names)
    }
}

fn describe(configuration: &Configuration) -> String {
    let Configuration { engine, policy, settings, swept, .. } = configuration;
    let swept = swept.as_ref().map(|swept| format!(", {} {}", swept.name, swept.value)).unwrap_or_default();
    format!("{engine}, {policy}, {}{swept}", units::counted(settings.threads, "thread"))
}
