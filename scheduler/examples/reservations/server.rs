//! The connections and their protocol, for either office.

use std::future::poll_fn;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, JoinSet};

use crate::office::{Office, Order, Refusal, Seats};

const LONGEST_LINE: u64 = 1024;
/// How long a client may leave an answer unread, and so hold up a shutdown.
const WRITE_TIME: Duration = Duration::from_secs(5);
const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

pub struct Server<O> {
    pub address: SocketAddr,
    office: Arc<O>,
    tasks: [JoinHandle<()>; 2],
}

impl<O: Office> Server<O> {
    /// Listens on localhost. Port 0 is any that is free.
    pub async fn start(office: O, port: u16) -> io::Result<Self> {
        let (listener, office) = (TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?, Arc::new(office));
        let (address, clerk) = (listener.local_addr()?, office.clone());
        let tasks =
            [tokio::spawn(accept(listener, office.clone())), tokio::spawn(async move { clerk.expire_holds().await })];
        Ok(Self { address, office, tasks })
    }

    /// Answers the requests that are under way, ends the connections, frees the holds, and counts the seats.
    pub async fn stop(self) -> io::Result<Seats> {
        self.office.close().await;
        for task in self.tasks {
            task.await?;
        }
        Ok(self.office.count().await)
    }
}

/// The result of `work`, unless `closed` comes first.
async fn unless<T>(mut closed: Pin<&mut impl Future<Output = ()>>, work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    poll_fn(|cx| if closed.as_mut().poll(cx).is_ready() { Poll::Ready(None) } else { work.as_mut().poll(cx).map(Some) })
        .await
}

async fn accept(listener: TcpListener, office: Arc<impl Office>) {
    let (mut connections, mut closed) = (JoinSet::new(), pin!(office.closed()));
    while let Some(accepted) = unless(closed.as_mut(), listener.accept()).await {
        match accepted {
            Ok((stream, _)) => _ = connections.spawn(converse(stream, office.clone())),
            Err(error) => {
                eprintln!("a connection could not be accepted: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
        while connections.try_join_next().is_some() {}
    }
    drop(listener);
    connections.join_all().await;
}

async fn converse(stream: TcpStream, office: Arc<impl Office>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut stream, mut closed, mut line) = (BufReader::new(stream), pin!(office.closed()), Vec::new());
    loop {
        line.clear();
        let read = unless(closed.as_mut(), (&mut stream).take(LONGEST_LINE).read_until(b'\n', &mut line)).await;
        if read.transpose()?.is_none_or(|length| length == 0) {
            return Ok(());
        }
        if !line.ends_with(b"\n") {
            return stream.write_all(b"ERROR the line is too long, or has no end\n").await;
        }
        let answer =
            answer(&*office, &String::from_utf8_lossy(&line)).await.unwrap_or_else(|why| format!("ERROR {why}"));
        tokio::time::timeout(WRITE_TIME, stream.write_all((answer + "\n").as_bytes())).await??;
    }
}

async fn answer(office: &impl Office, line: &str) -> Result<String, &'static str> {
    let mut words = line.split_whitespace();
    let verb = words.next().unwrap_or_default();
    let numbers: Vec<u64> =
        words.map(str::parse).collect::<Result<_, _>>().map_err(|_| "arguments are whole numbers")?;
    Ok(match (verb, &numbers[..]) {
        ("HOLD", &[seats @ 1..=u64::MAX, patience, ref shows @ ..]) if !shows.is_empty() => {
            let known = |&show| usize::try_from(show).ok().filter(|&show| show < office.shows());
            let mut shows: Vec<_> = shows.iter().map(known).collect::<Option<_>>().ok_or("no such show")?;
            shows.sort_unstable();
            shows.dedup();
            let deadline = Instant::now() + Duration::from_millis(patience).min(Duration::from_secs(3600));
            match office.hold(&Order { seats, shows }, deadline).await {
                Ok(id) => format!("HELD {id}"),
                Err(Refusal::Full) => "FULL".into(),
                Err(Refusal::Closed) => "CLOSED".into(),
            }
        }
        ("BUY" | "CANCEL", &[id]) => if office.end_hold(id, verb == "BUY").await { "OK" } else { "UNKNOWN" }.into(),
        ("COUNT", []) => {
            let Seats { free, held, sold } = office.count().await;
            format!("SEATS {free} {held} {sold}")
        }
        _ => return Err("expected HOLD seats patience_ms show..., BUY id, CANCEL id or COUNT"),
    })
}
