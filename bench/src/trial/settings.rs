//! How a workload is run.

use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::time::Duration;

use txsched_traces::results::Run;

use crate::Error;

/// The most threads that a run may have.
pub const MAX_THREADS: usize = 4096;

/// How a workload is run.
#[derive(Clone, Debug)]
pub struct Settings {
    /// From 1 to [`MAX_THREADS`].
    pub threads: usize,
    /// How long a timed workload runs. The default is 2 s.
    pub duration: Duration,
    /// Seeds the input and each thread's generator. The default is 1.
    pub seed: u64,
    /// CPU time that a thread of a timed workload spends before each transaction. The default is none.
    pub work: Duration,
    /// Whether transactions go through `Runtime::submit` instead of `atomically`.
    pub submit: bool,
    /// How long the threads may run before they are stopped and the run is reported as timed out.
    pub timeout: Option<Duration>,
    /// The folder into which the threads' transactions are recorded, and how.
    #[doc(hidden)]
    pub record: Option<(PathBuf, txsched_probes::Options)>,
    /// The one thread of a timed workload that runs, while the others do nothing.
    pub(crate) only_thread: Option<usize>,
    /// Gets the results early if some threads cannot be stopped.
    pub(crate) if_stuck: Option<Sender<Result<Run, Error>>>,
}

impl Settings {
    /// The default settings for this many threads.
    pub fn new(threads: usize) -> Self {
        let duration = Duration::from_secs(2);
        Self {
            threads,
            duration,
            seed: 1,
            work: Duration::ZERO,
            submit: false,
            timeout: None,
            record: None,
            only_thread: None,
            if_stuck: None,
        }
    }
}
