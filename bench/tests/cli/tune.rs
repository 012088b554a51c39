//! `txsched tune`, with shell scripts for programs.
#![cfg(unix)]

use crate::{command, finish, txsched};

fn tune(flags: &str, script: &str) -> crate::Ended {
    finish(command(&format!("tune {flags} -- sh -c")).arg(script))
}

#[test]
fn policies_take_turns_and_are_ranked() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let script =
        format!("echo $TXSCHED_POLICY {{policy}} >> '{}'; [ {{policy}} = yield ] || sleep 1", log.path().display());
    let ranking = tune("--policy pa1,yield --repeats 2 --json", &script).json();
    assert_eq!([&ranking[0]["policy"], &ranking[1]["policy"]], ["yield", "pa1"]);
    let [seconds, low, high] = [&ranking[1]["seconds"], &ranking[1]["interval"][0], &ranking[1]["interval"][1]];
    let [seconds, low, high] = [seconds, low, high].map(|figure| figure.as_f64().unwrap());
    assert!(seconds >= 1.0 && low <= seconds && seconds <= high, "{ranking}");
    let log = std::fs::read_to_string(log).unwrap();
    assert!(log.starts_with("pa1 pa1\npa1 pa1\nyield yield\n") && log.lines().count() == 5, "{log}");
}

#[test]
fn a_failure_or_a_hang_is_reported_and_the_rest_are_ranked() {
    let script = "case $TXSCHED_POLICY in pa1) echo broken >&2; exit 3;; als) sleep 600;; esac";
    let ranking = tune("--policy pa1,als,auto --repeats 3 --timeout 3s --json", script).json();
    let outcomes = [0, 1, 2].map(|rank| format!("{} {}", ranking[rank]["policy"], ranking[rank]["outcome"]));
    assert_eq!(outcomes, [r#""auto" "finished""#, r#""pa1" "failed""#, r#""als" "timed out""#]);
    assert!(ranking[1]["seconds"].is_null() && ranking[1]["error"].as_str().unwrap().ends_with("3: broken"));

    let ended = tune("--policy auto", "exit 1");
    assert!(ended.code == Some(1) && ended.stdout.contains("Under auto it failed"), "{ended:#?}");
}

#[test]
fn a_bad_policy_or_program_is_refused() {
    txsched("tune --policy nope -- true").refused(&["nope", "auto"]);
    txsched("tune --json").refused(&["PROGRAM"]);
    txsched("tune -- ./no-such-program").refused(&["cannot run", "no-such-program"]);
}
