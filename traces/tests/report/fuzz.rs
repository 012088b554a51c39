//! Seeded fuzzing: no recording and no results make the reader or the renderer panic.
//!
//! `TXSCHED_FUZZ_CASES=200000` makes a long run of it.

use std::fs;
use std::ops::Range;

use fastrand::Rng;
use serde_json::{Value, json};
use tempfile::TempDir;
use txsched_traces::recording::{Reader, Record};
use txsched_traces::{Profile, report};

use crate::names::check_flamegraph;
use crate::{encode, folder_with, sample, text_of};

fn seeds(divisor: u64) -> Range<u64> {
    0..std::env::var("TXSCHED_FUZZ_CASES").map_or(4000, |cases| cases.parse().unwrap()) / divisor
}

/// Names the seed of the case that panics.
struct Case(u64);

impl Drop for Case {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the failing seed is {}", self.0);
        }
    }
}

/// The sample with some bytes changed and its checksum made right, so that the change reaches the decoder.
fn mutated_bytes(rng: &mut Rng, payload: &[u8]) -> Vec<u8> {
    let mut payload = payload.to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..payload.len());
        match rng.u8(..5) {
            0 => drop(payload.remove(at)),
            1 => drop(payload.splice(at..=at, [0xff; 9].into_iter().chain([1]))),
            2 => payload.insert(at, rng.u8(..)),
            3 => payload[at] = rng.u8(..16),
            _ => payload[at] ^= 1 << rng.u8(..8),
        }
    }
    let length = payload.len() as u32;
    let header = [1, length, !length, crc32fast::hash(&payload)].map(u32::to_le_bytes);
    [b"TXSCHED\0", header.as_flattened(), &payload].concat()
}

#[test]
fn any_bytes_are_read_or_refused() {
    let payload: Vec<u8> =
        sample::recording().iter().flat_map(|record| postcard::to_allocvec(record).unwrap()).collect();
    let (mut read, mut refused) = (0, 0);
    for seed in seeds(1) {
        let _case = Case(seed);
        let bytes = mutated_bytes(&mut Rng::with_seed(seed), &payload);
        match Profile::read(Reader::new(bytes.as_slice()).unwrap()) {
            Ok(profile) => {
                read += 1;
                profile.summary();
                if seed % 20 == 0 {
                    assert_renders(&bytes);
                }
            }
            Err(_) => refused += 1,
        }
    }
    assert!(read > refused / 10 && refused > read / 10, "{read} read, {refused} refused");
}

fn assert_renders(recording: &[u8]) {
    let dir = folder_with(recording);
    report::render(dir.path()).unwrap();
    serde_json::from_str::<Value>(&text_of(&dir, "trace.json")).unwrap();
    let paths = fs::read_dir(&dir).unwrap().map(|entry| entry.unwrap().path());
    for svg in paths.filter(|path| path.extension().is_some_and(|extension| extension == "svg")) {
        check_flamegraph(&svg);
    }
}

/// Puts extremes in place of some of the leaves of `value`.
fn distort(rng: &mut Rng, value: &mut Value) {
    *value = match value {
        Value::Array(items) => return items.iter_mut().for_each(|item| distort(rng, item)),
        Value::Object(fields) => return fields.values_mut().for_each(|field| distort(rng, field)),
        _ if rng.u8(..8) > 0 => return,
        Value::Number(number) if number.is_f64() => json!(rng.choice([0.0, -1.0, 1e-300, 1e300, f64::MAX])),
        Value::Number(_) => json!(rng.choice([0, 1, 2, u32::MAX.into(), 1 << 55, u64::MAX])),
        Value::Bool(flag) => json!(!*flag),
        Value::String(_) => json!(rng.choice(["", " ", "-", "1 2", "é\u{ffff}", "1e308", "NaN", "ags"])),
        Value::Null => return,
    };
}

/// `original` distorted, unless that is not of its type any more.
fn distorted<T: Clone + serde::Serialize + serde::de::DeserializeOwned>(rng: &mut Rng, original: &T) -> T {
    let mut value = serde_json::to_value(original).unwrap();
    distort(rng, &mut value);
    serde_json::from_value(value).unwrap_or_else(|_| original.clone())
}

fn distorted_recording(rng: &mut Rng) -> Vec<u8> {
    let mut records = [sample::recording(), sample::recording()].concat();
    records.retain(|record| !matches!(record, Record::End(_)) && rng.u8(..4) > 0);
    rng.shuffle(&mut records);
    records.push(Record::End(1));
    encode(&Vec::from_iter(records.iter().map(|record| distorted(rng, record))))
}

#[test]
fn records_with_any_values_in_any_order_render() {
    for seed in seeds(50) {
        let _case = Case(seed);
        assert_renders(&distorted_recording(&mut Rng::with_seed(seed)));
    }
}

#[test]
fn results_with_any_values_render() {
    for seed in seeds(100) {
        let (_case, mut rng, dir) = (Case(seed), Rng::with_seed(seed), TempDir::new().unwrap());
        let mut results = sample::results();
        results.runs.extend([sample::run("al", 4, 1e6), sample::run("als", 64, 1e6)]);
        for (index, run) in results.runs.iter_mut().enumerate() {
            *run = distorted(&mut rng, run);
            run.profile = (index < 2).then(|| index.to_string());
            crate::put_recording(&dir.path().join(index.to_string()), &distorted_recording(&mut rng));
        }
        report::write(dir.path(), &results).unwrap();
        assert!(text_of(&dir, "index.html").ends_with("</html>\n"));
    }
}
