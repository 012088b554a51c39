//! `simulate`, `predict` and `reproduce`.

use std::fs;

use serde_json::Value;

use super::{Ended, command, finish, txsched};

pub const COSTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/costs-v1.json");

fn with_costs(line: &str) -> Ended {
    finish(command(line).args(["--costs", COSTS]))
}

#[test]
fn the_same_seed_and_costs_give_the_same_bytes() {
    let line = "simulate split-array --cores 3 --threads 5 --engine all --policy greedy,ags,auto --duration 1ms --json";
    let first = with_costs(line).ok();
    assert_eq!(first, with_costs(line).ok());
    let runs: Vec<Value> = serde_json::from_str(&first).unwrap();
    assert!(
        runs.iter().all(|run| run["simulated"] == true && run["verified"] == true && run["parameters"]["cores"] == "3")
    );

    // A run does not depend on those before it, but it does on its seed.
    let alone = |seed| {
        let line =
            "simulate split-array --cores 3 --threads 5 --engine ostm --policy auto --duration 1ms --json --seed";
        with_costs(&format!("{line} {seed}")).json()
    };
    let among = runs.iter().find(|run| run["engine"] == "ostm" && run["policy"] == "auto").unwrap();
    assert_eq!(alone(1)["metrics"], among["metrics"]);
    assert_ne!(alone(2)["metrics"], among["metrics"]);
}

#[test]
fn a_report_says_that_it_is_simulated_and_names_the_hot_variables() {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let [page, again] = dirs.each_ref().map(|dir| {
        let mut command = command("simulate xy --cores 4 --policy als --duration 1ms --out report --costs");
        assert!(finish(command.arg(COSTS).current_dir(dir)).ok().contains("simulated"));
        fs::read_to_string(dir.path().join("report/index.html")).unwrap()
    });
    assert!(page.contains("4 simulated cores") && page.contains("y-then-x") && page.contains("write-locked"));
    assert!(page == again);
}

#[test]
#[cfg(target_os = "linux")]
fn costs_are_measured_once_and_then_read() {
    let cache = tempfile::tempdir().unwrap();
    let run = || finish(command("simulate xy --cores 8 --duration 1ms --json").env("XDG_CACHE_HOME", cache.path()));
    let first = run();
    if first.stderr.contains("needs Linux and two CPUs") {
        return assert_eq!(first.code, Some(2));
    }
    let second = run();
    assert!(first.stderr.contains("measuring this machine's costs") && !second.stderr.contains("measuring"));
    assert_eq!(first.ok(), second.ok());
    let name = if cfg!(debug_assertions) { "costs-debug.json" } else { "costs.json" };
    assert!(fs::read_to_string(cache.path().join("txsched").join(name)).unwrap().contains("\"xy\": {"));
}

#[test]
fn bad_input_is_refused_before_anything_runs() {
    with_costs("simulate bank --cores 1025").refused(&["--cores", "1024"]);
    with_costs("simulate bank --cores 64 --duration 1h").refused(&["--duration", "limit"]);
    with_costs("simulate kmeans").refused(&["cannot be simulated", "what-if"]);
    with_costs("simulate bank --submit").refused(&["--submit"]);
    with_costs("simulate bank --engine sser:clock=group").refused(&["sser"]);
    with_costs("reproduce everything").refused(&["everything", "cbench"]);
    txsched("simulate bank --costs missing.json").refused(&["missing.json"]);
    txsched("predict -n 200 -m 200").refused(&["n + m", "256"]);
    txsched("predict --algorithm ostm -n 4 -m 4 --max-iterations 2").refused(&["n = 4", "did not converge"]);

    let file = tempfile::NamedTempFile::new().unwrap();
    for (from, to, key) in
        [("\"switch_ns\": ", "\"switch_ns\": -", "`machine.switch_ns`"), ("\"lsa\"", "\"x\"", "`engines.lsa`")]
    {
        fs::write(&file, fs::read_to_string(COSTS).unwrap().replace(from, to)).unwrap();
        finish(command("simulate bank --costs").arg(file.path())).refused(&[key]);
    }
}

#[test]
fn reproduce_needs_the_costs_of_only_the_engines_that_it_simulates() {
    let without = |engine: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, fs::read_to_string(COSTS).unwrap().replace(&format!("\"{engine}\""), "\"x\"")).unwrap();
        finish(command("reproduce split-array --scale 0.01 --costs").arg(file.path()))
    };
    without("trylock").ok();
    without("dstm").refused(&["`engines.dstm`"]);
}

#[test]
fn a_prediction_stands_beside_its_simulation() {
    let rows = txsched("predict --algorithm ostm -n 0,1 -m 0,1 --repeats 2 --json").json();
    assert_eq!(rows.as_array().unwrap().len(), 3);
    assert_eq!(
        (&rows[0]["simulation"]["commit_interval_ns"], &rows[0]["success_rate_error"]),
        (&6488.0.into(), &0.0.into())
    );
    assert!(rows[2]["model"]["success_rate"].as_f64().unwrap() < 1.0);
    assert!(rows[0]["politeness"].is_null() && rows[0]["delay_ns"].is_null());

    let line = "predict --algorithm polite --xy-threads 1 --yx-threads 0 --politeness 3 --delay 1us --repeats 1 --json";
    let row = &txsched(line).json()[0];
    assert_eq!(["n", "m", "politeness", "delay_ns"].map(|key| row[key].as_u64()), [1, 0, 3, 1000].map(Some));
}

#[test]
fn an_experiment_gives_a_table_and_a_chart() {
    let dir = tempfile::tempdir().unwrap();
    let line = "reproduce sser-bank split-array --scale 0.02 --out";
    let table = finish(command(line).arg(dir.path()).args(["--costs", COSTS])).ok();
    assert!(table.contains("| 31 times") && table.contains("| 1.6 and 3,322.8"), "{table}");
    assert!(fs::read_to_string(dir.path().join("claims.md")).unwrap().ends_with(&table));
    assert!(fs::read_to_string(dir.path().join("sser-bank.svg")).unwrap().contains("<svg"));
}
