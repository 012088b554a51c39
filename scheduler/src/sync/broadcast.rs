//! A ring of the latest items, and a place in it for each subscriber.

use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::SendError;

use super::Closer;
use crate::{TVar, Tx, TxResult};

/// Sends each item to every [`Subscriber`]. A clone is another handle to the same channel.
///
/// ```
/// use txsched::atomically;
/// use txsched::sync::{BroadcastError, Broadcaster};
///
/// let news = Broadcaster::new(16);
/// let readers = [(); 2].map(|()| atomically(|tx| news.subscribe(tx)));
/// atomically(|tx| news.send(tx, "extra"))?;
/// drop(news);
/// for reader in readers {
///     assert_eq!(atomically(|tx| reader.recv(tx)), Ok("extra"));
///     assert_eq!(atomically(|tx| reader.recv(tx)), Err(BroadcastError::Closed));
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// It keeps the latest items, up to its capacity, and never waits: a subscriber that falls further behind is told how
/// many it has missed. It is closed by [`close`](Self::close), or when its last handle is dropped.
#[derive(Clone)]
pub struct Broadcaster<T: Clone + Send + Sync + 'static> {
    ring: Arc<Ring<T>>,
    _closer: Arc<Closer>,
}

/// One reader's place in the items of a [`Broadcaster`].
pub struct Subscriber<T: Clone + Send + Sync + 'static> {
    ring: Arc<Ring<T>>,
    /// How many items were sent before the one that it gets next.
    next: TVar<u64>,
}

struct Ring<T: Send + Sync + 'static> {
    slots: Box<[TVar<Option<T>>]>,
    sent: TVar<u64>,
    closed: TVar<bool>,
}

impl<T: Send + Sync + 'static> Ring<T> {
    fn slot(&self, number: u64) -> &TVar<Option<T>> {
        &self.slots[(number % self.slots.len() as u64) as usize]
    }
}

/// Why a [`Subscriber`] got no item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BroadcastError {
    /// This many items were overwritten before it came to them. It goes on with the oldest that is kept.
    Missed(u64),
    /// The channel is closed, and it has had the last item.
    Closed,
}

impl<T: Clone + Send + Sync + 'static> Broadcaster<T> {
    /// A channel that keeps the last `capacity` items, in a variable each.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "a channel needs a capacity of at least 1");
        let (sent, closed) = (TVar::new(0), TVar::new(false));
        let slots = (0..capacity).map(|_| TVar::like(&sent, None)).collect();
        Self { _closer: Arc::new(Closer(closed.clone())), ring: Arc::new(Ring { slots, sent, closed }) }
    }

    /// A subscriber to what is sent from here on.
    #[track_caller]
    pub fn subscribe(&self, tx: &mut Tx<'_>) -> TxResult<Subscriber<T>> {
        Ok(Subscriber { ring: self.ring.clone(), next: TVar::new(self.ring.sent.read(tx)?) })
    }

    /// Sends `item` to the present subscribers, if there are any. Gives it back if the channel is closed.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.ring.closed.read(tx)? {
            return Ok(Err(SendError(item)));
        }
        let number = self.ring.sent.read(tx)?;
        self.ring.sent.write(tx, number + 1)?;
        self.ring.slot(number).write(tx, Some(item)).map(Ok)
    }

    /// Closes the channel. Subscribers still get what has been sent.
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.ring.closed.write(tx, true)
    }
}

impl<T: Clone + Send + Sync + 'static> Subscriber<T> {
    /// A clone of its next item, waiting for one.
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<T, BroadcastError>> {
        self.try_recv(tx)?.transpose().map_or_else(|| tx.retry(), Ok)
    }

    /// A clone of its next item, if that has been sent.
    pub fn try_recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<Option<T>, BroadcastError>> {
        let (next, sent) = (self.next.read(tx)?, self.ring.sent.read(tx)?);
        let oldest = sent.saturating_sub(self.ring.slots.len() as u64);
        if next == sent {
            Ok(if self.ring.closed.read(tx)? { Err(BroadcastError::Closed) } else { Ok(None) })
        } else if next < oldest {
            self.next.write(tx, oldest).map(|()| Err(BroadcastError::Missed(oldest - next)))
        } else {
            self.next.write(tx, next + 1)?;
            self.ring.slot(next).read(tx).map(Ok)
        }
    }
}

impl fmt::Display for BroadcastError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missed(count) => write!(f, "the subscriber fell behind, and missed {count} of the items"),
            Self::Closed => f.write_str("the channel is closed"),
        }
    }
}

impl std::error::Error for BroadcastError {}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for Broadcaster<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcaster").field("capacity", &self.ring.slots.len()).finish_non_exhaustive()
    }
}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for Subscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscriber").finish_non_exhaustive()
    }
}
