//! Workers that prefer urgent jobs to routine ones, and go home when none comes for a while.
//!
//! Run it with `cargo run -p txsched --example work_queue`.

use std::thread;
use std::time::{Duration, Instant};
use txsched::{TQueue, atomically};

const PATIENCE: Duration = Duration::from_millis(200);

/// Sleeps until either queue has a job, or gives up at the deadline.
fn next_job(urgent: &TQueue<String>, routine: &TQueue<String>) -> Option<String> {
    // The body may run many times, so the deadline is fixed outside it.
    let deadline = Instant::now() + PATIENCE;
    atomically(|tx| {
        tx.or_else(
            // `pop` waits while its queue is empty, and `or_else` turns that into "try the next".
            |tx| tx.or_else(|tx| urgent.pop(tx), |tx| routine.pop(tx)).map(Some),
            |tx| tx.retry_until(deadline).map(|()| None),
        )
    })
}

fn main() {
    let (urgent, routine) = (TQueue::new(), TQueue::new());
    atomically(|tx| (1..=4).try_for_each(|n| routine.push(tx, format!("report {n}"))));

    thread::scope(|scope| {
        for worker in 1..=2 {
            let (urgent, routine) = (&urgent, &routine);
            scope.spawn(move || {
                while let Some(job) = next_job(urgent, routine) {
                    println!("worker {worker} does {job}");
                    thread::sleep(Duration::from_millis(20));
                }
                println!("worker {worker} goes home");
            });
        }
        thread::sleep(Duration::from_millis(10));
        atomically(|tx| urgent.push(tx, "the urgent repair".to_owned()));
    });
}
