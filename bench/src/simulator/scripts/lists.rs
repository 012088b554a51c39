//! Sorted linked lists, and `list` and `asymmetric-list` on them.
//!
//! As in the real list, a variable is a link that holds the next entry. Here every possible key has its link from the
//! start, so an insertion writes that link where the real one allocates it.

use std::cell::RefCell;

use txsched_engines::algorithm::Word;

use super::{Life, Script, check_size};
use crate::BadInput;
use crate::simulator::thread::{Lost, Thread};
use crate::workloads::asymmetric_list::{AsymmetricList, LONG};
use crate::workloads::int_set::{self, Ledger, Operation, SetMix};
use crate::workloads::{Workload, ensure};

/// A link holds the next key, or one of these.
pub(super) const END: Word = Word::MAX;
/// The link of an entry that was removed under early release.
const CUT: Word = END - 1;

/// The list whose first link is this variable. The link after key `k` is `k + 1` variables on.
#[derive(Clone, Copy)]
pub(super) struct List(pub usize);

/// The link at which a key is, or would be inserted.
pub(super) struct Position {
    list: List,
    key: u64,
    link: usize,
    next: Word,
    released: bool,
}

impl List {
    pub fn link_after(self, key: u64) -> usize {
        self.0 + 1 + key as usize
    }

    /// Links up `keys`, which ascend.
    pub fn fill(self, values: &mut [Word], keys: impl IntoIterator<Item = u64>) {
        let mut link = self.0;
        for key in keys {
            values[link] = key;
            link = self.link_after(key);
        }
        values[link] = END;
    }

    pub fn keys(self, values: &[Word]) -> Result<Vec<u64>, String> {
        let (mut keys, mut next) = (Vec::new(), values[self.0]);
        while next != END {
            ensure!(next != CUT, "a removed entry is still linked");
            ensure!(keys.last() < Some(&next), "the keys are out of order");
            keys.push(next);
            next = values[self.link_after(next)];
        }
        Ok(keys)
    }

    pub async fn seek(self, tx: &mut Thread<'_>, key: u64, released: bool) -> Result<Position, Lost> {
        let mut link = self.0;
        let mut next = tx.read_boxed(link).await?;
        while next < key {
            let passed = std::mem::replace(&mut link, self.link_after(next));
            next = tx.read_boxed(link).await?;
            if released {
                tx.release(passed);
            }
        }
        if next == CUT {
            return Err(tx.restart());
        }
        Ok(Position { list: self, key, link, next, released })
    }
}

impl Position {
    pub fn is_found(&self) -> bool {
        self.next == self.key
    }

    /// Whether the key was found, inserted or removed.
    pub async fn apply(self, tx: &mut Thread<'_>, operation: Operation) -> Result<bool, Lost> {
        let own = self.list.link_after(self.key);
        match (operation, self.is_found()) {
            (Operation::Lookup, found) => return Ok(found),
            (Operation::Insert, true) | (Operation::Remove, false) => return Ok(false),
            (Operation::Insert, false) => {
                tx.write_boxed(self.link, self.key).await?;
                tx.write_boxed(own, self.next).await?;
            }
            (Operation::Remove, true) => {
                let after = tx.read_boxed(own).await?;
                tx.write_boxed(self.link, after).await?;
                if self.released {
                    tx.write_boxed(own, CUT).await?;
                }
            }
        }
        Ok(true)
    }
}

pub(super) struct Set {
    mix: SetMix,
    asymmetric: Option<AsymmetricList>,
    initial: Vec<u64>,
    ledger: RefCell<Ledger>,
}

impl Set {
    pub fn plain(list: &int_set::List, seed: u64) -> Result<Self, BadInput> {
        check_size(list.mix.range() + 1)?;
        Ok(Self { mix: list.mix.clone(), asymmetric: None, initial: list.prepare(seed)?, ledger: RefCell::default() })
    }

    pub fn asymmetric(list: &AsymmetricList, seed: u64) -> Result<Self, BadInput> {
        check_size(list.mix.range() + 1)?;
        let (mix, initial) = (list.mix.clone(), list.prepare(seed)?);
        Ok(Self { mix, asymmetric: Some(list.clone()), initial, ledger: RefCell::default() })
    }

    /// The next transaction's label, its operation, and its keys with their number.
    fn draw(&self, thread: &mut Thread<'_>) -> (&'static str, Operation, [u64; LONG], usize) {
        if let Some(list) = &self.asymmetric {
            let (label, len) = [("short", 1), ("long", LONG)][thread.group];
            let (operation, keys) = list.draw(&mut thread.rng, len);
            return (label, operation, keys, len);
        }
        let operation = self.mix.draw(&mut thread.rng);
        let label = match operation {
            Operation::Lookup => "lookup",
            Operation::Insert => "insert",
            Operation::Remove => "remove",
        };
        (label, operation, [thread.rng.below(self.mix.range()) as u64; LONG], 1)
    }
}

impl Script for Set {
    fn variables(&self) -> usize {
        self.mix.range() + 1
    }

    fn initial(&self) -> Vec<Word> {
        let mut values = vec![END; self.variables()];
        List(0).fill(&mut values, self.initial.iter().copied());
        values
    }

    fn name(&self, variable: usize) -> String {
        variable.checked_sub(1).map_or("head".to_owned(), |key| format!("link[{key}]"))
    }

    fn live<'a>(&'a self, mut thread: Thread<'a>) -> Life<'a> {
        Box::pin(async move {
            loop {
                let (label, operation, keys, len) = self.draw(&mut thread);
                let body = async |tx: &mut Thread<'_>| {
                    let mut succeeded = [false; LONG];
                    for (&key, succeeded) in keys[..len].iter().zip(&mut succeeded) {
                        let position = List(0).seek(tx, key, self.asymmetric.is_some()).await?;
                        *succeeded = position.apply(tx, operation).await?;
                    }
                    Ok(succeeded)
                };
                let succeeded = thread.atomically(label, body).await;
                for (&key, succeeded) in keys[..len].iter().zip(succeeded) {
                    self.ledger.borrow_mut().record(operation, key, succeeded);
                }
            }
        })
    }

    fn verify(&self, values: &[Word]) -> Result<(), String> {
        Ledger::verify(&self.initial, &[*self.ledger.borrow()], &List(0).keys(values)?)
    }
}

#[cfg(test)]
#[test]
fn a_cut_or_looping_list_is_caught() {
    let mut values = [0; 5];
    List(0).fill(&mut values, [1, 3]);
    assert_eq!(List(0).keys(&values), Ok(vec![1, 3]));
    for broken in [CUT, 1] {
        values[4] = broken;
        assert!(List(0).keys(&values).is_err());
    }
}
