//! Collections whose operations are steps of a transaction.
//!
//! A `TVar<BTreeMap<K, V>>` is copied by every write, and every write conflicts with every other
//! access. These types spread their contents over many variables instead, and none keeps a shared
//! length, so transactions that touch different parts rarely conflict. They are safe code and work
//! on every engine. As with a `TVar`, a clone is a handle to the same contents, and reports know all
//! of a collection's variables by the place where it was made.

mod btree;
mod hash_map;
mod map;
mod queue;

pub use hash_map::THashMap;
pub use map::TMap;
pub use queue::TQueue;
