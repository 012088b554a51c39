//! Runs an engine through a seeded interleaving of logical threads, and gives the history of what they saw.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use fastrand::Rng;
use txsched_bench::stepped::{Memory, Stepper};
use txsched_engines::Info;
use txsched_engines::algorithm::{Conflict, Word};
use txsched_traces::history::{Command, History};

/// What an interleaving is made of.
#[derive(Clone, Copy)]
pub struct Mix {
    pub processes: usize,
    pub variables: usize,
    pub transactions: usize,
    pub write_percent: u8,
    pub releases: bool,
    pub irrevocability: bool,
}

impl Mix {
    /// Most are short, so that a failure can be read. In the long ones the clocks of the processes drift apart.
    pub fn of(seed: u64) -> Self {
        let mut rng = Rng::with_seed(!seed);
        let long = seed % 16 == 15;
        Self {
            processes: rng.usize(2..=4),
            variables: if long { rng.usize(4..=12) } else { rng.usize(2..=6) },
            transactions: if long { 100 } else { rng.usize(4..=14) },
            write_percent: rng.u8(15..=60),
            releases: rng.u8(..4) == 0,
            irrevocability: rng.u8(..3) == 0,
        }
    }
}

/// How often each thing happened, which shows that a test has tested it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coverage {
    pub commits: usize,
    pub conflicts: usize,
    pub releases: usize,
    pub opponents_aborted: usize,
    pub irrevocable_commits: usize,
    pub solo_commits: usize,
}

impl AddAssign for Coverage {
    fn add_assign(&mut self, other: Self) {
        self.commits += other.commits;
        self.conflicts += other.conflicts;
        self.releases += other.releases;
        self.opponents_aborted += other.opponents_aborted;
        self.irrevocable_commits += other.irrevocable_commits;
        self.solo_commits += other.solo_commits;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Ordinary,
    Irrevocable,
    /// It found its reads current with nobody else live, and nobody may begin until it ends.
    Alone,
}

struct Attempt {
    accesses_left: usize,
    standing: Standing,
    /// The positions in the log of its global reads.
    reads: Vec<usize>,
    writes: BTreeMap<usize, Word>,
}

struct Run {
    info: Info,
    mix: Mix,
    rng: Rng,
    steppers: Vec<Box<dyn Stepper>>,
    attempts: Vec<Option<Attempt>>,
    /// Process, command and value. A written value is unique. A released read is taken out.
    log: Vec<Option<(usize, Command, Word)>>,
    /// The last committed value of each variable.
    committed: Vec<Word>,
    /// The place of each committed value in the order of commits.
    versions: BTreeMap<Word, u64>,
    coverage: Coverage,
}

/// Panics if the engine breaks a promise that a history cannot show, such as aborting an irrevocable transaction.
pub fn interleave(info: Info, memory: &dyn Memory, mix: Mix, seed: u64) -> (History, Coverage) {
    let mut rng = Rng::with_seed(seed);
    let mut run = Run {
        steppers: (0..mix.processes).map(|_| memory.process(rng.u64(..)).unwrap()).collect(),
        attempts: (0..mix.processes).map(|_| None).collect(),
        log: Vec::new(),
        committed: vec![0; mix.variables],
        versions: BTreeMap::from([(0, 0)]),
        coverage: Coverage::default(),
        info,
        mix,
        rng,
    };
    let (mut unstarted, mut process) = (mix.transactions, 0);
    for step in 0.. {
        assert!(step < 1_000 * mix.transactions, "seed {seed}: no progress");
        // Runs of one process let it commit several times within another's transaction.
        if run.rng.bool() {
            process = run.rng.usize(..mix.processes);
        }
        if run.attempts[process].is_some() {
            run.step(process, seed);
        } else if unstarted > 0 && !run.anyone_is(Standing::Alone) {
            unstarted -= 1;
            run.begin(process);
        } else if run.attempts.iter().all(Option::is_none) {
            break;
        }
    }
    run.audit(seed);
    (run.history(), run.coverage)
}

impl Run {
    fn anyone_is(&self, standing: Standing) -> bool {
        self.attempts.iter().flatten().any(|attempt| attempt.standing == standing)
    }

    fn attempt(&mut self, process: usize) -> &mut Attempt {
        self.attempts[process].as_mut().unwrap()
    }

    fn begin(&mut self, process: usize) {
        let (reads, writes) = Default::default();
        let accesses_left = self.rng.usize(1..=5);
        self.attempts[process] = Some(Attempt { accesses_left, standing: Standing::Ordinary, reads, writes });
        self.log.push(Some((process, Command::Begin, 0)));
        self.steppers[process].begin();
    }

    fn step(&mut self, process: usize, seed: u64) {
        let variable = self.rng.usize(..self.mix.variables);
        let standing = self.attempt(process).standing;
        let committing = self.attempt(process).accesses_left == 0;
        let may_be_irrevocable =
            self.info.concurrent_irrevocable && self.mix.irrevocability && !self.anyone_is(Standing::Irrevocable);
        let result = match self.rng.u8(..100) {
            0..2 if standing == Standing::Ordinary => return self.abort(process),
            2..7 => self.validate(process, seed),
            7..12 if may_be_irrevocable => {
                let result = self.steppers[process].become_irrevocable();
                result.map(|()| self.attempt(process).standing = Standing::Irrevocable)
            }
            12..24 if self.mix.releases => return self.release(process, variable),
            _ if committing => match self.commit(process) {
                Err(conflict) if standing == Standing::Ordinary && !conflict.cause.is_transient() => {
                    self.coverage.conflicts += 1;
                    return self.abort(process);
                }
                result => result,
            },
            _ => match self.rng.u8(..100) < self.mix.write_percent {
                true => self.write(process, variable),
                false => self.read(process, variable),
            },
        };
        let Err(conflict) = result else { return };
        self.coverage.conflicts += 1;
        let transient = conflict.cause.is_transient();
        assert!(standing != Standing::Alone, "seed {seed}: {conflict:?} for a transaction that runs alone");
        assert!(transient || standing == Standing::Ordinary, "seed {seed}: {conflict:?} after becoming irrevocable");
        // A conflict does not end an attempt: whatever the caller does next has to be safe.
        match self.rng.u8(..4) {
            0 | 1 if standing == Standing::Ordinary => self.abort(process),
            2 if transient => self.coverage.opponents_aborted += usize::from(self.steppers[process].abort_opponent()),
            _ => {}
        }
    }

    fn read(&mut self, process: usize, variable: usize) -> Result<(), Conflict> {
        let value = self.steppers[process].read(variable)?;
        let position = self.log.len();
        self.log.push(Some((process, Command::Read(variable), value)));
        let attempt = self.attempt(process);
        attempt.accesses_left = attempt.accesses_left.saturating_sub(1);
        if !attempt.writes.contains_key(&variable) {
            attempt.reads.push(position);
        }
        Ok(())
    }

    fn write(&mut self, process: usize, variable: usize) -> Result<(), Conflict> {
        let value = self.log.len() as Word;
        self.steppers[process].write(variable, value)?;
        self.log.push(Some((process, Command::Write(variable), value)));
        let attempt = self.attempt(process);
        attempt.accesses_left -= 1;
        attempt.writes.insert(variable, value);
        Ok(())
    }

    fn release(&mut self, process: usize, variable: usize) {
        self.steppers[process].release(variable);
        let attempt = self.attempts[process].as_ref().unwrap();
        if !self.info.early_release
            || attempt.standing == Standing::Irrevocable
            || attempt.writes.contains_key(&variable)
        {
            return;
        }
        for &position in &attempt.reads {
            let released = self.log[position].take_if(|(_, command, _)| *command == Command::Read(variable));
            self.coverage.releases += usize::from(released.is_some());
        }
    }

    fn validate(&mut self, process: usize, seed: u64) -> Result<(), Conflict> {
        self.steppers[process].reads_are_current()?;
        let alone = self.attempts.iter().flatten().count() == 1;
        let attempt = self.attempts[process].as_mut().unwrap();
        for (_, command, value) in attempt.reads.iter().filter_map(|&position| self.log[position]) {
            let latest = self.committed[command.variable().unwrap()];
            assert_eq!(value, latest, "seed {seed}: an overwritten read passes for current");
        }
        if alone && attempt.standing == Standing::Ordinary {
            attempt.standing = Standing::Alone;
        }
        Ok(())
    }

    fn commit(&mut self, process: usize) -> Result<(), Conflict> {
        self.steppers[process].commit()?;
        let attempt = self.attempts[process].take().unwrap();
        self.log.push(Some((process, Command::Commit, 0)));
        for (variable, value) in attempt.writes {
            self.committed[variable] = value;
            self.versions.insert(value, self.versions.len() as u64);
        }
        self.coverage.commits += 1;
        self.coverage.irrevocable_commits += usize::from(attempt.standing == Standing::Irrevocable);
        self.coverage.solo_commits += usize::from(attempt.standing == Standing::Alone);
        Ok(())
    }

    fn abort(&mut self, process: usize) {
        self.steppers[process].abort();
        self.attempts[process] = None;
        self.log.push(Some((process, Command::Abort, 0)));
    }

    /// A last transaction reads everything, so that a lost write or a leaked lock shows.
    fn audit(&mut self, seed: u64) {
        self.begin(0);
        let read_all = (0..self.mix.variables).try_for_each(|variable| self.read(0, variable));
        if let Err(conflict) = read_all.and_then(|()| self.commit(0)) {
            panic!("seed {seed}: {conflict:?} with nobody else live");
        }
    }

    /// A value that was never committed gets a version beyond all that were.
    fn history(&self) -> History {
        let mut history = History::new();
        for &(process, command, value) in self.log.iter().flatten() {
            let version = self.versions.get(&value).copied().unwrap_or(self.versions.len() as u64 + value);
            match command.variable() {
                Some(_) => history.push_versioned(process, command, version),
                None => history.push(process, command),
            }
        }
        history
    }
}
