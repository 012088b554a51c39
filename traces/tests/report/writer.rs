//! The writer keeps to its limit, and loses no total in doing so.

use std::io::{self, Write};

use txsched_traces::recording::{Outcome, Record, Writer};

use crate::sample::{AUDIT, MS, TRANSFER, abort, attempt, attempts, count, event, level, origin};
use crate::{analyse, decode, sample};

/// A program with ever new threads and variables, that runs for `ticks` flushes.
fn endless_program(ticks: u64, limit: u64) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), limit).unwrap();
    for id in 0..ticks * 10 {
        let thread = id as u32;
        for record in [
            Record::Thread { id: thread, name: format!("worker {id}") },
            Record::Variable { id, origin: origin("node", "src/list.rs", 7) },
            Record::Counter { thread: 0, name: "cycles".into(), value: id + 1, scaled: false },
            count(thread, attempts(AUDIT, abort(id, TRANSFER)), [2, 8, 0, 0]),
            count(thread, attempts(AUDIT, Outcome::Commit), [3, 8, 0, 0]),
            event(thread, id, attempt(1, AUDIT, Outcome::Commit, None)),
            event(thread, id, level(0.5, true, true)),
        ] {
            writer.write(&record).unwrap();
        }
        if id % 10 == 9 {
            writer.flush(id).unwrap();
        }
    }
    writer.finish(MS).unwrap()
}

#[test]
fn totals_stay_exact_within_the_limit() {
    const LIMIT: u64 = 50_000;
    for ticks in [10, 50, 3000] {
        let bytes = endless_program(ticks, LIMIT);
        assert!((bytes.len() as u64) < LIMIT + 2000, "{} bytes after {ticks} ticks", bytes.len());
        let summary = analyse(&bytes).summary();
        assert_eq!((summary.commits, summary.aborts), (ticks * 30, ticks * 20));
        assert_eq!(summary.events + summary.dropped_events, ticks * 20);
        assert_eq!(summary.dropped_events > 0, ticks > 10);
        assert_eq!(summary.counters[0].value, ticks * 10);
    }
}

#[test]
fn a_full_disk_is_an_error_that_leaves_a_readable_start() {
    struct Disk(Vec<u8>);

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            match bytes.len().min(1000 - self.0.len()) {
                0 => Err(io::ErrorKind::StorageFull.into()),
                room => self.0.write(&bytes[..room]),
            }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let mut disk = Disk(Vec::new());
    let mut writer = Writer::new(&mut disk, u64::MAX).unwrap();
    let record = &sample::recording()[0];
    let error = (0..1000).find_map(|now| writer.write(record).and_then(|()| writer.flush(now)).err());
    assert_eq!(error.unwrap().kind(), io::ErrorKind::StorageFull);
    assert_eq!(&decode(&disk.0).unwrap()[0], record);
    assert!(analyse(&disk.0).summary().cut_short);
}
