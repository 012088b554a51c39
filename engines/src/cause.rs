//! The reasons for which an attempt fails.

use std::fmt;

/// Why an attempt could not go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// It read a variable that another transaction owns.
    ReadLocked,
    /// It wrote a variable that another transaction owns.
    WriteLocked,
    /// While it ran, something that it had read turned out to have changed.
    StaleRead,
    /// At commit, something that it had read turned out to have changed.
    Validation,
    /// Another transaction aborted it.
    Killed,
    /// No serialization point was left for it.
    NoSerializationPoint,
    /// It asked to be irrevocable while another transaction was.
    Irrevocability,
    /// Its body asked to start again.
    Explicit,
    /// It wrote a variable that a transaction with priority, one that had lost too often, has read.
    Reserved,
    /// It ran on the solo path, as the only busy thread's, and has to run again in the ordinary way.
    Revoked,
}

impl Cause {
    /// The cause's name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ReadLocked => "read-locked",
            Self::WriteLocked => "write-locked",
            Self::StaleRead => "stale-read",
            Self::Validation => "validation",
            Self::Killed => "killed",
            Self::NoSerializationPoint => "no-serialization-point",
            Self::Irrevocability => "irrevocability",
            Self::Explicit => "explicit",
            Self::Reserved => "reserved",
            Self::Revoked => "revoked",
        }
    }

    /// Whether the same operation may succeed once the opponent is out of the way.
    #[doc(hidden)]
    pub const fn is_transient(self) -> bool {
        matches!(self, Self::ReadLocked | Self::WriteLocked)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
