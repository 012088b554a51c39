//! The integer sets over an array of words. The node of key `k` is always number `k + 1`, and 0 is no node, so a peer
//! neither allocates nodes nor reads keys.
//!
//! `stm` and `fast-stm` let a doomed transaction see a state that never was. Every loop here is bounded and node 0 has
//! words of its own, so that such a transaction reaches its commit and fails there.

use txsched_bench::workloads::int_set::Operation;

use crate::words::Words;

pub trait Set: Sync {
    /// How many words it takes, all zero while it is empty.
    fn words(&self) -> usize;

    /// Whether the key was found, inserted or removed.
    fn apply<W: Words>(&self, words: &mut W, operation: Operation, key: usize, coins: u32) -> Result<bool, W::Error>;
}

const MAX_LEVELS: usize = 24;

/// With one level it is a sorted list. Node 0 is the head, and each node has a word a level.
pub struct SkipList {
    pub levels: usize,
    pub range: usize,
}

impl Set for SkipList {
    fn words(&self) -> usize {
        (self.range + 1) * self.levels
    }

    fn apply<W: Words>(&self, words: &mut W, operation: Operation, key: usize, coins: u32) -> Result<bool, W::Error> {
        let (node, levels) = (key + 1, self.levels);
        let (mut last, mut links) = (0, [(0, 0); MAX_LEVELS]);
        for level in (0..levels).rev() {
            let mut next = words.get(last * levels + level)?;
            while last < next && next < node {
                (last, next) = (next, words.get(next * levels + level)?);
            }
            if next == node && operation != Operation::Remove {
                return Ok(operation == Operation::Lookup);
            }
            links[level] = (last * levels + level, next);
        }
        let height = match operation {
            Operation::Lookup => 0,
            Operation::Insert => (1 + coins.trailing_ones() as usize).min(levels),
            Operation::Remove => links[..levels].iter().take_while(|link| link.1 == node).count(),
        };
        for (level, &(link, next)) in links[..height].iter().enumerate() {
            let own = node * levels + level;
            let target = if next == node { words.get(own)? } else { words.set(own, next).map(|()| node)? };
            words.set(link, target)?;
        }
        Ok(height > 0)
    }
}

/// A node is its two children, its parent and its colour. The root is the left child of a black anchor above all keys.
pub struct RedBlackTree {
    pub range: usize,
}

const PARENT: usize = 2;
const RED: usize = 3;
const MAX_DEPTH: usize = 64;

struct Tree<'a, W> {
    words: &'a mut W,
    anchor: usize,
}

impl<W: Words> Tree<'_, W> {
    fn get(&mut self, node: usize, field: usize) -> Result<usize, W::Error> {
        self.words.get(4 * node + field)
    }

    fn set(&mut self, node: usize, field: usize, word: usize) -> Result<(), W::Error> {
        if node == 0 { Ok(()) } else { self.words.set(4 * node + field, word) }
    }

    fn is_red(&mut self, node: usize) -> Result<bool, W::Error> {
        Ok(node != 0 && self.get(node, RED)? != 0)
    }

    fn link(&mut self, parent: usize, side: usize, child: usize) -> Result<(), W::Error> {
        self.set(parent, side, child)?;
        self.set(child, PARENT, parent)
    }

    /// Lifts the child on `side` of `top` into its place.
    fn rotate(&mut self, top: usize, side: usize) -> Result<(), W::Error> {
        let (parent, child) = (self.get(top, PARENT)?, self.get(top, side)?);
        let middle = self.get(child, 1 - side)?;
        self.link(top, side, middle)?;
        self.link(parent, usize::from(top > parent), child)?;
        self.link(child, 1 - side, top)
    }

    fn insert(&mut self, mut node: usize, mut parent: usize) -> Result<(), W::Error> {
        [0, 1].into_iter().try_for_each(|side| self.set(node, side, 0))?;
        self.set(node, RED, usize::from(parent != self.anchor))?;
        self.link(parent, usize::from(node > parent), node)?;
        for _ in 0..MAX_DEPTH {
            if !self.is_red(parent)? {
                break;
            }
            let top = self.get(parent, PARENT)?;
            let side = usize::from(parent > top);
            let uncle = self.get(top, 1 - side)?;
            if !self.is_red(uncle)? {
                if usize::from(node > parent) != side {
                    self.rotate(parent, 1 - side)?;
                    parent = node;
                }
                self.set(parent, RED, 0)?;
                self.set(top, RED, 1)?;
                return self.rotate(top, side);
            }
            self.set(parent, RED, 0)?;
            self.set(uncle, RED, 0)?;
            (node, parent) = (top, self.get(top, PARENT)?);
            if parent != self.anchor {
                self.set(top, RED, 1)?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, node: usize, parent: usize) -> Result<(), W::Error> {
        let (left, right, red) = (self.get(node, 0)?, self.get(node, 1)?, self.get(node, RED)?);
        let side = usize::from(node > parent);
        if left == 0 || right == 0 {
            self.link(parent, side, left | right)?;
            return if red == 0 { self.lengthen(parent, side) } else { Ok(()) };
        }
        let (mut above, mut heir) = (node, right);
        loop {
            let smaller = self.get(heir, 0)?;
            if smaller == 0 || smaller >= heir {
                break;
            }
            (above, heir) = (heir, smaller);
        }
        let was_red = self.is_red(heir)?;
        if heir != right {
            let orphan = self.get(heir, 1)?;
            self.link(above, 0, orphan)?;
            self.link(heir, 1, right)?;
        }
        self.link(parent, side, heir)?;
        self.link(heir, 0, left)?;
        self.set(heir, RED, red)?;
        match was_red {
            true => Ok(()),
            false if heir == right => self.lengthen(heir, 1),
            false => self.lengthen(above, 0),
        }
    }

    /// Repairs `top`, whose paths on the `short` side lack a black node.
    fn lengthen(&mut self, mut top: usize, mut short: usize) -> Result<(), W::Error> {
        for _ in 0..MAX_DEPTH {
            let (child, long) = (self.get(top, short)?, 1 - short);
            if self.is_red(child)? {
                return self.set(child, RED, 0);
            } else if top == self.anchor {
                break;
            }
            let sibling = self.get(top, long)?;
            let (inner, outer) = (self.get(sibling, short)?, self.get(sibling, long)?);
            let (lifted, blackened) = if self.is_red(sibling)? {
                self.set(sibling, RED, 0)?;
                self.set(top, RED, 1)?;
                self.rotate(top, long)?;
                continue;
            } else if self.is_red(outer)? {
                (sibling, outer)
            } else if self.is_red(inner)? {
                self.rotate(sibling, short)?;
                (inner, sibling)
            } else {
                self.set(sibling, RED, 1)?;
                let parent = self.get(top, PARENT)?;
                (top, short) = (parent, usize::from(top > parent));
                continue;
            };
            let colour = self.get(top, RED)?;
            self.set(lifted, RED, colour)?;
            self.set(top, RED, 0)?;
            self.set(blackened, RED, 0)?;
            return self.rotate(top, long);
        }
        Ok(())
    }
}

impl Set for RedBlackTree {
    fn words(&self) -> usize {
        4 * (self.range + 2)
    }

    fn apply<W: Words>(&self, words: &mut W, operation: Operation, key: usize, _coins: u32) -> Result<bool, W::Error> {
        let (node, mut tree) = (key + 1, Tree { words, anchor: self.range + 1 });
        let mut parent = tree.anchor;
        for _ in 0..MAX_DEPTH {
            let child = tree.get(parent, usize::from(node > parent))?;
            if child != 0 && child != node {
                parent = child;
                continue;
            }
            return match operation {
                Operation::Insert if child == 0 => tree.insert(node, parent).map(|()| true),
                Operation::Remove if child == node => tree.remove(node, parent).map(|()| true),
                _ => Ok(operation == Operation::Lookup && child == node),
            };
        }
        Ok(false)
    }
}
