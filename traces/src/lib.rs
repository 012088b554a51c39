//! Recordings, history checking and reports for txsched.
//!
//! [`results`] is what the command line measured. The `report` module, behind the feature `render`, turns a folder of
//! results and recordings into pages and pictures. [`history`] decides whether a history of transactions is opaque or
//! strictly serializable.

#![forbid(unsafe_code)]

// The modules, lowest layer first: each uses only those before it.

// Names and numbers as text.
#[doc(hidden)]
pub mod display;

// Replaces a file so that a failure leaves the old one whole.
mod file;

// Decodes text files as editors save them.
#[doc(hidden)]
pub mod text;

// Line and bar charts in SVG.
#[doc(hidden)]
pub mod chart;

// Histories of transactions, and the checks on them.
pub mod history;

// A recording's records, writer and reader.
#[doc(hidden)]
pub mod recording;

// What the command line measured.
pub mod results;

// A recording boiled down to totals and rankings, some of which only the report shows.
#[cfg_attr(not(feature = "render"), allow(dead_code))]
#[doc(hidden)]
pub mod profile;

// Pages and pictures of profiles and results.
#[cfg(feature = "render")]
pub mod report;

#[doc(hidden)]
pub use profile::Profile;
