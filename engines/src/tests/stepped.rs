//! The atomics of unit tests, which call the thread's hook before each operation.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic as real;
pub use std::sync::atomic::{Ordering, fence};

thread_local! {
    static HOOK: Cell<Option<Box<dyn FnMut()>>> = const { Cell::new(None) };
}

/// Runs `body`, and calls `hook` before each of its atomic steps. The hook's own steps do not count.
pub fn with_hook<R>(hook: impl FnMut() + 'static, body: impl FnOnce() -> R) -> R {
    struct Remove;
    impl Drop for Remove {
        fn drop(&mut self) {
            HOOK.take();
        }
    }
    HOOK.set(Some(Box::new(hook)));
    let _remove = Remove;
    body()
}

fn step() {
    if let Some(mut hook) = HOOK.take() {
        hook();
        HOOK.set(Some(hook));
    }
}

macro_rules! stepped {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        pub struct $name$(<$param>)?(real::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }
        }

        impl$(<$param>)? Default for $name$(<$param>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$param>)? Deref for $name$(<$param>)? {
            type Target = real::$name$(<$param>)?;

            fn deref(&self) -> &Self::Target {
                step();
                &self.0
            }
        }
    };
}

stepped!(AtomicBool, bool);
stepped!(AtomicU64, u64);
stepped!(AtomicUsize, usize);
stepped!(AtomicPtr<T>, *mut T);
