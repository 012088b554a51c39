//! `avstm`, `avstm-ss` and `tl2-avstm`: the Adaptive Validation STM of Guerraoui, Henzinger and Singh, *Permissiveness
//! in Transactional Memories*.
//!
//! A transaction keeps an interval of the serial order: after the versions that it has read were written, and before
//! any of them was replaced. A commit takes a random point of that interval, so it can succeed in the past although
//! what it read has changed. Commits go one at a time through one word, and whoever finds one in progress finishes it,
//! so a stalled thread holds up nobody.
//!
//! What differs from the printed algorithm, and why:
//!
//! - No point lies in the future. Commit number n takes one up to n, in steps of 2⁻¹⁵, and a transaction starts after
//!   the last finished commit. That keeps real-time order, and still leaves every opaque history a chance.
//! - The paper's committer visits every process to narrow its interval. Here a replaced version keeps the point at which
//!   it was replaced, and a reader leaves its own lower bound in `rv(v)`, so nothing costs time in proportion to the
//!   number of threads. The mark is left before the read's last check, so no commit falls between the two. It also
//!   protects read-only and aborted transactions, which in the paper leave none.
//! - The point is chosen after the commit is announced, by whichever helper gets there first. Otherwise it could miss a
//!   reader's mark, and a long transaction would never get its announcement in.
//! - The exchange that writes back is on a pointer to a version, as plain values can return.

mod commit;
mod fallback;
mod order;
mod transaction;
mod variable;

use std::ptr::NonNull;

pub use fallback::{Tl2Avstm, Tl2AvstmOptions};
use order::Order;
use transaction::Transaction;
use variable::Variable;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::global;
use crate::memory::held::Held;
use crate::reclaim::Garbage;
use crate::sync::Padded;
use crate::threads::{Attempt, ThreadId};

/// Under `avstm-ss`, an attempt checks its interval after this many reads, and then after twice as many each time. One
/// that loops on an inconsistent state is thus stopped, at a constant cost a read.
const FIRST_CHECK: usize = 32;

/// AVSTM for opacity: lock-free, and able to commit a transaction whose reads have since been overwritten.
///
/// An escalated transaction runs alone, which suspends that [guarantee](crate::Progress).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Avstm;

/// AVSTM for strict serializability: its reads write nothing shared, but a doomed attempt may see any state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AvstmSs;

global! {
    static OPAQUE_ORDER: Padded<Order> = Padded(Order::new(false));
}
global! {
    static SERIALIZABLE_ORDER: Padded<Order> = Padded(Order::new(false));
}

impl Engine for Avstm {
    const INFO: Info = Info {
        name: "avstm",
        summary: "random serialization points, visible reads, one commit at a time with helping",
        safety: Safety::Opacity,
        progress: Progress::LockFree,
        concurrent_irrevocable: false,
        aborts_opponents: false,
        names_opponents: false,
        early_release: true,
    };
    const ID: u8 = 6;

    type Options = ();
    type Algorithm = Adaptive<Opaque>;

    fn algorithm(thread: ThreadId, _options: &(), seed: u64) -> Self::Algorithm {
        Adaptive { tx: Transaction::new(&OPAQUE_ORDER, thread, seed), rules: Opaque }
    }
}

impl Engine for AvstmSs {
    const INFO: Info = Info {
        name: "avstm-ss",
        summary: "avstm with invisible reads, which are checked at commit",
        safety: Safety::StrictSerializability,
        ..Avstm::INFO
    };
    const ID: u8 = 7;

    type Options = ();
    type Algorithm = Adaptive<Serializable>;

    fn algorithm(thread: ThreadId, _options: &(), seed: u64) -> Self::Algorithm {
        Adaptive { tx: Transaction::new(&SERIALIZABLE_ORDER, thread, seed), rules: Serializable::default() }
    }
}

/// Where the three engines differ.
pub(crate) trait Rules: 'static {
    /// Whether a read under AVSTM leaves a mark on its variable.
    const MARKS_READS: bool = true;

    fn begin(&mut self, tx: &mut Transaction) {
        tx.begin(tx.order.state());
    }

    /// Reads a variable, which the attempt has written if there is an `own` value.
    fn read(&mut self, tx: &mut Transaction, var: Held<Variable>, own: Option<Word>) -> Result<Word, Conflict>;

    fn commit(&mut self, tx: &mut Transaction) -> Result<(), Conflict>;

    fn reads_are_current(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        tx.order.help();
        tx.is_current(Cause::StaleRead)
    }
}

/// The paper's OP-AVSTM.
pub struct Opaque;

impl Rules for Opaque {
    #[inline]
    fn read(&mut self, tx: &mut Transaction, var: Held<Variable>, own: Option<Word>) -> Result<Word, Conflict> {
        own.map_or_else(|| Ok(tx.read_opaque(var)?.expect("only tl2-avstm leaves AVSTM")), Ok)
    }

    fn commit(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        if tx.is_read_only() { Ok(()) } else { tx.commit_writes().map(drop) }
    }
}

/// The paper's SS-AVSTM.
#[derive(Default)]
pub struct Serializable {
    reads_made: usize,
}

impl Rules for Serializable {
    const MARKS_READS: bool = false;

    fn begin(&mut self, tx: &mut Transaction) {
        self.reads_made = 0;
        tx.begin(tx.order.state());
    }

    #[inline]
    fn read(&mut self, tx: &mut Transaction, var: Held<Variable>, own: Option<Word>) -> Result<Word, Conflict> {
        if self.reads_made >= FIRST_CHECK && self.reads_made.is_power_of_two() {
            tx.order.help();
            tx.holds_at(tx.after, Cause::NoSerializationPoint)?;
        }
        self.reads_made += 1;
        Ok(own.unwrap_or_else(|| tx.read_unchecked(var)))
    }

    fn commit(&mut self, tx: &mut Transaction) -> Result<(), Conflict> {
        if tx.is_read_only() { tx.advance(tx.after) } else { tx.commit_writes() }.map(drop)
    }
}

/// One thread's transaction under the rules `R`.
pub struct Adaptive<R> {
    tx: Transaction,
    rules: R,
}

// SAFETY: a committed attempt has a point, later than the versions that it read and earlier than their replacements, and
// the marks keep it so; the order of points is a serial order. A read returns a version that was its variable's latest
// during the read, loaded with Acquire. A commit returns only once it has been finished.
unsafe impl<R: Rules> Algorithm for Adaptive<R> {
    type Var = Variable;

    #[inline]
    fn var(value: Word) -> Variable {
        Variable::new(value)
    }

    unsafe fn last_value(var: &Variable) -> Word {
        // SAFETY: the reference lasts for this call, and nobody replaces the latest version.
        unsafe { Held::new(NonNull::from(var)) }.latest().value
    }

    #[inline]
    fn begin(&mut self, _attempt: Attempt) {
        self.rules.begin(&mut self.tx);
    }

    unsafe fn read(&mut self, var: NonNull<Variable>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let own = self.tx.writes.get(var).copied();
        self.rules.read(&mut self.tx, var, own)
    }

    unsafe fn write(&mut self, var: NonNull<Variable>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        self.tx.writes.insert(unsafe { Held::new(var) }, value);
        Ok(())
    }

    unsafe fn release(&mut self, var: NonNull<Variable>) {
        // SAFETY: this method's precondition.
        self.tx.release(unsafe { Held::new(var) });
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        self.rules.commit(&mut self.tx)
    }

    /// Nothing is held between operations.
    unsafe fn abort(&mut self) {}

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.rules.reads_are_current(&mut self.tx)
    }

    fn for_each_access(&self, mut visit: impl FnMut(NonNull<Variable>)) {
        self.tx.reads().for_each(|read| visit(read.var.pointer()));
        self.for_each_write(visit);
    }

    fn for_each_write(&self, mut visit: impl FnMut(NonNull<Variable>)) {
        self.tx.writes.entries().iter().for_each(|(var, _)| visit(var.pointer()));
    }

    fn take_garbage(&mut self, into: &mut Vec<Garbage>) {
        self.tx.records.hand_over(into);
    }

    fn traffic(&self) -> Traffic {
        let state = self.tx.order.state();
        let visible_reads = R::MARKS_READS && !state.is_locking();
        Traffic { clock: Some(state.now()), visible_reads, deferred_writes: true, indirect: true, snapshot: 0 }
    }
}
