//! The baselines and the conventional managers: who wins a collision.

use std::time::Duration;

use txsched::policy::Resolution::{AbortOpponent, AbortSelf, Wait};
use txsched::policy::driver::opponent;
use txsched::policy::{Opponent, Verdict};

use crate::{Thread, threads};

/// The waits of `thread` before it aborts `owner`.
fn waits(thread: &mut Thread, owner: Option<Opponent>) -> Vec<Duration> {
    thread.run();
    let wait = |tries| match thread.meet(owner, tries) {
        Wait(time) => Some(time),
        AbortOpponent => None,
        other => panic!("{other:?}"),
    };
    (0..).map_while(wait).collect()
}

/// Checks that the mean of many draws doubles from each round to the next.
fn assert_doubling(mut draw: impl FnMut() -> Vec<Duration>) {
    let draws: Vec<_> = (0..500).map(|_| draw()).collect();
    let sums: Vec<Duration> = (0..draws[0].len()).map(|round| draws.iter().map(|draw| draw[round]).sum()).collect();
    assert!(sums.len() > 4 && draws[0] != draws[1], "{draws:?}");
    assert!(sums.windows(2).all(|pair| (1.7..2.3).contains(&pair[1].div_duration_f64(pair[0]))), "{sums:?}");
}

#[test]
fn suicide_and_yield_lose_at_once() {
    for (policy, verdict) in [("suicide", Verdict::Restart), ("yield", Verdict::Yield)] {
        let [mut me, other] = threads(policy);
        me.run();
        assert_eq!((me.meet(other.live(), 0), me.lose(other.live())), (AbortSelf, verdict));
    }
}

#[test]
fn backoff_doubles_with_each_abort_of_one_transaction() {
    let [mut me] = threads("backoff");
    assert_doubling(|| {
        let back_off = |_| match me.run_and_lose(None) {
            Verdict::BackOff(time) => time,
            other => panic!("{other:?}"),
        };
        let times = (0..8).map(back_off).collect();
        me.transactions(1);
        times
    });
}

#[test]
fn random_tosses_a_fair_coin_from_its_seed() {
    let tosses = || {
        let [mut me, other] = threads("random");
        (0..1000).map(|_| me.meet(other.live(), 0)).collect::<Vec<_>>()
    };
    let counts = [AbortSelf, AbortOpponent].map(|side| tosses().into_iter().filter(|&toss| toss == side).count());
    assert!(counts[0] + counts[1] == 1000 && counts[0].abs_diff(500) < 60, "{counts:?}");
    assert_eq!(tosses(), tosses());
}

#[test]
fn aggressive_never_waits() {
    let [mut me, mut other] = threads("aggressive");
    other.work = 1000;
    assert_eq!(waits(&mut me, other.live()), []);
    assert_eq!(me.lose(other.live()), Verdict::Restart);
}

#[test]
fn polite_backs_off_a_fixed_number_of_times() {
    let [mut me, other] = threads("polite");
    assert_doubling(|| waits(&mut me, other.live()));
    let usual = waits(&mut me, other.live()).len();
    me.work = 1000;
    assert_eq!(waits(&mut me, other.live()).len(), usual);
}

#[test]
fn karma_and_polka_wait_out_the_difference_in_work() {
    for policy in ["karma", "polka"] {
        for (mine, theirs, expected) in [(5, 4, 0), (5, 5, 1), (3, 10, 8)] {
            let [mut me, mut other] = threads(policy);
            (me.work, other.work) = (mine, theirs);
            assert_eq!(waits(&mut me, other.live()).len(), expected, "{policy}");
        }
    }
}

#[test]
fn karma_waits_evenly_and_polka_exponentially() {
    let ([mut karma, mut other], [mut polka]) = (threads("karma"), threads("polka"));
    other.work = 7;
    assert!(waits(&mut karma, other.live()).windows(2).all(|pair| pair[0] == pair[1]));
    assert_doubling(|| waits(&mut polka, other.live()));
}

#[test]
fn greedy_lets_the_older_win_unless_it_waits() {
    let [mut young, mut old] = threads("greedy");
    young.host.now = Duration::from_secs(1);
    old.run();
    young.run();
    assert_eq!(old.meet(young.live(), 0), AbortOpponent);
    assert!(matches!(young.meet(old.live(), 0), Wait(_)));
    assert_eq!(young.meet(Some(opponent(old.id, true, true, 0, old.host.priority)), 0), AbortOpponent);
}

#[test]
fn greedy_keeps_its_age_until_it_commits() {
    let [mut me, mut other] = threads("greedy");
    me.run_and_lose(None);
    (me.host.now, other.host.now) = (Duration::from_secs(2), Duration::from_secs(1));
    other.run();
    me.run();
    assert_eq!(me.meet(other.live(), 0), AbortOpponent);
    me.commit();
    me.run();
    assert!(matches!(me.meet(other.live(), 0), Wait(_)));
}

#[test]
fn greedy_breaks_a_tie_one_way() {
    let [mut a, mut b] = threads("greedy");
    a.run();
    b.run();
    assert_ne!(a.meet(b.live(), 0) == AbortOpponent, b.meet(a.live(), 0) == AbortOpponent);
}
