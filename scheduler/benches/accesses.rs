//! The time of one access as a transaction grows: `cargo bench -p txsched --bench accesses`.

use std::hint::black_box;
use std::time::Instant;

use txsched::{TVar, Tx, TxResult, atomically};

const SIZES: [usize; 3] = [1_000, 10_000, 100_000];
/// Accesses in one timing, and timings of each kind and size.
const ACCESSES: usize = 2_000_000;
const REPEATS: usize = 15;

fn nanoseconds(variables: &[TVar<u64>], access: impl Fn(&TVar<u64>, &mut Tx<'_>) -> TxResult<()>) -> f64 {
    let start = Instant::now();
    for _ in 0..ACCESSES / variables.len() {
        atomically(|tx| variables.iter().try_for_each(|variable| access(variable, tx)));
    }
    start.elapsed().as_nanos() as f64 / ACCESSES as f64
}

fn main() {
    let arrays = SIZES.map(|size| Vec::from_iter((0..size).map(|_| TVar::new(0))));
    let mut times = [const { [const { Vec::new() }; 3] }; SIZES.len()];
    for _ in 0..REPEATS {
        for (array, [reads, writes, both]) in arrays.iter().zip(&mut times) {
            reads.push(nanoseconds(array, |variable, tx| variable.read(tx).map(|value| _ = black_box(value))));
            writes.push(nanoseconds(array, |variable, tx| variable.write(tx, 1)));
            both.push(nanoseconds(array, |variable, tx| {
                let value = variable.read(tx)?;
                variable.write(tx, value + 1)
            }));
        }
    }
    println!("| variables in one transaction | ns a read | a write | a read and then a write |\n|--:|--:|--:|--:|");
    for (size, times) in SIZES.into_iter().zip(times) {
        let cells = times.map(|mut times| {
            times.sort_by(f64::total_cmp);
            let median = times[REPEATS / 2];
            format!("{median:.1} ±{:.0}%", 50.0 * (times[REPEATS - 1] - times[0]) / median)
        });
        println!("| {size} | {} |", cells.join(" | "));
    }
}
