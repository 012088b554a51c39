//! The phases of both algorithms, with the timings of the thesis's Attachment 3.
//!
//! A phase takes effect, and looks at shared memory, at its end. `Nth` counts the variables in the
//! order in which a transaction opens them; a thread that opens variable `first` first opens
//! variable `first ^ nth` next.

/// 0 for the variable that a transaction opens first, 1 for the other.
pub(super) type Nth = usize;

/// DSTM's contention manager. The aggressive one has no politeness.
#[derive(Clone, Copy)]
pub(super) struct Manager {
    pub politeness: u32,
    pub delay_ns: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Dstm {
    /// Looks at the locator, having backed off so many times.
    TryAcquire(Nth, u32),
    BackOff(Nth, u32),
    /// Aborts the owner that it saw.
    AbortConflict(Nth),
    /// Looks at the locator again after an abort.
    AbortTryAcquire(Nth),
    /// Builds a locator and swaps it in.
    Acquiring(Nth),
    /// Cleans up after a swap that lost a race.
    FailAcquire(Nth),
    Validate(Nth),
    ValidateCommit,
    Commit,
}

impl Dstm {
    pub const START: Self = Self::TryAcquire(0, 0);

    pub fn nanos(self, manager: Manager) -> u64 {
        match self {
            Self::TryAcquire(..) => 248,
            Self::BackOff(_, round) => manager.delay_ns << round,
            Self::AbortConflict(_) => 286,
            Self::AbortTryAcquire(_) => 151,
            Self::Acquiring(_) => 184,
            Self::FailAcquire(_) => 1065,
            Self::Validate(_) | Self::ValidateCommit => 101,
            Self::Commit => 120,
        }
    }

    /// What follows a look at the locator that finds an active owner.
    pub fn on_conflict(self, nth: Nth, manager: Manager) -> Self {
        match self {
            Self::TryAcquire(_, round) if round < manager.politeness => Self::BackOff(nth, round),
            _ => Self::AbortConflict(nth),
        }
    }

    /// What follows when nobody interferes; nothing after the commit.
    pub fn unhindered(self) -> Option<Self> {
        Some(match self {
            Self::TryAcquire(nth, _) | Self::AbortTryAcquire(nth) => Self::Acquiring(nth),
            Self::BackOff(nth, round) => Self::TryAcquire(nth, round + 1),
            Self::AbortConflict(nth) => Self::AbortTryAcquire(nth),
            Self::FailAcquire(nth) => Self::TryAcquire(nth, 0),
            Self::Acquiring(nth) => Self::Validate(nth),
            Self::Validate(0) => Self::TryAcquire(1, 0),
            Self::Validate(_) => Self::ValidateCommit,
            Self::ValidateCommit => Self::Commit,
            Self::Commit => return None,
        })
    }
}

/// The commit phases name a variable itself, since all transactions acquire `x` (0) before `y` (1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Ostm {
    /// Adds an entry to the write list and looks at the handle.
    Write(Nth),
    /// Takes the version from a free handle.
    NoConflict(Nth),
    /// Takes the version from the owner's write list.
    NoConflictOwned(Nth),
    /// Takes the version after helping an owner that was in its read check.
    ConflictResolve(Nth),
    /// Sets out to run another transaction's commit.
    Helping,
    TryAcquire(usize),
    Acquiring(usize),
    ReadCheck,
    /// Decides the status.
    DoneCommit,
    Release(usize),
}

impl Ostm {
    pub const START: Self = Self::Write(0);

    pub fn nanos(self) -> u64 {
        match self {
            Self::Write(_) => 1200,
            Self::NoConflict(_) => 110,
            Self::NoConflictOwned(_) | Self::TryAcquire(_) | Self::Release(_) => 602,
            Self::ConflictResolve(_) => 511,
            Self::Helping => 981,
            Self::Acquiring(_) | Self::ReadCheck | Self::DoneCommit => 365,
        }
    }

    /// What follows when nobody interferes; nothing after the last release.
    pub fn unhindered(self) -> Option<Self> {
        Some(match self {
            Self::Write(nth) => Self::NoConflict(nth),
            Self::NoConflict(0) | Self::NoConflictOwned(0) | Self::ConflictResolve(0) => Self::Write(1),
            Self::NoConflict(_) | Self::NoConflictOwned(_) | Self::ConflictResolve(_) | Self::Helping => {
                Self::TryAcquire(0)
            }
            Self::TryAcquire(var) => Self::Acquiring(var),
            Self::Acquiring(0) => Self::TryAcquire(1),
            Self::Acquiring(_) => Self::ReadCheck,
            Self::ReadCheck => Self::DoneCommit,
            Self::DoneCommit => Self::Release(0),
            Self::Release(0) => Self::Release(1),
            Self::Release(_) => return None,
        })
    }
}
