//! The workloads, as the simulator runs them.
//!
//! A real workload cannot be stopped between two accesses, so each has a script: the same draws and the same accesses,
//! as an `async` function over numbered variables. A thread waits at every `await` until it is the earliest.

mod arrays;
mod graph;
mod lists;

use std::pin::Pin;

use txsched_engines::algorithm::Word;

use super::thread::Thread;
use crate::workloads::cbench::CBench;
use crate::workloads::{AnyWorkload, Group, Workload};
use crate::{BadInput, Error};

/// The workloads that have a script.
const WORKLOADS: &str = "asymmetric-list, bank, cbench, list, random-graph, split-array, xy";
/// The most variables that a script may have.
const MAX_VARIABLES: usize = 2_000_000;

/// A thread's whole life. It never ends, and is dropped when the time is up.
pub(super) type Life<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

pub(super) trait Script {
    /// How many variables it has. It must not allocate them.
    fn variables(&self) -> usize;

    /// What they hold at first.
    fn initial(&self) -> Vec<Word> {
        vec![0; self.variables()]
    }

    /// What reports call a variable.
    fn name(&self, variable: usize) -> String;

    fn live<'a>(&'a self, thread: Thread<'a>) -> Life<'a>;

    /// The workload's invariant, over the values at the end.
    fn verify(&self, values: &[Word]) -> Result<(), String>;
}

/// The script of `workload`, and its groups. `contended_share` is asked only for `cbench`.
pub(super) fn of(
    workload: &AnyWorkload,
    threads: usize,
    seed: u64,
    contended_share: impl FnOnce(&CBench) -> Result<f64, Error>,
) -> Result<(Box<dyn Script>, Vec<Group>), Error> {
    let (script, groups): (Box<dyn Script>, _) = match workload {
        AnyWorkload::Bank(bank) => (Box::new(arrays::Accounts::new(bank)), bank.groups(threads)?),
        AnyWorkload::Xy(xy) => (Box::new(arrays::Pair::default()), xy.groups(threads)?),
        AnyWorkload::SplitArray(array) => (Box::new(arrays::Halves::new(array)), array.groups(threads)?),
        AnyWorkload::CBench(CBench { calibration: Some(_), .. }) => {
            return Err(BadInput::new("--calibration is for real runs; a simulated machine calibrates itself").into());
        }
        AnyWorkload::CBench(cbench) => {
            let groups = cbench.groups(threads)?;
            (Box::new(arrays::Pool::new(cbench, contended_share(cbench)?)), groups)
        }
        AnyWorkload::List(list) => (Box::new(lists::Set::plain(list, seed)?), list.groups(threads)?),
        AnyWorkload::AsymmetricList(list) => (Box::new(lists::Set::asymmetric(list, seed)?), list.groups(threads)?),
        AnyWorkload::RandomGraph(graph) => (Box::new(graph::Graph::new(graph, seed)), graph.groups(threads)?),
        other => {
            return Err(BadInput::new(format!("{} cannot be simulated; these can: {WORKLOADS}", other.name())).into());
        }
    };
    check_size(script.variables())?;
    Ok((script, groups))
}

fn check_size(variables: usize) -> Result<(), BadInput> {
    if variables > MAX_VARIABLES {
        return Err(BadInput::new(format!(
            "the workload needs {variables} variables; a simulation has at most {MAX_VARIABLES}"
        )));
    }
    Ok(())
}
