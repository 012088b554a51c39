//! Every engine with every policy under many threads, with everything that can happen to a transaction mixed in.
#![cfg(not(loom))]

mod accounts;
mod bank;
mod histories;
#[macro_use]
#[path = "../support/mod.rs"]
mod support;

use std::cell::Cell;
use std::process::Command;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use txsched::policy::{self, Policy};
use txsched::{DefaultEngine, Engine};

use crate::bank::{Bank, Soak};
use crate::support::insistent::Insistent;
use crate::support::{guarded, guarded_for, heap, on_threads};

on_every_engine!(short);

/// The most steps that a thread takes before it exits and another replaces it.
const LIFETIME: u32 = 4096;
/// How much more memory the later part of a long soak may need than the earlier: this share, and this much a thread.
const GROWTH: f64 = 0.25;
const GROWTH_A_THREAD: f64 = 16_384.0;
const SAMPLING: Duration = Duration::from_millis(20);
/// The solo path needs moments at which no attempt is live, which many threads never leave.
const FEW_THREADS: usize = 3;
/// The names of [`Insistent`]'s policies.
const ALWAYS_SOLO: &str = "always-solo";
const ALWAYS_PARALLEL: &str = "always-parallel";

type Make = fn(&str) -> Box<dyn Soak>;

fn make<E: Engine>(policy: &str) -> Box<dyn Soak> {
    let policy: Arc<dyn Policy> = match policy {
        ALWAYS_SOLO => Arc::new(Insistent::SOLO),
        ALWAYS_PARALLEL => Arc::new(Insistent::PARALLEL),
        _ => policy::parse(policy).unwrap(),
    };
    Box::new(Bank::<E>::new(policy))
}

fn policies(engine: &str) -> impl Iterator<Item = &'static str> + use<> {
    let is_default = engine == DefaultEngine::INFO.name;
    support::policies().chain([ALWAYS_SOLO, ALWAYS_PARALLEL].into_iter().filter(move |_| is_default))
}

/// Takes steps, with a short sleep after each few. A thread that wakes finds another at any point of a solo attempt, even
/// if they share a core.
fn in_bursts(seed: u64, is_done: &dyn Fn() -> bool, step: &mut dyn FnMut(&mut Rng)) {
    let rng = &mut Rng::with_seed(seed);
    while !is_done() {
        (0..rng.u32(1..64)).for_each(|_| step(rng));
        nap();
    }
}

/// The shortest sleep that the system gives.
fn nap() {
    std::thread::sleep(Duration::from_micros(1));
}

/// Runs the calling test, and unless `TXSCHED_FENCE` is set runs it again in a process without the asymmetric fence.
fn with_each_fence(test: fn()) {
    guarded(test);
    if std::env::var_os("TXSCHED_FENCE").is_none() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--nocapture", "--exact", std::thread::current().name().unwrap()]).env("TXSCHED_FENCE", "ordinary");
        let output = child.output().unwrap();
        let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        println!("with ordinary fences: {stdout}{stderr}");
        assert!(output.status.success() && stdout.contains("running 1 test"));
    }
}

#[test]
fn revoked_again_and_again() {
    with_each_fence(|| {
        let bank = make::<DefaultEngine>(ALWAYS_SOLO);
        on_threads(FEW_THREADS, &|seat| {
            in_bursts(seat as u64, &|| bank.revocations() >= 200, &mut |rng| bank.step(rng))
        });
        bank.verify();
    });
}

fn short<E: Engine>() {
    for (seed, policy) in policies(E::INFO.name).enumerate() {
        let bank = make::<E>(policy);
        on_threads(64, &|seat| {
            let rng = &mut Rng::with_seed((seed * 64 + seat) as u64);
            (0..6).for_each(|_| bank.step(rng));
            if seat % 8 == 0 {
                on_threads(1, &|_| bank.step(&mut rng.clone()));
            }
        });
        bank.verify();
    }
}

fn setting<T: FromStr>(name: &str, default: T) -> T {
    let Ok(text) = std::env::var(name) else { return default };
    text.parse().unwrap_or_else(|_| panic!("{name}: `{text}` is not a whole number above zero"))
}

/// The `valid` names that the variable lists, or all of them.
fn selection<T>(name: &str, valid: Vec<(&str, T)>) -> Vec<(String, T)> {
    let Ok(text) = std::env::var(name) else { return valid.into_iter().map(|(name, it)| (name.into(), it)).collect() };
    let names: Vec<_> = valid.iter().map(|(name, _)| *name).collect();
    assert!(text.split(',').all(|it| names.contains(&it)), "{name}: `{text}` is not a list of {}", names.join(", "));
    valid
        .into_iter()
        .filter(|(name, _)| text.split(',').any(|it| it == *name))
        .map(|(name, it)| (name.into(), it))
        .collect()
}

/// Keeps `threads` threads at work for `time`, or a few in bursts if `revokes`, and returns samples of the heap meanwhile.
fn run(bank: &dyn Soak, threads: usize, revokes: bool, time: Duration, seed: u64) -> Vec<isize> {
    let end = Instant::now() + time;
    let mut samples = Vec::with_capacity(time.div_duration_f64(SAMPLING) as usize + 1);
    let seat = |seat| {
        let mut lives = Rng::with_seed(seed << 32 | seat as u64);
        while Instant::now() < end {
            let (steps, rng) = (lives.u32(1..=LIFETIME), lives.fork());
            on_threads(1, &|_| {
                let (rng, left) = (&mut rng.clone(), Cell::new(steps));
                let is_done = || left.get() == 0 || Instant::now() >= end;
                let mut step = |rng: &mut Rng| {
                    left.set(left.get().saturating_sub(1));
                    bank.step(rng);
                };
                if revokes {
                    in_bursts(rng.u64(..), &is_done, &mut step);
                }
                while !is_done() {
                    step(rng);
                }
            });
        }
    };
    support::together(&|| on_threads(if revokes { FEW_THREADS } else { threads }, &seat), &mut || {
        while samples.is_empty() || Instant::now() + SAMPLING < end {
            std::thread::sleep(SAMPLING);
            samples.push(heap::in_use());
        }
    });
    samples
}

/// Garbage comes and goes with each preempted attempt, so the median tells a trend best.
fn median(samples: &[isize]) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_unstable();
    sorted.get(sorted.len() / 2).map_or(f64::NAN, |&bytes| bytes as f64)
}

/// `SOAK_SECONDS` in all and `SOAK_THREADS` threads, over the comma-separated `SOAK_ENGINES` and `SOAK_POLICIES`.
#[test]
#[ignore = "it takes minutes"]
fn long() {
    let seconds = setting("SOAK_SECONDS", std::num::NonZeroU32::new(600).unwrap()).get();
    let threads = setting("SOAK_THREADS", std::num::NonZeroUsize::new(256).unwrap()).get();
    let mut engines: Vec<(&str, Make)> = Vec::new();
    macro_rules! list {
        ($name:ident, $engine:ty) => {
            engines.push((<$engine>::INFO.name, make::<$engine>));
        };
    }
    txsched_engines::for_each_engine!(list);
    let engines = selection("SOAK_ENGINES", engines);
    let chosen = selection("SOAK_POLICIES", policies(DefaultEngine::INFO.name).map(|policy| (policy, ())).collect());
    let pairs = engines.iter().flat_map(|engine| policies(&engine.0).map(move |policy| (engine, policy)));
    let pairs: Vec<_> = pairs.filter(|(_, policy)| chosen.iter().any(|(name, ())| name == policy)).collect();
    assert!(!pairs.is_empty(), "`{ALWAYS_SOLO}` and `{ALWAYS_PARALLEL}` are for the default engine");
    let time = Duration::from_secs(seconds.into()) / pairs.len() as u32;

    println!("{threads} threads, {time:.2?} each; heap in KiB: medians of the last two thirds, peak, and left after");
    let (mut at_rest, allowance) = (Vec::with_capacity(pairs.len()), GROWTH_A_THREAD * threads as f64);
    let mut grown = Vec::new();
    for (seed, ((engine, make), policy)) in pairs.into_iter().enumerate() {
        let outcome = std::sync::OnceLock::new();
        print!("{engine:9} {policy:18}");
        guarded_for(time, &|| {
            let bank = make(policy);
            let samples = run(&*bank, threads, policy == ALWAYS_SOLO, time, seed as u64);
            // In the first third, threads are still starting and filling their pools of records.
            let (early, late) = samples[samples.len() / 3..].split_at(samples.len() / 3);
            let peak = samples.iter().max().map_or(0.0, |&bytes| bytes as f64);
            outcome.get_or_init(|| (bank.revocations(), bank.verify(), [median(early), median(late), peak]));
        });
        let (revocations, stats, [early, late, peak]) = outcome.into_inner().unwrap();
        let rest = *at_rest.push_mut(heap::in_use() as f64);
        let [commits, aborts, escalations] = [stats.commits, stats.aborts, stats.escalations];
        let kibibytes = [early, late, peak, rest].map(|bytes| format!("{:7.0}", bytes / 1024.0)).concat();
        let rate = revocations as f64 / time.as_secs_f64();
        print!("{commits:10} commits {aborts:10} aborts ");
        println!("{escalations:7} escalations {rate:6.0} revoked/s {kibibytes}");
        if late > early * (1.0 + GROWTH) + allowance || rest > at_rest[0] * (1.0 + GROWTH) + allowance {
            grown.push(format!("{engine} with {policy}"));
        }
    }
    assert!(grown.is_empty(), "memory grew under {}", grown.join(", "));
}
