//! Customers, who check the office's books against their own.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::office::{Office, Seats, Venue};
use crate::server::Server;

pub struct Client {
    stream: BufReader<TcpStream>,
    times: Vec<Duration>,
}

impl Client {
    pub async fn connect(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Self { stream: BufReader::new(stream), times: Vec::new() })
    }

    /// The answer, which is empty if the server has ended the connection.
    pub async fn ask(&mut self, request: &str) -> io::Result<String> {
        let (began, mut answer) = (Instant::now(), String::new());
        self.stream.write_all(format!("{request}\n").as_bytes()).await?;
        self.stream.read_line(&mut answer).await?;
        self.times.push(began.elapsed());
        Ok(answer.trim_end().to_owned())
    }
}

#[derive(Clone, Copy)]
pub struct Load {
    pub clients: u64,
    /// How many holds each asks for.
    pub visits: u32,
    /// The shares of holds that are bought, and that are left to expire. The rest are cancelled.
    pub buys: f64,
    pub leaves: f64,
}

#[derive(Clone, Copy)]
pub struct Outcome {
    /// Requests a second, and their times.
    pub rate: f64,
    pub median: Duration,
    pub p99: Duration,
}

/// Returns how many seats it has bought.
async fn shop(client: &mut Client, venue: Venue, load: Load, seed: u64) -> io::Result<u64> {
    let (mut rng, mut bought) = (fastrand::Rng::with_seed(seed), 0);
    let patience = 2 * venue.hold_time.as_millis();
    for _ in 0..load.visits {
        let (seats, shows) = (rng.u64(1..=2), [(); 2].map(|()| rng.usize(..venue.shows)));
        let answer = client.ask(&format!("HOLD {seats} {patience} {} {}", shows[0], shows[1])).await?;
        match (answer.strip_prefix("HELD "), rng.f64()) {
            (None, _) => assert_eq!(answer, "FULL"),
            (Some(id), choice) if choice < load.buys => {
                let is_sold = client.ask(&format!("BUY {id}")).await? == "OK";
                bought += u64::from(is_sold) * seats * if shows[0] == shows[1] { 1 } else { 2 };
            }
            (Some(_), choice) if choice < load.buys + load.leaves => {}
            (Some(id), _) => _ = client.ask(&format!("CANCEL {id}")).await?,
        }
        if rng.u8(..50) == 0 {
            let count = client.ask("COUNT").await?;
            let total: u64 = count.split(' ').filter_map(|number| number.parse::<u64>().ok()).sum();
            assert_eq!(total, venue.seats * venue.shows as u64, "{count}");
        }
    }
    Ok(bought)
}

/// Starts a server, puts it under `load` through real connections, and stops it.
pub async fn trial<O: Office>(venue: Venue, load: Load) -> io::Result<Outcome> {
    let (server, mut clients) = (Server::start(O::new(venue), 0).await?, Vec::new());
    for _ in 0..load.clients {
        let mut client = Client::connect(server.address).await?;
        // So that the server has accepted it, and the next finds room in the listener's backlog.
        client.ask("COUNT").await?;
        client.times.clear();
        clients.push(client);
    }
    let began = Instant::now();
    let start = |(mut client, seed)| {
        tokio::spawn(async move { shop(&mut client, venue, load, seed).await.map(|bought| (bought, client.times)) })
    };
    let (mut sold, mut times) = (0, Vec::new());
    for task in Vec::from_iter(clients.into_iter().zip(0..).map(start)) {
        let (bought, its_times) = task.await??;
        sold += bought;
        times.extend(its_times);
    }
    let rate = times.len() as f64 / began.elapsed().as_secs_f64();
    assert_eq!(server.stop().await?, Seats { free: venue.seats * venue.shows as u64 - sold, held: 0, sold });
    times.sort_unstable();
    Ok(Outcome { rate, median: times[times.len() / 2], p99: times[times.len() * 99 / 100] })
}
