//! An engine that writes down what its transactions do, so that the simulator can run a workload's own code.
//!
//! It runs one attempt at a time in the whole process, in place, with an undo log. It is in no registry.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use crate::algorithm::{Algorithm, Conflict, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Registered, Safety};
use crate::threads::{Attempt, ENGINE_IDS, ThreadId};

/// One thing that a committed attempt did. Variables are numbered from 1 as they are made or first used, whatever their address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Read(u32, Word),
    Write(u32, Word),
    Release(u32),
    /// The variable was made. This and `Handle` come ahead of the other entries of the attempt that is live, if any.
    Made(u32),
    /// A handle to the variable was made or dropped.
    Handle(u32),
    Irrevocable,
    Commit,
}

/// Whether some attempt has the right to all variables. Its swaps order all their accesses.
static TAKEN: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// The number of the next variable, or zero unless the thread is in [`record`].
    static NEXT: Cell<u32> = const { Cell::new(0) };
    static ENTRIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
    static VISITED: Cell<u32> = const { Cell::new(0) };
}

/// Writes down the transactions that this thread commits during `run`, on variables that no earlier call has used.
pub fn record<R>(run: impl FnOnce() -> R) -> R {
    ENTRIES.take();
    NEXT.set(1);
    let result = run();
    NEXT.set(0);
    result
}

/// Replaces `entries` by those since the last call.
pub fn take(entries: &mut Vec<Entry>) {
    entries.clear();
    ENTRIES.with_borrow_mut(|kept| std::mem::swap(kept, entries));
}

/// The number of the variable that an observer is being told of.
pub fn visited() -> u32 {
    VISITED.get()
}

/// The engine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tape;

impl Registered for Tape {}

impl Engine for Tape {
    const INFO: Info = Info {
        name: "tape",
        summary: "one attempt at a time, written down",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: false,
        names_opponents: false,
        early_release: true,
    };
    const ID: u8 = ENGINE_IDS as u8 - 1;

    type Options = ();
    type Algorithm = Taping;

    fn algorithm(_thread: ThreadId, _options: &(), _seed: u64) -> Taping {
        Taping::default()
    }
}

pub struct Numbered {
    value: AtomicU64,
    number: AtomicU32,
}

impl Numbered {
    fn number(&self) -> u32 {
        if self.number.load(Relaxed) == 0 && NEXT.get() != 0 {
            self.number.store(NEXT.replace(NEXT.get().wrapping_add(1).max(1)), Relaxed);
        }
        self.number.load(Relaxed)
    }
}

#[derive(Default)]
pub struct Taping {
    holds: bool,
    entries: Vec<Entry>,
    /// Each access, with its variable's number and the word that it replaced.
    accesses: Vec<(NonNull<Numbered>, u32, Option<Word>)>,
}

impl Taping {
    fn acquire(&mut self) -> Result<(), Conflict> {
        self.holds = self.holds || !TAKEN.swap(true, SeqCst);
        if self.holds { Ok(()) } else { Err(Conflict::bare(Cause::WriteLocked)) }
    }

    fn let_go(&mut self) {
        if std::mem::take(&mut self.holds) {
            TAKEN.swap(false, SeqCst);
        }
    }
}

// SAFETY: an attempt touches a variable only while it holds `TAKEN`, and lets go once all its writes are made or undone.
// So attempts run one after another.
unsafe impl Algorithm for Taping {
    type Var = Numbered;

    fn var(value: Word) -> Numbered {
        let var = Numbered { value: value.into(), number: 0.into() };
        if NEXT.get() != 0 {
            ENTRIES.with_borrow_mut(|kept| kept.push(Entry::Made(var.number())));
        }
        var
    }

    unsafe fn last_value(var: &Numbered) -> Word {
        var.value.load(SeqCst)
    }

    fn note_handle(var: &Numbered) {
        let number = var.number.load(Relaxed);
        if number != 0 && NEXT.get() != 0 {
            ENTRIES.with_borrow_mut(|kept| kept.push(Entry::Handle(number)));
        }
    }

    fn begin(&mut self, _attempt: Attempt) {
        self.entries.clear();
        self.accesses.clear();
    }

    unsafe fn read(&mut self, var: NonNull<Numbered>) -> Result<Word, Conflict> {
        self.acquire()?;
        // SAFETY: this method's precondition.
        let numbered = unsafe { var.as_ref() };
        let (number, word) = (numbered.number(), numbered.value.load(Relaxed));
        self.entries.push(Entry::Read(number, word));
        self.accesses.push((var, number, None));
        Ok(word)
    }

    unsafe fn write(&mut self, var: NonNull<Numbered>, value: Word) -> Result<(), Conflict> {
        self.acquire()?;
        // SAFETY: this method's precondition.
        let numbered = unsafe { var.as_ref() };
        self.entries.push(Entry::Write(numbered.number(), value));
        self.accesses.push((var, numbered.number(), Some(numbered.value.load(Relaxed))));
        numbered.value.store(value, Relaxed);
        Ok(())
    }

    unsafe fn release(&mut self, var: NonNull<Numbered>) {
        // SAFETY: this method's precondition.
        self.entries.push(Entry::Release(unsafe { var.as_ref() }.number()));
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        self.let_go();
        if NEXT.get() != 0 {
            self.entries.push(Entry::Commit);
            ENTRIES.with_borrow_mut(|kept| kept.append(&mut self.entries));
        }
        Ok(())
    }

    unsafe fn abort(&mut self) {
        for (var, _, replaced) in self.accesses.drain(..).rev() {
            // SAFETY: this method's precondition keeps what the attempt has accessed.
            replaced.into_iter().for_each(|word| unsafe { var.as_ref() }.value.store(word, Relaxed));
        }
        self.let_go();
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        Ok(())
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        self.entries.push(Entry::Irrevocable);
        Ok(())
    }

    fn for_each_access(&self, mut visit: impl FnMut(NonNull<Numbered>)) {
        for &(var, number, _) in &self.accesses {
            VISITED.set(number);
            visit(var);
        }
    }

    fn for_each_write(&self, mut visit: impl FnMut(NonNull<Numbered>)) {
        for &(var, number, _) in self.accesses.iter().filter(|(.., replaced)| replaced.is_some()) {
            VISITED.set(number);
            visit(var);
        }
    }
}

#[cfg(test)]
#[test]
fn only_committed_attempts_are_written_down_and_have_effect() {
    use crate::drive::{Process, Variable};

    let [x, y] = [5, 7].map(Variable::<Tape>::new);
    let [mut one, mut other] = [1, 2].map(|seed| Process::<Tape>::new(&(), seed).unwrap());
    let mut entries = Vec::new();
    record(|| {
        one.write(&y, 0).unwrap();
        assert!(other.read(&y).is_err());
        one.abort();
        other.read(&x).unwrap();
        other.release(&x);
        other.update(&y, |word| word + 1).unwrap();
        other.commit().unwrap();
        take(&mut entries);
    });
    assert_eq!(entries, [Entry::Read(2, 5), Entry::Release(2), Entry::Read(1, 7), Entry::Write(1, 8), Entry::Commit]);
}

#[cfg(test)]
#[test]
fn variables_and_handles_are_written_down_only_while_recording() {
    let (earlier, mut entries) = (Taping::var(0), Vec::new());
    record(|| {
        let later = Taping::var(0);
        [&earlier, &later].into_iter().for_each(Taping::note_handle);
        take(&mut entries);
    });
    assert_eq!(entries, [Entry::Made(1), Entry::Handle(1)]);
}
