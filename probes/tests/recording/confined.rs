//! Programs that lack privilege, perf, descriptors or disk space, or are killed. Each is this test binary, started
//! again to run one test, which then limits itself.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Output};
use std::time::Duration;

use nix::sys::resource::{Resource, setrlimit};
use txsched::{Runtime, TVar, atomically};
use txsched_probes::{Options, record};
use txsched_traces::Profile;

use crate::support::{Recorded, lose_once, spin, turn};

const FOLDER: &str = "TXSCHED_TEST_FOLDER";

/// Runs `program` in a process of its own, with a folder to record into.
fn in_child(program: fn(&Path)) -> (Output, tempfile::TempDir) {
    let _turn = turn();
    if let Some(dir) = std::env::var_os(FOLDER) {
        program(Path::new(&dir));
        std::process::exit(0);
    }
    let dir = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&dir, PermissionsExt::from_mode(0o777)).unwrap();
    let test = std::thread::current().name().unwrap().to_owned();
    let mut child = Command::new(std::env::current_exe().unwrap());
    (child.args([&test, "--exact", "--nocapture"]).env(FOLDER, dir.path()).output().unwrap(), dir)
}

/// Runs `program` in a child, which must succeed in silence.
fn recorded_in_child(program: fn(&Path)) -> Recorded {
    let (output, dir) = in_child(program);
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    Recorded::load(dir.path())
}

/// Three commits and an abort, and some tens of milliseconds of CPU time.
fn contend(dir: &Path) {
    let recording = Options::new().frequency(2_000).record(dir).unwrap();
    let runtime = Runtime::new("backoff").unwrap();
    lose_once(&runtime, &TVar::new(0));
    runtime.atomically(|_| Ok(spin(20_000_000)));
    recording.finish().unwrap();
}

fn give_up_root() {
    const NOBODY: u32 = 65_534;
    // SAFETY: these calls take no pointers.
    assert!(unsafe { libc::geteuid() != 0 || libc::setgid(NOBODY) == 0 && libc::setuid(NOBODY) == 0 });
}

/// Makes `perf_event_open` fail for this thread and those that it starts, as a container's seccomp filter does.
fn refuse_perf() {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, libc::SYS_perf_event_open as u32, 1),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: `filter` describes `steps`, and both outlive the call, in which the kernel copies them.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, u64::from(libc::SECCOMP_MODE_FILTER), &raw const filter), 0);
    }
}

#[test]
fn an_unprivileged_user_gets_counters_and_named_stacks() {
    let recorded = recorded_in_child(|dir| {
        give_up_root();
        contend(dir);
    });
    assert_eq!((recorded.summary.commits, recorded.summary.aborts), (3, 1));
    assert!(recorded.counter("task-clock") > Some(0) && recorded.counter("voluntary-context-switches").is_some());
    let paranoia = std::fs::read_to_string("/proc/sys/kernel/perf_event_paranoid").unwrap_or_default();
    if recorded.lacks("stack samples").is_some() {
        let _turn = turn();
        let is_allowed_here = crate::support::recorded(Options::new(), || ()).has_samples();
        assert!(!is_allowed_here || paranoia.trim().parse::<i32>().unwrap() > 2, "{:?}", recorded.summary.unavailable);
    } else {
        assert!(recorded.profile.stacks(txsched_traces::profile::Flame::Cpu).to_string().contains("support::spin"));
    }
}

#[test]
fn with_perf_refused_all_but_samples_and_hardware_counters_is_recorded() {
    let recorded = recorded_in_child(|dir| {
        give_up_root();
        refuse_perf();
        contend(dir);
    });
    assert_eq!((recorded.summary.commits, recorded.summary.aborts), (3, 1));
    for what in ["stack samples", "cache-misses", "cycles"] {
        assert!(recorded.lacks(what).unwrap().starts_with("perf is refused"), "{what}");
    }
    assert!(recorded.summary.cpu_samples.is_empty() && recorded.counter("cycles").is_none());
    assert!(recorded.counter("task-clock") > Some(0));
}

#[test]
fn many_threads_leave_the_program_most_of_its_descriptors() {
    let recorded = recorded_in_child(|dir| {
        give_up_root();
        setrlimit(Resource::RLIMIT_NOFILE, 64, 64).unwrap();
        setrlimit(Resource::RLIMIT_MEMLOCK, 0, 0).unwrap();
        let _recording = record(dir).unwrap();
        let all_here = std::sync::Barrier::new(101);
        std::thread::scope(|scope| {
            (0..100).for_each(|_| drop(scope.spawn(|| (atomically(|_| Ok(())), all_here.wait(), all_here.wait()))));
            all_here.wait();
            let files: Result<Vec<_>, _> = (0..32).map(|_| std::fs::File::open("/dev/null")).collect();
            all_here.wait();
            files.unwrap();
        });
    });
    assert_eq!(recorded.summary.commits, 100);
}

/// A limit on file size fails a write as a full disk does, and sends a deadly signal besides.
#[test]
fn a_failed_write_ends_the_recording_and_not_the_program() {
    let (output, dir) = in_child(|dir| {
        setrlimit(Resource::RLIMIT_FSIZE, 0, 100_000).unwrap();
        assert!(record(dir).unwrap_err().to_string().contains("File too large"));
        setrlimit(Resource::RLIMIT_FSIZE, 100_000, 100_000).unwrap();
        let recording = record(dir).unwrap();
        let (var, file) = (TVar::new(0), dir.join(txsched_traces::recording::FILE_NAME));
        let work = || (0..1_000).for_each(|_| atomically(|tx| var.modify(tx, |n| n + 1)));
        while file.metadata().unwrap().len() < 100_000 {
            work();
        }
        work();
        assert!(recording.finish().is_err());
        let before = var.load();
        work();
        assert_eq!(var.load(), before + 1_000);
    });
    let warning = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{output:?}");
    assert!(warning.starts_with("warning: cannot record to") && warning.lines().count() == 1, "{warning}");
    let summary = Recorded::load(dir.path()).summary;
    assert!(summary.cut_short && summary.events > 0);
}

#[test]
fn a_killed_program_leaves_what_it_had_done() {
    let (output, dir) = in_child(|dir| {
        let _recording = record(dir).unwrap();
        lose_once(&Runtime::new("suicide").unwrap(), &TVar::named("stock", 0));
        while Profile::load(dir).unwrap().summary().commits < 2 {
            std::thread::sleep(Duration::from_millis(20));
        }
        // SAFETY: this takes no pointers, and does not return.
        unsafe { libc::raise(libc::SIGKILL) };
    });
    assert_eq!(output.status.signal(), Some(libc::SIGKILL), "{output:?}");
    let summary = Recorded::load(dir.path()).summary;
    assert!(summary.cut_short);
    assert_eq!((summary.commits, summary.aborts, summary.variables[0].origin.label()), (2, 1, "stock".into()));
}
