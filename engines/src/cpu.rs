//! What the operating system says about cores.

use std::sync::LazyLock;

/// How many cores the process could use when it first asked.
pub(crate) fn count() -> usize {
    static COUNT: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *COUNT
}

/// The core that the calling thread was on a moment ago, where the system tells.
#[inline]
pub(crate) fn current() -> Option<usize> {
    #[cfg(all(target_os = "linux", not(loom)))]
    // SAFETY: it has no precondition.
    return usize::try_from(unsafe { libc::sched_getcpu() }).ok();
    #[cfg(not(all(target_os = "linux", not(loom))))]
    None
}
