//! Engines broken on purpose, which the same interleavings have to expose.

use txsched_bench::stepped::{self, Memory, Stepper};
use txsched_engines::Cause;
use txsched_engines::algorithm::{Conflict, Word};
use txsched_engines::threads::TooManyThreads;
use txsched_traces::history::Property;

use crate::interleave::{Mix, interleave};
use crate::{exclusive, threads};

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    /// The read set is thrown away just before the commit.
    NoCommitValidation,
    /// A read that fails validation returns the latest value anyway. Only the commit is refused.
    NoReadValidation,
}

struct BrokenMemory {
    sound: Box<dyn Memory>,
    variables: usize,
    fault: Fault,
}

struct Broken {
    sound: Box<dyn Stepper>,
    /// Reads outside the transaction.
    peeker: Box<dyn Stepper>,
    variables: usize,
    fault: Fault,
    doomed: bool,
}

impl BrokenMemory {
    fn of_tl2(variables: usize, fault: Fault) -> Self {
        Self { sound: (stepped::engine("tl2").unwrap().memory)(variables, "").unwrap(), variables, fault }
    }
}

impl Memory for BrokenMemory {
    fn process(&self, seed: u64) -> Result<Box<dyn Stepper>, TooManyThreads> {
        let (sound, peeker) = (self.sound.process(seed)?, self.sound.process(seed)?);
        Ok(Box::new(Broken { sound, peeker, variables: self.variables, fault: self.fault, doomed: false }))
    }
}

impl Stepper for Broken {
    fn begin(&mut self) {
        self.doomed = false;
        self.sound.begin();
    }

    fn read(&mut self, variable: usize) -> Result<Word, Conflict> {
        let result = self.sound.read(variable);
        if result.is_ok() || self.fault != Fault::NoReadValidation {
            return result;
        }
        self.doomed = true;
        let latest = self.peeker.read(variable);
        self.peeker.abort();
        latest
    }

    fn write(&mut self, variable: usize, value: Word) -> Result<(), Conflict> {
        self.sound.write(variable, value)
    }

    fn release(&mut self, variable: usize) {
        self.sound.release(variable);
    }

    fn reads_are_current(&mut self) -> Result<(), Conflict> {
        if self.doomed { Err(Conflict::bare(Cause::StaleRead)) } else { self.sound.reads_are_current() }
    }

    fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        self.sound.become_irrevocable()
    }

    fn abort_opponent(&mut self) -> bool {
        self.sound.abort_opponent()
    }

    fn commit(&mut self) -> Result<(), Conflict> {
        if self.doomed {
            self.sound.abort();
            return Err(Conflict::bare(Cause::Validation));
        }
        if self.fault == Fault::NoCommitValidation {
            (0..self.variables).for_each(|variable| self.sound.release(variable));
        }
        self.sound.commit()
    }

    fn abort(&mut self) {
        self.sound.abort();
    }
}

/// How many of 500 interleavings lack opacity, and how many strict serializability.
fn rejections(fault: Fault) -> [usize; 2] {
    let _alone = exclusive("tl2");
    let info = stepped::engine("tl2").unwrap().info;
    let mut counts = [0; 2];
    for seed in 0..500 {
        let mix = Mix::of(seed);
        let (history, _) = interleave(info, &BrokenMemory::of_tl2(mix.variables, fault), mix, seed);
        for (count, property) in counts.iter_mut().zip([Property::Opacity, Property::StrictSerializability]) {
            *count += usize::from(history.check(property).is_err_and(|violation| violation.cycle_len().is_some()));
        }
    }
    println!("rejected as not opaque, and as not strictly serializable: {counts:?} of 500");
    counts
}

#[test]
fn an_engine_without_commit_validation_is_not_serializable() {
    let [_, not_serializable] = rejections(Fault::NoCommitValidation);
    assert!(not_serializable >= 10, "{not_serializable}");
}

#[test]
fn an_engine_without_read_validation_is_serializable_but_not_opaque() {
    let [not_opaque, not_serializable] = rejections(Fault::NoReadValidation);
    assert!(not_opaque >= 10 && not_serializable == 0, "{not_opaque}, {not_serializable}");
}

#[test]
fn recordings_of_real_threads_expose_both_faults() {
    let _alone = exclusive("tl2");
    let info = stepped::engine("tl2").unwrap().info;
    for fault in [Fault::NoCommitValidation, Fault::NoReadValidation] {
        let record = || threads::record(info, &BrokenMemory::of_tl2(threads::VARIABLES, fault), 500, false);
        assert!((0..100).any(|_| record().check(Property::Opacity).is_err()));
    }
}
