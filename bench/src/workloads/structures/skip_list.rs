//! A skip list, with a variable for each level of each tower.
//!
//! A variable holds the key of the *next* tower on its level, so that one read decides between
//! going right and going down.

use super::IntSet;
use crate::Rng;
use txsched::{Engine, TVar, Tx, TxResult};

const MAX_LEVELS: usize = 24;
/// The `next_key` at the end of a level.
const END: u64 = u64::MAX;

type Var<E> = TVar<Step<E>, E>;

struct Step<E: Engine> {
    next_key: u64,
    /// The tower of `next_key`, on this level.
    right: Option<Var<E>>,
    /// This tower, a level lower.
    down: Option<Var<E>>,
}

impl<E: Engine> Step<E> {
    /// A step that leads where this one does, above `down`.
    fn above(&self, down: Option<Var<E>>) -> Self {
        Self { next_key: self.next_key, right: self.right.clone(), down }
    }
}

impl<E: Engine> Clone for Step<E> {
    fn clone(&self) -> Self {
        self.above(self.down.clone())
    }
}

pub struct SkipList<E: Engine> {
    /// The top of the tower before all keys.
    head: Var<E>,
    levels: usize,
}

/// A tower reaches each further level with probability 1/2.
fn height(coins: u32, levels: usize) -> usize {
    (1 + coins.trailing_ones() as usize).min(levels)
}

/// Goes right to the last step of this level that is before `key`.
#[inline]
fn last_before<'a, 't: 'a, E: Engine>(
    mut var: &'a Var<E>,
    tx: &mut Tx<'t, E>,
    key: u64,
) -> TxResult<(&'a Var<E>, &'a Step<E>)> {
    loop {
        let step = var.read_ref(tx)?;
        match &step.right {
            Some(right) if step.next_key < key => var = right,
            _ => return Ok((var, step)),
        }
    }
}

impl<E: Engine> IntSet<E> for SkipList<E> {
    fn build(keys: &[u64], rng: &mut Rng) -> Self {
        let levels = (keys.len().max(16).ilog2() as usize).min(MAX_LEVELS);
        let mut leads: Vec<(u64, Option<Var<E>>)> = vec![(END, None); levels];
        let mut prepend = |key, height| {
            leads[..height].iter_mut().fold(None, |down, lead| {
                let (next_key, right) = (lead.0, lead.1.take());
                *lead = (key, Some(TVar::with_engine(Step { next_key, right, down })));
                lead.1.clone()
            })
        };
        for &key in keys.iter().rev() {
            prepend(key, height(rng.next_u64() as u32, levels));
        }
        let head = prepend(0, levels).expect("there is a level");
        Self { head, levels }
    }

    fn contains(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        let mut var = &self.head;
        loop {
            let step = var.read_ref(tx)?;
            if step.next_key == key {
                return Ok(true);
            }
            match if step.next_key < key { &step.right } else { &step.down } {
                Some(next) => var = next,
                None => return Ok(false),
            }
        }
    }

    fn insert(&self, tx: &mut Tx<'_, E>, key: u64, coins: u32) -> TxResult<bool> {
        let mut before = [None; MAX_LEVELS];
        let mut var = &self.head;
        for slot in before[..self.levels].iter_mut().rev() {
            let (last, step) = last_before(var, tx, key)?;
            if step.next_key == key {
                return Ok(false);
            }
            *slot = Some((last, step));
            var = step.down.as_ref().unwrap_or(last);
        }
        let mut tower = None;
        for (last, step) in before[..height(coins, self.levels)].iter().flatten() {
            tower = Some(TVar::with_engine(step.above(tower)));
            let (right, down) = (tower.clone(), step.down.clone());
            last.write(tx, Step { next_key: key, right, down })?;
        }
        Ok(true)
    }

    fn remove(&self, tx: &mut Tx<'_, E>, key: u64) -> TxResult<bool> {
        let mut found = false;
        let mut level = Some(&self.head);
        while let Some(var) = level {
            let (last, step) = last_before(var, tx, key)?;
            if let Some(victim) = &step.right
                && step.next_key == key
            {
                let bypass = victim.read_ref(tx)?.above(step.down.clone());
                last.write(tx, bypass)?;
                found = true;
            }
            level = step.down.as_ref();
        }
        Ok(found)
    }

    fn keys(&self) -> Result<Vec<u64>, String> {
        // Each key of the level above, with the variable that its tower goes down to.
        let mut above: Vec<(u64, Option<Var<E>>)> = Vec::new();
        let mut level = Some(self.head.clone());
        while let Some(head) = level {
            let mut step = head.load();
            level = step.down.take();
            let mut towers = above.into_iter().peekable();
            above = Vec::new();
            while let Some(var) = step.right {
                let key = step.next_key;
                towers.next_if(|(upper, down)| *upper == key && down.as_ref().is_some_and(|down| down.ptr_eq(&var)));
                step = var.load();
                above.push((key, step.down.take()));
            }
            if let Some((key, _)) = towers.next() {
                return Err(format!("the tower of key {key} misses a level"));
            }
        }
        Ok(above.into_iter().map(|(key, _)| key).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use txsched::atomically;

    #[test]
    fn a_tower_that_misses_a_level_is_caught() {
        let list = SkipList::build(&[], &mut Rng::new(1));
        atomically(|tx| list.insert(tx, 5, u32::MAX));
        assert_eq!(list.keys(), Ok(vec![5]));
        let second = list.head.load().down.unwrap();
        atomically(|tx| second.modify(tx, |step| Step { next_key: END, right: None, ..step }));
        assert!(list.keys().is_err());
    }
}
