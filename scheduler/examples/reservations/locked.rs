//! The same office under one mutex, with a `Notify` for each thing that a task can wait for.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout_at;

use crate::office::{Office, Order, Refusal, Seats, Venue};

pub struct Locked {
    state: Mutex<State>,
    /// Seats have been freed at that show. All its waiters are woken, as they want different things.
    freed: Vec<Notify>,
    first_hold: Notify,
    closing: Notify,
    hold_time: Duration,
}

#[derive(Default)]
struct State {
    free: Vec<u64>,
    sold: u64,
    holds: HashMap<u64, Order>,
    expiries: VecDeque<(Instant, u64)>,
    is_closed: bool,
    ids: u64,
}

impl Office for Locked {
    fn new(venue: Venue) -> Self {
        Self {
            state: Mutex::new(State { free: vec![venue.seats; venue.shows], ..State::default() }),
            freed: (0..venue.shows).map(|_| Notify::new()).collect(),
            first_hold: Notify::new(),
            closing: Notify::new(),
            hold_time: venue.hold_time,
        }
    }

    fn shows(&self) -> usize {
        self.freed.len()
    }

    async fn hold(&self, order: &Order, deadline: Instant) -> Result<u64, Refusal> {
        loop {
            let freed = {
                let state = &mut *self.state.lock();
                if state.is_closed {
                    return Err(Refusal::Closed);
                }
                let Some(&full) = order.shows.iter().find(|&&show| state.free[show] < order.seats) else {
                    order.shows.iter().for_each(|&show| state.free[show] -= order.seats);
                    state.ids += 1;
                    state.holds.insert(state.ids, order.clone());
                    if state.expiries.is_empty() {
                        self.first_hold.notify_one();
                    }
                    state.expiries.push_back((Instant::now() + self.hold_time, state.ids));
                    return Ok(state.ids);
                };
                // Made under the lock, so that it hears of all that is freed afterwards.
                self.freed[full].notified()
            };
            if Instant::now() >= deadline {
                return Err(Refusal::Full);
            }
            _ = timeout_at(deadline.into(), freed).await;
        }
    }

    async fn end_hold(&self, id: u64, sells: bool) -> bool {
        let mut state = self.state.lock();
        let Some(Order { seats, shows }) = state.holds.remove(&id) else { return false };
        if sells {
            state.sold += seats * shows.len() as u64;
        } else {
            shows.iter().for_each(|&show| state.free[show] += seats);
            drop(state);
            shows.iter().for_each(|&show| self.freed[show].notify_waiters());
        }
        true
    }

    async fn count(&self) -> Seats {
        let state = self.state.lock();
        let held = state.holds.values().map(|order| order.seats * order.shows.len() as u64).sum();
        Seats { free: state.free.iter().sum(), held, sold: state.sold }
    }

    async fn expire_holds(&self) {
        loop {
            let (closing, (next, is_closed)) = (self.closing.notified(), {
                let state = self.state.lock();
                (state.expiries.front().copied(), state.is_closed)
            });
            match next {
                None if is_closed => return,
                None => self.first_hold.notified().await,
                Some((end, _)) if !is_closed && Instant::now() < end => _ = timeout_at(end.into(), closing).await,
                Some((_, id)) => {
                    self.state.lock().expiries.pop_front();
                    self.end_hold(id, false).await;
                }
            }
        }
    }

    async fn close(&self) {
        self.state.lock().is_closed = true;
        self.freed.iter().chain([&self.closing]).for_each(Notify::notify_waiters);
        self.first_hold.notify_one();
    }

    async fn closed(&self) {
        let closing = self.closing.notified();
        if !self.state.lock().is_closed {
            closing.await;
        }
    }
}
