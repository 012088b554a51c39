//! How a run ends when its workload misbehaves.

use std::time::Duration;

use txsched::{Engine, Runtime, TVar};
use txsched_bench::BadInput;
use txsched_bench::harness::{self, Run, Settings, Trial};
use txsched_bench::workloads::{Failure, Workload, ensure};

use crate::watched;

const THREADS: usize = 4;
const INCREMENTS: usize = 100;

#[derive(Clone, Copy, Default, PartialEq)]
enum Fault {
    #[default]
    None,
    LostUpdate,
    Panic,
    Livelock,
}

/// Every thread counts, and then they meet. Thread 0 has the fault.
#[derive(clap::Args)]
struct Counting {
    #[arg(skip)]
    fault: Fault,
}

impl Workload for Counting {
    const NAME: &str = "counting";
    const SUMMARY: &str = "Counts";
    const TIMED: bool = false;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn run<E: Engine>(&self, (): (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let counter = TVar::<usize, E>::with_engine(0);
        trial.runtime().atomically(|tx| counter.write(tx, 0));
        let cores = harness::cores();
        trial.to_completion(|worker| {
            let fault = if worker.index() == 0 { self.fault } else { Fault::None };
            assert_eq!(harness::cores(), cores, "the thread is still pinned");
            for _ in 0..INCREMENTS {
                worker.atomically("count", |tx| match fault {
                    Fault::None => counter.modify(tx, |count| count + 1),
                    Fault::LostUpdate => Ok(()),
                    Fault::Panic => panic!("planted"),
                    Fault::Livelock => tx.restart(),
                });
            }
            assert_eq!(worker.try_atomically("cancel", |_| Ok(Err::<(), _>(1))), Err(1));
            worker.barrier();
        });
        trial.metric("count", counter.load() as f64);
        ensure!(counter.load() == THREADS * INCREMENTS, "counted {}", counter.load());
        Ok(())
    }
}

fn run(fault: Fault) -> Run {
    let mut settings = Settings::new(THREADS);
    settings.timeout = (fault == Fault::Livelock).then_some(Duration::from_millis(50));
    harness::run(&Counting { fault }, &Runtime::new("yield").unwrap(), &settings).unwrap()
}

#[test]
fn only_the_workers_commits_are_counted() {
    watched(|| {
        let run = run(Fault::None);
        assert_eq!((run.verified, run.figures.commits, run.figures.fairness), (Some(true), 400, Some(1.0)));
        assert_eq!(run.figures.metrics["count"], 400.0);
    });
}

#[test]
fn a_broken_invariant_is_reported_with_the_verifiers_words() {
    watched(|| {
        let run = run(Fault::LostUpdate);
        assert_eq!((run.verified, run.notes), (Some(false), vec!["verification failed: counted 300".to_owned()]));
    });
}

#[test]
fn a_panic_fails_the_run_and_frees_the_threads_at_the_barrier() {
    watched(|| {
        let run = run(Fault::Panic);
        assert_eq!(run.verified, Some(false));
        assert_eq!(run.notes.last().unwrap(), "the workload panicked: planted");
    });
}

#[test]
fn a_livelock_times_out_unverified() {
    watched(|| {
        let run = run(Fault::Livelock);
        assert!(run.timed_out && run.verified.is_none() && run.seconds >= 0.05, "{run:?}");
        let is_livelock = run.figures.aborts.unwrap() > 99 * run.figures.commits;
        assert_eq!(run.notes.iter().any(|note| note.starts_with("a livelock")), is_livelock, "{run:?}");
    });
}

#[test]
fn settings_that_a_workload_cannot_follow_are_refused() {
    let (mut submitting, mut working) = (Settings::new(1), Settings::new(1));
    (submitting.submit, working.work) = (true, Duration::from_micros(1));
    for (settings, flag) in [(submitting, "--submit"), (working, "--work"), (Settings::new(0), "--threads")] {
        let error =
            harness::run(&Counting { fault: Fault::None }, &Runtime::new("yield").unwrap(), &settings).unwrap_err();
        assert!(error.to_string().contains(flag), "{error}");
    }
}
