//! Channels and a semaphore for transactions, on the default engine.
//!
//! | to | use |
//! |---|---|
//! | give each item to one receiver, and learn when the other side is gone | [`channel`], [`bounded_channel`] |
//! | give each item to every subscriber | [`Broadcaster`] |
//! | share out permits in the order of asking | [`Semaphore`] |
//!
//! They wait by [`Tx::retry`](crate::Tx::retry), so they serve threads, tasks and jobs alike. The channels' errors are
//! those of [`std::sync::mpsc`].

mod broadcast;
mod channel;
mod semaphore;

pub use broadcast::{BroadcastError, Broadcaster, Subscriber};
pub use channel::{Receiver, Sender, bounded_channel, channel};
pub use semaphore::{Permit, Semaphore};

use crate::storage::local::outside;
use crate::{TVar, atomically};

/// Closes a channel when it is dropped, even if that is inside a transaction. The handles of one side share it.
struct Closer(TVar<bool>);

impl Drop for Closer {
    fn drop(&mut self) {
        let closed = self.0.clone();
        outside(move || atomically(|tx| closed.write(tx, true)));
    }
}
