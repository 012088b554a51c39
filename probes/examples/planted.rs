//! A program with two planted faults, for the profiler to find.
//!
//! One of its 1,000 accounts is hot, and the transaction that keeps losing on it calls an expensive function. A third
//! transaction burns CPU time too, but commits, so it is no fault.
//!
//! ```text
//! CARGO_PROFILE_RELEASE_DEBUG=limited cargo run --release --example planted
//! txsched report profile
//! ```

use std::error::Error;
use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use txsched::{Runtime, TVar};

const ACCOUNTS: usize = 1_000;
const HOT: usize = 617;

fn main() -> Result<(), Box<dyn Error>> {
    let _recording = txsched_probes::record("profile")?;
    run(600)?;
    println!("Recorded. Now run: txsched report profile");
    Ok(())
}

/// Runs the bank until paying interest has been attempted this many times.
pub fn run(attempts: u32) -> Result<(), Box<dyn Error>> {
    let runtime = Runtime::new("backoff")?;
    let accounts: Vec<_> = (0..ACCOUNTS).map(|n| TVar::named(format!("account {n}"), 100_u64)).collect();
    let pick = || &accounts[if fastrand::u8(..4) == 0 { HOT } else { fastrand::usize(..ACCOUNTS) }];
    let attempted = AtomicU32::new(0);

    let deposit = || {
        let account = pick();
        runtime.transaction().label("deposit").atomically(|tx| account.modify(tx, |balance| balance + 1));
        thread::sleep(Duration::from_micros(20));
    };
    let pay_interest = || {
        let accounts = [(); 8].map(|()| pick());
        runtime.transaction().label("pay interest").atomically(|tx| {
            attempted.fetch_add(1, Relaxed);
            let balances = accounts.iter().map(|account| account.read(tx)).sum::<Result<u64, _>>()?;
            let interest = compound_interest(balances);
            accounts[0].modify(tx, |balance| balance + interest)
        });
    };
    let ledger = TVar::named("ledger", 1_u64);
    let seal_ledger = || runtime.transaction().label("seal ledger").atomically(|tx| ledger.modify(tx, checksum));

    let jobs: [(&str, &(dyn Fn() + Sync)); 4] =
        [("teller A", &deposit), ("teller B", &deposit), ("actuary", &pay_interest), ("auditor", &seal_ledger)];
    thread::scope(|scope| {
        jobs.into_iter().try_for_each(|(name, job)| {
            let attempted = &attempted;
            let work = move || {
                while attempted.load(Relaxed) < attempts {
                    job();
                }
            };
            thread::Builder::new().name(name.into()).spawn_scoped(scope, work).map(drop)
        })
    })?;
    Ok(())
}

#[inline(never)]
fn compound_interest(balance: u64) -> u64 {
    let mut sum = balance as f64;
    for _ in 0..black_box(25_000) {
        sum += (sum + 1.0).ln().sqrt().sin() / 1e6;
    }
    sum as u64 % 3
}

#[inline(never)]
fn checksum(seed: u64) -> u64 {
    (0..100_000).fold(seed, |sum, n| black_box(sum.rotate_left(5) ^ n))
}
