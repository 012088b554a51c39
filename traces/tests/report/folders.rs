//! Output never replaces or removes a file that txsched did not write.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

use tempfile::TempDir;
use txsched_traces::recording::{DEFAULT_LIMIT, Record, Writer};
use txsched_traces::report;

use crate::{assert_contains, encode, folder_with, put_recording, sample, text_of};

const MINE: &str = "my own file 1\n";

fn files(dir: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(dir).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap_or_default())).collect()
}

#[test]
fn rendering_again_gives_the_same_files() {
    let dir = TempDir::new().unwrap();
    let profile = dir.path().join("als");
    put_recording(&profile, &encode(&sample::recording()));
    report::write(dir.path(), &sample::results()).unwrap();
    let first = [files(dir.path()), files(&profile)];
    fs::remove_file(profile.join("cpu.svg")).unwrap();
    report::prepare(dir.path()).unwrap();
    report::render(dir.path()).unwrap();
    assert!(first == [files(dir.path()), files(&profile)]);
}

#[test]
fn a_foreign_file_stops_a_profile_and_is_kept() {
    for name in ["index.html", "trace.json", "cpu.svg", "cpu.folded"] {
        let dir = folder_with(&encode(&sample::recording()));
        report::render(dir.path()).unwrap();
        fs::write(dir.path().join(name), MINE).unwrap();
        assert_contains(&report::render(dir.path()).unwrap_err().to_string(), &format!("{name} is not a file that"));
        assert_eq!(text_of(&dir, name), MINE);
    }
}

#[test]
fn a_foreign_file_is_found_before_measuring_and_is_kept() {
    for (name, contents) in [
        ("index.html", "<p>A page about what is rendered by txsched"),
        ("results.csv", "workload,policy\n"),
        ("results.json", r#"{"version": 1, "runs": []}"#),
    ] {
        let dir = TempDir::new().unwrap();
        fs::write(dir.path().join(name), contents).unwrap();
        assert_contains(&report::prepare(dir.path()).unwrap_err().to_string(), name);
        assert_eq!(files(dir.path()).len(), 1);
        assert_contains(&report::write(dir.path(), &sample::results()).unwrap_err().to_string(), name);
        assert_eq!(text_of(&dir, name), contents);
    }
}

#[test]
fn markup_replaces_only_marked_files() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("mine.md"), MINE).unwrap();
    report::write_markup(dir.path(), "mine.md", "new").unwrap_err();
    report::write_markup(dir.path(), "ours.md", "old").unwrap();
    report::write_markup(dir.path(), "ours.md", "new").unwrap();
    assert_eq!(text_of(&dir, "mine.md"), MINE);
    assert!(text_of(&dir, "ours.md").ends_with("\nnew"));
}

#[test]
fn a_recording_replaces_only_a_recording() {
    let dir = folder_with(MINE.as_bytes());
    assert_contains(&Writer::create(dir.path(), DEFAULT_LIMIT).unwrap_err().to_string(), "will not be replaced");
    assert_eq!(text_of(&dir, "recording.txs"), MINE);

    let dir = TempDir::new().unwrap();
    let mut earlier = Writer::create(dir.path(), DEFAULT_LIMIT).unwrap();
    Writer::create(dir.path(), DEFAULT_LIMIT).unwrap().finish(2).unwrap();
    earlier.flush(1).unwrap();
    assert_eq!(fs::read(dir.path().join("recording.txs")).unwrap(), encode(&[Record::End(2)]));
}

#[test]
fn only_our_stale_flamegraphs_are_removed() {
    let dir = folder_with(&encode(&sample::recording()));
    report::render(dir.path()).unwrap();
    for name in ["asleep.svg", "cpu.folded", "notes.txt", "results.json"] {
        fs::write(dir.path().join(name), MINE).unwrap();
    }
    put_recording(dir.path(), &encode(&[Record::End(1)]));
    report::render(dir.path()).unwrap();
    let left: Vec<_> = files(dir.path()).into_keys().collect();
    let expected = "asleep.folded asleep.svg cpu.folded index.html notes.txt recording.txs results.json trace.json";
    assert_eq!(left, Vec::from_iter(expected.split(' ')));
}

#[cfg(unix)]
#[test]
fn a_link_is_neither_followed_nor_replaced() {
    let dir = folder_with(&encode(&sample::recording()));
    std::os::unix::fs::symlink("elsewhere", dir.path().join("index.html")).unwrap();
    report::render(dir.path()).unwrap_err();
    assert!(dir.path().join("index.html").is_symlink() && !dir.path().join("elsewhere").exists());
}

#[test]
fn results_cannot_name_a_folder_outside_their_own() {
    let dir = folder_with(&encode(&sample::recording()));
    for outside in ["..", ".", "", dir.path().to_str().unwrap()] {
        let mut results = sample::results();
        results.runs[0].profile = Some(outside.into());
        let error = report::write(&dir.path().join("out"), &results).unwrap_err();
        assert_contains(&error.to_string(), "is not the name of a folder beside it");
    }
    assert_eq!(files(dir.path()).len(), 2);
}

#[test]
fn a_path_that_holds_nothing_to_render_says_why() {
    let dir = TempDir::new().unwrap();
    let file = dir.path().join("file");
    fs::write(&file, MINE).unwrap();
    assert_contains(&report::render(dir.path()).unwrap_err().to_string(), "neither recording.txs nor results.json");
    assert_contains(&report::render(&file).unwrap_err().to_string(), "not a folder");
    assert_contains(&report::render(&dir.path().join("absent")).unwrap_err().to_string(), "absent: ");
    assert_contains(&report::prepare(&file).unwrap_err().to_string(), "not a folder");
    report::prepare(&file.join("below")).unwrap_err();
}
