//! What a commit has unlinked while another attempt may still be looking at it.
//!
//! The attempts that may are its *blockers*: those that are live, of a thread that has visited the owner, and that are
//! not too old to have seen it. Usually there is none, and it is freed at once. Otherwise it goes on its thread's *shelf*
//! with the list of them. That thread takes it down again when it next shelves more of the same kind. What it leaves is
//! freed by the *janitor*, a thread that runs only while something is shelved. So a destructor never runs inside an
//! unrelated call, and never waits for the program to make one.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use txsched_engines::global;
use txsched_engines::reclaim::Garbage;
use txsched_engines::sync::Mutex;
use txsched_engines::threads::{self, Attempt, Notices, PerThread, ThreadId};

use crate::storage::boxes::Urgency;
use crate::storage::header::EVERYONE;

/// The kind of what has no destructor, which any call may free.
pub(crate) const MEMORY: usize = 0;
/// The kind of what a thread has left behind, which its successor must not take for its own.
const ORPHANED: usize = usize::MAX;
/// The kind of [`Urgency::Share`].
pub(super) const SHARES: usize = 1;
/// How many pieces that can wait are looked at together.
pub(super) const BATCH: usize = 64;
/// A thread goes through its shelf after shelving this often, or once for each lot on it.
const LEAST_BETWEEN_SWEEPS: usize = 8;

pub(crate) struct Unlinked {
    pub(crate) garbage: Garbage,
    /// Those of its owner, read after it was unlinked.
    pub(crate) visitors: u64,
    pub(crate) birth: u64,
    pub(crate) urgency: Urgency,
    /// A number that only things with the same destructor share.
    pub(crate) kind: usize,
}

/// Adds to `found` the blockers of what was unlinked before the caller's last fence.
#[inline]
pub(super) fn find_blockers(visitors: u64, birth: u64, found: &mut Vec<Attempt>) {
    let mut look = |thread: ThreadId| {
        let attempt = Attempt::current(thread);
        if attempt.was_live() && (birth == 0 || Notices::may_see(thread, Notices::of(thread).horizon(), birth)) {
            found.push(attempt);
        }
    };
    if visitors == EVERYONE {
        return threads::all().for_each(look);
    }
    let mut left = visitors;
    while left != 0 {
        threads::with_remainder(left.trailing_zeros()).for_each(&mut look);
        left &= left - 1;
    }
}

/// Pieces of one kind with the same blockers.
struct Lot {
    blockers: Vec<Attempt>,
    kind: usize,
    pieces: Vec<Garbage>,
}

#[derive(Default)]
struct Contents {
    lots: Vec<Lot>,
    /// Shares whose blockers have not been looked for.
    unsorted: Vec<Garbage>,
    since_sweep: usize,
}

impl Contents {
    fn add(&mut self, blockers: &[Attempt], kind: usize, pieces: impl IntoIterator<Item = Garbage>) {
        self.since_sweep += 1;
        match self.lots.last_mut() {
            Some(lot) if lot.kind == kind && lot.blockers == blockers => lot.pieces.extend(pieces),
            _ => self.lots.push(Lot { blockers: blockers.to_vec(), kind, pieces: pieces.into_iter().collect() }),
        }
    }

    fn sort(&mut self, kind: usize) {
        if !self.unsorted.is_empty() {
            let mut blockers = Vec::new();
            find_blockers(EVERYONE, 0, &mut blockers);
            self.lots.push(Lot { blockers, kind, pieces: std::mem::take(&mut self.unsorted) });
        }
    }

    /// Moves to `safe` what has no blocker left, and is of a kind that `may_free` accepts.
    fn sweep(&mut self, may_free: impl Fn(usize) -> bool, safe: &mut Vec<Garbage>) {
        self.since_sweep = 0;
        self.lots.retain_mut(|lot| {
            lot.blockers.retain(|attempt| attempt.is_live());
            if lot.blockers.is_empty() && may_free(lot.kind) {
                safe.append(&mut lot.pieces);
            }
            !lot.pieces.is_empty()
        });
        self.lots.dedup_by(|later, earlier| {
            let is_alike = later.kind == earlier.kind && later.blockers == earlier.blockers;
            if is_alike {
                earlier.pieces.append(&mut later.pieces);
            }
            is_alike
        });
    }
}

#[derive(Default)]
pub(super) struct Shelf {
    contents: Mutex<Contents>,
    /// Whether it holds anything. It changes under the lock.
    is_busy: AtomicBool,
}

global! {
    static SHELVES: PerThread<Shelf> = PerThread::new();
}
/// The highest index of a thread that has shelved anything.
static HIGHEST: AtomicUsize = AtomicUsize::new(0);

/// Those that hold anything.
pub(super) fn shelves() -> impl Iterator<Item = &'static Shelf> {
    let used = (1..=HIGHEST.load(SeqCst) as u64).filter_map(ThreadId::unpack);
    used.map(Shelf::of).filter(|shelf| shelf.is_busy())
}

impl Shelf {
    pub(super) fn of(thread: ThreadId) -> &'static Self {
        SHELVES.get(thread)
    }

    #[inline]
    pub(super) fn is_busy(&self) -> bool {
        // Pairs with the store in `change`: a janitor that is about to stop sees it, or is seen to have stopped.
        self.is_busy.load(SeqCst)
    }

    fn change<R>(&self, change: impl FnOnce(&mut Contents) -> R) -> R {
        let mut contents = self.contents.lock();
        let result = change(&mut contents);
        let is_busy = !contents.lots.is_empty() || !contents.unsorted.is_empty();
        if is_busy != self.is_busy.load(Relaxed) {
            self.is_busy.store(is_busy, SeqCst);
        }
        result
    }

    /// Shelves `pieces`, and now and then moves earlier ones of that kind to `safe`. This is the shelf of `me`.
    pub(super) fn add(
        &self,
        me: ThreadId,
        blockers: &[Attempt],
        kind: usize,
        pieces: impl IntoIterator<Item = Garbage>,
        safe: &mut Vec<Garbage>,
    ) {
        if HIGHEST.load(Relaxed) < me.index() {
            HIGHEST.fetch_max(me.index(), SeqCst);
        }
        self.change(|contents| {
            contents.add(blockers, kind, pieces);
            if contents.since_sweep >= contents.lots.len().max(LEAST_BETWEEN_SWEEPS) {
                contents.sweep(|other| other == kind || other == MEMORY, safe);
            }
        });
    }

    /// Like `add` on a shelf that has been used, for a share whose blockers can be looked for later.
    pub(super) fn add_share(&self, share: Garbage, safe: &mut Vec<Garbage>) {
        self.change(|contents| {
            contents.unsorted.push(share);
            if contents.unsorted.len() >= BATCH {
                contents.sweep(|kind| kind <= SHARES, safe);
                contents.sort(SHARES);
            }
        });
    }

    /// For its thread, as that exits.
    pub(super) fn orphan(&self) {
        if self.is_busy() {
            self.change(|contents| {
                contents.sort(ORPHANED);
                contents.lots.iter_mut().filter(|lot| lot.kind != MEMORY).for_each(|lot| lot.kind = ORPHANED);
            });
        }
    }
}

/// Moves to `safe` all that has no blocker left, from every shelf. True if something with a destructor remains.
pub(super) fn sweep_all(safe: &mut Vec<Garbage>) -> bool {
    let mut sweep = |contents: &mut Contents| {
        contents.sort(SHARES);
        contents.sweep(|_| true, safe);
        contents.lots.shrink_to(2 * contents.lots.len());
        contents.lots.iter().any(|lot| lot.kind != MEMORY)
    };
    shelves().filter(|shelf| shelf.change(&mut sweep)).count() > 0
}
