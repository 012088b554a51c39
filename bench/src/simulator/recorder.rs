//! Makes a recording of a simulation, for the same report as a real run's. It does not change the simulation.
//!
//! Counts are exact. The timeline has the first attempts and waits, and readings of the policy throughout.

use std::io;
use std::ops::Range;
use std::path::Path;

use rustc_hash::FxHashMap;
use txsched::policy::Cause;
use txsched::policy::driver::Note;
use txsched_traces::recording::{
    self, Amount, Count, Event, EventKind, Key, Origin, Outcome, Record, SiteId, WaitKind, Writer,
};

use super::agenda::Time;

/// The most attempts and waits, and the most events of all kinds, that are kept.
const TIMELINE: usize = 50_000;
const EVENTS: usize = 500_000;
/// About how many readings of levels and queues are kept, over all threads.
const READINGS: u64 = 20_000;

pub(super) struct Loss {
    pub cause: Cause,
    pub variable: Option<usize>,
    pub winner: Option<usize>,
}

#[derive(Clone, Copy, Default)]
struct Track {
    site: SiteId,
    next_level: Time,
    next_depth: Time,
}

pub(super) struct Recorder {
    /// Labels and causes, each numbered by its place.
    texts: Vec<&'static str>,
    tracks: Vec<Track>,
    counts: FxHashMap<(usize, Key), Amount>,
    events: Vec<Event>,
    /// The time between one thread's readings.
    period: Time,
    /// Whether the policy's level is that of all threads.
    shared_level: bool,
}

impl Recorder {
    pub fn new(threads: usize, end: Time, shared_level: bool) -> Self {
        let (tracks, period) = (vec![Track::default(); threads], end / READINGS * threads as u64);
        let (texts, counts, events) = Default::default();
        Self { texts, tracks, counts, events, period, shared_level }
    }

    fn number(&mut self, text: &'static str) -> u32 {
        let known = self.texts.iter().position(|&known| known == text);
        known.unwrap_or_else(|| {
            self.texts.push(text);
            self.texts.len() - 1
        }) as u32
    }

    fn count(&mut self, thread: usize, key: Key, amount: Amount) {
        *self.counts.entry((thread, key)).or_default() += amount;
    }

    fn event(&mut self, thread: usize, at: Time, kind: EventKind) {
        let sampled = matches!(kind, EventKind::Attempt { .. } | EventKind::Wait { .. } | EventKind::QueueMove { .. });
        if self.events.len() < if sampled { TIMELINE } else { EVENTS } {
            self.events.push(Event { thread: thread as u32, at: at / 1000, kind });
        } else if !sampled {
            self.count(thread, Key::DroppedEvents, Amount::times(1));
        }
    }

    pub fn enter(&mut self, thread: usize, label: &'static str) {
        self.tracks[thread].site = self.number(label);
    }

    fn attempt(&mut self, thread: usize, time: Range<Time>, accesses: u64, outcome: Outcome, winner: Option<usize>) {
        let (site, nanos, winner) = (self.tracks[thread].site, nanos(&time), winner.map(|winner| winner as u32));
        self.count(
            thread,
            Key::Attempts { site, context: None, outcome },
            Amount { count: 1, accesses, timed: 1, nanos },
        );
        self.event(thread, time.start, EventKind::Attempt { nanos, site, context: None, outcome, winner, accesses });
    }

    pub fn commit(&mut self, thread: usize, time: Range<Time>, accesses: u64) {
        self.attempt(thread, time, accesses, Outcome::Commit, None);
    }

    pub fn abort(&mut self, thread: usize, time: Range<Time>, accesses: u64, loss: Loss) {
        let (cause, variable) = (self.number(loss.cause.name()), loss.variable.map(|variable| variable as u64));
        let outcome = Outcome::Abort { cause, variable, winner: loss.winner.map(|winner| self.tracks[winner].site) };
        self.attempt(thread, time, accesses, outcome, loss.winner);
    }

    pub fn wait(&mut self, thread: usize, time: Range<Time>, kind: WaitKind, behind: Option<usize>) {
        let (site, nanos) = (Some(self.tracks[thread].site), nanos(&time));
        let key = Key::Waits { site, kind, behind: behind.map(|winner| self.tracks[winner].site) };
        self.count(thread, key, Amount { count: 1, accesses: 0, timed: 1, nanos });
        self.event(thread, time.start, EventKind::Wait { nanos, kind, behind: behind.map(|winner| winner as u32) });
    }

    pub fn miss(&mut self, thread: usize, variable: usize) {
        let key = Key::RemoteAccesses { site: self.tracks[thread].site, variable: Some(variable as u64) };
        // Kept for all threads together, as there may be a count for every variable.
        self.count(ANY_THREAD, key, Amount::times(1));
    }

    pub fn escalation(&mut self, thread: usize, now: Time) {
        let site = self.tracks[thread].site;
        self.count(thread, Key::Escalations { site }, Amount::times(1));
        self.event(thread, now, EventKind::Escalation { site });
    }

    pub fn queue_move(&mut self, thread: usize, now: Time, from: Option<usize>, to: usize) {
        self.count(thread, Key::QueueMoves, Amount::times(1));
        self.event(thread, now, EventKind::QueueMove { from: from.map(|from| from as u32), to: to as u32 });
    }

    pub fn note(&mut self, thread: usize, now: Time, note: Note) {
        let (period, shared, track) = (self.period, self.shared_level, &mut self.tracks[thread]);
        let is_due = |next: &mut Time| (now >= *next).then(|| *next = now + period).is_some();
        let reading = |level, serialized, switched| EventKind::Level {
            runtime: 0,
            shared,
            level: level as f32,
            serialized,
            switched,
        };
        let kind = match note {
            Note::Switch { level, serializing } => {
                self.count(thread, Key::Switches, Amount::times(1));
                reading(level, serializing, true)
            }
            Note::Level { level, serializing } if is_due(&mut track.next_level) => reading(level, serializing, false),
            Note::QueueDepth { queue, depth } if is_due(&mut track.next_depth) => {
                EventKind::QueueDepth { queue: queue as u32, depth: depth as u32 }
            }
            Note::Level { .. } | Note::QueueDepth { .. } => return,
        };
        self.event(thread, now, kind);
    }

    /// Writes the recording of the folder `dir`. `definitions` describe the program, its runtime and its threads.
    pub fn write(
        self,
        dir: &Path,
        definitions: Vec<Record>,
        origin: &dyn Fn(usize) -> Origin,
        end: Time,
    ) -> io::Result<()> {
        let named = |name| Origin { name: Some(name), ..Origin::default() };
        let mut writer = Writer::create(dir, recording::DEFAULT_LIMIT)?;
        definitions.iter().try_for_each(|record| writer.write(record))?;
        let (mut sites, mut variables) = (Vec::new(), Vec::new());
        for (_, key) in self.counts.keys() {
            if let Key::Attempts { outcome: Outcome::Abort { variable, .. }, .. }
            | Key::RemoteAccesses { variable, .. } = key
            {
                variables.extend(*variable);
            }
            if let Key::Attempts { site, .. } | Key::RemoteAccesses { site, .. } | Key::Waits { site: Some(site), .. } =
                key
            {
                sites.push(*site);
            }
        }
        for (id, text) in (0..).zip(&self.texts) {
            let is_site = sites.contains(&id) || self.tracks.iter().any(|track| track.site == id);
            let text = (*text).to_owned();
            writer.write(&if is_site {
                Record::Site { id, origin: named(text) }
            } else {
                Record::Text { id, text }
            })?;
        }
        variables.sort_unstable();
        variables.dedup();
        variables.into_iter().try_for_each(|id| writer.write(&Record::Variable { id, origin: origin(id as usize) }))?;
        writer.write(&Record::Unavailable {
            what: "stack samples".into(),
            reason: "the run was simulated".into(),
            remedy: "use `txsched run` or `txsched compare`".into(),
        })?;
        for ((thread, key), amount) in self.counts {
            writer.write(&Record::Count(Count {
                thread: (thread != ANY_THREAD).then_some(thread as u32),
                key,
                amount,
            }))?;
        }
        self.events.into_iter().try_for_each(|event| writer.write(&Record::Event(event)))?;
        writer.finish(end / 1000).map(drop)
    }
}

const ANY_THREAD: usize = usize::MAX;

fn nanos(time: &Range<Time>) -> u64 {
    time.end / 1000 - time.start / 1000
}
