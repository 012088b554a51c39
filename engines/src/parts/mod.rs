//! What several algorithms are built from: clocks, kinds of variable, read and write sets, and status words.

pub(crate) mod clock;
pub(crate) mod incremental;
pub(crate) mod locator;
pub mod reserved;
pub(crate) mod sets;
pub(crate) mod status;
pub(crate) mod versioned;
