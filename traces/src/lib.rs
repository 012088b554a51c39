//! Recordings, history checking and reports for txsched.
//!
//! [`results`] is what the command line measured. The `report` module, behind the feature `render`, turns a folder of
//! results and recordings into pages and pictures. [`history`] decides whether a history of transactions is opaque or
//! strictly serializable.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod chart;
#[doc(hidden)]
pub mod display;
mod file;
pub mod history;
// Some of what a profile gathers is shown only by the report.
#[cfg_attr(not(feature = "render"), allow(dead_code))]
#[doc(hidden)]
pub mod profile;
#[doc(hidden)]
pub mod recording;
#[cfg(feature = "render")]
pub mod report;
pub mod results;
#[doc(hidden)]
pub mod text;

#[doc(hidden)]
pub use profile::Profile;
