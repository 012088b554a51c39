//! `sser`: the [lazy snapshot](crate::algorithms::lazy_snapshot) algorithm without a global clock.
//!
//! A commit is stamped past every version that it met, and past its process's clock if there is one. A transaction
//! starts at the least of the process clocks. They only spare it extensions: any lower start is as safe, as long as no
//! commit that locks its variables later is stamped that low.
//!
//! The printed algorithm does not ensure this, as its commit ignores `clock(p)`. Here it does not, and a thread that
//! joins starts its clock at the greatest of the others.

use std::cell::Cell;
use std::num::NonZeroUsize;

use crate::algorithms::lazy_snapshot::LazySnapshot;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::parts::clock::Clock;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};
use crate::sync::weak_memory_fence;
use crate::threads::{self, PerThread, ThreadId};
use crate::{cpu, global};

/// Stricter serializability: the lazy snapshot algorithm with no global clock. It takes [`SserOptions`].
///
/// An attempt that will abort may see an inconsistent state, unless the data is a tree that is walked from its root.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sser;

/// The parameters of [`Sser`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SserOptions {
    /// Which threads share a clock.
    pub clock: SserClock,
}

/// Which threads of [`Sser`] share a clock.
///
/// Give the same choice to all runtimes that share variables. Where they differ, committed transactions are still
/// strictly serializable, but one that will abort has no guarantee of a consistent view.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SserClock {
    /// `clock=none`: transactions on different variables touch no common memory.
    #[default]
    None,
    /// `clock=thread`: each thread has its own.
    Thread,
    /// `clock=group:cores=N`: each run of this many consecutive cores has one.
    Group(NonZeroUsize),
}

/// A group's size where `cores` is not given: about what shares a last-level cache.
const GROUP: NonZeroUsize = NonZeroUsize::new(8).unwrap();
/// How many clocks a transaction reads at its start, on average. With more, it uses one scan for several starts.
const SCANNED: usize = 8;

impl Engine for Sser {
    const INFO: Info = Info {
        name: "sser",
        summary: "lsa without a global clock; clock=none, clock=thread or clock=group:cores=N",
        safety: Safety::StricterSerializability,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: false,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 3;

    type Options = SserOptions;
    type Algorithm = LazySnapshot<ProcessClock>;

    fn parse_options(text: &str) -> Result<SserOptions, String> {
        let (mut clock, mut cores) = (None, None);
        for parameter in text.split(':').filter(|_| !text.is_empty()) {
            let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let slot = match key {
                "clock" => &mut clock,
                "cores" => &mut cores,
                _ => return Err(format!("engine `sser` has no parameter `{key}`; it takes `clock` and `cores`")),
            };
            if slot.replace(value).is_some() {
                return Err(format!("engine `sser` was given `{key}` twice"));
            }
        }
        let clock = match (clock.unwrap_or("none"), cores) {
            ("none", None) => Ok(SserClock::None),
            ("thread", None) => Ok(SserClock::Thread),
            ("group", None) => Ok(SserClock::Group(GROUP)),
            ("group", Some(cores)) => cores
                .parse()
                .map(SserClock::Group)
                .map_err(|_| format!("`cores` of engine `sser` must be a whole number from 1, not `{cores}`")),
            ("none" | "thread", Some(_)) => Err("`cores` of engine `sser` needs `clock=group`".into()),
            (other, _) => Err(format!("`clock` of engine `sser` must be `none`, `thread` or `group`, not `{other}`")),
        }?;
        Ok(SserOptions { clock })
    }

    fn algorithm(thread: ThreadId, options: &SserOptions, _seed: u64) -> Self::Algorithm {
        if options.clock == SserClock::Thread {
            join(thread);
        }
        LazySnapshot::new(thread, ProcessClock { kind: options.clock, thread, least: Cell::new(0), uses: Cell::new(0) })
    }
}

global! {
    /// Zero for a thread that has not joined. Only its own thread stores to one.
    static THREADS: PerThread<AtomicU64> = PerThread::new();
}
global! {
    /// A group's clock is filed under the thread index one above its number.
    static GROUPS: PerThread<AtomicU64> = PerThread::new();
}

/// Starts the clock of `thread` no lower than any start that was computed without it.
fn join(thread: ThreadId) {
    let clock = THREADS.get(thread);
    clock.fetch_max(1, SeqCst);
    // Pairs with the fence that begins an attempt: its scan sees this clock, or this one sees the scanner's own.
    fence(SeqCst);
    clock.fetch_max(threads::all().map(|other| THREADS.get(other).load(Relaxed)).max().unwrap_or(0), SeqCst);
}

fn groups(cores: NonZeroUsize) -> usize {
    cpu::count().div_ceil(cores.get()).min(threads::MAX_THREADS)
}

fn group_clock(group: usize) -> &'static AtomicU64 {
    GROUPS.get(ThreadId::unpack(group as u64 + 1).expect("there are no more groups than thread indices"))
}

/// One thread's view of the process clocks.
pub struct ProcessClock {
    kind: SserClock,
    thread: ThreadId,
    /// The result of the last scan, and for how many more starts it serves.
    least: Cell<u64>,
    uses: Cell<usize>,
}

impl ProcessClock {
    /// The paper's `min_q clock(q)`, or an earlier value of it.
    fn least(&self, clocks: impl ExactSizeIterator<Item = Option<u64>>) -> u64 {
        if self.uses.get() == 0 {
            self.uses.set(clocks.len().div_ceil(SCANNED));
            self.least.set(clocks.flatten().min().unwrap_or(0));
            // Pairs with the fence before a commit's `tick`: one that is stamped this low has its locks seen.
            weak_memory_fence();
        }
        self.uses.set(self.uses.get().saturating_sub(1));
        self.least.get()
    }

    fn start_slow(&self) -> u64 {
        match self.kind {
            SserClock::Group(cores) => self.least((0..groups(cores)).map(|at| Some(group_clock(at).load(Acquire)))),
            _ => {
                self.least(threads::all().map(|other| Some(THREADS.get(other).load(Acquire)).filter(|&time| time != 0)))
            }
        }
    }

    fn tick_slow(&self, snapshot: u64) -> u64 {
        if let SserClock::Group(cores) = self.kind {
            let clock = group_clock(cpu::current().unwrap_or(self.thread.index()) / cores % groups(cores));
            let stamp = clock.load(Relaxed).max(snapshot) + 1;
            clock.fetch_max(stamp, SeqCst);
            stamp
        } else {
            let clock = THREADS.get(self.thread);
            let stamp = clock.load(Relaxed).max(snapshot) + 1;
            clock.store(stamp, Release);
            stamp
        }
    }
}

impl Clock for ProcessClock {
    const GLOBAL: bool = false;
    type Seen = u64;

    #[inline(always)]
    fn start(&self) -> u64 {
        if self.kind == SserClock::None { 0 } else { self.start_slow() }
    }

    #[inline(always)]
    fn reach(&self, version: u64) -> u64 {
        version
    }

    #[inline(always)]
    fn tick(&self, snapshot: u64) -> u64 {
        if self.kind == SserClock::None { snapshot + 1 } else { self.tick_slow(snapshot) }
    }
}
