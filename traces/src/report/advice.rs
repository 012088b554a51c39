//! The changes to the program's code that a profile suggests.

use super::findings::{FEW_SAMPLES, Finding, function_name, quoted, samples_in};
use super::units::{counted, percent, share, sum};
use crate::display::printable;
use crate::profile::{Culprit, Summary};
use crate::recording::{Part, State};

const TOPICS: [&str; 4] = ["First change", "Second change", "Third change", "Fourth change"];
/// At most this many of the changes concern variables.
const CULPRITS: usize = 3;
/// Contention that takes less of the threads' time than this is not worth a change.
const NOTABLE_TIME: f64 = 0.02;
/// A culprit is worth a change with this share of the cost of contention, and a part with this share of its culprit's.
const NOTABLE_CULPRIT: f64 = 0.05;
const NOTABLE_PART: f64 = 0.2;
/// Variables of one line are a crowd, with no one to blame, from this many.
const CROWD: usize = 4;
/// Computing is worth moving with this share of its transactions' samples, if an attempt takes this many nanoseconds.
const LONG_BODY: (f64, f64) = (0.3, 300.0);
/// Cloning is worth avoiding with this share of all samples.
const NOTABLE_CLONING: f64 = 0.1;

/// The time that contention cost, as far as it is charged to something.
pub(super) fn charged(summary: &Summary) -> f64 {
    summary.culprits.iter().map(|culprit| culprit.cost.nanos()).sum()
}

/// What the programmer calls it, as in `the map “stock” (src/shop.rs:12)`.
pub(super) fn subject(culprit: &Culprit) -> String {
    let kind = match &culprit.collection {
        Some(collection) => printable(collection),
        None if culprit.origin.name.is_none() && culprit.variables > 1 => "variables".to_owned(),
        None => "variable".to_owned(),
    };
    match (&culprit.origin.name, culprit.origin.location()) {
        (Some(_), _) => format!("the {kind} {}", quoted(&culprit.origin)),
        (None, Some(location)) => format!("the {kind} made at {location}"),
        (None, None) => format!("an unnamed {kind}"),
    }
}

/// Most promising first.
pub(super) fn changes(summary: &Summary) -> Vec<Finding> {
    let charged = charged(summary);
    let mut changes = Vec::new();
    if charged > 0.0 && charged >= NOTABLE_TIME * summary.thread_time {
        let notable = summary.culprits.iter().filter(|culprit| culprit.cost.nanos() >= NOTABLE_CULPRIT * charged);
        changes.extend(notable.take(CULPRITS).map(|culprit| unshare(culprit, charged)));
        changes.extend(shorten_body(summary));
    }
    if let Some(change) = borrow(summary) {
        changes.insert(changes.len().min(TOPICS.len() - 1), change);
    }
    TOPICS.into_iter().zip(changes).map(|(topic, text)| Finding::new(topic, text)).collect()
}

fn unshare(culprit: &Culprit, charged: f64) -> String {
    let (name, cost) = (subject(culprit), culprit.cost.nanos());
    let mut evidence = format!("{} of the time lost to contention is charged to it", percent(cost / charged));
    let hot_part = culprit.parts.first().filter(|(_, part)| part.nanos() >= NOTABLE_PART * cost);
    if let Some((part, its)) = hot_part {
        evidence += &format!(", and {} of that to {}", percent(its.nanos() / cost), part.label());
    }
    if let Some(written_by) = culprit.written_by.filter(|&share| share >= 0.1) {
        evidence += &format!("; {} of the transactions write it", percent(written_by));
    }
    if let Some((loser, winner)) = &culprit.rivals {
        let winner = winner.as_ref().filter(|winner| *winner != loser);
        evidence += &format!("; {} loses on it", quoted(loser));
        evidence.extend(winner.map(|winner| format!(" to {}", quoted(winner))));
    }
    let (change, how) = match hot_part.map(|(part, _)| part) {
        Some(Part::Entry { key, .. }) => (
            format!("Spread the hot key of {name}"),
            format!(
                "Keep its value in several entries, of which a transaction takes one.{}",
                if key.is_none() { " Call with_keys_shown on it to see which key that is." } else { "" }
            ),
        ),
        Some(Part::Index(_)) => (
            format!("Spread the hot element of {name}"),
            "Keep its value in several elements, of which a transaction takes one.".to_owned(),
        ),
        Some(Part::Front) => (
            format!("Pop less often from {name}"),
            "Take several items in one transaction, or give each consumer a queue.".to_owned(),
        ),
        Some(Part::Back) => (
            format!("Push less often to {name}"),
            "Add several items in one transaction, or give each producer a queue.".to_owned(),
        ),
        Some(Part::Structure) => (
            format!("Reshape or walk {name} less often"),
            "Insert its keys beforehand, and keep calls that visit all of it, such as len, out of busy transactions."
                .to_owned(),
        ),
        None if culprit.collection.is_some() || culprit.variables >= CROWD => (
            format!("Touch less of {name} in one transaction"),
            format!(
                "The conflicts are spread over {}, so split the transaction that visits most of them.",
                counted(culprit.variables, "variable")
            ),
        ),
        None => (
            format!("Split {name}"),
            "If it is a counter or a sum, give each thread a variable of its own and add them up when reading. \
             Otherwise, give the fields that change separately a variable each."
                .to_owned(),
        ),
    };
    format!("{change}. {how} Why: {evidence}.")
}

fn shorten_body(summary: &Summary) -> Option<String> {
    let function = summary.bodies.computing.first().filter(|function| function.samples >= FEW_SAMPLES)?;
    let part = share(function.samples, summary.bodies.contending_samples);
    let is_long = summary.sites.iter().any(|site| site.commits.mean_nanos() >= Some(LONG_BODY.1));
    (part >= LONG_BODY.0 && is_long).then(|| {
        format!(
            "Move the work of {} out of the transaction, as far as it does not depend on what the body reads. Why: it \
             takes {} of the CPU time of the contending transactions, during which others lose or wait.",
            function_name(&function.origin),
            percent(part)
        )
    })
}

fn borrow(summary: &Summary) -> Option<String> {
    let function = summary.bodies.cloning.first().filter(|function| function.samples >= FEW_SAMPLES)?;
    let all = sum(summary.cpu_samples.iter().map(|&(_, samples)| samples));
    (share(function.samples, all) >= NOTABLE_CLONING).then(|| {
        format!(
            "Borrow instead of cloning in {}: call read_ref or get_ref for read or get. To change a large value, keep \
             it in an Arc or in smaller variables. Why: cloning takes {} of the CPU time inside transactions.",
            function_name(&function.origin),
            percent(share(function.samples, samples_in(summary, &[State::Committed, State::Wasted])))
        )
    })
}
