//! Where values are kept, and when they are dropped.

pub(crate) mod cell;
pub(crate) mod disposal;
pub(crate) mod local;
pub(crate) mod origin;
pub(crate) mod value;
