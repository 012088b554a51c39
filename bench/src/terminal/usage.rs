//! Turns the argument parser's errors into one line that names the valid choices.

use std::ffi::OsString;

use clap::Command;
use clap::error::{ContextKind, ErrorKind};

use crate::BadInput;

/// Explains the `error` that `root` found in `words`, which start with the program's name.
pub fn explain(error: &clap::Error, mut root: Command, words: &[OsString]) -> BadInput {
    root.build();
    let context = |kind| error.get(kind).map(|value| value.to_string().escape_debug().to_string()).unwrap_or_default();
    let culprit = context(ContextKind::InvalidArg);
    let before = words.iter().skip(1).take_while(|word| word.to_string_lossy().split('=').next() != Some(&culprit));
    let command = before.fold(&root, |command, word| command.find_subcommand(word).unwrap_or(command));
    let noun = command.get_subcommand_value_name().unwrap_or("command").to_lowercase();
    let subcommands = || list(command.get_subcommands().map(|sub| sub.get_name().to_owned()));
    let flags = || list(command.get_arguments().filter_map(|flag| Some(format!("--{}", flag.get_long()?))));
    BadInput::new(match error.kind() {
        ErrorKind::InvalidSubcommand => {
            format!("unknown {noun} `{}`; valid: {}", context(ContextKind::InvalidSubcommand), subcommands())
        }
        ErrorKind::MissingSubcommand => format!("no {noun} was named; valid: {}", subcommands()),
        ErrorKind::UnknownArgument if culprit.starts_with("--") => {
            let name = command.get_name();
            let hint = if noun == "workload" { " (a workload's own come after its name)" } else { "" };
            format!("unknown parameter `{culprit}` of {name}; valid: {}{hint}", flags())
        }
        _ => {
            let text = error.render().to_string();
            let problem = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            let mut line = Vec::from_iter(problem.split_whitespace()).join(" ");
            let values = context(ContextKind::InvalidValue);
            let name = culprit.trim_start_matches('-').split(' ').next().unwrap_or_default();
            let has = |long| command.get_arguments().any(|flag| flag.get_long() == Some(long));
            if values.contains(',') && has("sweep") {
                line += &format!("; to try several values, write --sweep {name}={values}");
            }
            line
        }
    })
}

fn list(names: impl Iterator<Item = String>) -> String {
    Vec::from_iter(names.filter(|name| name.trim_start_matches('-') != "help")).join(", ")
}
