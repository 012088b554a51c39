//! Speaking to whoever runs the program: warnings, progress, and what was wrong with the arguments.

mod progress;
pub mod usage;

use std::fmt::Display;
use std::io::{self, Write};

pub use progress::Progress;

/// Writes a line to standard error.
pub fn tell(text: impl Display) {
    // There is nowhere left to report a failure.
    let _ = writeln!(io::stderr(), "{text}");
}

/// A word as a shell would take it.
pub fn quoted(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_=:,./+".contains(c)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
