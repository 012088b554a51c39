//! Drives an engine one operation at a time, in safe code.
//!
//! A [`Process`] is a logical thread, and one OS thread can interleave many. This is how histories are replayed and
//! machines simulated.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::engine::{Engine, VarOf};
use crate::reclaim::{self, Collector, Garbage};
use crate::threads::{Attempt, Registration, ThreadId, TooManyThreads};

/// A variable that holds a word.
pub struct Variable<E: Engine>(NonNull<VarOf<E>>);

// SAFETY: it owns a `Var`, which is `Send` and `Sync`.
unsafe impl<E: Engine> Send for Variable<E> {}
// SAFETY: as above.
unsafe impl<E: Engine> Sync for Variable<E> {}

impl<E: Engine> Variable<E> {
    pub fn new(value: Word) -> Self {
        Self(NonNull::from(Box::leak(Box::new(E::Algorithm::var(value)))))
    }

    /// What [`Conflict::var`] holds for this variable.
    pub fn address(&self) -> NonNull<()> {
        self.0.cast()
    }
}

impl<E: Engine> Drop for Variable<E> {
    fn drop(&mut self) {
        // SAFETY: it came from a `Box`, this is its only owner, and a `Var` is `Send`.
        reclaim::retire_unregistered([unsafe { Garbage::boxed(self.0) }]);
    }
}

/// Variables side by side, made as they are needed. Some engines work in the order of addresses, and on these they do
/// the same whatever the allocator does.
pub struct Row<E: Engine> {
    /// It never outgrows its capacity, so nothing in it moves.
    places: Vec<VarOf<E>>,
    handles: Vec<ManuallyDrop<Variable<E>>>,
}

impl<E: Engine> Row<E> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { places: Vec::with_capacity(capacity), handles: Vec::new() }
    }

    /// Adds a variable.
    ///
    /// # Panics
    ///
    /// If there is no room.
    pub fn push(&mut self, value: Word) {
        let index = self.places.len();
        assert!(index < self.places.capacity(), "the row is full");
        self.places.push(E::Algorithm::var(value));
        self.handles
            .extend(NonNull::new(self.places.as_mut_ptr().wrapping_add(index)).map(Variable).map(ManuallyDrop::new));
    }

    #[inline]
    pub fn get(&self, index: usize) -> &Variable<E> {
        &self.handles[index]
    }

    /// The index of the variable at `address`.
    pub fn position(&self, address: NonNull<()>) -> Option<usize> {
        let index = address.addr().get().checked_sub(self.places.as_ptr().addr())? / size_of::<VarOf<E>>();
        (index < self.places.len()).then_some(index)
    }
}

impl<E: Engine> Drop for Row<E> {
    fn drop(&mut self) {
        let places = NonNull::from(Box::leak(Box::new(std::mem::take(&mut self.places))));
        // SAFETY: it came from a `Box`, this is its only owner, and a `Var` is `Send`.
        reclaim::retire_unregistered([unsafe { Garbage::boxed(places) }]);
    }
}

/// A logical thread. An operation outside an attempt begins one; only `commit` and `abort` end it.
pub struct Process<E: Engine> {
    algorithm: E::Algorithm,
    attempt: Option<Attempt>,
    garbage: Vec<Garbage>,
    collector: Collector,
    registration: Registration,
}

impl<E: Engine> Process<E> {
    pub fn new(options: &E::Options, seed: u64) -> Result<Self, TooManyThreads> {
        let registration = Registration::new()?;
        Ok(Self {
            algorithm: E::algorithm(registration.id(), options, seed),
            attempt: None,
            garbage: Vec::new(),
            collector: Collector::default(),
            registration,
        })
    }

    pub fn thread(&self) -> ThreadId {
        self.registration.id()
    }

    /// The attempt that it is in.
    pub fn attempt(&self) -> Option<Attempt> {
        self.attempt
    }

    pub fn traffic(&self) -> Traffic {
        self.algorithm.traffic()
    }

    /// See [`Algorithm::lock_at_commit`].
    pub fn lock_at_commit(&mut self) {
        self.algorithm.lock_at_commit();
    }

    /// Begins an attempt, unless it is in one.
    pub fn begin(&mut self) {
        if self.attempt.is_none() {
            let attempt = self.registration.begin(E::ID);
            self.attempt = Some(attempt);
            self.algorithm.begin(attempt);
        }
    }

    /// The algorithm, inside an attempt. As a [`Variable`] is freed only through `reclaim`, this meets the precondition
    /// of its methods.
    fn live(&mut self) -> &mut E::Algorithm {
        self.begin();
        &mut self.algorithm
    }

    pub fn read(&mut self, var: &Variable<E>) -> Result<Word, Conflict> {
        let algorithm = self.live();
        // SAFETY: see `live`.
        unsafe { algorithm.try_read(var.0).map_or_else(|| algorithm.read(var.0), Ok) }
    }

    /// Writes `var` without reading it.
    pub fn write(&mut self, var: &Variable<E>, value: Word) -> Result<(), Conflict> {
        // SAFETY: see `live`.
        unsafe { self.live().write(var.0, value) }
    }

    /// Reads `var`, writes `change` of its value, and returns the value read.
    pub fn update(&mut self, var: &Variable<E>, change: impl FnOnce(Word) -> Word) -> Result<Word, Conflict> {
        // SAFETY: see `live`.
        if let Some(word) = unsafe { self.live().try_open(var.0) } {
            return Ok(std::mem::replace(word, change(*word)));
        }
        let value = self.read(var)?;
        self.write(var, change(value)).map(|()| value)
    }

    pub fn release(&mut self, var: &Variable<E>) {
        // SAFETY: see `live`.
        unsafe { self.live().release(var.0) }
    }

    pub fn reads_are_current(&mut self) -> Result<(), Conflict> {
        // SAFETY: see `live`.
        unsafe { self.live().reads_are_current() }
    }

    pub fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        // SAFETY: see `live`.
        unsafe { self.live().become_irrevocable() }
    }

    /// Tries to abort the opponent of the last conflict.
    pub fn abort_opponent(&mut self) -> bool {
        // SAFETY: see `live`.
        unsafe { self.live().abort_opponent() }
    }

    /// Commits and ends the attempt. After a transient conflict the attempt is still live, to commit again or abort;
    /// after any other it has been aborted.
    pub fn commit(&mut self) -> Result<(), Conflict> {
        // SAFETY: see `live`.
        let result = unsafe { if self.live().try_commit() { Ok(()) } else { self.algorithm.commit() } };
        match result {
            Ok(()) => self.end(),
            Err(conflict) if conflict.cause.is_transient() => {}
            Err(_) => self.abort(),
        }
        result
    }

    /// Aborts the attempt, if it is in one.
    pub fn abort(&mut self) {
        if self.attempt.is_some() {
            // SAFETY: see `live`.
            unsafe { self.algorithm.abort() };
            self.end();
        }
    }

    fn end(&mut self) {
        self.attempt = None;
        self.registration.end();
        self.algorithm.take_garbage(&mut self.garbage);
        if !self.garbage.is_empty() {
            self.collector.retire(&self.registration, &mut self.garbage);
        }
        if self.collector.is_due() {
            let mut safe = Vec::new();
            self.collector.collect(&self.registration, &mut safe);
            free(safe);
        }
    }
}

impl<E: Engine> Drop for Process<E> {
    fn drop(&mut self) {
        self.abort();
        if !self.garbage.is_empty() {
            reclaim::retire_unregistered(self.garbage.drain(..));
        }
        // The model runs few steps, and flushes once at its end.
        #[cfg(not(loom))]
        flush();
    }
}

/// Frees all garbage that no live attempt holds back.
pub fn flush() {
    let mut safe = Vec::new();
    reclaim::flush(&mut safe);
    free(safe);
}

fn free(safe: Vec<Garbage>) {
    for piece in safe {
        // SAFETY: both callers got it from `reclaim` as safe.
        unsafe { piece.free() };
    }
}
