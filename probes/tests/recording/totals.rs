//! Totals are exact, whatever is sampled or dropped.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use txsched::{Engine, Runtime, TVar};
use txsched_probes::Options;
use txsched_traces::recording::{Amount, Count, EventKind, Key, Outcome, Record};

use crate::support::{Recorded, lose_once, recorded, turn};

/// Transfers among few accounts. Some yield in mid-transaction, so that there are conflicts on one core too.
fn transfers(runtime: &Runtime, threads: u64, each: u32) {
    let accounts: Vec<_> = (0..4).map(|_| TVar::new(0_i64)).collect();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for round in 0..each {
            let (from, to) = (&accounts[random.usize(..4)], &accounts[random.usize(..4)]);
            let mut yields = round % 500 == 0;
            runtime.atomically(|tx| {
                let balance = from.read(tx)?;
                if std::mem::take(&mut yields) {
                    thread::yield_now();
                }
                from.write(tx, balance - 1)?;
                to.modify(tx, |balance| balance + 1)
            });
        }
    };
    thread::scope(|scope| (0..threads).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    lose_once(runtime, &TVar::new(0));
}

fn total(recorded: &Recorded, wanted: impl Fn(&Key) -> bool) -> Amount {
    let mut sum = Amount::default();
    for record in &recorded.records {
        match record {
            Record::Count(Count { key, amount, .. }) if wanted(key) => sum += *amount,
            _ => {}
        }
    }
    sum
}

#[track_caller]
fn assert_agree<E: Engine>(recorded: &Recorded, runtime: &Runtime<E>) {
    let (summary, stats) = (&recorded.summary, runtime.stats());
    let attempts = |wanted| total(recorded, |key| matches!(*key, Key::Attempts { outcome, .. } if outcome == wanted));
    let all = total(recorded, |key| matches!(key, Key::Attempts { .. }));
    let figures = [
        ("commits", summary.commits, stats.commits),
        ("aborts", summary.aborts, stats.aborts),
        ("retries", attempts(Outcome::Retry).count, stats.retries),
        ("cancels", attempts(Outcome::Cancel).count, stats.cancels),
        ("escalations", summary.escalations, stats.escalations),
        ("switches", total(recorded, |key| *key == Key::Switches).count, stats.mode_switches),
        ("committed accesses", attempts(Outcome::Commit).accesses, stats.committed_accesses),
        ("all accesses", all.accesses, stats.committed_accesses + stats.wasted_accesses),
    ];
    for (what, in_recording, in_runtime) in figures {
        assert_eq!(in_recording, in_runtime, "{what} under {}", runtime.policy_name());
    }
    assert!(!summary.cut_short);
}

#[test]
fn a_recording_agrees_with_the_statistics_under_every_policy() {
    let _turn = turn();
    for policy in txsched::policy::catalog() {
        let runtime = Runtime::new(policy.name).unwrap();
        let recorded = recorded(Options::new().sample_on(None), || transfers(&runtime, 4, 3_000));
        assert!(recorded.summary.aborts > 0 && recorded.summary.commits == 12_002);
        assert_agree(&recorded, &runtime);
        let timed = recorded.events().filter(|event| matches!(event, EventKind::Attempt { .. })).count();
        assert!((1..12_000).contains(&timed), "{timed} attempts are in detail");
    }
}

#[test]
fn a_tiny_size_limit_drops_detail_and_keeps_the_totals() {
    let _turn = turn();
    let runtime = Runtime::new("al").unwrap();
    let recorded = recorded(Options::new().sample_on(None).size_limit(4_096), || transfers(&runtime, 8, 10_000));
    assert_agree(&recorded, &runtime);
    assert!(recorded.summary.dropped_events > 0);
    assert!(recorded.bytes < 2 * 4_096, "{} bytes", recorded.bytes);
}

#[test]
fn retries_cancels_panics_escalations_and_submitted_transactions_are_counted() {
    let _turn = turn();
    let runtime = <Runtime>::builder().policy("suicide").max_attempts(2).build().unwrap();
    let var = TVar::new(0);
    let recorded = recorded(Options::new().sample_on(None), || {
        let deadline = Instant::now() + Duration::from_millis(200);
        runtime.atomically(|tx| var.read(tx).and_then(|_| tx.retry_until(deadline)));
        assert_eq!(runtime.try_atomically(|tx| var.write(tx, 1).map(|()| Err::<(), _>("no"))), Err("no"));
        let panics = || runtime.atomically::<()>(|tx| var.read(tx).map(|_| std::panic::resume_unwind(Box::new(()))));
        assert!(catch_unwind(AssertUnwindSafe(panics)).is_err());
        lose_once(&runtime, &var);
        let var = var.clone();
        runtime.submit(move |tx| var.modify(tx, |n| n + 1)).join().unwrap();
    });
    assert_agree(&recorded, &runtime);
    assert_eq!(total(&recorded, |key| matches!(key, Key::Attempts { outcome: Outcome::Panic, .. })).count, 1);
    assert_eq!((runtime.stats().cancels, runtime.stats().escalations), (1, 1));
}

#[test]
fn short_lived_threads_and_those_that_outlive_the_recording_are_counted() {
    let _turn = turn();
    let (runtime, var, steps) = (Runtime::new("yield").unwrap(), TVar::new(0), Barrier::new(2));
    let increment = || runtime.atomically(|tx| var.modify(tx, |n| n + 1));
    thread::scope(|scope| {
        let recorded = recorded(Options::new(), || {
            scope.spawn(|| (increment(), steps.wait(), steps.wait(), increment()));
            steps.wait();
            for _ in 0..10 {
                thread::scope(|scope| (0..70).for_each(|_| drop(scope.spawn(increment))));
            }
        });
        let commits = runtime.stats().commits;
        steps.wait();
        assert_eq!((recorded.summary.commits, commits), (701, 701));
    });
}

#[test]
fn every_engine_agrees_with_its_statistics() {
    fn check<E: Engine>() {
        let runtime = Runtime::<E>::builder().policy("yield").build().unwrap();
        let var = TVar::<u64, E>::with_engine(0);
        let work = || (0..2_000).for_each(|_| runtime.atomically(|tx| var.modify(tx, |n| n + 1)));
        let options = Options::new().sample_on(None);
        let recorded = recorded(options, || thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(work)))));
        assert_eq!(recorded.summary.commits, 6_000);
        assert_agree(&recorded, &runtime);
    }
    let _turn = turn();
    macro_rules! check {
        ($module:ident, $engine:ty) => {
            check::<$engine>()
        };
    }
    txsched_engines::for_each_engine!(check);
}

#[test]
fn a_thread_with_many_transactions_keeps_them_apart() {
    let _turn = turn();
    let runtime = Runtime::new("suicide").unwrap();
    let labels: Vec<&'static str> = (1..=100).map(|n| &*n.to_string().leak()).collect();
    let recorded = recorded(Options::new().sample_on(None), || {
        for round in 0..labels.len() {
            labels[round..].iter().for_each(|&label| runtime.transaction().label(label).atomically(|_| Ok(())));
        }
    });
    assert_eq!(recorded.summary.sites.len(), 100);
    for site in &recorded.summary.sites {
        assert_eq!(site.origin.label(), site.commits.count.to_string());
    }
}

/// A thread's last commits reach a shared level only as it exits. Here they end serializing.
#[test]
fn a_switch_at_thread_exit_is_in_both_or_neither() {
    let _turn = turn();
    let (runtime, var) = (Runtime::new("ag:alpha=0.5:threshold=0.2").unwrap(), TVar::new(0));
    let recorded = recorded(Options::new().sample_on(None), || {
        let work = || {
            lose_once(&runtime, &var);
            runtime.atomically(|tx| var.read(tx));
        };
        thread::scope(|scope| scope.spawn(work).join().unwrap());
    });
    assert!(runtime.stats().mode_switches > 0);
    assert_agree(&recorded, &runtime);
}
