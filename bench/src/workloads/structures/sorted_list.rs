//! A sorted, singly linked list.
//!
//! A variable is a *link*. It holds the whole of the next entry, so a step costs one read. An
//! entry moves from link to link as its neighbours come and go, but keeps its own `rest` for life.

use super::IntSet;
use crate::Rng;
use txsched::{Engine, TVar, Tx, TxResult};

/// A list from some link on. A clone is a handle to the same list.
pub struct SortedList<V: Send + Sync + 'static, E: Engine>(TVar<Link<V, E>, E>);

enum Link<V: Send + Sync + 'static, E: Engine> {
    Entry {
        key: u64,
        value: V,
        rest: SortedList<V, E>,
    },
    End,
    /// The `rest` of an entry that was removed under early release.
    Cut,
}

impl<V: Send + Sync + 'static, E: Engine> Clone for SortedList<V, E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V: Clone + Send + Sync + 'static, E: Engine> Clone for Link<V, E> {
    fn clone(&self) -> Self {
        match self {
            Self::Entry { key, value, rest } => Self::Entry { key: *key, value: value.clone(), rest: rest.clone() },
            Self::End => Self::End,
            Self::Cut => Self::Cut,
        }
    }
}

/// The link at which a key is, or would be inserted.
pub struct Position<'a, V: Send + Sync + 'static, E: Engine> {
    key: u64,
    list: &'a SortedList<V, E>,
    link: &'a Link<V, E>,
    /// Whether the links before this one were released.
    released: bool,
}

impl<V: Clone + Send + Sync + 'static, E: Engine> SortedList<V, E> {
    /// A list of these entries, whose keys ascend.
    pub fn new(entries: impl DoubleEndedIterator<Item = (u64, V)>) -> Self {
        entries.rfold(Self::holding(Link::End), |rest, (key, value)| Self::holding(Link::Entry { key, value, rest }))
    }

    fn holding(link: Link<V, E>) -> Self {
        Self(TVar::with_engine(link))
    }

    /// Walks to `key`.
    #[inline]
    pub fn seek<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, key: u64) -> TxResult<Position<'a, V, E>> {
        self.walk::<false>(tx, key)
    }

    /// Walks to `key`, releasing each link that it passes.
    ///
    /// Every removal from the list must then walk this way. A transaction that seeks several keys
    /// must take them in descending order, or it would release what it found before.
    #[inline]
    pub fn seek_releasing<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, key: u64) -> TxResult<Position<'a, V, E>> {
        self.walk::<true>(tx, key)
    }

    #[inline]
    fn walk<'a, 't: 'a, const RELEASE: bool>(&'a self, tx: &mut Tx<'t, E>, key: u64) -> TxResult<Position<'a, V, E>> {
        let mut list = self;
        let mut link = list.0.read_ref(tx)?;
        while let Link::Entry { key: here, rest, .. } = link
            && *here < key
        {
            link = rest.0.read_ref(tx)?;
            if RELEASE {
                tx.release(&list.0);
            }
            list = rest;
        }
        if RELEASE && matches!(link, Link::Cut) {
            return tx.restart();
        }
        Ok(Position { key, list, link, released: RELEASE })
    }

    /// The first key and the list after it.
    pub fn split_first<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>) -> TxResult<Option<(u64, &'a Self)>> {
        Ok(match self.0.read_ref(tx)? {
            Link::Entry { key, rest, .. } => Some((*key, rest)),
            Link::End | Link::Cut => None,
        })
    }

    /// The entries, read outside any transaction.
    pub fn entries(&self) -> Result<Vec<(u64, V)>, String> {
        let mut entries = Vec::new();
        let mut link = self.0.load();
        loop {
            match link {
                Link::Entry { key, value, rest } => {
                    entries.push((key, value));
                    link = rest.0.load();
                }
                Link::End => return Ok(entries),
                Link::Cut => return Err("a removed entry is still linked".to_owned()),
            }
        }
    }
}

impl<'a, V: Clone + Send + Sync + 'static, E: Engine> Position<'a, V, E> {
    /// The key's value, if it is present.
    #[inline]
    pub fn value(&self) -> Option<&'a V> {
        self.entry().map(|(value, _)| value)
    }

    #[inline]
    fn entry(&self) -> Option<(&'a V, &'a SortedList<V, E>)> {
        match self.link {
            Link::Entry { key, value, rest } if *key == self.key => Some((value, rest)),
            _ => None,
        }
    }

    /// Inserts the key unless it is present, and returns whether it did.
    pub fn insert(self, tx: &mut Tx<'_, E>, value: V) -> TxResult<bool> {
        if self.entry().is_some() {
            return Ok(false);
        }
        let rest = SortedList::holding(self.link.clone());
        self.list.0.write(tx, Link::Entry { key: self.key, value, rest })?;
        Ok(true)
    }

    /// Removes the key if it is present, and returns whether it did.
    pub fn remove(self, tx: &mut Tx<'_, E>) -> TxResult<bool> {
        let Some((_, rest)) = self.entry() else {
            return Ok(false);
        };
        let after = rest.0.read(tx)?;
        self.list.0.write(tx, after)?;
        if self.released {
            // Whoever stands on `rest` has let go of our link, and would miss the write above.
            rest.0.write(tx, Link::Cut)?;
        }
        Ok(true)
    }
}

impl<E: Engine> IntSet<E> for SortedList<(), E> {
    fn build(keys: &[u64], _: &mut Rng) -> Self {
        Self::new(keys.iter().map(|&key| (key, ())))
    }

    fn contains(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        Ok(self.seek(tx, key)?.value().is_some())
    }

    fn insert(&self, tx: &mut Tx<'_, E>, key: u64, _: u32) -> TxResult<bool> {
        self.seek(tx, key)?.insert(tx, ())
    }

    fn remove(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        self.seek(tx, key)?.remove(tx)
    }

    fn keys(&self) -> Result<Vec<u64>, String> {
        Ok(self.entries()?.into_iter().map(|(key, ())| key).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use txsched::atomically;

    #[test]
    fn a_removed_entry_that_is_linked_again_is_caught() {
        let list = SortedList::build(&[1, 2], &mut Rng::new(1));
        let first = list.0.load();
        atomically(|tx| list.seek_releasing(tx, 1)?.remove(tx));
        assert_eq!(list.keys(), Ok(vec![2]));
        atomically(|tx| list.0.write(tx, first.clone()));
        assert!(list.keys().unwrap_err().contains("still linked"));
    }
}
