//! The one place where `std` and `parking_lot` are swapped for `loom`, or for atomics that unit tests can stop at.

#[cfg(loom)]
pub use loom::{hint::spin_loop, lazy_static, sync::atomic, thread::yield_now};
#[cfg(loom)]
pub use modelled::{Condvar, Mutex, MutexGuard};
#[cfg(not(loom))]
pub use {
    parking_lot::{Condvar, Mutex, MutexGuard},
    std::{hint::spin_loop, thread::yield_now},
};

#[cfg(not(any(loom, test)))]
pub use std::sync::atomic;
#[cfg(all(test, not(loom)))]
#[path = "tests/stepped.rs"]
pub mod atomic;

/// A `SeqCst` fence, for the places where x86 gives its order for free: next to a read-modify-write, or between two
/// loads.
#[inline(always)]
pub fn weak_memory_fence() {
    if cfg!(all(any(target_arch = "x86", target_arch = "x86_64"), not(loom))) {
        std::sync::atomic::compiler_fence(atomic::Ordering::SeqCst);
    } else {
        atomic::fence(atomic::Ordering::SeqCst);
    }
}

/// The cheap side of an asymmetric fence. The other side has a fence land somewhere in this thread's program order, which
/// only the compiler could upset. A model has no such call, and takes both sides for ordinary fences.
#[inline(always)]
pub fn light_fence() {
    if cfg!(loom) {
        atomic::fence(atomic::Ordering::SeqCst);
    } else {
        std::sync::atomic::compiler_fence(atomic::Ordering::SeqCst);
    }
}

/// Keeps a value off its neighbours' cache lines, and off the adjacent line that is fetched with them.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> std::ops::Deref for Padded<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// Declares a `static` that `loom` makes afresh for each execution.
#[cfg(not(loom))]
#[doc(hidden)]
#[macro_export]
macro_rules! global {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $(#[$doc])* static $name: $type = $value;
    };
}

/// Declares a `static` that `loom` makes afresh for each execution.
#[cfg(loom)]
#[doc(hidden)]
#[macro_export]
macro_rules! global {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $crate::sync::lazy_static! { $(#[$doc])* static ref $name: $type = $value; }
    };
}

/// `loom`'s locks behind the calls of `parking_lot`.
#[cfg(loom)]
mod modelled {
    use std::ops::{Deref, DerefMut};
    use std::time::Instant;

    #[derive(Debug, Default)]
    pub struct Mutex<T>(loom::sync::Mutex<T>);

    /// Empty only while a condition variable holds the inner guard.
    pub struct MutexGuard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

    #[derive(Debug, Default)]
    pub struct Condvar(loom::sync::Condvar);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            MutexGuard(Some(self.0.lock().unwrap()))
        }

        pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok().map(|guard| MutexGuard(Some(guard)))
        }
    }

    impl<T> Deref for MutexGuard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.0.as_ref().unwrap()
        }
    }

    impl<T> DerefMut for MutexGuard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.0.as_mut().unwrap()
        }
    }

    impl Condvar {
        pub fn new() -> Self {
            Self::default()
        }

        pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
            guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
        }

        /// Time does not pass in the model, so a wake-up that only a time-out would mend shows as a deadlock.
        pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, _deadline: Instant) {
            self.wait(guard);
        }

        pub fn notify_one(&self) {
            self.0.notify_one();
        }

        pub fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
