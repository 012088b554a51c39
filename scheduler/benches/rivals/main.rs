//! Ordinary programs and single operations, each beside what a Rust program would otherwise use.
//!
//! `cargo bench -p txsched --bench rivals [-- TABLE...]` prints the tables `mutex`, `singles` and `memory`. With
//! `transfers COUNT` it only makes that many transfers on one thread, for a tool that counts instructions.

mod memory;
mod mutex;
mod race;
mod singles;

use std::process::ExitCode;

const TABLES: [(&str, fn()); 3] = [("mutex", mutex::print), ("singles", singles::print), ("memory", memory::print)];

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if let [command, count] = &words[..]
        && let ("transfers", Ok(count)) = (command.as_str(), count.parse())
    {
        singles::transfers(count);
    } else if words.iter().all(|word| TABLES.iter().any(|table| table.0 == word)) {
        TABLES.iter().filter(|table| words.is_empty() || words.iter().any(|word| word == table.0)).for_each(|table| {
            table.1();
            println!();
        });
    } else {
        eprintln!("expected `transfers COUNT`, or any of {}", TABLES.map(|table| table.0).join(", "));
        return ExitCode::from(2);
    }
    ExitCode::SUCCESS
}
