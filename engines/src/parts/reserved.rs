//! The variables that one transaction has reserved, which other transactions do not commit to for the time being.
//!
//! The holder sets a variable's bit and then reads the variable. A commit locks the variable and then looks at the bit.
//! Both steps begin with a read-modify-write, so either the commit gives way, or the holder reads what it wrote. Bits are
//! shared by variables whose addresses hash alike, which only makes a commit give way needlessly.
//!
//! A reservation is no lock: anybody may [`end`] it, and the holder then merely fails validation like anyone else.

use crate::global;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::{Padded, weak_memory_fence};
use crate::threads::ThreadId;

/// With ten thousand variables reserved, one other in 26 seems to be.
const WORDS: usize = if cfg!(loom) { 1 } else { 1 << 12 };

global! {
    /// The holder's index, or zero.
    static HOLDER: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}
#[cfg(not(loom))]
static BITS: [AtomicU64; WORDS] = [const { AtomicU64::new(0) }; _];
#[cfg(loom)]
global! {
    static BITS: [AtomicU64; WORDS] = Default::default();
}

fn bit(address: usize) -> (&'static AtomicU64, u64) {
    if cfg!(loom) {
        // A model has to take the same steps in each execution, whatever its addresses.
        return (&BITS[0], 1);
    }
    let hash = ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
    (&BITS[hash / 64 % WORDS], 1 << (hash % 64))
}

/// Makes `thread` the holder, with nothing reserved. The caller keeps this and [`end`] from running at once.
pub fn begin(thread: ThreadId) {
    BITS.iter().for_each(|word| word.store(0, Relaxed));
    HOLDER.store(thread.index() as u64, SeqCst);
}

/// Gives up all that is reserved.
pub fn end() {
    HOLDER.store(0, Relaxed);
}

/// For the holder, before it reads the variable at `address`.
pub fn add(address: usize) {
    let (word, bit) = bit(address);
    word.fetch_or(bit, SeqCst);
    // Keeps the read after the bit. Pairs with the fence between a commit's locks and its call of `contains`.
    weak_memory_fence();
}

/// The thread that has reservations, if any.
#[inline(always)]
pub fn holder() -> Option<ThreadId> {
    ThreadId::unpack(HOLDER.load(Relaxed))
}

/// Whether the variable at `address` may be reserved.
pub(crate) fn contains(address: usize) -> bool {
    let (word, bit) = bit(address);
    word.load(Relaxed) & bit != 0
}
