//! What the CPU does inside transactions that it need not do there: computing, and cloning what was read.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::folded::CPU_EVENT;
use super::{Function, Profile, add};
use crate::recording::{Key, Origin, Outcome, State};

/// A transaction with less than one in this many of the aborts takes no real part in the contention.
const MINOR_LOSER: u64 = 100;

/// The user's functions by their CPU samples inside attempts, each ranking with its heaviest first.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Bodies {
    /// Samples in their own work, outside txsched, in the transactions that contend.
    pub computing: Vec<Function>,
    /// All samples in those transactions.
    pub contending_samples: u64,
    /// Samples in a `clone` that txsched made for them.
    pub cloning: Vec<Function>,
}

fn is_clone(function: &Origin) -> bool {
    function.name.as_deref().is_some_and(|name| name.ends_with("::clone") || name == "clone")
}

impl Profile {
    pub(super) fn bodies(&self) -> Bodies {
        let losses = self.group(|key| match *key {
            Key::Attempts { site, outcome: Outcome::Abort { .. }, .. } => Some(site),
            _ => None,
        });
        let contends =
            |site| losses.get(&site).map_or(0, |aborts| aborts.count) >= self.so_far.aborts.div_ceil(MINOR_LOSER);
        let (mut computing, mut cloning, mut contending_samples) = (BTreeMap::new(), BTreeMap::new(), 0);
        for (key, amount) in &self.totals {
            let Key::Samples { event, state: State::Committed | State::Wasted, site: Some(site), stack, .. } = key
            else {
                continue;
            };
            if self.names.text(*event) != CPU_EVENT {
                continue;
            }
            add(&mut contending_samples, if contends(*site) { amount.count } else { 0 });
            let functions = Vec::from_iter(self.names.functions(stack));
            let Some(caller) = functions.iter().position(|it| it.is_users() && !it.is_harness() && !is_clone(it))
            else {
                continue;
            };
            match functions[..caller].iter().rposition(|function| function.is_within("txsched")) {
                Some(ours) if functions[..ours].iter().any(|function| is_clone(function)) => {
                    add(cloning.entry(functions[caller]).or_default(), amount.count);
                }
                None if contends(*site) => add(computing.entry(functions[caller]).or_default(), amount.count),
                _ => {}
            }
        }
        Bodies { computing: by_function(computing), contending_samples, cloning: by_function(cloning) }
    }
}

/// Adds up the lines of each function, which keeps its hottest.
pub(super) fn by_function<'a>(by_line: impl IntoIterator<Item = (&'a Origin, u64)>) -> Vec<Function> {
    let mut by_line = Vec::from_iter(by_line);
    by_line.sort_by_key(|&(origin, samples)| (Reverse(samples), origin.line));
    let mut functions = BTreeMap::new();
    for (origin, samples) in by_line {
        let hottest_line = || Function { origin: origin.clone(), samples: 0 };
        add(&mut functions.entry((&origin.name, &origin.file)).or_insert_with(hottest_line).samples, samples);
    }
    let mut functions = Vec::from_iter(functions.into_values());
    functions.sort_by_key(|function| Reverse(function.samples));
    functions
}
