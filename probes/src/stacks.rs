//! Gives each stack sample its outcome, and names its frames.
//!
//! A sample is taken before anyone knows whether the attempt will commit. So a thread looks at its
//! ring's head at every attempt boundary, which costs one load, and if the head has moved it sends a
//! [`Mark`] for the stretch of the ring in between. A sample waits here for the first mark that
//! covers it. A wait inside an attempt is marked before the attempt is, and so keeps its samples.
//!
//! Samples that found the ring full count as copies of the one before them. Since the thread empties its ring at each
//! mark, that one has their state and transaction, and only their stacks are an estimate.

use std::collections::VecDeque;
use std::mem;
use std::ops::RangeInclusive;

use rustc_hash::{FxHashMap, FxHashSet};
use txsched_traces::recording::{Amount, Key, Origin, Record, SiteId, State, TextId};

use crate::os::{self, RawSample, Stack, Unavailable, Unwinder, Weight};
use crate::spans::Path;

/// A sample that this many later ones have followed without a mark was taken outside transactions.
const MAX_UNMARKED: usize = 4096;
/// The frame that stands for the callers lost from a truncated stack. No code has this address.
const TRUNCATED: u64 = 0;
/// Truncation is reported once it affects one sample in this many.
const NOTABLE_TRUNCATION: u64 = 20;

/// What a thread was doing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Activity {
    pub state: State,
    pub site: Option<SiteId>,
    pub path: Path,
}

impl Activity {
    pub const OUTSIDE: Self = Self { state: State::Outside, site: None, path: Path(0) };
}

/// What a thread was doing while the samples at these ring positions were taken.
pub(crate) struct Mark {
    pub positions: RangeInclusive<u64>,
    pub activity: Activity,
}

struct Sample {
    position: u64,
    stack: Stack,
    weight: Weight,
}

/// One thread's samples that are not settled yet.
#[derive(Default)]
pub(crate) struct Unmarked {
    /// Those that no mark has covered, oldest first.
    waiting: VecDeque<Sample>,
    /// The newest of the others.
    counted: Option<(Activity, Sample)>,
}

/// The samples of all threads.
#[derive(Default)]
pub(crate) struct Stacks {
    unwinder: Unwinder,
    counts: FxHashMap<(Activity, Stack), Amount>,
    seen: FxHashSet<u64>,
    unnamed: Vec<u64>,
    total: u64,
    truncated: u64,
    has_names: bool,
    has_lines: bool,
}

impl Stacks {
    /// Takes in a thread's new samples. Those that `marks` cover must be among them, or older.
    pub fn add(&mut self, unmarked: &mut Unmarked, samples: &[RawSample], marks: &[Mark], is_last: bool) {
        let Unmarked { waiting, counted } = unmarked;
        for sample in samples {
            if sample.lost_before > 0 {
                self.make_up_for(sample.lost_before, waiting.back_mut(), counted.as_ref());
            }
            let stack = self.unwinder.unwind(sample);
            waiting.push_back(Sample { position: sample.position, stack, weight: sample.weight });
        }
        let mut settle = |activity, sample: Sample| {
            self.count(activity, sample.stack.clone(), sample.weight);
            if counted.as_ref().is_none_or(|(_, newest)| newest.position < sample.position) {
                *counted = Some((activity, sample));
            }
        };
        for mark in marks {
            let first = waiting.partition_point(|sample| sample.position < *mark.positions.start());
            let end = waiting.partition_point(|sample| sample.position <= *mark.positions.end());
            waiting.drain(first..end.max(first)).for_each(|sample| settle(mark.activity, sample));
        }
        let given_up = waiting.len().saturating_sub(if is_last { 0 } else { MAX_UNMARKED });
        waiting.drain(..given_up).for_each(|sample| settle(Activity::OUTSIDE, sample));
    }

    /// Counts `lost` samples as copies of the newer of `waiting` and `counted`.
    fn make_up_for(&mut self, lost: u64, waiting: Option<&mut Sample>, counted: Option<&(Activity, Sample)>) {
        let copies = |of: Weight, samples: u64| Weight { samples, events: of.events / of.samples * samples };
        match (waiting, counted) {
            (Some(last), _) if counted.is_none_or(|(_, other)| other.position < last.position) => {
                last.weight = copies(last.weight, last.weight.samples + lost);
            }
            (_, Some((activity, last))) => self.count(*activity, last.stack.clone(), copies(last.weight, lost)),
            _ => {}
        }
    }

    fn count(&mut self, activity: Activity, mut stack: Stack, weight: Weight) {
        self.total += weight.samples;
        if stack.truncated {
            self.truncated += weight.samples;
            stack.addresses.push(TRUNCATED);
        }
        self.unnamed.extend(stack.addresses.iter().filter(|&&address| self.seen.insert(address)));
        let amount = Amount { accesses: weight.events, ..Amount::times(weight.samples) };
        *self.counts.entry((activity, stack)).or_default() += amount;
    }

    /// The samples counted since the last call.
    pub fn take_counts(&mut self, event: TextId) -> impl Iterator<Item = (Key, Amount)> + use<> {
        mem::take(&mut self.counts).into_iter().map(move |((Activity { state, site, path }, stack), amount)| {
            (Key::Samples { event, state, site, context: path.id(), stack: stack.addresses }, amount)
        })
    }

    /// Resolves the addresses first seen since the last call. This reads the program's files, and is slow.
    pub fn name_frames(&mut self) -> impl Iterator<Item = Record> + use<> {
        let unnamed = mem::take(&mut self.unnamed);
        let mut frames = os::resolve(&unnamed);
        for Origin { name, file, .. } in frames.values().flatten() {
            self.has_names |= name.as_ref().is_some_and(|name| name.contains("::"));
            // The standard library can come with lines of its own, however the program was built.
            self.has_lines |= file.as_ref().is_some_and(|file| file.ends_with(".rs") && !is_precompiled(file));
        }
        // Debug information has whole paths, where transactions and variables have relative ones.
        let folder = std::env::current_dir().unwrap_or_default();
        for file in frames.values_mut().flatten().filter_map(|origin| origin.file.as_mut()) {
            if let (Some(_), Ok(inside)) = (folder.parent(), std::path::Path::new(file).strip_prefix(&folder)) {
                *file = inside.display().to_string();
            }
        }
        if unnamed.contains(&TRUNCATED) {
            let name = Some("[truncated]".to_owned());
            frames.insert(TRUNCATED, vec![Origin { name, ..Default::default() }]);
        }
        frames.into_iter().map(|(id, symbols)| Record::Frame { id, symbols })
    }

    /// What the stacks lack, once their frames are named.
    pub fn shortcomings(&self) -> Vec<(&'static str, Unavailable)> {
        let mut found = Vec::new();
        if self.total > 0 && !self.has_names {
            let remedy = "build with `CARGO_PROFILE_RELEASE_STRIP=none`";
            found.push(("function names", Unavailable::new("the program was stripped of its symbols", remedy)));
        } else if self.total > 0 && !self.has_lines {
            let remedy = "build with `CARGO_PROFILE_RELEASE_DEBUG=limited`, which does not slow it down";
            let why = Unavailable::new("the program holds no debug information", remedy);
            found.push(("source lines and inlined functions in stacks", why));
        }
        if self.truncated * NOTABLE_TRUNCATION > self.total {
            let (truncated, total) = (self.truncated, self.total);
            let reason = format!("{truncated} of {total} stacks could not be followed to their outermost callers");
            let remedy =
                "profile a release build on fewer threads: a sample copies only the top 10 to 24 KiB of a stack";
            found.push(("complete stacks", Unavailable::new(reason, remedy)));
        }
        found
    }
}

fn is_precompiled(file: &str) -> bool {
    ["/rustc/", "/rust/deps/", "library/"].iter().any(|root| file.starts_with(root))
}
