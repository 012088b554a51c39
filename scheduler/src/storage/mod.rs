//! Where values are kept, and when they are dropped.

pub(crate) mod boxes;
pub(crate) mod cell;
pub(crate) mod counted;
pub(crate) mod deferred;
pub(crate) mod disposal;
pub(crate) mod header;
mod janitor;
pub(crate) mod local;
pub(crate) mod origin;
pub(crate) mod peek;
pub(crate) mod pool;
pub(crate) mod roomy;
pub(crate) mod solo;
pub(crate) mod value;

use txsched_engines::{Engine, Lsa};

/// Whether `E` is the engine that keeps its words in place. Only it has a solo path, and drops values promptly.
#[inline(always)]
pub(crate) const fn is_in_place<E: Engine>() -> bool {
    E::ID == Lsa::ID
}
