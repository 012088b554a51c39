//! What a workload is handed: the means to run its threads, measured.

use super::crew::Crew;
use super::seat::{Seat, catch};
use super::{Group, Worker};
use crate::Rng;
use parking_lot::Mutex;
use std::fmt::Display;
use std::time::Duration;
use txsched::{Engine, Runtime};
use txsched_engines::tape::Tape;

/// Stands in for a timed workload's threads. It gets their groups, and a function that runs one operation of a thread at
/// a time of its choosing.
pub(crate) type Conductor<'a> = dyn FnMut(&[Group], &mut dyn FnMut(usize, Duration)) + Send + Sync + 'a;

/// One run of a workload. Only the time inside [`timed`](Self::timed) or
/// [`to_completion`](Self::to_completion) is measured, and a workload calls one of them once.
pub struct Trial<'a, E: Engine> {
    pub(super) runtime: &'a Runtime<E>,
    pub(super) crew: Crew<'a>,
    pub(super) conductor: Option<&'a mut Conductor<'a>>,
}

impl<'a, E: Engine> Trial<'a, E> {
    /// The runtime, for setting up and verifying. Those transactions are not counted.
    pub fn runtime(&self) -> &'a Runtime<E> {
        self.runtime
    }

    /// How many threads will run.
    pub fn threads(&self) -> usize {
        self.crew.settings.threads
    }

    /// A generator for setting up, seeded from the run's seed.
    pub fn rng(&self) -> Rng {
        Rng::new(self.crew.settings.seed)
    }

    /// Adds a figure to the run's `metrics`, such as the number of paths routed. One that is not finite is left out.
    pub fn metric(&mut self, name: &str, value: f64) {
        self.crew.metric(name, value);
    }

    /// Adds a remark to the run's `notes`.
    pub fn note(&mut self, text: impl Display) {
        self.crew.note(text.to_string());
    }

    /// Has every thread repeat `operation` until the run's duration is over.
    ///
    /// Each thread first makes a state of its own with `init`. The states are returned in the
    /// order of the threads, for the verifier. They cover every operation, also the last ones,
    /// which end too late to be counted.
    pub fn timed<S: Send>(
        &mut self,
        init: impl Fn(&Worker<'_, E>) -> S + Sync,
        operation: impl Fn(&mut Worker<'_, E>, &mut S) + Sync,
    ) -> Vec<S> {
        if const { E::ID == Tape::ID }
            && let Some(conductor) = self.conductor.take()
        {
            let (shared, groups) = self.crew.stand_by();
            let members = groups.iter().enumerate().flat_map(|(at, group)| std::iter::repeat_n(at, group.threads));
            let seats = members.enumerate().map(|(index, group)| Seat::new(self.crew.settings, &shared, index, group));
            let workers = seats.map(|seat| Worker::new(self.runtime, seat));
            let mut threads = Vec::from_iter(workers.map(|worker| (init(&worker), worker)));
            conductor(&groups, &mut |thread, now| {
                let (state, worker) = &mut threads[thread];
                worker.conducted_at = Some(now);
                operation(worker, state);
            });
            return threads.into_iter().map(|(state, _)| state).collect();
        }
        self.on_every_thread(true, |worker| {
            let mut state = init(worker);
            worker.seat.start();
            if worker.seat.settings.only_thread.is_some_and(|only| only != worker.index()) {
                return state;
            }
            while worker.seat.meter.proceed() {
                operation(worker, &mut state);
            }
            state
        })
    }

    /// Has every thread run `body` once, and measures the time until the last one is done.
    ///
    /// Phases are separated with [`Worker::barrier`]. The results are returned in the order of the
    /// threads.
    pub fn to_completion<R: Send>(&mut self, body: impl Fn(&mut Worker<'_, E>) -> R + Sync) -> Vec<R> {
        self.on_every_thread(false, |worker| {
            worker.seat.start();
            body(worker)
        })
    }

    fn on_every_thread<R: Send>(&mut self, timed: bool, body: impl Fn(&mut Worker<'_, E>) -> R + Sync) -> Vec<R> {
        let runtime = self.runtime;
        let results: Vec<_> = (0..self.threads()).map(|_| Mutex::new(None)).collect();
        self.crew.run(timed, &|| runtime.stats(), &|seat: Seat<'_>| {
            let mut worker = Worker::new(runtime, seat);
            let before = runtime.thread_stats();
            let outcome = catch(&mut || {
                let result = body(&mut worker);
                *results[worker.index()].lock() = Some(result);
            });
            worker.seat.finish(runtime.thread_stats().since(&before), outcome)
        });
        results.into_iter().filter_map(Mutex::into_inner).collect()
    }
}
