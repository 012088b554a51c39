//! The built-in policies' decisions, asked through the driver on a machine that exists only as a script.
#![cfg(not(loom))]

mod driver;
mod machine;
mod managers;
mod names;
mod queues;
mod rules;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use txsched::policy::driver::{Driver, Host, MAX_ATTEMPTS, Note, Progress, Solo, collision, opponent};
use txsched::policy::{self, Admission, Cause, Opponent, Policy, Resolution, ThreadId, Verdict};

const CORES: usize = 3;

/// What one thread's policy can ask of its runtime, and what it has told it.
#[derive(Default)]
struct Script {
    now: Duration,
    accesses: u64,
    only_reads: bool,
    solo: Solo,
    cpu: Option<usize>,
    priority: u64,
    woken: Vec<ThreadId>,
    notes: Vec<Note>,
}

impl Host for Script {
    fn now(&self) -> Duration {
        self.now
    }

    fn cores(&self) -> usize {
        CORES
    }

    fn committed_accesses(&self) -> u64 {
        self.accesses
    }

    fn is_in_attempt(&self, _: ThreadId) -> bool {
        false
    }

    fn set_priority(&mut self, priority: u64) {
        self.priority = priority;
    }

    fn wake(&mut self, thread: ThreadId) {
        self.woken.push(thread);
    }

    fn cpu(&self) -> Option<usize> {
        self.cpu
    }

    fn allow_solo(&mut self, solo: Solo) {
        self.solo = solo;
    }

    fn take_written(&mut self) -> bool {
        !self.only_reads
    }

    fn note(&mut self, note: Note) {
        self.notes.push(note);
    }
}

/// One thread, which calls its driver as the runtime does.
struct Thread {
    id: ThreadId,
    driver: Driver,
    host: Script,
    /// Its transaction's reads and writes.
    work: u64,
}

fn threads<const N: usize>(policy: &str) -> [Thread; N] {
    threads_of(&policy::parse(policy).unwrap())
}

fn threads_of<const N: usize>(policy: &Arc<dyn Policy>) -> [Thread; N] {
    std::array::from_fn(|index| {
        let id = ThreadId::unpack(index as u64 + 1).unwrap();
        Thread { id, driver: Driver::new(&**policy, id, index as u64, MAX_ATTEMPTS), host: Script::default(), work: 0 }
    })
}

impl Thread {
    fn begin(&mut self) -> Admission {
        if self.driver.needs_admission() { self.driver.begin(&mut self.host) } else { Admission::Run(1) }
    }

    #[track_caller]
    fn run(&mut self) {
        let admission = self.begin();
        assert!(matches!(admission, Admission::Run(_)), "{admission:?}");
    }

    fn commit(&mut self) {
        if self.driver.finish() {
            self.driver.settle(&mut self.host);
        }
        self.driver.progress = Progress::default();
    }

    fn transactions(&mut self, count: u32) {
        for _ in 0..count {
            self.run();
            self.commit();
        }
    }

    fn leave(&mut self) {
        self.driver.leave(&mut self.host);
        self.driver.progress = Progress::default();
    }

    /// How others see it in mid-attempt.
    fn live(&self) -> Option<Opponent> {
        Some(opponent(self.id, true, false, self.work, self.host.priority))
    }

    fn finished(&self) -> Option<Opponent> {
        Some(opponent(self.id, false, false, self.work, self.host.priority))
    }

    fn meet(&mut self, owner: Option<Opponent>, tries: u32) -> Resolution {
        self.driver.conflict(&mut self.host, &collision(Cause::WriteLocked, owner, tries, self.work))
    }

    /// Aborts the live attempt, over a collision that the policy has not heard of.
    fn lose(&mut self, winner: Option<Opponent>) -> Verdict {
        self.driver.abort(&mut self.host, &collision(Cause::Validation, winner, 0, self.work))
    }

    fn run_and_lose(&mut self, winner: Option<Opponent>) -> Verdict {
        self.run();
        self.lose(winner)
    }

    /// The changes of mode that it has reported: true for each start of serializing.
    fn switches(&self) -> Vec<bool> {
        let switch = |note: &Note| if let Note::Switch { serializing, .. } = *note { Some(serializing) } else { None };
        self.host.notes.iter().filter_map(switch).collect()
    }
}
