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

use super::perf::Lease;
use super::unwind::REGISTER_COUNT;
use crate::os::{Head, Losses, MOVED, Weight};

/// Where `data_head` and `data_tail` lie in `struct perf_event_mmap_page`.
const HEAD_OFFSET: usize = 1024;
const TAIL_OFFSET: usize = 1032;
const RECORD_LOST: u32 = 2;
const RECORD_THROTTLE: u32 = 5;
const RECORD_SAMPLE: u32 = 9;
const HEADER_BYTES: u64 = 8;
/// A position is the ring's generation above this many bits, and its head below them.
const HEAD_BITS: u32 = 56;

pub(super) fn page_size() -> usize {
    // SAFETY: `sysconf` only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Whose samples a ring holds, and in what form.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub thread: libc::pid_t,
    pub bytes: usize,
    /// Bytes of stack a sample.
    pub stack: u32,
    /// Whether each sample says how many events it stands for.
    pub has_periods: bool,
    /// How many rings the thread had before.
    pub generation: u64,
}

struct Mapping {
    map: MmapRaw,
}

impl Mapping {
    #[inline]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: both offsets in use are aligned and inside the first page, which is mapped for as
        // long as `self` lives. The kernel accesses these words whole.
        unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) }
    }
}

/// The head. It grows until the ring is dropped, and is then zero, or [`MOVED`] if another ring took its place.
impl AsRef<AtomicU64> for Mapping {
    fn as_ref(&self) -> &AtomicU64 {
        self.word(HEAD_OFFSET)
    }
}

/// A thread's registers and the top of its stack.
pub(crate) struct RawSample {
    /// The position just past this sample.
    pub position: u64,
    pub weight: Weight,
    /// How many samples found no room between the one before and this one.
    pub lost_before: u64,
    pub(super) registers: [u64; REGISTER_COUNT],
    pub(super) stack: Vec<u8>,
}

/// The reading end of one thread's ring.
pub(crate) struct Ring {
    map: Arc<Mapping>,
    shape: Shape,
    page: usize,
    tail: u64,
    /// Samples lost since the last one that was read.
    lost: u64,
    has_successor: bool,
    _lease: Lease,
}

impl Ring {
    /// The mapping keeps `event` alive, so a ring holds no file descriptor.
    pub(super) fn map(event: &impl AsRawFd, shape: Shape, lease: Lease) -> io::Result<Self> {
        let page = page_size();
        let map = Mapping { map: MmapOptions::new().len(page + shape.bytes).map_raw(event.as_raw_fd())?, };
        Ok(Self { map: Arc::new(map), shape, page, tail: 0, lost: 0, has_successor: false, _lease: lease })
    }

    pub(super) fn shape(&self) -> Shape {
        self.shape
    }

    /// Lets the thread see, with one load, whether it has been sampled.
    pub fn head(&self) -> Head {
        Head { word: self.map.clone(), base: self.shape.generation << HEAD_BITS }
    }

    /// Ends the sampling, and tells the thread to look for another ring.
    pub fn retire(mut self) {
        self.has_successor = true;
    }

    /// Moves every sample to `samples`, and adds to `losses` what the kernel did not deliver.
    pub fn drain(&mut self, samples: &mut Vec<RawSample>, losses: &mut Losses) {
        // Pairs with the kernel's barrier between writing a record and publishing the head.
        let head = self.map.word(HEAD_OFFSET).load(Ordering::Acquire);
        while self.tail < head {
            let [a, b, c, d, _, _, low, high] = self.word(self.tail).to_ne_bytes();
            let (body, size) = (self.tail + HEADER_BYTES, u16::from_ne_bytes([low, high]));
            let end = self.tail + u64::from(size).max(HEADER_BYTES);
            match u32::from_ne_bytes([a, b, c, d]) {
                RECORD_SAMPLE => samples.extend(self.sample(body, end)),
                RECORD_LOST => {
                    let lost = self.word(body + 8);
                    self.lost += lost;
                    losses.samples += lost;
                }
                RECORD_THROTTLE => losses.throttles += 1,
                _ => {}
            }
            self.tail = end;
            // Pairs with the kernel's read of the tail: our reads come before it reuses the space.
            self.map.word(TAIL_OFFSET).store(end, Ordering::Release);
        }
    }

    /// Reads `period?, abi, registers[], size, stack[size], used`. A zero `abi` or `size` ends it early.
    fn sample(&mut self, body: u64, end: u64) -> Option<RawSample> {
        let (events, body) = if self.shape.has_periods { (self.word(body), body + 8) } else { (0, body) };
        let size_at = body + 8 * (1 + REGISTER_COUNT as u64);
        if self.word(body) == 0 || size_at >= end {
            return None;
        }
        let registers = std::array::from_fn(|i| self.word(body + 8 * (1 + i as u64)));
        let size = self.word(size_at);
        let used = if size == 0 { 0 } else { self.word(end - 8).min(size) };
        let mut stack = vec![0; used as usize];
        self.copy(size_at + 8, &mut stack);
        let (position, lost_before) = (self.shape.generation << HEAD_BITS | end, std::mem::take(&mut self.lost));
        Some(RawSample { position, weight: Weight { samples: 1, events }, lost_before, registers, stack })
    }

    fn word(&self, position: u64) -> u64 {
        let mut bytes = [0; 8];
        self.copy(position, &mut bytes);
        u64::from_ne_bytes(bytes)
    }

    /// Copies part of a record that lies between the tail and the head.
    fn copy(&self, position: u64, into: &mut [u8]) {
        let size = self.shape.bytes;
        assert!(into.len() <= size);
        let start = position as usize % size;
        let (first, wrapped) = into.split_at_mut(into.len().min(size - start));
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
            // SAFETY: this replaces our own mapping, in one step, by zeroes. The thread only loads the head from it,
            // and it is then unmapped as before.
            let zeroes = unsafe { libc::mmap(start, len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) };
            if self.has_successor && zeroes != libc::MAP_FAILED {
                self.map.word(HEAD_OFFSET).store(MOVED, Ordering::Release);
            }
        }
    }
}
