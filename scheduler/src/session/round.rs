//! The loop that runs a body until it commits. It is the only code made anew for each body, so it is kept thin.

use std::any::TypeId;
use std::convert::Infallible;
use std::hint::cold_path;
use std::mem::{ManuallyDrop, needs_drop};
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use txsched_engines::Engine;
use txsched_engines::sync::yield_now;

use super::attempt::Finish;
use super::{Core, Session};
use crate::disposal::FirstPanic;
use crate::local::{self, Local, NO_KEY};
use crate::observe::{self, Event, Site, Wait};
use crate::policy::driver::Progress;
use crate::runtime::Shared;
use crate::wait::watch::{self, Patience, Watch};
use crate::{Abort, Runtime, Tx, TxResult};

/// How a transaction is to be run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) site: Site,
    pub(crate) hint: Option<usize>,
    /// Whether it was submitted, and so changes worker when it changes queue.
    pub(crate) on_worker: bool,
}

impl Request {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn here() -> Self {
        Self { site: Site { location: Location::caller(), label: None }, hint: None, on_worker: false }
    }
}

/// The runtime, which is needed only for a thread's first transaction on it.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Runtime(&'a Arc<Shared>),
    Global,
    Loads,
}

/// Why a round ended before its transaction did.
pub(crate) enum Pause {
    Restart,
    Blocked(Watch),
    /// It goes on in the queue that this names.
    Move(Progress),
}

/// The thread's being in a transaction. Dropping it concludes the round, however that ended.
struct Entered<E: Engine>(NonNull<Session<E>>);

impl<E: Engine> Entered<E> {
    /// `key` is that of `source`, and only ever comes with this engine, unless it is `NO_KEY`.
    #[inline(always)]
    fn new(key: u64, source: Source<'_>, site: Site) -> Self {
        let again = if key == NO_KEY { None } else { local::reenter(key) };
        Self(again.unwrap_or_else(|| Self::find(key, source, site)).cast())
    }

    #[cold]
    #[inline(never)]
    fn find(key: u64, source: Source<'_>, site: Site) -> NonNull<()> {
        assert!(
            !local::in_transaction(),
            "a transaction or `load` at {} was started inside another transaction; pass `tx` instead",
            site.location
        );
        Local::with(|local| {
            let session = local.session(key, TypeId::of::<E>()).unwrap_or_else(|| {
                local.prune();
                match source {
                    Source::Runtime(runtime) => Session::<E>::open(local, runtime, site),
                    Source::Global => Session::<E>::open(local, &Runtime::global().shared, site),
                    Source::Loads => Session::<E>::open(local, &Shared::for_loads::<E>(), site),
                }
            });
            if !local.lasting {
                // SAFETY: it is this engine's session, and no transaction is using it.
                let core = &mut unsafe { session.cast::<Session<E>>().as_mut() }.core;
                (core.keeps_alive, core.eventful) = (Some(local.clone()), true);
            }
            local::enter(session);
            session
        })
    }

    #[inline(always)]
    fn session(&mut self) -> &mut Session<E> {
        // SAFETY: the thread is marked as in a transaction, so nothing else uses or drops its sessions.
        unsafe { self.0.as_mut() }
    }
}

impl<E: Engine> Drop for Entered<E> {
    #[inline(never)]
    fn drop(&mut self) {
        let session = self.session();
        if !session.core.in_order && session.core.is_in_attempt() {
            // SAFETY: the attempt is live.
            unsafe { session.roll_back(|accesses| Event::Panic { accesses }) };
        }
        session.core.conclude(E::ID).run();
    }
}

/// What is left to do once the thread is out of a transaction.
struct Aftermath {
    hooks: Vec<Box<dyn FnOnce()>>,
    woken: Vec<Arc<watch::Waiter>>,
    /// A state that was made for this transaction alone. Its session goes with it.
    _local: Option<Rc<Local>>,
}

impl Core {
    /// Gives up all that the round held, and takes the thread out of the transaction.
    #[inline]
    fn conclude(&mut self, engine: u8) -> Aftermath {
        self.drop_privilege(engine);
        self.release_losers();
        if !std::mem::take(&mut self.in_order) {
            self.peer.waiting.store(false, Relaxed);
            self.leave_policy();
        }
        self.driver.progress = Progress::default();
        (self.work, self.wasted, self.eventful) = (0, 0, false);
        local::exit(self.key);
        let hooks = if self.log.hooks.is_empty() { Vec::new() } else { std::mem::take(&mut self.log.hooks) };
        Aftermath { hooks, woken: std::mem::take(&mut self.woken), _local: self.keeps_alive.take() }
    }
}

impl Aftermath {
    /// From here on the user's code runs, and may use or drop the session.
    #[inline]
    fn run(self) {
        let mut panic = FirstPanic::default();
        if !self.woken.is_empty() {
            watch::wake(self.woken);
        }
        self.hooks.into_iter().for_each(|hook| panic.catch(hook));
        panic.or(Local::with(|local| local.disposal.run(&local.registration))).resume();
    }
}

/// Runs attempts of `body` until one commits or cancels, or the transaction has to pause. `progress` is what a
/// submitted transaction brings along.
#[inline(always)]
pub(crate) fn round<E: Engine, R, X>(
    key: u64,
    source: Source<'_>,
    request: Request,
    progress: Option<Progress>,
    body: &mut impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
) -> Result<Result<R, X>, Pause> {
    // The results of attempts that did not commit. It is dropped after `entered`, when destructors may run.
    let mut rejected = Vec::new();
    let mut entered = Entered::<E>::new(key, source, request.site);
    if let Some(progress) = progress {
        let core = &mut entered.session().core;
        (core.driver.progress, core.eventful) = (progress, true);
    }
    loop {
        entered.session().begin(request)?;
        // SAFETY: the attempt is live from `begin` until `commit`, `cancel` or `recover` says otherwise.
        unsafe {
            if let Ok(result) = attempt(entered.session(), body) {
                match if result.is_ok() { entered.session().commit() } else { entered.session().cancel() } {
                    Finish::Clean => {
                        _ = ManuallyDrop::new(entered);
                        return Ok(result);
                    }
                    Finish::Eventful => {
                        drop(entered);
                        return Ok(result);
                    }
                    Finish::Doomed if needs_drop::<Result<R, X>>() => rejected.push(result),
                    Finish::Doomed => {}
                }
            }
            entered.session().recover(request.site)?;
        }
    }
}

/// Runs `body` once. A panic on a state that never was is not the user's, and becomes a conflict.
///
/// # Safety
///
/// `session` is inside an attempt.
#[inline(always)]
unsafe fn attempt<E: Engine, R>(
    session: &mut Session<E>,
    body: &mut impl FnMut(&mut Tx<'_, E>) -> TxResult<R>,
) -> TxResult<R> {
    // SAFETY: the attempt outlasts the call, and the body cannot keep what is lent for any lifetime.
    let mut run = || body(unsafe { Tx::new(session) });
    if Session::<E>::IS_OPAQUE {
        return run();
    }
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        // SAFETY: the attempt is still live.
        if unsafe { session.saw_a_real_state() } { resume_unwind(panic) } else { Err(Abort) }
    })
}

/// Runs `body` on the calling thread until it commits or cancels.
#[inline(always)]
pub(crate) fn run<E: Engine, R, X>(
    key: u64,
    source: Source<'_>,
    request: Request,
    mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
) -> Result<R, X> {
    let mut patience = None;
    loop {
        match round(key, source, request, None, &mut body) {
            Ok(result) => {
                // Spelled out, as the compiler would call the destructor of `None` too.
                if patience.is_some() {
                    cold_path();
                    drop(patience);
                } else {
                    std::mem::forget(patience);
                }
                return result;
            }
            Err(pause) => patience = sit_out(pause, patience, request.site),
        }
    }
}

#[cold]
#[inline(never)]
fn sit_out(pause: Pause, patience: Option<Box<Patience>>, site: Site) -> Option<Box<Patience>> {
    let Pause::Blocked(watch) = pause else {
        // What it read may be held by a thread that needs this core.
        yield_now();
        return patience;
    };
    let observed = observe::generation() != 0;
    let observe = |event: Event<'_>| observed.then(|| Local::with(|local| local.hook.event(&event)));
    observe(Event::WaitBegins { site, kind: Wait::Retry, behind: None });
    let patience = Patience::sleep(patience, watch);
    observe(Event::WaitEnds);
    Some(patience)
}

/// Runs `read` as a transaction of no runtime: nothing counts or observes it.
#[track_caller]
pub(crate) fn load<E: Engine, R>(mut read: impl FnMut(&mut Tx<'_, E>) -> TxResult<R>) -> R {
    let Ok(value) = run(NO_KEY, Source::Loads, Request::here(), |tx| read(tx).map(Ok::<_, Infallible>));
    value
}
