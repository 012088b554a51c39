//! An order service that does not scale, and the change that its profile suggests.
//!
//! ```text
//! cargo run --release --example orders -- [--split] [DIR]
//! ```
//!
//! Half of the orders are for one product, and every order adds to the revenue. With `--split`, each thread has its own
//! share of the revenue. With `DIR`, the run is recorded there.

use std::hint::black_box;
use std::thread;
use std::time::Instant;

use txsched::{THashMap, TVar, transaction};

const PRODUCTS: u32 = 1_000;
const BESTSELLER: u32 = 617;
const THREADS: usize = 8;
const ORDERS_A_THREAD: u64 = 100_000;

fn main() -> std::io::Result<()> {
    let (flags, dirs): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|word| word == "--split");
    let _recording = dirs.first().map(txsched_probes::record).transpose()?;
    let start = Instant::now();
    serve(ORDERS_A_THREAD, !flags.is_empty());
    let orders = THREADS as u64 * ORDERS_A_THREAD;
    println!("{:.0} orders a second", orders as f64 / start.elapsed().as_secs_f64());
    Ok(())
}

/// Has each thread place this many orders, and checks the books.
pub fn serve(orders: u64, split: bool) {
    let sold =
        THashMap::<u32, u64>::from_iter((0..PRODUCTS).map(|product| (product, 0))).with_name("sold").with_keys_shown();
    let revenue = Vec::from_iter((0..if split { THREADS } else { 1 }).map(|_| TVar::named("revenue", 0_u64)));

    let place_order = |revenue: &TVar<u64>| {
        let product = if fastrand::bool() { BESTSELLER } else { fastrand::u32(..PRODUCTS) };
        transaction().label("order").atomically(|tx| {
            let so_far = revenue.read(tx)?;
            let price = price_of(product);
            sold.modify(tx, &product, |count| count + 1)?;
            revenue.write(tx, so_far + price)?;
            Ok(price)
        })
    };
    let charged: u64 = thread::scope(|scope| {
        let clerk = |revenue| scope.spawn(move || (0..orders).map(|_| place_order(revenue)).sum::<u64>());
        let clerks = Vec::from_iter(revenue.iter().cycle().take(THREADS).map(clerk));
        clerks.into_iter().map(|clerk| clerk.join().expect("no clerk panics")).sum()
    });
    assert_eq!(revenue.iter().map(TVar::load).sum::<u64>(), charged);
}

/// Stands for the rules on discounts and taxes, which take about a microsecond.
#[inline(never)]
fn price_of(product: u32) -> u64 {
    let mixed = (0..1_000).fold(u64::from(product), |sum, rule| black_box(sum.rotate_left(5) ^ rule));
    u64::from(product) + mixed % 7
}
