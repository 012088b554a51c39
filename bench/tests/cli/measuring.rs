//! `list`, `run` and `compare`.

use serde_json::{Value, json};

use crate::{command, finish, txsched};

fn column(runs: &Value, pointer: &str) -> Value {
    runs.as_array().unwrap().iter().map(|run| run.pointer(pointer).unwrap().clone()).collect()
}

#[test]
fn list_has_a_line_on_each_engine_policy_and_workload() {
    let text = txsched("list").ok();
    for name in ["lsa", "suicide", "als", "auto", "bank", "split-array", "cbench"] {
        assert!(text.lines().any(|line| line.trim_start().starts_with(&format!("{name}  "))), "{name} in {text}");
    }
}

#[test]
fn help_shows_the_workloads_flags_and_the_commands() {
    let text = txsched("compare bank --help").ok();
    assert!(["--audit-percent", "--repeats", "Transfers between"].iter().all(|word| text.contains(word)), "{text}");
    assert!(txsched("--help").ok().contains("Run a workload once"));
}

#[test]
fn run_prints_one_object_whose_figures_agree() {
    let run = txsched("run --threads 4 split-array --writes 3 --policy yield --duration 200ms --seed 7 --json").json();
    let expected = json!({
        "workload": "split-array", "engine": "lsa", "policy": "yield", "threads": 4, "seed": 7, "verified": true,
        "parameters": {"variables": "200", "writes": "3"}, "issued": "atomically", "serialized": 0, "mode_switches": 0,
    });
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&run[key], value, "{key}"));
    let number = |pointer: &str| run.pointer(pointer).and_then(Value::as_f64).expect(pointer);
    assert_eq!(column(&run["groups"], "/threads"), json!([1, 3]));
    assert_eq!(number("/commits"), number("/groups/0/commits") + number("/groups/1/commits"));
    assert_eq!(number("/aborts"), number("/groups/0/aborts") + number("/groups/1/aborts"));
    assert!(number("/seconds") >= 0.2);
    assert!((number("/throughput") * number("/seconds") - number("/commits")).abs() < 0.5);
    if number("/commits") > 0.0 {
        assert!(number("/efficiency") <= 1.0 && number("/fairness") <= 1.0);
        assert!(["p50", "p99", "p999", "max"].map(|key| number(&format!("/latency_ns/{key}"))).is_sorted());
    }
}

#[test]
fn compare_covers_every_combination_and_repeats_it() {
    let line = "compare bank --audit-percent 5 --sweep accounts=8,16 --threads 1,3 --policy suicide,als:alpha=0.8";
    let runs = txsched(&format!("{line} --repeats 2 --duration 5ms --json")).json();
    assert_eq!(column(&runs, "/parameters/accounts"), json!(["8", "8", "8", "8", "16", "16", "16", "16"]));
    assert_eq!(column(&runs, "/swept/value"), column(&runs, "/parameters/accounts"));
    assert_eq!(column(&runs, "/parameters/audit-percent"), json!(vec!["5"; 8]));
    assert_eq!(column(&runs, "/threads"), json!([1, 1, 3, 3, 1, 1, 3, 3]));
    assert_eq!(column(&runs, "/policy"), json!(["suicide", "als:alpha=0.8"].repeat(4)));
    assert_eq!(column(&runs, "/spread/repeats"), json!(vec![2; 8]));
}

#[test]
fn compare_repeats_within_its_budget_and_gives_each_row_an_interval() {
    let runs = txsched("compare bank --threads 2 --policy yield,auto --duration 5ms --budget 1ms --json").json();
    assert_eq!(column(&runs, "/spread/repeats"), json!([5, 5]));
    let ends = |run: &Value| ["low", "ratio", "high"].map(|key| run["versus_best"][key].as_f64().expect(key));
    let all = Vec::from_iter(runs.as_array().unwrap().iter().map(ends));
    assert!(all.contains(&[1.0; 3]) && all.iter().all(|ends| ends.is_sorted() && ends[1] <= 1.0), "{runs}");
    txsched("compare bank --budget 1s --repeats 3").refused(&["--budget", "--repeats"]);
}

#[test]
fn the_table_has_groups_a_verdict_and_what_the_engine_cannot_do() {
    let ended = txsched("compare split-array --threads 4 --policy yield,karma --repeats 2 --duration 50ms");
    assert!(ended.stderr.contains("measuring 1/4"), "{ended:?}");
    let table = ended.ok();
    for words in
        ["vs best", "three-quarters (3)", "the noise", "Verified", "Note (karma): lsa cannot abort an opponent"]
    {
        assert!(table.contains(words), "{words} in {table}");
    }
}

#[test]
fn results_say_when_transactions_were_submitted() {
    let run = txsched("run xy --policy car --submit --threads 4 --duration 30ms --json").json();
    assert_eq!((&run["issued"], &run["verified"]), (&json!("submit"), &json!(true)));
    assert_eq!(column(&run["groups"], "/threads"), json!([2, 2]));
    assert!(run["groups"][0]["throughput"].is_number(), "{run}");
    // What the workers counted belongs to no group, and must not pass for zero.
    for key in ["aborts", "serialized", "mode_switches", "escalations"] {
        assert!(run[key].is_number(), "{key} in {run}");
        assert_eq!(column(&run["groups"], &format!("/{key}")), json!([null, null]), "{key}");
    }
    let table = txsched("run xy --policy car --submit --threads 4 --duration 30ms").ok();
    let group = table.lines().find(|line| line.contains("x-then-y (2)")).expect(&table);
    assert_eq!(Vec::from_iter(group.split_whitespace())[4..8], ["n/a"; 4], "{table}");
}

#[test]
fn escalation_can_be_switched_off() {
    let run = txsched(
        "run cbench --contended 1 --length 9000 --threads 3 --policy yield --duration 50ms --escalation off --json",
    )
    .json();
    assert_eq!((&run["parameters"]["escalation"], &run["escalations"]), (&json!("off"), &json!(0)));
    txsched("run bank --escalation off --max-attempts 3").refused(&["--max-attempts", "--escalation off"]);
    txsched("run bank --escalation never").refused(&["never", "off"]);
}

#[test]
fn work_between_transactions_bounds_their_number() {
    let runs =
        txsched("compare bank --sweep work=5ms --threads 1 --policy auto --repeats 1 --duration 50ms --json").json();
    assert_eq!(runs[0]["parameters"]["work"], "5ms");
    assert!(runs[0]["commits"].as_f64().unwrap() <= 1.0 + runs[0]["seconds"].as_f64().unwrap() / 0.005, "{runs}");
}

#[test]
fn a_comparison_goes_on_after_a_timeout() {
    let ended = txsched("compare xy --policy suicide,auto --duration 1h --timeout 20ms --json");
    assert!(ended.stderr.contains("warning: timed out: lsa, auto"), "{ended:?}");
    let runs = ended.json();
    assert_eq!((column(&runs, "/timed_out"), column(&runs, "/verified")), (json!([true, true]), json!([null, null])));
}

#[test]
fn rust_log_selects_what_is_logged() {
    let line = "run bank --duration 5ms";
    assert!(!txsched(line).stderr.contains("DEBUG"));
    let ended = finish(command(line).env("RUST_LOG", "txsched_bench=debug"));
    assert!(ended.stderr.contains("DEBUG") && !ended.stdout.contains("DEBUG"), "{ended:?}");
}
