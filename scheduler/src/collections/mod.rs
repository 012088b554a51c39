//! Collections whose operations are steps of a transaction.
//!
//! A `TVar<BTreeMap<K, V>>` is copied by every write, and every write conflicts with every other access. These types keep
//! their contents in many words that lie inside their nodes, and none keeps a shared length, so a step from node to node
//! is one load and transactions that touch different parts rarely conflict. They work on every engine. As with a `TVar`,
//! a clone is a handle to the same contents.
//!
//! No operation calls the user's code (`Clone`, `Ord`, `Hash`, a closure) between two of its writes, unless it discards
//! those on a panic. So a body that catches one finds the collection whole.

mod hash_map;
mod map;
mod parts;
mod queue;
mod set;

pub use hash_map::{Cursor, THashMap};
pub use map::TMap;
pub use queue::TQueue;
pub use set::{THashSet, TSet};
