//! What the test binaries share: a watchdog, a count of the heap, and a way to write a test once for all engines.
#![allow(dead_code, reason = "each binary uses a part")]

#[cfg(target_os = "linux")]
pub mod cpus;
pub mod heap;
pub mod insistent;
#[macro_use]
pub mod paths;

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use txsched::{Engine, Runtime, Tx, TxResult};

/// The watchdog counts ticks rather than time, so that a process that was stopped for a while is not blamed.
const TICK: Duration = Duration::from_millis(100);
const TICKS: u32 = 1200;

/// Makes a `#[test]` of each generic function for each engine, named `function::engine`.
macro_rules! on_every_engine {
    ($($test:ident),* $(,)?) => {
        $(mod $test {
            use super::$test as generic;
            txsched_engines::for_each_engine!(on_one_engine);
        })*
    };
}

macro_rules! on_one_engine {
    ($name:ident, $engine:ty) => {
        #[test]
        fn $name() {
            $crate::support::guarded(generic::<$engine>);
        }
    };
}

/// Runs `test` under the watchdog, on a thread of its own and while no other test runs: reclamation and an engine's
/// token belong to the whole process, so a transaction that one test freezes would hold up the others.
pub fn guarded(test: fn()) {
    guarded_for(Duration::ZERO, &test);
}

/// Like [`guarded`], for a test that is meant to take `time`.
pub fn guarded_for(time: Duration, test: &(dyn Fn() + Sync)) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let (running, over) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let worker = scope.spawn(move || {
            let _running = running;
            test();
        });
        let ticks = TICKS + time.div_duration_f64(TICK) as u32;
        if (0..ticks).all(|_| over.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout)) {
            // The test harness would capture `eprintln`, and lose it.
            _ = writeln!(std::io::stderr(), "{} hangs", thread::current().name().unwrap_or("a test"));
            std::process::abort();
        }
        worker.join().unwrap_or_else(|panic| resume_unwind(panic));
    });
}

/// Waits for `condition`. If it never comes, the watchdog says so.
pub fn until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_micros(100));
    }
}

/// Gives other threads the time to do what the test then checks that they have not done.
pub fn linger() {
    thread::sleep(Duration::from_millis(5));
}

/// Something that happens once.
#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub fn raise(&self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(SeqCst)
    }

    pub fn wait(&self) {
        until(|| self.is_raised());
    }
}

/// Runs `work(0)` to `work(count - 1)` on a thread each, and returns once those have exited.
pub fn on_threads(count: usize, work: &(dyn Fn(usize) + Sync)) {
    thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|index| scope.spawn(move || work(index))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)));
    });
}

/// Runs both at once, the first on another thread.
pub fn together(first: &(dyn Fn() + Sync), second: &mut dyn FnMut()) {
    thread::scope(|scope| {
        let other = scope.spawn(first);
        second();
        other.join().unwrap_or_else(|panic| resume_unwind(panic));
    });
}

/// Panics without printing anything.
pub fn fail() -> ! {
    resume_unwind(Box::new("planned"))
}

/// The message that `call` panics with.
pub fn panic_of(call: &mut dyn FnMut()) -> String {
    let panic = catch_unwind(AssertUnwindSafe(call)).expect_err("it did not panic");
    panic.downcast_ref::<&str>().map(|&text| text.to_owned()).or_else(|| panic.downcast_ref().cloned()).unwrap()
}

/// Every built-in policy, and the variants that take other paths through the runtime.
pub fn policies() -> impl Iterator<Item = &'static str> {
    txsched::policy::catalog().iter().map(|entry| entry.name).chain([
        "car:follow=always",
        "car:turn=one",
        "pa1:manager=greedy",
    ])
}

pub fn runtime<E: Engine>(policy: &str) -> Runtime<E> {
    Runtime::builder().policy(policy).build().unwrap()
}

pub type Body<'a, E, R> = dyn FnMut(&mut Tx<'_, E>) -> TxResult<R> + 'a;

/// The runtime's calls with the body behind a pointer, so that the attempt loop is not compiled for each test.
pub trait Run<E: Engine> {
    fn run<R>(&self, body: &mut Body<'_, E, R>) -> R;
    fn try_run(&self, body: &mut Body<'_, E, Result<(), u64>>) -> Result<(), u64>;
}

impl<E: Engine> Run<E> for Runtime<E> {
    fn run<R>(&self, body: &mut Body<'_, E, R>) -> R {
        self.atomically(body)
    }

    fn try_run(&self, body: &mut Body<'_, E, Result<(), u64>>) -> Result<(), u64> {
        self.try_atomically(body)
    }
}

/// Commits `body` on another thread while the caller stands still, maybe in mid-attempt. It gets past the caller's
/// reads on every engine, as its second attempt is escalated.
pub fn meanwhile<E: Engine>(body: &(dyn Fn(&mut Tx<'_, E>) -> TxResult<()> + Sync)) {
    let runtime = Runtime::<E>::builder().policy("suicide").max_attempts(2).build().unwrap();
    on_threads(1, &|_| runtime.run(&mut |tx| body(tx)));
}
