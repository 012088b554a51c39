//! The errors that the command line reports in one line.

use std::fmt::Display;
use std::path::Path;

/// An argument or a file that cannot be used. The message is one line that names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(String);

impl BadInput {
    /// An error with this message.
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    /// An error about a file: `PATH: cause`.
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self(format!("{}: {cause}", path.display()))
    }
}

/// Why a run, or a command, gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or a file cannot be used.
    #[error(transparent)]
    BadInput(#[from] BadInput),
    /// Ctrl-C was pressed.
    #[error("interrupted")]
    Interrupted,
}
