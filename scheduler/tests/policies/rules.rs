//! The serialization rules: when a loser sleeps behind its winner.

use txsched::policy::Verdict::{Restart, SleepBehind, Yield};
use txsched::policy::driver::{Note, collision};
use txsched::policy::{self, Cause, Resolution};

use crate::{threads, threads_of};

#[test]
fn pa_serializes_from_the_kth_collision_of_each_transaction() {
    for (policy, k) in [("pa1", 1), ("pa7", 7), ("pa1:k=3", 3), ("pa100", 100)] {
        let [mut me, other] = threads(policy);
        for _ in 0..2 {
            let verdicts: Vec<_> = (0..k + 2).map(|_| me.run_and_lose(other.live())).collect();
            assert_eq!(verdicts, [vec![Restart; k - 1], vec![SleepBehind; 3]].concat(), "{policy}");
            me.transactions(1);
        }
    }
}

#[test]
fn pa_counts_a_collision_once_however_often_it_is_tried() {
    let [mut me, other] = threads("pa2:manager=polite");
    me.run();
    assert!((0..3).all(|tries| matches!(me.meet(other.live(), tries), Resolution::Wait(_))));
    assert_eq!(me.driver.abort(&mut me.host, &collision(Cause::WriteLocked, other.live(), 3, 0)), Restart);
    me.run();
    me.meet(other.live(), 0);
    assert_eq!(me.driver.abort(&mut me.host, &collision(Cause::WriteLocked, other.live(), 1, 0)), SleepBehind);
}

#[test]
fn a_managers_wait_stands_while_serializing() {
    for rule in ["pa1", "al", "ag", "als", "ags"] {
        let [mut me, other] = threads(&format!("{rule}:manager=polite"));
        assert_eq!((0..100).map(|_| me.run_and_lose(other.live())).last(), Some(SleepBehind));
        me.run();
        assert!(matches!(me.meet(other.live(), 0), Resolution::Wait(_)), "{rule}");
    }
}

#[test]
fn without_a_live_winner_the_manager_decides() {
    let [mut me, other] = threads("pa1:manager=yield");
    assert_eq!(
        [None, other.finished(), other.live()].map(|winner| me.run_and_lose(winner)),
        [Yield, Yield, SleepBehind]
    );
}

#[test]
fn every_manager_sits_under_every_rule_and_still_says_who_wins() {
    for rule in ["pa1", "pa100", "al", "ag", "als", "ags"] {
        for manager in ["suicide", "yield", "backoff", "random", "aggressive", "polite", "karma", "polka", "greedy"] {
            let ([mut me, other], [mut alone]) = (threads(&format!("{rule}:manager={manager}")), threads(manager));
            (me.work, alone.work) = (5, 5);
            me.run();
            alone.run();
            let wins = |resolution| resolution == Resolution::AbortOpponent;
            assert_eq!(wins(me.meet(other.live(), 0)), wins(alone.meet(other.live(), 0)), "{rule} over {manager}");
            assert_eq!((0..100).map(|_| me.run_and_lose(other.live())).last(), Some(SleepBehind));
        }
    }
}

#[test]
fn the_level_is_an_exponential_average_of_aborts() {
    let [mut me] = threads("al:alpha=0.5:threshold=0.9");
    me.run_and_lose(None);
    me.run_and_lose(None);
    me.transactions(2);
    me.run_and_lose(None);
    let level = |note: &Note| if let Note::Level { level, .. } = *note { level } else { panic!("{note:?}") };
    assert_eq!(me.host.notes.iter().map(level).collect::<Vec<_>>(), [0.5, 0.75, 0.1875, 0.59375]);
}

/// Two aborts bring the level to 0.75, each commit halves it, and one more abort adds 0.5 to half of it.
#[test]
fn thresholds_start_and_end_serializing() {
    for (policy, commits_to_end) in [
        ("al:alpha=0.5:threshold=0.7", 1),
        ("ag:alpha=0.5:threshold=0.7", 1),
        ("als:alpha=0.5:low=0.1:high=0.7", 3),
        ("ags:alpha=0.5:low=0.1:high=0.7", 3),
    ] {
        for commits in 1..6 {
            let [mut me, other] = threads(policy);
            assert_eq!([(); 2].map(|()| me.run_and_lose(other.live())), [Restart, SleepBehind], "{policy}");
            me.transactions(commits);
            let (verdict, switches) = (me.run_and_lose(other.live()), me.switches());
            let expected =
                if commits < commits_to_end { (SleepBehind, vec![true]) } else { (Restart, vec![true, false]) };
            assert_eq!((verdict, switches), expected, "{policy} after {commits} commits");
        }
    }
}

#[test]
fn only_a_global_level_serializes_other_threads() {
    for (policy, shared) in [("al", false), ("als", false), ("ag", true), ("ags", true)] {
        let parsed = policy::parse(policy).unwrap();
        let [mut contended, mut calm] = threads_of(&parsed);
        (0..50).for_each(|_| _ = contended.run_and_lose(None));
        assert_eq!(calm.run_and_lose(contended.live()) == SleepBehind, shared, "{policy}");
        assert_eq!((contended.switches(), calm.switches(), parsed.has_shared_level()), (vec![true], vec![], shared));
    }
}

/// One abort in five keeps the level near the default threshold.
#[test]
fn hysteresis_stops_the_oscillation() {
    let switches = |policy| {
        let ([mut me], mut rng) = (threads(policy), fastrand::Rng::with_seed(1));
        for _ in 0..500 {
            me.run_and_lose(None);
            me.transactions(rng.u32(1..8));
        }
        me.switches().len()
    };
    for (plain, stabilized) in [("al", "als"), ("ag", "ags")].map(|(a, b)| (switches(a), switches(b))) {
        assert!(stabilized == 1 && plain > 10, "{stabilized} switches against {plain}");
    }
}

/// Calm is not the absence of aborts: a policy must leave while one attempt in fifty still aborts.
#[test]
fn a_stabilized_policy_follows_each_wave_of_contention_in_time() {
    // Each is so many commits after every abort, and the attempts by which the mode must have changed, or must not.
    let (crest, slope, trough) = ((1, 100), (9, 2000), (49, 400));
    for policy in ["als", "ags"] {
        let [mut me] = threads(policy);
        for wave in 0..3 {
            for ((commits, attempts), switches) in [(slope, 0), (crest, 1), (slope, 1), (trough, 2)] {
                for _ in 0..attempts / (commits + 1) {
                    me.run_and_lose(None);
                    me.transactions(commits);
                }
                assert_eq!(me.switches().len(), 2 * wave + switches, "{policy} at one abort in {}", commits + 1);
            }
        }
    }
}

#[test]
fn low_follows_high_unless_it_is_given() {
    let thresholds = |text| policy::parse(text).unwrap().thresholds().unwrap();
    assert_eq!([thresholds("als:high=0.005"), thresholds("ags:low=0.01")], [(0.001, 0.005), (0.01, 0.2)]);
}

#[test]
fn extreme_parameters_overflow_nothing() {
    let [mut me, other] = threads("als:alpha=0.9999999999:low=1e-30:high=1e-20");
    assert_eq!([(); 2].map(|()| me.run_and_lose(other.live())), [SleepBehind; 2]);
}
