//! A run whose engine and policy are given by name.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use txsched::policy::driver::{MAX_ATTEMPTS, NO_ESCALATION};
use txsched::{Engine, Runtime, policy};
use txsched_engines::Info;
use txsched_traces::results::{Run, Swept};

use super::{Settings, engines, interrupt};
use crate::workloads::Choice;
use crate::{BadInput, Error};

/// Setting up and verifying get the stack that a main thread usually has.
const STACK_SIZE: usize = 8 << 20;

/// Everything that defines one row of results.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Configuration {
    /// The workload and its parameters.
    pub workload: Choice,
    /// The engine's name, and its parameters after a colon.
    pub engine: String,
    /// The policy's name, and its parameters after a colon.
    pub policy: String,
    /// The threads, duration and the like.
    pub settings: Settings,
    /// The attempt at which a transaction is escalated, if not the runtime's default.
    pub max_attempts: Option<u32>,
    /// Whether a transaction that keeps losing is escalated.
    pub escalation: bool,
    /// The point of a sweep that this is.
    pub swept: Option<Swept>,
}

impl Configuration {
    /// A configuration outside any sweep.
    ///
    /// # Errors
    /// If the engine, the policy or a parameter of theirs is unknown.
    pub fn new(workload: Choice, engine: &str, policy: &str, settings: Settings) -> Result<Self, BadInput> {
        let (engine, policy) = (engine.trim().to_owned(), policy.trim().to_owned());
        engines::check(&engine)?;
        policy::parse(&policy).map_err(BadInput::new)?;
        Ok(Self { workload, engine, policy, settings, max_attempts: None, escalation: true, swept: None })
    }

    /// Runs it once, on a new runtime.
    ///
    /// Unlike [`run`](super::run), this returns after a timeout or Ctrl-C even if some thread cannot be stopped,
    /// such as one that sleeps in `retry`. That thread is left behind.
    pub fn measure(&self) -> Result<Run, Error> {
        let (entry, _) = engines::find(&self.engine)?;
        let (sender, receiver) = mpsc::channel();
        let mut own = self.clone();
        own.settings.if_stuck = Some(sender.clone());
        let runner = std::thread::Builder::new().name("harness".to_owned()).stack_size(STACK_SIZE);
        let runner = runner.spawn(move || drop(sender.send((entry.run)(&own))));
        let runner = runner.map_err(|error| BadInput::new(format!("cannot start a thread: {error}")))?;
        let mut run = loop {
            let interrupted = interrupt::requested();
            match receiver.recv_timeout(Duration::from_millis(500)) {
                Ok(outcome) => break outcome?,
                Err(RecvTimeoutError::Timeout) if interrupted => return Err(Error::Interrupted),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    std::panic::resume_unwind(runner.join().expect_err("it sends unless it panics"))
                }
            }
        };
        self.label(&mut run, &entry.info);
        let (engine, policy, threads) = (&run.engine, &run.policy, run.threads);
        tracing::debug!(engine, policy, threads, run.seconds, run.figures.throughput, "run finished");
        Ok(run)
    }

    /// What a policy's driver is given as its bound on attempts.
    pub(crate) fn attempt_limit(&self) -> u32 {
        if self.escalation { self.max_attempts.unwrap_or(MAX_ATTEMPTS) } else { NO_ESCALATION }
    }

    /// Says in `run` that it is one of this configuration.
    pub(crate) fn label(&self, run: &mut Run, engine: &Info) {
        run.engine.clone_from(&self.engine);
        run.swept.clone_from(&self.swept);
        run.parameters = self.workload.parameters(&self.settings);
        run.parameters.extend(self.max_attempts.map(|limit| ("max-attempts".to_owned(), limit.to_string())));
        run.parameters.extend((!self.escalation).then(|| ("escalation".to_owned(), "off".to_owned())));
        run.notes.extend(engines::caveats(engine, &self.policy));
    }

    pub(super) fn run_on<E: Engine>(&self) -> Result<Run, Error> {
        let options = E::parse_options(engines::find(&self.engine)?.1).map_err(BadInput::new)?;
        let mut builder = Runtime::<E>::builder().policy(&self.policy).seed(self.settings.seed).engine_options(options);
        if let Some(limit) = self.max_attempts {
            builder = builder.max_attempts(limit);
        }
        let outcome =
            self.workload.run(&builder.escalation(self.escalation).build().map_err(BadInput::new)?, &self.settings);
        // The next run should not pay for freeing this one's data.
        txsched::reclaim();
        outcome
    }
}
