//! Which CPUs may be used, and putting a thread on one.
//!
//! Hardened services forbid setting an affinity, on pain of death. So [`pin`], [`move_to`] and [`Thread::fetch`] are only
//! for a runtime whose user has asked for pinning.

pub(crate) use os::{Fetched, Thread, current_cpu, pin};

use super::quota;

/// Whose CPUs are meant.
#[derive(Clone, Copy)]
pub(crate) enum Of {
    Thread,
    /// The main thread's, which a thread that the program has pinned does not narrow.
    Process,
}

/// In order, as many of the allowed CPUs as the process's quota can keep busy. Never empty.
pub(crate) fn usable_cpus(of: Of) -> Vec<usize> {
    let numbered = || (0..std::thread::available_parallelism().map_or(1, usize::from)).collect();
    let allowed = os::allowed_cpus(of).filter(|cpus| !cpus.is_empty()).unwrap_or_else(numbered);
    within_quota(allowed, quota::cpus(), current_cpu())
}

/// It counts from `here`, so that the containers of one host do not all choose its first CPUs.
fn within_quota(mut cpus: Vec<usize>, quota: Option<usize>, here: Option<usize>) -> Vec<usize> {
    let first = cpus.iter().position(|&cpu| Some(cpu) == here).unwrap_or(0);
    cpus.rotate_left(first);
    cpus.truncate(quota.unwrap_or(usize::MAX));
    cpus.sort_unstable();
    cpus
}

/// Moves the calling thread to `cpu`, if it is allowed there, and leaves its affinity as it was.
pub(crate) fn move_to(cpu: usize) {
    if let Some(fetched) = Thread::current().fetch(cpu) {
        fetched.undo();
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
mod os {
    use std::io;

    use libc::{c_ulong, pid_t};

    use super::Of;

    const THIS_THREAD: pid_t = 0;
    const BITS: usize = c_ulong::BITS as usize;
    /// Far more than any kernel supports.
    const MOST_CPUS: usize = 1 << 20;

    /// A set of CPUs of any size, where `cpu_set_t` ends at 1,024.
    #[derive(Clone, Debug, PartialEq)]
    struct Mask(Vec<c_ulong>);

    impl Mask {
        fn only(cpu: usize, words: usize) -> Self {
            let mut mask = vec![0; words.max(cpu / BITS + 1)];
            mask[cpu / BITS] = 1 << (cpu % BITS);
            Self(mask)
        }

        /// The kernel refuses a buffer that is too small for its CPUs, and does not say what would do.
        fn read_with(read: impl Fn(&mut [c_ulong]) -> io::Result<()>) -> Option<Self> {
            let mut words = vec![0; 1024 / BITS];
            loop {
                match read(&mut words) {
                    Ok(()) => return Some(Self(words)),
                    Err(error) if error.raw_os_error() == Some(libc::EINVAL) && words.len() * BITS < MOST_CPUS => {
                        words.resize(2 * words.len(), 0);
                    }
                    Err(_) => return None,
                }
            }
        }

        fn of(thread: pid_t) -> Option<Self> {
            Self::read_with(|words| {
                // SAFETY: it writes no more than the given size, which is the buffer's.
                check(unsafe { libc::sched_getaffinity(thread, size_of_val(words), words.as_mut_ptr().cast()) })
            })
        }

        fn give_to(&self, thread: pid_t) -> io::Result<()> {
            // SAFETY: it reads no more than the given size, which is the buffer's.
            check(unsafe { libc::sched_setaffinity(thread, size_of_val(&self.0[..]), self.0.as_ptr().cast()) })
        }

        fn has(&self, cpu: usize) -> bool {
            self.0.get(cpu / BITS).is_some_and(|word| word >> (cpu % BITS) & 1 == 1)
        }

        fn cpus(&self) -> Vec<usize> {
            (0..self.0.len() * BITS).filter(|&cpu| self.has(cpu)).collect()
        }

        /// Gives a thread this affinity again, through calls that `set` and `get` it.
        ///
        /// The kernel reports the part of a thread's wish that its cpuset allows, and remembers any mask that is set as
        /// the new wish. So if every CPU comes to the same, the thread asks for every CPU, and gets those that its
        /// cpuset gains later.
        fn restore(&self, set: impl Fn(&Self), get: impl Fn() -> Option<Self>) {
            set(&Self(vec![c_ulong::MAX; self.0.len()]));
            if get().as_ref() != Some(self) {
                set(self);
            }
        }
    }

    fn check(status: libc::c_int) -> io::Result<()> {
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    pub(super) fn allowed_cpus(of: Of) -> Option<Vec<usize>> {
        let thread = match of {
            Of::Thread => THIS_THREAD,
            Of::Process => std::process::id().cast_signed(),
        };
        Mask::of(thread).map(|mask| mask.cpus())
    }

    /// Pins the calling thread if the system lets it. An unpinned worker is slower, but right.
    pub(crate) fn pin(cpu: usize) {
        if let Err(error) = Mask::only(cpu, 0).give_to(THIS_THREAD) {
            tracing::warn!(target: "txsched", cpu, %error, "a worker could not be pinned");
        }
    }

    pub(crate) fn current_cpu() -> Option<usize> {
        // SAFETY: it has no precondition.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    #[derive(Clone, Copy)]
    pub(crate) struct Thread(pid_t);

    /// The affinity that [`Thread::fetch`] gave a thread, and the one that it had.
    pub(crate) struct Fetched {
        narrowed: Mask,
        own: Mask,
    }

    impl Thread {
        pub(crate) fn current() -> Self {
            // SAFETY: it has no precondition.
            Self(unsafe { libc::syscall(libc::SYS_gettid) } as pid_t)
        }

        /// Confines this thread to `cpu`, if it is allowed there.
        pub(crate) fn fetch(self, cpu: usize) -> Option<Fetched> {
            let own = Mask::of(self.0)?;
            let narrowed = Mask::only(cpu, own.0.len());
            let moves = own.has(cpu) && own != narrowed && narrowed.give_to(self.0).is_ok();
            moves.then_some(Fetched { narrowed, own })
        }
    }

    impl Fetched {
        /// Gives the calling thread its own affinity back, unless somebody has set another meanwhile.
        pub(crate) fn undo(self) {
            if Mask::of(THIS_THREAD) == Some(self.narrowed) {
                self.own.restore(|mask| _ = mask.give_to(THIS_THREAD), || Mask::of(THIS_THREAD));
            }
        }
    }

    #[cfg(test)]
    mod tests {
        use std::cell::Cell;

        use super::*;

        #[test]
        fn a_mask_grows_to_the_kernels_size() {
            let kernel = Mask::only(5000, 8192 / BITS);
            let read = Mask::read_with(|words| {
                let words = words.get_mut(..kernel.0.len()).ok_or(io::Error::from_raw_os_error(libc::EINVAL))?;
                words.copy_from_slice(&kernel.0);
                Ok(())
            });
            assert_eq!(read.unwrap().cpus(), [5000]);
            assert_eq!(Mask::read_with(|_| Err(io::Error::from_raw_os_error(libc::EINVAL))), None);
        }

        #[test]
        fn a_restored_thread_follows_its_cpuset_unless_its_program_confined_it() {
            let (cpuset, grown) = (0b0111, 0b1111);
            for (own, later) in [(cpuset, grown), (0b0011, 0b0011)] {
                let wish = Cell::new(0b0001);
                Mask(vec![own]).restore(|mask| wish.set(mask.0[0]), || Some(Mask(vec![wish.get() & cpuset])));
                assert_eq!((wish.get() & cpuset, wish.get() & grown), (own, later));
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod os {
    pub(super) fn allowed_cpus(_: super::Of) -> Option<Vec<usize>> {
        None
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

#[cfg(test)]
mod tests {
    use super::within_quota;

    #[test]
    fn a_quota_keeps_the_cpus_nearest_the_caller() {
        let allowed = || vec![2, 4, 6, 8];
        assert_eq!(within_quota(allowed(), Some(2), Some(8)), [2, 8]);
        assert_eq!(within_quota(allowed(), Some(1), None), [2]);
        assert_eq!(within_quota(allowed(), Some(9), Some(6)), allowed());
        assert_eq!(within_quota(allowed(), None, Some(6)), allowed());
    }
}
