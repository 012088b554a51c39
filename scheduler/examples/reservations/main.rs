//! A ticket office on tokio, with its state in transactions, and its twin under one mutex.
//!
//! ```sh
//! cargo run --release -p txsched --example reservations -- serve 7878   # until Enter is pressed
//! cargo run --release -p txsched --example reservations -- measure
//! ```
//!
//! A client sends a line and gets a line.
//!
//! | request | meaning | answers |
//! |---|---|---|
//! | `HOLD seats patience_ms show...` | set seats aside at each show, all or none | `HELD id`, `FULL`, `CLOSED` |
//! | `BUY id`, `CANCEL id` | end a hold that has not expired | `OK`, `UNKNOWN` |
//! | `COUNT` | the seats of all shows, at one moment | `SEATS free held sold` |

mod client;
mod locked;
mod office;
mod server;
#[cfg(test)]
mod tests;
mod transactional;

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use self::client::{Load, Outcome};
use self::locked::Locked;
use self::office::{Office, Venue};
use self::server::Server;
use self::transactional::Transactional;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let run = || match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["serve", port] => serve(port.parse().map_err(|_| io::Error::other(format!("{port} is not a port")))?),
        ["measure"] => measure(),
        _ => Err(io::Error::other("usage: reservations serve PORT | reservations measure")),
    };
    run().map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn serve(port: u16) -> io::Result<()> {
    let tokio = tokio::runtime::Runtime::new()?;
    let venue = Venue { shows: 10, seats: 100, hold_time: Duration::from_secs(60) };
    let server = tokio.block_on(Server::start(Transactional::new(venue), port))?;
    println!("listening on {}; press Enter to stop", server.address);
    io::stdin().read_line(&mut String::new())?;
    println!("{:?}", tokio.block_on(server.stop())?);
    Ok(())
}

/// Clients and server share the process and its cores.
fn measure() -> io::Result<()> {
    const ROUNDS: usize = 5;
    let (tokio, hold_time) = (tokio::runtime::Runtime::new()?, Duration::from_millis(200));
    let plenty =
        (Venue { shows: 64, seats: 1_000_000, hold_time }, Load { clients: 32, visits: 1000, buys: 0.5, leaves: 0.01 });
    let scarce = (Venue { shows: 2, seats: 8, hold_time }, Load { clients: 256, visits: 100, buys: 0.0, leaves: 0.0 });
    for (name, (venue, load)) in [("plenty of seats", plenty), ("scarce seats", scarce)] {
        let mut rounds = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            rounds[0].push(tokio.block_on(client::trial::<Transactional>(venue, load))?);
            rounds[1].push(tokio.block_on(client::trial::<Locked>(venue, load))?);
        }
        for (office, mut rounds) in ["transactions", "one mutex"].into_iter().zip(rounds) {
            rounds.sort_by(|a, b| a.rate.total_cmp(&b.rate));
            let (Outcome { rate, median, p99, .. }, low, high) =
                (rounds[ROUNDS / 2], rounds[0].rate, rounds[ROUNDS - 1].rate);
            println!(
                "{name}, {office}: {rate:.0} requests a second ({low:.0} to {high:.0}), median {median:.0?}, p99 {p99:.0?}"
            );
        }
    }
    Ok(())
}
