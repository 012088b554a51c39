//! Reads a committed value of the default engine with no transaction, from outside a body or inside one.

use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::threads::ThreadId;
use txsched_engines::{Engine, Lsa};

use crate::storage::header::visitor;
use crate::storage::local::{self, Local};
use crate::storage::solo::{self, Var};
use crate::storage::{boxes, cell, value};
use crate::wait;

/// The committed word. It waits only for a commit that is under way, never for a body.
#[inline(always)]
pub(crate) fn word(var: &Var) -> Word {
    try_word(var).unwrap_or_else(|| word_slow(var))
}

#[inline(always)]
fn try_word(var: &Var) -> Option<Word> {
    let lease = solo::lease();
    if is_in_the_way(lease) {
        return None;
    }
    <Lsa as Engine>::Algorithm::peek(var).filter(|_| solo::lease() == lease)
}

/// Whether a solo attempt may have written in place.
#[inline(always)]
fn is_in_the_way(lease: u64) -> bool {
    ThreadId::unpack(lease).is_some_and(|holder| local::thread_outside_a_body() != Some(holder))
}

#[cold]
#[inline(never)]
fn word_slow(var: &Var) -> Word {
    let mut round: u32 = 0;
    loop {
        if is_in_the_way(solo::lease()) {
            solo::revoke(local::thread());
        }
        if let Some(word) = try_word(var) {
            return word;
        }
        wait::poll(round);
        round = round.saturating_add(1);
    }
}

/// What `look` makes of the committed value.
///
/// # Safety
///
/// `var` is of a cell that holds a `T`, and the caller has a handle.
#[inline(always)]
pub(crate) unsafe fn with<T: 'static, R>(var: NonNull<Var>, look: impl FnOnce(&T) -> R) -> R {
    // SAFETY: this function's precondition. The thread is a visitor, in an attempt whose horizon covers the box, so the
    // box is not freed before `look` has returned.
    unsafe {
        if value::is_inline::<T>() {
            return look(value::borrow(&word(var.as_ref())));
        }
        Local::with(|local| {
            let pin = local.pin();
            cell::header(var).visit(visitor(local.registration.id()));
            let word = word(var.as_ref());
            pin.narrow_to((*boxes::prefix(word)).birth);
            look(value::borrow(&word))
        })
    }
}
