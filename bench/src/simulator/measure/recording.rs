//! Times what a recording costs the program that it records, so that `what-if` can speak of the program without one.

use std::time::{Duration, Instant};

use txsched::{Runtime, TVar};
use txsched_probes::Options;

use super::{median, nanos};
use crate::Rng;
use crate::simulator::costs::{RecordingCosts, Span};

const ROUNDS: usize = 7;
const RUN: Duration = Duration::from_millis(20);
/// Samples a second: enough for their cost to stand out.
const FREQUENCY: u32 = 2999;

/// `None` if no recording can be made.
pub(super) fn costs() -> Option<RecordingCosts> {
    let (runtime, dir) = (Runtime::new("auto").expect("it is built in"), tempfile::tempdir().ok()?);
    let (counters, mut rng) = (Vec::from_iter((0..256).map(|_| TVar::new(0_u64))), Rng::new(1));
    let mut time = |options: Option<Options>| {
        let _recording = options.map(|options| options.record(dir.path())).transpose().ok()?;
        // The first run takes in whatever a recording does once.
        let [_, each] = [RUN / 4, RUN].map(|length| {
            let (start, mut calls) = (Instant::now(), 0.0);
            while start.elapsed() < length {
                for _ in 0..1000 {
                    let picks = [(); 2].map(|()| &counters[rng.below(counters.len())]);
                    runtime.atomically(|tx| picks.iter().try_for_each(|pick| pick.modify(tx, |count| count + 1)));
                }
                calls += 1000.0;
            }
            nanos(start.elapsed()) / calls
        });
        Some(each)
    };
    let round = |_| {
        let (plain, counted) = (time(None)?, time(Some(Options::new().sample_on(None)))?);
        let sampled = time(Some(Options::new().frequency(FREQUENCY)))?;
        Some([counted - plain, (1.0 - counted / sampled) * 1e9 / f64::from(FREQUENCY)])
    };
    let rounds = (0..ROUNDS).map(round).collect::<Option<Vec<_>>>()?;
    let [transaction_ns, sample_ns] = [0, 1].map(|part| Span::of_nanos(median(rounds.iter().map(|it| it[part]))));
    Some(RecordingCosts { transaction_ns, sample_ns })
}
