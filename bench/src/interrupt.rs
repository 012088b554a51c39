//! Ctrl-C, as a flag that ends the present run with [`Error::Interrupted`](crate::Error::Interrupted).

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// What a shell reports for a process that Ctrl-C ended.
pub const EXIT_CODE: u8 = 130;

/// It publishes nothing but itself.
static REQUESTED: AtomicBool = AtomicBool::new(false);

/// From now on the first Ctrl-C only sets the flag, and the second ends the process.
pub fn catch() {
    // If a handler is there already, or cannot be set, Ctrl-C keeps the meaning that it has.
    let _ = ctrlc::set_handler(|| {
        if REQUESTED.swap(true, Relaxed) {
            std::process::exit(EXIT_CODE.into());
        }
    });
}

/// Whether Ctrl-C has been pressed since [`catch`].
pub fn requested() -> bool {
    REQUESTED.load(Relaxed)
}
