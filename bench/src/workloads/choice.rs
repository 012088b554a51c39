//! A built-in workload as the command line names it.

use std::collections::BTreeMap;
use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{ArgMatches, Command, FromArgMatches, Subcommand};
use txsched::{Engine, Runtime};
use txsched_traces::results::Run;

use super::AnyWorkload;
use crate::terminal::usage;
use crate::trial::Settings;
use crate::{BadInput, Error};

/// A built-in workload and the values of its flags.
#[derive(Clone, Debug)]
pub struct Choice {
    workload: AnyWorkload,
    /// The flags that were given, each with its value unless it is a switch.
    given: Vec<(String, Option<OsString>)>,
    /// Every flag that has a value, by default or not.
    parameters: BTreeMap<String, String>,
}

fn command() -> Command {
    Choice::augment_subcommands(Command::new("txsched").subcommand_required(true).disable_help_subcommand(true))
}

impl Choice {
    /// Reads a workload's name and flags, such as `["bank", "--accounts", "8"]`.
    ///
    /// # Errors
    /// If the workload or a flag is unknown, or a value is not allowed.
    pub fn parse(words: impl IntoIterator<Item: Into<OsString>>) -> Result<Self, BadInput> {
        let words: Vec<OsString> = std::iter::once("txsched".into()).chain(words.into_iter().map(Into::into)).collect();
        let choice = command().try_get_matches_from(&words).and_then(|matches| Self::from_arg_matches(&matches));
        choice.map_err(|error| usage::explain(&error, command(), &words))
    }

    /// Runs it once, as [`harness::run`](crate::harness::run) does.
    ///
    /// # Errors
    /// If its files or the settings cannot be used.
    pub fn run<E: Engine>(&self, runtime: &Runtime<E>, settings: &Settings) -> Result<Run, Error> {
        let mut run = self.workload.run(runtime, settings)?;
        run.parameters = self.parameters(settings);
        Ok(run)
    }

    /// The workload itself.
    #[doc(hidden)]
    pub fn workload(&self) -> &AnyWorkload {
        &self.workload
    }

    /// The same, but for the value of the flag `name`.
    #[doc(hidden)]
    pub fn with(&self, name: &str, value: &str) -> Result<Self, BadInput> {
        let kept = self.given.iter().filter(|(flag, _)| flag != name).cloned();
        let words = kept.chain([(name.to_owned(), Some(value.into()))]).map(|(flag, value)| {
            let mut word = OsString::from(format!("--{flag}"));
            word.extend(value.into_iter().flat_map(|value| ["=".into(), value]));
            word
        });
        Self::parse(std::iter::once(self.workload.name().into()).chain(words))
    }

    /// What results list as the parameters: the flags, and the work between transactions if there is any.
    #[doc(hidden)]
    pub fn parameters(&self, settings: &Settings) -> BTreeMap<String, String> {
        let mut parameters = self.parameters.clone();
        if !settings.work.is_zero() {
            parameters
                .insert("work".to_owned(), humantime::format_duration(settings.work).to_string().replace(' ', ""));
        }
        parameters
    }
}

impl FromArgMatches for Choice {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let workload = AnyWorkload::from_arg_matches(matches)?;
        let command = command();
        let (definition, matches) = command
            .find_subcommand(workload.name())
            .zip(matches.subcommand_matches(workload.name()))
            .ok_or_else(|| clap::Error::new(ErrorKind::MissingSubcommand))?;
        let is_given =
            |flag: &clap::Arg| matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine);
        let mut choice = Self { workload, given: Vec::new(), parameters: BTreeMap::new() };
        for flag in definition.get_arguments() {
            let value = matches.get_raw(flag.get_id().as_str()).and_then(|mut values| values.next());
            let (Some(name), Some(value)) = (flag.get_long(), value) else { continue };
            if is_given(flag) {
                choice.given.push((name.to_owned(), flag.get_action().takes_values().then(|| value.to_owned())));
            } else if definition.get_arguments().filter(|other| is_given(other)).any(|other| {
                let excludes = |a, b| definition.get_arg_conflicts_with(a).contains(&b);
                excludes(flag, other) || excludes(other, flag)
            }) {
                // This default plays no part.
                continue;
            }
            choice.parameters.insert(name.to_owned(), value.to_string_lossy().into_owned());
        }
        Ok(choice)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|choice| *self = choice)
    }
}

impl Subcommand for Choice {
    fn augment_subcommands(command: Command) -> Command {
        let about = command.get_about().cloned();
        AnyWorkload::augment_subcommands(command)
            .about(about.unwrap_or_default())
            .subcommand_value_name("WORKLOAD")
            .subcommand_help_heading("Workloads")
            .mut_subcommands(|workload| workload.mut_args(|flag| flag.help_heading("Parameters of the workload")))
    }

    fn augment_subcommands_for_update(command: Command) -> Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        AnyWorkload::has_subcommand(name)
    }
}
