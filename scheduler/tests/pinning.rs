//! A runtime sets an affinity only if its user has asked for that.
#![cfg(all(target_os = "linux", not(loom), not(miri)))]

#[expect(unused_macros, reason = "nothing here depends on the engine")]
mod support;

use support::cpus::allowed;
use support::{guarded, on_threads};
use txsched::{DefaultEngine, Runtime, TVar};

/// Ends the process if this thread, or one that it starts, sets an affinity.
fn forbid_pinning() {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, k, skip_if_true| libc::sock_filter { code: code as u16, jt: skip_if_true, jf: 0, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, std::mem::offset_of!(libc::seccomp_data, nr) as u32, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, libc::SYS_sched_setaffinity as u32, 1),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_KILL_PROCESS, 0),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    nix::sys::prctl::set_no_new_privs().unwrap();
    // SAFETY: the kernel copies the filter, which is live and as long as it says.
    let status = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::c_ulong::from(libc::SECCOMP_MODE_FILTER), &filter) };
    assert_eq!(status, 0);
}

#[test]
fn turns_and_workers_run_where_pinning_is_forbidden() {
    guarded(|| {
        forbid_pinning();
        let refused = Runtime::builder().policy("car").pin_threads(false).build();
        for runtime in [Runtime::new("auto"), Runtime::new("car:pin=no"), refused].map(Result::unwrap) {
            let count = TVar::new(0);
            on_threads(6, &|_| (0..20_000).for_each(|_| runtime.atomically(|tx| count.modify(tx, |n| n + 1))));
            assert_eq!(runtime.submit(move |tx| count.read(tx)).join().unwrap(), 120_000);
        }
    });
}

#[test]
fn workers_are_pinned_on_request() {
    guarded(|| {
        let builder = Runtime::<DefaultEngine>::builder;
        let cpus_of_a_worker = |runtime: Runtime| runtime.submit(|_| Ok(allowed())).join().unwrap();
        for asked in [builder().pin_threads(true), builder().policy("auto:pin=yes"), builder().policy("car")] {
            assert_eq!(cpus_of_a_worker(asked.build().unwrap()).len(), 1);
        }
        assert_eq!(cpus_of_a_worker(builder().build().unwrap()), allowed());
    });
}
