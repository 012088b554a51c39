//! Starting and stopping a recording.

use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use txsched::observe;
use txsched_traces::recording::Writer;

use crate::collector::Collector;
use crate::options::{MAX_FREQUENCY, Options};
use crate::os;
use crate::probe::Probes;
use crate::shared::SharedState;
use crate::sites::Presence;

/// Records every transaction of this process into the folder `dir`, until the result is dropped.
///
/// The folder is created if need be, and a recording already in it is replaced. Whatever the system
/// refuses to measure is noted in the recording, and is no error.
///
/// # Errors
/// If the folder cannot be written, or another recording is running in this process.
pub fn record(dir: impl AsRef<Path>) -> io::Result<Recording> {
    Options::new().record(dir)
}

impl Options {
    /// Starts recording into the folder `dir`, as [`record`] does.
    ///
    /// # Errors
    /// As [`record`], or if a setting is out of range.
    pub fn record(&self, dir: impl AsRef<Path>) -> io::Result<Recording> {
        if !(1..=MAX_FREQUENCY).contains(&self.frequency) {
            let message = format!("the sampling frequency must be from 1 to {MAX_FREQUENCY}, not {}", self.frequency);
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        Recording::start(dir.as_ref(), self)
    }
}

/// A recording in progress. Dropping it completes the file.
///
/// If a write fails, recording stops with a warning on standard error and the program goes on.
#[must_use = "the recording stops when this is dropped: write `let _recording = ...`"]
pub struct Recording {
    shared: Arc<SharedState>,
    writer: Option<JoinHandle<io::Result<()>>>,
    _claim: Claim,
}

/// The right to be this process's one recording.
struct Claim;

static CLAIMED: AtomicBool = AtomicBool::new(false);

fn busy() -> io::Error {
    io::Error::new(io::ErrorKind::ResourceBusy, "another recording is running in this process")
}

impl Claim {
    fn new() -> io::Result<Self> {
        // Pairs with the store in `drop`: the last recording is over before the next one starts.
        if CLAIMED.swap(true, Acquire) {
            return Err(busy());
        }
        Ok(Self)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.store(false, Release);
    }
}

impl Recording {
    fn start(dir: &Path, options: &Options) -> io::Result<Self> {
        let claim = Claim::new()?;
        let shared = Arc::new(SharedState::new(options));
        let (started, has_started) = mpsc::channel();
        let writer = std::thread::Builder::new().name("txsched-record".into()).spawn({
            let (shared, dir, options) = (shared.clone(), dir.to_owned(), options.clone());
            move || write(shared, &dir, &options, started)
        })?;
        let mut recording = Self { shared, writer: Some(writer), _claim: claim };
        if has_started.recv().is_err() {
            recording.stop()?;
        }
        Ok(recording)
    }

    /// Completes the recording, as dropping it does, and tells whether all of it was written.
    ///
    /// # Errors
    /// The write that failed. What was written before it can still be read.
    pub fn finish(mut self) -> io::Result<()> {
        self.stop()
    }

    fn stop(&mut self) -> io::Result<()> {
        // Pairs with the load that starts each of the writer's passes.
        self.shared.stopping.store(true, Release);
        let Some(writer) = self.writer.take() else { return Ok(()) };
        writer.thread().unpark();
        writer.join().unwrap_or_else(|_| Err(io::Error::other("the recording's writer panicked")))
    }
}

/// The writer's thread. Every write happens here, where the signal of a failed one cannot end the process.
fn write(shared: Arc<SharedState>, dir: &Path, options: &Options, started: mpsc::Sender<()>) -> io::Result<()> {
    os::block_signals();
    let explain =
        |error: io::Error| io::Error::new(error.kind(), format!("cannot record to {}: {error}", dir.display()));
    let writer = Writer::create(dir, options.size_limit).map_err(explain)?;
    let collector = Collector::new(shared.clone(), writer, options).map_err(explain)?;
    Presence::clear_all();
    let installed = observe::install(Arc::new(Probes(shared))).ok_or_else(busy)?;
    let _ = started.send(());
    collector.run(installed).map_err(explain).inspect_err(|error| {
        let _ = writeln!(io::stderr(), "warning: {error}; the recording ends here");
    })
}

impl Drop for Recording {
    fn drop(&mut self) {
        // The writer has already warned of any failure.
        let _ = self.stop();
    }
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Recording").finish_non_exhaustive()
    }
}
