//! What the scheduler reports reaches the recording.

use std::time::{Duration, Instant};

use tracing_subscriber::prelude::*;
use txsched::{Runtime, TVar};
use txsched_probes::{Options, SpanLayer};
use txsched_traces::profile::Flame;
use txsched_traces::recording::{EventKind, Outcome, Record, WaitKind};

use crate::support::{lose_once, recorded, turn};

#[test]
fn an_abort_names_its_spans_cause_variable_and_winner() {
    let _turn = turn();
    let _subscriber = tracing_subscriber::registry().with(SpanLayer::new()).set_default();
    let (runtime, var) = (Runtime::new("suicide").unwrap(), TVar::named("stock", 0));
    let recorded = recorded(Options::new().sample_on(None), || {
        tracing::info_span!("request").in_scope(|| tracing::info_span!("order").in_scope(|| lose_once(&runtime, &var)));
        lose_once(&runtime, &var);
    });
    let folded = recorded.profile.stacks(Flame::Aborts).to_string();
    let cause = folded.split(';').nth(1).unwrap();
    assert!(["stale-read", "validation"].contains(&cause), "{folded}");
    let stack = format!("loser;{cause};stock;lost to winner 1");
    assert_eq!(folded, format!("{stack}\nspan request;span order;{stack}\n"));
    let is_arrow = |event| matches!(event, EventKind::Attempt { outcome: Outcome::Abort { .. }, winner: Some(1), .. });
    assert!(recorded.events().any(is_arrow));
}

#[test]
fn a_variable_is_not_taken_for_an_earlier_one_at_its_address() {
    let _turn = turn();
    let runtime = Runtime::new("suicide").unwrap();
    let recorded = recorded(Options::new().sample_on(None), || {
        for n in 0..20 {
            lose_once(&runtime, &TVar::named(format!("v{n}"), 0));
            txsched::reclaim();
        }
    });
    assert_eq!(recorded.summary.contended_variables, 20);
}

#[test]
fn a_sleep_is_timed() {
    let _turn = turn();
    let (runtime, var) = (Runtime::new("suicide").unwrap(), TVar::new(0));
    let recorded = recorded(Options::new().sample_on(None), || {
        let mut deadline = None;
        runtime.atomically(|tx| {
            var.read(tx)?;
            tx.retry_until(*deadline.get_or_insert_with(|| Instant::now() + Duration::from_millis(300)))
        });
    });
    let waits = recorded.summary.sites[0].waits;
    assert!(waits.count > 0 && waits.timed == waits.count && waits.nanos > 0, "{waits:?}");
    assert!(recorded.events().any(|event| matches!(event, EventKind::Wait { kind: WaitKind::Retry, .. })));
}

#[test]
fn each_switch_of_mode_comes_with_its_level() {
    let _turn = turn();
    for (policy, is_shared) in [("al", false), ("ag", true)] {
        let runtime = Runtime::new(&format!("{policy}:alpha=0.5:threshold=0.25")).unwrap();
        let var = TVar::new(0);
        let recorded = recorded(Options::new().sample_on(None), || {
            for _ in 0..5 {
                lose_once(&runtime, &var);
                (0..100).for_each(|_| runtime.atomically(|tx| var.read(tx).map(drop)));
            }
        });
        let switches = recorded.events().filter_map(|event| match event {
            EventKind::Level { switched: true, shared, level, serialized, .. } => {
                Some((shared, level > 0.25, serialized))
            }
            _ => None,
        });
        assert_eq!(Vec::from_iter(switches), [(is_shared, true, true), (is_shared, false, false)].repeat(5));
        let has_thresholds = |record: &Record| matches!(record, Record::Runtime { thresholds: Some((0.25, 0.25)), .. });
        assert!(recorded.records.iter().any(has_thresholds));
    }
}

#[test]
fn the_wait_of_a_task_is_filed_under_its_spans() {
    use std::task::{Context, Waker};
    use tracing::Instrument;

    let _turn = turn();
    let _subscriber = tracing_subscriber::registry().with(SpanLayer::new()).set_default();
    let (runtime, is_open) = (Runtime::new("suicide").unwrap(), TVar::new(false));
    let recorded = recorded(Options::new().sample_on(None), || {
        let enter = runtime.transaction().label("enter");
        let enter = enter.atomically_async(|tx| if is_open.read(tx)? { Ok(()) } else { tx.retry() });
        let mut task = std::pin::pin!(enter.instrument(tracing::info_span!("visitor")));
        let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready();
        assert!(!poll());
        std::thread::sleep(std::time::Duration::from_millis(20));
        tracing::info_span!("porter").in_scope(|| runtime.atomically(|tx| is_open.write(tx, true)));
        assert!((0..10).any(|_| poll()));
    });
    let folded = recorded.profile.stacks(Flame::Asleep).to_string();
    let micros = folded.lines().find_map(|line| line.strip_prefix("blocked in retry;span visitor;enter "));
    assert!(micros.is_some_and(|micros| micros.parse::<u64>().unwrap() >= 20_000), "{folded}");
}
