//! What the harness adds to a transaction: `bank` on one thread, through it and in a bare loop.

use std::hint::black_box;
use std::time::{Duration, Instant};

use txsched::{Runtime, TVar};
use txsched_bench::Rng;
use txsched_bench::harness::{self, Settings};
use txsched_bench::workloads::bank::{Bank, Operation};
use txsched_bench::workloads::defaults;

/// Many short pairs, so that both halves of most meet the same machine.
const PAIRS: usize = 201;
const TRANSFERS: u32 = 300_000;

/// Nanoseconds a transfer.
fn bare(bank: &Bank, runtime: &Runtime) -> f64 {
    let accounts: Vec<_> = (0..bank.accounts).map(|_| TVar::new(0)).collect();
    let (mut rng, branch, start) = (Rng::new(1), bank.branch(0, 1), Instant::now());
    for _ in 0..TRANSFERS {
        let Operation::Transfer { from, to, amount } = bank.draw(&mut rng, &branch) else { continue };
        runtime.atomically(|tx| {
            accounts[from].modify(tx, |balance| balance - amount)?;
            accounts[to].modify(tx, |balance| balance + amount)
        });
    }
    start.elapsed().as_secs_f64() * 1e9 / f64::from(TRANSFERS)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (mut bank, runtime, mut settings) = (defaults::<Bank>(), Runtime::new("auto")?, Settings::new(1));
    (bank.accounts, settings.duration) = (8, Duration::from_millis(10));
    let mut columns = [const { Vec::new() }; 3];
    for _ in 0..PAIRS {
        // On a new thread, as a run is.
        let bare = std::thread::scope(|scope| scope.spawn(|| bare(black_box(&bank), &runtime)).join().unwrap());
        let measured = 1e9 / harness::run(&bank, &runtime, &settings)?.figures.throughput;
        columns.iter_mut().zip([bare, measured, measured - bare]).for_each(|(column, nanos)| column.push(nanos));
    }
    for (name, mut column) in ["bare loop", "harness", "difference"].into_iter().zip(columns) {
        column.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quartile| column[PAIRS * quartile / 4]);
        println!("{name:<10} {median:5.1} ns a transfer (quartiles {low:.1} to {high:.1})");
    }
    Ok(())
}
