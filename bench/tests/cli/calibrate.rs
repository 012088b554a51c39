//! `calibrate`, and `cbench` on its file.

use std::fs;

use crate::{command, finish, txsched_at};

const RUN: &str = "run cbench --length 100 --duration 10ms --json --abort-probability";

/// The stored sample, as if it were from this machine.
fn sample() -> String {
    let cores = std::thread::available_parallelism().unwrap();
    include_str!("../samples/calibration-v1.json").replace("\"cores\": 2", &format!("\"cores\": {cores}"))
}

#[test]
fn cbench_finds_what_calibrate_wrote_and_another_file_there_is_kept() {
    let cache = tempfile::tempdir().unwrap();
    let in_cache = |line: &str| finish(command(line).env("XDG_CACHE_HOME", cache.path()));
    let name = if cfg!(debug_assertions) { "cbench-100-debug.json" } else { "cbench-100.json" };
    let path = cache.path().join("txsched").join(name);
    fs::create_dir(path.parent().unwrap()).and_then(|()| fs::write(&path, "mine")).unwrap();
    in_cache(&format!("{RUN} 0")).refused(&["damaged", "`txsched calibrate --length 100`"]);

    let calibration = in_cache("calibrate --length 100 --duration 1ms --json").json();
    assert_eq!(fs::read(path.with_added_extension("old1")).unwrap(), b"mine");
    let top = calibration["points"].as_array().unwrap().last().unwrap();
    let ended = in_cache(&format!("{RUN} {}", top["abort_probability"]));
    assert!(!ended.stderr.contains("calibrating"), "{ended:?}");
    assert_eq!(ended.json()["verified"], true);
}

#[test]
fn the_file_decides_the_mix_however_it_was_saved() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let windows = format!("\u{feff}{}", sample().replace('\n', "\r\n"));
    for bytes in [sample().into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        fs::write(&file, bytes).unwrap();
        let run = txsched_at(&format!("{RUN} 0.2 --calibration"), file.path()).json();
        assert_eq!(run["metrics"]["contended_share"], 0.05);
    }
    txsched_at(&format!("{RUN} 0.95 --calibration"), file.path()).refused(&["unreachable", "0.00 to 0.80"]);
}

#[test]
fn a_file_that_cannot_serve_comes_with_the_command_that_remakes_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let remake = format!("txsched calibrate --length 100 --calibration {}", file.path().display());
    for (text, problem) in [
        (sample()[..90].to_owned(), "damaged"),
        (sample().replace("\"version\": 1", "\"version\": 9"), "newer"),
        (sample().replace("\"cores\": ", "\"cores\": 10"), "another core count"),
    ] {
        fs::write(&file, text).unwrap();
        txsched_at(&format!("{RUN} 0.2 --calibration"), file.path()).refused(&[problem, &remake]);
    }
    txsched_at("calibrate --calibration", file.path().join("below")).refused(&["cannot write"]);
}
