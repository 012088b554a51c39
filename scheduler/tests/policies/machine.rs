//! Threads that run transactions back to back on a scripted clock, so that a test of turns does not depend on real time.

use std::time::Duration;

use txsched::policy::Admission;

use crate::{CORES, Thread, threads};

pub const MILLISECOND: Duration = Duration::from_millis(1);
/// What a transaction takes on a core of its own, where nothing speeds it up or slows it down.
pub const TRANSACTION: Duration = Duration::from_micros(2);
const WAKING: Duration = Duration::from_micros(20);
const NEVER: Duration = Duration::MAX;

pub struct Runner {
    pub thread: Thread,
    /// How many more transactions it has to run. At zero it sleeps, without a word to the policy.
    pub left: u64,
    pub commits: u64,
    pub waits: u64,
    parked: bool,
    next: Duration,
}

pub struct Machine {
    pub runners: Vec<Runner>,
    pub now: Duration,
    /// How many times faster a thread is when no other runs.
    pub alone: f64,
    /// All threads are slowed by up to this share, drawn anew each millisecond.
    pub noise: f64,
    /// A thread that runs beside others loses once in this many transactions.
    pub losing_period: u64,
}

impl Machine {
    pub fn new<const N: usize>(policy: &str, alone: f64) -> Self {
        let runner =
            |thread| Runner { thread, left: u64::MAX, commits: 0, waits: 0, parked: false, next: Duration::ZERO };
        let runners = threads::<N>(policy).map(runner).into();
        Self { runners, now: Duration::ZERO, alone, noise: 0.0, losing_period: u64::MAX }
    }

    /// Returns the throughput, where one thread at the usual speed has 1.
    pub fn run_for(&mut self, time: Duration) -> f64 {
        let (end, before) = (self.now + time, self.commits());
        while self.now < end {
            self.step();
        }
        (self.commits() - before) as f64 * TRANSACTION.div_duration_f64(time)
    }

    /// Wakes thread `index` to run `count` transactions, and returns how long that took.
    pub fn request(&mut self, index: usize, count: u64) -> Duration {
        let start = self.now;
        (self.runners[index].left, self.runners[index].next) = (count, start);
        while self.runners[index].left > 0 {
            self.step();
        }
        self.now - start
    }

    pub fn switches(&self) -> usize {
        self.runners.iter().map(|runner| runner.thread.switches().len()).sum()
    }

    fn commits(&self) -> u64 {
        self.runners.iter().map(|runner| runner.commits).sum()
    }

    fn step(&mut self) {
        let busy = || self.runners.iter().enumerate().filter(|(_, runner)| runner.left > 0);
        let (index, _) = busy().min_by_key(|(_, runner)| runner.next).unwrap();
        let mut others = busy().filter(|&(other, runner)| other != index && !runner.parked);
        let rival = others.next().and_then(|(_, runner)| runner.thread.finished());
        let running = 1 + usize::from(rival.is_some()) + others.count();
        let runner = &mut self.runners[index];
        assert_ne!(runner.next, NEVER, "every thread is parked for good");
        self.now = runner.next;
        runner.thread.host.now = self.now;
        let admission = runner.thread.begin();
        runner.parked = matches!(admission, Admission::Park | Admission::ParkFor(_));
        runner.waits += u64::from(runner.parked);
        match admission {
            Admission::Park => runner.next = NEVER,
            Admission::ParkFor(time) => runner.next += time,
            Admission::Run(_) => {
                let speed = if running == 1 { self.alone } else { (CORES as f64 / running as f64).min(1.0) };
                let slowed = self.noise * fastrand::Rng::with_seed(self.now.as_millis() as u64).f64();
                runner.next += TRANSACTION.div_f64(speed * (1.0 - slowed));
                runner.thread.host.now = runner.next;
                if rival.is_some()
                    && runner.thread.driver.progress.aborts == 0
                    && (runner.commits + 1).is_multiple_of(self.losing_period)
                {
                    runner.thread.lose(rival);
                } else {
                    (runner.left, runner.commits) = (runner.left - 1, runner.commits + 1);
                    runner.thread.host.accesses += 4;
                    runner.thread.commit();
                }
            }
            _ => {}
        }
        for woken in std::mem::take(&mut runner.thread.host.woken) {
            if let Some(runner) = self.runners.iter_mut().find(|runner| runner.thread.id == woken && runner.parked) {
                runner.next = runner.next.min(self.now + WAKING);
            }
        }
    }
}

/// Jain's index: 1 if all have committed alike.
pub fn fairness(runners: &[Runner]) -> f64 {
    let commits = || runners.iter().map(|runner| runner.commits as f64);
    commits().sum::<f64>().powi(2) / (runners.len() as f64 * commits().map(|count| count * count).sum::<f64>())
}
