//! Recordings, history checking and reports for txsched.

#![forbid(unsafe_code)]

pub mod history;
pub mod text;
