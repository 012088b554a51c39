//! The order of commits: the paper's pair of `commit_num` and `owner`, and its `helpCommit`.

use std::ptr::NonNull;

use super::commit::Commit;
use super::variable::{NEVER, Point, Read};
use crate::global;
use crate::sync::atomic::Ordering::{Acquire, Release, SeqCst};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::sync::weak_memory_fence;
use crate::threads::{PerThread, THREAD_BITS, ThreadId};

const LOCKING: u64 = 1 << THREAD_BITS;
/// How many points lie between one commit number and the next.
const STEP: u64 = LOCKING << 1;

global! {
    /// The latest commit that each thread has announced. It is valid only while an [`Order`] names that thread.
    static ANNOUNCED: PerThread<AtomicPtr<Commit>> = PerThread::new();
}

/// From the top: `commit_num`, `LOCKING` while `tl2-avstm` runs as TL2, and the `owner` of the commit in progress.
///
/// `LOCKING` and an owner exclude each other. Every change but an announcement raises the number, so no state returns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct State(u64);

impl State {
    /// The present: no finished commit has a later point.
    pub fn now(self) -> Point {
        self.0 & !(STEP - 1)
    }

    /// The latest point that the next commit can take.
    pub fn next(self) -> Point {
        self.now() + STEP
    }

    pub fn is_locking(self) -> bool {
        self.0 & LOCKING != 0
    }

    fn check_room(self) {
        assert!(self.now() < NEVER - 4 * STEP, "the commit numbers are exhausted");
    }
}

/// What all transactions of one engine share.
pub(super) struct Order {
    state: AtomicU64,
    /// The point at which `tl2-avstm` last left TL2. Reads before it left no mark, so no commit goes back past it.
    floor: AtomicU64,
}

impl Order {
    #[cfg(not(loom))]
    pub const fn new(locking: bool) -> Self {
        Self { state: AtomicU64::new(locking as u64 * LOCKING), floor: AtomicU64::new(0) }
    }

    #[cfg(loom)]
    pub fn new(locking: bool) -> Self {
        Self { state: AtomicU64::new(locking as u64 * LOCKING), floor: AtomicU64::new(0) }
    }

    #[inline]
    pub fn state(&self) -> State {
        // Acquire pairs with `replace`: every commit up to `now` has finished or, under TL2, holds its locks.
        State(self.state.load(Acquire))
    }

    fn replace(&self, old: State, new: u64) -> bool {
        self.state.compare_exchange(old.0, new, SeqCst, Acquire).is_ok()
    }

    /// Whether AVSTM has been in force from the point `start` until `state` was loaded.
    #[inline]
    pub fn is_adaptive_since(&self, start: Point, state: State) -> bool {
        !state.is_locking() && self.floor.load(Acquire) <= start
    }

    /// Finishes the commit in progress, if any, and returns the state in which it was found.
    ///
    /// Any later commit sees the marks that the caller has left on variables.
    #[inline]
    pub fn help(&self) -> State {
        // Keeps the load after the marks. Pairs with the fence in `choose_point`.
        weak_memory_fence();
        let state = self.state();
        if let Some(owner) = ThreadId::unpack(state.0) {
            self.help_slow(state, owner);
        }
        state
    }

    #[cold]
    fn help_slow(&self, state: State, owner: ThreadId) {
        // Acquire pairs with the store in `announce`: if this is a later record, the state has changed too.
        let commit = ANNOUNCED.get(owner).load(Acquire);
        if self.state() == state {
            // SAFETY: the owner stays in its attempt until the state changes, so the attempt has been seen to be live.
            // That keeps the record, and all that it points to.
            self.finish(state, unsafe { &*commit });
        }
    }

    /// Makes `commit` the one in progress if the state is still `idle`, and returns the new state.
    ///
    /// # Safety
    ///
    /// The caller is the commit's owner, and calls [`finish`](Self::finish) before its attempt ends.
    pub unsafe fn announce(&self, idle: State, commit: NonNull<Commit>, owner: ThreadId) -> Option<State> {
        if ThreadId::unpack(idle.0).is_some() {
            return None;
        }
        idle.check_room();
        ANNOUNCED.get(owner).store(commit.as_ptr(), Release);
        let owned = State(idle.0 | owner.index() as u64);
        self.replace(idle, owned.0).then_some(owned)
    }

    /// The paper's `helpCommit`. Any number of threads run it at once, and a late one changes nothing.
    pub fn finish(&self, state: State, commit: &Commit) {
        if let Some(point) = commit.decide(|| self.choose_point(state, commit)) {
            for write in &commit.writes {
                write.install(point, || self.state() == state);
            }
            // The writers to come follow the one that replaced a version, and so need no mark.
            for read in commit.reads.iter().filter(|read| read.replaced_at() == NEVER) {
                read.var.mark_read_at(point);
            }
        }
        self.replace(state, state.next());
    }

    /// A random point after all that the commit has read and after every access to what it writes, and before anything
    /// that it has read was replaced.
    fn choose_point(&self, state: State, commit: &Commit) -> Option<Point> {
        // Keeps the loads of marks after the announcement. Pairs with the fence in `help`: a reader's mark is seen
        // here, or that reader sees this commit.
        weak_memory_fence();
        let mut after = commit.after.max(self.floor.load(Acquire));
        for write in &commit.writes {
            write.var.settle();
            after = after.max(write.var.read_at.load(Acquire)).max(write.var.latest().point());
        }
        commit.reads.iter().for_each(|read| read.var.settle());
        let before = commit.reads.iter().map(Read::replaced_at).fold(state.next() + 1, Point::min);
        let choices = before.checked_sub(after + 1).filter(|&choices| choices > 0)?;
        Some(after + 1 + ((u128::from(commit.draw) * u128::from(choices)) >> u64::BITS) as u64)
    }

    /// Advances TL2's clock, if it is still in `state`.
    pub fn tick(&self, state: State) -> bool {
        state.check_room();
        self.replace(state, state.next() | LOCKING)
    }

    /// Changes from TL2 to AVSTM, if it is still in `state`.
    pub fn stop_locking(&self, state: State) {
        // If the exchange fails, the floor is raised under TL2, where it means nothing, or is no higher than before.
        self.floor.fetch_max(state.next(), SeqCst);
        self.replace(state, state.next());
    }

    /// Changes from AVSTM to TL2, unless a commit is in progress.
    pub fn start_locking(&self) -> bool {
        let state = self.state();
        state.is_locking() || self.tick(State(state.now()))
    }
}
