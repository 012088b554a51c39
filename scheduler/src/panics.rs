//! Calling the user's code where its panic must not go on at once.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Makes a call whose panic has nowhere to go. The panic hook has reported it.
#[inline]
pub(crate) fn contain<R>(call: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(call)).map_err(drop_payload).ok()
}

/// A payload is the user's value too, and its destructor may panic in turn.
#[cold]
fn drop_payload(mut payload: Box<dyn Any + Send>) {
    while let Err(next) = catch_unwind(AssertUnwindSafe(move || drop(payload))) {
        payload = next;
    }
}

/// The first panic of several calls that all have to be made.
#[derive(Default)]
#[must_use]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    #[inline]
    pub(crate) fn catch(&mut self, call: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(call)) {
            self.keep(panic);
        }
    }

    #[inline]
    pub(crate) fn or(mut self, later: Self) -> Self {
        if let Some(panic) = later.0 {
            self.keep(panic);
        }
        self
    }

    pub(crate) fn has_happened(&self) -> bool {
        self.0.is_some()
    }

    #[cold]
    fn keep(&mut self, panic: Box<dyn Any + Send>) {
        match self.0 {
            None => self.0 = Some(panic),
            Some(_) => drop_payload(panic),
        }
    }

    /// Lets it go on, unless the thread is unwinding already.
    #[inline]
    pub(crate) fn resume(self) {
        if let Some(panic) = self.0 {
            if std::thread::panicking() { drop_payload(panic) } else { resume_unwind(panic) }
        }
    }
}
