//! The one hook through which a profiler watches every runtime of the process. With no [`Observer`] installed, an
//! attempt pays for it with one load and a predictable branch.
//!
//! A thread tells its [`ThreadObserver`] of each attempt with `begin`, and then with exactly one of `commit`,
//! [`Event::Abort`], [`Event::Retry`], [`Event::Cancel`] and [`Event::Panic`]. These are the attempts that
//! [`Stats`](crate::Stats) counts; `TVar::load` is in neither. An observer can have plain commits counted on a
//! [`Permit`] instead.

pub(crate) mod permits;

use std::cell::{Cell, RefCell};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use txsched_engines::sync::Padded;

pub use crate::observe::permits::{Offer, Permit, Place, Signal, context, set_context};
use crate::panics::contain;
pub use crate::policy::driver::Note;
use crate::policy::{Cause, Policy, ThreadId};

/// Watches the whole process.
pub trait Observer: Send + Sync + 'static {
    /// Called on each thread before its first observed attempt. The result is dropped on that thread: when it exits,
    /// or during a later transaction once this observer has been uninstalled. Calls may arrive until then.
    fn for_thread(&self, thread: ThreadId) -> Box<dyn ThreadObserver>;
}

/// Watches one thread. Its methods must not block or use transactions. A panic of theirs goes no further, as they are
/// called in mid-commit.
pub trait ThreadObserver {
    /// The attempts that follow belong to this runtime.
    fn runtime(&mut self, runtime: &RuntimeInfo<'_>);

    /// An attempt begins. The result, unless zero, becomes [`Variable::writer`] of each variable that it commits to.
    fn begin(&mut self, site: Site) -> u16;

    /// Asked after `begin`: lets later attempts like this one skip `begin` and `commit`, until the next [`Event`].
    fn offer(&self) -> Option<Offer<'_>> {
        None
    }

    /// Stands in for `begin` of an attempt that began on a [`Permit`], and of which there is now more to tell.
    fn resume(&mut self, _site: Site, _context: u32) {}

    /// The attempt has committed, after this many reads and writes.
    fn commit(&mut self, accesses: u64);

    fn event(&mut self, event: &Event<'_>);

    /// Whether to send [`Event::Access`]. It is asked for each attempt that was announced.
    fn wants_accesses(&self) -> bool {
        false
    }
}

pub struct RuntimeInfo<'a> {
    /// Unique in the process.
    pub id: u64,
    pub engine: &'static str,
    pub policy: &'a dyn Policy,
}

/// What a transaction is known by.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub location: &'static Location<'static>,
    pub label: Option<&'static str>,
}

#[derive(Clone, Copy, Debug)]
pub struct Variable<'a> {
    /// Its `TVar::id`, which a later variable may have again.
    pub id: usize,
    pub name: Option<&'a str>,
    /// Where it was made.
    pub location: &'static Location<'static>,
    /// What [`ThreadObserver::begin`] returned for the last observed attempt that committed to it, or zero.
    pub writer: u16,
    /// Set if it is one word of something larger. The name, the location and the writer are then those of the whole.
    pub within: Option<Within<'a>>,
}

/// The collection, array or `TArc` that a word belongs to.
#[derive(Clone, Copy, Debug)]
pub struct Within<'a> {
    /// That of the whole, which a later one may have again.
    pub id: usize,
    /// The name of its type, as in `THashMap`.
    pub kind: &'static str,
    /// What the operation that accessed the word was about.
    pub part: Option<Part<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part<'a> {
    /// A key as `Debug` shows it. It is given only for a map whose user has asked for that.
    Key(&'a str),
    Index(usize),
    Front,
    Back,
}

#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// The attempt lost a conflict. If `live`, the winner is the attempt that `opponent` is in; otherwise that thread
    /// has already finished it.
    Abort {
        cause: Cause,
        variable: Option<Variable<'a>>,
        opponent: Option<ThreadId>,
        live: bool,
        accesses: u64,
    },
    Retry {
        accesses: u64,
    },
    Cancel {
        accesses: u64,
    },
    Panic {
        accesses: u64,
    },
    /// The attempt that is about to end read or wrote this variable. One variable may come more than once.
    Access {
        variable: Variable<'a>,
        committed_write: bool,
    },
    /// An attempt whose accesses are wanted is about to read or write the [`Variable`] with this id. Only the default engine
    /// tells this, and not in an attempt that has priority.
    Touch {
        id: usize,
        writes: bool,
    },
    /// The thread starts to wait: for the attempt that it is in, or else for the transaction at `site`. `WaitEnds`
    /// follows.
    WaitBegins {
        site: Site,
        kind: Wait,
        behind: Option<ThreadId>,
    },
    WaitEnds,
    /// A task, which this thread has just run again, had been suspended for this long in the transaction at `site`.
    TaskWaited {
        site: Site,
        kind: Wait,
        time: std::time::Duration,
    },
    /// The thread starts or stops running the policy or waking losers. It may be left out if the offered [`Signal`] has
    /// not changed since the last one.
    Scheduling {
        starts: bool,
    },
    /// The policy reported something.
    Policy(Note),
    QueueMove {
        from: Option<usize>,
        to: usize,
    },
    /// The transaction at `site` has lost so often that its next attempt runs so that it cannot.
    Escalation {
        site: Site,
    },
}

/// What a thread waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Winner,
    Turn,
    BackOff,
    Yield,
    Retry,
    /// For the right to be irrevocable, or for the transaction that has it.
    Irrevocable,
}

/// The latest installation's number, and its observer while it lasts.
static INSTALLED: Mutex<(u64, Option<Arc<dyn Observer>>)> = Mutex::new((0, None));
/// The present installation's number, or zero. It only tells threads when to lock `INSTALLED`, so it is relaxed.
static GENERATION: Padded<AtomicU64> = Padded(AtomicU64::new(0));

static ON_CHANGE: std::sync::OnceLock<fn()> = std::sync::OnceLock::new();

/// Keeps an observer installed.
#[derive(Debug)]
pub struct Installed(());

/// Installs `observer` until the result is dropped. `None` if there is one already.
pub fn install(observer: Arc<dyn Observer>) -> Option<Installed> {
    let mut installed = INSTALLED.lock();
    if installed.1.is_some() {
        return None;
    }
    *installed = (installed.0 + 1, Some(observer));
    GENERATION.store(installed.0, Relaxed);
    drop(installed);
    announce_change();
    Some(Installed(()))
}

fn announce_change() {
    ON_CHANGE.get().into_iter().for_each(|interrupt| interrupt());
}

/// Has `interrupt` called after each later installation and removal, for the sake of threads that do not look at [`generation`]. There
/// is one such function in a process.
#[inline]
pub(crate) fn call_on_change(interrupt: fn()) {
    if ON_CHANGE.get().is_none() {
        // So that an installation either finds it or is seen by the caller.
        let _installed = INSTALLED.lock();
        _ = ON_CHANGE.set(interrupt);
    }
}

impl Drop for Installed {
    fn drop(&mut self) {
        let mut installed = INSTALLED.lock();
        GENERATION.store(0, Relaxed);
        let observer = installed.1.take();
        drop(installed);
        announce_change();
        drop(observer);
    }
}

#[inline(always)]
pub(crate) fn generation() -> u64 {
    GENERATION.load(Relaxed)
}

/// One thread's end of the hook.
#[derive(Default)]
pub(crate) struct Hook {
    observer: RefCell<Option<Box<dyn ThreadObserver>>>,
    generation: Cell<u64>,
    /// The runtime that `observer` last heard of.
    runtime: Cell<u64>,
}

impl Hook {
    /// Catches up with what is installed, and says whether attempts of `runtime` are observed from here on.
    #[inline]
    pub(crate) fn refresh<'a>(&self, thread: ThreadId, id: u64, runtime: impl FnOnce() -> RuntimeInfo<'a>) -> bool {
        if self.generation.get() != generation() || self.runtime.get() != id {
            self.refresh_slow(thread, &runtime());
        }
        self.generation.get() != 0
    }

    #[cold]
    fn refresh_slow(&self, thread: ThreadId, runtime: &RuntimeInfo<'_>) {
        if self.generation.get() != generation() {
            self.observer.take();
            let (generation, observer) = INSTALLED.lock().clone();
            self.generation.set(if observer.is_some() { generation } else { 0 });
            let observer = observer.map(|observer| observer.for_thread(thread));
            self.observer.replace(observer);
        }
        self.switch_to(runtime);
    }

    /// Tells the present observer that what follows belongs to `runtime`.
    pub(crate) fn switch_to(&self, runtime: &RuntimeInfo<'_>) {
        self.runtime.set(runtime.id);
        self.with(|observer| observer.runtime(runtime));
    }

    /// The generation of the present observer, and the runtime that it last heard of.
    pub(crate) fn state(&self) -> (u64, u64) {
        (self.generation.get(), self.runtime.get())
    }

    #[inline]
    pub(crate) fn with<R: Default>(&self, call: impl FnOnce(&mut dyn ThreadObserver) -> R) -> R {
        contain(|| self.observer.borrow_mut().as_mut().map(|observer| call(&mut **observer)))
            .flatten()
            .unwrap_or_default()
    }

    pub(crate) fn event(&self, event: &Event<'_>) {
        self.with(|observer| observer.event(event));
    }

    #[inline]
    pub(crate) fn wants_accesses(&self) -> bool {
        self.with(|observer| observer.wants_accesses())
    }
}
