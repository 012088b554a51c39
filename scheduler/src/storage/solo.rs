//! The *solo path*, on which the only busy thread reads and writes words in place, with no read set, lock or clock.
//!
//! That thread holds the *lease*. It takes it by announcing it, running a fence and finding no attempt live; an ordinary
//! attempt begins by announcing itself, running a fence and finding the lease free. Whoever finds it held *revokes* it:
//!
//! 1. It marks the holder's [`Solo`] as revoked, and forces a fence on the holder.
//! 2. It waits for the holder's *step*, if one is in progress. A step is a write, an undoing or a look at what was
//!    overwritten, never the user's code.
//! 3. It puts back the words that the holder's live attempt has overwritten, from the holder's undo log.
//!
//! The holder raises its step flag and then looks at the mark, so after the fence either the revoker sees the step or the
//! step sees the mark. A read needs no step: it loads the word and then the mark, which is set before anyone else writes.
//! A commit empties the log and then looks at the mark; if that is set, it asks whether the revoker found the log empty.
//!
//! Where no fence can be forced on another thread, the holder runs its own: the path is then [`FENCED`].

use std::cell::{Cell, UnsafeCell};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, fence};
use txsched_engines::sync::{Mutex, Padded, light_fence};
use txsched_engines::threads::{self, Attempt, MAX_THREADS, ThreadId};
use txsched_engines::{Engine, Lsa, VarOf, global};

use crate::{os, wait};

/// The states of [`Solo::path`], which says how the session's accesses go. The first two hold the lease.
pub(crate) const SOLO: u8 = 0;
pub(crate) const FENCED: u8 = 1;
pub(crate) const ORDINARY: u8 = 2;
/// Ordinary, and each read reserves its variable first.
pub(crate) const RESERVING: u8 = 3;
/// Every access fails.
pub(crate) const REVOKED: u8 = 4;
/// Ordinary, and the observer hears of each access as it is made.
pub(crate) const TRACED: u8 = 5;

/// The entries of an undo log: at first, and at most. An attempt that writes more runs in the ordinary way, where a
/// variable takes one entry however often it is written. This also bounds a revoker's work.
const FIRST_LOG: usize = 64;
const LONGEST_LOG: usize = 1 << 16;

pub(crate) type Var = VarOf<Lsa>;

#[inline(always)]
pub(crate) fn place(var: &Var) -> &AtomicU64 {
    <Lsa as Engine>::Algorithm::in_place(var)
}

struct Undo {
    place: NonNull<AtomicU64>,
    before: Word,
}

impl Undo {
    const UNUSED: Self = Self { place: NonNull::dangling(), before: 0 };
}

/// The part of a session that a revoker reaches, with what every access needs beside it.
#[repr(C)]
pub(crate) struct Solo {
    /// While the session holds the lease, it changes only under the lock of `HOLDER`.
    path: AtomicU8,
    /// Whether the revoker undid anything. It is used under that lock.
    undone: AtomicBool,
    /// Not the revoker's business: the thread's bit among visitors.
    pub(crate) visitor: u64,
    /// Nor this: what the end of the attempt has to see to, as the session defines.
    pub(crate) chores: Cell<u8>,
    /// The log runs from `base` to `cursor`. All that is before `limit` may be written with no fence; unless the path is
    /// `SOLO`, that is null. `base`, `limit` and `room` change only under the lock.
    cursor: AtomicPtr<Undo>,
    limit: AtomicPtr<Undo>,
    base: AtomicPtr<Undo>,
    /// In a word of its own, as a load of a byte may wait for a store to its neighbour.
    stepping: AtomicBool,
    room: UnsafeCell<Vec<Undo>>,
}

/// The holder's `Solo`, which is not dropped before it has left here.
struct Holder(Option<NonNull<Solo>>);

// SAFETY: other threads use only its atomics and, by the protocol above, its log.
unsafe impl Send for Holder {}

global! {
    static HOLDER: Mutex<Holder> = Mutex::new(Holder(None));
}
global! {
    /// A number that grows with each change, above the holder's index or zero. It changes under the lock of `HOLDER`.
    static LEASE: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}

/// A word that changes whenever the lease does. [`ThreadId::unpack`] gives the holder.
#[inline(always)]
pub(crate) fn lease() -> u64 {
    // Acquire pairs with `set_lease`: all that the last holder committed, or had undone, is visible.
    LEASE.load(Acquire)
}

fn set_lease(holder: Option<ThreadId>) {
    let next = (LEASE.load(Relaxed) | MAX_THREADS as u64) + 1;
    LEASE.store(next | holder.map_or(0, |thread| thread.index() as u64), Release);
}

#[inline(always)]
pub(crate) fn is_leased() -> bool {
    ThreadId::unpack(lease()).is_some()
}

#[inline(always)]
pub(crate) fn holder() -> Option<ThreadId> {
    ThreadId::unpack(lease())
}

/// Ends the lease, whoever holds it. `me` is the calling thread, if it has an id.
#[cold]
#[inline(never)]
pub(crate) fn revoke(me: Option<ThreadId>) {
    HOLDER.lock().revoke(me);
}

/// Ends the lease if another thread is in a solo attempt, which may have written a variable that the caller is about
/// to free. The caller came by the last handle after that write, so it sees that the attempt has begun.
#[inline]
pub(crate) fn interrupt(me: ThreadId) {
    if ThreadId::unpack(lease()).is_some_and(|holder| holder != me && Attempt::current(holder).was_live()) {
        revoke(Some(me));
    }
}

impl Holder {
    fn revoke(&mut self, me: Option<ThreadId>) {
        let Some(solo) = self.0.take() else { return };
        // SAFETY: a session gives up the lease, under this lock, before it is dropped.
        let solo = unsafe { solo.as_ref() };
        let path = solo.path();
        solo.path.store(REVOKED, Relaxed);
        solo.limit.store(ptr::null_mut(), Relaxed);
        if ThreadId::unpack(LEASE.load(Relaxed)) != me {
            // Keeps the look at the step and the log after the mark. Pairs with `Solo::fence`, or stands in for it.
            if path == SOLO { os::fence::on_every_thread() } else { fence(SeqCst) }
        }
        let mut round: u32 = 0;
        // Acquire pairs with the end of a step, and brings its entry.
        while solo.stepping.load(Acquire) {
            wait::poll(round);
            round = round.saturating_add(1);
        }
        // SAFETY: no step is in progress, and none will succeed. The holder's attempt does not end before it has had
        // this lock, unless its log is empty; so the variables are still there.
        solo.undone.store(unsafe { solo.put_back(0) }, Relaxed);
        set_lease(None);
    }
}

impl Solo {
    /// If it `may_be_used`, what that takes is got ready now, so that no later transaction allocates or reads a file.
    pub(crate) fn new(visitor: u64, chores: u8, may_be_used: bool) -> Self {
        if may_be_used {
            os::fence::is_available();
        }
        let [cursor, limit, base] = [(); 3].map(|()| AtomicPtr::new(ptr::null_mut()));
        let (stepping, undone, chores) = (AtomicBool::new(false), AtomicBool::new(false), Cell::new(chores));
        let room = UnsafeCell::new(Vec::with_capacity(if may_be_used { FIRST_LOG } else { 0 }));
        Self { path: AtomicU8::new(ORDINARY), stepping, undone, chores, visitor, cursor, limit, base, room }
    }

    #[inline(always)]
    pub(crate) fn path(&self) -> u8 {
        self.path.load(Relaxed)
    }

    /// For a session that does not hold the lease.
    #[inline]
    pub(crate) fn set_path(&self, path: u8) {
        self.path.store(path, Relaxed);
    }

    /// Takes the lease and returns the path, unless an attempt is live. The thread `me` is between attempts.
    ///
    /// # Safety
    ///
    /// [`release`](Self::release) is called before this is moved or dropped.
    pub(crate) unsafe fn acquire(&self, me: ThreadId) -> Option<u8> {
        let is_quiet = || threads::all().all(|thread| !Attempt::current(thread).was_live());
        let path = if os::fence::is_available() { SOLO } else { FENCED };
        let mut holder = is_quiet().then(|| HOLDER.try_lock())??;
        holder.revoke(Some(me));
        set_lease(Some(me));
        // Pairs with the fence in `Registration::begin`: the scan sees an attempt, or that attempt sees the lease.
        fence(SeqCst);
        if !is_quiet() {
            set_lease(None);
            return None;
        }
        holder.0 = Some(self.into());
        self.path.store(path, Relaxed);
        // SAFETY: this thread has the lock, and its log is empty.
        unsafe { self.resize(0, FIRST_LOG) };
        Some(path)
    }

    /// Ends the lease if this holds it, with its live attempt undone, and waits for a revoker that is at work. The path
    /// becomes `path`. True if writes were undone.
    #[inline(never)]
    pub(crate) fn release(&self, path: u8) -> bool {
        let mut holder = HOLDER.lock();
        if holder.0 == Some(self.into()) {
            holder.revoke(ThreadId::unpack(LEASE.load(Relaxed)));
        }
        self.path.store(path, Relaxed);
        self.undone.load(Relaxed)
    }

    /// Gives the log room for `capacity` entries, keeping the first `len`.
    unsafe fn resize(&self, len: usize, capacity: usize) {
        // SAFETY: the caller is the owner and has the lock, so nothing else uses the log, of which `len` are written.
        let room = unsafe {
            let room = &mut *self.room.get();
            room.set_len(len);
            room
        };
        room.reserve_exact(capacity - len);
        room.shrink_to(capacity);
        if len == 0 {
            room.spare_capacity_mut()[0].write(Undo::UNUSED);
        }
        let base = room.as_mut_ptr();
        self.base.store(base, Relaxed);
        self.cursor.store(base.wrapping_add(len), Relaxed);
        self.limit.store(if self.path() == SOLO { base.wrapping_add(capacity) } else { ptr::null_mut() }, Relaxed);
    }

    /// Whether a solo attempt may have written since the last call. It costs those attempts nothing: each first write
    /// goes to the start of the log, and replaces the mark that this leaves there.
    ///
    /// # Safety
    ///
    /// The owner calls it, between attempts.
    pub(crate) unsafe fn take_written(&self) -> bool {
        let Some(first) = NonNull::new(self.base.load(Relaxed)) else { return false };
        // SAFETY: the log is empty, so no revoker reads it. `resize` has seen that its first entry is initialized.
        unsafe { first.replace(Undo::UNUSED) }.place != Undo::UNUSED.place
    }

    /// How many writes the live attempt has made.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        // Acquire pairs with `forget`, so that a revoker that finds nothing to undo sees what was committed.
        (self.cursor.load(Acquire).addr() - self.base.load(Relaxed).addr()) / size_of::<Undo>()
    }

    /// Keeps a look at the mark after the store before it. Pairs with the fence in `Holder::revoke`.
    #[inline(always)]
    fn fence(&self) {
        if self.path() == SOLO { light_fence() } else { fence(SeqCst) }
    }

    /// The common case of [`write`](Self::write), for several words in one step: each a place, the word in it, and the new
    /// one. False has no effect, whatever the path.
    #[inline(always)]
    pub(crate) unsafe fn try_write<const N: usize>(
        &self,
        writes: impl FnOnce() -> [(NonNull<AtomicU64>, Word, Word); N],
    ) -> bool {
        self.stepping.store(true, Relaxed);
        // Keeps the look at the limit after the flag. Pairs with the fence that `Holder::revoke` forces.
        light_fence();
        let cursor = self.cursor.load(Relaxed);
        if cursor.wrapping_add(N - 1) >= self.limit.load(Relaxed) {
            std::hint::cold_path();
            self.stepping.store(false, Release);
            return false;
        }
        // SAFETY: this method's precondition; the step has seen no mark, and there is room.
        unsafe { self.log_and_store(cursor, writes()) };
        self.stepping.store(false, Release);
        true
    }

    #[inline(always)]
    unsafe fn log_and_store<const N: usize>(&self, cursor: *mut Undo, writes: [(NonNull<AtomicU64>, Word, Word); N]) {
        // SAFETY: the caller is in a step, `cursor` is the log's and has room, and the places are valid.
        unsafe {
            for (index, (place, before, word)) in writes.into_iter().enumerate() {
                cursor.add(index).write(Undo { place, before });
                // Release pairs with the load in `peek`: whoever sees this word sees the lease.
                place.as_ref().store(word, Release);
            }
            self.cursor.store(cursor.add(N), Relaxed);
        }
    }

    /// Runs `work` as a step, unless the lease is revoked.
    #[inline]
    pub(crate) fn step(&self, work: impl FnOnce()) -> bool {
        self.stepping.store(true, Relaxed);
        self.fence();
        let is_held = self.path() <= FENCED;
        if is_held {
            work();
        }
        self.stepping.store(false, Release);
        is_held
    }

    /// Writes in place. False if the attempt has to run again in the ordinary way.
    ///
    /// # Safety
    ///
    /// The owner is in a solo attempt, and `var` stays valid until that has ended or been undone.
    pub(crate) unsafe fn write(&self, var: NonNull<Var>, word: Word) -> bool {
        let len = self.len();
        // SAFETY: this method's precondition. Only the owner changes `room`, and the step has room.
        unsafe {
            if len == (*self.room.get()).capacity() {
                let _holder = HOLDER.lock();
                if len >= LONGEST_LOG || self.path() > FENCED {
                    return false;
                }
                self.resize(len, 2 * len);
            }
            let place = place(var.as_ref());
            self.step(|| self.log_and_store(self.cursor.load(Relaxed), [(place.into(), place.load(Relaxed), word)]))
        }
    }

    /// Puts back what the writes from `first` on overwrote. True if there were any.
    unsafe fn put_back(&self, first: usize) -> bool {
        let (base, len) = (self.base.load(Relaxed), self.len());
        for index in (first..len).rev() {
            // SAFETY: the caller has the log to itself, and its variables are valid.
            unsafe {
                let Undo { place, before } = base.add(index).read();
                // Release pairs with the holder's read, which then sees the mark.
                place.as_ref().store(before, Release);
            }
        }
        first < len
    }

    /// Undoes the writes from `first` on. False if the lease is revoked, and with it all are undone by now.
    ///
    /// # Safety
    ///
    /// The owner is in a solo attempt, which had made `first` writes at some time.
    pub(crate) unsafe fn undo_from(&self, first: usize) -> bool {
        let is_held = self.step(|| {
            // SAFETY: this is a step of the attempt.
            unsafe { self.put_back(first) };
            self.cursor.store(self.base.load(Relaxed).wrapping_add(first), Relaxed);
        });
        if !is_held {
            self.release(REVOKED);
        }
        is_held
    }

    #[inline(always)]
    fn forget(&self) {
        self.cursor.store(self.base.load(Relaxed), Release);
    }

    /// The common case of [`commit`](Self::commit), which has to follow if this is false.
    #[inline(always)]
    pub(crate) fn try_commit(&self) -> bool {
        self.forget();
        // As in `try_write`.
        light_fence();
        self.path() == SOLO
    }

    /// Makes the live attempt's writes final. False if a revoker has undone them.
    #[inline]
    pub(crate) fn commit(&self) -> bool {
        self.forget();
        self.fence();
        self.path() <= FENCED || !self.release(REVOKED)
    }

    /// The address of the variable of a write of the attempt that has just committed.
    ///
    /// # Safety
    ///
    /// `index` is less than [`len`](Self::len) was just before the commit.
    #[inline]
    pub(crate) unsafe fn written(&self, index: usize) -> usize {
        // SAFETY: this method's precondition. Only the owner writes to the log.
        unsafe { (*self.base.load(Relaxed).add(index)).place.addr().get() }
    }
}
