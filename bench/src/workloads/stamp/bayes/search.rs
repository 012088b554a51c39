//! The steps of the hill climb. They see the network only through a function that reads a node, so
//! the same code serves transactions on any engine and the verifier.

use super::data::{Data, Set, VARIABLES, members};

/// A smaller gain is rounding, and following it might never end.
const MIN_GAIN: f64 = 1e-6;
/// What an edge costs, in units of the Bayesian information criterion's cost of a parameter.
const EDGE_PENALTY: f64 = 2.0;

/// A variable's edges.
#[derive(Clone, Copy, Default)]
pub(in super::super) struct Node {
    pub(super) parents: Set,
    pub(super) children: Set,
}

pub(super) type Reader<'a, X> = dyn FnMut(usize) -> Result<Node, X> + 'a;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Change {
    Add,
    Remove,
    Reverse,
}

/// A change to the edge from `parent` to `child`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) change: Change,
    pub(super) parent: usize,
    pub(super) child: usize,
}

/// The variables in `from`, and all that descend from them.
pub(super) fn reach<X>(read: &mut Reader<'_, X>, from: Set) -> Result<Set, X> {
    let (mut reached, mut visited) = (from, 0);
    while reached != visited {
        let next = (reached & !visited).trailing_zeros();
        visited |= 1 << next;
        reached |= read(next as usize)?.children;
    }
    Ok(reached)
}

/// Observations, and the limit on a network learned from them.
pub struct Survey {
    pub(super) data: Data,
    pub(super) max_parents: u32,
}

impl Survey {
    pub(super) fn penalty(&self, parents: Set) -> f64 {
        let parameter = (self.data.records() as f64).ln() / 2.0;
        EDGE_PENALTY * parameter * f64::from(parents.count_ones())
    }

    /// A variable's share of the network's score.
    pub(super) fn score(&self, variable: usize, parents: Set) -> f64 {
        self.data.likelihood(variable, parents) - self.penalty(parents)
    }

    /// What `step` adds to the score, if it is allowed and adds anything.
    pub(super) fn gain<X>(&self, read: &mut Reader<'_, X>, step: Step) -> Result<Option<f64>, X> {
        let parents = read(step.child)?.parents;
        self.gain_over(read, step, parents, self.score(step.child, parents))
    }

    /// The same, given the child's present parents and score.
    fn gain_over<X>(&self, read: &mut Reader<'_, X>, step: Step, parents: Set, score: f64) -> Result<Option<f64>, X> {
        let (parent, child): (Set, Set) = (1 << step.parent, 1 << step.child);
        let has_room = |parents: Set| parents.count_ones() < self.max_parents;
        if (parents & parent == 0) != (step.change == Change::Add) {
            return Ok(None);
        }
        let mut gain = -score;
        match step.change {
            Change::Add if !has_room(parents) || reach(read, child)? & parent != 0 => {
                return Ok(None);
            }
            Change::Add | Change::Remove => {}
            Change::Reverse => {
                let node = read(step.parent)?;
                if !has_room(node.parents) || reach(read, node.children & !child)? & child != 0 {
                    return Ok(None);
                }
                gain += self.score(step.parent, node.parents | child) - self.score(step.parent, node.parents);
            }
        }
        gain += self.score(step.child, parents ^ parent);
        Ok((gain > MIN_GAIN).then_some(gain))
    }

    /// The step on an edge into `child` that gains most.
    pub(super) fn best_step<X>(&self, read: &mut Reader<'_, X>, child: usize) -> Result<Option<(f64, Step)>, X> {
        let parents = read(child)?.parents;
        let score = self.score(child, parents);
        let additions = (0..VARIABLES).map(|parent| (Change::Add, parent));
        let others = members(parents).flat_map(|p| [(Change::Remove, p), (Change::Reverse, p)]);
        let mut best = None;
        for (change, parent) in additions.chain(others) {
            let step = Step { change, parent, child };
            if let Some(gain) = self.gain_over(read, step, parents, score)?
                && best.is_none_or(|(most, _)| gain > most)
            {
                best = Some((gain, step));
            }
        }
        Ok(best)
    }
}
