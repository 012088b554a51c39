//! The variables that programs use.

#[cfg(not(loom))]
mod array;
#[cfg(not(loom))]
mod cell;
mod debug;
#[cfg(not(loom))]
mod link;
pub(crate) mod place;
mod single;
mod var;

pub use var::TVar;
#[cfg(not(loom))]
pub use {
    array::TArray,
    cell::TCell,
    link::{TArc, TLink, TNode},
};
