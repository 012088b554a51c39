//! The contention profiler of txsched.
