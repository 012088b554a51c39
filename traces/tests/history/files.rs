//! Reading history files, and what the checker says of them.

use txsched_traces::history::{Command, History, Property, Recorder};
use txsched_traces::text;

use crate::verdicts;

const WRITE_SKEW: &str = include_str!("../histories/write-skew.txt");

fn parse(text: &str) -> History {
    text.replace(", ", "\n").parse().unwrap()
}

#[test]
fn the_samples_keep_their_meaning() {
    assert_eq!(verdicts(&include_str!("../histories/permissive.txt").parse().unwrap()), [true; 3]);
    assert_eq!(verdicts(&WRITE_SKEW.parse().unwrap()), [false; 3]);
    let recorded: History = include_str!("../histories/recorded.txt").parse().unwrap();
    assert_eq!(verdicts(&recorded), [false, false, true]);
    assert_eq!(parse(&recorded.to_string()).to_string(), recorded.to_string());
}

#[test]
fn a_violation_shows_its_cycle() {
    let violation =
        parse("a read x, b write x, b commit, c write y, c commit, a read y").check(Property::Opacity).unwrap_err();
    assert_eq!(
        violation.to_string(),
        "cycle: a@1 -> b@2 -> c@4 -> a@1
  a@1 comes before b@2: `a read x` (line 1) sees a value that `b commit` (line 3) replaces
  b@2 comes before c@4: it ends on line 3, and the other begins on line 4
  c@4 comes before a@1: its write is published by `c commit` (line 5) and seen by `a read y` (line 6)
  a@1 is unfinished, but its reads must still be consistent"
    );
}

#[test]
fn a_saved_history_has_its_format_and_the_lines_that_its_violation_names() {
    let mut built = History::new();
    for (process, command) in
        [(0, Command::Read(0)), (1, Command::Write(0)), (1, Command::Commit), (0, Command::Read(0))]
    {
        built.push(process, command);
    }
    let file = built.to_string();
    assert!(file.starts_with("format 1\np1 read v1\n"), "{file}");
    let saved: History = file.parse().unwrap();
    assert_eq!(saved.statements(), built.statements());
    assert_eq!(saved.check(Property::Opacity).unwrap_err(), built.check(Property::Opacity).unwrap_err());
}

#[test]
fn an_unfair_binding_excuses_an_inconsistent_snapshot() {
    let doomed = |writer_reads: &str| {
        parse(&format!(
            "k write z, k commit, t read z, t read x, {writer_reads}, w write x, w write y, \
             w commit, t read y, t abort"
        ))
    };
    assert_eq!(verdicts(&doomed("w read other")), [false, true, true]);
    assert_eq!(verdicts(&doomed("w read z")), [false, false, true]);
}

#[test]
fn impossible_versions_are_violations() {
    for (text, cause) in [
        ("p write x 1, q read x 1, q commit, p abort", "no other transaction commits"),
        ("p write x 1, p write x 2, q read x 1, p commit, q commit", "no other transaction"),
        ("p read x 1, p write x 1, p commit", "no other transaction commits"),
        ("p write x 1, p read x 0, p commit", "misses the transaction's own"),
        ("p write x 1, q write x 1, p commit, q commit", "both commit version 1 of x"),
        ("p write x 1, p commit, q read x 0, q commit", "it ends on line 2"),
    ] {
        let violation = parse(text).check(Property::StrictSerializability).unwrap_err();
        assert!(violation.to_string().contains(cause), "{text}: {violation}");
    }
}

#[test]
fn an_untidy_file_reads_like_a_clean_one() {
    let untidy =
        WRITE_SKEW.replace(" read ", "\tREAD  ").replace("p2 commit", " P2 Commit # done").replace('\n', " \r\n\r\n");
    let bytes: Vec<u8> = format!("\u{feff}{untidy}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let history: History = text::decode(&bytes).unwrap().parse().unwrap();
    assert_eq!(history.to_string(), WRITE_SKEW.parse::<History>().unwrap().to_string());
}

#[test]
fn a_malformed_file_names_its_line_and_what_was_expected() {
    for (text, line, expected) in [
        ("p1 read x\n\np1 reed x", 3, "`read`, `write`, `commit`, `abort` or `begin` after"),
        ("p1", 1, "`read`"),
        ("p1 read", 1, "the name of a variable"),
        ("p1 read x;", 1, "the name of a variable"),
        ("p1: read x", 1, "the name of a process"),
        ("p1 read x\u{200b}", 1, "the name of a variable"),
        ("p1 read x y", 1, "a version number or the end of the line, found `y`"),
        ("p1 read x -1", 1, "a version number"),
        ("p1 read x 1 2", 1, "the end of the line, found `2`"),
        ("p1 commit x", 1, "the end of the line, found `x`"),
        ("p1 read x\np2 write X", 2, "`x` as before"),
        ("p1 read x 0\np1 write x", 2, "a version"),
        ("p1 read x\np1 write x 1", 2, "no version"),
        ("p1 write x 0", 1, "a version above 0"),
        ("p1 read x\np1 begin", 2, "`commit` or `abort` of the transaction begun on line 1"),
        ("format 2\np1 read x", 1, "format 1"),
        ("# nothing\n", 1, "a statement"),
    ] {
        let message = text.parse::<History>().unwrap_err().to_string();
        assert!(message.starts_with(&format!("line {line}: expected {expected}")), "{message}");
    }
}

#[test]
fn a_recorded_restart_is_two_transactions() {
    let recorder = Recorder::new();
    let mut log = recorder.process();
    log.begin();
    log.write(0, 1);
    log.begin();
    log.read(0, 0);
    log.commit();
    let history = parse(&recorder.merge([log]).to_string());
    assert_eq!((history.transactions(), verdicts(&history)), (2, [true; 3]));
}
