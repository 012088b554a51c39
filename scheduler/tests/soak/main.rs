//! Every engine with every policy under many threads, with everything that can happen to a transaction mixed in.
#![cfg(not(loom))]

mod bank;
#[macro_use]
#[path = "../support/mod.rs"]
mod support;

use std::str::FromStr;
use std::time::{Duration, Instant};

use txsched::Engine;

use crate::bank::{Bank, Soak};
use crate::support::{guarded_for, heap, on_threads, policies, runtime};

on_every_engine!(short);

/// The most steps that a thread takes before it exits and another replaces it.
const LIFETIME: u32 = 4096;
/// How much more memory the later part of a long soak may need than the earlier: this share, and this much a thread.
const GROWTH: f64 = 0.25;
const GROWTH_A_THREAD: f64 = 16_384.0;
const SAMPLING: Duration = Duration::from_millis(20);

type Make = fn(&str) -> Box<dyn Soak>;

fn make<E: Engine>(policy: &str) -> Box<dyn Soak> {
    Box::new(Bank::<E>::new(runtime(policy)))
}

fn short<E: Engine>() {
    for (seed, policy) in policies().enumerate() {
        let bank = make::<E>(policy);
        on_threads(64, &|seat| {
            let rng = &mut fastrand::Rng::with_seed((seed * 64 + seat) as u64);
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

/// Keeps `threads` threads at work for `time`, and returns samples of the heap meanwhile.
fn run(bank: &dyn Soak, threads: usize, time: Duration, seed: u64) -> Vec<isize> {
    let end = Instant::now() + time;
    let mut samples = Vec::with_capacity(time.div_duration_f64(SAMPLING) as usize + 1);
    let seat = |seat| {
        let mut lives = fastrand::Rng::with_seed(seed << 32 | seat as u64);
        while Instant::now() < end {
            let (steps, rng) = (lives.u32(1..=LIFETIME), lives.fork());
            on_threads(1, &|_| {
                let rng = &mut rng.clone();
                (0..steps).take_while(|_| Instant::now() < end).for_each(|_| bank.step(rng));
            });
        }
    };
    support::together(&|| on_threads(threads, &seat), &mut || {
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
    let policies = selection("SOAK_POLICIES", policies().map(|policy| (policy, ())).collect());
    let pairs: Vec<_> =
        engines.iter().flat_map(|engine| policies.iter().map(move |(policy, ())| (engine, policy))).collect();
    let time = Duration::from_secs(seconds.into()) / pairs.len() as u32;

    println!("{threads} threads, {time:.2?} each; heap in KiB: medians of the last two thirds, peak, and left after");
    let (mut at_rest, allowance) = (Vec::with_capacity(pairs.len()), GROWTH_A_THREAD * threads as f64);
    let mut grown = Vec::new();
    for (seed, ((engine, make), policy)) in pairs.into_iter().enumerate() {
        let outcome = std::sync::OnceLock::new();
        print!("{engine:9} {policy:18}");
        guarded_for(time, &|| {
            let bank = make(policy);
            let samples = run(&*bank, threads, time, seed as u64);
            // In the first third, threads are still starting and filling their pools of records.
            let (early, late) = samples[samples.len() / 3..].split_at(samples.len() / 3);
            let peak = samples.iter().max().map_or(0.0, |&bytes| bytes as f64);
            outcome.get_or_init(|| (bank.verify(), [median(early), median(late), peak]));
        });
        let (stats, [early, late, peak]) = outcome.into_inner().unwrap();
        let rest = *at_rest.push_mut(heap::in_use() as f64);
        let [commits, aborts, escalations] = [stats.commits, stats.aborts, stats.escalations];
        let kibibytes = [early, late, peak, rest].map(|bytes| format!("{:7.0}", bytes / 1024.0)).concat();
        println!("{commits:10} commits {aborts:10} aborts {escalations:7} escalations {kibibytes}");
        if late > early * (1.0 + GROWTH) + allowance || rest > at_rest[0] * (1.0 + GROWTH) + allowance {
            grown.push(format!("{engine} with {policy}"));
        }
    }
    assert!(grown.is_empty(), "memory grew under {}", grown.join(", "));
}
