//! A run whose engine and policy are given by name.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use txsched::{Engine, Runtime, policy};
use txsched_engines::Info;
use txsched_traces::results::{Run, Swept};

use super::{Settings, interrupt};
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
        let (entry, options) = find_engine(&engine)?;
        (entry.check)(options).map_err(BadInput::new)?;
        policy::parse(&policy).map_err(BadInput::new)?;
        Ok(Self { workload, engine, policy, settings, max_attempts: None, swept: None })
    }

    /// Runs it once, on a new runtime.
    ///
    /// Unlike [`run`](super::run), this returns after a timeout or Ctrl-C even if some thread cannot be stopped,
    /// such as one that sleeps in `retry`. That thread is left behind.
    pub fn measure(&self) -> Result<Run, Error> {
        let (entry, _) = find_engine(&self.engine)?;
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

    /// Says in `run` that it is one of this configuration.
    pub(crate) fn label(&self, run: &mut Run, engine: &Info) {
        run.engine.clone_from(&self.engine);
        run.swept.clone_from(&self.swept);
        run.parameters = self.workload.parameters(&self.settings);
        run.parameters.extend(self.max_attempts.map(|limit| ("max-attempts".to_owned(), limit.to_string())));
        run.notes.extend(caveats(engine, &self.policy));
    }

    fn run_on<E: Engine>(&self) -> Result<Run, Error> {
        let options = E::parse_options(find_engine(&self.engine)?.1).map_err(BadInput::new)?;
        let mut builder = Runtime::<E>::builder().policy(&self.policy).seed(self.settings.seed).engine_options(options);
        if let Some(limit) = self.max_attempts {
            builder = builder.max_attempts(limit);
        }
        let outcome = self.workload.run(&builder.build().map_err(BadInput::new)?, &self.settings);
        // The next run should not pay for freeing this one's data.
        txsched::reclaim();
        outcome
    }
}

/// An engine, without its type.
#[derive(Clone, Copy)]
struct Entry {
    info: Info,
    check: fn(&str) -> Result<(), String>,
    run: fn(&Configuration) -> Result<Run, Error>,
}

#[allow(clippy::vec_init_then_push, reason = "the registry expands to statements")]
fn registry() -> Vec<Entry> {
    let mut entries = Vec::new();
    macro_rules! add {
        ($module:ident, $engine:ty) => {
            entries.push(Entry {
                info: <$engine>::INFO,
                check: |options| <$engine>::parse_options(options).map(drop),
                run: Configuration::run_on::<$engine>,
            })
        };
    }
    txsched_engines::for_each_engine!(add);
    entries
}

/// Every engine.
pub fn engines() -> Vec<Info> {
    registry().iter().map(|entry| entry.info).collect()
}

/// Looks up the name in `name:options`, and returns the options too.
fn find_engine(text: &str) -> Result<(Entry, &str), BadInput> {
    let (name, options) = text.split_once(':').unwrap_or((text, ""));
    let entry = registry().into_iter().find(|entry| entry.info.name == name).ok_or_else(|| {
        let names: Vec<_> = engines().iter().map(|engine| engine.name).collect();
        BadInput::new(format!("unknown engine `{}`; valid: {}", name.escape_debug(), names.join(", ")))
    })?;
    Ok((entry, options))
}

/// What happens instead, wherever a built-in policy asks for something that the engine cannot do.
pub fn caveats(engine: &Info, policy: &str) -> Vec<String> {
    let find = |name: &str| policy::catalog().iter().find(|entry| entry.name == name);
    let name = policy.split(':').next().unwrap_or_default();
    let Some(entry) = find(name).or_else(|| find("pa1").filter(|_| name.starts_with("pa"))) else { return Vec::new() };
    let aborts_opponents = match policy.split(':').find_map(|part| find(part.strip_prefix("manager=")?)) {
        Some(manager) => manager.aborts_opponents,
        // The default manager of every serialization rule aborts opponents.
        None => entry.aborts_opponents || entry.parameters.contains(&"manager"),
    };
    let caveats = [
        (aborts_opponents && !engine.aborts_opponents)
            .then_some("cannot abort an opponent: where the manager would, the transaction aborts itself"),
        (entry.follows_winners && !engine.names_opponents)
            .then_some("cannot name a live opponent: a loser has nobody to wait behind, and restarts"),
    ];
    caveats.into_iter().flatten().map(|caveat| format!("{} {caveat}", engine.name)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caveat_needs_both_a_policy_that_asks_and_an_engine_that_cannot() {
        let mut engine = engines()[0];
        (engine.aborts_opponents, engine.names_opponents) = (false, false);
        for (policy, count) in [("yield", 0), ("karma", 1), ("car", 1), ("pa7", 2), ("als:manager=backoff", 1)] {
            assert_eq!(caveats(&engine, policy).len(), count, "{policy}");
        }
        (engine.aborts_opponents, engine.names_opponents) = (true, true);
        assert!(caveats(&engine, "als").is_empty());
    }
}
