//! Recordings, history checking and reports for txsched.
//!
//! [`recording`] and [`results`] are the stored formats. [`Profile`] analyses a recording, and the
//! `report` module, behind the feature `render`, turns a folder of both into pages and pictures.
//! [`history`] decides whether a history of transactions is opaque or strictly serializable.

#![forbid(unsafe_code)]

pub mod chart;
mod display;
mod file;
pub mod history;
// Some of what a profile gathers is shown only by the report.
#[cfg_attr(not(feature = "render"), allow(dead_code))]
pub mod profile;
pub mod recording;
#[cfg(feature = "render")]
pub mod report;
pub mod results;
pub mod text;

pub use profile::Profile;
