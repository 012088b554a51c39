//! Cases whose answer is known. Those that compare bytes are in `tests/cli`, as an engine's clock is the process's.

use std::time::Duration;

use super::*;
use crate::workloads::Choice;

fn simulate_on(simulator: &Simulator, workload: &str, engine: &str, policy: &str, threads: usize, micros: u64) -> Run {
    let mut settings = Settings::new(threads);
    settings.duration = Duration::from_micros(micros);
    let workload = Choice::parse(workload.split(' ')).unwrap();
    let run = simulator.run(&Configuration::new(workload, engine, policy, settings).unwrap()).unwrap();
    assert_eq!(run.verified, Some(true), "{run:?}");
    run
}

fn machine(cores: usize) -> Simulator {
    Simulator::new(Costs::sample(), cores)
}

#[test]
fn a_lone_thread_takes_the_sum_of_its_costs() {
    let costs = Costs::sample().engines["sser"];
    let each = costs.transaction_ns.nanos()
        + 2.0 * (costs.write_ns.nanos() + Costs::sample().machine.random_ns.nanos())
        + costs.commit_ns.nanos();
    let figures = simulate_on(&machine(4), "xy", "sser", "suicide", 1, 200).figures;
    assert_eq!((figures.aborts, figures.metrics["line_moves"]), (Some(0), 0.0));
    assert!((figures.throughput * each / 1e9 - 1.0).abs() < 0.02, "{figures:?} for {each} ns");
}

#[test]
fn disjoint_work_scales_unless_every_commit_writes_the_clock() {
    let speedup = |engine| {
        let run = |threads| simulate_on(&machine(16), "bank --locality 1", engine, "suicide", threads, 20);
        run(16).figures.throughput / run(1).figures.throughput
    };
    let (free, clocked) = (speedup("sser"), speedup("tl2"));
    assert!(free > 15.0 && clocked < 2.0, "{free} and {clocked}");
}

#[test]
fn a_preempted_owner_makes_restarting_lose_to_sleeping() {
    let mut simulator = machine(1);
    simulator.costs.machine.time_slice_ns = Span::of(Duration::from_micros(100));
    let run = |policy| {
        let mut settings = Settings::new(8);
        // A hundred slices: in a few, it is luck whether an owner is preempted where it blocks the others.
        settings.duration = Duration::from_millis(10);
        let workload = Choice::parse(["split-array", "--variables", "20"]).unwrap();
        let mut configuration = Configuration::new(workload, "sser", policy, settings).unwrap();
        configuration.max_attempts = Some(u32::MAX);
        simulator.run(&configuration).unwrap().figures
    };
    let (restarting, sleeping) = (run("suicide"), run("pa1"));
    assert!(restarting.metrics["preemptions"] > 10.0 && sleeping.serialized > Some(0));
    assert!(sleeping.throughput > 1.5 * restarting.throughput, "{sleeping:?} {restarting:?}");
}

#[test]
fn every_workload_keeps_its_invariant_on_every_engine() {
    let workloads = [
        "bank --accounts 8 --audit-percent 20",
        "xy",
        "split-array",
        "cbench --length 50 --contended 0.2",
        "list --size 8 --update-percent 80",
        "asymmetric-list --size 12",
        "random-graph --vertices 12",
        "rbtree --size 8 --update-percent 80",
        "swarm --objects 12",
    ];
    for engine in harness::engines() {
        for workload in workloads {
            let figures = simulate_on(&machine(4), workload, engine.name, "aggressive", 4, 150).figures;
            assert!(figures.commits > 0 && figures.aborts > Some(0), "{workload} on {}: {figures:?}", engine.name);
        }
    }
}

#[test]
fn every_policy_lets_every_thread_commit() {
    let mut simulator = machine(2);
    simulator.costs.machine.time_slice_ns = Span::of(Duration::from_micros(50));
    // Transactions of some 10 µs.
    simulator.costs.machine.random_ns = Span::of_nanos(100.0);
    for entry in policy::catalog() {
        // One engine that can run beside an irrevocable transaction, and one that cannot.
        for engine in ["sser", "dstm"] {
            let run = simulate_on(&simulator, "cbench --length 100 --contended 0.4", engine, entry.name, 4, 8_000);
            assert!(run.figures.fairness > Some(0.4), "{} on {engine}: {:?}", entry.name, run.figures);
        }
    }
}

#[test]
fn a_thread_alone_takes_the_solo_path_or_the_run_says_that_it_is_left_out() {
    let run = |costs, policy| simulate_on(&Simulator::new(costs, 2), "xy", "lsa", policy, 1, 2000);
    let [solo, ordinary] = ["auto", "auto:locks=encounter"].map(|policy| run(Costs::typical(), policy));
    assert!(solo.figures.throughput > 1.3 * ordinary.figures.throughput && solo.notes.is_empty(), "{solo:?}");
    assert!(run(Costs::sample(), "auto").notes[0].contains("solo path is left out"));
}

#[test]
fn a_revoked_solo_attempt_loses_no_write() {
    let mut simulator = Simulator::new(Costs::typical(), 1);
    simulator.costs.machine.time_slice_ns = Span::of(Duration::from_micros(100));
    assert!(simulate_on(&simulator, "bank --accounts 4", "lsa", "auto", 3, 3000).figures.aborts > Some(0));
}

#[test]
fn cbench_is_calibrated_on_the_simulated_machine() {
    let workload = "cbench --length 40 --abort-probability 0.4";
    let run = simulate_on(&machine(4), workload, "lsa", "random", 4, 500);
    assert!((harness::abort_probability(&run) - 0.4).abs() < 0.08, "{run:?}");
}

#[test]
fn auto_gives_each_group_a_core_and_each_thread_its_share() {
    let mut simulator = machine(8);
    // Slower accesses make the same time fewer steps to simulate.
    simulator.costs.machine.random_ns = Span::of_nanos(60.0);
    let run = simulate_on(&simulator, "split-array --writes 50", "lsa", "auto", 8, 80_000);
    assert!(run.figures.efficiency > Some(0.9) && run.figures.fairness > Some(0.85), "{:?}", run.figures);
}
