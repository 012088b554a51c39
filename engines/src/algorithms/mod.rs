//! The algorithms, a module for each, in their papers' terms. `lsa` and `sser` are `lazy_snapshot` over two clocks.

pub(crate) mod acas;
pub(crate) mod avstm;
pub(crate) mod dstm;
pub(crate) mod lazy_snapshot;
pub(crate) mod lsa;
pub(crate) mod ostm;
pub(crate) mod sser;
pub(crate) mod tl2;
pub(crate) mod trylock;
