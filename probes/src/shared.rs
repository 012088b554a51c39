//! What the threads of one recording share with its writer.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use crossbeam_queue::SegQueue;
use once_cell::race::OnceBox;
use txsched::policy::Cause;
use txsched_traces::recording::{EventKind, Member, Record, TextId, ThreadId, VarId};

use crate::estimate::Sharers;
use crate::instruments::{Cursor, Instruments};
use crate::options::Options;
use crate::os::{Counters, Sampler, Unavailable};
use crate::stacks::Mark;
use crate::tally::Watch;
use crate::variables::StandIns;

/// A thread timestamps about one occurrence of each sort in this many nanoseconds, or fewer.
pub(crate) const MIN_INTERVAL: u64 = 100_000;
/// Opening perf for a thread costs tens of microseconds. This many threads may do so in a burst;
/// after that, the writer allows one more at each of its passes.
const PERF_BURST: usize = 512;
/// How many events may wait for the writer: in all, and at least and at most in one thread's buffer.
const EVENTS_IN_ALL: usize = 1 << 19;
const EVENTS_A_THREAD: (usize, usize) = (64, 4096);

/// The id of the sampled event's name.
pub(crate) const EVENT_TEXT: TextId = 0;
const FIRST_CAUSE_TEXT: TextId = 1;

/// What a thread tells the writer.
pub(crate) enum Message {
    /// Something that happened at a time. Only these are ever dropped.
    Event(u64, EventKind),
    /// A new total.
    Lasting(Box<Watch>),
    /// A new total, which the next `Retire` ends.
    Passing(Box<Watch>),
    /// The thread has added its last to every passing total so far.
    Retire,
    Variable {
        id: VarId,
        name: Option<String>,
        location: &'static Location<'static>,
        member: Option<Box<Member>>,
    },
    Definition(Box<Record>),
    Mark(Mark),
}

/// One thread's line to the writer.
pub(crate) struct Channel {
    pub id: ThreadId,
    /// With a single producer, a push never waits.
    pub messages: SegQueue<Message>,
    pub instruments: Instruments,
}

pub(crate) struct SharedState {
    start: Instant,
    /// How much longer anything seems to take for being timed.
    pub clock_cost: u64,
    pub counters: Counters,
    pub sampler: Option<Result<Sampler, Unavailable>>,
    pub stand_ins: StandIns,
    pub sharers: Option<Sharers>,
    /// The threads that the writer has not seen yet.
    pub arrivals: SegQueue<Arc<Channel>>,
    /// The pacers' interval, which the writer lengthens when too many events arrive.
    pub interval: AtomicU64,
    pub stopping: AtomicBool,
    /// How many transactions and touches the bursts hold.
    pub sampled: AtomicU64,
    /// The names of the causes of aborts seen so far, by their text's id.
    causes: [OnceBox<&'static str>; 32],
    live_threads: AtomicUsize,
    threads: AtomicU32,
    perf_allowance: AtomicUsize,
    unsampled: Shortfall,
    uncounted: Shortfall,
}

/// How many threads went without something, and the first one's reason.
#[derive(Default)]
struct Shortfall(AtomicU32, OnceBox<Unavailable>);

impl Shortfall {
    fn note(&self, why: Unavailable) {
        self.0.fetch_add(1, Relaxed);
        self.1.get_or_init(|| Box::new(why));
    }
}

impl SharedState {
    pub fn new(options: &Options) -> Self {
        Self {
            clock_cost: (0..64).map(|_| Instant::now().elapsed().as_nanos() as u64).min().unwrap_or(0),
            counters: Counters::probe(),
            sampler: options.event.map(|event| Sampler::probe(event.metric(), options.frequency)),
            stand_ins: StandIns::default(),
            sharers: options.estimate.then(Sharers::new),
            arrivals: SegQueue::new(),
            interval: MIN_INTERVAL.into(),
            causes: Default::default(),
            live_threads: 0.into(),
            stopping: false.into(),
            sampled: 0.into(),
            threads: 0.into(),
            perf_allowance: PERF_BURST.into(),
            unsampled: Shortfall::default(),
            uncounted: Shortfall::default(),
            start: Instant::now(),
        }
    }

    /// Nanoseconds since the recording began.
    pub fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    #[inline]
    pub fn interval(&self) -> u64 {
        self.interval.load(Relaxed)
    }

    /// The id of the text that names `cause`.
    pub fn cause_text(&self, cause: Cause) -> TextId {
        self.causes[cause as usize].get_or_init(|| Box::new(cause.name()));
        FIRST_CAUSE_TEXT + cause as TextId
    }

    pub fn cause_name(&self, text: TextId) -> Option<&'static str> {
        self.causes.get(text.checked_sub(FIRST_CAUSE_TEXT)? as usize)?.get().copied()
    }

    /// How many messages a thread may have waiting before its events are dropped.
    pub fn buffer_capacity(&self) -> usize {
        (EVENTS_IN_ALL / self.live_threads.load(Relaxed).max(1)).clamp(EVENTS_A_THREAD.0, EVENTS_A_THREAD.1)
    }

    /// Starts measuring the calling thread, and introduces it to the writer.
    pub fn join(&self) -> (Arc<Channel>, Cursor) {
        let with_perf = self.perf_allowance.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok();
        let ring = self.sampler.as_ref().and_then(|sampler| sampler.as_ref().ok()).and_then(|sampler| {
            let ring = if with_perf { sampler.open() } else { Err(too_many_arrivals()) };
            ring.map_err(|why| self.unsampled.note(why)).ok()
        });
        let head = Cursor::new(ring.as_ref().map(|ring| ring.head()));
        let mut counters = self.counters.open();
        if self.counters.has_hardware() {
            let added = if with_perf { self.counters.add_hardware(&mut counters) } else { Err(too_many_arrivals()) };
            added.unwrap_or_else(|why| self.uncounted.note(why));
        }
        let id = self.threads.fetch_add(1, Relaxed);
        let instruments = Instruments::new(counters, ring);
        let channel = Arc::new(Channel { id, messages: SegQueue::new(), instruments });
        let name = std::thread::current().name().map_or_else(|| format!("thread {id}"), str::to_owned);
        channel.messages.push(Message::Definition(Box::new(Record::Thread { id, name })));
        self.live_threads.fetch_add(1, Relaxed);
        self.arrivals.push(channel.clone());
        (channel, head)
    }

    pub fn leave(&self) {
        self.live_threads.fetch_sub(1, Relaxed);
    }

    pub fn allow_another_thread_perf(&self) {
        let _ = self.perf_allowance.fetch_update(Relaxed, Relaxed, |left| (left < PERF_BURST).then_some(left + 1));
    }

    /// What some of the threads went without, and why.
    pub fn shortfalls(&self) -> Vec<(String, Unavailable)> {
        let all = self.threads.load(Relaxed);
        let describe = |(what, Shortfall(threads, why)): (&str, &Shortfall)| {
            Some((format!("{what} of {} of {all} threads", threads.load(Relaxed)), why.get()?.clone()))
        };
        [("stacks", &self.unsampled), ("hardware counters", &self.uncounted)].into_iter().filter_map(describe).collect()
    }
}

fn too_many_arrivals() -> Unavailable {
    Unavailable::new(
        "threads started faster than perf can cheaply be opened for them",
        "use fewer, longer-lived threads",
    )
}
