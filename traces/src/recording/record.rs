//! What a recording can say.
//!
//! The order of fields and variants is the wire format. Never change the fields of a struct or a
//! variant. Add a variant at the end, and raise [`VERSION`](super::VERSION).
//!
//! Times are nanoseconds since the recording began.

use serde::{Deserialize, Serialize};

/// A thread of the recorded program, described by [`Record::Thread`].
pub type ThreadId = u32;
/// A transaction's call site or label, described by [`Record::Site`].
pub type SiteId = u32;
/// A variable, described by [`Record::Variable`].
pub type VarId = u64;
/// A recurring string, given by [`Record::Text`].
pub type TextId = u32;
/// A runtime, described by [`Record::Runtime`].
pub type RuntimeId = u32;
/// A stack of `tracing` spans, described by [`Record::Context`].
pub type ContextId = u32;
/// A code address, or any other number that [`Record::Frame`] resolves.
pub type FrameId = u64;

/// One statement of a recording.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Record {
    /// What was recorded.
    Program {
        /// The program's name.
        name: String,
        /// How many CPUs it was allowed.
        cpus: u32,
    },
    /// Defines a recurring string: an abort's cause, a sampled event's name.
    Text {
        /// The id being defined.
        id: TextId,
        /// The string.
        text: String,
    },
    /// Names a thread.
    Thread {
        /// The id being defined.
        id: ThreadId,
        /// The thread's name.
        name: String,
    },
    /// Describes a transaction.
    Site {
        /// The id being defined.
        id: SiteId,
        /// Its label and call site.
        origin: Origin,
    },
    /// Describes a variable.
    Variable {
        /// The id being defined.
        id: VarId,
        /// Its name and creation site.
        origin: Origin,
    },
    /// Describes a runtime.
    Runtime {
        /// The id being defined.
        id: RuntimeId,
        /// Its engine's name.
        engine: String,
        /// Its policy's name, with parameters.
        policy: String,
        /// The low and high thresholds of an adaptive policy; equal if it is not stabilized.
        thresholds: Option<(f32, f32)>,
    },
    /// Describes a stack of spans.
    Context {
        /// The id being defined.
        id: ContextId,
        /// The spans' names, outermost first.
        spans: Vec<String>,
    },
    /// Resolves a code address.
    Frame {
        /// The id being defined.
        id: FrameId,
        /// The functions at that address, the innermost inlined one first.
        symbols: Vec<Origin>,
    },
    /// Adds to an exact total.
    Count(Count),
    /// Something that happened on a thread.
    Event(Event),
    /// A counter's value on one thread so far. A later reading replaces an earlier one.
    Counter {
        /// The thread.
        thread: ThreadId,
        /// As `perf` spells it: `cache-misses`, `cycles`, `task-clock` (nanoseconds) and so on.
        name: String,
        /// The count, scaled up if the counter was multiplexed.
        value: u64,
        /// Whether it was multiplexed.
        scaled: bool,
    },
    /// Something that could not be measured, or not well.
    Unavailable {
        /// A counter's name, `stack samples`, `complete stacks` and the like.
        what: String,
        /// Why not.
        reason: String,
        /// What the user can do about it.
        remedy: String,
    },
    /// The program was still running at this time, and the counts so far reach up to it.
    Tick(u64),
    /// The recording ended in good order at this time.
    End(u64),
    /// A part of the sample of whole transactions. Since version 2.
    Burst(Box<super::Burst>),
    /// Says that a variable belongs to a collection, whose name and creation site are its origin. Since version 2.
    Member {
        /// The variable.
        id: VarId,
        /// Its place in the collection.
        member: super::Member,
    },
}

/// A name and a place in the source, as far as they are known.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Origin {
    /// A transaction's label, a variable's name or a demangled function.
    pub name: Option<String>,
    /// The source file.
    pub file: Option<String>,
    /// The line in that file.
    pub line: Option<u32>,
}

/// An increment of one total. Increments with the same thread and key add up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Count {
    /// The thread it happened on, if known.
    pub thread: Option<ThreadId>,
    /// What happened.
    pub key: Key,
    /// How much of it.
    pub amount: Amount,
}

/// How much of something happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amount {
    /// How many times.
    pub count: u64,
    /// The reads and writes made by those attempts.
    pub accesses: u64,
    /// How many of `count` were timed.
    pub timed: u64,
    /// The time that the timed ones took together.
    pub nanos: u64,
}

impl Amount {
    /// That many occurrences, none of them timed.
    pub fn times(count: u64) -> Self {
        Self { count, ..Self::default() }
    }
}

impl std::ops::AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.count = self.count.saturating_add(other.count);
        self.accesses = self.accesses.saturating_add(other.accesses);
        self.timed = self.timed.saturating_add(other.timed);
        self.nanos = self.nanos.saturating_add(other.nanos);
    }
}

/// What a [`Count`] counts.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Key {
    /// Attempts that ended in one way.
    Attempts {
        /// The transaction.
        site: SiteId,
        /// The spans around it.
        context: Option<ContextId>,
        /// How they ended.
        outcome: Outcome,
    },
    /// Waits of one kind.
    Waits {
        /// The transaction that waited.
        site: Option<SiteId>,
        /// What for.
        kind: WaitKind,
        /// The transaction that it waited behind.
        behind: Option<SiteId>,
    },
    /// Changes of an adaptive policy's mode.
    Switches,
    /// Transactions that lost so often that they were given priority.
    Escalations {
        /// The transaction.
        site: SiteId,
    },
    /// Moves of a transaction to another queue.
    QueueMoves,
    /// Stack samples. `count` is the number of samples. Where their periods vary, `accesses` is the sum of those.
    Samples {
        /// The sampled event: `task-clock`, `cache-misses`, `page-faults`, `cycles` or `instructions`.
        event: TextId,
        /// What the thread was doing.
        state: State,
        /// The transaction that it was in.
        site: Option<SiteId>,
        /// The spans around it.
        context: Option<ContextId>,
        /// The stack, innermost frame first.
        stack: Vec<FrameId>,
    },
    /// The software estimate of cache misses: accesses to a variable last written on another core.
    RemoteAccesses {
        /// The transaction.
        site: SiteId,
        /// The variable.
        variable: Option<VarId>,
    },
    /// Events lost to a full buffer or to the size limit. Those skipped by sampling do not count.
    DroppedEvents,
    /// Stack samples lost to a full buffer. The recorder counts each as a copy of the sample before it, too.
    DroppedSamples,
    /// What `Waits` counts, for a transaction inside spans. Since version 2.
    WaitsInSpans {
        /// The transaction that waited.
        site: SiteId,
        /// The spans around it.
        context: ContextId,
        /// What for.
        kind: WaitKind,
        /// The transaction that it waited behind.
        behind: Option<SiteId>,
    },
}

/// The transaction that waited, its spans, what for, and the transaction that it waited behind.
type Wait = (Option<SiteId>, Option<ContextId>, WaitKind, Option<SiteId>);

impl Key {
    /// `None` unless this counts waits.
    pub(crate) fn wait(&self) -> Option<Wait> {
        match *self {
            Self::Waits { site, kind, behind } => Some((site, None, kind, behind)),
            Self::WaitsInSpans { site, context, kind, behind } => Some((Some(site), Some(context), kind, behind)),
            _ => None,
        }
    }

    /// The same key without the parts of which a program can make any number.
    pub(crate) fn without_detail(mut self) -> Self {
        match &mut self {
            Self::Attempts { context, outcome, .. } => {
                *context = None;
                if let Outcome::Abort { variable, .. } = outcome {
                    *variable = None;
                }
            }
            Self::Samples { context, stack, .. } => {
                *context = None;
                *stack = Vec::new();
            }
            Self::RemoteAccesses { variable, .. } => *variable = None,
            &mut Self::WaitsInSpans { site, kind, behind, .. } => {
                return Self::Waits { site: Some(site), kind, behind };
            }
            _ => {}
        }
        self
    }
}

/// How an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// It committed.
    Commit,
    /// It lost a conflict.
    Abort {
        /// The engine's reason.
        cause: TextId,
        /// The variable fought over.
        variable: Option<VarId>,
        /// The transaction that won.
        winner: Option<SiteId>,
    },
    /// It called `retry`.
    Retry,
    /// It cancelled itself.
    Cancel,
    /// It panicked.
    Panic,
}

/// What a thread waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum WaitKind {
    /// For the transaction that beat it.
    Winner,
    /// For its turn.
    Turn,
    /// For a back-off delay.
    Backoff,
    /// For the CPU, which it gave up.
    Yield,
    /// In `retry`, for a variable to change.
    Retry,
    /// For the right to be irrevocable.
    Irrevocable,
}

/// What a thread was doing when its stack was sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum State {
    /// Running an attempt that committed.
    Committed,
    /// Running an attempt that did not.
    Wasted,
    /// Between attempts: deciding, waiting, handing over.
    Scheduler,
    /// In no transaction.
    Outside,
}

/// Something that happened on a thread at a known time. Events need not be in order.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// The thread.
    pub thread: ThreadId,
    /// When it happened, or began.
    pub at: u64,
    /// What happened.
    pub kind: EventKind,
}

impl Event {
    pub(crate) fn end(&self) -> u64 {
        match self.kind {
            EventKind::Attempt { nanos, .. } | EventKind::Wait { nanos, .. } => self.at.saturating_add(nanos),
            _ => self.at,
        }
    }
}

/// The kinds of [`Event`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum EventKind {
    /// One attempt, from its beginning to its end.
    Attempt {
        /// How long it took; zero if only its end was timed.
        nanos: u64,
        /// The transaction.
        site: SiteId,
        /// The spans around it.
        context: Option<ContextId>,
        /// How it ended.
        outcome: Outcome,
        /// The thread that beat it.
        winner: Option<ThreadId>,
        /// Its reads and writes.
        accesses: u64,
    },
    /// One wait, from its beginning to its end.
    Wait {
        /// How long it took.
        nanos: u64,
        /// What for.
        kind: WaitKind,
        /// The thread that it waited behind.
        behind: Option<ThreadId>,
    },
    /// A reading of an adaptive policy's contention level and mode.
    Level {
        /// The runtime whose policy it is.
        runtime: RuntimeId,
        /// Whether the level is the whole runtime's, not this thread's.
        shared: bool,
        /// The level, from 0 to 1.
        level: f32,
        /// Whether the policy serializes from now on.
        serialized: bool,
        /// Whether the mode changed just now.
        switched: bool,
    },
    /// A transaction moved to another queue.
    QueueMove {
        /// The queue that it left.
        from: Option<u32>,
        /// The queue that it joined.
        to: u32,
    },
    /// A reading of a queue's length.
    QueueDepth {
        /// The queue.
        queue: u32,
        /// The transactions in it.
        depth: u32,
    },
    /// A transaction was given priority.
    Escalation {
        /// The transaction.
        site: SiteId,
    },
}
