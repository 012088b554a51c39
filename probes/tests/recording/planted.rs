//! The profiler finds the faults planted in the example, with file and line.

use txsched_probes::Options;
use txsched_traces::recording::Origin;

use crate::support::{recorded, turn};

#[path = "../../examples/planted.rs"]
#[expect(dead_code, reason = "the example's `main` records into the working directory")]
mod example;

/// Asserts that `origin` has this name, and points to the example's line that holds `code`.
#[track_caller]
fn assert_at(origin: &Origin, name: &str, code: &str) {
    let line = include_str!("../../examples/planted.rs").lines().position(|line| line.contains(code)).unwrap() + 1;
    assert!(origin.label().ends_with(name), "{origin}");
    assert!(origin.location().unwrap().ends_with(&format!("planted.rs:{line}")), "{origin} is not at line {line}");
}

#[test]
fn the_planted_variable_pair_and_function_rank_first() {
    let _turn = turn();
    let recorded = recorded(Options::new(), || example::run(300).unwrap());
    let summary = &recorded.summary;
    assert_at(&summary.variables[0].origin, "account 617", "let accounts: Vec<_>");
    assert_at(&summary.pairs[0].loser, "pay interest", r#"label("pay interest")"#);
    assert_at(summary.pairs[0].winner.as_ref().unwrap(), "deposit", r#"label("deposit")"#);
    if !recorded.has_samples() {
        return;
    }
    let costliest = &summary.wasted_functions[0].origin;
    if cfg!(debug_assertions) {
        assert_at(costliest, "::compound_interest", "sum +=");
    } else {
        assert!(costliest.label().ends_with("::compound_interest"), "{costliest}");
    }
    assert!(summary.wasted_functions.iter().all(|function| !function.origin.label().contains("checksum")));
}
