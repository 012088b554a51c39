//! The hardware counters. These tests need a PMU, so they are ignored: run them with `--ignored --test-threads 1`, or
//! in an emulated machine with `.ci/pmu`.
#![cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use txsched::atomically;
use txsched_probes::{Options, SampleEvent};
use txsched_traces::Profile;
use txsched_traces::profile::{Counter, Flame, Summary};

fn recorded(options: Options, program: impl FnOnce()) -> Profile {
    let dir = tempfile::tempdir().unwrap();
    let recording = options.record(dir.path()).unwrap();
    program();
    recording.finish().unwrap();
    Profile::load(dir.path()).unwrap()
}

fn counter<'a>(summary: &'a Summary, name: &str) -> &'a Counter {
    let counter = summary.counters.iter().find(|counter| counter.name == name);
    counter.unwrap_or_else(|| panic!("{name} is missing: {:?}", summary.unavailable))
}

/// The weight of the stacks that pass through `function`.
fn weight(folded: &str, function: &str) -> f64 {
    let stacks = folded.lines().filter(|stack| stack.contains(function));
    stacks.map(|stack| stack.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[inline(always)]
fn spin(rounds: u64, salt: u64) -> u64 {
    (0..rounds).fold(salt, |sum, n| black_box(sum ^ n))
}

#[inline(never)]
fn one_quarter(rounds: u64) -> u64 {
    spin(rounds, 1)
}

#[inline(never)]
fn three_quarters(rounds: u64) -> u64 {
    spin(3 * rounds, 2)
}

fn repeat_for(time: Duration, mut work: impl FnMut()) {
    let start = Instant::now();
    while start.elapsed() < time {
        work();
    }
}

/// Checks that the samples add up to the counter `name`, and split as the work does.
fn check_samples(event: SampleEvent, flame: Flame, name: &str) {
    let profile = recorded(Options::new().sample_on(event), || {
        repeat_for(Duration::from_secs(2), || {
            let rounds = black_box(fastrand::u64(10_000..100_000));
            atomically(|_| Ok(one_quarter(rounds) ^ three_quarters(rounds)));
        });
    });
    let (folded, counted) = (profile.stacks(flame).to_string(), counter(&profile.summary(), name).value as f64);
    let [small, large] = ["one_quarter", "three_quarters"].map(|function| weight(&folded, function));
    let (share, coverage) = (small / (small + large), weight(&folded, "") / counted);
    println!("{name}: a quarter reads {share:.3}, and the samples cover {coverage:.3} of the counter");
    assert!((0.2..0.3).contains(&share) && (0.9..1.1).contains(&coverage), "{folded}");
}

#[test]
#[ignore = "needs a PMU"]
fn samples_of_cycles_are_true() {
    check_samples(SampleEvent::Cycles, Flame::Cycles, "cycles");
}

#[test]
#[ignore = "needs a real PMU"]
fn samples_of_instructions_are_true() {
    check_samples(SampleEvent::Instructions, Flame::Instructions, "instructions");
}

#[test]
#[ignore = "needs a PMU"]
fn threads_without_counters_are_reported_and_do_not_dilute_the_figure_for_a_commit() {
    let each = |threads| {
        let all_here = Barrier::new(threads);
        let work = || {
            (0..20).for_each(|_| _ = atomically(|_| Ok(one_quarter(black_box(50_000)))));
            all_here.wait();
        };
        let program = || std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
        let summary = recorded(Options::new().sample_on(None), program).summary();
        let instructions = counter(&summary, "instructions");
        let is_told = summary.unavailable.iter().any(|missing| missing.what.starts_with("hardware counters of"));
        assert_eq!(is_told, instructions.threads < threads);
        (instructions.value as f64 / instructions.commits as f64, is_told)
    };
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, 256, hard).unwrap();
    let [(few, few_told), (many, many_told)] = [4, 256].map(each);
    setrlimit(Resource::RLIMIT_NOFILE, soft, hard).unwrap();
    println!("instructions a commit: {few:.0} on 4 threads, {many:.0} on 256");
    assert!(!few_told && many_told && (0.9..1.1).contains(&(many / few)));
}

#[test]
#[ignore = "needs a PMU"]
fn time_in_the_vdso_is_named_as_such() {
    let profile = recorded(Options::new().sample_on(SampleEvent::Cycles), || {
        atomically(|_| Ok(()));
        repeat_for(Duration::from_millis(200), || ());
    });
    let folded = profile.stacks(Flame::Cycles).to_string();
    assert!(weight(&folded, "[vdso]") > 0.0, "{folded}");
}
