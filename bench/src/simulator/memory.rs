//! A real engine behind a dynamic interface, with numbered threads and variables.

use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Conflict, Traffic, Word};
use txsched_engines::drive::{Process, Row};
use txsched_engines::threads::Attempt;
use txsched_engines::{Cause, Engine, Info, Sser, SserClock};

use super::plan::MAX_VARIABLES;
use crate::{BadInput, Rng};

/// One call of an engine.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Begin,
    Read(usize),
    /// A read, and one more written back.
    Add(usize),
    Release(usize),
    /// Makes the attempt of the token's holder one that cannot lose.
    Secure,
    Commit,
    Abort,
}

pub(super) trait Memory {
    fn info(&self) -> Info;
    /// Has every thread lock at commit. False if the engine has no such choice.
    fn lock_at_commit(&mut self) -> bool;
    /// Adds a variable that holds zero.
    fn grow(&mut self);
    /// The word read, if any, and the engine's traffic after the step.
    fn step(&mut self, thread: usize, step: Step) -> (Result<Word, Conflict>, Traffic);
    fn abort_opponent(&mut self, thread: usize) -> bool;
    /// The thread that an attempt belongs to.
    fn thread_of(&self, attempt: Attempt) -> Option<usize>;
    fn variable_at(&self, address: NonNull<()>) -> Option<usize>;
    /// The conflict of meeting `variable` while `owner` commits to it.
    fn locked(&self, cause: Cause, variable: usize, owner: usize) -> Conflict;
}

struct MemoryOf<E: Engine> {
    processes: Vec<Process<E>>,
    variables: Row<E>,
}

/// The engine written as `name:options`.
pub(super) fn new(engine: &str, threads: usize, seed: u64) -> Result<Box<dyn Memory>, BadInput> {
    let (name, options) = engine.split_once(':').unwrap_or((engine, ""));
    if name == Sser::INFO.name && Sser::parse_options(options).is_ok_and(|options| options.clock != SserClock::None) {
        return Err(BadInput::new("sser's clocks of threads and groups cannot be simulated; use plain `sser`"));
    }
    macro_rules! offer {
        ($module:ident, $engine:ty) => {
            if name == <$engine>::INFO.name {
                return MemoryOf::<$engine>::boxed(options, threads, seed);
            }
        };
    }
    txsched_engines::for_each_engine!(offer);
    Err(BadInput::new(format!("unknown engine `{}`", name.escape_debug())))
}

impl<E: Engine> MemoryOf<E> {
    fn boxed(options: &str, threads: usize, seed: u64) -> Result<Box<dyn Memory>, BadInput> {
        let options = E::parse_options(options).map_err(BadInput::new)?;
        let mut rng = Rng::new(seed);
        let processes = (0..threads).map(|_| Process::new(&options, rng.next_u64()));
        let mut processes: Vec<_> = processes.collect::<Result<_, _>>().map_err(BadInput::new)?;
        // Engines break ties by thread and by address. Both orders must be those of the numbers, whatever came before.
        processes.sort_by_key(Process::thread);
        Ok(Box::new(Self { processes, variables: Row::with_capacity(MAX_VARIABLES as usize) }))
    }
}

impl<E: Engine> Memory for MemoryOf<E> {
    fn info(&self) -> Info {
        E::INFO
    }

    fn lock_at_commit(&mut self) -> bool {
        self.processes.iter_mut().for_each(Process::lock_at_commit);
        E::Algorithm::IN_PLACE
    }

    fn grow(&mut self) {
        self.variables.push(0);
    }

    fn step(&mut self, thread: usize, step: Step) -> (Result<Word, Conflict>, Traffic) {
        let (process, variables) = (&mut self.processes[thread], &self.variables);
        let mut result = Ok(());
        let mut word = 0;
        match step {
            Step::Begin => process.begin(),
            Step::Read(var) => result = process.read(variables.get(var)).map(|read| word = read),
            Step::Add(var) => result = process.update(variables.get(var), |word| word + 1).map(drop),
            Step::Release(var) => process.release(variables.get(var)),
            Step::Secure if E::INFO.concurrent_irrevocable => result = process.become_irrevocable(),
            Step::Secure => result = process.reads_are_current(),
            Step::Commit => result = process.commit(),
            Step::Abort => process.abort(),
        }
        (result.map(|()| word), process.traffic())
    }

    fn abort_opponent(&mut self, thread: usize) -> bool {
        self.processes[thread].abort_opponent()
    }

    fn thread_of(&self, attempt: Attempt) -> Option<usize> {
        self.processes.binary_search_by_key(&attempt.thread(), Process::thread).ok()
    }

    fn variable_at(&self, address: NonNull<()>) -> Option<usize> {
        self.variables.position(address)
    }

    fn locked(&self, cause: Cause, variable: usize, owner: usize) -> Conflict {
        let opponent = self.processes[owner].attempt().filter(|_| E::INFO.names_opponents);
        Conflict::on(cause, self.variables.get(variable).address(), opponent)
    }
}
