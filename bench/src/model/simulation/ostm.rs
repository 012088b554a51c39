//! OSTM's `open_write` and `commit` with recursive helping (Listing 7), cut into phases.

use std::cell::Cell;
use std::rc::Rc;

use super::Machine;
use crate::model::phase::Ostm;

#[derive(Clone, Copy, Default, PartialEq)]
enum Status {
    #[default]
    Undecided,
    ReadCheck,
    Successful,
    Failed,
}

#[derive(Default)]
struct Descriptor {
    status: Cell<Status>,
    /// The version of each variable in the write list.
    old: [Cell<u64>; 2],
}

impl Descriptor {
    fn decided(&self) -> bool {
        matches!(self.status.get(), Status::Successful | Status::Failed)
    }
}

#[derive(Default)]
struct Handle {
    version: u64,
    owner: Option<Rc<Descriptor>>,
}

impl Handle {
    fn current(&self) -> u64 {
        let committed = self.owner.as_ref().is_some_and(|owner| owner.status.get() == Status::Successful);
        self.version + u64::from(committed)
    }

    fn owned_by(&self, descriptor: &Rc<Descriptor>) -> bool {
        self.owner.as_ref().is_some_and(|owner| Rc::ptr_eq(owner, descriptor))
    }
}

/// A thread's progress through one transaction, its own or one that it helps.
struct Frame {
    descriptor: Rc<Descriptor>,
    phase: Ostm,
    /// Whether this thread found both variables acquired, and so will decide for success.
    checked: bool,
}

impl Frame {
    fn new(descriptor: Rc<Descriptor>, phase: Ostm) -> Self {
        Self { descriptor, phase, checked: false }
    }
}

pub(super) struct Threads {
    firsts: Vec<usize>,
    /// For each thread, its own transaction and above it those that it is helping.
    stacks: Vec<Vec<Frame>>,
    handles: [Handle; 2],
}

impl Threads {
    pub fn new(firsts: &[usize]) -> Self {
        let stacks = firsts.iter().map(|_| vec![Frame::new(Rc::default(), Ostm::START)]).collect();
        Self { firsts: firsts.to_vec(), stacks, handles: Default::default() }
    }
}

/// Carries out the frame's phase. Returns its next phase, and a transaction to help first.
fn advance(frame: &mut Frame, first: usize, handles: &mut [Handle; 2]) -> (Option<Ostm>, Option<Rc<Descriptor>>) {
    let this = &frame.descriptor;
    let to = |phase| (Some(phase), None);
    match frame.phase {
        Ostm::Write(nth) => match &handles[first ^ nth].owner {
            Some(owner) if owner.status.get() == Status::ReadCheck => {
                return (Some(Ostm::ConflictResolve(nth)), Some(owner.clone()));
            }
            Some(_) => return to(Ostm::NoConflictOwned(nth)),
            None => {}
        },
        Ostm::NoConflict(nth) | Ostm::NoConflictOwned(nth) | Ostm::ConflictResolve(nth) => {
            this.old[first ^ nth].set(handles[first ^ nth].current());
        }
        Ostm::TryAcquire(_) | Ostm::Acquiring(_) if this.decided() => return to(Ostm::Release(0)),
        Ostm::TryAcquire(var) | Ostm::Acquiring(var) if !handles[var].owned_by(this) => {
            let handle = &mut handles[var];
            if handle.owner.is_some() {
                return (Some(Ostm::TryAcquire(var)), handle.owner.clone());
            } else if handle.version != this.old[var].get() {
                return to(Ostm::DoneCommit);
            } else if frame.phase == Ostm::Acquiring(var) {
                handle.owner = Some(this.clone());
            }
        }
        Ostm::ReadCheck => frame.checked = true,
        Ostm::DoneCommit if !this.decided() => {
            this.status.set(if frame.checked { Status::Successful } else { Status::Failed });
        }
        Ostm::Release(var) if handles[var].owned_by(this) => {
            handles[var] = Handle { version: handles[var].current(), owner: None };
        }
        _ => {}
    }
    if frame.phase == Ostm::Acquiring(1) {
        this.status.set(Status::ReadCheck);
    }
    (frame.phase.unhindered(), None)
}

impl Machine for Threads {
    fn nanos(&self, thread: usize) -> u64 {
        self.stacks[thread].last().expect("a thread always has a transaction").phase.nanos()
    }

    fn step(&mut self, thread: usize) -> Option<bool> {
        let stack = &mut self.stacks[thread];
        let mut frame = stack.pop().expect("a thread always has a transaction");
        match advance(&mut frame, self.firsts[thread], &mut self.handles) {
            (Some(phase), helped) => {
                stack.push(Frame { phase, ..frame });
                stack.extend(helped.map(|other| Frame::new(other, Ostm::Helping)));
                None
            }
            (None, _) if stack.is_empty() => {
                stack.push(Frame::new(Rc::default(), Ostm::START));
                Some(frame.descriptor.status.get() == Status::Successful)
            }
            (None, _) => None,
        }
    }
}
