//! What the operating system says about cores.

use std::sync::LazyLock;

/// How many cores the machine numbers. It never changes, and does not depend on where the first caller may run.
pub(crate) fn count() -> usize {
    static COUNT: LazyLock<usize> =
        LazyLock::new(|| online().unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)));
    *COUNT
}

/// One more than the last number in Linux's list of cores, such as `0-3,8-11`. Some C libraries' `sysconf` would count
/// the caller's affinity instead.
fn online() -> Option<usize> {
    if cfg!(any(not(target_os = "linux"), miri)) {
        return None;
    }
    let list = std::fs::read_to_string("/sys/devices/system/cpu/online").ok()?;
    list.trim().rsplit([',', '-']).next()?.parse::<usize>().ok()?.checked_add(1)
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
