//! The queue: a chain of cells that ends in an empty one, with a variable for each end.
//!
//! A push fills the empty cell and moves the back; a pop empties the first cell and moves the front.
//! They meet only when the queue is empty. Each end counts the items that have passed it, and the
//! back remembers how far it may go, so a push reads the front only when that room is used up.

use std::fmt;

use crate::{DefaultEngine, Engine, TVar, Tx, TxResult};

type Link<T, E> = TVar<Cell<T, E>, E>;

struct Cell<T: Send + Sync + 'static, E: Engine>(Option<(T, Link<T, E>)>);

struct Front<T: Send + Sync + 'static, E: Engine> {
    cell: Link<T, E>,
    popped: u64,
}

struct Back<T: Send + Sync + 'static, E: Engine> {
    cell: Link<T, E>,
    pushed: u64,
    /// The capacity plus the items popped when a push last looked.
    limit: u64,
}

/// A first-in, first-out queue, bounded or not.
///
/// [`pop`](Self::pop) waits for an item and [`push`](Self::push) for room, by [`Tx::retry`], so they
/// combine with [`Tx::or_else`] and deadlines. Each has a `try_` twin that does not wait.
///
/// A push and a pop conflict only when the queue is empty, or when a bounded queue has used up the
/// room that it last saw. Pushes conflict with each other, and so do pops. To hand items over with
/// no other effect in the same step, a channel is faster.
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
    front: TVar<Front<T, E>, E>,
    back: TVar<Back<T, E>, E>,
    capacity: Option<usize>,
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// An empty, unbounded queue on the default engine.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_engine()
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
        let back = Back {
            cell: TVar::with_engine(Cell(None)),
            pushed: items.len() as u64,
            limit: capacity.map_or(u64::MAX, |capacity| capacity as u64),
        };
        let prepend = |next, item| TVar::like(&back.cell, Cell(Some((item, next))));
        let cell = items.into_iter().rfold(back.cell.clone(), prepend);
        Self { front: TVar::with_engine(Front { cell, popped: 0 }), back: TVar::with_engine(back), capacity }
    }

    /// The most items that the queue holds, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.capacity
    }

    /// Adds `item` at the back, waiting while the queue is full.
    pub fn push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<()> {
        self.try_push(tx, item)?.or_else(|_| tx.retry())
    }

    /// Adds `item` at the back, or gives it back if the queue is full.
    pub fn try_push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<Result<(), T>> {
        let back = self.back.read_ref(tx)?;
        let mut limit = back.limit;
        if let Some(capacity) = self.capacity
            && back.pushed >= limit
        {
            limit = self.front.read_ref(tx)?.popped + capacity as u64;
            if back.pushed >= limit {
                return Ok(Err(item));
            }
        }
        let cell = TVar::like(&self.back, Cell(None));
        let moved = Back { cell: cell.clone(), pushed: back.pushed + 1, limit };
        self.back.write(tx, moved)?;
        back.cell.write(tx, Cell(Some((item, cell)))).map(Ok)
    }

    /// The number of items, in constant time. It conflicts with every push and pop.
    pub fn len(&self, tx: &mut Tx<'_, E>) -> TxResult<usize> {
        let pushed = self.back.read_ref(tx)?.pushed;
        // An engine without opacity may show a doomed attempt a front that has passed the back.
        Ok(pushed.saturating_sub(self.front.read_ref(tx)?.popped) as usize)
    }

    /// Whether there is no item. Unless that is so, it does not conflict with a push.
    pub fn is_empty(&self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        Ok(self.front.read_ref(tx)?.cell.read_ref(tx)?.0.is_none())
    }
}

impl<T: Clone + Send + Sync + 'static, E: Engine> TQueue<T, E> {
    /// Removes the front item, waiting while the queue is empty.
    pub fn pop(&self, tx: &mut Tx<'_, E>) -> TxResult<T> {
        self.try_pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Removes the front item, if there is one.
    pub fn try_pop(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        let front = self.front.read_ref(tx)?;
        let Some((item, next)) = &front.cell.read_ref(tx)?.0 else {
            return Ok(None);
        };
        let moved = Front { cell: next.clone(), popped: front.popped + 1 };
        self.front.write(tx, moved)?;
        // Cut the chain, or one old end awaiting reclamation would keep every later cell alive.
        front.cell.write(tx, Cell(None))?;
        Ok(Some(item.clone()))
    }

    /// A clone of the front item, waiting while the queue is empty.
    pub fn peek(&self, tx: &mut Tx<'_, E>) -> TxResult<T> {
        self.try_peek(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// A clone of the front item, if there is one.
    pub fn try_peek(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        let cell = self.front.read_ref(tx)?.cell.read_ref(tx)?;
        Ok(cell.0.as_ref().map(|(item, _)| item.clone()))
    }

    /// Clones of all items, front first. It conflicts with every push and pop.
    pub fn to_vec(&self, tx: &mut Tx<'_, E>) -> TxResult<Vec<T>> {
        // Stopping at the length keeps a doomed attempt from chasing the producers.
        let len = self.len(tx)?;
        let mut items = Vec::new();
        let mut cell = &self.front.read_ref(tx)?.cell;
        while items.len() < len
            && let Some((item, next)) = &cell.read_ref(tx)?.0
        {
            items.push(item.clone());
            cell = next;
        }
        Ok(items)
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
        Self { front: self.front.clone(), back: self.back.clone(), capacity: self.capacity }
    }
}

impl<T: Send + Sync + 'static, E: Engine> fmt::Debug for TQueue<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut queue = f.debug_struct("TQueue");
        queue.field("capacity", &self.capacity);
        queue.finish_non_exhaustive()
    }
}
