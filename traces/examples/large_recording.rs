//! Writes a made-up recording of any size, to time `txsched report` on.
//!
//! Usage: `large_recording DIR [EVENTS]`. It has 256 threads, each with a contention level of its own,
//! 100,000 contended variables and 20,000 different call stacks.

use std::error::Error;
use std::path::PathBuf;

use fastrand::Rng;
use txsched_traces::recording::*;

const THREADS: u32 = 256;
const SITES: u32 = 20;
const VARIABLES: u64 = 100_000;
const FUNCTIONS: u64 = 2_000;
const STACKS: u64 = 20_000;
const NANOS_AN_EVENT: u64 = 1_000;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let dir = PathBuf::from(arguments.next().ok_or("usage: large_recording DIR [EVENTS]")?);
    let events = arguments.next().map_or(Ok(10_000_000), |events| events.parse::<u64>())?;
    let mut writer = Writer::create(&dir, u64::MAX)?;
    definitions().try_for_each(|record| writer.write(&record))?;
    let mut rng = Rng::with_seed(1);
    let mut modes = [false; THREADS as usize];
    for index in 0..events {
        let (thread, at) = (rng.u32(..THREADS), index * NANOS_AN_EVENT);
        let kind = event(&mut rng, &mut modes[thread as usize]);
        writer.write(&Record::Event(Event { thread, at, kind }))?;
        if let Some((key, amount)) = total(kind) {
            writer.write(&Record::Count(Count { thread: Some(thread), key, amount }))?;
        }
        if index % 100 == 0 {
            writer.write(&Record::Count(Count { thread: None, key: sample(&mut rng), amount: Amount::times(1) }))?;
        }
        if index % 250_000 == 0 {
            writer.flush(at)?;
        }
    }
    writer.finish(events * NANOS_AN_EVENT)?;
    Ok(())
}

fn definitions() -> impl Iterator<Item = Record> {
    let origin = |name, line| Origin { name: Some(name), file: Some("src/made_up.rs".into()), line: Some(line) };
    let fixed = [
        Record::Program { name: "a made-up program".into(), cpus: 8 },
        Record::Runtime { id: 0, engine: "lsa".into(), policy: "al".into(), thresholds: Some((0.5, 0.5)) },
        Record::Text { id: 0, text: "task-clock".into() },
        Record::Text { id: 1, text: "stale read".into() },
    ];
    let sites = (0..SITES).map(move |id| Record::Site { id, origin: origin(format!("transaction_{id}"), id) });
    let variables = (0..VARIABLES).map(move |id| Record::Variable { id, origin: origin(format!("cell_{id}"), 1) });
    let function = move |id| Record::Frame { id, symbols: vec![origin(format!("made_up::function_{id}"), 2)] };
    fixed.into_iter().chain(sites).chain(variables).chain((0..FUNCTIONS).map(function))
}

/// A number below `limit`, small ones far more often.
fn skewed(rng: &mut Rng, limit: u64) -> u64 {
    (limit as f64).powf(rng.f64()) as u64 - 1
}

fn site(rng: &mut Rng) -> SiteId {
    skewed(rng, SITES.into()) as SiteId
}

fn event(rng: &mut Rng, serialized: &mut bool) -> EventKind {
    let (nanos, other) = (rng.u64(50..5_000), Some(rng.u32(..THREADS)));
    let attempt =
        |site, outcome, winner| EventKind::Attempt { nanos, site, context: None, outcome, winner, accesses: 8 };
    match rng.u8(..10) {
        0..4 => attempt(site(rng), Outcome::Commit, None),
        4..7 => {
            let outcome = Outcome::Abort { cause: 1, variable: Some(skewed(rng, VARIABLES)), winner: Some(site(rng)) };
            attempt(site(rng), outcome, other)
        }
        7 => EventKind::Wait { nanos, kind: WaitKind::Winner, behind: other },
        _ => {
            let level = rng.f32();
            let switched = std::mem::replace(serialized, level > 0.5) != *serialized;
            EventKind::Level { runtime: 0, shared: false, level, serialized: *serialized, switched }
        }
    }
}

fn total(kind: EventKind) -> Option<(Key, Amount)> {
    let timed = |nanos, accesses| Amount { count: 1, accesses, timed: 1, nanos };
    match kind {
        EventKind::Attempt { nanos, site, context, outcome, accesses, .. } => {
            Some((Key::Attempts { site, context, outcome }, timed(nanos, accesses)))
        }
        EventKind::Wait { nanos, kind, .. } => {
            Some((Key::Waits { site: Some(0), kind, behind: None }, timed(nanos, 0)))
        }
        EventKind::Level { switched: true, .. } => Some((Key::Switches, Amount::times(1))),
        _ => None,
    }
}

fn sample(rng: &mut Rng) -> Key {
    let mut rng = Rng::with_seed(rng.u64(..STACKS));
    let state = [State::Committed, State::Wasted, State::Scheduler][rng.usize(..3)];
    let stack = (1..=24).rev().map(|depth| skewed(&mut rng, FUNCTIONS * depth * depth / (24 * 24))).collect();
    Key::Samples { event: 0, state, site: Some(site(&mut rng)), context: None, stack }
}
