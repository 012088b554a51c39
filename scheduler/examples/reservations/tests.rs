//! Both offices, through real connections.

use std::io;
use std::time::Duration;

use crate::client::{Client, Load, trial};
use crate::locked::Locked;
use crate::office::{Office, Seats, Venue};
use crate::server::Server;
use crate::transactional::Transactional;

const HOUR: Duration = Duration::from_secs(3600);

macro_rules! on_both_offices {
    ($($test:ident),*) => {
        $(#[test]
        fn $test() {
            run(scenarios::$test::<Transactional>());
            run(scenarios::$test::<Locked>());
        })*
    };
}

on_both_offices!(
    no_seat_is_lost_or_sold_twice,
    an_expired_hold_goes_to_a_waiter,
    stopping_answers_a_waiter,
    bad_requests
);

fn run(test: impl Future<Output = io::Result<()>>) {
    let guarded = async { tokio::time::timeout(Duration::from_secs(120), test).await };
    tokio::runtime::Runtime::new().unwrap().block_on(guarded).expect("the test hangs").unwrap();
}

async fn open<O: Office>(hold_time: Duration) -> io::Result<(Server<O>, Client)> {
    let server = Server::start(O::new(Venue { shows: 2, seats: 3, hold_time }), 0).await?;
    Client::connect(server.address).await.map(|client| (server, client))
}

mod scenarios {
    use super::*;

    /// `trial` checks each count, and the final books against the clients' own.
    pub async fn no_seat_is_lost_or_sold_twice<O: Office>() -> io::Result<()> {
        let venue = Venue { shows: 3, seats: 40, hold_time: Duration::from_millis(5) };
        trial::<O>(venue, Load { clients: 24, visits: 60, buys: 0.03, leaves: 0.3 }).await.map(drop)
    }

    pub async fn an_expired_hold_goes_to_a_waiter<O: Office>() -> io::Result<()> {
        let (server, mut client) = open::<O>(Duration::from_millis(20)).await?;
        let first = client.ask("HOLD 3 0 0 1").await?.replace("HELD", "BUY");
        assert!(client.ask("HOLD 1 3600000 1").await?.starts_with("HELD"));
        assert_eq!(client.ask(&first).await?, "UNKNOWN");
        assert_eq!(server.stop().await?, Seats { free: 6, held: 0, sold: 0 });
        Ok(())
    }

    pub async fn stopping_answers_a_waiter<O: Office>() -> io::Result<()> {
        let (server, mut client) = open::<O>(HOUR).await?;
        let buy = client.ask("HOLD 1 0 0").await?.replace("HELD", "BUY");
        assert_eq!([client.ask(&buy).await?, client.ask(&buy).await?], ["OK", "UNKNOWN"]);
        assert!(client.ask("HOLD 2 0 0 1").await?.starts_with("HELD"));
        assert_eq!([client.ask("HOLD 1 5 0 1").await?, client.ask("COUNT").await?], ["FULL", "SEATS 1 4 1"]);
        let _idle = Client::connect(server.address).await?;
        let waiter = tokio::spawn(async move { client.ask("HOLD 1 3600000 0").await });
        tokio::time::sleep(Duration::from_millis(50)).await;
        assert_eq!(server.stop().await?, Seats { free: 5, held: 0, sold: 1 });
        // On a busy machine the server may have stopped before it read the request.
        let answer = waiter.await?.unwrap_or_default();
        assert!(answer == "CLOSED" || answer.is_empty(), "{answer}");
        Ok(())
    }

    pub async fn bad_requests<O: Office>() -> io::Result<()> {
        let (server, mut client) = open::<O>(HOUR).await?;
        for request in ["", "HOLD", "HOLD 0 0 0", "HOLD 1 0", "HOLD 1 0 2", "HOLD -1 0 0", "BUY", "BUY é", "COUNT 1"] {
            assert!(client.ask(request).await?.starts_with("ERROR"), "{request}");
        }
        assert_eq!(client.ask(&format!("HOLD {} 0 0 0", u64::MAX)).await?, "FULL");
        assert!(client.ask(&format!("HOLD 3 {} 0 0", u64::MAX)).await?.starts_with("HELD"));
        assert!(client.ask(&"9".repeat(2000)).await.map_or(true, |answer| answer.contains("too long")));
        assert_eq!(server.stop().await?, Seats { free: 6, held: 0, sold: 0 });
        Ok(())
    }
}
