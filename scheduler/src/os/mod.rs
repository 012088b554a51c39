//! What the crate asks of the operating system, each with a portable fallback.

pub(crate) mod affinity;
pub(crate) mod fence;
mod quota;
