//! The life of an algorithm's own records: taken from a pool, held during an attempt, unlinked, and recycled.

pub(crate) mod held;
pub(crate) mod pool;
pub(crate) mod unlinked;
