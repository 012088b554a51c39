//! The real code under `loom`. A lost wake-up shows there as a deadlock.

mod commit;
#[path = "../../tests/support/insistent.rs"]
mod insistent;
mod lo_ser;
mod load;
mod priority;
mod retry;
mod solo;
mod token;
mod values;

use std::collections::BTreeSet;
use std::sync::Arc;

use txsched_engines::Engine;
use txsched_engines::sync::atomic::AtomicUsize;
use txsched_engines::sync::atomic::Ordering::Relaxed;
use txsched_engines::sync::{Condvar, Mutex};

use self::insistent::Insistent;
use self::values::Checked;
use crate::{DefaultEngine, Runtime, TVar, Tx, TxResult, leave_model, reclaim};

/// `loom`'s own stacks are too small for an attempt loop that has not been optimized.
const STACK: usize = 1 << 16;
/// The attempt at which a transaction is escalated.
const ATTEMPTS: u32 = 3;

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

/// How a model's transactions run.
#[derive(Clone, Copy, Debug)]
enum Stage {
    /// Under this built-in policy.
    Policy(&'static str),
    /// They lock at commit.
    AtCommit,
    /// And those of [`World::run_solo`] take the solo path if they can. If it `is_leased`, the first part's thread has the
    /// lease to begin with.
    Solo { is_leased: bool, is_asymmetric: bool },
}

impl From<&'static str> for Stage {
    fn from(policy: &'static str) -> Self {
        Self::Policy(policy)
    }
}

/// Both ways of locking.
const LOCKINGS: [Stage; 2] = [Stage::Policy("yield"), Stage::AtCommit];

/// Like [`explore`], on the solo path. Both kinds of fence must allow the same.
fn explore_solo(is_leased: bool, parts: [Part<DefaultEngine>; 2]) -> Vec<Outcome> {
    let [fenced, asymmetric] =
        [false, true].map(|is_asymmetric| explore(Stage::Solo { is_leased, is_asymmetric }, parts));
    assert_eq!(fenced, asymmetric);
    fenced
}

/// What the threads of a model share.
struct World<E: Engine> {
    runtime: Runtime<E>,
    solo: Option<Runtime<E>>,
    vars: [TVar<u64, E>; 2],
    /// It holds 1, from the last commit before the parts. They have not visited it.
    boxed: TVar<Checked, E>,
    steps: AtomicUsize,
}

type Part<E> = fn(&World<E>) -> u64;

impl<E: Engine> World<E> {
    /// Every global is used here, as the first use of one would order the threads that race for it.
    fn new(stage: Stage) -> Self {
        let builder = Runtime::<E>::builder().max_attempts(ATTEMPTS);
        let builder = match stage {
            Stage::Policy(policy) => builder.policy(policy),
            _ => builder.custom_policy(Insistent::PARALLEL),
        };
        let solo = matches!(stage, Stage::Solo { .. }).then(|| Runtime::builder().custom_policy(Insistent::SOLO));
        let (runtime, solo) = (builder.build().unwrap(), solo.map(|builder| builder.build().unwrap()));
        let (vars, boxed, steps) = (Default::default(), TVar::with_engine(Checked::new(0)), AtomicUsize::new(0));
        let world = Self { runtime, solo, vars, boxed, steps };
        if world.solo.is_some() {
            world.run_solo(&mut |_| Ok(0));
        }
        world.run(&mut |tx| tx.irrevocable().and_then(|()| world.add(tx, 0, 0)));
        if !matches!(stage, Stage::Policy(_)) {
            world.run_escalated(&mut |tx| world.add(tx, 0, 0));
        }
        world.run(&mut |tx| world.boxed.write(tx, Checked::new(1)).map(|()| 0));
        reclaim();
        crate::watched_variables();
        world
    }

    fn run_solo(&self, body: &mut dyn FnMut(&mut Tx<'_, E>) -> TxResult<u64>) -> u64 {
        self.solo.as_ref().unwrap().atomically(body)
    }

    /// Loses until it is escalated, and only then runs `body`.
    fn run_escalated(&self, body: &mut dyn FnMut(&mut Tx<'_, E>) -> TxResult<u64>) -> u64 {
        let mut losses = 1..ATTEMPTS;
        self.run(&mut |tx| if losses.next().is_some() { Err(tx.stale()) } else { body(tx) })
    }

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
fn explore<E: Engine>(stage: impl Into<Stage>, parts: [Part<E>; 2]) -> Vec<Outcome> {
    let stage = stage.into();
    crate::os::fence::AVAILABLE.set(matches!(stage, Stage::Solo { is_asymmetric: true, .. }));
    let all = [[0, 1], [1, 0]].into_iter().flat_map(|order| explore_in_order(stage, parts, order));
    all.collect::<BTreeSet<_>>().into_iter().collect()
}

/// Only the parts are explored, not how their threads start and end.
fn explore_in_order<E: Engine>(stage: Stage, parts: [Part<E>; 2], order: [usize; 2]) -> Vec<Outcome> {
    outcomes(move || {
        loom::stop_exploring();
        let world = Arc::new(World::new(stage));
        let meetings = Arc::new([(); 3].map(|()| Meeting::default()));
        let threads = order.map(|index| {
            let (world, meetings) = (world.clone(), meetings.clone());
            spawn(move || {
                world.run(&mut |_| Ok(0));
                if matches!(stage, Stage::AtCommit) {
                    // Gives the engine's sets their memory, without which a commit takes its slow form.
                    let own = TVar::with_engine(0);
                    world.run(&mut |tx| own.modify(tx, |n: u64| n + 1).map(|()| 0));
                }
                if matches!(stage, Stage::Solo { is_leased: true, .. }) {
                    meetings[0].attend(|| {});
                    (index == 0).then(|| world.run_solo(&mut |_| Ok(0)));
                }
                meetings[1].attend(loom::explore);
                let result = parts[index](&world);
                meetings[2].attend(loom::stop_exploring);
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
        (order.map(|index| results[index]), values)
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
