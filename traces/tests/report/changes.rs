//! The comparison of two recordings.

use serde_json::{Value, json};
use txsched_traces::recording::{Origin, Record};
use txsched_traces::report::changes::{self, Changes};

use crate::sample::{self, MS, TRANSFER};
use crate::{assert_contains, encode, folder_with, text_of};

/// From the sample to what `edit` makes of it.
fn compare(edit: impl FnOnce(&mut Vec<Record>)) -> (Changes, Value, tempfile::TempDir) {
    let mut later = sample::recording();
    edit(&mut later);
    let [before, after] = [sample::recording(), later].map(|records| folder_with(&encode(&records)));
    let changes = changes::render(before.path(), after.path(), 0.1, after.path()).unwrap();
    let json = serde_json::to_value(&changes).unwrap();
    (changes, json, after)
}

#[test]
fn only_a_slowdown_beyond_the_tolerance_is_worse() {
    for (millis, verdict) in [(100, "No worse"), (110, "No worse"), (125, "Worse: commits a second fell by 20%")] {
        let (changes, json, dir) = compare(|records| *records.last_mut().unwrap() = Record::End(millis * MS));
        assert!(changes.verdict().starts_with(verdict) && changes.worse == (millis == 125), "{changes:?}");
        assert_eq!(json["throughput"]["before"], 10_000.0);
        assert_contains(&text_of(&dir, "diff.html"), verdict);
        assert_contains(&text_of(&dir, "diff.folded"), "committed;audit;bank::main 40 40\n");
    }
}

#[test]
fn new_aborts_are_traced_to_a_variable_whose_line_has_moved() {
    let (changes, json, _) = compare(|records| {
        let origin = Origin { name: None, ..sample::origin("", "src/bank.rs", 14) };
        let aborts = sample::count(1, sample::attempts(TRANSFER, sample::abort(8, TRANSFER)), [480, 2000, 0, 0]);
        records.splice(20..20, [Record::Variable { id: 8, origin }, aborts]);
    });
    assert!(changes.worse && changes.verdict().contains("wasted work rose from 8% to 34.3%"), "{changes:?}");
    let expected = json!({"name": "src/bank.rs:14", "aborts_a_commit": {"before": 0.02, "after": 0.5}});
    assert_eq!((&json["variables"][0], &json["transactions"][0]["name"]), (&expected, &json!("transfer")));
}
