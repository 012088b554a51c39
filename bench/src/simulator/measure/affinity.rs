//! Pins the timing threads. This is the simulator's only code for one operating system.

use crate::BadInput;

/// Two CPUs.
pub(super) type Pair = [usize; 2];

/// The first two CPUs that the process may use.
pub(super) fn pair() -> Result<Pair, BadInput> {
    let refusal = "measuring costs needs Linux and two CPUs; give a file with --costs";
    allowed().first_chunk().copied().ok_or_else(|| BadInput::new(refusal))
}

#[cfg(target_os = "linux")]
fn allowed() -> Vec<usize> {
    use nix::sched::{CpuSet, sched_getaffinity};
    let set = sched_getaffinity(nix::unistd::Pid::from_raw(0)).unwrap_or_default();
    (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect()
}

/// Confines the calling thread to one CPU of the [`pair`].
#[cfg(target_os = "linux")]
pub(super) fn pin(cpu: usize) {
    let mut set = nix::sched::CpuSet::new();
    let pinned = set.set(cpu).and_then(|()| nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &set));
    if let Err(error) = pinned {
        eprintln!("warning: cannot pin a thread to CPU {cpu} ({error}), so the costs may be off");
    }
}

#[cfg(not(target_os = "linux"))]
fn allowed() -> Vec<usize> {
    Vec::new()
}

#[cfg(not(target_os = "linux"))]
pub(super) fn pin(_cpu: usize) {}
