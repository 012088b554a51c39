//! Every engine behind one dynamic interface, to be driven a statement at a time.

use std::sync::Arc;

use txsched_engines::algorithm::{Conflict, Word};
use txsched_engines::drive::{Process, Variable};
use txsched_engines::threads::TooManyThreads;
use txsched_engines::{Engine, Info, for_each_engine};

/// An entry of the registry.
#[derive(Clone, Copy)]
pub struct SteppedEngine {
    pub info: Info,
    pub memory: NewMemory,
}

/// Makes this many variables, all zero, under the engine's parameters; or says what is wrong with those.
pub type NewMemory = fn(variables: usize, parameters: &str) -> Result<Box<dyn Memory>, String>;

/// Variables numbered from 0.
pub trait Memory: Sync {
    fn process(&self, seed: u64) -> Result<Box<dyn Stepper>, TooManyThreads>;
}

/// A [`Process`] over the variables of a [`Memory`].
pub trait Stepper {
    fn begin(&mut self);
    fn read(&mut self, variable: usize) -> Result<Word, Conflict>;
    fn write(&mut self, variable: usize, value: Word) -> Result<(), Conflict>;
    fn release(&mut self, variable: usize);
    fn reads_are_current(&mut self) -> Result<(), Conflict>;
    fn become_irrevocable(&mut self) -> Result<(), Conflict>;
    fn abort_opponent(&mut self) -> bool;
    fn commit(&mut self) -> Result<(), Conflict>;
    fn abort(&mut self);
}

/// All engines, in the registry's order.
pub fn engines() -> Vec<SteppedEngine> {
    let mut engines = Vec::new();
    macro_rules! add {
        ($name:ident, $engine:ty) => {
            engines.extend([SteppedEngine { info: <$engine>::INFO, memory: new_memory::<$engine> }])
        };
    }
    for_each_engine!(add);
    engines
}

/// The engine called `name`.
pub fn engine(name: &str) -> Option<SteppedEngine> {
    engines().into_iter().find(|engine| engine.info.name == name)
}

struct MemoryOf<E: Engine> {
    options: E::Options,
    variables: Arc<[Variable<E>]>,
}

struct StepperOf<E: Engine> {
    process: Process<E>,
    variables: Arc<[Variable<E>]>,
}

fn new_memory<E: Engine>(variables: usize, parameters: &str) -> Result<Box<dyn Memory>, String> {
    let options = E::parse_options(parameters)?;
    Ok(Box::new(MemoryOf::<E> { options, variables: (0..variables).map(|_| Variable::new(0)).collect() }))
}

impl<E: Engine> Memory for MemoryOf<E> {
    fn process(&self, seed: u64) -> Result<Box<dyn Stepper>, TooManyThreads> {
        Ok(Box::new(StepperOf { process: Process::new(&self.options, seed)?, variables: self.variables.clone() }))
    }
}

impl<E: Engine> Stepper for StepperOf<E> {
    fn begin(&mut self) {
        self.process.begin();
    }

    fn read(&mut self, variable: usize) -> Result<Word, Conflict> {
        self.process.read(&self.variables[variable])
    }

    fn write(&mut self, variable: usize, value: Word) -> Result<(), Conflict> {
        self.process.write(&self.variables[variable], value)
    }

    fn release(&mut self, variable: usize) {
        self.process.release(&self.variables[variable]);
    }

    fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.process.reads_are_current()
    }

    fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        self.process.become_irrevocable()
    }

    fn abort_opponent(&mut self) -> bool {
        self.process.abort_opponent()
    }

    fn commit(&mut self) -> Result<(), Conflict> {
        self.process.commit()
    }

    fn abort(&mut self) {
        self.process.abort();
    }
}
