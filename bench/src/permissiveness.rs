//! Replays histories on engines, and counts what each aborts although it need not.
//!
//! A transaction that meets a conflict is aborted there, and its remaining statements are left out. A history is
//! *accepted* if that happens to no transaction, other than those that the history aborts anyway: section 2 of
//! Guerraoui, Henzinger and Singh, *Permissiveness in Transactional Memories*, asks only for `com(h)`.

use std::ops::Range;

use txsched_engines::Cause;
use txsched_traces::history::{Command, ConflictGraphTm, History, Statement};

use crate::stepped::{SteppedEngine, Stepper};

/// A statement that was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub statement: Statement,
    /// The reference gives none.
    pub cause: Option<Cause>,
}

/// How a TM did on some histories. A run is one history under one seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub histories: u64,
    pub accepted_by_some_seed: u64,
    pub runs: u64,
    pub accepted: u64,
    /// Over all runs, the transactions that the reference does not abort.
    pub transactions: u64,
    /// Over all runs, how many more transactions it aborted than the reference.
    pub needless_aborts: u64,
    pub first_refusal: Option<Refusal>,
}

/// One run. It leaves out the transactions that the history itself aborts.
#[derive(Clone, Copy, Default)]
struct Replay {
    spared: u64,
    refused: u64,
    first_refusal: Option<Refusal>,
}

/// Plain histories, with what the paper's conflict-graph TM makes of each.
pub struct Sample {
    histories: Vec<(History, Replay)>,
}

impl Sample {
    pub fn new(histories: impl IntoIterator<Item = History>) -> Self {
        let judge = |history: History| {
            let mut tm = ConflictGraphTm::for_opacity();
            let reference = replay(&history, |process, command| tm.step(process, command).then_some(()).ok_or(None));
            (history, reference)
        };
        Self { histories: histories.into_iter().map(judge).collect() }
    }

    /// Adds the runs of the reference, which is deterministic, to `tally`.
    pub fn tally_reference(&self, tally: &mut Tally) {
        for &(_, reference) in &self.histories {
            tally.histories += 1;
            tally.accepted_by_some_seed += u64::from(tally.add(reference, reference));
        }
    }

    /// Adds the runs of `engine` to `tally`. Under each seed, one set of processes goes through all the histories.
    ///
    /// # Errors
    ///
    /// If the parameters are bad, or a history has more processes than an engine can.
    pub fn tally(
        &self,
        engine: SteppedEngine,
        parameters: &str,
        seeds: Range<u64>,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let most = |count: fn(&History) -> usize| self.histories.iter().map(|(h, _)| count(h)).max().unwrap_or(0);
        let mut ever_accepted = vec![false; self.histories.len()];
        for seed in seeds {
            let memory = (engine.memory)(most(History::variables), parameters)?;
            let mut rng = fastrand::Rng::with_seed(seed);
            let steppers = (0..most(History::processes)).map(|_| memory.process(rng.u64(..)));
            let mut steppers = steppers.collect::<Result<Vec<_>, _>>().map_err(|error| error.to_string())?;
            for ((history, reference), accepted) in self.histories.iter().zip(&mut ever_accepted) {
                let run = replay(history, |process, command| step(&mut *steppers[process], command).map_err(Some));
                steppers.iter_mut().for_each(|stepper| stepper.abort());
                *accepted |= tally.add(run, *reference);
            }
        }
        tally.histories += ever_accepted.len() as u64;
        tally.accepted_by_some_seed += ever_accepted.iter().filter(|&&accepted| accepted).count() as u64;
        Ok(())
    }
}

impl Tally {
    /// True if the run accepted its history.
    fn add(&mut self, run: Replay, reference: Replay) -> bool {
        self.runs += 1;
        self.accepted += u64::from(run.refused == 0);
        self.transactions += reference.spared;
        self.needless_aborts += run.refused.saturating_sub(reference.refused);
        self.first_refusal = self.first_refusal.or(run.first_refusal);
        run.refused == 0
    }
}

/// Runs one statement, or aborts its transaction.
fn step(stepper: &mut dyn Stepper, command: Command) -> Result<(), Cause> {
    let result = match command {
        Command::Read(variable) => stepper.read(variable).map(drop),
        Command::Write(variable) => stepper.write(variable, 1),
        Command::Commit => stepper.commit(),
        Command::Abort => {
            stepper.abort();
            Ok(())
        }
        _ => {
            stepper.begin();
            Ok(())
        }
    };
    result.map_err(|conflict| {
        stepper.abort();
        conflict.cause
    })
}

fn replay(history: &History, mut step: impl FnMut(usize, Command) -> Result<(), Option<Cause>>) -> Replay {
    let mut run = Replay::default();
    let mut count = |refusal: Option<Refusal>| {
        *if refusal.is_some() { &mut run.refused } else { &mut run.spared } += 1;
        run.first_refusal = run.first_refusal.into_iter().chain(refusal).min_by_key(|refusal| refusal.statement.line);
    };
    // For each process that is in a transaction, whether that has been refused.
    let mut open: Vec<Option<Option<Refusal>>> = vec![None; history.processes()];
    for &statement in history.statements() {
        let Statement { process, command, .. } = statement;
        let refusal = open[process].get_or_insert(None);
        if refusal.is_none() {
            *refusal = step(process, command).err().map(|cause| Refusal { statement, cause });
        }
        if command == Command::Commit {
            count(*refusal);
        }
        if command.is_finishing() {
            open[process] = None;
        }
    }
    open.into_iter().flatten().for_each(count);
    run
}
