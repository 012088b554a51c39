//! A red-black tree, with a variable for each node and no parent pointers.
//!
//! Updates recurse down and repair on the way back up, only as far as needed. A rotation moves
//! keys between variables instead of relinking the top one, so the node above is never written.

use super::IntSet;
use crate::Rng;
use crate::workloads::ensure;
use txsched::{Engine, TVar, Tx, TxResult};

/// Deeper than any red-black tree. Only a doomed attempt on an engine without opacity gets here.
const MAX_DEPTH: usize = 128;
const RED: bool = true;
const BLACK: bool = false;

type Var<E> = TVar<Node<E>, E>;
type Child<E> = Option<Var<E>>;
/// A variable and the node that it holds.
type Seen<'a, E> = (&'a Var<E>, &'a Node<E>);

/// `children[0]` has the smaller keys. A *side* is an index into `children`.
struct Node<E: Engine> {
    key: u64,
    red: bool,
    children: [Child<E>; 2],
}

impl<E: Engine> Clone for Node<E> {
    fn clone(&self) -> Self {
        self.painted(self.red)
    }
}

impl<E: Engine> Node<E> {
    fn leaf(key: u64, red: bool) -> Self {
        Self { key, red, children: [None, None] }
    }

    /// A node with `this` child on `side` and `that` one opposite.
    fn new(key: u64, red: bool, side: usize, this: Option<&Var<E>>, that: Option<&Var<E>>) -> Self {
        let children = if side == 0 { [this, that] } else { [that, this] };
        Self { key, red, children: children.map(Option::<&_>::cloned) }
    }

    fn child(&self, side: usize) -> Option<&Var<E>> {
        self.children[side].as_ref()
    }

    fn painted(&self, red: bool) -> Self {
        Self { key: self.key, red, children: self.children.clone() }
    }

    fn with_child(&self, side: usize, child: Child<E>) -> Self {
        let mut node = Self::new(self.key, self.red, side, None, self.child(1 - side));
        node.children[side] = child;
        node
    }

    /// The child on `side`, which the colours prove to exist.
    fn open<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, side: usize) -> TxResult<Seen<'a, E>> {
        match self.child(side) {
            Some(var) => Ok((var, var.read_ref(tx)?)),
            None => tx.restart(),
        }
    }

    fn red_child<'a, 't: 'a>(&'a self, tx: &mut Tx<'t, E>, side: usize) -> TxResult<Option<Seen<'a, E>>> {
        let Some(var) = self.child(side) else {
            return Ok(None);
        };
        let node = var.read_ref(tx)?;
        Ok(node.red.then_some((var, node)))
    }
}

fn paint<E: Engine>(tx: &mut Tx<'_, E>, (var, node): Seen<'_, E>, red: bool) -> TxResult<()> {
    var.write(tx, node.painted(red))
}

/// Lifts `child`, on `side` of `top`, into its place. The old top goes into the child's variable.
fn rotate<E: Engine>(
    tx: &mut Tx<'_, E>,
    (top_var, top): Seen<'_, E>,
    side: usize,
    (child_var, child): Seen<'_, E>,
    [upper, lower]: [bool; 2],
) -> TxResult<()> {
    let other = 1 - side;
    top_var.write(tx, Node::new(child.key, upper, side, child.child(side), Some(child_var)))?;
    child_var.write(tx, Node::new(top.key, lower, side, child.child(other), top.child(other)))
}

/// Lifts `inner`, the grandchild between `top` and its `child` on `side`, above them both.
fn rotate_twice<E: Engine>(
    tx: &mut Tx<'_, E>,
    (top_var, top): Seen<'_, E>,
    side: usize,
    (child_var, child): Seen<'_, E>,
    (inner_var, inner): Seen<'_, E>,
    [upper, lower]: [bool; 2],
) -> TxResult<()> {
    let other = 1 - side;
    top_var.write(tx, Node::new(inner.key, upper, side, Some(child_var), Some(inner_var)))?;
    child_var.write(tx, Node::new(child.key, lower, side, child.child(side), inner.child(side)))?;
    inner_var.write(tx, Node::new(top.key, lower, side, inner.child(other), top.child(other)))
}

/// What an insertion leaves for the node above a subtree to repair.
enum Inserted {
    Nothing,
    Balanced,
    /// The subtree's top has turned red.
    Red,
    /// The subtree's top is red, and so is its child on this side.
    TwoReds(u8),
}

fn insert<E: Engine>(tx: &mut Tx<'_, E>, var: &Var<E>, key: u64, depth: usize) -> TxResult<Inserted> {
    let node = var.read_ref(tx)?;
    if key == node.key {
        return Ok(Inserted::Nothing);
    }
    let side = usize::from(key > node.key);
    let below = match node.child(side) {
        Some(_) if depth == MAX_DEPTH => return tx.restart(),
        Some(child) => insert(tx, child, key, depth + 1)?,
        None => {
            let leaf = TVar::with_engine(Node::leaf(key, depth > 0));
            var.write(tx, node.with_child(side, Some(leaf)))?;
            Inserted::Red
        }
    };
    match below {
        Inserted::Red if node.red => Ok(Inserted::TwoReds(side as u8)),
        Inserted::Red => Ok(Inserted::Balanced),
        Inserted::TwoReds(lower) => part_reds(tx, (var, node), [side, lower.into()], depth == 1),
        settled => Ok(settled),
    }
}

/// Repairs a red child with a red grandchild, on these sides.
#[inline(never)]
fn part_reds<E: Engine>(
    tx: &mut Tx<'_, E>,
    top: Seen<'_, E>,
    [side, lower_side]: [usize; 2],
    is_root: bool,
) -> TxResult<Inserted> {
    let child = top.1.open(tx, side)?;
    if let Some(uncle) = top.1.red_child(tx, 1 - side)? {
        paint(tx, child, BLACK)?;
        paint(tx, uncle, BLACK)?;
        if !is_root {
            paint(tx, top, RED)?;
            return Ok(Inserted::Red);
        }
    } else if lower_side == side {
        rotate(tx, top, side, child, [BLACK, RED])?;
    } else {
        let inner = child.1.open(tx, lower_side)?;
        rotate_twice(tx, top, side, child, inner, [BLACK, RED])?;
    }
    Ok(Inserted::Balanced)
}

/// What a removal leaves for the node above a subtree to repair.
enum Removed {
    Nothing,
    Balanced,
    /// Every path through the subtree has lost a black node.
    Short,
    /// The subtree is a leaf with the key, and has to be unlinked.
    Leaf {
        red: bool,
    },
}

fn remove<E: Engine>(tx: &mut Tx<'_, E>, var: &Var<E>, mut key: u64, depth: usize) -> TxResult<Removed> {
    let mut node = var.read_ref(tx)?;
    if key == node.key {
        match &node.children {
            [None, None] => return Ok(Removed::Leaf { red: node.red }),
            [Some(only), None] | [None, Some(only)] => {
                let heir = only.read_ref(tx)?.painted(BLACK);
                var.write(tx, heir)?;
                return Ok(Removed::Balanced);
            }
            [Some(_), Some(larger)] => {
                // The next key moves up here, and is removed below instead.
                key = smallest(tx, larger)?;
                var.write(tx, Node { key, ..node.clone() })?;
                node = var.read_ref(tx)?;
            }
        }
    }
    let side = usize::from(key >= node.key);
    let below = match node.child(side) {
        Some(_) if depth == MAX_DEPTH => return tx.restart(),
        Some(child) => remove(tx, child, key, depth + 1)?,
        None => Removed::Nothing,
    };
    let short = match below {
        Removed::Leaf { red } => {
            var.write(tx, node.with_child(side, None))?;
            !red
        }
        Removed::Short => true,
        settled => return Ok(settled),
    };
    if short && depth > 0 { lengthen(tx, var, side) } else { Ok(Removed::Balanced) }
}

fn smallest<E: Engine>(tx: &mut Tx<'_, E>, var: &Var<E>) -> TxResult<u64> {
    let mut node = var.read_ref(tx)?;
    for _ in 0..MAX_DEPTH {
        match node.child(0) {
            Some(smaller) => node = smaller.read_ref(tx)?,
            None => return Ok(node.key),
        }
    }
    tx.restart()
}

/// Repairs a node whose paths on the `short` side lack a black node.
#[inline(never)]
fn lengthen<E: Engine>(tx: &mut Tx<'_, E>, var: &Var<E>, short: usize) -> TxResult<Removed> {
    let long = 1 - short;
    let mut top = (var, var.read_ref(tx)?);
    let mut sibling = top.1.open(tx, long)?;
    if sibling.1.red {
        rotate(tx, top, long, sibling, [BLACK, RED])?;
        top = (sibling.0, sibling.0.read_ref(tx)?);
        sibling = top.1.open(tx, long)?;
    }
    if let Some(outer) = sibling.1.red_child(tx, long)? {
        rotate(tx, top, long, sibling, [top.1.red, BLACK])?;
        paint(tx, outer, BLACK)?;
    } else if let Some(inner) = sibling.1.red_child(tx, short)? {
        rotate_twice(tx, top, long, sibling, inner, [top.1.red, BLACK])?;
    } else {
        paint(tx, sibling, RED)?;
        if !top.1.red {
            return Ok(Removed::Short);
        }
        paint(tx, top, BLACK)?;
    }
    Ok(Removed::Balanced)
}

/// Appends the subtree's keys in order, and returns its number of black nodes on each path.
fn inspect<E: Engine>(subtree: &Child<E>, under_red: bool, keys: &mut Vec<u64>) -> Result<usize, String> {
    let Some(Node { key, red, children }) = subtree.as_ref().map(TVar::load) else {
        return Ok(0);
    };
    ensure!(!(red && under_red), "key {key} is red where it must be black");
    let left = inspect(&children[0], red, keys)?;
    keys.push(key);
    let right = inspect(&children[1], red, keys)?;
    ensure!(left == right, "key {key} has black heights {left} and {right}");
    Ok(left + usize::from(!red))
}

pub struct RedBlackTree<E: Engine> {
    /// A black node, at depth 0, that is larger than any key. The root is its left child.
    anchor: Var<E>,
}

impl<E: Engine> IntSet<E> for RedBlackTree<E> {
    fn build(keys: &[u64], _: &mut Rng) -> Self {
        /// The full levels are black, and the last, partial one is red.
        fn subtree<E: Engine>(keys: &[u64], full_levels: u32) -> Child<E> {
            let (smaller, rest) = keys.split_at(keys.len() / 2);
            let (&key, larger) = rest.split_first()?;
            let children = [smaller, larger].map(|keys| subtree(keys, full_levels.saturating_sub(1)));
            Some(TVar::with_engine(Node { key, red: full_levels == 0, children }))
        }
        let root = subtree(keys, (keys.len() + 1).ilog2());
        let anchor = Node::leaf(u64::MAX, BLACK).with_child(0, root);
        Self { anchor: TVar::named_with_engine("root", anchor) }
    }

    fn contains(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        let mut var = &self.anchor;
        for _ in 0..MAX_DEPTH {
            let node = var.read_ref(tx)?;
            if key == node.key {
                return Ok(true);
            }
            match node.child(usize::from(key > node.key)) {
                Some(child) => var = child,
                None => return Ok(false),
            }
        }
        tx.restart()
    }

    fn insert(&self, tx: &mut Tx<'_, E>, key: u64, _: u32) -> TxResult<bool> {
        Ok(!matches!(insert(tx, &self.anchor, key, 0)?, Inserted::Nothing))
    }

    fn remove(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        Ok(!matches!(remove(tx, &self.anchor, key, 0)?, Removed::Nothing))
    }

    fn keys(&self) -> Result<Vec<u64>, String> {
        let mut keys = Vec::new();
        inspect(&self.anchor.load().children[0], true, &mut keys)?;
        Ok(keys)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_colour_is_caught() {
        for (victim, complaint) in [(0, "must be black"), (1, "black heights")] {
            let tree = RedBlackTree::build(&[1, 2, 3], &mut Rng::new(1));
            let mut var = tree.anchor.clone();
            for _ in 0..=victim {
                var = var.load().children[0].clone().unwrap();
            }
            txsched::atomically(|tx| var.modify(tx, |node| node.painted(RED)));
            assert!(tree.keys().unwrap_err().contains(complaint));
        }
    }
}
