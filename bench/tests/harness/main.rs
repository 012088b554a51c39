//! The harness, driven as a library.

mod stopping;
mod workloads;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Runs `test`, and fails if it takes minutes.
fn watched(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = std::thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let hangs = (0..1200).all(|_| ended.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout));
    assert!(!hangs, "the test hangs");
    thread.join().unwrap();
}
