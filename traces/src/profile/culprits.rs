//! What contention cost, charged to the things that the programmer made: collections, named variables, and the
//! unnamed variables of one line together.
//!
//! A lost attempt is charged to the variable that it lost on, and so, in proportion, are the waits that follow a
//! transaction's losses. A wait for a turn follows no one conflict. It is shared among the variables by how likely two
//! transactions are to meet on each, or by their aborts if the recording has no sample of whole transactions.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Profile, add};
use crate::recording::{Amount, Key, Member, Origin, Outcome, Part, SiteId, WaitKind};

/// How many culprits a summary ranks, and how many parts of each.
const MAX_CULPRITS: usize = 1000;
const MAX_PARTS: usize = 10;

/// What something cost. Times are nanoseconds of thread time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// The attempts that lost on it.
    pub aborts: u64,
    /// Their time, estimated from those that were timed.
    pub wasted: f64,
    /// The waiting that it forced.
    pub waiting: f64,
}

impl Cost {
    /// The time that it cost in all.
    pub fn nanos(&self) -> f64 {
        self.wasted + self.waiting
    }

    fn add(&mut self, other: Self) {
        add(&mut self.aborts, other.aborts);
        (self.wasted, self.waiting) = (self.wasted + other.wasted, self.waiting + other.waiting);
    }

    /// The greater cost first.
    fn rank(&self, other: &Self) -> std::cmp::Ordering {
        other.nanos().total_cmp(&self.nanos()).then(other.aborts.cmp(&self.aborts))
    }
}

/// A collection, a named variable, or the unnamed variables of one line.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Culprit {
    /// Its name, and the line that made it.
    pub origin: Origin,
    /// What kind of collection it is, if it is one.
    pub collection: Option<String>,
    /// Its cost.
    pub cost: Cost,
    /// The costliest parts of a collection. Entries whose keys are hidden are each a part.
    pub parts: Vec<(Part, Cost)>,
    /// How many variables the cost is spread over, at least.
    pub variables: usize,
    /// The share of the sampled transactions that write its most written variable.
    pub written_by: Option<f64>,
    /// The transaction that lost most often on it, and the one that it lost to.
    pub rivals: Option<(Origin, Option<Origin>)>,
}

/// Costs by variable, as either the aborts or the sample tell variables apart.
type Charges<'a> = Vec<(Option<&'a Member>, Cost)>;

#[derive(Default)]
struct Account<'a> {
    by_aborts: Charges<'a>,
    by_sample: Charges<'a>,
    writers: u64,
    rivals: BTreeMap<(SiteId, Option<SiteId>), u64>,
}

impl Profile {
    /// The waiting for other transactions, which leaves out that in `retry`.
    pub(super) fn contention_wait(&self) -> f64 {
        self.waits().values().sum()
    }

    /// Nanoseconds by the transaction that had lost, or under `None` for a turn.
    fn waits(&self) -> BTreeMap<Option<SiteId>, f64> {
        let waits = self.group(|key| match key.wait()? {
            (_, _, WaitKind::Retry, _) => None,
            (_, _, WaitKind::Turn, _) => Some(None),
            (site, ..) => Some(site),
        });
        waits.into_iter().map(|(site, amount)| (site, amount.estimated_nanos().unwrap_or(0.0))).collect()
    }

    /// Costliest first.
    pub(super) fn culprits(&self) -> Vec<Culprit> {
        let waits = self.waits();
        let shared = self.sharing.shared();
        let (pairs, for_turns) =
            (shared.iter().map(|it| it.pairs).sum::<f64>(), waits.get(&None).map_or(0.0, |&it| it));
        let mut accounts = FxHashMap::<&Origin, Account<'_>>::default();
        for variable in shared.iter().filter(|variable| variable.pairs > 0.0) {
            let account = accounts.entry(variable.origin).or_default();
            let waiting = for_turns * variable.pairs / pairs;
            account.by_sample.push((variable.member, Cost { waiting, ..Cost::default() }));
            account.writers = account.writers.max(variable.writers);
        }
        let turn_an_abort = if pairs > 0.0 { 0.0 } else { for_turns / self.so_far.aborts.max(1) as f64 };

        let losses = self.group(|key| match *key {
            Key::Attempts { site, outcome: Outcome::Abort { .. }, .. } => Some(site),
            _ => None,
        });
        let any_attempt = self.total(|key| matches!(key, Key::Attempts { .. })).mean_nanos().unwrap_or(0.0);
        let mut by_variable = FxHashMap::<_, Cost>::default();
        for (key, &Amount { count, .. }) in &self.totals {
            if let Key::Attempts { site, outcome: Outcome::Abort { variable: Some(id), winner, .. }, .. } = *key
                && let Some(origin) = self.names.variable(id)
            {
                let after_a_loss =
                    waits.get(&Some(site)).map_or(0.0, |nanos| nanos / losses[&site].count.max(1) as f64);
                let wasted = count as f64 * losses[&site].mean_nanos().unwrap_or(any_attempt);
                let cost = Cost { aborts: count, wasted, waiting: count as f64 * (after_a_loss + turn_an_abort) };
                by_variable.entry((id, origin)).or_default().add(cost);
                add(accounts.entry(origin).or_default().rivals.entry((site, winner)).or_default(), count);
            }
        }
        for ((id, origin), cost) in by_variable {
            accounts.entry(origin).or_default().by_aborts.push((self.names.member(id), cost));
        }

        let mut culprits = Vec::from_iter(accounts.into_iter().map(|(origin, account)| self.settle(origin, account)));
        culprits.retain(|culprit| culprit.cost != Cost::default());
        culprits.sort_by(|a, b| a.cost.rank(&b.cost).then_with(|| a.origin.cmp(&b.origin)));
        culprits.truncate(MAX_CULPRITS);
        culprits
    }

    fn settle(&self, origin: &Origin, account: Account<'_>) -> Culprit {
        let Account { by_aborts, by_sample, writers, rivals } = account;
        let mut culprit = Culprit { origin: origin.clone(), ..Culprit::default() };
        culprit.variables = by_aborts.len().max(by_sample.len());
        culprit.written_by = (writers > 0).then(|| writers as f64 / self.sharing.transactions as f64);
        let rivals = rivals.into_iter().max_by_key(|&(_, aborts)| aborts);
        culprit.rivals =
            rivals.map(|((loser, winner), _)| (self.names.site(loser), winner.map(|id| self.names.site(id))));
        let mut parts = BTreeMap::<&Part, Cost>::new();
        for (member, cost) in by_aborts.into_iter().chain(by_sample) {
            culprit.cost.add(cost);
            if let Some(Member { collection, part }) = member {
                culprit.collection.get_or_insert_with(|| collection.clone());
                parts.entry(part).or_default().add(cost);
            }
        }
        culprit.parts.extend(parts.into_iter().map(|(part, cost)| (part.clone(), cost)));
        culprit.parts.sort_by(|a, b| a.1.rank(&b.1));
        culprit.parts.truncate(MAX_PARTS);
        culprit
    }
}
