//! A FIFO in an array. Each end looks at the other, so a push and a pop conflict.

use txsched::{Engine, TVar, Tx, TxResult};

pub(in super::super) struct Ring<T: Clone + Send + Sync + 'static, E: Engine> {
    /// How many items have ever been popped, and pushed.
    front: TVar<usize, E>,
    back: TVar<usize, E>,
    slots: Box<[TVar<Option<T>, E>]>,
}

impl<T: Clone + Send + Sync + 'static, E: Engine> Ring<T, E> {
    pub fn new(capacity: usize) -> Self {
        Self {
            front: TVar::named_with_engine("front of the queue", 0),
            back: TVar::named_with_engine("back of the queue", 0),
            slots: (0..capacity).map(|_| TVar::with_engine(None)).collect(),
        }
    }

    /// Waits while the ring is full.
    pub fn push(&self, tx: &mut Tx<'_, E>, item: T) -> TxResult<()> {
        let back = self.back.read(tx)?;
        if back == self.front.read(tx)? + self.slots.len() {
            return tx.retry();
        }
        self.slots[back % self.slots.len()].write(tx, Some(item))?;
        self.back.write(tx, back + 1)
    }

    pub fn try_pop(&self, tx: &mut Tx<'_, E>) -> TxResult<Option<T>> {
        let front = self.front.read(tx)?;
        if front == self.back.read(tx)? {
            return Ok(None);
        }
        self.front.write(tx, front + 1)?;
        self.slots[front % self.slots.len()].read(tx)
    }
}
