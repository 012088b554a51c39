//! Holds every engine to the property that it claims, by checking the histories that it produces.
//!
//! `TXSCHED_SOAK=n` makes each run n times as long.

#![forbid(unsafe_code)]

mod broken;
mod interleave;
mod permissive;
mod threads;

use std::collections::BTreeSet;

use parking_lot::{Condvar, Mutex};
use txsched_bench::stepped::{self, SteppedEngine};
use txsched_engines::{Engine, Info, Safety, for_each_engine};
use txsched_traces::history::{History, Property};

use interleave::{Coverage, Mix, interleave};

const INTERLEAVINGS: u64 = 2_000;

/// The parameters under which each engine is tested.
fn configurations(info: Info) -> &'static [&'static str] {
    match info.name {
        "sser" => &["clock=none", "clock=thread", "clock=group:cores=1"],
        "tl2-avstm" => &["", "aborts=1:calm=1"],
        _ => &[""],
    }
}

fn soak() -> u64 {
    std::env::var("TXSCHED_SOAK").map_or(1, |factor| factor.parse().expect("TXSCHED_SOAK is a whole number"))
}

static IN_USE: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
static VACATED: Condvar = Condvar::new();

struct Exclusive(&'static str);

/// Keeps other tests off an engine, whose clock and irrevocability the whole process shares.
fn exclusive(engine: &'static str) -> Exclusive {
    VACATED.wait_while(&mut IN_USE.lock(), |in_use| !in_use.insert(engine));
    Exclusive(engine)
}

impl Drop for Exclusive {
    fn drop(&mut self) {
        IN_USE.lock().remove(self.0);
        VACATED.notify_all();
    }
}

/// SSER+ rests on chains of reads, and a history from which released reads are gone no longer shows those.
fn claim(info: Info, releases: bool) -> Property {
    match info.safety {
        Safety::Opacity => Property::Opacity,
        Safety::StricterSerializability if !releases => Property::StricterSerializability,
        _ => Property::StrictSerializability,
    }
}

fn check_interleavings(SteppedEngine { info, memory }: SteppedEngine) {
    let _alone = exclusive(info.name);
    for parameters in configurations(info) {
        let (mut total, mut not_opaque) = (Coverage::default(), 0);
        for seed in 0..INTERLEAVINGS * soak() {
            let mix = Mix::of(seed);
            let (history, coverage) = interleave(info, &*memory(mix.variables, parameters).unwrap(), mix, seed);
            if let Err(violation) = history.check(claim(info, mix.releases)) {
                panic!("{parameters} seed {seed}: {violation}\n{history}");
            }
            not_opaque += usize::from(info.safety != Safety::Opacity && history.check(Property::Opacity).is_err());
            total += coverage;
        }
        println!("{} {parameters}: {total:?}, {not_opaque} not opaque", info.name);
        assert!(total.commits > 5_000 && total.conflicts > 500 && total.solo_commits > 50, "{total:?}");
        assert_eq!(total.releases > 0, info.early_release, "{total:?}");
        assert_eq!(total.irrevocable_commits > 0, info.concurrent_irrevocable, "{total:?}");
        assert!(total.opponents_aborted > 0 || !info.aborts_opponents, "{total:?}");
        // While a thread stays on one core, the clock of that core's group orders all its commits, like a global one.
        let opaque = info.safety == Safety::Opacity || parameters.starts_with("clock=group");
        assert!(not_opaque > 0 || opaque, "the sample does not tell its claim from opacity");
    }
}

fn check_real_threads(SteppedEngine { info, memory }: SteppedEngine) {
    let _alone = exclusive(info.name);
    for parameters in configurations(info) {
        for releases in (0..2 * soak()).map(|round| round % 2 == 1) {
            let history = threads::record(info, &*memory(threads::VARIABLES, parameters).unwrap(), 1_000, releases);
            if let Err(violation) = history.check(claim(info, releases)) {
                panic!("{parameters}: {violation}\nThe history is in {}", keep(&history));
            }
        }
    }
}

/// Saves a history that no seed would bring back, and returns its path.
fn keep(history: &History) -> String {
    let (_, path) = tempfile::NamedTempFile::with_suffix(".txt").unwrap().keep().unwrap();
    std::fs::write(&path, history.to_string()).unwrap();
    path.display().to_string()
}

macro_rules! conformance {
    ($name:ident, $engine:ty) => {
        mod $name {
            use super::*;

            #[test]
            fn seeded_interleavings_have_its_property() {
                check_interleavings(stepped::engine(<$engine>::INFO.name).unwrap());
            }

            #[test]
            fn real_threads_have_its_property() {
                check_real_threads(stepped::engine(<$engine>::INFO.name).unwrap());
            }
        }
    };
}
for_each_engine!(conformance);

#[test]
fn a_run_of_100_000_transactions_is_checked() {
    let _alone = exclusive("lsa");
    let SteppedEngine { info, memory } = stepped::engine("lsa").unwrap();
    let mix = Mix { processes: 4, variables: 32, transactions: 100_000, ..Mix::of(0) };
    let (history, coverage) = interleave(info, &*memory(mix.variables, "").unwrap(), mix, 1);
    assert!(coverage.commits > 50_000 && coverage.conflicts > 1_000, "{coverage:?}");
    assert_eq!(history.check(Property::Opacity), Ok(()));
}
