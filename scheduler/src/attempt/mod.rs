//! One thread's dealings with one runtime: its engine state, its policy, and the transaction that it is in.
//!
//! A transaction is a series of [`round`]s with a sleep in `retry` between each two, and a round is a series of
//! attempts. The common case, a first attempt that commits and leaves nothing to do, touches little of this. Anything
//! else sets [`Core::eventful`], which sends the end of the attempt down the general path.

mod access;
mod commit;
mod life;
mod log;
mod observing;
mod run;
mod scheduling;
mod shared;
mod tx;

use std::any::TypeId;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use txsched_engines::Engine;
use txsched_engines::algorithm::Conflict;
use txsched_engines::reclaim::Garbage;
use txsched_engines::threads::Attempt;

use self::log::Log;
pub(crate) use self::run::{Pause, Request, Source, load, round, run};
use self::scheduling::Outbox;
pub(crate) use self::shared::Shared;
pub use self::tx::{Abort, Tx, TxResult};
use crate::observe::permits::Passes;
use crate::observe::{Event, Site};
use crate::policy::driver::Driver;
use crate::policy::{Cause, ThreadId};
use crate::stats::Counters;
use crate::storage::local::{Entry, Local};
use crate::wait::peer::Peer;
use crate::wait::watch::{Patience, Waiter};

pub(crate) struct Session<E: Engine> {
    algorithm: E::Algorithm,
    pub(crate) core: Core,
}

/// Why the present attempt will not commit.
#[derive(Clone, Copy)]
enum Doom {
    /// It lost, after the operation had been resolved `tries` times.
    Conflict {
        conflict: Conflict,
        tries: u32,
    },
    Retry,
}

/// How far above the policy the transaction is.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Standing {
    Ordinary,
    /// It holds the engine's privilege.
    Privileged,
    /// And its body has been told that it will not run again.
    Irrevocable,
}

/// The part of a session that is the same for every engine.
pub(crate) struct Core {
    /// The round's reads and writes; `wasted` of them were by its earlier attempts.
    work: u64,
    wasted: u64,
    /// The attempt's writes that came without a read.
    blind_writes: u64,
    eventful: bool,
    /// Whether the attempt's `begin` went to the observer, or was on one of its passes.
    observed: bool,
    /// What the observer returned.
    tag: u16,
    passes: Option<Box<Passes>>,
    /// How often the attempt has validated only because it is long.
    checkpoints: u32,
    doom: Option<Doom>,
    /// The earliest deadline of the attempt's retries.
    deadline: Option<Instant>,
    standing: Standing,
    /// Whether the round is over for a reason other than a panic.
    in_order: bool,
    /// Whether losers may be asleep behind this transaction.
    has_losers: bool,
    /// The transaction, as of the last time that the round left its fast path.
    site: Site,
    log: Log,
    /// What the attempt's end has unlinked.
    garbage: Vec<Garbage>,
    /// Those whom the commit wakes.
    woken: Vec<Arc<Waiter>>,
    /// How long the transaction has waited in `retry`.
    patience: Option<Box<Patience>>,
    /// The count of commits at which to collect garbage even if little has been made.
    next_collection: u64,
    driver: Driver,
    outbox: Outbox,
    key: u64,
    thread: ThreadId,
    peer: &'static Peer,
    counters: Arc<Counters>,
    runtime: Arc<Shared>,
    /// The state that owns this session.
    local: NonNull<Local>,
    /// That state, during a round for which it was made.
    keeps_alive: Option<Rc<Local>>,
}

impl<E: Engine> Session<E> {
    /// Makes the calling thread's session with `runtime`, and gives it to `local`.
    fn open(local: &Local, runtime: &Arc<Shared>, site: Site) -> NonNull<()> {
        let options = runtime.options.downcast_ref().expect("a runtime is used with its own engine");
        let seed = runtime.next_seed();
        let algorithm = E::algorithm(local.registration.id(), options, !seed);
        let core = Core::new(local, runtime, seed, site);
        let counters = core.counters.clone();
        let session = NonNull::from(Box::leak(Box::new(Self { algorithm, core })));
        let (key, engine) = (runtime.key, TypeId::of::<E>());
        local.add_session(Entry { key, engine, runtime: runtime.clone(), counters, session });
        session.cast()
    }
}

impl Core {
    fn new(local: &Local, runtime: &Arc<Shared>, seed: u64, site: Site) -> Self {
        let thread = local.registration.id();
        Self {
            work: 0,
            wasted: 0,
            blind_writes: 0,
            eventful: false,
            observed: false,
            tag: 0,
            passes: None,
            checkpoints: 0,
            doom: None,
            deadline: None,
            standing: Standing::Ordinary,
            in_order: false,
            has_losers: false,
            site,
            log: Log::default(),
            garbage: Vec::new(),
            woken: Vec::new(),
            patience: None,
            next_collection: 0,
            driver: Driver::new(&*runtime.policy, thread, seed, runtime.max_attempts),
            outbox: Outbox::default(),
            key: runtime.key,
            thread,
            peer: Peer::of(thread),
            counters: runtime.ledger.open(),
            runtime: runtime.clone(),
            local: NonNull::from(local),
            keeps_alive: None,
        }
    }

    #[inline(always)]
    fn local(&self) -> &Local {
        // SAFETY: a `Local` is in an `Rc`, so it never moves, and it outlives its sessions. Their destructor, which runs
        // while it is borrowed mutably, does not come here, as `observed` is false by then.
        unsafe { self.local.as_ref() }
    }

    fn observe(&self, event: &Event<'_>) {
        if self.observed {
            self.catch_up();
            self.local().hook.event(event);
        }
    }

    /// The attempt's reads and writes.
    #[inline(always)]
    fn accesses(&self) -> u64 {
        self.work - self.wasted
    }

    fn is_in_attempt(&self) -> bool {
        Attempt::current(self.thread).was_live()
    }

    /// Dooms the attempt, which the first conflict gets the blame for.
    fn lose(&mut self, conflict: Conflict, tries: u32) -> Abort {
        self.eventful = true;
        if !matches!(self.doom, Some(Doom::Conflict { .. })) {
            self.doom = Some(Doom::Conflict { conflict, tries });
        }
        Abort
    }

    pub(crate) fn restart(&mut self) -> Abort {
        self.lose(Conflict::bare(Cause::Explicit), 0)
    }

    pub(crate) fn retry(&mut self, deadline: Option<Instant>) -> Abort {
        self.eventful = true;
        self.deadline = self.deadline.into_iter().chain(deadline).min();
        self.doom.get_or_insert(Doom::Retry);
        Abort
    }

    pub(crate) fn on_commit(&mut self, hook: Box<dyn FnOnce()>) {
        self.eventful = true;
        self.log.hooks.push(hook);
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        (self.observed, self.outbox.ignores_notes) = (false, true);
        self.leave_policy_quietly();
    }
}
