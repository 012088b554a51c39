//! Which CPUs a thread may use, and what they are. This is the crate's only code for one operating system.

pub(crate) use os::{allowed, confine, core_of, cpu_model};

/// The number of cores that this process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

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

    /// Something that is the same for CPUs that are threads of one core, if it is known.
    pub fn core_of(cpu: usize) -> Option<String> {
        std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")).ok()
    }

    /// The CPUs' model name, if it is known.
    pub fn cpu_model() -> Option<String> {
        let cpus = std::fs::read_to_string("/proc/cpuinfo").ok()?;
        cpus.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim().to_owned()))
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

    pub fn core_of(_cpu: usize) -> Option<String> {
        None
    }

    pub fn cpu_model() -> Option<String> {
        None
    }
}
