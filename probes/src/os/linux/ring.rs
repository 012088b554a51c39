//! Stack samples, through one perf ring buffer a thread.
//!
//! At each sample the kernel copies the thread's registers and the top of its stack into the ring
//! and advances `data_head`. No signal is sent. A reader copies the records out and advances
//! `data_tail`; until then the kernel leaves them alone, and counts what no longer fits.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use nix::sys::resource::{Resource, getrlimit};
use perf_event::SampleFlag;
use txsched::observe::Signal;

use super::perf::{self, Budget, Lease};
use super::unwind::{REGISTER_COUNT, REGISTER_MASK};
use crate::os::{Metric, Unavailable};

/// Where `data_head` and `data_tail` lie in `struct perf_event_mmap_page`.
const HEAD_OFFSET: usize = 1024;
const TAIL_OFFSET: usize = 1032;
const RECORD_LOST: u32 = 2;
const RECORD_SAMPLE: u32 = 9;
const HEADER_BYTES: u64 = 8;

/// Bytes of ring and of stack a sample, for the first threads and for the rest.
const ROOMY: (usize, u32) = (256 << 10, 24 << 10);
const SMALL: (usize, u32) = (32 << 10, 10 << 10);
/// The rates at which a thread is sampled at the requested frequency.
const BUSY_FAULTS_A_SECOND: u64 = 50_000;
const BUSY_MISSES_A_SECOND: u64 = 10_000_000;
/// Rings never lock more than this, whatever the limit allows.
const MAX_LOCKED_BYTES: u64 = 64 << 20;

/// Opens rings, within the memory that an unprivileged process may lock.
pub(crate) struct Sampler {
    metric: Metric,
    /// Whether samples are also taken during system calls, which takes privilege.
    in_kernel: bool,
    frequency: u32,
    memory: Arc<Budget>,
    /// Rings are small once less than this is left, so that many more threads get one.
    roomy_above: usize,
}

impl Sampler {
    /// A sampler that fires on `metric` about `frequency` times a second, if this process may have one.
    pub fn probe(metric: Metric, frequency: u32) -> Result<Self, Unavailable> {
        let cpus = std::thread::available_parallelism().map_or(1, |n| n.get() as u64);
        let allowance = perf::setting("perf_event_mlock_kb").unwrap_or(0) as u64 * 1024 * cpus;
        let limit = getrlimit(Resource::RLIMIT_MEMLOCK).map_or(0, |(soft, _)| soft);
        // The kernel does not hold root to the limit. If it refuses after all, a thread goes without.
        // SAFETY: `geteuid` takes no arguments and cannot fail.
        let limit = if unsafe { libc::geteuid() } == 0 { u64::MAX } else { limit };
        let bytes = allowance.saturating_add(limit).min(MAX_LOCKED_BYTES) as usize;
        let (memory, roomy_above) = (Budget::new(bytes), bytes / 4 * 3);
        let mut sampler = Self { metric, in_kernel: true, frequency, memory, roomy_above };
        sampler.in_kernel = sampler.event(SMALL.1).is_ok();
        sampler.open().map(|_| sampler)
    }

    /// Why system calls go unsampled, if they do.
    pub fn blind_spot(&self) -> Option<Unavailable> {
        (!self.in_kernel).then(|| {
            Unavailable::new(
                "without privilege only user mode is sampled, so the cost of sleeping and yielding is left out",
                "run `sudo sysctl kernel.perf_event_paranoid=1`",
            )
        })
    }

    /// Starts sampling the calling thread.
    pub fn open(&self) -> Result<Ring, Unavailable> {
        if self.memory.left() >= self.roomy_above + ROOMY.0
            && let Ok(ring) = self.open_sized(ROOMY)
        {
            return Ok(ring);
        }
        self.open_sized(SMALL)
    }

    fn open_sized(&self, (bytes, stack): (usize, u32)) -> Result<Ring, Unavailable> {
        let no_memory = || {
            Unavailable::new("the limit on locked memory leaves no room for samples", "raise `ulimit -l`")
        };
        // SAFETY: `sysconf` only reads a constant of the system.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let size = bytes.max(page);
        let lease = self.memory.take(page + size).ok_or_else(no_memory)?;
        let event = self.event(stack).map_err(|error| perf::explain(&error))?;
        let map = MmapOptions::new().len(page + size).map_raw(event.as_raw_fd());
        // The mapping keeps the event alive, so a ring holds no file descriptor.
        let map = Mapping { map: map.map_err(|_| no_memory())?, _lease: lease };
        Ok(Ring { map: Arc::new(map), page, size, tail: 0 })
    }

    fn event(&self, stack: u32) -> io::Result<perf_event::Counter> {
        let frequency = u64::from(self.frequency);
        // A fixed period, so that every sample stands for the same amount.
        let period = match self.metric {
            Metric::TaskClock => 1_000_000_000 / frequency,
            Metric::PageFaults => BUSY_FAULTS_A_SECOND / frequency,
            _ => BUSY_MISSES_A_SECOND / frequency,
        };
        perf::event(self.metric)
            .ok_or(io::ErrorKind::Unsupported)?
            .exclude_kernel(!self.in_kernel)
            .sample_period(period.max(1))
            .sample(SampleFlag::REGS_USER | SampleFlag::STACK_USER)
            .sample_regs_user(REGISTER_MASK)
            .sample_stack_user(stack)
            .enabled(true)
            .build()
    }
}

struct Mapping {
    map: MmapRaw,
    _lease: Lease,
}

impl Mapping {
    #[inline]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: both offsets in use are aligned and inside the first page, which is mapped for as
        // long as `self` lives. The kernel accesses these words whole.
        unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) }
    }
}

/// The position just past the newest sample. It grows until the ring is dropped, and is zero from then on.
impl AsRef<AtomicU64> for Mapping {
    fn as_ref(&self) -> &AtomicU64 {
        self.word(HEAD_OFFSET)
    }
}

/// A thread's registers and the top of its stack.
pub(crate) struct RawSample {
    /// The ring's head just after this sample.
    pub position: u64,
    pub(super) registers: [u64; REGISTER_COUNT],
    pub(super) stack: Vec<u8>,
}

/// The reading end of one thread's ring.
pub(crate) struct Ring {
    map: Arc<Mapping>,
    page: usize,
    size: usize,
    tail: u64,
}

impl Ring {
    /// Lets the thread see, with one load, whether it has been sampled.
    pub fn head(&self) -> Signal {
        Signal::new(self.map.clone())
    }

    /// Moves every sample to `samples`, and returns how many the kernel had no room for.
    pub fn drain(&mut self, samples: &mut Vec<RawSample>) -> u64 {
        // Pairs with the kernel's barrier between writing a record and publishing the head.
        let head = self.map.word(HEAD_OFFSET).load(Ordering::Acquire);
        let mut lost = 0;
        while self.tail < head {
            let [a, b, c, d, _, _, low, high] = self.word(self.tail).to_ne_bytes();
            let (body, size) = (self.tail + HEADER_BYTES, u16::from_ne_bytes([low, high]));
            let end = self.tail + u64::from(size).max(HEADER_BYTES);
            match u32::from_ne_bytes([a, b, c, d]) {
                RECORD_SAMPLE => samples.extend(self.sample(body, end)),
                RECORD_LOST => lost += self.word(body + 8),
                _ => {}
            }
            self.tail = end;
            // Pairs with the kernel's read of the tail: our reads come before it reuses the space.
            self.map.word(TAIL_OFFSET).store(end, Ordering::Release);
        }
        lost
    }

    /// Reads `abi, registers[], size, stack[size], used`. A zero `abi` or `size` ends it early.
    fn sample(&self, body: u64, end: u64) -> Option<RawSample> {
        let size_at = body + 8 * (1 + REGISTER_COUNT as u64);
        if self.word(body) == 0 || size_at >= end {
            return None;
        }
        let registers = std::array::from_fn(|i| self.word(body + 8 * (1 + i as u64)));
        let size = self.word(size_at);
        let used = if size == 0 { 0 } else { self.word(end - 8).min(size) };
        let mut stack = vec![0; used as usize];
        self.copy(size_at + 8, &mut stack);
        Some(RawSample { position: end, registers, stack })
    }

    fn word(&self, position: u64) -> u64 {
        let mut bytes = [0; 8];
        self.copy(position, &mut bytes);
        u64::from_ne_bytes(bytes)
    }

    /// Copies part of a record that lies between the tail and the head.
    fn copy(&self, position: u64, into: &mut [u8]) {
        assert!(into.len() <= self.size);
        let start = position as usize % self.size;
        let (first, wrapped) = into.split_at_mut(into.len().min(self.size - start));
        // SAFETY: the data area is `size` bytes after one page, and both ranges lie inside it. The
        // kernel does not write between the tail and the head.
        unsafe {
            let data = self.map.map.as_ptr().add(self.page);
            data.add(start).copy_to_nonoverlapping(first.as_mut_ptr(), first.len());
            data.copy_to_nonoverlapping(wrapped.as_mut_ptr(), wrapped.len());
        }
    }
}

impl Drop for Ring {
    /// Ends the sampling and frees the locked memory, even if the thread still holds its head.
    fn drop(&mut self) {
        if Arc::strong_count(&self.map) > 1 {
            let (start, len) = (self.map.map.as_mut_ptr().cast(), self.map.map.len());
            let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            // SAFETY: this replaces our own mapping, in one step, by zeroes. From now on it is only read, by the relaxed
            // loads of a `Signal`, which work on read-only memory; and then unmapped as before.
            unsafe { libc::mmap(start, len, libc::PROT_READ, flags, -1, 0) };
        }
    }
}
