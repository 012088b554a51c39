//! A queue with two ends, which can be closed.

use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::{RecvError, SendError, TryRecvError, TrySendError};

use super::Closer;
use crate::storage::local::outside;
use crate::{TQueue, TVar, Tx, TxResult, atomically};

/// How many undelivered items one transaction throws away.
const DISCARDED_AT_ONCE: usize = 64;

/// An unbounded channel, for any number of senders and receivers. Each item goes to one receiver.
///
/// ```
/// use txsched::{atomically, sync};
///
/// let (sender, receiver) = sync::channel();
/// atomically(|tx| sender.send(tx, "last"))?;
/// drop(sender);
/// assert_eq!(atomically(|tx| receiver.recv(tx)), Ok("last"));
/// assert!(atomically(|tx| receiver.recv(tx)).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// It is *closed* by `close` at either end, or when the last handle of either end is dropped. Then nothing more can be
/// sent, and what was sent can still be received. What is left when the last receiver goes is dropped.
#[track_caller]
pub fn channel<T: Clone + Send + Sync + 'static>() -> (Sender<T>, Receiver<T>) {
    ends(TQueue::new())
}

/// Like [`channel`], but a sender waits while it holds `capacity` items.
///
/// # Panics
///
/// If `capacity` is 0.
#[track_caller]
pub fn bounded_channel<T: Clone + Send + Sync + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    assert!(capacity > 0, "a channel needs a capacity of at least 1");
    ends(TQueue::bounded(capacity))
}

#[track_caller]
fn ends<T: Clone + Send + Sync + 'static>(queue: TQueue<T>) -> (Sender<T>, Receiver<T>) {
    let closed = TVar::new(false);
    let sender = Sender { queue: queue.clone(), closed: Arc::new(Closer(closed.clone())) };
    (sender, Receiver(Arc::new(Outlet { queue, closed })))
}

/// The end of a [`channel`] that items go into. A clone is another handle to it.
#[derive(Clone)]
pub struct Sender<T: Clone + Send + Sync + 'static> {
    queue: TQueue<T>,
    closed: Arc<Closer>,
}

/// The end of a [`channel`] that items come out of. A clone is another handle to it.
#[derive(Clone)]
pub struct Receiver<T: Clone + Send + Sync + 'static>(Arc<Outlet<T>>);

struct Outlet<T: Clone + Send + Sync + 'static> {
    queue: TQueue<T>,
    closed: TVar<bool>,
}

impl<T: Clone + Send + Sync + 'static> Sender<T> {
    /// Adds `item`, waiting while the channel is full. Gives it back if the channel is closed.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.is_closed(tx)? { Ok(Err(SendError(item))) } else { self.queue.push(tx, item).map(Ok) }
    }

    /// Adds `item`, or gives it back if the channel is full or closed.
    pub fn try_send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), TrySendError<T>>> {
        if self.is_closed(tx)? {
            return Ok(Err(TrySendError::Disconnected(item)));
        }
        Ok(self.queue.try_push(tx, item)?.map_err(TrySendError::Full))
    }

    /// Adds all of `items` in a row, waiting until there is room for all. Gives them back if the channel is closed.
    ///
    /// # Panics
    ///
    /// If they are more than its capacity, as there could never be room.
    #[track_caller]
    pub fn send_all(
        &self,
        tx: &mut Tx<'_>,
        items: impl IntoIterator<Item = T>,
    ) -> TxResult<Result<(), SendError<Vec<T>>>> {
        if self.is_closed(tx)? {
            return Ok(Err(SendError(items.into_iter().collect())));
        }
        let queue = &self.queue;
        let (capacity, items) = (queue.capacity().unwrap_or(usize::MAX), Vec::from_iter(items));
        assert!(items.len() <= capacity, "{} items can never fit in a channel for {capacity}", items.len());
        items.into_iter().try_for_each(|item| queue.push(tx, item)).map(Ok)
    }

    /// Closes the channel, for all senders.
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.closed.0.write(tx, true)
    }

    /// Whether it has been closed, or the receivers are gone.
    pub fn is_closed(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.closed.0.read(tx)
    }
}

impl<T: Clone + Send + Sync + 'static> Receiver<T> {
    /// Takes the oldest item, waiting for one. It is an error if the channel is both empty and closed.
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<T, RecvError>> {
        match self.try_recv(tx)? {
            Err(TryRecvError::Empty) => tx.retry(),
            result => Ok(result.map_err(|_| RecvError)),
        }
    }

    /// Takes the oldest item, or says why there is none.
    pub fn try_recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<T, TryRecvError>> {
        Ok(match self.0.queue.try_pop(tx)? {
            Some(item) => Ok(item),
            None if self.is_closed(tx)? => Err(TryRecvError::Disconnected),
            None => Err(TryRecvError::Empty),
        })
    }

    /// Takes the items that are there, oldest first and no more than `limit`. It does not wait.
    pub fn drain(&self, tx: &mut Tx<'_>, limit: usize) -> TxResult<Vec<T>> {
        drain(tx, &self.0.queue, limit)
    }

    /// Closes the channel. What has been sent can still be received.
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.closed.write(tx, true)
    }

    /// Whether it has been closed, or the senders are gone. Items may be left in it.
    pub fn is_closed(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.0.closed.read(tx)
    }
}

fn drain<T: Clone + Send + Sync + 'static>(tx: &mut Tx<'_>, queue: &TQueue<T>, limit: usize) -> TxResult<Vec<T>> {
    std::iter::from_fn(|| queue.try_pop(tx).transpose()).take(limit).collect()
}

/// An undelivered item may hold a channel on which somebody waits for a reply, so it must not stay until the senders go.
impl<T: Clone + Send + Sync + 'static> Drop for Outlet<T> {
    fn drop(&mut self) {
        let (queue, closed) = (self.queue.clone(), self.closed.clone());
        outside(move || {
            atomically(|tx| closed.write(tx, true));
            while !atomically(|tx| drain(tx, &queue, DISCARDED_AT_ONCE)).is_empty() {}
        });
    }
}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("capacity", &self.queue.capacity()).finish_non_exhaustive()
    }
}

impl<T: Clone + Send + Sync + 'static> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("capacity", &self.0.queue.capacity()).finish_non_exhaustive()
    }
}
