//! A thread's own state: its registration, its session with each runtime, and whether it is in a transaction.
//!
//! The state is made on first use and lives until the thread exits. A transaction that runs after that, in another
//! thread-local's destructor, gets a state that lives only as long as it does.

use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::Arc;

use txsched_engines::reclaim::Garbage;
use txsched_engines::threads::{self, Attempt, Registration, ThreadId};

use crate::observe::Hook;
use crate::stats::{Counters, Ledger, Stats};
use crate::storage::disposal::Disposal;
use crate::storage::header::visitor;
use crate::storage::pool;
use crate::storage::solo::{self, Solo};
use crate::wait::peer::Peer;

/// The key of no runtime.
pub(crate) const NO_KEY: u64 = 0;
/// Stands in for the key while the thread is in a transaction.
const BUSY: u64 = u64::MAX;
/// And while it is in a [`Pin`] outside any attempt.
const PINNED: u64 = BUSY - 1;
/// The bit of [`Solo::chores`] that sends the end of an attempt down the general path.
pub(crate) const EVENTFUL: u8 = 1;
/// The engine of a pin that is no transaction's.
const NO_ENGINE: u8 = 0;

/// What a transaction needs first. It has no destructor, so it is always there and is reached without a check.
struct Hot {
    /// The key of the runtime last used, `NO_KEY`, `BUSY` or `PINNED`.
    key: Cell<u64>,
    /// That runtime's session.
    session: Cell<NonNull<Solo>>,
    /// The id of `local`.
    thread: Cell<Option<ThreadId>>,
    /// Whether a transaction further up the stack has been [`suspended`].
    is_nested: Cell<bool>,
    /// How many states have been made.
    made: Cell<u64>,
    /// From an `Rc` that is alive, or null.
    local: Cell<*const Local>,
}

impl Hot {
    const fn new() -> Self {
        let (key, session, local) = (Cell::new(NO_KEY), Cell::new(NonNull::dangling()), Cell::new(ptr::null()));
        Self { key, session, local, thread: Cell::new(None), is_nested: Cell::new(false), made: Cell::new(0) }
    }
}

/// Keeps a thread's state until the thread exits.
struct Owner(Cell<Option<Rc<Local>>>);

#[cfg(not(loom))]
impl Drop for Owner {
    /// `process::exit` in a body gets here with the attempt live. Other threads run on for a moment, and one that was
    /// given this thread's id would take that attempt's locks for its own.
    fn drop(&mut self) {
        if in_transaction() {
            std::mem::forget(self.0.take());
        }
    }
}

#[cfg(not(loom))]
thread_local! {
    static HOT: Hot = const { Hot::new() };
    static OWNER: Owner = const { Owner(Cell::new(None)) };
}
#[cfg(loom)]
loom::thread_local! {
    static HOT: Hot = Hot::new();
    static OWNER: Owner = Owner(Cell::new(None));
}

/// Ends the calling thread's state. A `loom` model calls it on each thread, as it cannot run these destructors itself.
#[cfg(loom)]
pub fn leave_model() {
    drop(OWNER.with(|owner| owner.0.take()));
}

/// Starts a transaction, if the thread is in none and last used the runtime with this key. Returns its session.
#[inline(always)]
pub(crate) fn reenter(key: u64) -> Option<NonNull<Solo>> {
    HOT.with(|hot| {
        (hot.key.get() == key).then(|| {
            hot.key.set(BUSY);
            hot.session.get()
        })
    })
}

/// Starts a transaction on `session`.
pub(crate) fn enter(session: NonNull<Solo>) {
    HOT.with(|hot| {
        hot.key.set(BUSY);
        hot.session.set(session);
    });
}

/// Ends the transaction. `key` is that of its runtime, or `NO_KEY`.
#[inline(always)]
pub(crate) fn exit(key: u64) {
    HOT.with(|hot| hot.key.set(key));
}

#[inline]
pub(crate) fn in_transaction() -> bool {
    HOT.with(|hot| hot.key.get() >= PINNED)
}

/// The calling thread's id, if it has one.
#[inline(always)]
pub(crate) fn thread() -> Option<ThreadId> {
    HOT.with(|hot| hot.thread.get())
}

#[inline(always)]
pub(crate) fn thread_outside_a_body() -> Option<ThreadId> {
    HOT.with(|hot| hot.thread.get().filter(|_| hot.key.get() != BUSY))
}

/// The calling thread's id, if it has one and is in no transaction.
#[inline(always)]
pub(crate) fn idle_thread() -> Option<ThreadId> {
    thread().filter(|_| !in_transaction())
}

/// Whether no thread but `me` can be among `visitors`.
#[inline(always)]
pub(crate) fn only_visitor(me: ThreadId, visitors: u64) -> bool {
    visitors == 0 || (visitors == visitor(me) && threads::all().len() <= 64)
}

/// Runs `call` in the middle of a transaction as if another thread did: it may run transactions of its own. True if it
/// has made a state, as it does for that.
pub(crate) fn suspended(call: impl FnOnce()) -> bool {
    struct Saved(u64, NonNull<Solo>, *const Local, Option<ThreadId>, bool);

    impl Drop for Saved {
        fn drop(&mut self) {
            HOT.with(|hot| {
                hot.key.set(self.0);
                hot.session.set(self.1);
                hot.local.set(self.2);
                hot.thread.set(self.3);
                hot.is_nested.set(self.4);
            });
        }
    }

    let made = || HOT.with(|hot| hot.made.get());
    let before = made();
    let _saved = HOT.with(|hot| {
        let (key, local) = (hot.key.replace(NO_KEY), hot.local.replace(ptr::null()));
        Saved(key, hot.session.get(), local, hot.thread.take(), hot.is_nested.replace(true))
    });
    call();
    made() != before
}

/// Keeps the boxes that the thread reads outside an attempt, or beside one, from being freed.
pub(crate) struct Pin<'a> {
    local: &'a Local,
    horizon: u64,
    /// The key to put back, if the thread was in no attempt.
    key: Option<u64>,
}

impl Pin<'_> {
    /// Lets go of all that is younger than `birth`, but for what the thread's attempt needs.
    #[inline]
    pub(crate) fn narrow_to(&self, birth: u64) {
        self.local.registration.notices().set_horizon(self.horizon.max(birth));
    }
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        let Local { registration, disposal, .. } = self.local;
        registration.notices().set_horizon(self.horizon);
        if let Some(key) = self.key {
            registration.alone().end(NO_ENGINE);
            exit(key);
            if key != BUSY {
                disposal.run(registration, false).resume();
            }
        }
    }
}

/// What a thread needs to know of a runtime that it has used.
pub(crate) trait AnyRuntime {
    fn is_closed(&self) -> bool;
    fn ledger(&self) -> &Ledger;
}

/// A session that a [`Local`] owns. It is held as a pointer, since a transaction borrows it without borrowing the list.
pub(crate) struct Entry {
    pub(crate) key: u64,
    pub(crate) engine: TypeId,
    pub(crate) runtime: Arc<dyn AnyRuntime>,
    pub(crate) counters: Arc<Counters>,
    /// From a `Box` of something that begins with its [`Solo`].
    pub(crate) session: NonNull<dyn Any>,
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: it came from a `Box`. Entries are dropped only between transactions, after the hot key is cleared.
        unsafe {
            self.session.cast::<Solo>().as_ref().release(solo::REVOKED);
            drop(Box::from_raw(self.session.as_ptr()));
        }
        self.runtime.ledger().close(&self.counters);
    }
}

pub(crate) struct Local {
    sessions: RefCell<Vec<Entry>>,
    pub(crate) hook: Hook,
    pub(crate) disposal: Disposal,
    /// Whether `OWNER` keeps it.
    pub(crate) lasting: bool,
    /// Last, so that the thread's id stays its own while the other fields are dropped.
    pub(crate) registration: Registration,
}

impl Local {
    /// Lends the calling thread's state, making it if need be.
    ///
    /// # Panics
    ///
    /// If too many threads have one.
    #[inline]
    pub(crate) fn with<R>(call: impl FnOnce(&Rc<Self>) -> R) -> R {
        let present = HOT.with(|hot| hot.local.get());
        if present.is_null() {
            return call(&Self::create());
        }
        // SAFETY: the pointer is from an `Rc` that is alive, and the copy is not dropped. What keeps it alive is `OWNER`
        // or a frame further up this stack, and neither ends during the call.
        call(&ManuallyDrop::new(unsafe { Rc::from_raw(present) }))
    }

    #[cold]
    fn create() -> Rc<Self> {
        let registration = Registration::new().unwrap_or_else(|error| panic!("{error}"));
        let lasting = !HOT.with(|hot| hot.is_nested.get()) && OWNER.try_with(|_| ()).is_ok();
        let (sessions, hook, disposal) = Default::default();
        let local = Rc::new(Self { sessions, hook, disposal, lasting, registration });
        HOT.with(|hot| {
            hot.local.set(Rc::as_ptr(&local));
            hot.thread.set(Some(local.registration.id()));
            hot.made.set(hot.made.get() + 1);
        });
        if lasting {
            pool::open();
            OWNER.with(|owner| owner.0.set(Some(local.clone())));
        }
        local
    }

    pub(crate) fn session(&self, key: u64, engine: TypeId) -> Option<NonNull<Solo>> {
        let sessions = self.sessions.borrow();
        sessions.iter().find(|entry| entry.key == key && entry.engine == engine).map(|entry| entry.session.cast())
    }

    /// Drops the sessions of runtimes that are gone. The thread is in no transaction.
    pub(crate) fn prune(&self) {
        exit(NO_KEY);
        let gone: Vec<_> = self.sessions.borrow_mut().extract_if(.., |entry| entry.runtime.is_closed()).collect();
        drop(gone);
    }

    pub(crate) fn add_session(&self, entry: Entry) {
        self.sessions.borrow_mut().push(entry);
    }

    pub(crate) fn stats(&self, key: u64) -> Stats {
        let sessions = self.sessions.borrow();
        sessions.iter().find(|entry| entry.key == key).map(|entry| entry.counters.read()).unwrap_or_default()
    }

    /// Runs `call`, which must not panic, as an attempt of no engine. The thread is in no transaction.
    #[inline]
    pub(crate) fn pinned<R>(&self, call: impl FnOnce() -> R) -> R {
        self.registration.begin(NO_ENGINE);
        let result = call();
        if self.registration.end() {
            Peer::of(self.registration.id()).losers.release();
        }
        result
    }

    /// Until the result is dropped the thread counts as in a transaction, and may see any value of the default engine.
    #[inline]
    pub(crate) fn pin(&self) -> Pin<'_> {
        let notices = self.registration.notices();
        let horizon = notices.horizon();
        // A policy is called inside a transaction, but between its attempts.
        if in_transaction() && Attempt::current(self.registration.id()).was_live() {
            notices.raise_horizon(u64::MAX);
            return Pin { local: self, horizon, key: None };
        }
        notices.set_horizon(u64::MAX);
        self.registration.begin(NO_ENGINE);
        Pin { local: self, horizon, key: Some(HOT.with(|hot| hot.key.replace(PINNED))) }
    }

    /// Frees `garbage`, which no attempt can reach: now, or after the transaction that the thread is in.
    pub(crate) fn dispose(garbage: Garbage) {
        Self::with(|local| {
            local.disposal.free_later(garbage);
            match HOT.with(|hot| (hot.key.get(), hot.session.get())) {
                (BUSY, session) => {
                    // SAFETY: a session outlives the transaction that it is in.
                    let chores = &unsafe { session.as_ref() }.chores;
                    chores.set(chores.get() | EVENTFUL);
                }
                (PINNED, _) => {}
                _ => local.disposal.run(&local.registration, false).resume(),
            }
        });
    }
}

/// Frees what the transaction that has just ended has left with the safe garbage.
#[inline(never)]
pub(crate) fn free_garbage() {
    Local::with(|local| local.disposal.run(&local.registration, false)).resume();
}

/// Runs `call` now, or just after the transaction that the thread is in, however that ends.
pub(crate) fn outside<F: FnOnce() + 'static>(call: F) {
    unsafe fn run<F: FnOnce()>(call: NonNull<()>) {
        // SAFETY: it is the box made below, and is run once.
        unsafe { Box::from_raw(call.cast::<F>().as_ptr())() };
    }
    if !in_transaction() {
        return call();
    }
    // SAFETY: see `run`. It need not be `Send`, as a list of safe garbage is emptied by its own thread.
    Local::dispose(unsafe { Garbage::new(NonNull::from(Box::leak(Box::new(call))).cast(), run::<F>) });
}

impl Drop for Local {
    fn drop(&mut self) {
        // From here on, whatever a destructor does with transactions it does on a new state.
        HOT.with(|hot| {
            hot.key.set(NO_KEY);
            hot.local.set(ptr::null());
            hot.thread.set(None);
        });
        self.sessions.get_mut().clear();
        self.disposal.leave(&self.registration);
        if self.lasting {
            pool::close();
        }
    }
}
