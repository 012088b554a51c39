//! `what-if`, and the gains in a report.

use std::fs;
use std::path::Path;

use super::simulate::COSTS;
use super::{Ended, command, finish};

fn what_if(dir: &Path, flags: &str) -> Ended {
    finish(command(&format!("what-if {flags}")).arg(dir).args(["--costs", COSTS]))
}

#[test]
fn a_recording_is_replayed_and_its_variables_are_ranked() {
    let dir = tempfile::tempdir().unwrap();
    finish(command("run xy --threads 2 --policy backoff --duration 300ms --out").arg(dir.path())).ok();

    let rows = what_if(dir.path(), "--cores 1,8 --policy backoff,auto --without x --without y --json").json();
    let rows = rows.as_array().unwrap();
    let cells =
        Vec::from_iter(rows.iter().map(|row| (row["cores"].as_u64().unwrap(), row["policy"].as_str().unwrap())));
    assert_eq!(cells, [(1, "backoff"), (1, "auto"), (8, "backoff"), (8, "auto")]);
    assert!(rows.iter().all(|row| row["simulated"] == true && row["throughput"].as_f64() > Some(0.0)));
    assert!(rows[2]["gain"].as_f64() > Some(1.5) && rows[2]["abort_probability"] == 0.0, "{}", rows[2]);
    assert!(what_if(dir.path(), "--cores 2").ok().starts_with("Simulated from"));
    what_if(dir.path(), "--without z").refused(&["`z`", "x"]);
    what_if(dir.path(), "--policy none").refused(&["none"]);
    what_if(dir.path(), "--cores 0").refused(&["--cores"]);

    let folders = fs::read_dir(dir.path()).unwrap().map(|entry| entry.unwrap().path());
    let recording = folders.into_iter().find(|path| path.is_dir()).unwrap();
    let findings = finish(command("report").arg(&recording).env("XDG_CACHE_HOME", dir.path())).ok();
    assert!(findings.contains("Largest gain (simulated)"), "{findings}");
    assert!(fs::read_to_string(recording.join("index.html")).unwrap().contains("all of these"));
}

#[test]
fn a_folder_without_a_sample_says_what_it_lacks() {
    let released = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../traces/tests/samples/v1"));
    what_if(released, "--cores 2").refused(&["lacks the sample of whole transactions", "record it again"]);
    let dir = tempfile::tempdir().unwrap();
    what_if(dir.path(), "--cores 2").refused(&["recording.txs"]);
    what_if(&dir.path().join("missing"), "--cores 2").refused(&["missing"]);
}
