//! The policies that make transactions take turns: `ats` and `car`.

use txsched::policy::Admission::{JoinQueue, Park};
use txsched::policy::Verdict;

use crate::{CORES, Thread, threads};

fn contended<const N: usize>() -> [Thread; N] {
    let mut threads = threads("ats:alpha=0.5:threshold=0.7");
    for thread in &mut threads {
        assert_eq!([(); 2].map(|()| thread.run_and_lose(None)), [Verdict::Restart; 2]);
    }
    threads
}

#[test]
fn ats_queues_contended_threads_in_order() {
    let [mut a, mut b, mut c] = contended();
    a.run();
    assert_eq!((c.begin(), b.begin(), c.begin()), (Park, Park, Park));
    a.commit();
    assert_eq!((&a.host.woken[..], b.begin()), (&[c.id][..], Park));
    c.run_and_lose(None);
    assert_eq!((c.begin(), &c.host.woken[..]), (Park, &[b.id][..]));
    b.run();
}

#[test]
fn ats_lets_a_thread_pass_once_its_intensity_has_fallen() {
    let [mut a, mut b] = contended();
    a.transactions(1);
    b.run();
    a.transactions(10);
    assert_eq!(a.switches(), [true, false]);
}

#[test]
fn a_thread_that_leaves_gives_up_its_turn_or_its_place() {
    for [mut a, mut b, mut c] in [contended(), hinted("car:turn=one", [0; 3])] {
        a.run();
        assert_eq!((b.begin(), c.begin()), (Park, Park));
        b.leave();
        a.leave();
        assert_eq!((&b.host.woken[..], &a.host.woken[..]), (&[][..], &[c.id][..]));
        c.run();
    }
}

fn hinted<const N: usize>(policy: &str, hints: [usize; N]) -> [Thread; N] {
    let mut threads = threads(policy);
    threads.iter_mut().zip(hints).for_each(|(thread, hint)| thread.driver.progress.queue = Some(hint));
    threads
}

#[test]
fn car_runs_one_transaction_a_core() {
    let mut threads = threads::<{ CORES + 1 }>("car:turn=one");
    threads[..CORES].iter_mut().for_each(Thread::run);
    assert_eq!(threads[CORES].begin(), Park);
}

#[test]
fn car_queues_equal_hints_together() {
    let [mut a, mut b, mut c] = hinted("car:turn=one", [1, 2, 1 + CORES]);
    a.run();
    b.run();
    assert_eq!(c.begin(), Park);
}

#[test]
fn car_moves_a_loser_behind_its_winner() {
    for policy in ["car:turn=one", "car:follow=always"] {
        let [mut winner, mut loser, mut next] = hinted(policy, [0, 1, 1]);
        winner.run();
        loser.run_and_lose(winner.live());
        assert_eq!((loser.begin(), loser.begin()), (JoinQueue(0), Park));
        next.run();
        winner.commit();
        assert_eq!(winner.host.woken, [loser.id]);
        loser.run();
    }
}

#[test]
fn car_leaves_a_loser_with_no_winner_in_its_queue() {
    let [mut loser] = hinted("car:turn=one", [1]);
    loser.run_and_lose(None);
    loser.run();
    assert_eq!(loser.driver.progress.queue, Some(1));
}

#[test]
fn only_with_follow_always_does_a_loser_move_after_its_winner() {
    for (policy, follows) in [("car:turn=one:follow=once", false), ("car:follow=always", true)] {
        let [mut loser, mut winner, mut champion] = hinted(policy, [0, 1, 2]);
        champion.run();
        winner.run();
        loser.run_and_lose(winner.live());
        assert_eq!((loser.begin(), loser.begin()), (JoinQueue(1), Park));
        winner.lose(champion.live());
        assert_eq!((winner.begin(), winner.begin()), (JoinQueue(2), Park));
        if follows {
            assert_eq!((loser.begin(), loser.begin()), (JoinQueue(2), Park));
            champion.commit();
            winner.transactions(1);
        }
        loser.run();
    }
}

#[test]
fn two_that_lose_to_each_other_do_not_chase_for_ever() {
    let [mut a, mut b] = hinted("car:follow=always", [0, 1]);
    a.run();
    b.run();
    a.lose(b.live());
    b.lose(a.live());
    for thread in [&mut a, &mut b] {
        assert!((0..4).any(|_| !matches!(thread.begin(), JoinQueue(_))));
    }
    assert!(!a.driver.needs_admission() || !b.driver.needs_admission());
}
