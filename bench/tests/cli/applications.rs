//! The STAMP applications and `swarm`: on every engine, from files, and into files.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use super::{Ended, command, finish, txsched};

/// Checks that `workload` verifies on each engine, with more threads than a small machine has cores.
fn verifies_on_every_engine(workload: &str) {
    let engines = Vec::from_iter(txsched_bench::harness::engines().iter().map(|engine| engine.name));
    let line =
        format!("compare {workload} --engine {} --policy auto --threads 4 --repeats 1 --json", engines.join(","));
    let runs = txsched(&line).json();
    let runs = runs.as_array().unwrap();
    assert_eq!(Vec::from_iter(runs.iter().map(|run| run["engine"].as_str().unwrap())), engines);
    for run in runs {
        assert!(run["verified"] == true && run["commits"].as_u64() > Some(0), "{run}");
    }
}

macro_rules! on_every_engine {
    ($($name:ident: $workload:literal,)*) => {
        mod verifies_on_every_engine {$(
            #[test]
            fn $name() {
                super::verifies_on_every_engine($workload);
            }
        )*}
    };
}

on_every_engine! {
    bayes: "bayes --records 256",
    genome: "genome --segments 2000",
    intruder: "intruder --flows 500",
    kmeans_high: "kmeans --contention high --threshold 0.5",
    kmeans_low: "kmeans --contention low --threshold 0.5",
    labyrinth: "labyrinth",
    ssca2: "ssca2 --scale 8",
    vacation_high: "vacation --contention high --records 200 --sessions 1000",
    vacation_low: "vacation --contention low --records 200 --sessions 1000",
    yada: "yada --vertices 200",
    intruder_of_words: "intruder --flows 200 --structures words",
    vacation_of_words: "vacation --contention high --records 50 --sessions 300 --structures words",
    yada_of_words: "yada --vertices 100 --structures words",
    swarm: "swarm --duration 100ms",
}

#[test]
fn structures_of_words_do_the_same_job_with_about_the_accesses_of_stamp() {
    for (workload, outcome, stamp) in
        [("vacation", "reservations", 205.0), ("intruder", "attacks", 21.0), ("yada", "triangles_after", 77.0)]
    {
        let [library, words] = ["library", "words"]
            .map(|structures| txsched(&format!("run {workload} --structures {structures} --threads 1 --json")).json());
        assert_eq!(library["metrics"][outcome].as_f64().unwrap(), words["metrics"][outcome], "{workload}");
        let accesses = words["metrics"]["accesses_a_commit"].as_f64().unwrap();
        assert!((0.7..1.3).contains(&(accesses / stamp)), "{workload}: {accesses} against {stamp}");
    }
}

#[test]
fn a_run_that_times_out_is_reported_and_the_comparison_goes_on() {
    for workload in ["labyrinth --side 300", "vacation --records 100 --sessions 60000000"] {
        let ended = txsched(&format!("compare {workload} --policy suicide,auto --threads 3 --timeout 5ms --json"));
        let runs: [Value; 2] = serde_json::from_str(&ended.stdout).unwrap();
        assert!(runs.iter().all(|run| run["timed_out"] == true && run["verified"].is_null()), "{ended:?}");
    }
}

/// A folder with these files in it.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn run_in(folder: &TempDir, line: &str) -> Ended {
    finish(command(&format!("run {line} --threads 2")).current_dir(folder))
}

fn sorted_lines(path: &Path) -> Vec<String> {
    let mut lines = Vec::from_iter(fs::read_to_string(path).unwrap().lines().map(str::to_owned));
    lines.sort();
    lines
}

#[test]
fn kmeans_writes_the_centres_in_the_units_of_its_input() {
    let folder = folder(&[("points.csv", "id,x,y\n1,0,10\n2,2,10\n3,1000,-30\n4,1002,-32\n")]);
    run_in(&folder, "kmeans --input points.csv --clusters 2 --result centres").ok();
    let rounded =
        |line: &String| Vec::from_iter(line.split(' ').map(|word| (word.parse::<f64>().unwrap() * 1e6).round() / 1e6));
    let mut centres = Vec::from_iter(sorted_lines(&folder.path().join("centres")).iter().map(rounded));
    centres.sort_by(|a, b| a[0].total_cmp(&b[0]));
    assert_eq!(centres, [[1.0, 10.0], [1001.0, -31.0]]);
}

#[test]
fn labyrinth_writes_each_routed_path() {
    let folder = folder(&[("maze", "d 3 3 1\np 0 0 0 2 0 0\np 0 1 0 2 1 0\np 0 2 0 2 2 0\nw 1 1 0\n")]);
    let run = run_in(&folder, "labyrinth --input maze --result paths --json").json();
    assert_eq!(sorted_lines(&folder.path().join("paths")), ["0,0,0 1,0,0 2,0,0", "0,2,0 1,2,0 2,2,0"]);
    assert_eq!((run["metrics"]["paths"].as_f64(), run["metrics"]["routed"].as_f64()), (Some(3.0), Some(2.0)));
}

const STRIP: [(&str, &str); 2] =
    [("strip.node", "4 2 0 0\n1 0 0\n2 20 0\n3 20 1\n4 0 1\n"), ("strip.ele", "2 3 0\n1 1 2 3\n2 1 3 4\n")];

#[test]
fn yada_writes_a_mesh_that_needs_no_more_refining() {
    let folder = folder(&STRIP);
    let first = run_in(&folder, "yada --input strip --angle 25 --result fine --json").json();
    let again = run_in(&folder, "yada --input fine --angle 25 --json").json();
    assert_eq!(
        (first["metrics"]["bad_before"].as_f64(), again["metrics"]["bad_before"].as_f64()),
        (Some(2.0), Some(0.0))
    );
    assert_eq!(first["metrics"]["triangles_after"], again["metrics"]["triangles_before"]);
    let nodes = fs::read_to_string(folder.path().join("fine.node")).unwrap();
    assert!(nodes.contains("\n1 0 0\n2 20 0\n3 20 1\n4 0 1\n5 "), "{nodes}");
}

#[test]
fn bad_input_is_refused_and_nothing_is_lost() {
    let others =
        [("ragged", "1 2 3\n2 4\n"), ("points", "1 2 3\n"), ("maze", "d 2 2 1\np 0 0 0 2 0 0\n"), ("old", "kept")];
    let folder = folder(&[&STRIP[..], &others].concat());
    for (line, words) in [
        ("kmeans --input ragged --result old", &["ragged: line 2", "ragged row"][..]),
        ("kmeans --input points --clusters 2", &["--clusters"]),
        ("kmeans --input absent", &["absent", "cannot read"]),
        ("kmeans --clusters 0", &["--clusters", "1 to 1024"]),
        ("labyrinth --input maze --result old", &["maze: line 2", "outside"]),
        ("labyrinth --result absent/paths", &["cannot write"]),
        ("yada --input strip --result strip", &["overwrite the input"]),
        ("yada --input strip --angle 45", &["--angle", "may not end"]),
        ("ssca2 --scale 40", &["--scale", "3 to 20"]),
        ("vacation --records 99999999999", &["--records"]),
    ] {
        run_in(&folder, line).refused(words);
    }
    assert_eq!(fs::read_to_string(folder.path().join("old")).unwrap(), "kept");
    assert_eq!(fs::read_to_string(folder.path().join("strip.node")).unwrap(), STRIP[0].1);
}
