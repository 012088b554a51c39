//! The queue.

mod chain;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use self::chain::Chain;
use super::parts::Handle;
use crate::{DefaultEngine, Engine, Tx, TxResult};

/// A first-in, first-out queue, bounded or not.
///
/// [`pop`](Self::pop) waits for an item and [`push`](Self::push) for room, by [`Tx::retry`], so they
/// combine with [`Tx::or_else`] and deadlines. Each has a `try_` twin that does not wait.
///
/// A push and a pop conflict only when the queue is empty, when the pop has had to wait, or when a bounded queue has used up the
/// room that it last saw. Pushes conflict with each other, and so do pops.
///
/// ```
/// use txsched::{TQueue, atomically};
///
/// let queue = TQueue::bounded(2);
/// std::thread::scope(|scope| {
///     scope.spawn(|| (0..10).for_each(|n| atomically(|tx| queue.push(tx, n))));
///     for n in 0..10 {
///         assert_eq!(atomically(|tx| queue.pop(tx)), n);
///     }
/// });
/// assert_eq!(atomically(|tx| queue.try_pop(tx)), None);
/// ```
pub struct TQueue<T: Send + Sync + 'static, E: Engine = DefaultEngine> {
    handle: Handle<Chain<T, E>>,
}

// A panic discards its transaction's writes, so it leaves nothing half done.
impl<T: Send + Sync + RefUnwindSafe + 'static, E: Engine> UnwindSafe for TQueue<T, E> {}
impl<T: Send + Sync + RefUnwindSafe + 'static, E: Engine> RefUnwindSafe for TQueue<T, E> {}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// An empty, unbounded queue on the default engine.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_engine()
    }

    /// An empty queue on the default engine, which reports know by `name`.
    #[track_caller]
    pub fn named(name: impl Into<String>) -> Self {
        Self::new().with_name(name)
    }

    /// An empty queue on the default engine that holds at most `capacity` items.
    ///
    /// # Panics
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        Self::bounded_with_engine(capacity)
    }
}

impl<T: Send + Sync + 'static, E: Engine> TQueue<T, E> {
    /// An empty, unbounded queue on the engine `E`.
    #[track_caller]
    pub fn with_engine() -> Self {
        Self::holding(Vec::new(), None)
    }

    /// An empty queue on the engine `E` that holds at most `capacity` items.
    ///
    /// # Panics
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded_with_engine(capacity: usize) -> Self {
        assert!(capacity > 0, "a TQueue needs a capacity of at least 1");
        Self::holding(Vec::new(), Some(capacity))
    }

    #[track_caller]
    fn holding(items: Vec<T>, capacity: Option<usize>) -> Self {
        Self { handle: Handle::new("TQueue", Chain::new(items, capacity)) }
    }

    /// Has reports know the queue by `name`, unless it has one already.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        self.handle.set_name(name.into());
        self
    }

    /// The most items that the queue holds, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.handle.contents().capacity()
    }

    /// Adds `item` at the back, waiting while the queue is full.
    #[inline]
    pub fn push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<()> {
        self.try_push(tx, item)?.or_else(|_| tx.retry())
    }

    /// Adds `item` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn try_push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<Result<(), T>> {
        self.handle.contents().push(&mut self.handle.enter(tx), item)
    }

    /// The number of items, in constant time. It conflicts with every push and pop.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        self.handle.contents().len(&mut self.handle.enter(tx))
    }

    /// Whether there is no item. Unless that is so, it does not conflict with a push.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        Ok(self.handle.contents().first(&mut self.handle.enter(tx))?.is_none())
    }
}

impl<T: Clone + Send + Sync + 'static, E: Engine> TQueue<T, E> {
    /// Removes the front item, waiting while the queue is empty.
    #[inline]
    pub fn pop(&self, tx: &mut Tx<'_, E>) -> TxResult<T> {
        self.try_pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Removes the front item, if there is one.
    #[inline]
    pub fn try_pop(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        let op = &mut self.handle.enter(tx);
        let Some(first) = self.handle.contents().first(op)? else { return Ok(None) };
        let item = first.item();
        self.handle.contents().remove(op, first).map(|()| Some(item))
    }

    /// A clone of the front item, waiting while the queue is empty.
    pub fn peek(&self, tx: &mut Tx<'_, E>) -> TxResult<T> {
        self.try_peek(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// A clone of the front item, if there is one.
    pub fn try_peek(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        Ok(self.handle.contents().first(&mut self.handle.enter(tx))?.map(|first| first.item()))
    }

    /// Clones of all items, front first. It conflicts with every push and pop.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<T>> {
        self.handle.contents().to_vec(&mut self.handle.enter(tx))
    }
}

/// Builds an unbounded queue outside any transaction.
impl<T: Send + Sync + 'static, E: Engine> FromIterator<T> for TQueue<T, E> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::holding(items.into_iter().collect(), None)
    }
}

impl<T: Send + Sync + 'static, E: Engine> Default for TQueue<T, E> {
    #[track_caller]
    fn default() -> Self {
        Self::with_engine()
    }
}

/// Another handle to the same queue.
impl<T: Send + Sync + 'static, E: Engine> Clone for TQueue<T, E> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone() }
    }
}

impl<T: Send + Sync + 'static, E: Engine> fmt::Debug for TQueue<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.handle.debug(f, "TQueue").field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}
