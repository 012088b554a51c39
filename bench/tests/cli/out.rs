//! `--out`.

use std::fs;

use serde_json::Value;
use txsched_traces::results::Results;

use crate::txsched_at;

const SHORT: &str =
    "compare bank --accounts 2 --threads 3 --policy suicide,al --repeats 1 --duration 30ms --json --out";

#[test]
fn a_report_holds_the_results_and_a_profile_of_each_and_spares_other_files() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path().join("my report");
    txsched_at(SHORT, &dir).ok();
    let own = [dir.join("notes.txt"), dir.join("lsa-al-3-threads/notes.txt")];
    own.iter().for_each(|path| fs::write(path, "mine").unwrap());

    let printed = txsched_at(SHORT, &dir).json();
    let results = Results::load(&dir).unwrap();
    assert!(results.command.starts_with("txsched compare bank") && results.command.ends_with("my report'"));
    assert_eq!(results.runs.len(), 2);
    for (run, printed) in results.runs.iter().zip(printed.as_array().unwrap()) {
        assert_eq!(Value::from(run.figures.commits), printed["commits"]);
        let profile = dir.join(run.profile.as_ref().unwrap());
        // Where there is no sampler, there are no stacks.
        if let Ok(stacks) = fs::read_to_string(profile.join("cpu.folded")) {
            let samples: u64 = stacks.lines().filter_map(|line| line.rsplit(' ').next()?.parse::<u64>().ok()).sum();
            let admits = run.notes.iter().any(|note| note.contains("under 2000 stack samples"));
            assert!(samples >= 2000 || admits, "{samples} samples");
        }
        assert!(["recording.txs", "trace.json"].iter().all(|name| profile.join(name).is_file()));
    }
    for (name, ranking) in [("index.html", "Speed against the best"), ("results.csv", "versus_best_ratio")] {
        assert!(fs::read_to_string(dir.join(name)).unwrap().contains(ranking), "{name}");
    }
    assert!(own.iter().all(|path| fs::read(path).unwrap() == b"mine"));
}

#[test]
fn a_foreign_file_in_the_way_is_refused_and_kept() {
    for name in ["index.html", "results.json", "results.csv", "lsa-al-3-threads", "lsa-al-3-threads/recording.txs"] {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(&path, "mine")).unwrap();
        txsched_at(SHORT, dir.path()).refused(&[name, "move"]);
        assert_eq!(fs::read(path).unwrap(), b"mine");
    }
}

#[test]
fn a_folder_that_cannot_be_made_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    txsched_at(SHORT, file.path().join("report")).refused(&["report"]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_runs_that_have_finished() {
    use crate::{command, finish_with, wait_until};

    let dir = tempfile::tempdir().unwrap();
    let mut command = command("compare bank --policy yield,auto --repeats 1000 --duration 100ms --json --out");
    let ended = finish_with(command.arg(dir.path()).env("RUST_LOG", "txsched_bench=debug"), |child, stderr| {
        wait_until(child, |_| stderr().matches("run finished").count() >= 2);
        assert!(
            std::process::Command::new("sh")
                .args(["-c", &format!("kill -INT {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
    });
    assert_eq!(ended.code, Some(130), "{ended:?}");
    assert_eq!(serde_json::from_str::<Vec<Value>>(&ended.stdout).unwrap().len(), 2);
    let results = Results::load(dir.path()).unwrap();
    assert!(results.runs.len() == 2 && results.notes[0].contains("interrupted"));
    assert!(dir.path().join("index.html").is_file());
}
