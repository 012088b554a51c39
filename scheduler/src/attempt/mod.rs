//! One thread's dealings with one runtime, its *session*: its engine state, its policy, and the transaction that it is in.
//!
//! The state of an attempt is in parts with a job each: its [`Tally`], its [`Log`], its [`Scheduling`] and its
//! [`Observation`]. The common case, a first attempt that commits and leaves nothing to do, touches little of them.
//! Anything else sets one of the [`chores`](seat), which sends the end of the attempt down the general path.

mod access;
mod branch;
mod commit;
mod going_solo;
mod host;
mod life;
mod log;
mod observing;
mod ordinary;
mod run;
mod scheduling;
mod seat;
mod shared;
mod tally;
mod trail;
mod tx;

use std::any::TypeId;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use txsched_engines::Engine;
use txsched_engines::algorithm::{Algorithm, Conflict};

pub(crate) use self::access::Opened;
use self::log::Log;
use self::observing::Observation;
pub(crate) use self::run::{Pause, Request, Runner, Source, load, run, run_until_pause};
use self::scheduling::Scheduling;
use self::seat::{EVENTFUL, NOT_SOLO, Seat};
pub(crate) use self::shared::Shared;
use self::tally::Tally;
pub(crate) use self::trail::{Label, Subject};
pub use self::tx::{Abort, Tx, TxResult};
use crate::observe::Site;
use crate::policy::Cause;
use crate::storage::header::visitor;
use crate::storage::is_in_place;
use crate::storage::local::{Entry, Local};
use crate::storage::solo::Solo;
use crate::wait::watch::{Patience, Waiter, Watch};

/// A session, behind the part of it that other threads reach. It is only ever borrowed one field at a time.
#[repr(C)]
struct Frame<E: Engine> {
    solo: Solo,
    session: Session<E>,
}

struct Session<E: Engine> {
    core: Core,
    algorithm: E::Algorithm,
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

/// The part of a session that is the same for every engine.
struct Core {
    seat: Seat,
    tally: Tally,
    log: Log,
    scheduling: Scheduling,
    observation: Observation,
    doom: Option<Doom>,
    /// The earliest deadline of the attempt's retries.
    deadline: Option<Instant>,
    /// Those whom the commit wakes.
    woken: Vec<Arc<Waiter>>,
    /// How long the transaction has waited in `retry`.
    patience: Option<Box<Patience>>,
    /// The thread's state, during a transaction for which it was made.
    keeps_alive: Option<Rc<Local>>,
}

impl<E: Engine> Frame<E> {
    /// Makes the calling thread's session with `runtime`, and gives it to `local`.
    fn open(local: &Local, runtime: &Arc<Shared>, site: Site) -> NonNull<Solo> {
        let options = runtime.options.downcast_ref().expect("a runtime is used with its own engine");
        let (seed, thread) = (runtime.next_seed(), local.registration.id());
        let mut algorithm = E::algorithm(thread, options, !seed);
        let locks_at_commit = is_in_place::<E>() && runtime.policy.locks_at_commit();
        if locks_at_commit {
            algorithm.lock_at_commit();
        }
        let mut frame = Box::<Self>::new_uninit();
        let place = NonNull::new(frame.as_mut_ptr()).expect("a box is somewhere");
        let policy = runtime.policy.for_thread();
        std::mem::forget(frame);
        let seat = Seat::new(local, place.cast(), runtime);
        let core = Core {
            tally: Tally::default(),
            log: Log::default(),
            scheduling: Scheduling::new(seat.clone(), policy, seed, E::ID, &E::INFO, locks_at_commit),
            observation: Observation::new(seat.clone(), site),
            seat: seat.clone(),
            doom: None,
            deadline: None,
            woken: Vec::new(),
            patience: None,
            keeps_alive: None,
        };
        // SAFETY: it is the memory of the box that was forgotten above, which the entry takes over.
        unsafe {
            place.write(Self {
                solo: Solo::new(visitor(thread), NOT_SOLO, locks_at_commit),
                session: Session { core, algorithm },
            })
        };
        let (key, engine, counters) = (runtime.key, TypeId::of::<E>(), seat.counters);
        local.add_session(Entry { key, engine, runtime: runtime.clone(), counters, session: place });
        place.cast()
    }

    /// # Safety
    ///
    /// The thread is in a transaction of this session, and does not borrow it otherwise for `'a`.
    #[inline(always)]
    unsafe fn session<'a>(this: NonNull<Self>) -> &'a mut Session<E> {
        // SAFETY: this function's precondition.
        unsafe { &mut (*this.as_ptr()).session }
    }

    /// # Safety
    ///
    /// The session outlives `'a`.
    #[inline(always)]
    unsafe fn solo<'a>(this: NonNull<Self>) -> &'a Solo {
        // SAFETY: this function's precondition.
        unsafe { &(*this.as_ptr()).solo }
    }
}

impl Core {
    /// Dooms the attempt, which the first conflict gets the blame for.
    fn lose(&mut self, conflict: Conflict, tries: u32) -> Abort {
        self.seat.add_chores(EVENTFUL);
        if !matches!(self.doom, Some(Doom::Conflict { .. })) {
            self.doom = Some(Doom::Conflict { conflict, tries });
        }
        Abort
    }

    /// Dooms the attempt, and has every later access of it fail. A solo attempt is undone at once.
    #[cold]
    fn halt(&mut self, cause: Cause) -> Abort {
        self.seat.solo().release(crate::storage::solo::REVOKED);
        self.lose(Conflict::bare(cause), 0)
    }

    /// See [`Tx::tell_waiters`]. Whatever discards writes takes it back.
    fn set_exhausted(&mut self, watch: Option<Watch>) {
        if let Some(patience) = &mut self.patience {
            patience.set_exhausted(watch);
        }
    }

    fn restart(&mut self) -> Abort {
        self.lose(Conflict::bare(Cause::Explicit), 0)
    }

    fn retry(&mut self, deadline: Option<Instant>) -> Abort {
        self.seat.add_chores(EVENTFUL);
        self.deadline = self.deadline.into_iter().chain(deadline).min();
        self.doom.get_or_insert(Doom::Retry);
        Abort
    }

    fn on_commit(&mut self, hook: Box<dyn FnOnce()>) {
        self.seat.add_chores(EVENTFUL);
        self.log.add_hook(hook);
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        self.observation.stop();
        self.scheduling.end_session(&self.observation);
    }
}
