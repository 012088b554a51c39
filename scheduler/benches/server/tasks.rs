//! Transactions in tokio's tasks, beside those of `async-stm`.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_stm::queues::TQueueLike;
use async_stm::queues::tbqueue::TBQueue;
use tokio::runtime::{Builder, Runtime};
use txsched::{TQueue, TVar, atomically, atomically_async};

use crate::{accounts, compare, cpu_micros, median, millions, pairs, transfer};

const TASKS: usize = 16;

fn tokio(threads: usize) -> Runtime {
    match threads {
        1 => Builder::new_current_thread().enable_time().build(),
        _ => Builder::new_multi_thread().worker_threads(threads).enable_time().build(),
    }
    .unwrap()
}

fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0)
}

/// Each task waits for a variable of its own, which costs the most. Run it alone, or it reuses freed memory.
pub fn waiting() {
    const WAITING: usize = 100_000;
    let (tokio, runtime, before) = (tokio(1), txsched::Runtime::global(), resident_bytes());
    let (flags, retries) = (Vec::from_iter((0..WAITING).map(|_| TVar::new(false))), runtime.stats().retries);
    let wait = |flag: TVar<bool>| atomically_async(move |tx| if flag.read(tx)? { Ok(()) } else { tx.retry() });
    let tasks: Vec<_> = flags.iter().map(|flag| tokio.spawn(wait(flag.clone()))).collect();
    tokio.block_on(async {
        while runtime.stats().retries < retries + WAITING as u64 {
            tokio::task::yield_now().await;
        }
    });
    let each = resident_bytes().zip(before).map_or(f64::NAN, |(after, before)| (after - before) / WAITING as f64);
    let idle = cpu_micros(|| tokio.block_on(async { tokio::time::sleep(Duration::from_secs(1)).await }));
    let began = Instant::now();
    flags.iter().for_each(|flag| atomically(|tx| flag.write(tx, true)));
    tokio.block_on(async {
        for task in tasks {
            task.await.unwrap();
        }
    });
    println!(
        "  {WAITING} tasks: {each:.0} resident bytes each, with task and variable; {idle:.0} µs of CPU in a second"
    );
    println!("  all finished in {:.0?}", began.elapsed());
}

/// How late a 2 ms sleep ends on a one-thread runtime, while its other tasks and some threads make transfers.
pub fn timer() {
    for (tasks, threads) in [(0, 0), (TASKS, 0), (TASKS, 1), (TASKS, 4)] {
        let (tokio, accounts, stop) = (tokio(1), accounts(8), Arc::new(AtomicBool::new(false)));
        let pairs = |seed| {
            let stop = stop.clone();
            pairs(seed as u64, accounts.len(), usize::MAX).take_while(move |_| !stop.load(Relaxed))
        };
        for pairs in (0..tasks).map(pairs) {
            tokio.spawn(async move {
                for pair in pairs {
                    atomically_async(|tx| transfer(tx, accounts, pair)).await;
                }
            });
        }
        let mut late = Vec::new();
        std::thread::scope(|scope| {
            for pairs in (tasks..tasks + threads).map(pairs) {
                scope.spawn(move || pairs.for_each(|pair| atomically(|tx| transfer(tx, accounts, pair))));
            }
            tokio.block_on(async {
                for _ in 0..300 {
                    let due = Instant::now() + Duration::from_millis(2);
                    tokio::time::sleep_until(due.into()).await;
                    late.push(due.elapsed().as_secs_f64() * 1e3);
                }
            });
            stop.store(true, Relaxed);
        });
        let (median, p99) = (median(&mut late), late[late.len() * 99 / 100]);
        println!("  {tasks} tasks and {threads} threads: {median:.2} ms late, p99 {p99:.2}");
    }
}

/// Millions of `count` a second, for the tasks that `task` makes of the numbers below [`TASKS`].
fn rate<F: Future<Output = ()> + Send + 'static>(tokio: &Runtime, count: usize, task: impl Fn(usize) -> F) -> f64 {
    millions(count, || {
        let tasks: Vec<_> = (0..TASKS).map(|number| tokio.spawn(task(number))).collect();
        tasks.into_iter().for_each(|task| tokio.block_on(task).unwrap());
    })
}

fn thread_counts() -> [usize; 2] {
    [1, std::thread::available_parallelism().map_or(2, usize::from).max(2)]
}

pub fn transfers() {
    const EACH: usize = 15_000;
    for (threads, count) in thread_counts().into_iter().flat_map(|threads| [(threads, 8), (threads, 1024)]) {
        let (tokio, accounts) = (tokio(threads), accounts(count));
        let peers: &[_] = Vec::leak((0..count).map(|_| async_stm::TVar::new(0_i64)).collect());
        let ours = |number| async move {
            for pair in pairs(number as u64, count, EACH) {
                atomically_async(|tx| transfer(tx, accounts, pair)).await;
            }
        };
        let theirs = |number| async move {
            for (from, to) in pairs(number as u64, count, EACH) {
                async_stm::atomically(|| peers[from].update(|n| n - 1).and_then(|()| peers[to].update(|n| n + 1)))
                    .await;
            }
        };
        let what = format!("{threads} threads, {count} accounts, million a second");
        compare(&what, || rate(&tokio, TASKS * EACH, ours), "async-stm", || rate(&tokio, TASKS * EACH, theirs));
        assert_eq!(accounts.iter().map(TVar::load).sum::<i64>(), 0);
    }
}

/// Half of the tasks push to a bounded queue, and half pop.
pub fn queue() {
    const EACH: usize = 8_000;
    const ITEMS: usize = TASKS / 2 * EACH;
    for threads in thread_counts() {
        let (tokio, queue, peer) = (tokio(threads), TQueue::bounded(256), TBQueue::new(256));
        let ours = |number: usize| {
            let queue = queue.clone();
            async move {
                for item in 0..EACH {
                    atomically_async(|tx| {
                        if number.is_multiple_of(2) { queue.push(tx, item) } else { queue.pop(tx).map(drop) }
                    })
                    .await;
                }
            }
        };
        let theirs = |number: usize| {
            let queue = peer.clone();
            async move {
                for item in 0..EACH {
                    async_stm::atomically(|| {
                        if number.is_multiple_of(2) { queue.write(item) } else { queue.read().map(drop) }
                    })
                    .await;
                }
            }
        };
        let what = format!("{threads} threads, million items a second");
        compare(&what, || rate(&tokio, ITEMS, ours), "async-stm", || rate(&tokio, ITEMS, theirs));
    }
}
