//! Starts a run's threads together, watches over them, and turns what they counted into results.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use txsched::Stats;
use txsched_traces::results::{Issued, Run};

use super::seat::{Seat, Shared, Stop, Tally, give_up};
use super::{Failure, Group, Settings, figures};
use crate::{BadInput, Error, interrupt};

/// How often the starter looks for Ctrl-C. Each look takes a core from a measured thread for a moment.
const POLL: Duration = Duration::from_millis(50);
/// Threads that still run this many polls after a timeout are reported as stuck.
const GRACE_POLLS: u32 = 60;

/// The part of a trial that does not depend on the engine.
pub(super) struct Crew<'a> {
    pub settings: &'a Settings,
    groups: Vec<Group>,
    run: Run,
    has_run: bool,
    stop: Option<Stop>,
}

impl<'a> Crew<'a> {
    pub fn new(settings: &'a Settings, groups: Vec<Group>, workload: &str, engine: &str, policy: String) -> Self {
        let mut run = Run::default();
        (run.workload, run.engine, run.policy) = (workload.to_owned(), engine.to_owned(), policy);
        (run.threads, run.seed) = (settings.threads, settings.seed);
        run.issued = if settings.submit { Issued::Submit } else { Issued::Atomically };
        Self { settings, groups, run, has_run: false, stop: None }
    }

    pub fn metric(&mut self, name: &str, value: f64) {
        if value.is_finite() {
            self.run.figures.metrics.insert(name.to_owned(), value);
        }
    }

    pub fn note(&mut self, text: String) {
        self.run.notes.push(text);
    }

    /// In place of [`run`](Self::run): what workers need to take turns on the calling thread, and their groups.
    pub fn stand_by(&mut self) -> (Shared, Vec<Group>) {
        self.has_run = true;
        let shared = Shared::new(self.settings.threads, Duration::MAX);
        shared.window.open();
        (shared, self.groups.clone())
    }

    /// Runs `body` on every thread. If the run is abandoned, this thread gives up as well.
    pub fn run(&mut self, timed: bool, stats: &dyn Fn() -> Stats, body: &(dyn Fn(Seat<'_>) -> Tally + Sync)) {
        assert!(!std::mem::replace(&mut self.has_run, true), "a workload runs its threads once");
        let settings = self.settings;
        let duration = if timed { settings.duration } else { Duration::MAX };
        let shared = &Shared::new(settings.threads, duration);
        let fail = |error: std::io::Error| shared.abandon(Stop::Failed(BadInput::new(error).into()));
        let mut recording = settings.record.as_ref().and_then(|(dir, options)| options.record(dir).map_err(fail).ok());
        let mut finish_recording = || {
            if let Some(Err(error)) = recording.take().map(txsched_probes::Recording::finish) {
                fail(error);
            }
        };
        let before = stats();
        let tallies = thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            let groups = self.groups.iter().enumerate();
            let members =
                groups.flat_map(|(position, group)| std::iter::repeat_n((position, group.name), group.threads));
            for (index, (group, name)) in members.enumerate() {
                let sender = sender.clone();
                let work = move || drop(sender.send(body(Seat::new(settings, shared, index, group))));
                if let Err(error) = thread::Builder::new().name(format!("{name}-{index}")).spawn_scoped(scope, work) {
                    let error = format!("the system allows only {index} of {} threads: {error}", settings.threads);
                    shared.abandon(Stop::Failed(BadInput::new(error).into()));
                    break;
                }
            }
            drop(sender);
            shared.ready.wait();
            shared.window.open();
            self.watch(shared, duration, &receiver, &mut |finished| {
                finish_recording();
                self.report_stuck(shared, timed, finished, &stats().since(&before));
            })
        });
        // The window must not stay open while the recording is completed.
        let open_for = shared.window.close();
        finish_recording();
        self.stop = shared.stop.get().cloned();
        let nanos = match tallies.iter().map(|tally| tally.finished_at).max() {
            Some(last_finish) if !timed && self.stop.is_none() => last_finish,
            _ => open_for,
        };
        figures::fill(&mut self.run, timed, nanos, &stats().since(&before), &self.groups, &tallies);
        if self.stop.is_some() {
            give_up();
        }
    }

    /// Collects the tallies, and meanwhile enforces the duration, the timeout and Ctrl-C.
    fn watch(
        &self,
        shared: &Shared,
        duration: Duration,
        receiver: &Receiver<Tally>,
        if_stuck: &mut dyn FnMut(usize),
    ) -> Vec<Tally> {
        let timeout = self.settings.timeout.unwrap_or(Duration::MAX);
        let (mut tallies, mut overdue) = (Vec::new(), 0);
        loop {
            let now = Duration::from_nanos(shared.window.now());
            if now >= duration {
                // A running thread closes the window on time. This is for when all are asleep.
                shared.window.close();
            }
            if interrupt::requested() {
                shared.abandon(Stop::Failed(Error::Interrupted));
            } else if now >= timeout {
                shared.abandon(Stop::TimedOut);
            }
            let deadlines = [duration, timeout].into_iter().filter_map(|deadline| deadline.checked_sub(now));
            match receiver.recv_timeout(deadlines.fold(POLL, Duration::min)) {
                Ok(tally) => tallies.push(tally),
                Err(RecvTimeoutError::Timeout) if shared.window.is_abandoned() => {
                    overdue += 1;
                    if overdue == GRACE_POLLS {
                        if_stuck(tallies.len());
                    }
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return tallies,
            }
            if tallies.len() == self.settings.threads {
                return tallies;
            }
        }
    }

    /// Hands what is known to a caller who can go on without this run's threads.
    fn report_stuck(&self, shared: &Shared, timed: bool, finished: usize, stats: &Stats) {
        let Some(sender) = &self.settings.if_stuck else { return };
        let mut run = self.run.clone();
        figures::fill(&mut run, timed, shared.window.close(), stats, &[], &[]);
        let stuck = run.threads - finished;
        run.notes.push(format!("{stuck} of its threads did not stop, and may have slowed the runs after it"));
        // The caller may have stopped waiting.
        let _ = sender.send(judge(run, shared.stop.get().cloned(), Ok(())));
    }

    /// The results, given how the workload's own code ended: with a panic, or with a verdict unless it gave up.
    pub fn conclude(self, panic: Option<String>, verdict: Result<(), Failure>) -> Result<Run, Error> {
        let stop = self.stop.or(panic.map(Stop::Panicked));
        assert!(self.has_run || stop.is_some() || verdict.is_err(), "`{}` ran no thread", self.run.workload);
        judge(self.run, stop, verdict)
    }
}

fn judge(mut run: Run, stop: Option<Stop>, verdict: Result<(), Failure>) -> Result<Run, Error> {
    match (stop, verdict) {
        (Some(Stop::Failed(error)), _) => return Err(error),
        (Some(Stop::TimedOut), _) => {
            run.timed_out = true;
            if figures::is_livelock(&run) {
                run.notes.push("a livelock: over 99 in 100 attempts aborted".to_owned());
            }
        }
        (Some(Stop::Panicked(message)), _) => {
            run.verified = Some(false);
            run.notes.push(format!("the workload panicked: {message}"));
        }
        (None, Err(Failure::BadInput(error))) => return Err(error.into()),
        (None, Err(Failure::Invariant(complaint))) => {
            run.verified = Some(false);
            run.notes.push(format!("verification failed: {complaint}"));
        }
        (None, Ok(())) => run.verified = Some(true),
    }
    Ok(run)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trial::seat::catch;

    #[test]
    fn a_thread_that_cannot_be_stopped_is_reported_while_it_is_still_there() {
        let (sender, receiver) = mpsc::channel();
        let settings = Settings { timeout: Some(Duration::from_millis(1)), if_stuck: Some(sender), ..Settings::new(1) };
        let (receiver, report) = (parking_lot::Mutex::new(receiver), std::sync::OnceLock::new());
        let mut crew = Crew::new(&settings, vec![Group::new("all", 1)], "stuck", "none", String::new());
        let body = |mut seat: Seat<'_>| {
            seat.start();
            report.get_or_init(|| (0..1200).find_map(|_| receiver.lock().recv_timeout(2 * POLL).ok()));
            seat.finish(Stats::default(), Ok(()))
        };
        assert_eq!(catch(&mut || crew.run(false, &Stats::default, &body)), Ok(()));
        let run = report.into_inner().flatten().expect("nothing was reported").unwrap();
        assert!(run.timed_out && run.notes[0].starts_with("1 of its threads did not stop"), "{run:?}");
    }
}
