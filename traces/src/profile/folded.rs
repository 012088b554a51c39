//! A recording's totals as folded stacks, the input of flamegraph tools.

use std::collections::BTreeMap;
use std::fmt;

use super::{Profile, add};
use crate::recording::{Amount, ContextId, FrameId, Key, Origin, Outcome, SiteId, State};

pub(super) const CPU_EVENT: &str = "task-clock";

/// Deeper stacks lose their outermost frames.
const MAX_DEPTH: usize = 128;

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
        let waits = self.group(|key| match key {
            Key::Waits { kind, .. } => Some(kind.label()),
            _ => None,
        });
        let mut stacks = Stacks::default();
        for (key, amount) in &self.totals {
            let weighted = self.weigh(flame, key, amount, &waits);
            if let Some((frames, weight @ 1..)) = weighted {
                let frames: Vec<String> = frames.into_iter().map(frame).collect();
                add(stacks.0.entry(frames.join(";")).or_default(), weight);
            }
        }
        stacks
    }

    /// The frames and the weight that one total adds to `flame`, if any.
    fn weigh(
        &self,
        flame: Flame,
        key: &Key,
        amount: &Amount,
        waits: &BTreeMap<&str, Amount>,
    ) -> Option<(Vec<String>, u64)> {
        let names = &self.names;
        match (flame, key) {
            (Flame::Wasted | Flame::Aborts, &Key::Attempts { site, context, outcome }) => {
                let mut frames = self.transaction(context, Some(site));
                frames.push(names.outcome_label(outcome).to_owned());
                match outcome {
                    Outcome::Abort { variable, winner, .. } => {
                        frames.push(names.variable_label(variable));
                        if flame == Flame::Aborts {
                            frames.push(format!("lost to {}", names.winner_label(winner)));
                            return Some((frames, amount.count));
                        }
                        // The access that met the conflict may not have been counted.
                        Some((frames, amount.accesses.max(amount.count)))
                    }
                    Outcome::Commit => None,
                    _ => (flame == Flame::Wasted).then_some((frames, amount.accesses)),
                }
            }
            (Flame::Asleep, &Key::Waits { site, kind, behind }) => {
                let mean = amount.mean_nanos().or(waits[kind.label()].mean_nanos())?;
                let mut frames = vec![kind.label().to_owned()];
                frames.extend(self.transaction(None, site));
                frames.extend(behind.map(|id| format!("behind {}", names.site(id).label())));
                Some((frames, (mean * amount.count as f64 / 1e3).round() as u64))
            }
            (Flame::RemoteAccesses, &Key::RemoteAccesses { site, variable }) => {
                Some((vec![names.site(site).label(), names.variable_label(variable)], amount.count))
            }
            (_, Key::Samples { event, state, site, context, stack }) => {
                let shown_by = match names.text(*event) {
                    CPU_EVENT => Flame::Cpu,
                    "cache-misses" => Flame::CacheMisses,
                    "page-faults" => Flame::PageFaults,
                    _ => return None,
                };
                (shown_by == flame).then(|| {
                    let mut frames = vec![state.label().to_owned()];
                    frames.extend(self.transaction(*context, *site));
                    frames.extend(self.calls(stack));
                    (frames, amount.count)
                })
            }
            _ => None,
        }
    }

    fn transaction(&self, context: Option<ContextId>, site: Option<SiteId>) -> Vec<String> {
        let spans = self.names.spans(context).iter().take(MAX_DEPTH);
        let spans = spans.map(|span| format!("span {span}"));
        spans.chain(site.map(|id| self.names.site(id).label())).collect()
    }

    /// A call stack from the outside in, without the frames that start a thread.
    fn calls(&self, stack: &[FrameId]) -> Vec<String> {
        let mut functions: Vec<&Origin> = self.names.functions(stack).take(MAX_DEPTH).collect();
        if let Some(outermost) = functions.iter().rposition(|function| function.is_users()) {
            functions.truncate(outermost + 1);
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
