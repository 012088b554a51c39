//! The policies whose turns cover many transactions: `auto` and `car`.

use txsched::policy::Admission::{JoinQueue, ParkFor};
use txsched::policy::driver::Solo;

use crate::machine::{MILLISECOND, Machine, TRANSACTION, fairness};
use crate::{CORES, threads};

#[test]
fn auto_soon_serializes_threads_that_never_collide_if_that_is_faster() {
    let mut machine = Machine::new::<2>("auto", 3.0);
    machine.run_for(10 * MILLISECOND);
    assert_eq!(machine.switches(), 1);
    assert!(machine.run_for(100 * MILLISECOND) > 2.85);
    assert!(fairness(&machine.runners) > 0.99);
    assert!(machine.runners.iter().any(|runner| runner.thread.host.solo == Solo::Now));
}

#[test]
fn auto_leaves_work_that_scales_every_core() {
    for mut machine in [Machine::new::<CORES>("auto", 1.2), Machine::new::<8>("auto", 1.2)] {
        assert!(machine.run_for(200 * MILLISECOND) > 0.96 * CORES as f64);
        assert_eq!(machine.switches(), 0);
    }
}

#[test]
fn holders_nap_only_when_they_share_a_cpu() {
    let waits = |cpus: [usize; 2]| {
        let mut machine = Machine::new::<2>("auto", 1.0);
        machine.runners.iter_mut().zip(cpus).for_each(|(runner, cpu)| runner.thread.host.cpu = Some(cpu));
        machine.run_for(2 * MILLISECOND);
        machine.runners[0].waits + machine.runners[1].waits
    };
    assert!(waits([4, 4]) > 0 && waits([4, 5]) == 0);
}

#[test]
fn auto_follows_a_change_of_work_both_ways() {
    let mut machine = Machine::new::<2>("auto", 1.0);
    for (alone, best) in [(1.0, 2.0), (3.0, 3.0), (1.0, 2.0)] {
        machine.alone = alone;
        machine.run_for(150 * MILLISECOND);
        assert!(machine.run_for(20 * MILLISECOND) > 0.9 * best);
    }
}

#[test]
fn auto_does_not_flip_on_noise() {
    // Of two equal settings it may pick either, but not change back. One that is a tenth worse it never picks.
    for (alone, most_switches) in [(2.0, 1), (1.8, 0)] {
        let mut machine = Machine::new::<2>("auto", alone);
        (machine.noise, machine.losing_period) = (0.3, 100);
        machine.run_for(700 * MILLISECOND);
        assert!(machine.switches() <= most_switches, "{} at {alone}", machine.switches());
    }
}

#[test]
fn auto_lets_a_thread_that_only_reads_go() {
    let mut machine = Machine::new::<3>("auto", 8.0);
    machine.runners[0].thread.host.only_reads = true;
    machine.run_for(60 * MILLISECOND);
    let polls = machine.runners[0].commits as f64 * TRANSACTION.div_duration_f64(machine.now);
    assert!(polls > 0.9, "it ran for {polls} of the time");
}

/// Eleven busy threads that take one turn among them, and a last one that sleeps.
fn crowd() -> Machine {
    let mut machine = Machine::new::<12>("auto", 4.0);
    (machine.losing_period, machine.runners[11].left) = (10, 0);
    machine.run_for(30 * MILLISECOND);
    machine
}

#[test]
fn a_short_burst_waits_for_no_turn() {
    let mut machine = crowd();
    for _ in 0..10 {
        machine.run_for(3 * MILLISECOND);
        machine.request(11, 80);
    }
    assert_eq!(machine.runners[11].waits, 0);
}

#[test]
fn a_thread_that_uses_little_time_goes_first() {
    let mut machine = crowd();
    for _ in 0..10 {
        machine.run_for(15 * MILLISECOND);
        let time = machine.request(11, 1000);
        assert!(time < 3 * MILLISECOND, "{time:?}");
    }
    assert!(machine.runners[11].waits > 0 && fairness(&machine.runners[..11]) > 0.95);
}

#[test]
fn short_naps_earn_no_more_than_a_share() {
    let mut machine = crowd();
    while machine.now < 250 * MILLISECOND {
        machine.request(11, 3000);
        machine.run_for(3 * MILLISECOND);
    }
    let least = machine.runners[..11].iter().map(|runner| runner.commits).min().unwrap();
    assert!(machine.runners[11].commits < 2 * least, "{} against {least}", machine.runners[11].commits);
}

#[test]
fn a_turn_is_taken_back_from_a_holder_that_goes_away() {
    for policy in ["auto", "car"] {
        let mut machine = Machine::new::<8>(policy, 4.0);
        machine.losing_period = 10;
        machine.runners.iter_mut().skip(1).zip(1..).for_each(|(runner, place)| runner.left = 3001 * place);
        while machine.runners[1..].iter().any(|runner| runner.left > 0) {
            machine.run_for(MILLISECOND);
            assert!(machine.now < 400 * MILLISECOND, "{policy}");
        }
    }
}

#[test]
fn car_gathers_rivals_in_one_queue_and_gives_each_long_turns() {
    let mut machine = Machine::new::<8>("car", 1.0);
    machine.losing_period = 2;
    assert!(machine.run_for(90 * MILLISECOND) > 0.9);
    assert!(fairness(&machine.runners) > 0.95);
    assert!(machine.runners.iter().all(|runner| runner.commits > 50 * runner.waits));
}

#[test]
fn car_keeps_every_core_for_work_that_does_not_collide() {
    let mut machine = Machine::new::<{ 2 * CORES }>("car", 1.0);
    assert!(machine.run_for(40 * MILLISECOND) > 0.95 * CORES as f64);
}

#[test]
fn car_hands_on_at_once_the_turn_of_a_thread_with_other_work() {
    let [mut a, mut b] = threads("car");
    for round in 0..20 {
        (a.host.now, b.host.now) = (round * MILLISECOND, round * MILLISECOND);
        (a.driver.progress.queue, b.driver.progress.queue) = (Some(1), Some(1));
        a.run();
        assert!(matches!(b.begin(), ParkFor(_)));
        a.commit();
        assert_eq!(a.host.woken.pop(), Some(b.id));
        b.transactions(1);
    }
}

#[test]
fn car_keeps_a_loser_in_its_winners_queue_for_a_while() {
    let [mut loser, mut winner] = threads("car");
    loser.run();
    winner.run();
    loser.lose(winner.live());
    assert!(matches!(loser.begin(), JoinQueue(_)));
    winner.commit();
    loser.transactions(1);
    winner.run();
    assert!(matches!(loser.begin(), ParkFor(_)));
    loser.host.now = 1000 * MILLISECOND;
    loser.run();
    winner.commit();
    winner.host.now = loser.host.now;
    winner.run();
}
