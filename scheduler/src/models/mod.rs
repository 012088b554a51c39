//! The real code under `loom`. A lost wake-up shows there as a deadlock.

mod commit;
mod lo_ser;
mod retry;
mod token;

use std::collections::BTreeSet;
use std::sync::Arc;

use txsched_engines::Engine;
use txsched_engines::sync::atomic::AtomicUsize;
use txsched_engines::sync::atomic::Ordering::Relaxed;
use txsched_engines::sync::{Condvar, Mutex};

use crate::{Runtime, TVar, Tx, TxResult, leave_model, reclaim};

/// `loom`'s own stacks are too small for an attempt loop that has not been optimized.
const STACK: usize = 1 << 16;

/// Runs `body` in every interleaving of up to two preemptions, or `LOOM_MAX_PREEMPTIONS`, and returns its results.
pub(crate) fn outcomes<T: Ord + Send + 'static>(body: impl Fn() -> T + Send + Sync + 'static) -> Vec<T> {
    let (body, seen) = (Arc::new(body), Arc::new(parking_lot::Mutex::new(BTreeSet::new())));
    let shared = seen.clone();
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.max_branches = 20_000;
    builder.check(move || {
        let (body, seen) = (body.clone(), shared.clone());
        let run = move || {
            let outcome = body();
            seen.lock().insert(outcome);
        };
        spawn(run).join().unwrap();
    });
    std::mem::take(&mut *seen.lock()).into_iter().collect()
}

pub(crate) fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> loom::thread::JoinHandle<T> {
    loom::thread::Builder::new().stack_size(STACK).spawn(work).unwrap()
}

/// What the threads of a model share.
struct World<E: Engine> {
    runtime: Runtime<E>,
    vars: [TVar<u64, E>; 2],
    steps: AtomicUsize,
}

type Part<E> = fn(&World<E>) -> u64;

impl<E: Engine> World<E> {
    /// `Runtime::atomically`, compiled once.
    fn run(&self, body: &mut dyn FnMut(&mut Tx<'_, E>) -> TxResult<u64>) -> u64 {
        self.runtime.atomically(body)
    }

    /// Has `loom` try both orders of this step and the other thread's, and orders nothing. By itself it overlooks the
    /// race of a load with a write whose own thread has just loaded that word too.
    fn step(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    fn add(&self, tx: &mut Tx<'_, E>, index: usize, amount: u64) -> TxResult<u64> {
        let before = self.vars[index].read(tx)?;
        self.vars[index].write(tx, before + amount).map(|()| before)
    }
}

/// Where the two threads meet, before and after what is explored.
#[derive(Default)]
struct Meeting(Mutex<usize>, Condvar);

impl Meeting {
    fn attend(&self, last: fn()) {
        let mut present = self.0.lock();
        *present += 1;
        if *present == 2 {
            last();
            self.1.notify_all();
        }
        while *present < 2 {
            self.1.wait(&mut present);
        }
    }
}

/// What the two parts returned, and the final values.
type Outcome = ([u64; 2], [u64; 2]);

/// Runs each part on a thread of its own. Either may start first without that counting as a preemption.
fn explore<E: Engine>(policy: &'static str, [a, b]: [Part<E>; 2]) -> Vec<Outcome> {
    let swapped = explore_in_order(policy, [b, a]).into_iter().map(|([b, a], values)| ([a, b], values));
    swapped.chain(explore_in_order(policy, [a, b])).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Only the parts are explored, not how their threads start and end. Every global has been used before, as the first
/// use of one would order the threads that race for it.
fn explore_in_order<E: Engine>(policy: &'static str, parts: [Part<E>; 2]) -> Vec<Outcome> {
    outcomes(move || {
        loom::stop_exploring();
        let runtime = Runtime::<E>::builder().policy(policy).max_attempts(3).build().unwrap();
        let world = Arc::new(World { runtime, vars: Default::default(), steps: AtomicUsize::new(0) });
        world.run(&mut |tx| tx.irrevocable().and_then(|()| world.add(tx, 0, 0)));
        crate::watched_variables();
        let meetings = Arc::new([(); 2].map(|()| Meeting::default()));
        let threads = parts.map(|part| {
            let (world, meetings) = (world.clone(), meetings.clone());
            spawn(move || {
                world.run(&mut |_| Ok(0));
                meetings[0].attend(loom::explore);
                let result = part(&world);
                meetings[1].attend(loom::stop_exploring);
                drop(world);
                leave_model();
                result
            })
        });
        let results = threads.map(|thread| thread.join().unwrap());
        let values = [0, 1].map(|index| world.run(&mut |tx| world.vars[index].read(tx)));
        assert_eq!(crate::watched_variables(), 0);
        drop(world);
        reclaim();
        leave_model();
        (results, values)
    })
}

/// Makes a `#[test]` of each generic function for each engine.
macro_rules! on_every_engine {
    ($($test:ident),*) => {
        $(mod $test {
            use super::$test as generic;
            use crate::models::on_one_engine;
            txsched_engines::for_each_engine!(on_one_engine);
        })*
    };
}

macro_rules! on_one_engine {
    ($name:ident, $engine:ty) => {
        #[test]
        fn $name() {
            generic::<$engine>();
        }
    };
}

use {on_every_engine, on_one_engine};
