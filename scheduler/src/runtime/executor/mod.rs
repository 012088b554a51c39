//! The workers behind `Runtime::submit`, one for each usable CPU, and the choice of a queue for each job.

mod crew;
mod habits;
mod handle;
mod job;
#[cfg(all(test, loom))]
mod models;
mod pool;
mod queue;
mod scope;
mod slot;

use std::cell::Cell;
use std::sync::Arc;
use std::thread::JoinHandle;

use self::habits::Habit;
pub use self::handle::{JobError, JobHandle, Panic};
pub(crate) use self::job::Job;
use self::pool::Pool;
use self::queue::STALL;
pub use self::scope::Scope;
use crate::attempt::Shared;
use crate::observe::Site;
use crate::storage::local;

/// How many jobs of a batch go to a queue at a time.
pub(crate) const CHUNK: usize = queue::BATCH / 2;

thread_local! {
    /// The key of the runtime whose worker this thread is.
    static EMPLOYER: Cell<u64> = const { Cell::new(local::NO_KEY) };
    /// The queue of this thread's last job that had no hint.
    static LAST_QUEUE: Cell<usize> = Cell::new(fastrand::usize(..usize::from(u16::MAX)));
}

/// Owns the workers, and waits for them when dropped.
pub(crate) struct Executor {
    pool: Arc<Pool>,
    workers: Vec<JoinHandle<()>>,
}

impl Executor {
    pub(crate) fn start(runtime: &Arc<Shared>) -> Self {
        // Made first, so that it ends the workers so far if one cannot be started.
        let mut executor = Self { pool: Arc::new(Pool::new(runtime)), workers: Vec::new() };
        for index in 0..runtime.cpus.len() {
            let pool = executor.pool.clone();
            let worker = std::thread::Builder::new().name(format!("txsched-{index}")).spawn(move || pool.work(index));
            executor.workers.push(worker.unwrap_or_else(|error| panic!("a worker could not be started: {error}")));
        }
        executor
    }

    fn key(&self) -> u64 {
        self.pool.runtime.key
    }

    fn is_own_worker(&self) -> bool {
        EMPLOYER.get() == self.key()
    }

    /// The queue that the next jobs of `site` should go to, and the habit that says so if no hint does.
    #[inline]
    #[track_caller]
    fn choose(&self, site: Site, hint: Option<usize>) -> (usize, Option<Habit>) {
        assert!(!local::in_transaction(), "`submit` was called inside a transaction; call it from `Tx::on_commit`");
        let (habit, count) = (self.pool.habits.of(site), self.pool.crew.queues.len());
        let queue = match (hint, habit) {
            (Some(hint), _) => return (hint % count, None),
            (None, Habit::Colliding) => return (0, Some(habit)),
            (None, Habit::Brief) => LAST_QUEUE.get(),
            (None, Habit::Spread) => LAST_QUEUE.get() + 1,
        };
        let queue = if queue < count { queue } else { queue % count };
        LAST_QUEUE.set(queue);
        (queue, Some(habit))
    }

    /// Puts `jobs` wherever there is room, from the queue after `full` on.
    fn overflow(&self, full: usize, jobs: &mut impl ExactSizeIterator<Item = Job>) {
        let count = self.pool.crew.queues.len();
        for queue in (1..count).map(|step| (full + step) % count) {
            self.pool.crew.push(queue, jobs, false, true);
            if jobs.len() == 0 {
                return LAST_QUEUE.set(queue);
            }
        }
    }

    /// Takes as many of `jobs` as there is room for.
    #[track_caller]
    pub(crate) fn try_submit(&self, site: Site, hint: Option<usize>, mut jobs: impl ExactSizeIterator<Item = Job>) {
        let (queue, habit) = self.choose(site, hint);
        self.pool.crew.push(queue, &mut jobs, false, habit.is_some());
        if jobs.len() > 0 && habit.is_some() {
            self.overflow(queue, &mut jobs);
        }
    }

    /// Takes all of `jobs`, waiting for room. A worker would deadlock by waiting, and overfills the queue instead.
    #[inline]
    #[track_caller]
    pub(crate) fn submit(&self, site: Site, hint: Option<usize>, mut jobs: impl ExactSizeIterator<Item = Job>) {
        let (queue, habit) = self.choose(site, hint);
        self.pool.crew.push(queue, &mut jobs, false, habit.is_some());
        if jobs.len() > 0 {
            self.submit_slow(queue, habit, &mut jobs);
        }
    }

    #[cold]
    fn submit_slow(&self, queue: usize, habit: Option<Habit>, mut jobs: &mut dyn ExactSizeIterator<Item = Job>) {
        let (crew, is_worker) = (&self.pool.crew, self.is_own_worker());
        while jobs.len() > 0 {
            // Jobs that are gathered wait for their own worker, unless that has stalled.
            let stays = matches!(habit, Some(Habit::Brief | Habit::Colliding))
                && !is_worker
                && crew.queues[queue].await_room(Some(4 * STALL));
            if !stays && habit.is_some() {
                self.overflow(queue, &mut jobs);
            }
            if !stays && !is_worker && jobs.len() > 0 {
                crew.queues[queue].await_room(None);
            }
            crew.push(queue, &mut jobs, is_worker, habit.is_some());
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.pool.release();
        // A job that owned the runtime cannot wait for itself, nor a transaction for jobs that it may be holding up.
        if !self.is_own_worker() && !local::in_transaction() {
            self.workers.drain(..).for_each(|worker| _ = worker.join());
        }
    }
}
