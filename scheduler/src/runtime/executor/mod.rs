//! The workers behind `Runtime::submit`: one for each usable CPU, with a queue of its own.
//!
//! A job that blocks in `retry` waits in a table, out of every queue, until a commit or its deadline puts it back. Once
//! the runtime is dropped, the workers end as soon as no job is queued, running or waiting for a deadline.

mod job;
#[cfg(all(test, loom))]
mod models;
mod queue;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::thread::JoinHandle;
use std::time::Instant;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use txsched_engines::sync::Padded;

use self::job::Job;
pub(crate) use self::job::job;
pub use self::job::{JobError, JobHandle, Panic};
use self::queue::{Next, Queue};
use crate::attempt::Pause;
use crate::attempt::Shared;
use crate::observe::{self, Event, Note};
use crate::os::affinity;
use crate::panics::contain;
use crate::policy::driver::Progress;
use crate::storage::local::{self, Local};
use crate::wait::watch::{Patience, Watch};

thread_local! {
    /// The key of the runtime whose worker this thread is.
    static EMPLOYER: Cell<u64> = const { Cell::new(local::NO_KEY) };
    /// The queue of this thread's next job that has no hint.
    static NEXT_QUEUE: Cell<usize> = Cell::new(fastrand::usize(..));
}

/// Owns the workers, and waits for them when dropped.
pub(crate) struct Executor {
    pool: Arc<Pool>,
    workers: Vec<JoinHandle<()>>,
}

struct Pool {
    runtime: Arc<Shared>,
    queues: Box<[Padded<Queue<Job>>]>,
    /// The jobs that are queued, running or waiting for a deadline, and one for the `Executor`. Only that, or a holder of
    /// the lock of `blocked`, adds to it; the workers end if it is zero under that lock.
    busy: Padded<AtomicUsize>,
    blocked: Mutex<Blocked>,
}

#[derive(Default)]
struct Blocked {
    jobs: FxHashMap<u64, (Job, Watch)>,
    deadlines: BTreeSet<(Instant, u64)>,
    tickets: u64,
    closed: bool,
}

/// A place reserved in the queue of this number.
pub(crate) struct Place(usize);

impl Executor {
    pub(crate) fn start(runtime: &Arc<Shared>) -> Self {
        let pool = Arc::new(Pool {
            runtime: runtime.clone(),
            queues: runtime.cpus.iter().map(|_| Padded(Queue::new(runtime.queue_capacity))).collect(),
            busy: Padded(AtomicUsize::new(1)),
            blocked: Mutex::default(),
        });
        // Made first, so that it ends the workers so far if one cannot be started.
        let mut executor = Self { pool, workers: Vec::new() };
        for index in 0..runtime.cpus.len() {
            let pool = executor.pool.clone();
            let worker = std::thread::Builder::new().name(format!("txsched-{index}")).spawn(move || pool.work(index));
            executor.workers.push(worker.unwrap_or_else(|error| panic!("a worker could not be started: {error}")));
        }
        executor
    }

    /// The queues that a job may start in, the preferred one first.
    #[track_caller]
    fn candidates(&self, hint: Option<usize>) -> impl Iterator<Item = usize> + Clone + use<> {
        assert!(!local::in_transaction(), "`submit` was called inside a transaction; call it from `Tx::on_commit`");
        let count = self.pool.queues.len();
        let first = hint.unwrap_or_else(|| NEXT_QUEUE.replace(NEXT_QUEUE.get().wrapping_add(1))) % count;
        (first..first + if hint.is_some() { 1 } else { count }).map(move |index| index % count)
    }

    #[track_caller]
    pub(crate) fn try_reserve(&self, hint: Option<usize>) -> Option<Place> {
        self.candidates(hint).find(|&index| self.pool.queues[index].try_reserve()).map(Place)
    }

    #[track_caller]
    pub(crate) fn reserve(&self, hint: Option<usize>) -> Place {
        let mut candidates = self.candidates(hint);
        let preferred = candidates.clone().next().unwrap_or_default();
        Place(candidates.find(|&index| self.pool.queues[index].try_reserve()).unwrap_or_else(|| {
            let queue = &self.pool.queues[preferred];
            if self.is_own_worker() {
                queue.force_reserve()
            } else {
                queue.reserve()
            }
            preferred
        }))
    }

    pub(crate) fn submit(&self, Place(index): Place, job: Job) {
        self.pool.busy.fetch_add(1, Relaxed);
        self.pool.queues[index].push(job);
    }

    fn is_own_worker(&self) -> bool {
        EMPLOYER.get() == self.pool.runtime.key
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.pool.one_less();
        // A job that owned the runtime cannot wait for itself, nor a transaction for jobs that it may be holding up.
        if !self.is_own_worker() && !local::in_transaction() {
            self.workers.drain(..).for_each(|worker| _ = worker.join());
        }
    }
}

impl Pool {
    fn work(self: Arc<Self>, index: usize) {
        if self.runtime.pins {
            affinity::pin(self.runtime.cpus[index]);
        }
        EMPLOYER.set(self.runtime.key);
        crate::wait::watch::RUNS_JOBS.set(true);
        // No later than the deadline of any job that this worker has blocked.
        let mut alarm = None;
        loop {
            if alarm.is_some_and(|alarm| Instant::now() >= alarm) {
                alarm = self.resume_overdue();
            }
            match self.queues[index].pop(alarm) {
                Next::Item(job) => alarm = alarm.into_iter().chain(self.run(job, index)).min(),
                Next::Nothing => {}
                Next::Closed => break,
            }
        }
        let abandoned = std::mem::take(&mut self.blocked.lock().jobs);
        abandoned.into_values().for_each(discard);
    }

    /// Runs a round of `job`, and returns its deadline if it blocks with one.
    fn run(self: &Arc<Self>, mut job: Job, index: usize) -> Option<Instant> {
        if observe::generation() != 0 {
            // A worker's queues are numbered after those of the policy.
            let depth = Note::QueueDepth { queue: self.queues.len() + index, depth: self.queues[index].len() };
            Local::with(|local| local.hook.event(&Event::Policy(depth)));
        }
        job.progress.queue = Some(index);
        let pause = job.task.run(&self.runtime, job.progress);
        job.progress = Progress { queue: Some(index), ..Default::default() };
        match pause {
            Some(Pause::Blocked(watch)) => return self.block(job, watch),
            Some(Pause::Move(progress)) => self.requeue(Job { progress, ..job }),
            Some(Pause::Restart) => self.requeue(job),
            None => {
                discard(job);
                self.one_less();
            }
        }
        None
    }

    fn requeue(&self, job: Job) {
        let queue = &self.queues[job.progress.queue.unwrap_or_default()];
        queue.force_reserve();
        queue.push(job);
    }

    fn block(self: &Arc<Self>, mut job: Job, watch: Watch) -> Option<Instant> {
        job.patience = Some(Patience::renew(job.patience.take(), &watch));
        let mut blocked = self.blocked.lock();
        blocked.tickets += 1;
        let (ticket, deadline) = (blocked.tickets, watch.deadline);
        // A wake-up that comes after this waits for the lock, and so finds the job.
        if !watch.subscribe(Waker::from(Arc::new(Ticket { pool: Arc::downgrade(self), number: ticket }))) {
            self.requeue(job);
            return None;
        }
        blocked.jobs.insert(ticket, (job, watch));
        blocked.deadlines.extend(deadline.map(|deadline| (deadline, ticket)));
        drop(blocked);
        if deadline.is_none() {
            self.one_less();
        }
        deadline
    }

    /// Puts a blocked job back in its queue, unless that has been done or the workers have ended.
    fn resume(&self, blocked: &mut Blocked, ticket: u64) {
        if !blocked.closed
            && let Some((job, watch)) = blocked.jobs.remove(&ticket)
        {
            match watch.deadline {
                Some(deadline) => _ = blocked.deadlines.remove(&(deadline, ticket)),
                None => _ = self.busy.fetch_add(1, Relaxed),
            }
            self.requeue(job);
        }
    }

    /// Returns the earliest deadline that is still to come.
    fn resume_overdue(&self) -> Option<Instant> {
        let (now, mut blocked) = (Instant::now(), self.blocked.lock());
        loop {
            match *blocked.deadlines.first()? {
                (deadline, _) if deadline > now => return Some(deadline),
                (_, ticket) => self.resume(&mut blocked, ticket),
            }
        }
    }

    fn one_less(&self) {
        if self.busy.fetch_sub(1, AcqRel) == 1 {
            let mut blocked = self.blocked.lock();
            if self.busy.load(Acquire) == 0 {
                blocked.closed = true;
                self.queues.iter().for_each(|queue| queue.close());
            }
        }
    }
}

/// Drops a job, which completes its handle. If a destructor panics, the worker goes on.
fn discard<T>(job: T) {
    contain(|| drop(job));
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
