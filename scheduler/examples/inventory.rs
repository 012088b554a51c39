//! Orders that take all their items or none, and are logged from inside their transaction.
//!
//! Run it with `cargo run -p txsched --example inventory`.

use std::thread;
use txsched::{TMap, atomically, try_atomically};

type Item = &'static str;

/// Takes every line of `order` from `stock`, or names the item that is short.
fn ship(stock: &TMap<Item, u32>, shop: &str, order: &[(Item, u32)]) -> Result<(), Item> {
    try_atomically(|tx| {
        for &(item, wanted) in order {
            match stock.get(tx, item)? {
                Some(count) if count >= wanted => stock.insert(tx, item, count - wanted)?,
                // Cancelling puts back what the earlier lines took.
                _ => return Ok(Err(item)),
            };
        }
        let left = stock.to_vec(tx)?;
        // Up to here the body may run several times. What follows runs once, and the order commits.
        tx.irrevocable()?;
        println!("shipped {order:?} to {shop}, leaving {left:?}");
        Ok(Ok(()))
    })
}

fn main() {
    let stock = TMap::from_iter([("bolt", 10), ("nut", 7)]);
    thread::scope(|scope| {
        for shop in ["north", "east", "south", "west"] {
            let stock = &stock;
            scope.spawn(move || {
                if let Err(item) = ship(stock, shop, &[("bolt", 2), ("nut", 2)]) {
                    println!("refused {shop}: out of {item}s");
                }
            });
        }
    });
    assert_eq!(atomically(|tx| stock.to_vec(tx)), [("bolt", 4), ("nut", 1)]);
}
