//! Transactional memory that keeps its speed when threads outnumber cores.
