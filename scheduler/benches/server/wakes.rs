//! What it costs to have many waiters for one thing.

use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use txsched::{Runtime, TQueue, TVar, atomically};

use crate::{compare, cpu_micros};

/// The percentage of a core used while 64 consumers are sent an item each millisecond. `false` stops one.
fn trickle(send: impl Fn(bool), receive: impl Fn() -> bool + Sync) -> f64 {
    const CONSUMERS: usize = 64;
    scope(|scope| {
        (0..CONSUMERS).for_each(|_| _ = scope.spawn(|| while receive() {}));
        sleep(Duration::from_millis(30));
        let began = Instant::now();
        let used = cpu_micros(|| {
            for _ in 0..400 {
                send(true);
                sleep(Duration::from_millis(1));
            }
        });
        let share = used / began.elapsed().as_secs_f64() / 1e4;
        (0..CONSUMERS).for_each(|_| send(false));
        share
    })
}

pub fn idle_consumers() {
    let ours = || {
        let queue = TQueue::new();
        trickle(|item| atomically(|tx| queue.push(tx, item)), || atomically(|tx| queue.pop(tx)))
    };
    let theirs = || {
        let (sender, receiver) = crossbeam_channel::unbounded();
        trickle(|item| sender.send(item).unwrap(), || receiver.recv().unwrap())
    };
    compare("% of a core", ours, "crossbeam", theirs);
}

const CONNECTIONS: u32 = 8;

/// The microseconds of CPU for a query, when 256 clients each hold a connection for a moment, again and again.
fn queries(take: impl Fn() -> u32 + Sync, give: impl Fn(u32) + Sync) -> f64 {
    const CLIENTS: usize = 256;
    const QUERIES: usize = 40;
    let client = || {
        for _ in 0..QUERIES {
            let connection = take();
            sleep(Duration::from_micros(200));
            give(connection);
            sleep(Duration::from_micros(50));
        }
    };
    cpu_micros(|| scope(|scope| (0..CLIENTS).for_each(|_| _ = scope.spawn(client)))) / (CLIENTS * QUERIES) as f64
}

pub fn pool() {
    let theirs = || {
        let (free, returned) = (Mutex::new(Vec::from_iter(0..CONNECTIONS)), Condvar::new());
        let take = || {
            let mut free = free.lock();
            returned.wait_while(&mut free, |free| free.is_empty());
            free.pop().unwrap()
        };
        queries(take, |connection| {
            free.lock().push(connection);
            returned.notify_one();
        })
    };
    let in_a_vector = || {
        let free = TVar::new(Vec::from_iter(0..CONNECTIONS));
        let take = || {
            atomically(|tx| {
                let Some((&connection, rest)) = free.read_ref(tx)?.split_last() else { return tx.retry() };
                free.write(tx, rest.to_vec()).map(|()| connection)
            })
        };
        queries(take, |connection| atomically(|tx| free.modify(tx, |free| [free, vec![connection]].concat())))
    };
    let in_a_queue = || {
        let free = TQueue::from_iter(0..CONNECTIONS);
        queries(|| atomically(|tx| free.pop(tx)), |connection| atomically(|tx| free.push(tx, connection)))
    };
    compare("in a TVar<Vec>, µs of CPU a query", in_a_vector, "a condition variable", theirs);
    compare("in a TQueue, µs of CPU a query", in_a_queue, "a condition variable", theirs);
}

/// The time from raising a flag until all the jobs that waited for it have finished.
pub fn shared_flag() {
    for jobs in [1_000, 10_000, 100_000] {
        let (runtime, flag) = (<Runtime>::default(), &TVar::new(false));
        let raised = runtime.scope(|scope| {
            (0..jobs).for_each(|_| scope.spawn(|tx| if flag.read(tx)? { Ok(()) } else { tx.retry() }));
            while runtime.stats().retries < jobs {
                sleep(Duration::from_millis(1));
            }
            let now = Instant::now();
            atomically(|tx| flag.write(tx, true));
            now
        });
        println!("  {jobs} jobs: {:.2} µs each", raised.elapsed().as_secs_f64() * 1e6 / jobs as f64);
    }
}
