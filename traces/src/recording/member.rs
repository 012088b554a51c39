//! The place of a variable in a collection. As in `record`, the order of fields and variants is the wire format.

use serde::{Deserialize, Serialize};

/// What a variable is to the collection that owns it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// The kind of collection: `map`, `queue` and so on.
    pub collection: String,
    /// The part of it.
    pub part: Part,
}

/// A part of a collection.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Part {
    /// What holds the rest together, such as a map's table or a tree's nodes.
    Structure,
    /// The end of a queue from which items are taken.
    Front,
    /// The end of a queue at which they are added.
    Back,
    /// An element of an array.
    Index(u64),
    /// The value of one key.
    Entry {
        /// The key, if the program let it be recorded.
        key: Option<String>,
        /// Tells entries without a key apart, and says nothing of their keys.
        number: u64,
    },
}
