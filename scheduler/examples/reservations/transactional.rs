//! The office in transactions. Nothing here notifies anybody: each wait is a `retry`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched::{THashMap, TQueue, TVar, Tx, TxResult, atomically_async};

use crate::office::{Office, Order, Refusal, Seats, Venue};

pub struct Transactional {
    /// The free seats of each show.
    free: Vec<TVar<u64>>,
    sold: TVar<u64>,
    holds: THashMap<u64, Order>,
    /// Each hold's end and id, the earliest first.
    expiries: TQueue<(Instant, u64)>,
    is_closed: TVar<bool>,
    hold_time: Duration,
    ids: AtomicU64,
}

impl Transactional {
    fn has_room(&self, tx: &mut Tx<'_>, order: &Order) -> TxResult<bool> {
        for &show in &order.shows {
            if self.free[show].read(tx)? < order.seats {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn settle(&self, tx: &mut Tx<'_>, id: u64, sells: bool) -> TxResult<bool> {
        let Some(Order { seats, shows }) = self.holds.remove(tx, &id)? else { return Ok(false) };
        for show in shows {
            if sells { &self.sold } else { &self.free[show] }.modify(tx, |count| count + seats)?;
        }
        Ok(true)
    }

    /// False once the office is closed and no hold is left.
    fn expire_next(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        let is_closed = self.is_closed.read(tx)?;
        let Some((end, _)) = self.expiries.try_peek(tx)? else { return if is_closed { Ok(false) } else { tx.retry() } };
        if !is_closed {
            tx.retry_until(end)?;
        }
        let (_, id) = self.expiries.pop(tx)?;
        self.settle(tx, id, false).map(|_| true)
    }
}

impl Office for Transactional {
    fn new(venue: Venue) -> Self {
        Self {
            free: (0..venue.shows).map(|show| TVar::named(format!("free seats of show {show}"), venue.seats)).collect(),
            sold: TVar::named("sold seats", 0),
            holds: THashMap::new(),
            expiries: TQueue::new(),
            is_closed: TVar::named("is closed", false),
            hold_time: venue.hold_time,
            ids: AtomicU64::new(1),
        }
    }

    fn shows(&self) -> usize {
        self.free.len()
    }

    async fn hold(&self, order: &Order, deadline: Instant) -> Result<u64, Refusal> {
        let id = self.ids.fetch_add(1, Relaxed);
        atomically_async(|tx| {
            if self.is_closed.read(tx)? {
                return Ok(Err(Refusal::Closed));
            }
            if !self.has_room(tx, order)? {
                tx.retry_until(deadline)?;
                return Ok(Err(Refusal::Full));
            }
            for &show in &order.shows {
                self.free[show].modify(tx, |free| free - order.seats)?;
            }
            self.holds.insert(tx, id, order.clone())?;
            self.expiries.push(tx, (Instant::now() + self.hold_time, id))?;
            Ok(Ok(id))
        })
        .await
    }

    async fn end_hold(&self, id: u64, sells: bool) -> bool {
        atomically_async(|tx| self.settle(tx, id, sells)).await
    }

    async fn count(&self) -> Seats {
        atomically_async(|tx| {
            let free = self.free.iter().map(|free| free.read(tx)).sum::<TxResult<u64>>()?;
            let held = self.holds.to_vec(tx)?.iter().map(|(_, order)| order.seats * order.shows.len() as u64).sum();
            Ok(Seats { free, held, sold: self.sold.read(tx)? })
        })
        .await
    }

    async fn expire_holds(&self) {
        while atomically_async(|tx| self.expire_next(tx)).await {}
    }

    async fn close(&self) {
        atomically_async(|tx| self.is_closed.write(tx, true)).await;
    }

    async fn closed(&self) {
        atomically_async(|tx| if self.is_closed.read(tx)? { Ok(()) } else { tx.retry() }).await;
    }
}
