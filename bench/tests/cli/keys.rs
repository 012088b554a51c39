//! The JSON keys of the commands that print no `Run`. A later version may add to the kept sample, and remove nothing.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::simulate::COSTS;
use crate::{txsched, txsched_at};

const KEPT: &str = include_str!("../samples/keys-v1.json");

/// Every key in `json`, as in `model.iterations`. An array has the keys of its items.
fn keys(json: &Value) -> BTreeSet<String> {
    match json {
        Value::Array(items) => items.iter().flat_map(keys).collect(),
        Value::Object(entries) => {
            let inner =
                entries.iter().flat_map(|(key, value)| keys(value).into_iter().map(move |it| format!("{key}.{it}")));
            entries.keys().cloned().chain(inner).collect()
        }
        _ => BTreeSet::new(),
    }
}

#[track_caller]
fn assert_kept(command: &str, json: &Value) {
    let kept = serde_json::from_str::<Value>(KEPT).unwrap()[command].take();
    assert_eq!(keys(json), serde_json::from_value(kept).unwrap());
}

#[test]
fn predict_keeps_its_keys() {
    assert_kept("predict", &txsched("predict -n 1 -m 0 --repeats 1 --json").json());
}

#[test]
fn permissiveness_keeps_its_keys() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "p1 read x\np2 write x\np2 commit\np1 write x\np1 commit\n").unwrap();
    assert_kept("permissiveness", &txsched_at("permissiveness --seeds 1 --json", file.path()).json());
}

#[test]
fn reproduce_keeps_its_keys() {
    let mut json = txsched_at("reproduce split-array --scale 0.01 --json --costs", COSTS).json();
    // The costs have a sample of their own.
    assert_eq!(json["costs"].take(), serde_json::from_slice::<Value>(&std::fs::read(COSTS).unwrap()).unwrap());
    assert_kept("reproduce", &json);
}
