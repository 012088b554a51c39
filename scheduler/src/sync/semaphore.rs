//! A count of permits, and a line of claims to them.
//!
//! A transaction that retries leaves no trace, so waiting in line takes two: one joins the line, and one waits for its
//! claim to be granted. Whoever frees permits grants the claims at the front, and so wakes only those who can go on.

use std::fmt;
use std::sync::Arc;

use crate::storage::local::outside;
use crate::{TMap, TVar, Tx, TxResult, atomically, atomically_async};

/// Permits that are handed out in the order of asking. A clone is another handle to the same permits.
///
/// ```
/// use txsched::atomically;
/// use txsched::sync::Semaphore;
///
/// let connections = Semaphore::new(3);
/// let permit = connections.acquire(2);
/// assert!(!atomically(|tx| connections.try_take(tx, 2)));
/// drop(permit);
/// assert_eq!(atomically(|tx| connections.available(tx)), 3);
/// ```
///
/// Nobody overtakes a claim that waits, so a large one is not starved by small ones.
#[derive(Clone)]
pub struct Semaphore(Arc<State>);

struct State {
    free: TVar<usize>,
    /// By ticket. The first is for more than is free.
    claims: TMap<u64, Claim>,
    tickets: TVar<u64>,
}

#[derive(Clone)]
struct Claim {
    ticket: u64,
    count: usize,
    granted: TVar<bool>,
}

/// Some permits of a [`Semaphore`], which dropping it gives back.
#[must_use = "dropping it gives the permits back at once"]
pub struct Permit {
    semaphore: Semaphore,
    count: usize,
    /// While it waits in line.
    claim: Option<Claim>,
}

impl Semaphore {
    /// A semaphore with this many free permits.
    #[track_caller]
    pub fn new(permits: usize) -> Self {
        Self(Arc::new(State { free: TVar::new(permits), claims: TMap::new(), tickets: TVar::new(0) }))
    }

    /// Waits in line for `count` permits. It runs transactions of its own, on the global runtime.
    ///
    /// # Panics
    ///
    /// Inside a transaction: use [`try_take`](Self::try_take) there.
    #[track_caller]
    pub fn acquire(&self, count: usize) -> Permit {
        let mut permit = self.permit(count, atomically(|tx| self.take_or_claim(tx, count)));
        if let Some(claim) = &permit.claim {
            atomically(|tx| claim.wait(tx));
        }
        permit.claim = None;
        permit
    }

    /// Like [`acquire`](Self::acquire), for a task. Dropping the future gives up its place, or its permits.
    pub async fn acquire_async(&self, count: usize) -> Permit {
        let mut permit = self.permit(count, atomically_async(|tx| self.take_or_claim(tx, count)).await);
        if let Some(claim) = &permit.claim {
            atomically_async(|tx| claim.wait(tx)).await;
        }
        permit.claim = None;
        permit
    }

    /// Takes `count` permits as a part of this transaction, if they are free and nobody is in line. [`put`](Self::put)
    /// gives them back.
    pub fn try_take(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<bool> {
        match self.0.free.read(tx)?.checked_sub(count) {
            Some(left) if self.0.claims.is_empty(tx)? => self.0.free.write(tx, left).map(|()| true),
            _ => Ok(false),
        }
    }

    /// Adds `count` permits, which go to those in line first.
    ///
    /// # Panics
    ///
    /// If more than `usize::MAX` would be free.
    pub fn put(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<()> {
        let mut free = self.0.free.read(tx)?.checked_add(count).expect("a semaphore has at most usize::MAX permits");
        while let Some((ticket, claim)) = self.0.claims.first(tx)?.filter(|(_, claim)| claim.count <= free) {
            free -= claim.count;
            self.0.claims.remove(tx, &ticket)?;
            claim.granted.write(tx, true)?;
        }
        self.0.free.write(tx, free)
    }

    /// How many permits are free. If somebody is in line, they are fewer than the first wants.
    pub fn available(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.free.read(tx)
    }

    fn take_or_claim(&self, tx: &mut Tx<'_>, count: usize) -> TxResult<Option<Claim>> {
        if self.try_take(tx, count)? {
            return Ok(None);
        }
        let claim = Claim { ticket: self.0.tickets.read(tx)?, count, granted: TVar::like(&self.0.free, false) };
        self.0.tickets.write(tx, claim.ticket + 1)?;
        self.0.claims.insert(tx, claim.ticket, claim.clone()).map(|_| Some(claim))
    }

    fn permit(&self, count: usize, claim: Option<Claim>) -> Permit {
        Permit { semaphore: self.clone(), count, claim }
    }
}

impl Claim {
    fn wait(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        if self.granted.read(tx)? { Ok(()) } else { tx.retry() }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let (semaphore, count, ticket) = (self.semaphore.clone(), self.count, self.claim.as_ref().map(|it| it.ticket));
        outside(move || {
            atomically(|tx| {
                let unserved = ticket.map(|ticket| semaphore.0.claims.remove(tx, &ticket)).transpose()?.flatten();
                // A claim that leaves the front of the line may let those behind it through.
                semaphore.put(tx, if unserved.is_some() { 0 } else { count })
            });
        });
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").finish_non_exhaustive()
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").field("count", &self.count).finish_non_exhaustive()
    }
}
