//! Starting and stopping.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use txsched::{TVar, atomically};
use txsched_probes::{Options, SampleEvent, record};

use crate::support::{Recorded, recorded, turn};

#[test]
fn a_second_recording_is_refused_and_leaves_the_first_whole() {
    let _turn = turn();
    let dir = tempfile::tempdir().unwrap();
    let first = record(dir.path()).unwrap();
    atomically(|_| Ok(()));
    assert_eq!(record(dir.path()).unwrap_err().kind(), ErrorKind::ResourceBusy);
    drop(first);
    assert_eq!(Recorded::load(dir.path()).summary.commits, 1);
}

#[test]
fn bad_settings_and_folders_get_an_error_that_names_them() {
    let _turn = turn();
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = record(file.path()).unwrap_err().to_string();
    assert!(error.starts_with(&format!("cannot record to {}: ", file.path().display())), "{error}");
    let error = Options::new().frequency(0).record(file.path()).unwrap_err().to_string();
    assert_eq!(error, "the sampling frequency must be from 1 to 10000, not 0");
    assert!("branches".parse::<SampleEvent>().unwrap_err().contains("task-clock, cache-misses, page-faults"));
    assert_eq!(recorded(Options::new(), || atomically(|_| Ok(()))).summary.commits, 1);
}

#[test]
fn recordings_start_and_stop_while_transactions_run() {
    let _turn = turn();
    let (var, stop) = (TVar::new(0_u64), AtomicBool::new(false));
    let increment = || atomically(|tx| var.modify(tx, |n| n + 1));
    let work = || std::iter::repeat_with(increment).take_while(|()| !stop.load(Relaxed)).count() as u64 + 1;
    let (recorded_commits, increments) = thread::scope(|scope| {
        let workers = [(); 3].map(|()| scope.spawn(work));
        let observe = |_| {
            let recorded = recorded(Options::new().frequency(10_000), || {
                let before = var.load();
                while var.load() < before + 100 {
                    thread::yield_now();
                }
            });
            recorded.summary.commits
        };
        let commits: Vec<_> = (0..3).map(observe).collect();
        stop.store(true, Relaxed);
        (commits, workers.map(|worker| worker.join().unwrap()))
    });
    assert_eq!(var.load(), increments.iter().sum::<u64>());
    assert!(recorded_commits.iter().all(|&commits| commits >= 90), "{recorded_commits:?}");
    assert!(recorded_commits.iter().sum::<u64>() <= var.load());
}

#[test]
fn a_transaction_in_a_thread_locals_destructor_is_recorded() {
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            atomically(|_| Ok(()));
        }
    }
    thread_local!(static LAST: Last = const { Last });

    let _turn = turn();
    let recorded = recorded(Options::new(), || thread::spawn(|| LAST.with(|_| atomically(|_| Ok(())))).join().unwrap());
    assert_eq!(recorded.summary.commits, 2);
}
