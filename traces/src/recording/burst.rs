//! A sample of whole transactions, for the simulator to replay. As in `record`, the order of fields is the wire format.

use serde::{Deserialize, Serialize};

use super::{Member, Origin, RuntimeId, SiteId, ThreadId};

/// Transactions that one thread committed in a row.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    /// The thread.
    pub thread: ThreadId,
    /// The runtime of the first.
    pub runtime: RuntimeId,
    /// When the first began.
    pub at: u64,
    /// How many transactions the thread had committed by then.
    pub commits: u64,
    /// The CPU time that it had used by then, where the system tells.
    pub cpu: Option<u64>,
    /// The places in the source that made `variables`.
    pub places: Vec<Origin>,
    /// Those that `transactions` touch.
    pub variables: Vec<BurstVariable>,
    /// In the order in which they ran.
    pub transactions: Vec<BurstTransaction>,
}

/// A variable of a [`Burst`]. One of another burst with the same address is the same.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BurstVariable {
    /// Where it is in memory.
    pub address: u64,
    /// Its position in [`Burst::places`].
    pub place: u32,
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Its place in a collection, if it has one.
    pub member: Option<Member>,
}

/// The attempt with which a transaction committed, and what its thread did until the next transaction.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BurstTransaction {
    /// The transaction.
    pub site: SiteId,
    /// Its reads and writes, with those that `touches` leaves out.
    pub accesses: u64,
    /// The attempt's time on a CPU.
    pub inside: u64,
    /// The thread's time on a CPU from then until the next transaction.
    pub after: u64,
    /// And the time that it slept or was blocked.
    pub asleep: u64,
    /// What it read and wrote, in order.
    pub touches: Vec<Touch>,
}

/// A read or a write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Touch {
    /// Its position in [`Burst::variables`].
    pub variable: u32,
    /// Whether it is a write.
    pub writes: bool,
    /// How long the attempt had run, if that was timed.
    pub at: Option<u32>,
}
