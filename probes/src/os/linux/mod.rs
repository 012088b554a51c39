//! Counters, stack samples and symbols on Linux.

mod counters;
mod images;
mod perf;
mod processor;
mod ring;
mod sampler;
mod symbols;
mod unwind;
mod usage;

pub(crate) use counters::{Counters, ThreadCounters};
pub(crate) use ring::{RawSample, Ring};
pub(crate) use sampler::Sampler;
pub(crate) use symbols::resolve;
pub(crate) use usage::thread_time;
pub(crate) use unwind::Unwinder;

/// The kernel's number for the calling thread.
fn thread_id() -> libc::pid_t {
    // SAFETY: `gettid` takes no arguments and cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) as libc::pid_t }
}

/// The CPU that the calling thread is on.
pub(crate) fn current_cpu() -> Option<usize> {
    nix::sched::sched_getcpu().ok()
}

/// Keeps signals away from the calling thread. The program's handlers stay on its own threads, and
/// a write past `ulimit -f` fails instead of killing the process.
pub(crate) fn block_signals() {
    let mut all = std::mem::MaybeUninit::uninit();
    // SAFETY: `sigfillset` initialises the set before `pthread_sigmask` reads it.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), std::ptr::null_mut());
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::*;
    use crate::os::{Losses, MOVED, Metric};

    #[inline(never)]
    fn touch_a_page() {
        black_box(&mut memmap2::MmapMut::map_anon(1).unwrap())[0] = 1;
    }

    #[inline(always)]
    fn inlined_caller() -> u32 {
        touch_a_page();
        line!() - 1
    }

    /// A ring that samples each page fault of this thread, unless the system refuses perf.
    fn ring() -> Option<Ring> {
        let ring = Sampler::probe(Metric::PageFaults, u32::MAX).and_then(|sampler| sampler.open());
        ring.inspect_err(|why| eprintln!("skipped: {}", why.reason)).ok()
    }

    #[test]
    fn samples_unwind_to_the_right_lines_as_the_ring_wraps() {
        let Some(mut ring) = ring() else { return };
        let (mut samples, mut line) = (Vec::new(), 0);
        for _ in 0..100 {
            ring.drain(&mut samples, &mut Losses::default());
            ring.drain(&mut samples, &mut Losses::default());
            line = inlined_caller();
        }
        ring.drain(&mut samples, &mut Losses::default());
        drop(ring);
        let mut unwinder = Unwinder::default();
        let stacks: Vec<_> = samples.iter().map(|sample| unwinder.unwind(sample)).collect();
        let names = resolve(&stacks.iter().flat_map(|stack| stack.addresses.clone()).collect::<Vec<_>>());
        let is = |symbol: &txsched_traces::recording::Origin, name| symbol.name.as_ref().unwrap().ends_with(name);
        let in_touch = |stack: &&crate::os::Stack| is(names[&stack.addresses[0]].last().unwrap(), "::touch_a_page");
        assert!(stacks.iter().filter(in_touch).count() >= 90);
        for stack in stacks.iter().filter(in_touch) {
            let caller = &names[&stack.addresses[1]];
            assert!(is(caller.last().unwrap(), "tests::samples_unwind_to_the_right_lines_as_the_ring_wraps"));
            if cfg!(debug_assertions) {
                assert!(is(&caller[0], "tests::inlined_caller") && caller[0].line == Some(line), "{caller:?}");
            }
            assert!(!stack.truncated);
        }
    }

    #[test]
    fn a_full_ring_counts_its_losses_and_a_dropped_one_stands_still() {
        let Some(mut ring) = ring() else { return };
        let head = txsched::observe::Signal::new(ring.head().word);
        (0..100).for_each(|_| touch_a_page());
        assert!(head.get() > 0);
        let (mut samples, mut losses) = (Vec::new(), Losses::default());
        ring.drain(&mut samples, &mut losses);
        touch_a_page();
        ring.drain(&mut samples, &mut losses);
        assert!(losses.samples > 0 && losses.samples + samples.len() as u64 > 100);
        assert_eq!(samples.iter().map(|sample| sample.lost_before).sum::<u64>(), losses.samples);
        drop(ring);
        touch_a_page();
        assert_eq!(head.get(), 0);
    }

    #[test]
    fn a_larger_ring_opened_by_another_thread_takes_over_at_later_positions() {
        let Ok(sampler) = Sampler::probe(Metric::PageFaults, u32::MAX) else { return };
        let small = sampler.open().unwrap();
        let old = txsched::observe::Signal::new(small.head().word);
        let mut large = std::thread::scope(|scope| scope.spawn(|| sampler.enlarge(&small)).join()).unwrap().unwrap();
        let before = old.get();
        small.retire();
        touch_a_page();
        let mut samples = Vec::new();
        large.drain(&mut samples, &mut Losses::default());
        assert!(old.get() == MOVED && samples[0].position > before);
    }

    #[test]
    fn the_kernels_own_image_is_not_taken_for_the_executable() {
        // SAFETY: `getauxval` only reads a constant of the process.
        let start = unsafe { libc::getauxval(libc::AT_SYSINFO_EHDR) };
        if start != 0 {
            assert_eq!(resolve(&[start + 2048])[&(start + 2048)][0].name.as_deref(), Some("[vdso]"));
        }
    }
}
