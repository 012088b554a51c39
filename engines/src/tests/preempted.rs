//! Three threads run random transactions, one thread at a time, and change places at seeded atomic steps.
//!
//! This reaches what two threads under `loom` cannot, such as a helper that is itself overtaken. Each transaction has a
//! process of its own, whose end frees all that it can, so that under `valgrind` an early free shows.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::program::{Memory, Record};
use super::{alone, configurations, process, soak};
use crate::engine::Engine;
use crate::for_each_engine;
use crate::sync::atomic::with_hook;

const THREADS: usize = 3;
const TRANSACTIONS: usize = 2;
const SEEDS: u64 = 150;
/// No run needs this many steps, unless an operation waits for another thread.
const STEPS: usize = 20_000;

struct Schedule {
    rng: Rng,
    running: usize,
    unfinished: Vec<usize>,
    /// The mean number of steps for which each thread runs. A slow one is overtaken many times within an operation.
    strides: [u32; THREADS],
    steps: usize,
}

struct Baton {
    schedule: Mutex<Schedule>,
    passed: Condvar,
}

impl Baton {
    fn wait(&self, schedule: &mut MutexGuard<'_, Schedule>, me: usize) {
        self.passed.wait_while(schedule, |schedule| schedule.running != me);
    }

    fn pass(&self, schedule: &mut Schedule) {
        schedule.running = schedule.rng.choice(schedule.unfinished.clone()).unwrap_or(THREADS);
        self.passed.notify_all();
    }

    fn step(&self, me: usize) {
        let mut schedule = self.schedule.lock();
        schedule.steps += 1;
        assert!(schedule.steps < STEPS, "an operation does not end");
        let stride = schedule.strides[me];
        if schedule.rng.u32(..stride) == 0 {
            self.pass(&mut schedule);
            self.wait(&mut schedule, me);
        }
    }
}

/// Passes the baton on when its thread ends, even by a panic.
struct Runner<'a>(&'a Baton, usize);

impl Drop for Runner<'_> {
    fn drop(&mut self) {
        let mut schedule = self.0.schedule.lock();
        schedule.unfinished.retain(|&thread| thread != self.1);
        self.0.pass(&mut schedule);
    }
}

fn random_transaction(rng: &mut Rng) -> String {
    const ACCESSES: [&str; 12] = ["rx", "ry", "rz", "rx", "ry", "rz", "wx", "wy", "wz", "ux", "uy", "uz"];
    let mut operations: Vec<_> = (0..rng.usize(1..=4)).map(|_| ACCESSES[rng.usize(..ACCESSES.len())]).collect();
    for (extra, odds) in [("i", 4), ("l", 5), ("a", 12)] {
        if rng.u8(..odds) == 0 {
            operations.insert(rng.usize(..=operations.len()), extra);
        }
    }
    operations.join(" ")
}

fn run<E: Engine>(options: &E::Options, seed: u64) -> Vec<Record> {
    let mut rng = Rng::with_seed(seed);
    let texts: Vec<_> = (0..THREADS * TRANSACTIONS).map(|_| random_transaction(&mut rng)).collect();
    let strides = [(); _].map(|()| 3 << rng.u32(..5));
    let schedule = Schedule { rng, running: 0, unfinished: (0..THREADS).collect(), strides, steps: 0 };
    let baton = Arc::new(Baton { schedule: Mutex::new(schedule), passed: Condvar::new() });
    let memory = Memory::<E>::new(texts.len());
    let thread = |me: usize| {
        baton.wait(&mut baton.schedule.lock(), me);
        let _runner = Runner(&baton, me);
        let records = (me * TRANSACTIONS..(me + 1) * TRANSACTIONS).map(|index| {
            let (mut process, baton) = (process(options), baton.clone());
            with_hook(move || baton.step(me), || memory.run(&mut process, index + 1, &texts[index]))
        });
        records.collect::<Vec<_>>()
    };
    let records: Vec<_> = std::thread::scope(|scope| {
        let threads: [_; THREADS] = std::array::from_fn(|me| scope.spawn(move || thread(me)));
        let results = threads.into_iter().map(|thread| thread.join());
        results.flat_map(|result| result.unwrap_or_else(|_| panic!("seed {seed}: {texts:?}"))).collect()
    });
    assert!(memory.explains(&mut process(options), &records, true), "seed {seed}: {texts:?}\n{records:#?}");
    records
}

fn check<E: Engine>() {
    let _alone = alone();
    for options in configurations::<E>() {
        let records: Vec<_> = (0..SEEDS * soak()).flat_map(|seed| run::<E>(&options, seed)).collect();
        let commits = records.iter().filter(|record| record.committed).count();
        assert!(records.len() / 4 < commits && commits < records.len() * 9 / 10, "{commits} of {}", records.len());
        assert_eq!(records.iter().any(|record| record.committed && record.irrevocable), E::INFO.concurrent_irrevocable);
    }
}

macro_rules! preempted {
    ($name:ident, $engine:ty) => {
        #[test]
        fn $name() {
            check::<$engine>();
        }
    };
}
for_each_engine!(preempted);
