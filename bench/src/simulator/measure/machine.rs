//! Times the operating system and the caches, with two pinned threads and no transaction.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Barrier, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use txsched::{Runtime, TVar};
use txsched_engines::sync::Padded;

use super::affinity::{self, Pair};
use super::{median, nanos, nanos_each};
use crate::Rng;
use crate::simulator::costs::{LineCosts, MachineCosts, Span};

/// Runs two functions at once, each on its CPU.
pub(super) fn side_by_side<A: Send, B: Send>(
    cpus: Pair,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let start = Barrier::new(2);
    let ready = |cpu| {
        affinity::pin(cpu);
        start.wait();
    };
    thread::scope(|scope| {
        let first = scope.spawn(|| (ready(cpus[0]), first()).1);
        let second = scope.spawn(|| (ready(cpus[1]), second()).1);
        (first.join().expect("a timing loop does not panic"), second.join().expect("a timing loop does not panic"))
    })
}

/// Whose step it is. Its release and acquire hand over everything else that the two threads share.
#[derive(Default)]
struct Baton(Padded<AtomicUsize>);

impl Baton {
    fn wait_for(&self, step: usize, idle: impl Fn()) {
        while self.0.load(Acquire) != step {
            idle();
        }
    }

    fn pass(&self) {
        self.0.fetch_add(1, Release);
    }
}

/// One thread writes some lines, and the other times three ways of fetching them. It takes a few milliseconds.
///
/// How far independent misses overlap depends on the code between them, so those two ways go through transactions.
pub(super) fn lines(cpus: Pair) -> LineCosts {
    const LINES: usize = 128;
    /// Only some of the lines are used, in random order, so that the processor cannot guess the next.
    const SPARSENESS: usize = 16;
    const WRITES: usize = 4;
    const ROUNDS: usize = 3 * 21;

    let lines = Vec::from_iter((0..LINES * SPARSENESS).map(|_| Padded(AtomicUsize::new(0))));
    let variables = Vec::from_iter(lines.iter().map(|_| TVar::new(0_u64)));
    let mut ring = Vec::from_iter(0..lines.len());
    Rng::new(1).shuffle(&mut ring);
    ring.truncate(LINES);
    let runtime = Runtime::new("suicide").expect("it is built in");
    let increment = |some: &[usize]| {
        runtime.atomically(|tx| some.iter().try_for_each(|&line| variables[line].modify(tx, |count| count + 1)));
    };
    let fetch = |way| {
        let start = Instant::now();
        match way {
            0 => _ = black_box((0..LINES).fold(ring[0], |line, _| lines[line].load(Relaxed))),
            1 => runtime.atomically(|tx| ring.iter().try_for_each(|&line| variables[line].read(tx).map(drop))),
            _ => ring.chunks(WRITES).for_each(increment),
        }
        nanos(start.elapsed()) / LINES as f64
    };
    let baton = Baton::default();
    let write = || {
        for round in 0..ROUNDS {
            baton.wait_for(2 * round, spin_loop);
            (0..LINES).for_each(|place| lines[ring[place]].store(ring[(place + 1) % LINES], Relaxed));
            increment(&ring);
            baton.pass();
        }
    };
    let time = |round| {
        baton.wait_for(2 * round + 1, spin_loop);
        let (cold, warm) = (fetch(round % 3), fetch(round % 3));
        baton.pass();
        cold - warm
    };
    let ((), times) = side_by_side(cpus, write, || Vec::from_iter((0..ROUNDS).map(time)));
    let [move_ns, read_ns, write_ns] =
        [0, 1, 2].map(|way| Span::of_nanos(median(times[way..].iter().step_by(3).copied())));
    LineCosts { move_ns, read_ns, write_ns, sockets: None }
}

pub(super) fn system(cpus: Pair, policy_call_ns: Span) -> MachineCosts {
    const DRAWS: usize = 100;
    let switch = hand_over(cpus[0], |_| {}, thread::yield_now);
    let sleep_and_wake = hand_over(cpus[0], Thread::unpark, thread::park);
    let (wake_idle, wake_latency) = wake_across(cpus);
    let (nap, mut rng) = (Duration::from_micros(100), Rng::new(1));
    MachineCosts {
        time_slice_ns: Span::of_nanos(time_slice(cpus[0])),
        switch_ns: Span::of_nanos(switch),
        yield_ns: Span::of_nanos(nanos_each(thread::yield_now)),
        wake_ns: Span::of_nanos(sleep_and_wake - switch),
        wake_idle_ns: Span::of_nanos(wake_idle),
        wake_latency_ns: Span::of_nanos(wake_latency),
        timer_delay_ns: Span::of_nanos(nanos_each(|| thread::sleep(nap)) - nanos(nap)),
        clock_ns: Span::of_nanos(nanos_each(|| _ = black_box(Instant::now()))),
        random_ns: Span::of_nanos(
            nanos_each(|| _ = black_box(rng.picks(DRAWS, 0..black_box(100)).max())) / DRAWS as f64,
        ),
        policy_call_ns,
        revoke_ns: Span::of_nanos(revocation(cpus)),
    }
}

/// What a transaction takes longer when it has to revoke the lease of a thread on the solo path.
fn revocation(cpus: Pair) -> f64 {
    const VISITS: usize = 41;
    /// Long enough for the other thread to take the lease again.
    const AWAY: Duration = Duration::from_micros(800);
    let done = AtomicBool::new(false);
    let [alone, visitor] = ["auto", "suicide"].map(|policy| Runtime::new(policy).expect("it is built in"));
    let stay = || {
        while !done.load(Relaxed) {
            alone.atomically(|_| Ok(()));
        }
    };
    let visit = |_| {
        let due = Instant::now() + AWAY;
        while Instant::now() < due {}
        let [first, second] = [(); 2].map(|()| {
            let start = Instant::now();
            visitor.atomically(|_| Ok(()));
            nanos(start.elapsed())
        });
        first - second
    };
    side_by_side(cpus, stay, || (median((0..VISITS).map(visit)), done.store(true, Relaxed)).0).1
}

/// The time for one thread to get `cpu` from another, which calls `signal` on it and then `idle`.
fn hand_over(cpu: usize, signal: fn(&Thread), idle: fn()) -> f64 {
    const STEPS: usize = 10_000;
    let (baton, threads) = (Baton::default(), [OnceLock::new(), OnceLock::new()]);
    let play = |me: usize| {
        threads[me].get_or_init(thread::current);
        let other = threads[1 - me].wait();
        let start = Instant::now();
        for step in (me..STEPS).step_by(2) {
            baton.wait_for(step, idle);
            baton.pass();
            signal(other);
        }
        nanos(start.elapsed()) / STEPS as f64
    };
    side_by_side([cpu; 2], || play(0), || play(1)).0
}

/// What it takes to wake a thread on an idle core: the caller's time, and the time until that thread runs.
fn wake_across(cpus: Pair) -> (f64, f64) {
    const WAKES: usize = 301;
    const ASLEEP: Duration = Duration::from_micros(100);
    let (baton, sleeper, woken_at, origin) = (Baton::default(), OnceLock::new(), AtomicU64::new(0), Instant::now());
    let wake = |round| {
        baton.wait_for(2 * round, spin_loop);
        let due = origin.elapsed() + ASLEEP;
        while origin.elapsed() < due {}
        let start = origin.elapsed();
        woken_at.store(start.as_nanos() as u64, Relaxed);
        baton.pass();
        Thread::unpark(sleeper.wait());
        nanos(origin.elapsed() - start)
    };
    let sleep = |round| {
        sleeper.get_or_init(thread::current);
        baton.wait_for(2 * round + 1, thread::park);
        let latency = nanos(origin.elapsed()) - woken_at.load(Relaxed) as f64;
        baton.pass();
        latency
    };
    side_by_side(cpus, || median((0..WAKES).map(wake)), || median((0..WAKES).map(sleep)))
}

/// How long one of two busy threads on `cpu` waits for it.
fn time_slice(cpu: usize) -> f64 {
    const SLICES: usize = 15;
    const PATIENCE: Duration = Duration::from_secs(1);
    let (rival_ran, done) = (AtomicBool::new(false), AtomicBool::new(false));
    let watch = || {
        let (mut waits, start) = (Vec::new(), Instant::now());
        let (mut before, mut last) = (start, start);
        while waits.len() < SLICES && last - start < PATIENCE {
            let (preempted, now) = (rival_ran.swap(false, Relaxed), Instant::now());
            // The wait may have come just before the last reading of the clock.
            waits.extend(preempted.then(|| nanos(now - before)));
            (before, last) = (last, now);
        }
        done.store(true, Relaxed);
        if waits.is_empty() { nanos(PATIENCE) } else { median(waits) }
    };
    let compete = || {
        while !done.load(Relaxed) {
            rival_ran.store(true, Relaxed);
        }
    };
    side_by_side([cpu; 2], watch, compete).0
}
