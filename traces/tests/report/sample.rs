//! A small recording with every kind of record, and results with every field.
//!
//! `tests/samples` holds them as version 1 stored them, so they must not change.

use txsched_traces::recording::*;
use txsched_traces::results::{Figures, Group, Issued, Latency, Results, Run, Spread, Swept};

pub const MS: u64 = 1_000_000;
pub const AUDIT: SiteId = 1;
pub const TRANSFER: SiteId = 2;
const CPU: TextId = 0;
const STALE: TextId = 1;

pub fn origin(name: &str, file: &str, line: u32) -> Origin {
    Origin { name: Some(name.into()), file: Some(file.into()), line: Some(line) }
}

pub fn count(thread: ThreadId, key: Key, [count, accesses, timed, nanos]: [u64; 4]) -> Record {
    Record::Count(Count { thread: Some(thread), key, amount: Amount { count, accesses, timed, nanos } })
}

fn times(key: Key, count: u64) -> Record {
    Record::Count(Count { thread: None, key, amount: Amount::times(count) })
}

pub fn attempts(site: SiteId, outcome: Outcome) -> Key {
    Key::Attempts { site, context: (site == AUDIT).then_some(1), outcome }
}

pub fn abort(variable: VarId, winner: SiteId) -> Outcome {
    Outcome::Abort { cause: STALE, variable: Some(variable), winner: Some(winner) }
}

pub fn event(thread: ThreadId, at: u64, kind: EventKind) -> Record {
    Record::Event(Event { thread, at, kind })
}

pub fn attempt(nanos: u64, site: SiteId, outcome: Outcome, winner: Option<ThreadId>) -> EventKind {
    EventKind::Attempt { nanos, site, context: None, outcome, winner, accesses: 4 }
}

pub fn level(level: f32, serialized: bool, switched: bool) -> EventKind {
    EventKind::Level { runtime: 0, shared: false, level, serialized, switched }
}

pub fn recording() -> Vec<Record> {
    named_recording(str::to_owned)
}

/// The recording, with `name` applied to every text that a user can choose.
pub fn named_recording(name: impl Fn(&str) -> String) -> Vec<Record> {
    [
        definitions(name),
        vec![Record::Tick(0)],
        totals(),
        vec![Record::Tick(50 * MS)],
        events(),
        vec![Record::End(100 * MS)],
    ]
    .concat()
}

fn definitions(name: impl Fn(&str) -> String) -> Vec<Record> {
    let at = |label, line| origin(&name(label), &name("src/bank.rs"), line);
    vec![
        Record::Program { name: name("bank"), cpus: 2 },
        Record::Runtime { id: 0, engine: name("lsa"), policy: name("als"), thresholds: Some((0.25, 0.5)) },
        Record::Text { id: CPU, text: "task-clock".into() },
        Record::Text { id: STALE, text: name("stale read") },
        Record::Text { id: 2, text: "cache-misses".into() },
        Record::Text { id: 3, text: "page-faults".into() },
        Record::Thread { id: 0, name: name("auditor") },
        Record::Thread { id: 1, name: name("teller") },
        Record::Site { id: AUDIT, origin: at("audit", 10) },
        Record::Site { id: TRANSFER, origin: at("transfer", 20) },
        Record::Variable { id: 7, origin: at("fees", 3) },
        Record::Variable { id: 8, origin: Origin { name: None, ..at("", 4) } },
        Record::Context { id: 1, spans: vec![name("request")] },
        Record::Frame { id: 1, symbols: vec![at("bank::main", 30)] },
        Record::Frame {
            id: 2,
            symbols: vec![origin("core::iter::sum", "/rustc/0/iter.rs", 5), at("bank::interest", 41)],
        },
        Record::Frame { id: 3, symbols: vec![origin("txsched::run", "scheduler/src/run.rs", 6)] },
        Record::Counter { thread: 0, name: name("cycles"), value: 100, scaled: false },
        Record::Counter { thread: 0, name: name("cycles"), value: 300, scaled: false },
        Record::Counter { thread: 1, name: name("cycles"), value: 200, scaled: true },
        Record::Unavailable { what: name("instructions"), reason: name("no PMU"), remedy: name("use a real machine") },
    ]
}

fn totals() -> Vec<Record> {
    let samples = |event, state, stack: &[FrameId], count| {
        times(Key::Samples { event, state, site: Some(AUDIT), context: None, stack: stack.to_vec() }, count)
    };
    let waits = |kind| count(0, Key::Waits { site: Some(AUDIT), kind, behind: Some(TRANSFER) }, [10, 0, 2, 2 * MS]);
    let mut records = vec![
        count(0, attempts(AUDIT, Outcome::Commit), [100, 1000, 10, MS]),
        count(1, attempts(TRANSFER, Outcome::Commit), [500, 2000, 5, 500]),
        count(1, attempts(TRANSFER, Outcome::Commit), [400, 1600, 4, 400]),
        count(0, attempts(AUDIT, abort(7, TRANSFER)), [30, 300, 3, 3 * MS]),
        count(1, attempts(TRANSFER, abort(7, TRANSFER)), [50, 50, 5, 500]),
        count(1, attempts(TRANSFER, abort(8, TRANSFER)), [20, 20, 0, 0]),
        count(0, attempts(AUDIT, Outcome::Retry), [2, 20, 0, 0]),
        count(0, attempts(AUDIT, Outcome::Cancel), [1, 6, 0, 0]),
        count(0, attempts(AUDIT, Outcome::Panic), [1, 4, 0, 0]),
        samples(CPU, State::Committed, &[1], 40),
        samples(CPU, State::Wasted, &[2, 3, 1], 30),
        samples(CPU, State::Wasted, &[3, 1], 10),
        samples(CPU, State::Scheduler, &[3, 1], 15),
        samples(CPU, State::Outside, &[99], 5),
        samples(2, State::Wasted, &[2, 1], 7),
        samples(3, State::Committed, &[1], 3),
        times(Key::Switches, 4),
        times(Key::Escalations { site: AUDIT }, 1),
        times(Key::QueueMoves, 1),
        times(Key::RemoteAccesses { site: AUDIT, variable: Some(7) }, 60),
        times(Key::DroppedEvents, 12),
        times(Key::DroppedSamples, 13),
    ];
    let kinds = [WaitKind::Winner, WaitKind::Turn, WaitKind::Backoff, WaitKind::Yield, WaitKind::Retry];
    records.extend(kinds.into_iter().chain([WaitKind::Irrevocable]).map(waits));
    records
}

fn events() -> Vec<Record> {
    vec![
        event(0, 0, level(0.0, false, false)),
        event(0, 10 * MS, level(0.6, true, true)),
        event(0, 20 * MS, level(0.2, false, true)),
        event(0, 60 * MS, level(0.2, false, true)),
        event(0, 50 * MS, level(0.6, true, true)),
        event(0, 100 * MS, level(0.1, false, false)),
        event(0, 5 * MS, attempt(MS, AUDIT, abort(7, TRANSFER), Some(1))),
        event(0, 6 * MS, EventKind::Wait { nanos: MS, kind: WaitKind::Winner, behind: Some(1) }),
        event(1, 5 * MS, attempt(100, TRANSFER, Outcome::Commit, None)),
        event(0, 7 * MS, EventKind::QueueMove { from: Some(0), to: 1 }),
        event(0, 7 * MS, EventKind::QueueDepth { queue: 1, depth: 3 }),
        event(0, 8 * MS, EventKind::Escalation { site: AUDIT }),
    ]
}

pub fn run(policy: &str, threads: usize, throughput: f64) -> Run {
    let figures = |share: f64| {
        with(Figures::default(), |figures| {
            figures.commits = (throughput * share * 2.0) as u64;
            figures.aborts = Some(100);
            figures.throughput = throughput * share;
            figures.efficiency = Some(0.75);
            figures.serialized = Some(10);
            figures.mode_switches = Some(4);
            figures.escalations = Some(1);
            figures.fairness = Some(0.875);
            figures.latency_ns = Some(Latency::new(50, 900, 12_000, 3_000_000));
            figures.metrics = [("frames".to_owned(), 60.5)].into();
        })
    };
    let group = |name, share| Group::new(name, threads / 2, figures(share));
    with(Run::default(), |run| {
        (run.workload, run.engine, run.policy) = ("bank".into(), "lsa".into(), policy.into());
        run.parameters = [("accounts".to_owned(), "8".to_owned())].into();
        (run.threads, run.seed, run.seconds) = (threads, u64::MAX, 2.0);
        run.figures = figures(1.0);
        run.groups = vec![group("auditors", 0.25), group("tellers", 0.75)];
        run.verified = Some(true);
        run.spread = Some(Spread::new(3, throughput - 100.0, throughput + 100.0));
    })
}

pub fn results() -> Results {
    let profiled = with(run("als", 4, 2e6), |run| run.profile = Some("als".into()));
    let simulated = with(Run::default(), |run| {
        (run.workload, run.engine, run.policy, run.threads) = ("list".into(), "tl2".into(), "car".into(), 64);
        (run.figures.aborts, run.figures.serialized, run.figures.mode_switches) = (Some(0), Some(0), Some(0));
        run.swept = Some(Swept::new("size", "256"));
        (run.issued, run.simulated, run.timed_out) = (Issued::Submit, true, true);
        run.notes = vec!["stopped early".into()];
    });
    with(results_of(vec![profiled, run("suicide", 4, 5e5), simulated]), |results| {
        results.command = "txsched compare bank".into();
        results.machine = Some("2 CPUs".into());
        results.notes = vec!["interrupted".into()];
        results.terms = [("als".to_owned(), "adaptive".to_owned())].into();
    })
}

pub fn results_of(runs: Vec<Run>) -> Results {
    with(Results::default(), |results| results.runs = runs)
}

/// Stands in for a literal, which a non-exhaustive struct does not allow.
pub fn with<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}
