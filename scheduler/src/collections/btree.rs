//! The B+ tree under [`TMap`](super::TMap): a variable for each node and one for each value.
//!
//! A node is immutable; a change writes an edited copy to its variable. Only the root ever changes
//! its height, and nothing points to the root, so every descent ends: even that of a doomed attempt
//! on an engine that lets it see nodes from different moments.

use std::borrow::Borrow;
use std::ops::{Bound, RangeBounds};

use crate::{Engine, TVar, Tx, TxResult};

/// Leaves are small because an insertion conflicts with operations on the keys that share its leaf.
const LEAF_MAX: usize = 8;
/// Branches are wider because they are read by many and seldom written.
const BRANCH_MAX: usize = 16;
/// A node is refilled only once it is under a quarter full, so that inserting and removing one key
/// does not split and merge it by turns.
const MIN_FILL_DIVISOR: usize = 4;

pub(super) type Link<K, V, E> = TVar<Node<K, V, E>, E>;
/// A node's sorted entries.
type Row<K, T, E> = Vec<(K, TVar<T, E>)>;
/// The right half of a node that was split, with its lower bound.
type Split<K, V, E> = Option<(K, Link<K, V, E>)>;

pub(super) enum Node<K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> {
    Leaf(Row<K, V, E>),
    /// Each child with the lower bound of its keys. Searches ignore the first bound: it repeats the
    /// parent's, or means nothing along the tree's left edge.
    Branch(Row<K, Self, E>),
}

/// What an insertion did.
enum Inserted<'a, K: Send + Sync + 'static, V: Send + Sync + 'static, E: Engine> {
    /// Nothing: the key is there, with this variable. The new value is given back.
    Found(&'a TVar<V, E>, V),
    Added(Split<K, V, E>),
}

fn position<K: Borrow<Q>, Q: Ord + ?Sized, T>(row: &[(K, T)], key: &Q) -> Result<usize, usize> {
    row.binary_search_by(|(other, _)| other.borrow().cmp(key))
}

fn child_for<K: Borrow<Q>, Q: Ord + ?Sized, T>(row: &[(K, T)], key: &Q) -> usize {
    row[1..].partition_point(|(bound, _)| bound.borrow() <= key)
}

fn with<T: Clone>(row: &[T], at: usize, item: T) -> Vec<T> {
    let mut copy = Vec::with_capacity(row.len() + 1);
    copy.extend_from_slice(&row[..at]);
    copy.push(item);
    copy.extend_from_slice(&row[at..]);
    copy
}

pub(super) fn without<T: Clone>(row: &[T], at: usize) -> Vec<T> {
    [&row[..at], &row[at + 1..]].concat()
}

/// Cuts `items` into the fewest rows of at most `width`, as even in length as possible.
fn rows<T>(items: Vec<T>, width: usize) -> impl Iterator<Item = Vec<T>> {
    let count = items.len().div_ceil(width);
    let mut items = items.into_iter();
    (1..=count).rev().map(move |left| {
        let take = items.len().div_ceil(left);
        items.by_ref().take(take).collect()
    })
}

impl<K, V, E> Node<K, V, E>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
    E: Engine,
{
    pub(super) fn empty() -> Self {
        Self::Leaf(Vec::new())
    }

    /// The root of a tree over sorted, distinct keys, with room left in every node. Reports will know its variables
    /// as they know `origin`.
    pub(super) fn from_sorted(origin: &Link<K, V, E>, entries: impl Iterator<Item = (K, V)>) -> Self {
        let entries = entries.map(|(key, value)| (key, TVar::like(origin, value)));
        let leaves = rows(entries.collect(), LEAF_MAX * 3 / 4);
        let mut level: Vec<Self> = leaves.map(Self::Leaf).collect();
        while level.len() > 1 {
            let children = level.into_iter().map(|node| node.into_child(origin)).collect();
            let branches = rows(children, BRANCH_MAX * 3 / 4);
            level = branches.map(Self::Branch).collect();
        }
        level.pop().unwrap_or_else(Self::empty)
    }

    fn len_and_max(&self) -> (usize, usize) {
        match self {
            Self::Leaf(row) => (row.len(), LEAF_MAX),
            Self::Branch(row) => (row.len(), BRANCH_MAX),
        }
    }

    fn is_sparse(&self) -> bool {
        let (len, max) = self.len_and_max();
        len < max / MIN_FILL_DIVISOR
    }

    fn first_key(&self) -> &K {
        match self {
            Self::Leaf(row) => &row[0].0,
            Self::Branch(row) => &row[0].0,
        }
    }

    fn copy(&self) -> Self {
        match self {
            Self::Leaf(row) => Self::Leaf(row.clone()),
            Self::Branch(row) => Self::Branch(row.clone()),
        }
    }

    fn into_child(self, origin: &Link<K, V, E>) -> (K, Link<K, V, E>) {
        (self.first_key().clone(), TVar::like(origin, self))
    }

    /// Writes the node to `link`, less its right half if it is too long.
    fn store(mut self, tx: &mut Tx<'_, E>, link: &Link<K, V, E>) -> TxResult<Split<K, V, E>> {
        let (len, max) = self.len_and_max();
        let right = (len > max).then(|| match &mut self {
            Self::Leaf(row) => Self::Leaf(row.split_off(len / 2)),
            Self::Branch(row) => Self::Branch(row.split_off(len / 2)),
        });
        link.write(tx, self)?;
        Ok(right.map(|node| node.into_child(link)))
    }

    /// Descends to the leaf that `choose` leads to.
    pub(super) fn leaf<'a, 't: 'a>(
        tx: &mut Tx<'t, E>,
        mut link: &'a Link<K, V, E>,
        choose: impl Fn(&Row<K, Self, E>) -> usize,
    ) -> TxResult<&'a Row<K, V, E>> {
        loop {
            match link.read_ref(tx)? {
                Self::Leaf(row) => return Ok(row),
                Self::Branch(row) => link = &row[choose(row)].1,
            }
        }
    }

    pub(super) fn find<'a, 't: 'a, Q: Ord + ?Sized>(
        tx: &mut Tx<'t, E>,
        root: &'a Link<K, V, E>,
        key: &Q,
    ) -> TxResult<Option<&'a TVar<V, E>>>
    where
        K: Borrow<Q>,
    {
        let row = Self::leaf(tx, root, |row| child_for(row, key))?;
        Ok(position(row, key).ok().map(|at| &row[at].1))
    }

    /// Adds `key` with `value`. If it is there already, returns its variable and gives `value` back.
    pub(super) fn find_or_add<'a, 't: 'a>(
        tx: &mut Tx<'t, E>,
        root: &'a Link<K, V, E>,
        key: K,
        value: V,
    ) -> TxResult<Option<(&'a TVar<V, E>, V)>> {
        match Self::insert_below(tx, root, key, value)? {
            Inserted::Found(old, value) => return Ok(Some((old, value))),
            Inserted::Added(None) => {}
            Inserted::Added(Some(right)) => {
                let left = root.read_ref(tx)?.copy().into_child(root);
                root.write(tx, Self::Branch(vec![left, right]))?;
            }
        }
        Ok(None)
    }

    fn insert_below<'a, 't: 'a>(
        tx: &mut Tx<'t, E>,
        link: &'a Link<K, V, E>,
        key: K,
        value: V,
    ) -> TxResult<Inserted<'a, K, V, E>> {
        let edited = match link.read_ref(tx)? {
            Self::Leaf(row) => match position(row, &key) {
                Ok(at) => return Ok(Inserted::Found(&row[at].1, value)),
                Err(at) => Self::Leaf(with(row, at, (key, TVar::like(link, value)))),
            },
            Self::Branch(row) => {
                let at = child_for(row, &key);
                match Self::insert_below(tx, &row[at].1, key, value)? {
                    Inserted::Added(Some(right)) => Self::Branch(with(row, at + 1, right)),
                    settled => return Ok(settled),
                }
            }
        };
        edited.store(tx, link).map(Inserted::Added)
    }

    /// Unlinks `key` and returns its variable.
    pub(super) fn remove<'a, 't: 'a, Q: Ord + ?Sized>(
        tx: &mut Tx<'t, E>,
        root: &'a Link<K, V, E>,
        key: &Q,
    ) -> TxResult<Option<&'a TVar<V, E>>>
    where
        K: Borrow<Q>,
    {
        let (value, sparse) = Self::remove_below(tx, root, key)?;
        if sparse
            && let Self::Branch(row) = root.read_ref(tx)?
            && let [(_, only)] = &row[..]
        {
            let child = only.read_ref(tx)?.copy();
            root.write(tx, child)?;
        }
        Ok(value)
    }

    /// Also says whether the node at `link` became sparse.
    fn remove_below<'a, 't: 'a, Q: Ord + ?Sized>(
        tx: &mut Tx<'t, E>,
        link: &'a Link<K, V, E>,
        key: &Q,
    ) -> TxResult<(Option<&'a TVar<V, E>>, bool)>
    where
        K: Borrow<Q>,
    {
        let (value, edited) = match link.read_ref(tx)? {
            Self::Leaf(row) => match position(row, key) {
                Ok(at) => (Some(&row[at].1), Self::Leaf(without(row, at))),
                Err(_) => return Ok((None, false)),
            },
            Self::Branch(row) => {
                let at = child_for(row, key);
                match Self::remove_below(tx, &row[at].1, key)? {
                    (value, true) => (value, Self::refill(tx, row, at.saturating_sub(1))?),
                    settled => return Ok(settled),
                }
            }
        };
        let sparse = edited.is_sparse();
        link.write(tx, edited)?;
        Ok((value, sparse))
    }

    /// Merges children `at` and `at + 1`, or evens them out if one node cannot hold both. Returns
    /// their new parent.
    fn refill(tx: &mut Tx<'_, E>, row: &Row<K, Self, E>, at: usize) -> TxResult<Self> {
        let (left, right) = (&row[at].1, &row[at + 1].1);
        let joined = match (left.read_ref(tx)?, right.read_ref(tx)?) {
            (Self::Leaf(a), Self::Leaf(b)) => Self::Leaf([&a[..], b].concat()),
            (Self::Branch(a), Self::Branch(b)) => Self::Branch([&a[..], b].concat()),
            _ => unreachable!("siblings have the same height"),
        };
        let mut parent = row.clone();
        parent.splice(at + 1..=at + 1, joined.store(tx, left)?);
        Ok(Self::Branch(parent))
    }

    /// Calls `visit` on the entries within `range`, in order.
    pub(super) fn walk<'a, 't: 'a, Q: Ord + ?Sized>(
        tx: &mut Tx<'t, E>,
        link: &'a Link<K, V, E>,
        range: &impl RangeBounds<Q>,
        visit: &mut impl FnMut(&mut Tx<'t, E>, &'a K, &'a TVar<V, E>) -> TxResult<()>,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
    {
        match link.read_ref(tx)? {
            Self::Leaf(row) => row
                .iter()
                .filter(|(key, _)| range.contains(key.borrow()))
                .try_for_each(|(key, value)| visit(tx, key, value)),
            Self::Branch(row) => {
                let child = |bound: Bound<&Q>, unbounded| match bound {
                    Bound::Included(key) | Bound::Excluded(key) => child_for(row, key),
                    Bound::Unbounded => unbounded,
                };
                (child(range.start_bound(), 0)..=child(range.end_bound(), row.len() - 1))
                    .try_for_each(|at| Self::walk(tx, &row[at].1, range, visit))
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{DefaultEngine, atomically};

    type Tree = Node<u32, (), DefaultEngine>;

    /// The height below `node`, checking that it is the same on every path and no node is sparse.
    fn height(tx: &mut Tx<'_>, node: &Tree) -> TxResult<usize> {
        let (len, max) = node.len_and_max();
        assert!(len <= max);
        let Node::Branch(row) = node else {
            return Ok(1);
        };
        let mut heights = Vec::new();
        for (_, child) in row {
            let child = child.read_ref(tx)?;
            assert!(!child.is_sparse());
            heights.push(height(tx, child)?);
        }
        assert!(heights.len() >= 2 && heights.iter().all(|&h| h == heights[0]));
        Ok(heights[0] + 1)
    }

    fn checked_height(root: &TVar<Tree>) -> usize {
        atomically(|tx| {
            let node = root.read_ref(tx)?;
            height(tx, node)
        })
    }

    #[test]
    fn stays_balanced_while_it_grows_and_shrinks() {
        let root = TVar::new(Tree::empty());
        let mut keys: Vec<u32> = (0..2000).collect();
        for &key in &keys {
            atomically(|tx| Tree::find_or_add(tx, &root, key, ()).map(drop));
        }
        assert_eq!(checked_height(&root), 4);
        fastrand::Rng::with_seed(1).shuffle(&mut keys);
        for batch in keys.chunks(50) {
            for key in batch {
                assert!(atomically(|tx| Ok(Tree::remove(tx, &root, key)?.is_some())));
            }
            checked_height(&root);
        }
        assert_eq!(checked_height(&root), 1);
    }

    #[test]
    fn is_balanced_when_built_from_any_number_of_keys() {
        for len in 0..200 {
            let root = TVar::new(Tree::from_sorted(&TVar::new(Tree::empty()), (0..len).map(|key| (key, ()))));
            assert!(checked_height(&root) <= 3);
        }
    }
}
