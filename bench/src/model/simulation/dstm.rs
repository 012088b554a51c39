//! DSTM's `open_write` and `commit` (Listing 6), cut into phases.

use super::Machine;
use crate::model::phase::{Dstm, Manager};

/// A locator is known by the attempt that installed it: a thread and its attempt's number.
type Locator = Option<(usize, u64)>;

struct Thread {
    first: usize,
    phase: Dstm,
    attempt: u64,
    aborted: bool,
    /// The locator at its last look.
    seen: Locator,
}

pub(super) struct Threads {
    manager: Manager,
    threads: Vec<Thread>,
    handles: [Locator; 2],
}

impl Threads {
    pub fn new(firsts: &[usize], manager: Manager) -> Self {
        let thread = |&first| Thread { first, phase: Dstm::START, attempt: 0, aborted: false, seen: None };
        Self { manager, threads: firsts.iter().map(thread).collect(), handles: [None; 2] }
    }

    fn active_owner(&self, locator: Locator) -> Option<usize> {
        let (owner, attempt) = locator?;
        let thread = &self.threads[owner];
        (thread.attempt == attempt && !thread.aborted).then_some(owner)
    }
}

impl Machine for Threads {
    fn nanos(&self, thread: usize) -> u64 {
        self.threads[thread].phase.nanos(self.manager)
    }

    fn step(&mut self, me: usize) -> Option<bool> {
        let Thread { first, phase, attempt, aborted, seen } = self.threads[me];
        let mut next = phase.unhindered();
        match phase {
            Dstm::TryAcquire(nth, _) | Dstm::AbortTryAcquire(nth) => {
                let locator = self.handles[first ^ nth];
                self.threads[me].seen = locator;
                if self.active_owner(locator).is_some() {
                    next = Some(phase.on_conflict(nth, self.manager));
                }
            }
            Dstm::AbortConflict(_) => {
                if let Some(owner) = self.active_owner(seen) {
                    self.threads[owner].aborted = true;
                }
            }
            Dstm::Acquiring(nth) if self.handles[first ^ nth] == seen => {
                self.handles[first ^ nth] = Some((me, attempt));
            }
            Dstm::Acquiring(nth) => next = Some(Dstm::FailAcquire(nth)),
            Dstm::Validate(_) | Dstm::ValidateCommit if aborted => next = None,
            _ => {}
        }
        let thread = &mut self.threads[me];
        thread.phase = next.unwrap_or(Dstm::START);
        next.is_none().then(|| {
            thread.attempt += 1;
            thread.aborted = false;
            !aborted
        })
    }
}
