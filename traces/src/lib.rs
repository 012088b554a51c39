//! Recordings, history checking and reports for txsched.

#![forbid(unsafe_code)]

mod file;
pub mod history;
pub mod recording;
pub mod results;
pub mod text;
