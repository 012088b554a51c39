//! Many waiters for one thing: how many a commit wakes, in which order, and that none is forgotten.
//!
//! The waiters are futures that the test polls itself, so that it sees each wake-up.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use txsched::{JobError, Runtime, TVar, Tx, TxResult, atomically, atomically_async, watched_variables};

use crate::Tally;
use crate::support::{guarded, on_threads, together, until};

struct Bell(AtomicBool);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

struct Task {
    number: usize,
    future: Pin<Box<dyn Future<Output = ()>>>,
    bell: Arc<Bell>,
}

/// Tasks that each wait at one call site to take what they want from a pool.
#[derive(Default)]
struct Crowd {
    pool: TVar<Vec<u8>>,
    tasks: Vec<Task>,
    joined: usize,
    attempts: Tally,
}

const PLAIN: u8 = 0;
const SPECIAL: u8 = 1;

fn take(tx: &mut Tx<'_>, pool: &TVar<Vec<u8>>, wanted: u8) -> TxResult<()> {
    let mut items = pool.read(tx)?;
    let Some(index) = items.iter().position(|&item| item == wanted) else { return tx.retry() };
    items.remove(index);
    pool.write(tx, items)
}

fn give(pool: &TVar<Vec<u8>>, items: &[u8]) {
    atomically(|tx| pool.modify(tx, |pool| [&pool, items].concat()));
}

impl Crowd {
    /// One of `size` tasks, that has served enough others to have shown that they are alike.
    fn alike(size: usize) -> Self {
        let mut crowd = Self::default();
        (0..size + 10).for_each(|_| crowd.join(PLAIN));
        assert_eq!((0..10).flat_map(|_| crowd.serve(&[PLAIN])).count(), 10);
        crowd
    }

    fn join(&mut self, wanted: u8) {
        let pool = self.pool.clone();
        self.join_with(move |tx| take(tx, &pool, wanted));
    }

    fn join_with(&mut self, body: impl Fn(&mut Tx<'_>) -> TxResult<()> + 'static) {
        let attempts = self.attempts.clone();
        let future = Box::pin(atomically_async(move |tx| {
            attempts.add();
            body(tx)
        }));
        self.tasks.push(Task { number: self.joined, future, bell: Arc::new(Bell(AtomicBool::new(true))) });
        self.joined += 1;
        self.run();
    }

    fn first_woken(&self) -> Option<usize> {
        self.tasks.iter().position(|task| task.bell.0.load(SeqCst))
    }

    /// Polls the tasks that have been woken until there is none, and returns the numbers of those that finished.
    fn run(&mut self) -> Vec<usize> {
        let mut finished = Vec::new();
        while let Some(index) = self.first_woken() {
            let Task { future, bell, .. } = &mut self.tasks[index];
            bell.0.store(false, SeqCst);
            if future.as_mut().poll(&mut Context::from_waker(&Waker::from(bell.clone()))).is_ready() {
                finished.push(self.tasks.remove(index).number);
            }
        }
        finished
    }

    fn serve(&mut self, items: &[u8]) -> Vec<usize> {
        give(&self.pool, items);
        self.run()
    }

    fn run_until_one_finishes(&mut self) -> Vec<usize> {
        loop {
            until(|| self.first_woken().is_some());
            let finished = self.run();
            if !finished.is_empty() {
                return finished;
            }
        }
    }
}

#[test]
fn one_item_wakes_about_one_and_the_oldest() {
    guarded(|| {
        let mut crowd = Crowd::alike(300);
        let (before, began) = (crowd.attempts.get(), Instant::now());
        let served: Vec<_> = (0..100).flat_map(|_| crowd.serve(&[PLAIN])).collect();
        assert!(served.into_iter().eq(10..110));
        // The one served and the one that finds nothing; and those that the sweeps have got to, six in 10 ms.
        let (attempts, swept) = (crowd.attempts.get() - before, 6 * (began.elapsed().as_millis() as usize / 10 + 2));
        assert!(attempts <= 200 + swept, "{attempts}");
        drop(crowd);
        assert_eq!(watched_variables(), 0);
    });
}

#[test]
fn one_commit_of_many_items_serves_as_many() {
    guarded(|| assert_eq!(Crowd::alike(100).serve(&[PLAIN; 70]).len(), 70));
}

#[test]
fn woken_waiter_that_is_dropped_keeps_its_wake_up() {
    guarded(|| {
        let mut crowd = Crowd::alike(50);
        give(&crowd.pool, &[PLAIN]);
        for _ in 0..20 {
            crowd.tasks.remove(crowd.first_woken().unwrap());
        }
        assert_eq!((crowd.run().len(), crowd.pool.load()), (1, vec![]));
    });
}

#[test]
fn woken_waiter_that_stalls_holds_up_the_rest() {
    guarded(|| {
        let mut crowd = Crowd::alike(50);
        give(&crowd.pool, &[PLAIN]);
        let _never_polled = crowd.tasks.remove(crowd.first_woken().unwrap());
        assert_eq!(crowd.run_until_one_finishes().len(), 1);
    });
}

#[test]
fn stalled_waiters_fill_the_places_of_those_awake() {
    guarded(|| {
        let mut crowd = Crowd::default();
        (0..60).for_each(|wanted| crowd.join(wanted));
        give(&crowd.pool, &[59]);
        let _never_polled: Vec<_> = crowd.tasks.drain(..59).collect();
        assert_eq!(crowd.run_until_one_finishes(), [59]);
    });
}

#[test]
fn waiter_unlike_the_rest_is_forgotten() {
    guarded(|| {
        let mut crowd = Crowd::alike(30);
        (0..3).for_each(|_| crowd.join(SPECIAL));
        give(&crowd.pool, &[SPECIAL]);
        assert_eq!(crowd.run_until_one_finishes(), [40]);
        // The guess has been found wrong, so the next ones are not kept waiting.
        assert_eq!([crowd.serve(&[SPECIAL]), crowd.serve(&[SPECIAL])], [[41], [42]]);
    });
}

#[test]
fn waiters_that_differ_are_never_passed_over() {
    guarded(|| {
        let mut crowd = Crowd::default();
        (0..60).for_each(|wanted| crowd.join(wanted));
        for wanted in (0..60).map(|turn| (turn * 7 + 30) % 60).take(45) {
            assert_eq!(crowd.serve(&[wanted as u8]), [wanted]);
        }
    });
}

struct Node(Option<TVar<Node>>);

/// Each item moves the place at which the consumers wait.
#[test]
fn consumers_of_a_linked_list_all_wake_for_each_item() {
    guarded(|| {
        let (mut crowd, mut back) = (Crowd::default(), TVar::new(Node(None)));
        let front = TVar::new(back.clone());
        for front in std::iter::repeat_n(front, 400) {
            crowd.join_with(move |tx| match &front.read_ref(tx)?.read_ref(tx)?.0 {
                Some(next) => front.write(tx, next.clone()),
                None => tx.retry(),
            });
        }
        let began = Instant::now();
        for _ in 0..200 {
            let filled = std::mem::replace(&mut back, TVar::new(Node(None)));
            atomically(|tx| filled.write(tx, Node(Some(back.clone()))));
            assert_eq!(crowd.run().len(), 1);
        }
        let (attempts, swept) = (crowd.attempts.get(), 2 * began.elapsed().as_millis() as usize);
        assert!(attempts < 4000 + swept, "{attempts}");
    });
}

#[test]
fn threads_share_a_small_pool() {
    guarded(|| {
        let (pool, served) = (TVar::new(Vec::new()), Tally::default());
        let client = |_| {
            for _ in 0..30 {
                atomically(|tx| take(tx, &pool, PLAIN));
                std::thread::sleep(Duration::from_micros(20));
                served.add();
                give(&pool, &[PLAIN]);
            }
        };
        together(&|| on_threads(40, &client), &mut || give(&pool, &[PLAIN; 3]));
        assert_eq!((served.get(), pool.load().len(), watched_variables()), (1200, 3, 0));
    });
}

#[test]
fn jobs_that_share_a_flag_take_quadratic_work() {
    guarded(|| {
        const JOBS: u64 = 2000;
        let (runtime, flag, began) = (Runtime::new("auto").unwrap(), &TVar::new(false), Instant::now());
        runtime.scope(|scope| {
            (0..JOBS).for_each(|_| scope.spawn(|tx| if flag.replace(tx, false)? { Ok(()) } else { tx.retry() }));
            until(|| runtime.stats().retries >= JOBS);
            (0..JOBS).for_each(|_| atomically(|tx| if flag.replace(tx, true)? { tx.retry() } else { Ok(()) }));
        });
        let (retries, swept) = (runtime.stats().retries, 4 * began.elapsed().as_millis() as u64);
        assert!(retries < JOBS * JOBS / 8 + swept, "{retries}");
    });
}

#[test]
fn job_that_is_owed_a_wake_up_is_abandoned() {
    guarded(|| {
        let (runtime, pool) = (Runtime::new("auto").unwrap(), TVar::new(Vec::new()));
        let submit = |wanted| {
            let pool = pool.clone();
            runtime.submit(move |tx| take(tx, &pool, wanted))
        };
        let plain: Vec<_> = (0..200).map(|_| submit(PLAIN)).collect();
        for served in 1..=20 {
            std::thread::sleep(Duration::from_millis(2));
            give(&pool, &[PLAIN]);
            until(|| runtime.stats().commits == served);
        }
        let special = submit(SPECIAL);
        std::thread::sleep(Duration::from_millis(2));
        give(&pool, &[SPECIAL]);
        drop(runtime);
        special.join().unwrap();
        let abandoned = plain.into_iter().map(|job| job.join()).filter(|it| matches!(it, Err(JobError::Abandoned)));
        assert_eq!((abandoned.count(), watched_variables()), (180, 0));
    });
}
