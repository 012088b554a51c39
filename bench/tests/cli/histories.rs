//! `check` and `permissiveness`.

use serde_json::Value;

use crate::{Ended, txsched, txsched_at};

const PERMISSIVE: &str = "p1 write v1\np2 read v1\np2 write v2\np1 commit\np2 commit\n";
const WRITE_SKEW: &str = "p1 read x\np2 read y\np1 write y\np2 write x\np1 commit\np2 commit\n";
/// Only `p1`, which aborts, sees an inconsistent state.
const DOOMED: &str = "p1 read x\np2 write x\np2 write y\np2 commit\np1 read y\np1 abort\n";

fn on_file(line: &str, content: impl AsRef<[u8]>) -> Ended {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    txsched_at(line, file.path())
}

fn row<'a>(rows: &'a Value, engine: &str) -> &'a Value {
    rows.as_array().unwrap().iter().find(|row| row["engine"] == engine).unwrap()
}

#[test]
fn check_exits_with_its_verdict() {
    for (history, codes) in [(PERMISSIVE, [0, 0, 0]), (DOOMED, [1, 1, 0]), (WRITE_SKEW, [1, 1, 1])] {
        for (property, code) in ["opacity", "sser+", "strict-serializability"].into_iter().zip(codes) {
            let ended = on_file(&format!("check --property {property}"), history);
            assert_eq!(ended.code, Some(code), "{property}: {ended:#?}");
            assert_eq!(ended.stdout.contains("cycle: p1@1 -> p2@2 -> p1@1"), code == 1, "{ended:#?}");
        }
    }
}

#[test]
fn a_file_from_windows_reads_like_a_clean_one() {
    let text = format!("\u{feff}{}", WRITE_SKEW.replace(" read ", "\tREAD\t").replace('\n', "\r\n"));
    let ended = on_file("check", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    assert_eq!((ended.code, ended.stdout), (Some(1), on_file("check", WRITE_SKEW).stdout));
}

#[test]
fn bad_input_is_named() {
    for command in ["check", "permissiveness"] {
        on_file(command, "p1 read x\n\np1 comit\n").refused(&["line 3", "expected", "`commit`", "`comit`"]);
        on_file(command, "").refused(&["a statement"]);
        on_file(command, b"p1 read caf\xe9\n").refused(&["line 1", "UTF-8"]);
        txsched_at(command, "no such file").refused(&["no such file"]);
    }
    on_file("check --property linearizability", PERMISSIVE).refused(&["linearizability", "opacity"]);
    on_file("permissiveness", "p1 begin\np1 read x 0\n").refused(&["line 2", "no version"]);
    let crowd: String = (0..1_001).map(|process| format!("p{process} read x\n")).collect();
    on_file("permissiveness", crowd).refused(&["line 1001", "at most 1000 processes"]);
    on_file("permissiveness --histories 5", PERMISSIVE).refused(&["--histories"]);
    txsched("permissiveness --engine tl3").refused(&["tl3", "tl2-avstm"]);
    txsched("permissiveness --engine tl2-avstm:aborts=0").refused(&["aborts", "from 1"]);
    txsched("permissiveness --variables 0").refused(&["--variables"]);
}

#[test]
fn the_papers_example_is_refused_by_tl2_and_dstm_and_accepted_by_avstm() {
    let rows = on_file("permissiveness --json --seeds 10", PERMISSIVE).json();
    assert_eq!(row(&rows, "conflict-graph")["accepted"], 1);
    assert!(row(&rows, "avstm")["accepted"].as_u64() > Some(0));
    for engine in ["tl2", "dstm"] {
        let row = row(&rows, engine);
        assert!(row["accepted"] == 0 && row["needless_aborts"] == 10, "{row}");
    }
    let table = on_file("permissiveness --engine tl2", PERMISSIVE).ok();
    assert!(table.contains("tl2 refuses `p2 commit` (line 5): validation"), "{table}");
}

#[test]
fn safety_is_spelled_as_check_takes_it() {
    let rows = on_file("permissiveness --json --seeds 1", PERMISSIVE).json();
    for (engine, safety) in [("lsa", "opacity"), ("sser", "sser+"), ("avstm-ss", "strict-serializability")] {
        assert_eq!(row(&rows, engine)["safety"], safety);
        on_file(&format!("check --property {safety}"), PERMISSIVE).ok();
    }
}

#[test]
fn an_abort_that_safety_demands_is_not_needless() {
    let rows = on_file("permissiveness --json --engine tl2,avstm", WRITE_SKEW).json();
    for engine in ["conflict-graph", "tl2", "avstm"] {
        let row = row(&rows, engine);
        assert!(row["accepted"] == 0 && row["needless_aborts"] == 0, "{row}");
    }
}

#[test]
fn generated_histories_rank_the_engines_and_follow_the_seed() {
    let run = |seed| txsched(&format!("permissiveness --json --histories 100 --seeds 3 --seed {seed}")).json();
    let rows = run(1);
    let share =
        |engine| row(&rows, engine)["accepted"].as_f64().unwrap() / row(&rows, engine)["runs"].as_f64().unwrap();
    assert!(share("conflict-graph") == 1.0 && share("avstm") > share("tl2") && share("tl2") > 0.0, "{rows}");
    assert_eq!(rows, run(1));
    assert_ne!(rows, run(2));
}
