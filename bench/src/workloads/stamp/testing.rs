//! Gets a real answer for a test to corrupt.

use super::Problem;
use crate::BadInput;
use crate::trial::{self, Settings, Trial};
use crate::workloads::{Failure, Workload};
use parking_lot::Mutex;
use std::time::Duration;
use txsched::{Engine, Runtime};

#[derive(clap::Args)]
struct Capture<'a, P: Problem> {
    #[arg(skip)]
    problem: Option<&'a P>,
    #[arg(skip)]
    answer: Mutex<Option<P::Answer>>,
}

impl<P: Problem> Workload for Capture<'_, P> {
    const NAME: &'static str = "capture";
    const SUMMARY: &'static str = "Keeps the answer to a problem";
    const TIMED: bool = false;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        *self.answer.lock() = self.problem.map(|problem| problem.solve(trial));
        Ok(())
    }
}

/// Solves `problem` on three threads, and checks that the answer verifies.
pub(super) fn solved<P: Problem>(problem: &P) -> P::Answer {
    let capture = Capture { problem: Some(problem), answer: Mutex::new(None) };
    let runtime = Runtime::new("yield").unwrap();
    let mut settings = Settings::new(3);
    settings.timeout = Some(Duration::from_secs(300));
    let run = trial::run(&capture, &runtime, &settings).unwrap();
    assert_eq!(run.verified, Some(true), "{run:?}");
    let answer = capture.answer.into_inner().unwrap();
    assert_eq!(problem.verify(&answer), Ok(()));
    answer
}

/// Checks that once `corrupt` has changed a right answer, the verifier's complaint has `words`.
#[track_caller]
pub(super) fn assert_caught<P: Problem<Answer: Clone>>(
    problem: &P,
    answer: &P::Answer,
    words: &str,
    corrupt: impl FnOnce(&mut P::Answer),
) {
    let mut answer = answer.clone();
    corrupt(&mut answer);
    let complaint = problem.verify(&answer).expect_err(words);
    assert!(complaint.contains(words), "{complaint}");
}
