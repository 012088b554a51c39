//! The matrix, and the one loop that times every linked contestant on the same sequence of operations.

use std::fmt;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched_bench::Rng;
use txsched_bench::workloads::bank::{self, Bank, OPENING_BALANCE};
use txsched_bench::workloads::defaults;
use txsched_bench::workloads::int_set::{List, Operation, SetMix};
use txsched_engines::sync::Padded;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Bank,
    List,
    RbTree,
    SkipList,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bank => "bank",
            Self::List => "list",
            Self::RbTree => "rbtree",
            Self::SkipList => "skiplist",
        }
    }
}

/// A workload with its accounts or keys, and its share of audits or updates.
#[derive(Clone, Copy)]
pub struct Load {
    pub kind: Kind,
    pub size: usize,
    pub percent: u8,
}

pub const MATRIX: [Load; 7] = [
    Load { kind: Kind::Bank, size: 8, percent: 0 },
    Load { kind: Kind::Bank, size: 10_000, percent: 0 },
    Load { kind: Kind::Bank, size: 1024, percent: 20 },
    Load { kind: Kind::List, size: 256, percent: 100 },
    Load { kind: Kind::RbTree, size: 1024, percent: 10 },
    Load { kind: Kind::RbTree, size: 100_000, percent: 100 },
    Load { kind: Kind::SkipList, size: 1024, percent: 10 },
];

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.kind.name(), self.size)?;
        match (self.kind, self.percent) {
            (_, 0) => Ok(()),
            (Kind::Bank, percent) => write!(f, ", {percent}% audits"),
            (_, percent) => write!(f, ", {percent}% updates"),
        }
    }
}

pub struct Cell {
    pub load: Load,
    pub threads: usize,
    pub duration: Duration,
    pub seed: u64,
}

impl Cell {
    /// Steps a second over all threads, and the sum of what the steps returned.
    fn time(&self, step: impl Fn(&mut Rng) -> i64 + Sync) -> (f64, i64) {
        let (ready, go) = (Barrier::new(self.threads + 1), Barrier::new(self.threads + 1));
        let stop = Padded(AtomicBool::new(false));
        let work = |index| {
            let (mut rng, mut steps, mut sum) = (Rng::for_thread(self.seed, index), 0_u64, 0);
            ready.wait();
            go.wait();
            while !stop.load(Relaxed) {
                sum += step(&mut rng);
                steps += 1;
            }
            (steps, sum)
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..self.threads).map(|index| scope.spawn(move || work(index))).collect();
            ready.wait();
            // Before the others are let go, as this thread may not run again for a while.
            let start = Instant::now();
            go.wait();
            std::thread::sleep(self.duration.saturating_sub(start.elapsed()));
            stop.store(true, Relaxed);
            let seconds = start.elapsed().as_secs_f64();
            let results = threads.into_iter().map(|thread| thread.join().expect("a contestant panicked"));
            let (steps, sum) = results.fold((0, 0), |total, part| (total.0 + part.0, total.1 + part.1));
            (steps as f64 / seconds, sum)
        })
    }

    /// Times a bank that `transfer` and `audit` work on, and checks its total.
    pub fn time_bank(&self, transfer: impl Fn(usize, usize, i64) + Sync, audit: impl Fn() -> i64 + Sync) -> f64 {
        let mut bank: Bank = defaults();
        (bank.accounts, bank.audit_percent) = (self.load.size, self.load.percent);
        let total = self.load.size as i64 * OPENING_BALANCE;
        let (rate, wrong_audits) = self.time(|rng| match bank.draw(rng, &(0..0)) {
            bank::Operation::Transfer { from, to, amount } => {
                transfer(from, to, amount);
                0
            }
            bank::Operation::Audit => i64::from(audit() != total),
        });
        assert_eq!((wrong_audits, audit()), (0, total), "money was lost");
        rate
    }

    fn mix(&self) -> SetMix {
        let mut mix = defaults::<List>().mix;
        (mix.size, mix.update_percent) = (self.load.size, self.load.percent);
        mix
    }

    pub fn initial_keys(&self) -> Vec<u64> {
        self.mix().initial_keys(self.seed).expect("the range is twice the size")
    }

    /// Times a set that `apply` works on, given a key and random bits, and checks its size.
    pub fn time_set(&self, apply: impl Fn(Operation, u64, u32) -> bool + Sync, len: impl FnOnce() -> usize) -> f64 {
        let mix = self.mix();
        let (rate, growth) = self.time(|rng| {
            let (operation, key) = (mix.draw(rng), rng.below(mix.range()) as u64);
            let (coins, growth) = match operation {
                Operation::Lookup => (0, 0),
                Operation::Insert => (rng.next_u64() as u32, 1),
                Operation::Remove => (0, -1),
            };
            growth * i64::from(std::hint::black_box(apply(operation, key, coins)))
        });
        assert_eq!(len() as i64, mix.size as i64 + growth, "keys were lost");
        rate
    }
}
