//! Histories of transactions, and a checker for their safety properties.
//!
//! A [`History`] is a sequence of statements by processes, as in section 2 of Guerraoui,
//! Henzinger and Singh, *Permissiveness in Transactional Memories*. It comes in two kinds.
//!
//! - **Plain.** Statements are atomic and updates are deferred, so the order says everything: a
//!   read sees the last commit before it.
//! - **Versioned.** Each read and write carries a version number. The numbers order a variable's
//!   versions, from 0 for its initial value, and say which write a read saw. This is what a
//!   [`Recorder`] collects from real threads, whose operations overlap.
//!
//! ```
//! use txsched_traces::history::{History, Property};
//!
//! let history: History = "p1 read x
//!                         p2 write x
//!                         p2 write y
//!                         p2 commit
//!                         p1 read y
//!                         p1 abort".parse()?;
//! assert!(history.check(Property::StrictSerializability).is_ok());
//! let violation = history.check(Property::Opacity).unwrap_err();
//! assert_eq!(violation.cycle_len(), Some(2));
//! # Ok::<(), txsched_traces::history::ParseError>(())
//! ```

mod ancestry;
mod check;
mod file;
mod generate;
mod graph;
mod recorder;
mod reference;
mod snapshot;
mod transactions;
mod violation;

pub use check::Property;
pub use file::ParseError;
#[doc(hidden)]
pub use generate::Shape;
pub use recorder::{ProcessLog, Recorder};
#[doc(hidden)]
pub use reference::ConflictGraphTm;
pub use violation::Violation;

use std::borrow::Cow;

/// What a process does in one statement. Variables are numbered from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Starts a transaction. It is optional: so does any other command.
    Begin,
    /// Reads a variable.
    Read(usize),
    /// Writes a variable, for others to see once the transaction commits.
    Write(usize),
    /// Ends the transaction and publishes its writes.
    Commit,
    /// Ends the transaction and discards its writes.
    Abort,
}

impl Command {
    /// The variable that is read or written.
    pub fn variable(self) -> Option<usize> {
        match self {
            Self::Read(variable) | Self::Write(variable) => Some(variable),
            Self::Begin | Self::Commit | Self::Abort => None,
        }
    }

    /// Whether the command ends a transaction.
    pub fn is_finishing(self) -> bool {
        matches!(self, Self::Commit | Self::Abort)
    }
}

/// One step of a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// The process, numbered from 0.
    pub process: usize,
    /// What it does.
    pub command: Command,
    /// The version read or written, in a versioned history.
    pub version: Option<u64>,
    /// The statement's line, from 1: in the file that was parsed, or in the one that a built history displays as.
    pub line: usize,
}

/// A sequence of statements. It parses from a history file and displays as one.
#[derive(Clone, Debug, Default)]
pub struct History {
    statements: Vec<Statement>,
    process_names: Vec<String>,
    variable_names: Vec<String>,
    processes: usize,
    variables: usize,
    /// Unknown until the first read or write.
    versioned: Option<bool>,
}

impl History {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends a statement that has no version.
    ///
    /// # Panics
    /// If it is a read or a write and the history is versioned.
    pub fn push(&mut self, process: usize, command: Command) {
        self.push_next(process, command, None);
    }

    /// Appends a read or a write of `version`.
    ///
    /// # Panics
    /// If the history is plain, if the command is neither a read nor a write, or if it writes
    /// version 0.
    pub fn push_versioned(&mut self, process: usize, command: Command, version: u64) {
        self.push_next(process, command, Some(version));
    }

    /// The statements, in order.
    pub fn statements(&self) -> &[Statement] {
        &self.statements
    }

    /// One more than the highest process number.
    pub fn processes(&self) -> usize {
        self.processes
    }

    /// One more than the highest variable number.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// Whether reads and writes carry versions.
    pub fn is_versioned(&self) -> bool {
        self.versioned == Some(true)
    }

    fn push_next(&mut self, process: usize, command: Command, version: Option<u64>) {
        let line = self.statements.last().map_or(file::FIRST_LINE, |last| last.line + 1);
        let statement = Statement { process, command, version, line };
        if let Err(expected) = self.try_push(statement) {
            panic!("line {line}: expected {expected}");
        }
    }

    /// Appends a statement, or says what was expected in its place.
    fn try_push(&mut self, statement: Statement) -> Result<(), &'static str> {
        let has_version = statement.version.is_some();
        if let Some(variable) = statement.command.variable() {
            match *self.versioned.get_or_insert(has_version) {
                true if !has_version => return Err("a version, as earlier accesses have one"),
                false if has_version => return Err("no version, as earlier accesses have none"),
                _ => {}
            }
            if statement.command == Command::Write(variable) && statement.version == Some(0) {
                return Err("a version above 0, which is the initial value");
            }
            self.variables = self.variables.max(variable + 1);
        } else if has_version {
            return Err("a version only on a read or a write");
        }
        self.processes = self.processes.max(statement.process + 1);
        self.statements.push(statement);
        Ok(())
    }

    fn process_name(&self, process: usize) -> Cow<'_, str> {
        name_or_number(&self.process_names, 'p', process)
    }

    fn variable_name(&self, variable: usize) -> Cow<'_, str> {
        name_or_number(&self.variable_names, 'v', variable)
    }
}

fn name_or_number(names: &[String], prefix: char, index: usize) -> Cow<'_, str> {
    match names.get(index) {
        Some(name) => name.into(),
        None => format!("{prefix}{}", index + 1).into(),
    }
}
