//! The recording of a profiled program: its records, a writer and a reader.
//!
//! A recording holds three sorts of [`Record`]. *Definitions* give a meaning to an id, before or
//! after its first use. [`Count`]s are increments whose sums are the exact totals. [`Event`]s are
//! detail for timelines, which may be sampled or dropped. `docs/formats.md` gives the bytes.

mod block;
mod burst;
mod member;
mod reader;
mod record;
mod writer;

pub use burst::{Burst, BurstTransaction, BurstVariable, Touch};
pub use member::{Member, Part};
pub use reader::{ReadError, Reader};
pub use record::*;
pub use writer::{DEFAULT_LIMIT, Writer};

/// The name of the recording inside a profile's folder.
pub const FILE_NAME: &str = "recording.txs";

/// The version of the format that [`Writer`] writes, and the newest that [`Reader`] reads.
pub const VERSION: u32 = 2;
