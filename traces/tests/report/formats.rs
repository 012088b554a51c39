//! Stored files stay readable, and one that is cut, damaged or newer is told from the others.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use txsched_traces::recording::{ReadError, Record};
use txsched_traces::report;
use txsched_traces::results::{self, Results};

use crate::{analyse, assert_contains, decode, encode, folder_with, sample, text_of};

const RECORDING: &[u8] = include_bytes!("../samples/v1/als/recording.txs");

fn samples() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/v1"))
}

#[test]
fn the_kept_recording_is_read_and_written_alike() {
    assert_eq!(decode(RECORDING).unwrap(), sample::recording());
    // Only the version in the header has changed.
    assert_eq!(encode(&sample::recording())[12..], RECORDING[12..]);
}

#[test]
fn the_kept_results_are_read_and_written_alike() {
    assert_eq!(Results::load(samples()).unwrap(), sample::results());
    let dir = TempDir::new().unwrap();
    report::write(dir.path(), &sample::results()).unwrap();
    for name in ["results.json", "results.csv"] {
        assert_eq!(text_of(&dir, name), text_of(samples(), name));
    }
}

#[test]
fn the_kept_trace_and_folded_text_are_written_alike() {
    let dir = folder_with(RECORDING);
    report::render(dir.path()).unwrap();
    for name in ["trace.json", "cpu.folded"] {
        assert_eq!(text_of(&dir, name), text_of(samples().join("als"), name));
    }
}

#[test]
fn a_recording_cut_at_any_byte_keeps_its_whole_blocks() {
    let all = sample::recording();
    let mut lengths = Vec::new();
    for cut in 0..RECORDING.len() {
        let records = decode(&RECORDING[..cut]).unwrap();
        assert!(all.starts_with(&records) && matches!(records.last(), None | Some(Record::Tick(_))), "cut at {cut}");
        lengths.push(records.len());
    }
    lengths.dedup();
    assert_eq!(lengths.len(), 3, "none, one and two blocks of the three");
}

#[test]
fn a_cut_recording_renders_with_a_warning() {
    for (cut, commits) in [(0, 0), (5, 0), (RECORDING.len() - 1, 1000)] {
        assert_eq!(analyse(&RECORDING[..cut]).summary().commits, commits);
        let dir = folder_with(&RECORDING[..cut]);
        assert_contains(&report::render(dir.path()).unwrap().warnings[0], "cut short");
        assert_contains(&text_of(&dir, "index.html"), "cut short");
    }
    assert!(report::render(folder_with(RECORDING).path()).unwrap().warnings.is_empty());
}

#[test]
fn zeros_left_by_a_crash_are_a_cut() {
    let zeroed = [&RECORDING[..RECORDING.len() - 20], &[0; 100_000]].concat();
    let summary = analyse(&zeroed).summary();
    assert_eq!((summary.commits, summary.cut_short), (1000, true));
    assert!(matches!(decode(&[&zeroed[..], &[1]].concat()), Err(ReadError::Damaged { .. })));
}

#[test]
fn every_flipped_bit_is_an_error() {
    for bit in 0..RECORDING.len() * 8 {
        let mut bytes = RECORDING.to_vec();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(decode(&bytes).is_err(), "bit {bit}");
    }
}

#[test]
fn an_unreadable_recording_is_named_with_its_cause() {
    let changed = |index: usize, byte| [&RECORDING[..index], &[byte], &RECORDING[index + 1..]].concat();
    for (bytes, cause) in [
        (changed(8, 9), "format version 9 is newer"),
        (changed(30, 0xff), "damaged at byte 12: a block does not match its checksum"),
        (changed(14, 0xff), "damaged at byte 12: a block's length is invalid"),
        (b"p1 read x\n".to_vec(), "not a txsched recording"),
        ([RECORDING, RECORDING].concat(), "damaged"),
    ] {
        let dir = folder_with(&bytes);
        let message = report::render(dir.path()).unwrap_err().to_string();
        assert_contains(&message, "recording.txs: ");
        assert_contains(&message, cause);
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1, "nothing is written");
    }
}

fn load(bytes: impl AsRef<[u8]>) -> Result<Results, String> {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join(results::FILE_NAME), bytes).unwrap();
    Results::load(dir.path()).map_err(|error| error.to_string())
}

#[test]
fn results_survive_an_editor_and_unknown_keys() {
    let text = text_of(samples(), results::FILE_NAME).replace("\"seed\"", "\"later\": [1],\n\"seed\"");
    let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(load(&text), Ok(sample::results()));
    assert_eq!(load(Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))), Ok(sample::results()));
}

#[test]
fn unreadable_results_are_named_with_their_cause() {
    let text = text_of(samples(), results::FILE_NAME);
    for (text, cause) in [
        (r#"{"txsched_results": 2, "runs": "of another shape"}"#, "format version 2 is newer"),
        (r#"{"version": 1, "runs": []}"#, "not txsched results"),
        (&text[..text.len() / 2], "EOF while parsing"),
        (&text.replace("\"threads\": 4", "\"threads\": -4"), "-4"),
    ] {
        assert_contains(&load(text).unwrap_err(), cause);
    }
}

#[test]
fn a_figure_that_is_not_a_number_is_unavailable() {
    let mut run = sample::run("auto", 4, f64::NAN);
    run.figures.metrics.insert("ratio".into(), f64::INFINITY);
    let dir = TempDir::new().unwrap();
    let results = sample::results_of(vec![run, sample::run("yield", 4, 1e6)]);
    for rendered in [report::write(dir.path(), &results), report::render(dir.path())] {
        assert_contains(&rendered.unwrap().findings[0], "yield made 1M commits");
        for name in ["index.html", "results.csv"] {
            assert!(!text_of(&dir, name).contains("NaN"), "{name}");
        }
    }
}
