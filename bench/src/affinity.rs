//! Which CPUs a thread may use. This is the crate's only code for one operating system.

pub(crate) use os::{allowed, confine};

#[cfg(target_os = "linux")]
mod os {
    use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
    use nix::unistd::Pid;

    const THIS_THREAD: Pid = Pid::from_raw(0);

    /// The calling thread's CPUs, or none if they are not known.
    pub fn allowed() -> Vec<usize> {
        let set = sched_getaffinity(THIS_THREAD).unwrap_or_default();
        (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).collect()
    }

    /// Confines the calling thread to these CPUs.
    pub fn confine(cpus: &[usize]) -> std::io::Result<()> {
        let mut set = CpuSet::new();
        cpus.iter().try_for_each(|&cpu| set.set(cpu))?;
        Ok(sched_setaffinity(THIS_THREAD, &set)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    pub fn allowed() -> Vec<usize> {
        Vec::new()
    }

    pub fn confine(_cpus: &[usize]) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}
