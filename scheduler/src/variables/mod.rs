//! The variables that programs use.

mod var;

pub use var::TVar;
