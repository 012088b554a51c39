//! Recordings and results: their formats, their analysis, and the reports made of them.

mod advice;
mod analysis;
mod changes;
mod folders;
mod formats;
mod fuzz;
mod names;
mod pages;
mod sample;
mod writer;

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use txsched_traces::Profile;
use txsched_traces::recording::{self, ReadError, Reader, Record, Writer};

/// The bytes of a recording of `records`, in which each tick ends a block.
fn encode(records: &[Record]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, u64::MAX).unwrap();
    for record in records {
        match *record {
            Record::Tick(at) => writer.flush(at).unwrap(),
            Record::End(at) => {
                writer.finish(at).unwrap();
                break;
            }
            _ => writer.write(record).unwrap(),
        }
    }
    bytes
}

fn decode(bytes: &[u8]) -> Result<Vec<Record>, ReadError> {
    Reader::new(bytes)?.collect()
}

fn analyse(bytes: &[u8]) -> Profile {
    Profile::read(Reader::new(bytes).unwrap()).unwrap()
}

fn put_recording(dir: &Path, bytes: &[u8]) {
    fs::create_dir_all(dir).unwrap();
    fs::write(dir.join(recording::FILE_NAME), bytes).unwrap();
}

/// A new folder that holds a recording.
fn folder_with(bytes: &[u8]) -> TempDir {
    let dir = TempDir::new().unwrap();
    put_recording(dir.path(), bytes);
    dir
}

fn text_of(dir: impl AsRef<Path>, name: &str) -> String {
    fs::read_to_string(dir.as_ref().join(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

#[track_caller]
fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {:?}", text.chars().take(2000).collect::<String>());
}
