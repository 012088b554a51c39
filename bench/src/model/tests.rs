use std::time::Duration;

use super::*;

const POLITE: Algorithm = Algorithm::Polite { politeness: 5, delay_ns: 125 };

fn compared(algorithm: Algorithm, n: u32, m: u32) -> Comparison {
    let sampling = Sampling::new(4, Duration::from_millis(1), 1).unwrap();
    compare(Scenario::new(algorithm, n, m).unwrap(), Solver::default(), sampling).unwrap()
}

#[test]
fn a_lone_thread_never_aborts_and_takes_the_sum_of_its_phases() {
    let dstm = 2 * (248 + 184 + 101) + 101 + 120;
    let ostm = 2 * (1200 + 110) + 2 * (602 + 365) + 365 + 365 + 2 * 602;
    for (algorithm, sum) in [(Algorithm::Aggressive, dstm), (POLITE, dstm), (Algorithm::Ostm, ostm)] {
        for (n, m) in [(1, 0), (0, 1)] {
            let Comparison { model, simulation, .. } = compared(algorithm, n, m);
            assert_eq!((model.success_rate, simulation.aborts), (1.0, 0));
            assert!((model.commit_interval_ns.unwrap() - f64::from(sum)).abs() < 1e-6, "{model:?}");
            assert_eq!(simulation.commit_interval_ns, Some(f64::from(sum)));
        }
    }
}

#[test]
fn dstm_is_symmetric_in_the_two_orders() {
    let (one, other) = (compared(POLITE, 3, 1).model, compared(POLITE, 1, 3).model);
    assert!((one.success_rate - other.success_rate).abs() < 1e-9);
    assert!(one.success_rate < 1.0);
}

#[test]
fn simulated_commits_never_overlap() {
    // Between two commits the later one acquires its second variable and validates twice (DSTM),
    // or opens both variables and runs its commit up to the decision (OSTM).
    for (algorithm, floor) in [(POLITE, 184.0 + 202.0 + 120.0), (Algorithm::Ostm, 1200.0 + 2.0 * 967.0 + 730.0)] {
        let latency = compared(algorithm, 4, 4).simulation.commit_interval_ns.unwrap();
        assert!(latency >= floor, "{algorithm:?}: {latency}");
    }
}

#[test]
fn ostm_is_lock_free() {
    let simulation = compared(Algorithm::Ostm, 8, 8).simulation;
    assert!(simulation.aborts > simulation.commits);
    assert!(simulation.longest_stall_ns < 30_000, "{simulation:?}");
}

#[test]
fn the_seed_decides_the_simulation() {
    let scenario = Scenario::new(POLITE, 3, 2).unwrap();
    let run = |seed| simulate(scenario, Sampling::new(2, Duration::from_micros(300), seed).unwrap());
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}

#[test]
fn an_unsettled_iteration_says_so() {
    let solver = Solver { max_iterations: 2, ..Solver::default() };
    let error = solve(Scenario::new(Algorithm::Ostm, 4, 4).unwrap(), solver).unwrap_err();
    assert!(error.to_string().contains("did not converge in 2 iterations"), "{error}");
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let refusal = |algorithm, n, m| Scenario::new(algorithm, n, m).unwrap_err().to_string();
    assert_eq!(refusal(Algorithm::Ostm, 0, 0), "n + m must be from 1 to 256, not 0");
    assert!(refusal(Algorithm::Ostm, u32::MAX, 2).starts_with("n + m must be"));
    assert!(refusal(Algorithm::Polite { politeness: 64, delay_ns: 1 }, 1, 1).contains("politeness"));
    assert!(Sampling::new(1, Duration::from_secs(1), 0).is_err());
}

#[test]
fn the_largest_scenario_has_an_answer() {
    let scenario = Scenario::new(Algorithm::Polite { politeness: 9, delay_ns: 250 }, 128, 128).unwrap();
    let success_rate = solve(scenario, Solver::default()).unwrap().success_rate;
    assert!((0.0..0.5).contains(&success_rate), "{success_rate}");
}
