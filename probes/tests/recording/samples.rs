//! Counters, stack samples and the software estimate.

use std::hint::black_box;

use txsched::Runtime;
use txsched::policy::{Admission, Collision, Context, Policy, ThreadPolicy, Verdict};
use txsched_probes::{Options, SampleEvent};
use txsched_traces::profile::Flame;

use crate::support::{recorded, turn};

const PAGES: usize = 8;

/// Faults in fresh pages, which the allocator maps for a request this large. `ID` keeps the copies apart.
#[inline(never)]
fn touch<const ID: u8>() {
    let mut memory = vec![0_u8; 64 << 20];
    (1..=PAGES).for_each(|page| black_box(&mut memory)[page << 22] = ID);
}

#[inline(never)]
fn before_transaction() {
    black_box(touch::<1>)();
    black_box(());
}

#[inline(never)]
fn in_failing_attempt() {
    black_box(touch::<2>)();
    black_box(());
}

#[inline(never)]
fn in_committing_attempt() {
    black_box(touch::<3>)();
    black_box(());
}

#[inline(never)]
fn in_policy() {
    black_box(touch::<4>)();
    black_box(());
}

/// Is asked before every attempt.
struct Faulting;

impl Policy for Faulting {
    fn name(&self) -> String {
        "faulting".into()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        Box::new(Faulting)
    }
}

impl ThreadPolicy for Faulting {
    fn begin(&mut self, _: &mut Context<'_>) -> Admission {
        in_policy();
        Admission::Run(1)
    }

    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Restart
    }
}

/// Page faults happen where the program says, so each sample has one right place.
#[test]
fn each_sample_gets_its_stack_and_the_outcome_of_its_attempt() {
    let _turn = turn();
    let runtime = Runtime::with_custom_policy(Faulting);
    let recorded = recorded(Options::new().sample_on(SampleEvent::PageFaults).frequency(10_000), || {
        for _ in 0..50 {
            before_transaction();
            let mut first = true;
            runtime.transaction().label("twice").atomically(|tx| {
                if std::mem::take(&mut first) {
                    in_failing_attempt();
                    return tx.restart();
                }
                in_committing_attempt();
                Ok(())
            });
        }
    });
    if !recorded.has_samples() {
        return;
    }
    let folded = recorded.profile.stacks(Flame::PageFaults).to_string();
    let roots = [
        ("::before_transaction;", "outside transactions;"),
        ("::in_policy;", "scheduler;"),
        ("::in_failing_attempt;", "wasted;twice;"),
        ("::in_committing_attempt;", "committed;twice;"),
    ];
    for (function, root) in roots {
        let stacks: Vec<_> = folded.lines().filter(|stack| stack.contains(function)).collect();
        assert!(!stacks.is_empty(), "{function} is not in\n{folded}");
        for stack in stacks {
            assert!(stack.starts_with(root) && stack.contains("::each_sample_gets_its_stack"), "{stack}");
        }
    }
    assert!(recorded.counter("page-faults").unwrap() >= 5 * 49 * PAGES as u64);
}

#[test]
fn each_counter_is_measured_or_explained_and_never_both() {
    let _turn = turn();
    let runtime = Runtime::new("suicide").unwrap();
    let recorded = recorded(Options::new().sample_on(SampleEvent::CacheMisses), || {
        runtime.atomically(|_| Ok(crate::support::spin(1_000_000)));
    });
    let hardware = ["cache-misses", "cache-references", "cycles", "instructions"];
    for name in hardware.into_iter().chain(["task-clock", "page-faults", "voluntary-context-switches"]) {
        assert_ne!(recorded.counter(name).is_some(), recorded.lacks(name).is_some(), "{name}");
    }
    if let Some(why) = recorded.lacks("cache-misses") {
        assert_eq!(recorded.lacks("stack samples"), Some(why));
    }
    assert_eq!(recorded.summary.commits, 1);
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[test]
fn the_estimate_counts_the_first_access_after_a_write_on_another_core() {
    use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
    use nix::unistd::Pid;
    use txsched::TVar;

    let _turn = turn();
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread).unwrap();
    let mut cores = (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap());
    let (Some(one), Some(other)) = (cores.next(), cores.next()) else { return eprintln!("this test needs two cores") };
    let move_to = |core| {
        let mut only = CpuSet::new();
        only.set(core).unwrap();
        sched_setaffinity(this_thread, &only).unwrap();
    };
    let runtime = Runtime::new("suicide").unwrap();
    let (shared, private) = (TVar::named("shared", 0), TVar::named("private", 0));
    let program = || {
        for n in 0..10 {
            move_to(one);
            runtime.transaction().label("write").atomically(|tx| shared.write(tx, n).and(private.write(tx, n)));
            move_to(other);
            (0..3).for_each(|_| runtime.transaction().label("read").atomically(|tx| shared.read(tx).map(drop)));
        }
    };
    let estimate = |on| {
        let recorded = recorded(Options::new().sample_on(None).estimate_cache_misses(on), program);
        recorded.profile.stacks(Flame::RemoteAccesses).to_string()
    };
    assert_eq!([estimate(false), estimate(true)], ["", "read;shared 10\n"]);
    sched_setaffinity(this_thread, &allowed).unwrap();
}
