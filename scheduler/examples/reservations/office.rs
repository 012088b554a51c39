//! What the server asks of its state.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Venue {
    pub shows: usize,
    /// At each show.
    pub seats: u64,
    pub hold_time: Duration,
}

/// The same number of seats at each of some different shows.
#[derive(Clone)]
pub struct Order {
    pub seats: u64,
    pub shows: Vec<usize>,
}

pub enum Refusal {
    Full,
    Closed,
}

/// The invariant: these add up to all the seats of the venue.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Seats {
    pub free: u64,
    pub held: u64,
    pub sold: u64,
}

pub trait Office: Send + Sync + 'static {
    fn new(venue: Venue) -> Self;

    fn shows(&self) -> usize;

    /// Sets the seats aside as soon as all are free, and returns the hold's id.
    fn hold(&self, order: &Order, deadline: Instant) -> impl Future<Output = Result<u64, Refusal>> + Send;

    /// Sells or frees the seats of a hold. False if there is no such hold.
    fn end_hold(&self, id: u64, sells: bool) -> impl Future<Output = bool> + Send;

    fn count(&self) -> impl Future<Output = Seats> + Send;

    /// Frees each hold when its time is up, and all that are left once the office is closed. Then it ends.
    fn expire_holds(&self) -> impl Future<Output = ()> + Send;

    fn close(&self) -> impl Future<Output = ()> + Send;

    fn closed(&self) -> impl Future<Output = ()> + Send;
}
