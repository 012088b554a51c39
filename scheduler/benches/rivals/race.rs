//! Times two operations by turns.

use std::fmt;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

pub use fastrand::Rng;

const ROUNDS: usize = 5;
const RUN: Duration = Duration::from_millis(120);

/// The ratios of the rounds, in order.
pub struct Ratio([f64; ROUNDS]);

impl Ratio {
    pub fn of(mut round: impl FnMut() -> f64) -> Self {
        let mut ratios = [(); ROUNDS].map(|()| round());
        ratios.sort_by(f64::total_cmp);
        Self(ratios)
    }

    pub fn median(&self) -> f64 {
        self.0[ROUNDS / 2]
    }
}

/// The median, and half the range of all but the highest and the lowest.
impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2} ±{:.0}%", self.median(), 50.0 * (self.0[ROUNDS - 2] - self.0[1]) / self.median())
    }
}

/// How often a second `threads` threads do `operation` in all.
pub fn speed(threads: usize, operation: &(impl Fn(&mut Rng) + Sync)) -> f64 {
    let (is_over, ready) = (Box::new(AtomicBool::new(false)), Barrier::new(threads + 1));
    let work = |seed: u64| {
        let mut rng = Rng::with_seed(seed);
        ready.wait();
        (0_u64..)
            .take_while(|_| !is_over.load(Relaxed))
            .map(|_| operation(&mut rng))
            .fold(0, |count: u64, ()| count + 1)
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads as u64).map(|seed| scope.spawn(move || work(seed))).collect();
        let start = Instant::now();
        ready.wait();
        thread::sleep(RUN);
        is_over.store(true, Relaxed);
        let time = start.elapsed();
        workers.into_iter().map(|worker| worker.join().expect("it does not panic")).sum::<u64>() as f64
            / time.as_secs_f64()
    })
}

/// The speed of `ours` over that of `theirs`.
pub fn race(threads: usize, ours: &(impl Fn(&mut Rng) + Sync), theirs: &(impl Fn(&mut Rng) + Sync)) -> Ratio {
    Ratio::of(|| speed(threads, ours) / speed(threads, theirs))
}
