//! What the workers share, and how one runs a job.
//!
//! A job that blocks in `retry` waits in a table, out of every queue, until a commit or its deadline puts it back. Once
//! the runtime is dropped, the workers end as soon as no job is queued, running, owed a wake-up or waiting for a deadline.

use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::Instant;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::EMPLOYER;
use super::crew::{Crew, Pace};
use super::habits::{Habit, Habits, Notes};
use super::handle::JobError;
use super::job::{Bond, Job, Run};
use crate::attempt::{Pause, Shared};
use crate::observe::{self, Event, Note};
use crate::os::affinity;
use crate::panics::contain;
use crate::storage::local::Local;
use crate::wait::watch::{ROLE, Role, Watch};

pub(super) struct Pool {
    pub(super) runtime: Arc<Shared>,
    /// The `Executor` holds it, and so does each job that waits for a deadline. Once the executor is gone, only a worker
    /// at work or a holder of the lock of `blocked` adds to that; the workers end if it is done under that lock.
    pub(super) crew: Crew<Job>,
    pub(super) habits: Habits,
    /// Gathering jobs pays through the solo path. The papers' policies have none, and see jobs as their papers do.
    learns: bool,
    blocked: Mutex<Blocked>,
}

#[derive(Default)]
struct Blocked {
    jobs: FxHashMap<u64, Sleeper>,
    tickets: u64,
    closed: bool,
}

struct Sleeper {
    job: Job,
    queue: usize,
    has_deadline: bool,
}

impl Pool {
    pub(super) fn new(runtime: &Arc<Shared>) -> Self {
        Self {
            runtime: runtime.clone(),
            crew: Crew::new(runtime.cpus.len(), runtime.queue_capacity),
            habits: Habits::new(),
            learns: runtime.policy.locks_at_commit(),
            blocked: Mutex::default(),
        }
    }

    pub(super) fn work(self: Arc<Self>, index: usize) {
        if self.runtime.pins {
            affinity::pin(self.runtime.cpus[index]);
        }
        EMPLOYER.set(self.runtime.key);
        ROLE.set(Role::Executor);
        let (mut notes, mut pace) = (Notes::new(), Pace::default());
        let may_take =
            |job: &Job, is_stalled| job.bond == Bond::Free && (is_stalled || self.habits.of(job.site) == Habit::Spread);
        while self.crew.rest(index, may_take) {
            while let Some(job) = self.crew.next(index, &mut pace, |job| job.task.prefetch()) {
                self.run(job, index, &mut notes);
            }
            self.release();
        }
        let abandoned = std::mem::take(&mut self.blocked.lock().jobs);
        abandoned.into_values().for_each(discard);
    }

    /// Runs `job` on worker `index`.
    #[inline]
    fn run(self: &Arc<Self>, mut job: Job, index: usize, notes: &mut Notes) {
        if observe::generation() != 0 {
            // A worker's queues are numbered after those of the policy.
            let queues = &self.crew.queues;
            let depth = Note::QueueDepth { queue: queues.len() + index, depth: queues[index].len() };
            Local::with(|local| local.hook.event(&Event::Policy(depth)));
        }
        let (runtime, past) = (&self.runtime, &mut job.past);
        let mut run = Run { runtime, site: job.site, queue: index, past, attempts: 0, error: None };
        let began = (self.learns && notes.wants_time(job.site)).then(Instant::now);
        let pause = job.task.run(&mut run);
        if self.learns {
            notes.add(job.site, began.map(|began| began.elapsed()), run.attempts > 1, &self.habits);
        }
        match pause {
            None => {
                if let Some(JobError::Panicked(panic)) = run.error.map(|error| *error) {
                    let panic = panic.into_payload();
                    discard(if let Some(scope) = &job.scope { scope.keep(panic) } else { Some(panic) });
                }
                discard(job);
            }
            Some(Pause::Blocked(watch)) => self.block(job, index, watch),
            Some(Pause::Move(progress)) => {
                (job.past.get_or_insert_default().progress, job.bond) = (progress, Bond::Bound);
                self.requeue(job, progress.queue.unwrap_or(index));
            }
            Some(Pause::Restart | Pause::Later(..)) => self.requeue(job, index),
        }
    }

    fn requeue(&self, job: Job, queue: usize) {
        let stealable = job.bond == Bond::Free;
        self.crew.push(queue, &mut [job].into_iter(), true, stealable);
    }

    fn block(self: &Arc<Self>, mut job: Job, queue: usize, watch: Watch) {
        let (has_deadline, patience) = (watch.deadline.is_some(), &mut job.past.get_or_insert_default().patience);
        if !patience.enter(watch, job.site) {
            return self.requeue(job, queue);
        }
        let mut blocked = self.blocked.lock();
        blocked.tickets += 1;
        let number = blocked.tickets;
        // A wake-up that comes after this waits for the lock, and so finds the job.
        if !patience.subscribe(&Waker::from(Arc::new(Ticket { pool: Arc::downgrade(self), number }))) {
            return self.requeue(job, queue);
        }
        if has_deadline {
            self.crew.hold();
        }
        blocked.jobs.insert(number, Sleeper { job, queue, has_deadline });
    }

    /// Puts a blocked job back in its queue, unless that has been done or the workers have ended.
    fn resume(&self, blocked: &mut Blocked, ticket: u64) {
        if !blocked.closed
            && let Some(Sleeper { job, queue, has_deadline }) = blocked.jobs.remove(&ticket)
        {
            self.requeue(job, queue);
            if has_deadline && self.crew.release() {
                self.close_if_done(blocked);
            }
            if blocked.jobs.capacity() > 8 * blocked.jobs.len().max(32) {
                blocked.jobs.shrink_to_fit();
            }
        }
    }

    pub(super) fn release(&self) {
        if self.crew.release() {
            self.close_if_done(&mut self.blocked.lock());
        }
    }

    fn close_if_done(&self, blocked: &mut Blocked) {
        if !self.crew.is_done() {
            return;
        }
        let is_owed = |sleeper: &Sleeper| sleeper.job.past.as_ref().is_some_and(|past| past.patience.is_owed());
        let mut owed: Vec<_> = blocked.jobs.iter().filter(|(_, job)| is_owed(job)).map(|(&ticket, _)| ticket).collect();
        if owed.is_empty() {
            blocked.closed = true;
            self.crew.queues.iter().for_each(|queue| queue.close());
        }
        owed.sort_unstable();
        owed.into_iter().for_each(|ticket| self.resume(blocked, ticket));
    }
}

/// If a destructor panics, the worker goes on.
#[inline]
fn discard<T>(value: T) {
    contain(|| drop(value));
}

/// Wakes one blocked job.
struct Ticket {
    pool: Weak<Pool>,
    number: u64,
}

impl Wake for Ticket {
    fn wake(self: Arc<Self>) {
        if let Some(pool) = self.pool.upgrade() {
            pool.resume(&mut pool.blocked.lock(), self.number);
        }
    }
}
