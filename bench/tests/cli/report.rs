//! `txsched report`.

use std::fs;

use tempfile::TempDir;

use crate::{command, finish, txsched_at};

const RECORDING: &[u8] = include_bytes!("../../../traces/tests/samples/v1/als/recording.txs");

fn folder_with(recording: &[u8]) -> TempDir {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("recording.txs"), recording).unwrap();
    dir
}

#[test]
fn a_recording_gives_findings_and_files() {
    let dir = folder_with(RECORDING);
    let findings = txsched_at("report", dir.path()).ok();
    assert!(findings.contains("Hottest variable: “fees” (src/bank.rs:3)"), "{findings}");
    for name in ["index.html", "trace.json", "wasted.svg", "wasted.folded"] {
        assert!(dir.path().join(name).is_file(), "{name}");
    }
}

#[test]
fn a_cut_recording_is_a_warning() {
    let ended = txsched_at("report", folder_with(&RECORDING[..RECORDING.len() - 1]).path());
    assert!(ended.stderr.starts_with("warning: The recording was cut short"), "{ended:#?}");
    assert!(ended.ok().contains("1,000 commits"));
}

#[test]
fn what_cannot_be_rendered_is_refused() {
    for (index, cause) in [(0, "not a txsched recording"), (8, "newer"), (100, "damaged")] {
        let mut bytes = RECORDING.to_vec();
        bytes[index] ^= 2;
        txsched_at("report", folder_with(&bytes).path()).refused(&["recording.txs", cause]);
    }
    let empty = TempDir::new().unwrap();
    txsched_at("report", empty.path()).refused(&["neither recording.txs nor results.json"]);
    txsched_at("report", empty.path().join("no\nsuch")).refused(&["no\\nsuch"]);
}

#[test]
fn a_recording_of_the_release_is_no_worse_than_itself_and_one_without_commits_is() {
    let [whole, empty] = [RECORDING, &RECORDING[..12]].map(folder_with);
    let diff = |before: &TempDir, after: &TempDir| finish(command("diff").arg(before.path()).arg(after.path()));
    assert!(diff(&whole, &whole).ok().contains("No worse"));
    assert!(whole.path().join("diff.svg").is_file());
    assert_eq!(diff(&whole, &empty).code, Some(1));
    diff(&empty, &whole).refused(&["no commit"]);
    diff(&whole, &TempDir::new().unwrap()).refused(&["recording.txs"]);
}
