//! Recordings, history checking and reports for txsched.

#![forbid(unsafe_code)]
