//! The transactional memory algorithms behind txsched.
