//! The red-black tree of Cormen, Leiserson, Rivest and Stein, with parent links and a variable for each field.
//!
//! Nodes lie in an array, and a key's node is always the one at that position, so a link is a plain number and nothing
//! is allocated. A search still reads each node's key, as one through pointers must.

use txsched::{Engine, TVar, Tx, TxResult};

/// A node's position, or [`NIL`].
type Link = u32;
const NIL: Link = Link::MAX;
/// Deeper than any red-black tree. Only a doomed attempt on an engine without opacity gets here.
const MAX_DEPTH: usize = 128;

struct Node<V: Send + Sync + 'static, E: Engine> {
    key: TVar<u32, E>,
    /// `None` while the node is not in the tree.
    value: TVar<Option<V>, E>,
    red: TVar<bool, E>,
    parent: TVar<Link, E>,
    /// The smaller keys first. A *side* is an index into this.
    children: [TVar<Link, E>; 2],
}

pub(in super::super) struct Tree<V: Send + Sync + 'static, E: Engine> {
    root: TVar<Link, E>,
    nodes: Box<[Node<V, E>]>,
}

/// A parent, and the side on which it has no child.
type Vacancy = (Link, usize);
/// A node's colour, parent and children.
type Shape = (bool, Link, [Link; 2]);

/// Shapes a balanced tree of `keys`, and returns its top. Full levels are black, and the last, partial one is red.
fn balance(shapes: &mut [Shape], keys: std::ops::Range<Link>, parent: Link, full_levels: u32) -> Link {
    if keys.is_empty() {
        return NIL;
    }
    let top = keys.start.midpoint(keys.end);
    let below = |keys| balance(shapes, keys, top, full_levels.saturating_sub(1));
    let children = [keys.start..top, top + 1..keys.end].map(below);
    shapes[top as usize] = (full_levels == 0, parent, children);
    top
}

impl<V: Clone + Send + Sync + 'static, E: Engine> Tree<V, E> {
    /// A tree for keys below `bound`, in which those from 0 up have these values.
    pub fn new(bound: u32, values: Vec<V>) -> Self {
        let mut shapes = vec![(false, NIL, [NIL; 2]); bound as usize];
        let root = balance(&mut shapes, 0..values.len() as Link, NIL, (values.len() + 1).ilog2());
        let mut values = values.into_iter();
        let node = |(key, (red, parent, children)): (u32, Shape)| Node {
            key: TVar::with_engine(key),
            value: TVar::with_engine(values.next()),
            red: TVar::with_engine(red),
            parent: TVar::with_engine(parent),
            children: children.map(|child| TVar::with_engine(child)),
        };
        Self { root: TVar::named_with_engine("root", root), nodes: (0..).zip(shapes).map(node).collect() }
    }

    /// The node behind a link that the tree's rules prove to lead somewhere.
    fn node(&self, tx: &mut Tx<'_, E>, link: Link) -> TxResult<&Node<V, E>> {
        self.nodes.get(link as usize).map_or_else(|| tx.restart(), Ok)
    }

    fn child(&self, tx: &mut Tx<'_, E>, link: Link, side: usize) -> TxResult<Link> {
        self.node(tx, link)?.children[side].read(tx)
    }

    fn parent(&self, tx: &mut Tx<'_, E>, link: Link) -> TxResult<Link> {
        self.node(tx, link)?.parent.read(tx)
    }

    fn is_red(&self, tx: &mut Tx<'_, E>, link: Link) -> TxResult<bool> {
        self.nodes.get(link as usize).map_or(Ok(false), |node| node.red.read(tx))
    }

    fn paint(&self, tx: &mut Tx<'_, E>, link: Link, red: bool) -> TxResult<()> {
        self.node(tx, link)?.red.write(tx, red)
    }

    fn side_of(&self, tx: &mut Tx<'_, E>, child: Link, parent: Link) -> TxResult<usize> {
        Ok(usize::from(self.child(tx, parent, 0)? != child))
    }

    /// Makes `child` the root if `parent` is [`NIL`], and else its child on `side`.
    fn attach(&self, tx: &mut Tx<'_, E>, parent: Link, side: usize, child: Link) -> TxResult<()> {
        self.nodes.get(parent as usize).map_or(&self.root, |node| &node.children[side]).write(tx, child)?;
        self.nodes.get(child as usize).map_or(Ok(()), |node| node.parent.write(tx, parent))
    }

    /// Hangs `new` where `old` hangs, and returns that parent and side.
    fn transplant(&self, tx: &mut Tx<'_, E>, old: Link, new: Link) -> TxResult<(Link, usize)> {
        let parent = self.parent(tx, old)?;
        let side = if parent == NIL { 0 } else { self.side_of(tx, old, parent)? };
        self.attach(tx, parent, side, new).map(|()| (parent, side))
    }

    /// Lifts the child on `side` of `top` into its place.
    fn rotate(&self, tx: &mut Tx<'_, E>, top: Link, side: usize) -> TxResult<()> {
        let lifted = self.child(tx, top, side)?;
        let inner = self.child(tx, lifted, 1 - side)?;
        self.transplant(tx, top, lifted)?;
        self.attach(tx, top, side, inner)?;
        self.attach(tx, lifted, 1 - side, top)
    }

    /// The key's node, or else where it would hang.
    fn search(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Result<&Node<V, E>, Vacancy>> {
        let (mut link, mut above) = (self.root.read(tx)?, (NIL, 0));
        for _ in 0..MAX_DEPTH {
            let Some(node) = self.nodes.get(link as usize) else { return Ok(Err(above)) };
            let here = node.key.read(tx)?;
            if key == here {
                return Ok(Ok(node));
            }
            above = (link, usize::from(key > here));
            link = node.children[above.1].read(tx)?;
        }
        tx.restart()
    }

    pub fn get<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, key: u32) -> TxResult<Option<&'a V>> {
        self.search(tx, key)?.map_or(Ok(None), |node| node.value.read_ref(tx).map(Option::as_ref))
    }

    pub fn modify(&self, tx: &mut Tx<'_, E>, key: u32, change: impl FnOnce(V) -> V) -> TxResult<()> {
        self.search(tx, key)?.map_or(Ok(()), |node| node.value.modify(tx, |value| value.map(change)))
    }

    pub fn insert(&self, tx: &mut Tx<'_, E>, key: u32, value: V) -> TxResult<()> {
        let (found, node) = (self.search(tx, key)?, &self.nodes[key as usize]);
        node.value.write(tx, Some(value))?;
        let Err((parent, side)) = found else { return Ok(()) };
        node.children.iter().try_for_each(|child| child.write(tx, NIL))?;
        node.red.write(tx, parent != NIL)?;
        self.attach(tx, parent, side, key)?;
        self.part_reds(tx, key)
    }

    /// Repairs a red node that may have a red parent.
    fn part_reds(&self, tx: &mut Tx<'_, E>, mut link: Link) -> TxResult<()> {
        for _ in 0..MAX_DEPTH {
            let mut parent = self.parent(tx, link)?;
            if !self.is_red(tx, parent)? {
                return Ok(());
            }
            let top = self.parent(tx, parent)?;
            let side = self.side_of(tx, parent, top)?;
            let uncle = self.child(tx, top, 1 - side)?;
            if !self.is_red(tx, uncle)? {
                if self.side_of(tx, link, parent)? != side {
                    self.rotate(tx, parent, 1 - side)?;
                    parent = link;
                }
                self.paint(tx, parent, false)?;
                self.paint(tx, top, true)?;
                return self.rotate(tx, top, side);
            }
            self.paint(tx, parent, false)?;
            self.paint(tx, uncle, false)?;
            if self.parent(tx, top)? == NIL {
                return Ok(());
            }
            self.paint(tx, top, true)?;
            link = top;
        }
        tx.restart()
    }

    pub fn remove(&self, tx: &mut Tx<'_, E>, key: u32) -> TxResult<Option<V>> {
        let Ok(node) = self.search(tx, key)? else { return Ok(None) };
        let [smaller, larger] = [node.children[0].read(tx)?, node.children[1].read(tx)?];
        // The node that leaves its place has at most one child, its heir.
        let (leaving, heir) = match (smaller, larger) {
            (NIL, only) | (only, NIL) => (key, only),
            _ => {
                let next = self.smallest(tx, larger)?;
                (next, self.child(tx, next, 1)?)
            }
        };
        let was_red = self.is_red(tx, leaving)?;
        let (mut parent, side) = self.transplant(tx, leaving, heir)?;
        if leaving != key {
            self.transplant(tx, key, leaving)?;
            for side in 0..2 {
                let child = node.children[side].read(tx)?;
                self.attach(tx, leaving, side, child)?;
            }
            let red = node.red.read(tx)?;
            self.paint(tx, leaving, red)?;
            parent = if parent == key { leaving } else { parent };
        }
        if heir != NIL {
            self.paint(tx, heir, false)?;
        } else if !was_red {
            self.lengthen(tx, parent, side)?;
        }
        node.value.replace(tx, None)
    }

    fn smallest(&self, tx: &mut Tx<'_, E>, mut link: Link) -> TxResult<Link> {
        for _ in 0..MAX_DEPTH {
            match self.child(tx, link, 0)? {
                NIL => return Ok(link),
                smaller => link = smaller,
            }
        }
        tx.restart()
    }

    /// Repairs a node whose paths on the `short` side lack a black node.
    fn lengthen(&self, tx: &mut Tx<'_, E>, mut top: Link, mut short: usize) -> TxResult<()> {
        for _ in 0..MAX_DEPTH {
            if top == NIL {
                return Ok(());
            }
            let long = 1 - short;
            let mut sibling = self.child(tx, top, long)?;
            if self.is_red(tx, sibling)? {
                self.paint(tx, sibling, false)?;
                self.paint(tx, top, true)?;
                self.rotate(tx, top, long)?;
                sibling = self.child(tx, top, long)?;
            }
            let (outer, inner) = (self.child(tx, sibling, long)?, self.child(tx, sibling, short)?);
            let top_is_red = self.is_red(tx, top)?;
            let lifted = if self.is_red(tx, outer)? {
                self.paint(tx, outer, false)?;
                sibling
            } else if self.is_red(tx, inner)? {
                self.rotate(tx, sibling, short)?;
                inner
            } else {
                self.paint(tx, sibling, true)?;
                if top_is_red {
                    return self.paint(tx, top, false);
                }
                let above = self.parent(tx, top)?;
                (top, short) = (above, if above == NIL { 0 } else { self.side_of(tx, top, above)? });
                continue;
            };
            self.paint(tx, lifted, top_is_red)?;
            self.paint(tx, top, false)?;
            return self.rotate(tx, top, long);
        }
        tx.restart()
    }

    /// What the links lead to, in their order. No transaction may be running.
    pub fn entries(&self) -> Vec<(u32, V)> {
        let mut entries = Vec::new();
        self.collect(self.root.load(), &mut entries);
        entries
    }

    fn collect(&self, link: Link, entries: &mut Vec<(u32, V)>) {
        if let Some(node) = self.nodes.get(link as usize) {
            self.collect(node.children[0].load(), entries);
            entries.extend(node.value.load().map(|value| (link, value)));
            self.collect(node.children[1].load(), entries);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use txsched::{DefaultEngine, atomically};

    use super::*;
    use crate::Rng;

    /// Checks the colours and parent links, and returns the black nodes on each path.
    fn black_height(tree: &Tree<u32, DefaultEngine>, link: Link, parent: Link, under_red: bool) -> usize {
        let Some(node) = tree.nodes.get(link as usize) else { return 0 };
        let red = node.red.load();
        assert!(node.parent.load() == parent && !(red && under_red), "at {link}");
        let [left, right] = node.children.each_ref().map(|child| black_height(tree, child.load(), link, red));
        assert_eq!(left, right, "at {link}");
        left + usize::from(!red)
    }

    #[test]
    fn it_behaves_like_a_btree_map_and_stays_balanced() {
        for (bound, filled) in [(1, 0), (3, 3), (8, 5), (64, 64)] {
            let (tree, mut rng) = (Tree::new(bound, Vec::from_iter(0..filled)), Rng::new(bound.into()));
            let mut model = BTreeMap::from_iter((0..filled).map(|key| (key, key)));
            for step in 0..2000 {
                black_height(&tree, tree.root.load(), NIL, true);
                assert_eq!(tree.entries(), Vec::from_iter(model.clone()));
                let key = rng.below(bound as usize) as u32;
                assert_eq!(atomically(|tx| Ok(tree.get(tx, key)?.copied())), model.get(&key).copied());
                if rng.percent(50) {
                    atomically(|tx| tree.insert(tx, key, step));
                    model.insert(key, step);
                } else {
                    assert_eq!(atomically(|tx| tree.remove(tx, key)), model.remove(&key));
                }
            }
        }
    }
}
