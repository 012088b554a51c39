//! Records real threads at work on a few variables.

use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use txsched_bench::stepped::{Memory, Stepper};
use txsched_engines::Info;
use txsched_engines::algorithm::{Conflict, Word};
use txsched_traces::history::{Command, History, ProcessLog, Recorder};

pub const VARIABLES: usize = 6;
const THREADS: usize = 3;
/// The threads go on until they have met this many conflicts, so a busy machine cannot run them one after another.
const CONFLICTS: usize = 30;
/// The low bits of a value tell the attempt that wrote it. The high bits count the variable's writes.
const TAG_BITS: u32 = 32;

struct Shared {
    info: Info,
    releases: bool,
    conflicts: AtomicUsize,
    /// Held by the one thread that may ask to be irrevocable.
    irrevocable: Mutex<()>,
}

struct Worker<'a> {
    shared: &'a Shared,
    stepper: Box<dyn Stepper>,
    rng: Rng,
    irrevocable: bool,
    accesses: Vec<(Command, Word)>,
}

/// The history of at least `attempts` attempts by each thread.
pub fn record(info: Info, memory: &dyn Memory, attempts: usize, releases: bool) -> History {
    let shared = Shared { info, releases, conflicts: AtomicUsize::new(0), irrevocable: Mutex::new(()) };
    let (recorder, start) = (Recorder::new(), Barrier::new(THREADS));
    let work = |thread: usize| {
        let (stepper, rng) = (memory.process(thread as u64).unwrap(), Rng::with_seed(thread as u64));
        let mut worker = Worker { shared: &shared, stepper, rng, irrevocable: false, accesses: Vec::new() };
        let mut log = recorder.process();
        start.wait();
        for attempt in 0..50 * attempts {
            if attempt >= attempts && shared.conflicts.load(Relaxed) >= CONFLICTS {
                break;
            }
            worker.attempt(&mut log, (attempt * THREADS + thread) as u64);
        }
        log
    };
    let logs = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|thread| scope.spawn(move || work(thread))).collect();
        watch(|| threads.iter().all(|thread| thread.is_finished()));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
    });
    assert!(shared.conflicts.into_inner() > 0, "the threads never met");
    recorder.merge(logs)
}

/// Ends the process unless `done` comes true within two minutes of its own running time.
fn watch(done: impl Fn() -> bool) {
    for _ in 0..24_000 {
        if done() {
            return;
        }
        thread::sleep(Duration::from_millis(5));
    }
    // Past the test harness, which would swallow `eprintln!`.
    let _ = writeln!(std::io::stderr(), "the threads of {:?} hang", thread::current().name());
    std::process::abort();
}

impl Worker<'_> {
    fn attempt(&mut self, log: &mut ProcessLog<'_>, tag: u64) {
        let shared = self.shared;
        let wants_turn = shared.info.concurrent_irrevocable && self.rng.u8(..16) == 0;
        let turn = wants_turn.then(|| shared.irrevocable.try_lock().ok()).flatten();
        self.irrevocable = false;
        log.begin();
        let result = self.body(tag, turn.is_some()).and_then(|()| self.insist(|stepper| stepper.commit()));
        self.stepper.abort();
        for (command, value) in self.accesses.drain(..) {
            match command {
                Command::Read(variable) => log.read(variable, value),
                _ => log.write(command.variable().unwrap(), value),
            }
        }
        if result.is_ok() { log.commit() } else { log.abort() }
    }

    fn body(&mut self, tag: u64, may_be_irrevocable: bool) -> Result<(), Conflict> {
        self.stepper.begin();
        for _ in 0..self.rng.usize(1..=4) {
            if may_be_irrevocable && !self.irrevocable && self.rng.bool() {
                self.insist(|stepper| stepper.become_irrevocable())?;
                self.irrevocable = true;
            }
            let variable = self.rng.usize(..VARIABLES);
            let seen = self.insist(|stepper| stepper.read(variable))?;
            self.accesses.push((Command::Read(variable), seen));
            match self.rng.u8(..128) {
                0 => thread::yield_now(),
                1..10 if self.shared.releases => self.release(variable),
                10..55 => {
                    let value = ((seen >> TAG_BITS) + 1) << TAG_BITS | tag;
                    self.insist(|stepper| stepper.write(variable, value))?;
                    self.accesses.push((Command::Write(variable), value));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn release(&mut self, variable: usize) {
        self.stepper.release(variable);
        let written = self.accesses.iter().any(|&(command, _)| command == Command::Write(variable));
        if self.shared.info.early_release && !self.irrevocable && !written {
            self.accesses.retain(|&(command, _)| command != Command::Read(variable));
        }
    }

    /// Repeats an operation after a transient conflict: always if irrevocable, and else now and then, after trying to
    /// abort the opponent.
    fn insist<T>(&mut self, operation: impl Fn(&mut dyn Stepper) -> Result<T, Conflict>) -> Result<T, Conflict> {
        for _ in 0..10_000_000 {
            let conflict = match operation(&mut *self.stepper) {
                Ok(result) => return Ok(result),
                Err(conflict) => conflict,
            };
            self.shared.conflicts.fetch_add(1, Relaxed);
            if self.irrevocable {
                assert!(conflict.cause.is_transient(), "{conflict:?} after becoming irrevocable");
                thread::yield_now();
            } else if conflict.cause.is_transient() && self.rng.bool() {
                self.stepper.abort_opponent();
            } else {
                return Err(conflict);
            }
        }
        panic!("an irrevocable transaction waits for ever");
    }
}
