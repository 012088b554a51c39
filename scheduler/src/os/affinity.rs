//! Which CPUs may be used, and putting a thread on one. This is the crate's only OS-specific code.

pub(crate) use os::{Fetched, Thread, allowed_cpus, current_cpu, pin};

/// Whose CPUs are meant.
#[derive(Clone, Copy)]
pub(crate) enum Of {
    Thread,
    /// The main thread's, which a thread that the program has pinned does not narrow.
    Process,
}

/// Moves the calling thread to `cpu`, if it is allowed there, and leaves its affinity as it was.
pub(crate) fn move_to(cpu: usize) {
    if let Some(fetched) = Thread::current().fetch(cpu) {
        fetched.undo();
    }
}

fn numbered_cpus() -> Vec<usize> {
    (0..std::thread::available_parallelism().map_or(1, usize::from)).collect()
}

#[cfg(target_os = "linux")]
mod os {
    use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
    use nix::unistd::{Pid, gettid};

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

    pub(crate) fn current_cpu() -> Option<usize> {
        sched_getcpu().ok()
    }

    #[derive(Clone, Copy)]
    pub(crate) struct Thread(Pid);

    /// The affinity that [`Thread::fetch`] gave a thread, and the one that it had.
    pub(crate) struct Fetched {
        narrowed: CpuSet,
        own: CpuSet,
    }

    impl Thread {
        pub(crate) fn current() -> Self {
            Self(gettid())
        }

        /// Confines this thread to `cpu`, if it is allowed there.
        pub(crate) fn fetch(self, cpu: usize) -> Option<Fetched> {
            let (own, mut narrowed) = (sched_getaffinity(self.0).ok()?, CpuSet::new());
            narrowed.set(cpu).ok()?;
            let moves = own.is_set(cpu) == Ok(true) && own != narrowed && sched_setaffinity(self.0, &narrowed).is_ok();
            moves.then_some(Fetched { narrowed, own })
        }
    }

    impl Fetched {
        /// Gives the calling thread its own affinity back, unless somebody has set another meanwhile.
        pub(crate) fn undo(self) {
            if sched_getaffinity(THIS_THREAD) == Ok(self.narrowed) {
                _ = sched_setaffinity(THIS_THREAD, &self.own);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    pub(crate) fn allowed_cpus(_: super::Of) -> Vec<usize> {
        super::numbered_cpus()
    }

    pub(crate) fn pin(_cpu: usize) {}

    pub(crate) fn current_cpu() -> Option<usize> {
        None
    }

    #[derive(Clone, Copy)]
    pub(crate) struct Thread;

    pub(crate) enum Fetched {}

    impl Thread {
        pub(crate) fn current() -> Self {
            Self
        }

        pub(crate) fn fetch(self, _cpu: usize) -> Option<Fetched> {
            None
        }
    }

    impl Fetched {
        pub(crate) fn undo(self) {}
    }
}
