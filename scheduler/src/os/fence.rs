//! An asymmetric fence: one side pays for a system call, so that the other needs no fence instruction at all.
//!
//! Linux has `membarrier` for it. A seccomp filter may end the process for that call, and no call asks a filter what it
//! allows. So it is used only with no filter, or with the single one that a container puts on all its processes, whose
//! usual rules allow it. Elsewhere, and with `TXSCHED_FENCE=ordinary`, both sides use an ordinary fence.

#[cfg(all(test, loom))]
pub(crate) use system::AVAILABLE;
pub(crate) use system::{is_available, on_every_thread};

#[cfg(all(target_os = "linux", not(loom)))]
mod system {
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
    use std::sync::atomic::{AtomicBool, AtomicU32, fence};
    use std::time::Duration;

    const PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;
    /// What stands in for the call once, if it is forbidden while a thread relies on it. A processor makes its stores
    /// visible within microseconds, and the timer interrupts that this spans are fences as well.
    const SETTLING: Duration = Duration::from_millis(20);

    static ASKED: AtomicBool = AtomicBool::new(false);
    static AVAILABLE: AtomicBool = AtomicBool::new(false);
    /// How many filters there were when the call was found to be allowed.
    static FILTERS: AtomicU32 = AtomicU32::new(0);

    /// Whether [`on_every_thread`] works. The answer may turn to yes a few milliseconds after the first question.
    pub(crate) fn is_available() -> bool {
        if !ASKED.load(Relaxed) && !ASKED.swap(true, Relaxed) {
            ask();
        }
        AVAILABLE.load(Acquire)
    }

    /// Has each running thread of the process pass a `SeqCst` fence. Only for after [`is_available`] has said yes.
    pub(crate) fn on_every_thread() {
        fence(SeqCst);
        if !(filters() == Some(FILTERS.load(Relaxed)) && membarrier(PRIVATE_EXPEDITED)) {
            AVAILABLE.store(false, Relaxed);
            std::thread::sleep(SETTLING);
        }
        fence(SeqCst);
    }

    #[cold]
    fn ask() {
        let is_wanted = std::env::var_os("TXSCHED_FENCE").is_none_or(|kind| kind != "ordinary");
        let is_harmless = |&count: &u32| count == 0 || (count == 1 && status("1", "Seccomp_filters") == Some(1));
        let Some(count) = filters().filter(|count| is_wanted && is_harmless(count)) else { return };
        FILTERS.store(count, Relaxed);
        // Release pairs with the load in `is_available`.
        let register = || AVAILABLE.store(membarrier(REGISTER_PRIVATE_EXPEDITED), Release);
        if status("self", "Threads") == Some(1) {
            register();
        } else {
            // Among other threads, registering waits for every core, which no transaction should have to.
            _ = std::thread::Builder::new().name("txsched-fence".into()).spawn(register);
        }
    }

    /// How many seccomp filters the calling thread has.
    fn filters() -> Option<u32> {
        // SAFETY: this request takes no pointer.
        let mode = unsafe { libc::prctl(libc::PR_GET_SECCOMP) };
        if mode == 0 { Some(0) } else { status("thread-self", "Seccomp_filters") }
    }

    fn status(process: &str, field: &str) -> Option<u32> {
        let text = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')?.trim().parse().ok())
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes no pointer.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }
}

#[cfg(loom)]
mod system {
    use txsched_engines::sync::atomic::{Ordering, fence};

    thread_local! {
        /// A model's choice. All its threads run on one of the system's.
        pub(crate) static AVAILABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
    }

    pub(crate) fn is_available() -> bool {
        AVAILABLE.get()
    }

    pub(crate) fn on_every_thread() {
        fence(Ordering::SeqCst);
    }
}

#[cfg(not(any(target_os = "linux", loom)))]
mod system {
    pub(crate) fn is_available() -> bool {
        false
    }

    pub(crate) fn on_every_thread() {
        unreachable!("there is no asymmetric fence here");
    }
}
