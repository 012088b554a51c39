//! The loop that runs a body until it commits. It is the only code made anew for each body, so it is kept thin.

use std::any::TypeId;
use std::convert::Infallible;
use std::hint::cold_path;
use std::mem::needs_drop;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use txsched_engines::Engine;
use txsched_engines::algorithm::Algorithm;
use txsched_engines::sync::yield_now;

use super::commit::Finish;
use super::seat::EVENTFUL;
use super::{Core, Frame, Session};
use crate::attempt::Shared;
use crate::observe::{self, Event, Site, Wait};
use crate::panics::FirstPanic;
use crate::policy::driver::Progress;
use crate::storage::is_in_place;
use crate::storage::local::{self, Local, NO_KEY};
use crate::storage::solo::Solo;
use crate::wait::watch::{self, Patience, Watch};
use crate::{Abort, Tx, TxResult};

/// How a transaction is to be run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) site: Site,
    pub(crate) hint: Option<usize>,
    pub(crate) runner: Runner,
}

/// Who runs a transaction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Runner {
    Thread,
    /// It was submitted, and so changes worker when it changes queue.
    Worker,
    /// It pauses where a thread would sleep.
    Task,
}

impl Request {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn here() -> Self {
        Self { site: Site { location: Location::caller(), label: None }, hint: None, runner: Runner::Thread }
    }
}

/// The runtime, which is needed only for a thread's first transaction on it.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Runtime(&'a Arc<Shared>),
    Global(fn() -> &'static Arc<Shared>),
    Loads,
}

/// All that it takes to enter a transaction.
#[derive(Clone, Copy)]
struct Route<'a> {
    /// That of `source`. It only ever comes with one engine, unless it is `NO_KEY`.
    key: u64,
    source: Source<'a>,
    request: Request,
}

/// Why a transaction has stopped for now.
pub(crate) enum Pause {
    Restart,
    Blocked(Watch),
    /// It goes on in the queue that this names.
    Move(Progress),
    /// A task goes on after this time.
    Later(Wait, Duration, Progress),
}

/// The thread's being in a transaction. Dropping it gives up all that it held, whether it ended, paused or panicked.
struct Entered<E: Engine>(NonNull<Frame<E>>);

impl<E: Engine> Entered<E> {
    /// Enters a transaction and begins its first attempt, if the thread is in none, last used the runtime with this key
    /// and needs no admission.
    #[inline(always)]
    fn try_start(key: u64, location: &'static Location<'static>, label: Option<&'static str>) -> Option<Self> {
        let frame = local::reenter(key)?.cast::<Frame<E>>();
        // SAFETY: the thread has just entered a transaction of this session, whose key only comes with this engine.
        if unsafe { Frame::try_begin_solo(frame, Site { location, label }) || Self::try_begin(frame, location, label) }
        {
            return Some(Self(frame));
        }
        local::exit(key);
        None
    }

    /// This and `commit` are all that a small transaction calls, unless it is solo and calls nothing.
    #[inline(never)]
    unsafe fn try_begin(
        frame: NonNull<Frame<E>>,
        location: &'static Location<'static>,
        label: Option<&'static str>,
    ) -> bool {
        // SAFETY: the caller has just entered a transaction of this session.
        let session = unsafe { Frame::session(frame) };
        if observe::generation() != 0 {
            cold_path();
            return Self::try_begin_observed(session, Site { location, label });
        }
        session.try_begin(None)
    }

    /// It is apart so that the registers it needs cost an unobserved transaction nothing.
    #[inline(never)]
    fn try_begin_observed(session: &mut Session<E>, site: Site) -> bool {
        session.try_begin(Some(site))
    }

    /// Enters a transaction, and begins its first attempt.
    #[inline(never)]
    fn start(route: Route<'_>) -> Self {
        let mut entered = Self::new(route);
        entered.begin(route.request);
        entered
    }

    /// Like `start`, for a transaction that may have paused before, and may now.
    #[inline(never)]
    fn resume(route: Route<'_>, progress: Option<Progress>) -> Result<Self, Pause> {
        let mut entered = Self::new(route);
        *entered.session().core.scheduling.progress() = progress.unwrap_or_default();
        entered.session().begin(route.request).map(|()| entered)
    }

    /// Enters a transaction.
    #[inline]
    fn new(Route { key, source, request }: Route<'_>) -> Self {
        let again = if key == NO_KEY { None } else { local::reenter(key) };
        Self(again.unwrap_or_else(|| Self::find(key, source, request.site)).cast())
    }

    #[cold]
    fn find(key: u64, source: Source<'_>, site: Site) -> NonNull<Solo> {
        assert!(
            !local::in_transaction(),
            "a transaction or `load` at {} was started inside another transaction; pass `tx` instead",
            site.location
        );
        Local::with(|local| {
            let session = local.session(key, TypeId::of::<E>()).unwrap_or_else(|| {
                local.prune();
                match source {
                    Source::Runtime(runtime) => Frame::<E>::open(local, runtime, site),
                    Source::Global(runtime) => Frame::<E>::open(local, runtime(), site),
                    Source::Loads => Frame::<E>::open(local, &Shared::for_loads::<E>(), site),
                }
            });
            if !local.lasting {
                // SAFETY: it is this engine's session, and no transaction is using it.
                unsafe { Frame::<E>::session(session.cast()) }.core.keeps_alive = Some(local.clone());
            }
            local::enter(session);
            session
        })
    }

    #[inline(always)]
    fn session(&mut self) -> &mut Session<E> {
        // SAFETY: the thread is marked as in a transaction, so nothing else uses or drops its sessions.
        unsafe { Frame::session(self.0) }
    }

    fn begin(&mut self, request: Request) {
        assert!(self.session().begin(request).is_ok(), "only a job or a task pauses before an attempt");
    }

    /// Runs `body` in the live attempt, and ends the transaction if that commits or cancels. Otherwise the attempt is
    /// doomed and still live.
    #[inline(always)]
    unsafe fn attempt<R, X>(
        mut self,
        key: u64,
        body: &mut impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
        rejected: &mut Vec<Result<R, X>>,
    ) -> Result<Result<R, X>, Self> {
        // SAFETY: this method's precondition, throughout.
        unsafe {
            let (result, accesses) = call(self.0, body);
            let Ok(result) = result else {
                self.session().core.tally.add(accesses);
                return Err(self);
            };
            match if result.is_ok() { Frame::commit(self.0, key, accesses) } else { self.session().cancel(accesses) } {
                Finish::Clean => std::mem::forget(self),
                Finish::Littered => {
                    std::mem::forget(self);
                    local::free_garbage();
                }
                Finish::Eventful => drop(self),
                Finish::Doomed => {
                    if needs_drop::<Result<R, X>>() {
                        rejected.push(result);
                    }
                    return Err(self);
                }
            }
            Ok(result)
        }
    }

    /// Goes from a doomed attempt to the next, through a sleep in `retry` if it asked for one. Before a sleep it calls
    /// `tidy`, outside the transaction.
    #[cold]
    #[inline(never)]
    unsafe fn start_again(mut self, route: Route<'_>, tidy: Option<&mut dyn FnMut()>) -> Self {
        let tidy = if let Some(tidy) = tidy { tidy } else { &mut || () };
        // SAFETY: this method's precondition.
        if let Err(pause) = unsafe { self.session().recover(route.request, tidy) } {
            let patience = self.session().core.patience.take();
            drop(self);
            tidy();
            let patience = sit_out(pause, patience, route.request.site);
            self = Self::new(route);
            let core = &mut self.session().core;
            // One that has slept once is likely to again, and only an ordinary attempt can.
            core.scheduling.progress().is_off_solo = patience.is_some();
            core.patience = patience;
        }
        self.begin(route.request);
        self
    }
}

impl<E: Engine> Drop for Entered<E> {
    #[inline(never)]
    fn drop(&mut self) {
        let session = self.session();
        if !session.core.scheduling.is_in_order() && session.core.seat.is_in_attempt() {
            // SAFETY: the attempt is live.
            unsafe { session.roll_back(None, |accesses| Event::Panic { accesses }) };
        }
        if session.core.tally.is_huge() {
            session.algorithm.shrink();
        }
        session.core.conclude().run(!is_in_place::<E>());
    }
}

/// What is left to do once the thread is out of a transaction.
struct Aftermath {
    hooks: Vec<Box<dyn FnOnce()>>,
    woken: Vec<Arc<watch::Waiter>>,
    patience: Option<Box<Patience>>,
    /// A state that was made for this transaction alone. Its session goes with it.
    _local: Option<Rc<Local>>,
}

impl Core {
    /// Gives up all that the transaction held, and takes the thread out of the transaction.
    #[inline]
    fn conclude(&mut self) -> Aftermath {
        self.scheduling.conclude(&self.observation);
        self.log.end_transaction();
        self.tally = Default::default();
        self.seat.set_chores(EVENTFUL, false);
        local::exit(self.seat.runtime.key);
        let (hooks, woken) = (self.log.take_hooks(), std::mem::take(&mut self.woken));
        Aftermath { hooks, woken, patience: self.patience.take(), _local: self.keeps_alive.take() }
    }
}

impl Aftermath {
    /// From here on the user's code runs, and may use or drop the session.
    #[inline]
    fn run(self, collects: bool) {
        let mut panic = FirstPanic::default();
        drop(self.patience);
        if !self.woken.is_empty() {
            watch::wake(self.woken);
        }
        if !self.hooks.is_empty() {
            self.hooks.into_iter().for_each(|hook| panic.catch(hook));
        }
        panic.or(Local::with(|local| local.disposal.run(&local.registration, collects))).resume();
    }
}

/// Runs attempts of a job or a task until one commits or cancels, or it has to pause.
#[inline]
pub(crate) fn run_until_pause<E: Engine, R, X>(
    key: u64,
    source: Source<'_>,
    request: Request,
    progress: Option<Progress>,
    body: &mut impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
) -> Result<Result<R, X>, Pause> {
    let mut rejected = Vec::new();
    let is_simple = E::INFO.concurrent_irrevocable && progress.is_none();
    let started = if is_simple { Entered::try_start(key, request.site.location, request.site.label) } else { None };
    let mut entered = match started {
        Some(entered) => entered,
        None => Entered::<E>::resume(Route { key, source, request }, progress)?,
    };
    loop {
        // SAFETY: the attempt has begun, and is still live if it is doomed.
        unsafe {
            entered = match entered.attempt(key, body, &mut rejected) {
                Ok(result) => return Ok(result),
                Err(doomed) => doomed,
            };
            let recovered = entered.session().recover(request, &mut || rejected.clear());
            if let Err(pause) = recovered.and_then(|()| entered.session().begin(request)) {
                // First, as a destructor that panicked on the way out would leak the value being returned.
                drop(entered);
                return Err(pause);
            }
        }
    }
}

/// Runs `body` once, and also returns the accesses that the tally lacks. A panic on a state that never was is not the user's, and becomes a conflict.
///
/// # Safety
///
/// The session is inside an attempt.
#[inline(always)]
unsafe fn call<E: Engine, R>(
    frame: NonNull<Frame<E>>,
    body: &mut impl FnMut(&mut Tx<'_, E>) -> TxResult<R>,
) -> (TxResult<R>, u64) {
    /// Leaves the count of a body that panics with the session.
    struct Running<'t, E: Engine>(Tx<'t, E>);

    impl<E: Engine> Drop for Running<'_, E> {
        #[inline(always)]
        fn drop(&mut self) {
            let accesses = self.0.take_count();
            self.0.session().core.tally.add(accesses);
        }
    }

    // SAFETY: the attempt outlasts the call, and the body cannot keep what is lent for any lifetime.
    let mut running = Running(unsafe { Tx::new(frame) });
    if Session::<E>::IS_OPAQUE {
        let result = (body(&mut running.0), running.0.take_count());
        std::mem::forget(running);
        return result;
    }
    let result = catch_unwind(AssertUnwindSafe(|| body(&mut running.0)));
    drop(running);
    let result = result.unwrap_or_else(|panic| {
        // SAFETY: the body is done with the session.
        let session = unsafe { Frame::session(frame) };
        // SAFETY: the attempt is still live.
        if unsafe { session.saw_a_real_state() } {
            resume_unwind(panic);
        }
        // The payload is the user's value. As the hook of a doomed attempt it is dropped when no lock is held.
        session.core.on_commit(Box::new(move || drop(panic)));
        Err(Abort)
    });
    (result, 0)
}

/// Runs `body` on the calling thread until it commits or cancels.
#[inline(always)]
pub(crate) fn run<E: Engine, R, X>(
    key: u64,
    source: Source<'_>,
    request: Request,
    mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
) -> Result<R, X> {
    // Made where it is needed, from parts that can stay in registers.
    let Request { site: Site { location, label }, hint, .. } = request;
    let route =
        || Route { key, source, request: Request { site: Site { location, label }, hint, runner: Runner::Thread } };
    // The results of attempts that did not commit. It is dropped after `entered`, when destructors may run.
    let mut rejected = Vec::new();
    let is_simple = E::INFO.concurrent_irrevocable && !matches!(source, Source::Loads);
    let started = if is_simple { Entered::try_start(key, location, label) } else { None };
    let mut entered = started.unwrap_or_else(|| {
        cold_path();
        Entered::<E>::start(route())
    });
    loop {
        // SAFETY: an attempt has begun, and is still live if it is doomed.
        entered = unsafe {
            match entered.attempt(key, &mut body, &mut rejected) {
                Ok(result) => return result,
                Err(doomed) if needs_drop::<Result<R, X>>() => {
                    doomed.start_again(route(), Some(&mut || rejected.clear()))
                }
                Err(doomed) => doomed.start_again(route(), None),
            }
        };
    }
}

fn sit_out(pause: Pause, patience: Option<Box<Patience>>, site: Site) -> Option<Box<Patience>> {
    let Pause::Blocked(watch) = pause else {
        // What it read may be held by a thread that needs this core.
        yield_now();
        return patience;
    };
    let observed = observe::generation() != 0;
    let observe = |event: Event<'_>| observed.then(|| Local::with(|local| local.hook.event(&event)));
    observe(Event::WaitBegins { site, kind: Wait::Retry, behind: None });
    let patience = Patience::sleep(patience, watch, site);
    observe(Event::WaitEnds);
    Some(patience)
}

/// Runs `read` as a transaction of no runtime: nothing counts or observes it.
#[track_caller]
pub(crate) fn load<E: Engine, R>(mut read: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
    let Ok(value) = run(NO_KEY, Source::Loads, Request::here(), |tx| read(tx).map(Ok::<_, Infallible>));
    value
}
