//! Which CPUs may be used, and pinning a thread to one. This is the crate's only OS-specific code.

pub(crate) use os::{allowed_cpus, pin};

/// Whose CPUs are meant.
#[derive(Clone, Copy)]
pub(crate) enum Of {
    Thread,
    /// The main thread's, which a thread that the program has pinned does not narrow.
    Process,
}

fn numbered_cpus() -> Vec<usize> {
    (0..std::thread::available_parallelism().map_or(1, usize::from)).collect()
}

#[cfg(target_os = "linux")]
mod os {
    use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
    use nix::unistd::Pid;

    use super::Of;

    const THIS_THREAD: Pid = Pid::from_raw(0);

    /// Never empty.
    pub(crate) fn allowed_cpus(of: Of) -> Vec<usize> {
        let set = sched_getaffinity(match of {
            Of::Thread => THIS_THREAD,
            Of::Process => Pid::this(),
        });
        let cpus: Vec<_> =
            (0..CpuSet::count()).filter(|&cpu| set.is_ok_and(|set| set.is_set(cpu) == Ok(true))).collect();
        if cpus.is_empty() { super::numbered_cpus() } else { cpus }
    }

    /// Pins the calling thread if the system lets it. An unpinned worker is slower, but right.
    pub(crate) fn pin(cpu: usize) {
        let mut set = CpuSet::new();
        if let Err(error) = set.set(cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &set)) {
            tracing::warn!(target: "txsched", cpu, %error, "a worker could not be pinned");
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    pub(crate) fn allowed_cpus(_: super::Of) -> Vec<usize> {
        super::numbered_cpus()
    }

    pub(crate) fn pin(_cpu: usize) {}
}
