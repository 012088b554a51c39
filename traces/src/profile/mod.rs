//! A recording, read once and boiled down to what reports need.

mod bodies;
mod culprits;
mod folded;
pub(crate) mod levels;
mod names;
pub(crate) mod perfetto;
mod sharing;
mod summary;
mod thinned;

use std::collections::BTreeMap;
use std::hash::Hash;
use std::io::Read;
use std::path::Path;

use rustc_hash::FxHashMap;

pub use bodies::Bodies;
pub use culprits::{Cost, Culprit};
pub use folded::{Flame, Stacks};
pub use levels::Oscillation;
pub use summary::{Counter, Function, Pair, Site, Summary, Unavailable, Variable};

use crate::display::printable;
use crate::recording::{Amount, Count, Event, EventKind, Key, Outcome, ReadError, Reader, Record, RuntimeId, ThreadId};
use levels::{Reading, Track};
use names::Names;
use sharing::Sharing;
use thinned::Thinned;

/// Past this many entries, a table takes no more detail, which bounds memory.
const MAX_ENTRIES: usize = 900_000;

/// The analysis of one recording.
#[derive(Debug, Default)]
pub struct Profile {
    pub(crate) program: Option<(String, u32)>,
    pub(crate) runtimes: BTreeMap<RuntimeId, Runtime>,
    pub(crate) names: Names,
    pub(crate) threads: BTreeMap<ThreadId, Thread>,
    /// By runtime and, unless the level is shared, thread.
    pub(crate) tracks: BTreeMap<(RuntimeId, Option<ThreadId>), Track>,
    /// The running totals at each tick.
    pub(crate) progress: Vec<Progress>,
    /// The latest time that the recording mentions.
    pub(crate) end: u64,
    pub(crate) totals: FxHashMap<Key, Amount>,
    counters: BTreeMap<(String, ThreadId), (u64, bool)>,
    unavailable: Vec<Unavailable>,
    /// Commits, other attempts, waits and the rest: kept apart so that rare kinds survive thinning.
    kept: [Thinned<Event>; 4],
    sharing: Sharing,
    so_far: Progress,
    events: u64,
    finished: bool,
}

#[derive(Debug)]
pub(crate) struct Runtime {
    pub engine: String,
    pub policy: String,
    pub thresholds: Option<(f32, f32)>,
}

#[derive(Debug, Default)]
pub(crate) struct Thread {
    pub commits: u64,
    pub aborts: u64,
    /// The times of its first and last events.
    span: Option<(u64, u64)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Progress {
    pub at: u64,
    pub commits: u64,
    pub aborts: u64,
}

/// What nearly every record updates: hashed while a recording is read, and put in order afterwards.
#[derive(Default)]
struct Unordered {
    threads: FxHashMap<ThreadId, Thread>,
    tracks: FxHashMap<(RuntimeId, Option<ThreadId>), Track>,
}

impl Profile {
    /// Reads the recording in the folder `dir`.
    pub fn load(dir: &Path) -> Result<Self, ReadError> {
        Self::read(Reader::open(dir)?)
    }

    /// Reads a recording to its end, or to where it was cut.
    pub fn read(reader: Reader<impl Read>) -> Result<Self, ReadError> {
        let (mut profile, mut unordered) = (Self::default(), Unordered::default());
        for record in reader {
            profile.add(record?, &mut unordered);
        }
        profile.names.shorten_paths();
        profile.threads.extend(unordered.threads);
        profile.tracks.extend(unordered.tracks);
        let spans = profile.threads.values().filter_map(|thread| thread.span);
        let whole = spans.reduce(widen).unwrap_or_default();
        profile.end = profile.end.max(whole.1);
        for (&(_, thread), track) in &mut profile.tracks {
            track.close(thread.and_then(|id| profile.threads.get(&id)?.span).unwrap_or(whole));
        }
        Ok(profile)
    }

    fn add(&mut self, record: Record, unordered: &mut Unordered) {
        match record {
            Record::Event(event) => self.add_event(event, unordered),
            Record::Count(count) => self.add_count(count, unordered),
            Record::Burst(burst) => self.sharing.add(*burst),
            Record::Program { name, cpus } => self.program = Some((printable(&name), cpus)),
            Record::Runtime { id, engine, policy, thresholds } => {
                let (engine, policy) = (printable(&engine), printable(&policy));
                let thresholds = thresholds.filter(|(low, high)| (low + high).is_finite());
                self.runtimes.insert(id, Runtime { engine, policy, thresholds });
            }
            Record::Counter { thread, name, value, scaled } => {
                unordered.threads.entry(thread).or_default();
                self.counters.insert((printable(&name), thread), (value, scaled));
            }
            Record::Unavailable { what, reason, remedy } => {
                let entry = Unavailable { what, reason, remedy };
                if self.unavailable.len() < 100 && !self.unavailable.contains(&entry) {
                    self.unavailable.push(entry);
                }
            }
            Record::Tick(at) | Record::End(at) => {
                self.finished = matches!(record, Record::End(_));
                self.end = self.end.max(at);
                self.progress.push(Progress { at: self.end, ..self.so_far });
            }
            definition => self.names.define(definition),
        }
    }

    fn add_count(&mut self, Count { thread, mut key, amount }: Count, unordered: &mut Unordered) {
        if let Key::Attempts { outcome, .. } = key {
            let (commits, aborts) = match outcome {
                Outcome::Commit => (amount.count, 0),
                Outcome::Abort { .. } => (0, amount.count),
                _ => (0, 0),
            };
            add(&mut self.so_far.commits, commits);
            add(&mut self.so_far.aborts, aborts);
            if let Some(thread) = thread {
                let thread = unordered.threads.entry(thread).or_default();
                add(&mut thread.commits, commits);
                add(&mut thread.aborts, aborts);
            }
        }
        if let Some(total) = self.totals.get_mut(&key) {
            return *total += amount;
        }
        if self.totals.len() >= MAX_ENTRIES {
            key = key.without_detail();
        }
        *self.totals.entry(key).or_default() += amount;
    }

    fn add_event(&mut self, event: Event, unordered: &mut Unordered) {
        self.events += 1;
        let span = (event.at, event.end());
        let thread = unordered.threads.entry(event.thread).or_default();
        thread.span = Some(thread.span.map_or(span, |known| widen(known, span)));
        match event.kind {
            EventKind::Level { runtime, shared, level, serialized, switched } => {
                let level = if level.is_nan() { 0.0 } else { level.clamp(0.0, 1.0) };
                let track = unordered.tracks.entry((runtime, (!shared).then_some(event.thread)));
                let reading = Reading { at: event.at, level, serialized, switched };
                track.or_default().readings.push(reading);
            }
            EventKind::Attempt { outcome: Outcome::Commit, .. } => self.kept[0].push(event),
            EventKind::Attempt { .. } => self.kept[1].push(event),
            EventKind::Wait { .. } => self.kept[2].push(event),
            _ => self.kept[3].push(event),
        }
    }

    /// The sum of the totals whose key passes `test`.
    pub(crate) fn total(&self, test: impl Fn(&Key) -> bool) -> Amount {
        let mut total = Amount::default();
        self.totals.iter().filter(|(key, _)| test(key)).for_each(|(_, &amount)| total += amount);
        total
    }

    /// The totals, summed by what `label` makes of their keys.
    pub(crate) fn group<L: Ord + Hash>(&self, label: impl Fn(&Key) -> Option<L>) -> BTreeMap<L, Amount> {
        let mut groups = FxHashMap::<L, Amount>::default();
        for (key, &amount) in &self.totals {
            if let Some(label) = label(key) {
                *groups.entry(label).or_default() += amount;
            }
        }
        groups.into_iter().collect()
    }

    /// What a level belongs to: a thread, or all of a runtime's.
    pub(crate) fn track_name(&self, (runtime, thread): (RuntimeId, Option<ThreadId>)) -> String {
        let owner = thread.map_or("all threads".to_owned(), |id| self.names.thread(id));
        match self.runtimes.get(&runtime) {
            Some(runtime) if self.runtimes.len() > 1 => format!("{owner} ({})", runtime.policy),
            _ => owner,
        }
    }
}

fn add(total: &mut u64, more: u64) {
    *total = total.saturating_add(more);
}

fn widen(a: (u64, u64), b: (u64, u64)) -> (u64, u64) {
    (a.0.min(b.0), a.1.max(b.1))
}
