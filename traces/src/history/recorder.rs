//! Collects a versioned history from real threads.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Command, History};

/// The clock that orders the beginnings and ends of transactions across threads.
///
/// Each thread logs to its own [`ProcessLog`]. Only a beginning or an end touches the clock, so
/// recording adds no synchronization between the accesses of a transaction.
///
/// ```
/// use txsched_traces::history::{Property, Recorder};
///
/// let recorder = Recorder::new();
/// let mut log = recorder.process();
/// log.begin();
/// log.read(0, 0);
/// log.write(0, 1);
/// log.commit();
/// assert!(recorder.merge([log]).check(Property::Opacity).is_ok());
/// ```
#[derive(Debug, Default)]
pub struct Recorder {
    clock: AtomicU64,
}

/// The statements of one thread.
#[derive(Debug)]
pub struct ProcessLog<'a> {
    recorder: &'a Recorder,
    now: u64,
    entries: Vec<(u64, Command, Option<u64>)>,
}

impl Recorder {
    /// A recorder of a new history.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty log for one thread.
    pub fn process(&self) -> ProcessLog<'_> {
        ProcessLog { recorder: self, now: 0, entries: Vec::new() }
    }

    /// The history of `logs`, whose order numbers the processes.
    ///
    /// # Panics
    /// If a log is another recorder's, or has a write of version 0.
    pub fn merge<'a>(&self, logs: impl IntoIterator<Item = ProcessLog<'a>>) -> History {
        let mut entries = Vec::new();
        for (process, log) in logs.into_iter().enumerate() {
            assert!(std::ptr::eq(log.recorder, self), "the log is another recorder's");
            entries.extend(log.entries.into_iter().map(|entry| (process, entry)));
        }
        entries.sort_by_key(|&(_, (time, ..))| time);
        let mut history = History::new();
        for (process, (_, command, version)) in entries {
            history.push_next(process, command, version);
        }
        history
    }
}

impl ProcessLog<'_> {
    /// Call this before an attempt begins. If the last one was left open, it has aborted.
    pub fn begin(&mut self) {
        if self.entries.last().is_some_and(|(_, command, _)| !command.is_finishing()) {
            self.abort();
        }
        self.tick(Command::Begin);
    }

    /// Logs that a read of `variable` returned `version`.
    pub fn read(&mut self, variable: usize, version: u64) {
        self.entries.push((self.now, Command::Read(variable), Some(version)));
    }

    /// Logs a write of `version` to `variable`.
    pub fn write(&mut self, variable: usize, version: u64) {
        self.entries.push((self.now, Command::Write(variable), Some(version)));
    }

    /// Call this after an attempt has committed.
    pub fn commit(&mut self) {
        self.tick(Command::Commit);
    }

    /// Call this after an attempt has aborted.
    pub fn abort(&mut self) {
        self.tick(Command::Abort);
    }

    fn tick(&mut self, command: Command) {
        // Pairs with every other tick: an end with the lower time happens before a beginning.
        self.now = self.recorder.clock.fetch_add(1, Ordering::AcqRel);
        self.entries.push((self.now, command, None));
    }
}
