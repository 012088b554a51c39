//! The `txsched` command.

fn main() {}
