//! The background writer: empties the threads' buffers into the recording.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::Duration;

use rustc_hash::FxHashSet;
use txsched::observe::Installed;
use txsched_traces::recording::{Amount, Count, Event, EventKind, Key, Origin, Outcome, Record, ThreadId, Writer};

use crate::options::Options;
use crate::os::Unavailable;
use crate::shared::{Channel, EVENT_TEXT, MIN_INTERVAL, Message, SharedState};
use crate::sites;
use crate::spans::Path;
use crate::stacks::{Stacks, Unmarked};
use crate::tally::Watch;

const MILLISECOND: u64 = 1_000_000;
/// The pause between passes over the threads, and how much each thread adds to it.
const PAUSE: Duration = Duration::from_millis(10);
const PAUSE_A_THREAD: Duration = Duration::from_micros(20);
/// The pause for this many passes after a ring that cannot grow has overflowed.
const SHORT_PAUSE: Duration = Duration::from_millis(2);
const HURRIED_PASSES: u32 = 500;
/// How often totals reach the file. A kill loses no more than this.
const FLUSH_PERIOD: u64 = 250 * MILLISECOND;
/// Frames are named when the run ends and, in case it is killed, at this time and its doublings.
const FIRST_NAMING: u64 = 4_000 * MILLISECOND;
/// Paced events are held to about this many a millisecond, over all threads.
const EVENTS_A_MILLISECOND: u64 = 40;
const MAX_INTERVAL: u64 = 1_000 * MILLISECOND;
/// Each flush reads the counters of about this many live threads, in turn.
const COUNTED_A_FLUSH: usize = 8;
/// Definitions are remembered, to be written once, up to this many.
const MAX_DEFINED: usize = 1 << 18;

/// What the writer keeps for each thread.
struct Thread {
    channel: Arc<Channel>,
    lasting: Vec<Watch>,
    passing: Vec<Watch>,
    unmarked: Unmarked,
}

#[derive(PartialEq, Eq, Hash)]
enum Defined {
    Text(u32),
    Site(u32),
    Variable(u64),
    Runtime(u32),
    Context(u32),
}

/// What one visit to a thread includes.
#[derive(Clone, Copy)]
struct Visit {
    totals: bool,
    counters: bool,
    is_last: bool,
}

pub(crate) struct Collector {
    shared: Arc<SharedState>,
    writer: Writer,
    stacks: Stacks,
    defined: FxHashSet<Defined>,
    paced_events: u64,
    flushes: usize,
    /// How many more passes follow each other after a short pause.
    hurried_passes: u32,
    throttles: u64,
}

impl Collector {
    /// Writes what is known before the run.
    pub fn new(shared: Arc<SharedState>, writer: Writer, options: &Options) -> io::Result<Self> {
        let (stacks, defined) = Default::default();
        let mut this = Self {
            shared: shared.clone(),
            writer,
            stacks,
            defined,
            paced_events: 0,
            flushes: 0,
            hurried_passes: 0,
            throttles: 0,
        };
        let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
        let name = program.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let cpus = std::thread::available_parallelism().map_or(1, |cpus| cpus.get() as u32);
        this.writer.write(&Record::Program { name, cpus })?;
        if let Some(event) = options.event {
            this.writer.write(&Record::Text { id: EVENT_TEXT, text: event.metric().name().into() })?;
        }
        for (what, why) in shared.counters.caveats() {
            this.unavailable(what, why)?;
        }
        match &shared.sampler {
            None => {
                this.unavailable("stack samples", &Unavailable::new("they were turned off", "name an event to sample"))?
            }
            Some(Err(why)) => this.unavailable("stack samples", why)?,
            Some(Ok(sampler)) => sampler.caveats().iter().try_for_each(|(what, why)| this.unavailable(what, why))?,
        }
        this.writer.flush(0)?;
        Ok(this)
    }

    /// Collects until the recording stops or a write fails.
    pub fn run(mut self, installed: Installed) -> io::Result<()> {
        let mut threads = Vec::new();
        let result = self.collect(&mut threads);
        // After a failure the threads still hold their instruments.
        let arrivals = std::iter::from_fn(|| self.shared.arrivals.pop());
        threads
            .into_iter()
            .map(|thread| thread.channel)
            .chain(arrivals)
            .for_each(|channel| channel.instruments.close());
        drop(installed);
        self.finish(result?)
    }

    /// Returns the time at which the recording stopped.
    fn collect(&mut self, threads: &mut Vec<Thread>) -> io::Result<u64> {
        let (mut last_pass, mut last_flush, mut next_naming) = (0, 0, FIRST_NAMING);
        loop {
            // Pairs with the store in `Recording::stop`: what happened before that is in the last pass.
            let is_last = self.shared.stopping.load(Acquire);
            let now = self.shared.now();
            let flush = is_last || now - last_flush >= FLUSH_PERIOD;
            self.pass(threads, flush, is_last)?;
            if flush {
                self.flush(now)?;
                last_flush = now;
            }
            if is_last {
                return Ok(now);
            }
            if now >= next_naming {
                self.name_frames()?;
                next_naming = now * 2;
            }
            self.steer(now - last_pass);
            last_pass = now;
            self.hurried_passes = self.hurried_passes.saturating_sub(1);
            let pause = if self.hurried_passes > 0 { SHORT_PAUSE } else { PAUSE };
            std::thread::park_timeout(pause + PAUSE_A_THREAD * threads.len() as u32);
        }
    }

    fn pass(&mut self, threads: &mut Vec<Thread>, totals: bool, is_last: bool) -> io::Result<()> {
        let arrivals = (0..self.shared.arrivals.len()).map_while(|_| self.shared.arrivals.pop());
        threads.extend(arrivals.map(|channel| Thread {
            channel,
            lasting: Vec::new(),
            passing: Vec::new(),
            unmarked: Unmarked::default(),
        }));
        let turns = threads.len().div_ceil(COUNTED_A_FLUSH);
        for index in (0..threads.len()).rev() {
            let thread = &mut threads[index];
            // `get_mut` acquires all that the thread did before it dropped its end of the channel.
            let is_last = is_last || Arc::get_mut(&mut thread.channel).is_some();
            let counters = totals && index % turns == self.flushes % turns;
            self.visit(thread, Visit { totals: totals || is_last, counters, is_last })?;
            if is_last {
                threads.swap_remove(index);
            }
        }
        Ok(())
    }

    fn visit(&mut self, Thread { channel, lasting, passing, unmarked }: &mut Thread, visit: Visit) -> io::Result<()> {
        let thread = channel.id;
        // Marks are taken before samples, so every sample that they cover is in the harvest.
        let mut marks = Vec::new();
        for message in (0..channel.messages.len()).map_while(|_| channel.messages.pop()) {
            match message {
                Message::Event(at, kind) => self.event(Event { thread, at, kind })?,
                Message::Lasting(watch) => self.define_ids(&watch.key).map(|()| lasting.push(*watch))?,
                Message::Passing(watch) => passing.push(*watch),
                Message::Retire => passing.drain(..).try_for_each(|mut watch| self.total(thread, &mut watch))?,
                Message::Variable { id, name, location, member } => {
                    if self.is_new(Defined::Variable(id)) {
                        let origin = Origin { name, file: Some(location.file().into()), line: Some(location.line()) };
                        self.writer.write(&Record::Variable { id, origin })?;
                        member.map_or(Ok(()), |member| self.writer.write(&Record::Member { id, member: *member }))?;
                    }
                }
                Message::Definition(record) => self.define(&record)?,
                Message::Mark(mark) => marks.push(mark),
            }
        }
        if visit.is_last {
            channel.instruments.close();
        }
        let harvest = channel.instruments.harvest(visit.counters);
        self.stacks.add(unmarked, &harvest.samples, &marks, visit.is_last);
        self.throttles += harvest.losses.throttles;
        if harvest.losses.samples > 0 {
            self.count(Some(thread), Key::DroppedSamples, Amount::times(harvest.losses.samples))?;
            if !matches!(&self.shared.sampler, Some(Ok(sampler)) if channel.instruments.enlarge(sampler)) {
                self.hurried_passes = HURRIED_PASSES;
            }
        }
        for reading in harvest.readings {
            let (name, value, scaled) = (reading.metric.name().into(), reading.value, reading.scaled);
            self.writer.write(&Record::Counter { thread, name, value, scaled })?;
        }
        if visit.totals {
            lasting.iter_mut().chain(passing).try_for_each(|watch| self.total(thread, watch))?;
        }
        Ok(())
    }

    fn total(&mut self, thread: ThreadId, watch: &mut Watch) -> io::Result<()> {
        watch.increment().map_or(Ok(()), |amount| self.count(Some(thread), watch.key.clone(), amount))
    }

    fn event(&mut self, event: Event) -> io::Result<()> {
        self.paced_events += u64::from(!matches!(event.kind, EventKind::Level { switched: true, .. }));
        self.writer.write(&Record::Event(event))
    }

    fn count(&mut self, thread: Option<ThreadId>, key: Key, amount: Amount) -> io::Result<()> {
        self.define_ids(&key)?;
        self.writer.write(&Record::Count(Count { thread, key, amount }))
    }

    /// Defines the sites, spans and cause in `key`. An event uses no id that is not also in some key.
    fn define_ids(&mut self, key: &Key) -> io::Result<()> {
        let (sites, context, cause) = match *key {
            Key::Attempts { site, context, outcome: Outcome::Abort { cause, winner, .. } } => {
                ([Some(site), winner], context, Some(cause))
            }
            Key::Attempts { site, context, .. } => ([Some(site), None], context, None),
            Key::Samples { site, context, .. } => ([site, None], context, None),
            Key::Waits { site, behind, .. } => ([site, behind], None, None),
            Key::WaitsInSpans { site, context, behind, .. } => ([Some(site), behind], Some(context), None),
            Key::Escalations { site } | Key::RemoteAccesses { site, .. } => ([Some(site), None], None, None),
            _ => return Ok(()),
        };
        for id in sites.into_iter().flatten() {
            if self.is_new(Defined::Site(id)) {
                self.writer.write(&Record::Site { id, origin: sites::origin(id) })?;
            }
        }
        if let Some(id) = context.filter(|&id| self.is_new(Defined::Context(id))) {
            self.writer.write(&Record::Context { id, spans: Path(id).names() })?;
        }
        if let Some(id) = cause.filter(|&id| self.is_new(Defined::Text(id)))
            && let Some(name) = self.shared.cause_name(id)
        {
            self.writer.write(&Record::Text { id, text: name.into() })?;
        }
        Ok(())
    }

    fn define(&mut self, record: &Record) -> io::Result<()> {
        match *record {
            Record::Runtime { id, .. } if !self.is_new(Defined::Runtime(id)) => Ok(()),
            _ => self.writer.write(record),
        }
    }

    fn is_new(&mut self, definition: Defined) -> bool {
        if self.defined.len() >= MAX_DEFINED {
            self.defined.clear();
        }
        self.defined.insert(definition)
    }

    /// Keeps the rate of events in bounds, however many threads and cores there are.
    fn steer(&mut self, elapsed: u64) {
        let allowed = elapsed * EVENTS_A_MILLISECOND / MILLISECOND;
        let interval = self.shared.interval();
        let interval =
            if std::mem::take(&mut self.paced_events) > allowed { interval * 3 / 2 } else { interval * 7 / 8 };
        self.shared.interval.store(interval.clamp(MIN_INTERVAL, MAX_INTERVAL), Relaxed);
        self.shared.allow_another_thread_perf();
    }

    fn flush(&mut self, now: u64) -> io::Result<()> {
        for (key, samples) in self.stacks.take_counts(EVENT_TEXT) {
            self.count(None, key, samples)?;
        }
        self.flushes += 1;
        self.writer.flush(now)
    }

    fn name_frames(&mut self) -> io::Result<()> {
        self.stacks.name_frames().try_for_each(|frame| self.writer.write(&frame))
    }

    fn finish(mut self, end: u64) -> io::Result<()> {
        self.name_frames()?;
        for (what, why) in self.stacks.shortcomings() {
            self.unavailable(what, &why)?;
        }
        for (what, why) in self.shared.shortfalls() {
            self.unavailable(&what, &why)?;
        }
        if self.throttles > 0 {
            let reason = format!("the kernel paused the sampling {} times, each until its next tick", self.throttles);
            let remedy = "lower the frequency, or raise `kernel.perf_event_max_sample_rate`";
            self.unavailable("stack samples while throttled", &Unavailable::new(reason, remedy))?;
        }
        self.writer.finish(end).map(drop)
    }

    fn unavailable(&mut self, what: &str, why: &Unavailable) -> io::Result<()> {
        let Unavailable { reason, remedy } = why.clone();
        self.writer.write(&Record::Unavailable { what: what.into(), reason, remedy })
    }
}
