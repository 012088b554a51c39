//! Each engine's real code under `loom`, with two threads.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::program::{Memory, Record};
use super::{configurations, process};
use crate::drive::{self, Process};
use crate::engine::Engine;
use crate::for_each_engine;

/// Explores `body` with up to two preemptions, or `LOOM_MAX_PREEMPTIONS`.
pub fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.max_branches = 10_000;
    builder.check(body);
}

/// Carries a process to a modelled thread and back, so that its start and end are not explored.
struct Carried<E: Engine>(Process<E>);

// SAFETY: `loom` runs all its threads on one thread of the system.
unsafe impl<E: Engine> Send for Carried<E> {}

impl<E: Engine> Carried<E> {
    fn run(&mut self, memory: &Memory<E>, first_id: usize, texts: &str) -> Vec<Record> {
        texts.split("; ").zip(first_id..).map(|(text, id)| memory.run(&mut self.0, id, text)).collect()
    }
}

/// Counts of executions.
#[derive(Debug, Default)]
struct Outcomes {
    unexplained: AtomicUsize,
    /// In which neither thread, or both, committed its last transaction.
    neither: AtomicUsize,
    both: AtomicUsize,
}

/// Each thread runs one or two transactions, which `; ` separates.
fn explore<E: Engine>(options: E::Options, [first, second]: [&'static str; 2]) -> Arc<Outcomes> {
    let outcomes = Arc::new(Outcomes::default());
    let counts = outcomes.clone();
    model(move || {
        let (mut here, mut there) = (Carried(process::<E>(&options)), Carried(process::<E>(&options)));
        // The first use of a static orders the threads that race for it, so they are all used beforehand.
        here.run(&Memory::new(2), 1, "l rx wy; i ux");
        let memory = Arc::new(Memory::new(4));
        let shared = memory.clone();
        let thread = loom::thread::spawn(move || (there.run(&shared, 3, second), there));
        let mut records = here.run(&memory, 1, first);
        let (others, there) = thread.join().unwrap();
        let commits = [&records, &others].map(|records| records.last().unwrap().committed);
        counts.neither.fetch_add((commits == [false; 2]).into(), Relaxed);
        counts.both.fetch_add((commits == [true; 2]).into(), Relaxed);
        records.extend(others);
        counts.unexplained.fetch_add((!memory.explains(&mut here.0, &records, false)).into(), Relaxed);
        drop((here, there, memory));
        drive::flush();
    });
    outcomes
}

fn check<E: Engine>(texts: [&'static str; 2]) {
    for options in configurations::<E>() {
        let outcomes = explore::<E>(options, texts);
        assert!(outcomes.unexplained.load(Relaxed) == 0 && outcomes.both.load(Relaxed) > 0, "{texts:?}: {outcomes:?}");
        // These refuse a commit only for another that succeeds.
        if matches!(E::INFO.name, "ostm" | "avstm-ss") {
            assert_eq!(outcomes.neither.load(Relaxed), 0, "{texts:?}");
        }
    }
}

macro_rules! modelled {
    ($name:ident, $engine:ty) => {
        mod $name {
            use super::*;

            #[test]
            fn no_lost_update() {
                check::<$engine>(["ux", "rx wx"]);
            }

            #[test]
            fn no_write_skew() {
                check::<$engine>(["rx wy", "ry wx"]);
            }

            #[test]
            fn no_torn_snapshot() {
                check::<$engine>(["wx wy", "ry rx"]);
                check::<$engine>(["wx wy", "l rx ry"]);
            }

            #[test]
            fn writes_in_opposite_orders_do_not_mix() {
                check::<$engine>(["wx wy", "wy wx"]);
            }

            /// The model does find the fault, once a release takes the guard away.
            #[test]
            fn write_skew_is_reachable_without_validation() {
                let outcomes = explore::<$engine>(Default::default(), ["rx fx wy", "ry fy wx"]);
                assert!(outcomes.unexplained.load(Relaxed) > 0);
            }
        }
    };
}
for_each_engine!(modelled);

fn check_irrevocability<E: Engine>() {
    for texts in
        [["rx i wy", "ry wx"], ["i ux; i ux", "ux"], ["rx i wx", "wx a; ux"], ["i ux", "i ux"], ["i wx wy", "rx ry"]]
    {
        check::<E>(texts);
    }
}

#[test]
fn irrevocability_on_lsa() {
    check_irrevocability::<crate::Lsa>();
}

#[test]
fn irrevocability_on_sser() {
    check_irrevocability::<crate::Sser>();
}

#[test]
fn irrevocability_on_acas() {
    check_irrevocability::<crate::Acas>();
}

#[test]
fn irrevocability_on_trylock() {
    check_irrevocability::<crate::TryLock>();
}
