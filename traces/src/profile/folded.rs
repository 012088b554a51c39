//! A recording's totals as folded stacks, the input of flamegraph tools.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Profile, add};
use crate::recording::{ContextId, FrameId, Key, Origin, Outcome, SiteId, State, VarId};

pub(super) const CPU_EVENT: &str = "task-clock";

/// Deeper stacks lose their outermost frames.
const MAX_DEPTH: usize = 128;

/// Names of variables beyond this many share a frame with the rest of their creation site.
const MAX_VARIABLE_FRAMES: usize = 100;

/// What a flamegraph shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flame {
    /// Accesses of attempts that did not commit, by transaction, cause and variable.
    Wasted,
    /// Aborts, by transaction, cause, variable and winner.
    Aborts,
    /// CPU samples, by state, transaction and call stack.
    Cpu,
    /// Microseconds of waiting, by kind, transaction and winner; estimated from the timed waits.
    Asleep,
    /// Cache-miss samples, by state, transaction and call stack.
    CacheMisses,
    /// Page-fault samples, by state, transaction and call stack.
    PageFaults,
    /// The software estimate of cache misses, by transaction and variable.
    RemoteAccesses,
    /// Cycles, by state, transaction and call stack.
    Cycles,
    /// Instructions, by state, transaction and call stack.
    Instructions,
}

/// Weighted stacks. They display as folded text: `outer;inner weight`, one a line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stacks(pub(crate) BTreeMap<String, u64>);

impl fmt::Display for Stacks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(stack, weight)| writeln!(f, "{stack} {weight}"))
    }
}

impl State {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Committed => "committed",
            Self::Wasted => "wasted",
            Self::Scheduler => "scheduler",
            Self::Outside => "outside transactions",
        }
    }
}

impl Profile {
    /// The stacks of one flamegraph; none if the recording has nothing of its kind.
    pub fn stacks(&self, flame: Flame) -> Stacks {
        let mut stacks = Stacks::default();
        let mut push = |frames: Vec<String>, weight| {
            if weight > 0 {
                add(stacks.0.entry(Vec::from_iter(frames.into_iter().map(frame)).join(";")).or_default(), weight);
            }
        };
        match flame {
            Flame::Wasted | Flame::Aborts => self.fold_attempts(flame == Flame::Wasted, &mut push),
            Flame::Cpu => self.fold_samples(CPU_EVENT, &mut push),
            Flame::CacheMisses => self.fold_samples("cache-misses", &mut push),
            Flame::PageFaults => self.fold_samples("page-faults", &mut push),
            Flame::Cycles => self.fold_samples("cycles", &mut push),
            Flame::Instructions => self.fold_samples("instructions", &mut push),
            Flame::Asleep => self.fold_waits(&mut push),
            Flame::RemoteAccesses => self.fold_remote_accesses(&mut push),
        }
        stacks
    }

    /// Whether samples are weighted by the events that each stands for.
    pub(crate) fn has_sample_periods(&self) -> bool {
        self.total(|key| matches!(key, Key::Samples { .. })).accesses > 0
    }

    fn fold_attempts(&self, by_accesses: bool, push: &mut impl FnMut(Vec<String>, u64)) {
        let weighted = self.totals.iter().filter_map(|(key, amount)| match *key {
            Key::Attempts { site, context, outcome: Outcome::Abort { cause, variable, winner } } => {
                // The access that met the conflict may not have been counted.
                let weight = if by_accesses { amount.accesses.max(amount.count) } else { amount.count };
                Some(((context, site, cause, winner), variable, weight))
            }
            _ => None,
        });
        self.by_variable_frame(weighted, |(context, site, cause, winner), variable, weight| {
            let mut frames = self.transaction(context, Some(site));
            frames.extend([self.names.text(cause), variable].map(str::to_owned));
            frames.extend((!by_accesses).then(|| format!("lost to {}", self.names.winner_label(winner))));
            push(frames, weight);
        });
        for (key, amount) in &self.totals {
            if let Key::Attempts { site, context, outcome } = *key
                && by_accesses
                && !matches!(outcome, Outcome::Commit | Outcome::Abort { .. })
            {
                let mut frames = self.transaction(context, Some(site));
                frames.push(self.names.outcome_label(outcome).to_owned());
                push(frames, amount.accesses);
            }
        }
    }

    fn fold_remote_accesses(&self, push: &mut impl FnMut(Vec<String>, u64)) {
        let weighted = self.totals.iter().filter_map(|(key, amount)| match *key {
            Key::RemoteAccesses { site, variable } => Some((site, variable, amount.count)),
            _ => None,
        });
        self.by_variable_frame(weighted, |site, variable, weight| {
            push(vec![self.names.site(site).label(), variable.to_owned()], weight);
        });
    }

    /// Sums weights by key and by the frame that stands for the variable, and hands each sum to `emit`.
    fn by_variable_frame<K: Hash + Eq>(
        &self,
        weighted: impl Iterator<Item = (K, Option<VarId>, u64)> + Clone,
        mut emit: impl FnMut(K, &str, u64),
    ) {
        let mut by_id = FxHashMap::default();
        weighted.clone().for_each(|(_, id, weight)| add(by_id.entry(id).or_default(), weight));
        let mut labels: FxHashMap<_, _> = by_id.keys().map(|&id| (id, self.names.variable_label(id))).collect();
        let mut by_label = FxHashMap::default();
        by_id.iter().for_each(|(id, &weight)| add(by_label.entry(&labels[id]).or_default(), weight));
        let mut ranked = Vec::from_iter(by_label);
        ranked.sort_unstable_by_key(|&(label, weight)| (Reverse(weight), label));
        let major: FxHashSet<String> = ranked.iter().take(MAX_VARIABLE_FRAMES).map(|entry| entry.0.clone()).collect();
        for (id, label) in labels.iter_mut().filter(|(_, label)| !major.contains(*label)) {
            *label = match id.and_then(|id| self.names.variable(id)?.location()) {
                Some(location) => format!("other variables from {location}"),
                None => "other variables".to_owned(),
            };
        }
        let mut sums = FxHashMap::default();
        weighted.for_each(|(key, id, weight)| add(sums.entry((key, labels[&id].as_str())).or_default(), weight));
        sums.into_iter().for_each(|((key, label), weight)| emit(key, label, weight));
    }

    fn fold_waits(&self, push: &mut impl FnMut(Vec<String>, u64)) {
        let by_kind = self.group(|key| key.wait().map(|(_, _, kind, _)| kind.label()));
        for (key, amount) in &self.totals {
            if let Some((site, context, kind, behind)) = key.wait()
                && let Some(mean) = amount.mean_nanos().or(by_kind[kind.label()].mean_nanos())
            {
                let mut frames = vec![kind.label().to_owned()];
                frames.extend(self.transaction(context, site));
                frames.extend(behind.map(|id| format!("behind {}", self.names.site(id).label())));
                push(frames, (mean * amount.count as f64 / 1e3).round() as u64);
            }
        }
    }

    fn fold_samples(&self, wanted: &str, push: &mut impl FnMut(Vec<String>, u64)) {
        for (key, amount) in &self.totals {
            if let Key::Samples { event, state, site, context, stack } = key
                && self.names.text(*event) == wanted
            {
                let mut frames = vec![state.label().to_owned()];
                frames.extend(self.transaction(*context, *site));
                frames.extend(self.calls(stack));
                push(frames, if amount.accesses > 0 { amount.accesses } else { amount.count });
            }
        }
    }

    fn transaction(&self, context: Option<ContextId>, site: Option<SiteId>) -> Vec<String> {
        let spans = self.names.spans(context).iter().take(MAX_DEPTH);
        let spans = spans.map(|span| format!("span {span}"));
        spans.chain(site.map(|id| self.names.site(id).label())).collect()
    }

    /// A call stack from the outside in, without the frames that start a thread or lead to a transaction's body.
    fn calls(&self, stack: &[FrameId]) -> Vec<String> {
        let mut functions: Vec<&Origin> = self.names.functions(stack).take(MAX_DEPTH).collect();
        if let Some(outermost) = functions.iter().rposition(|function| function.is_users()) {
            functions.truncate(outermost + 1);
        }
        if let Some(innermost) = functions.iter().position(|function| function.is_users()) {
            let callers = functions.split_off(innermost + 1).into_iter();
            functions.extend(callers.filter(|caller| !caller.is_within("txsched::") && !caller.is_harness()));
        }
        if functions.is_empty() {
            return vec!["unknown code".to_owned()];
        }
        functions.into_iter().rev().map(Origin::label).collect()
    }
}

/// Makes a printable name safe as a frame, by swapping in look-alikes for what folded text reserves.
fn frame(name: String) -> String {
    let mut name = name.trim().replace(';', "；");
    // A final number would be read as a weight.
    if let Some((head, tail)) = name.rsplit_once(' ')
        && tail.chars().all(|c| c.is_ascii_digit() || matches!(c, '.' | '+' | '-'))
    {
        name = format!("{head}\u{a0}{tail}");
    }
    // A line that begins with `#` is a comment, and a suffix such as `_[k]` an annotation.
    if let Some(rest) = name.strip_prefix('#') {
        name = format!("＃{rest}");
    }
    if let [.., b'_', b'[', _, b']'] = name.as_bytes() {
        name.pop();
        name.push('］');
    }
    if name.is_empty() { "unnamed".to_owned() } else { name }
}
