//! One thread's side of AVSTM: the paper's algorithm 1.

use std::ptr::NonNull;

use fastrand::Rng;

use super::commit::Commit;
use super::order::{Order, State};
use super::variable::{NEVER, Point, Read, Variable, Version};
use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::memory::pool;
use crate::memory::unlinked::Unlinked;
use crate::parts::sets::{ReadSet, WriteSet};
use crate::threads::ThreadId;

/// How often an operation starts over, each time because another commit came in between, before it reports a transient
/// conflict.
pub(super) const TRIES: usize = 64;

/// The state of an attempt, and the steps that the three engines share.
pub(crate) struct Transaction {
    pub(super) order: &'static Order,
    pub(super) me: ThreadId,
    rng: Rng,
    /// The present at the moment when the attempt began.
    pub(super) start: Point,
    /// The paper's `min_ser_point(p)`. An attempt that commits no write is serialized just after it.
    pub(super) after: Point,
    pub(super) reads: ReadSet<Variable, Held<Version>>,
    pub(super) writes: WriteSet<Variable, Word>,
    pub(super) records: Unlinked,
}

impl Transaction {
    pub(super) fn new(order: &'static Order, me: ThreadId, seed: u64) -> Self {
        let (reads, writes, records) = (ReadSet::new(), WriteSet::new(), Unlinked::default());
        Self { order, me, rng: Rng::with_seed(seed), start: 0, after: 0, reads, writes, records }
    }

    /// Starts after every finished commit, which keeps real-time order.
    #[inline]
    pub(super) fn begin(&mut self, state: State) {
        self.reads.clear();
        self.writes.clear();
        (self.start, self.after) = (state.now(), state.now());
    }

    pub(super) fn reads(&self) -> impl Iterator<Item = Read> {
        self.reads.iter().map(|(var, version)| Read { var, version })
    }

    #[inline]
    pub(super) fn is_read_only(&self) -> bool {
        self.writes.entries().is_empty()
    }

    /// `Ok` if the paper's `max_ser_point(p)` is beyond `point`: all that has been read is still in place there.
    pub(super) fn holds_at(&self, point: Point, cause: Cause) -> Result<(), Conflict> {
        self.reads().find(|read| read.replaced_at() <= point).map_or(Ok(()), |read| Err(read.var.conflict(cause)))
    }

    /// `Ok` if no finished commit has replaced anything that has been read.
    pub(super) fn is_current(&self, cause: Cause) -> Result<(), Conflict> {
        self.holds_at(NEVER - 1, cause)
    }

    /// Moves the attempt up to `point`, and keeps later commits from replacing what it has read at or before there.
    /// False, with the attempt where it was, if `tl2-avstm` has left the AVSTM period that the attempt belongs to.
    pub(super) fn advance(&mut self, point: Point) -> Result<bool, Conflict> {
        // The marks of an attempt that cannot get there would refuse others needlessly.
        self.holds_at(point, Cause::NoSerializationPoint)?;
        self.reads().for_each(|read| read.var.mark_read_at(point));
        if !self.order.is_adaptive_since(self.start, self.order.help()) {
            return Ok(false);
        }
        self.holds_at(point, Cause::NoSerializationPoint)?;
        self.after = point;
        Ok(true)
    }

    /// A global read that keeps opacity. `None` as for [`advance`](Self::advance).
    #[inline]
    pub(super) fn read_opaque(&mut self, var: Held<Variable>) -> Result<Option<Word>, Conflict> {
        for _ in 0..TRIES {
            var.settle();
            let read = Read::of(var);
            if read.version.point() > self.after && !self.advance(read.version.point())? {
                return Ok(None);
            }
            var.mark_read_at(self.after);
            if !self.order.is_adaptive_since(self.start, self.order.help()) {
                return Ok(None);
            }
            if read.replaced_at() > self.after {
                self.reads.push(var, read.version);
                return Ok(Some(read.version.value));
            }
        }
        Err(var.conflict(Cause::ReadLocked))
    }

    /// A global read that leaves no mark, and that only the commit checks.
    #[inline]
    pub(super) fn read_unchecked(&mut self, var: Held<Variable>) -> Word {
        self.order.help();
        let read = Read::of(var);
        self.after = self.after.max(read.version.point());
        self.reads.push(var, read.version);
        read.version.value
    }

    /// A record of the attempt's writes and of `reads`, which is retired when the attempt ends.
    pub(super) fn record(&mut self, reads: Box<[Read]>) -> Held<Commit> {
        let commit = Commit::new(self.me, self.after, self.rng.u64(..), reads, self.writes.entries());
        // SAFETY: only `records` gives it up, after the attempt.
        let commit = unsafe { Held::new(NonNull::from(Box::leak(pool::boxed(commit)))) };
        // SAFETY: it owns only versions, and by the end of the attempt no lock or announcement names it.
        unsafe { self.records.push(commit) };
        commit
    }

    /// Commits the writes. False, with nothing done, if `tl2-avstm` is running as TL2.
    pub(super) fn commit_writes(&mut self) -> Result<bool, Conflict> {
        let commit = self.record(pool::slice(self.reads.len(), self.reads()));
        for _ in 0..TRIES {
            let idle = self.order.help();
            if idle.is_locking() {
                return Ok(false);
            }
            // SAFETY: it is this thread's, and is finished here.
            let Some(state) = (unsafe { self.order.announce(idle, commit.pointer(), self.me) }) else { continue };
            self.order.finish(state, &commit);
            if commit.succeeded() {
                return Ok(true);
            }
            let first_replaced = self.reads().min_by_key(|read| read.replaced_at());
            let cause = Cause::NoSerializationPoint;
            return Err(first_replaced.map_or(Conflict::bare(cause), |read| read.var.conflict(cause)));
        }
        Err(Conflict::bare(Cause::WriteLocked))
    }

    pub(super) fn release(&mut self, var: Held<Variable>) {
        if self.writes.get(var).is_none() {
            self.reads.release(var);
        }
    }
}
