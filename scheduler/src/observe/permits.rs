//! Lets an observed attempt that simply commits be counted without a call to the observer.
//!
//! Two calls would cost half as much again as a small transaction. So after an attempt that it has heard of, the
//! observer may offer a [`Permit`] for later ones at the same site and in the same context. If anything but a commit
//! happens in such an attempt, or the observer's [`Signal`] changes, it is told of the attempt late, with `resume`.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use crate::observe::{self, Site};

const SLOT_BITS: u32 = 6;
const SLOTS: usize = 1 << SLOT_BITS;
/// The table starts afresh when it holds this many, so a search always reaches a free slot.
const MAX_HELD: usize = SLOTS * 3 / 4;

thread_local! {
    static CONTEXT: Cell<u32> = const { Cell::new(0) };
}

/// A number by which an observer tells apart this thread's transactions at one site. It starts as zero.
#[inline(always)]
pub fn context() -> u32 {
    CONTEXT.get()
}

/// Sets this thread's [`context`].
pub fn set_context(context: u32) {
    CONTEXT.set(context);
}

/// Only the observed thread writes to it, and it orders nothing.
#[derive(Default)]
#[repr(align(64))]
pub struct Permit {
    /// How many more attempts may begin unannounced.
    pub uses: AtomicU32,
    /// Those that also committed unannounced.
    pub commits: AtomicU64,
    /// Their reads and writes.
    pub accesses: AtomicU64,
}

/// A word that changes when the observer wants to hear of the next beginning or end of an attempt.
#[derive(Clone)]
pub struct Signal {
    word: NonNull<AtomicU64>,
    _owner: Arc<dyn AsRef<AtomicU64>>,
}

impl Signal {
    /// Watches the word that `owner` lends.
    pub fn new(owner: Arc<dyn AsRef<AtomicU64>>) -> Self {
        Self { word: NonNull::from((*owner).as_ref()), _owner: owner }
    }

    /// The word's present value.
    #[inline(always)]
    pub fn get(&self) -> u64 {
        // SAFETY: this is a shared borrow of the owner, which the `Arc` keeps in place and never lends mutably.
        unsafe { self.word.as_ref() }.load(Relaxed)
    }
}

/// An observer makes all its offers to one thread with the same `shown`, and those for one site and context with the
/// same `permit` and tag. Another `signal` voids the earlier permits. One that wants accesses makes none.
pub struct Offer<'a> {
    /// For the site and context of the attempt that has just begun.
    pub permit: &'a Arc<Permit>,
    /// Is looked at as each attempt begins and commits.
    pub signal: &'a Signal,
    /// Permits hold while the signal has this value.
    pub calm: u64,
    /// Gets the tag of each attempt that begins on a permit.
    pub shown: &'static AtomicU16,
}

/// A site, by its addresses, in a context.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Place {
    location: usize,
    label: (usize, usize),
    context: u32,
}

impl Place {
    /// The place of `site` in `context`.
    #[inline(always)]
    pub fn new(site: Site, context: u32) -> Self {
        let label = site.label.map_or((0, 0), |label| (label.as_ptr().addr(), label.len()));
        Self { location: ptr::from_ref(site.location).addr(), label, context }
    }

    #[inline(always)]
    fn slot(self) -> usize {
        let sum = (self.location ^ self.label.0) as u32 ^ self.context;
        (sum.wrapping_mul(0x9e37_79b9) >> (u32::BITS - SLOT_BITS)) as usize
    }
}

#[repr(align(64))]
struct Held {
    site: Site,
    context: u32,
    tag: u16,
    permit: Arc<Permit>,
}

/// The permits from one observer, with linear probing.
struct Table {
    generation: u64,
    signal: Signal,
    shown: &'static AtomicU16,
    held: usize,
    slots: [Option<Held>; SLOTS],
}

impl Table {
    /// The permit for `place`, or else the slot where it would be.
    #[inline(always)]
    fn find(&self, place: Place) -> Result<&Held, usize> {
        let mut slot = place.slot();
        loop {
            match &self.slots[slot] {
                Some(held) if Place::new(held.site, held.context) == place => return Ok(held),
                Some(_) => slot = (slot + 1) % SLOTS,
                None => return Err(slot),
            }
        }
    }
}

/// No signal has this value.
const NEVER_CALM: u64 = u64::MAX;
/// What a session without a table points to, so that it need not ask whether it has one.
static NO_SIGNAL: AtomicU64 = AtomicU64::new(0);
static NO_PERMIT: Permit = Permit { uses: AtomicU32::new(0), commits: AtomicU64::new(0), accesses: AtomicU64::new(0) };

/// The permits that one session holds. All that a repeated transaction needs is here, and not behind the table.
pub(crate) struct Permits {
    /// The site of the last attempt, and its place.
    site: Site,
    place: Place,
    /// Its permit and the word of the signal: both are kept by `table`, or are static.
    permit: NonNull<Permit>,
    signal: NonNull<AtomicU64>,
    calm: Cell<u64>,
    /// Whether the live attempt began on that permit, and the observer has not heard of it.
    is_in_use: Cell<bool>,
    /// The signal when `has_changed` last looked.
    seen: Cell<u64>,
    table: Option<Box<Table>>,
}

impl Permits {
    pub(crate) fn none(site: Site) -> Self {
        let (permit, signal) = (NonNull::from(&NO_PERMIT), NonNull::from(&NO_SIGNAL));
        let (calm, is_in_use, seen) = (Cell::new(NEVER_CALM), Cell::new(false), Cell::new(0));
        Self { site, place: Place::default(), permit, signal, calm, is_in_use, seen, table: None }
    }

    /// Takes up an offer that follows `begin` at `site`, which returned `tag`.
    pub(crate) fn accept(&mut self, generation: u64, offer: &Offer<'_>, site: Site, tag: u16) {
        let serves = |table: &Table| table.generation == generation && table.held < MAX_HELD;
        if !self.table.as_deref().is_some_and(serves) || self.signal != offer.signal.word {
            // As a whole, so that no pointer outlives the table even if a destructor of the observer's panics.
            *self = Self::none(site);
        }
        let table = self.table.get_or_insert_with(|| {
            self.seen.set(offer.calm);
            let (signal, shown, slots) = (offer.signal.clone(), offer.shown, [const { None }; _]);
            Box::new(Table { generation, signal, shown, held: 0, slots })
        });
        let context = context();
        self.permit = match table.find(Place::new(site, context)) {
            Ok(held) => NonNull::from(&*held.permit),
            Err(free) => {
                table.held += 1;
                let held = table.slots[free].insert(Held { site, context, tag, permit: offer.permit.clone() });
                NonNull::from(&*held.permit)
            }
        };
        (self.site, self.place, self.signal) = (site, Place::new(site, context), table.signal.word);
        self.is_in_use.set(false);
        self.calm.set(if generation == observe::generation() { offer.calm } else { NEVER_CALM });
    }

    #[inline(always)]
    fn signal(&self) -> u64 {
        // SAFETY: it is static, or the table's `Signal` keeps it. Whatever drops the table replaces this too.
        unsafe { self.signal.as_ref() }.load(Relaxed)
    }

    /// Whether the permits hold, and so cover an attempt that began on one.
    #[inline(always)]
    pub(crate) fn are_valid(&self) -> bool {
        self.signal() == self.calm.get()
    }

    /// Whether the signal has changed since the last call, or there is none.
    #[inline]
    pub(crate) fn has_changed(&self) -> bool {
        let now = self.signal();
        self.seen.replace(now) != now || self.table.is_none()
    }

    #[inline(always)]
    fn last_permit(&self) -> &Permit {
        // SAFETY: it is static, or a slot holds an `Arc` of it. No slot is emptied, and whatever drops the table
        // replaces this too.
        unsafe { self.permit.as_ref() }
    }

    #[inline(always)]
    fn spend(&self, permit: &Permit) -> bool {
        let Some(left) = permit.uses.load(Relaxed).checked_sub(1) else { return false };
        permit.uses.store(left, Relaxed);
        self.is_in_use.set(true);
        true
    }

    /// Begins an attempt on a permit, if there is one for it, and returns its tag.
    #[inline(always)]
    pub(crate) fn try_begin(&mut self, site: Site) -> Option<u16> {
        let table = self.table.as_deref().filter(|it| it.generation == observe::generation() && self.are_valid())?;
        let &Held { context, tag, ref permit, .. } = table.find(Place::new(site, context())).ok()?;
        if !self.spend(permit) {
            return None;
        }
        // A store that changes nothing would still take the line away from other cores.
        if table.shown.load(Relaxed) != tag {
            table.shown.store(tag, Relaxed);
        }
        (self.site, self.place, self.permit) = (site, Place::new(site, context), NonNull::from(&**permit));
        Some(tag)
    }

    /// Like `try_begin`, only for a solo attempt that is like the last, whose tag it keeps. It need not ask which observer
    /// is installed: that was asked after the lease was taken, and a change revokes the lease.
    #[inline(always)]
    pub(crate) fn try_repeat(&self, site: Site) -> bool {
        self.place == Place::new(site, context()) && self.are_valid() && self.spend(self.last_permit())
    }

    /// Counts the commit of an attempt that began on a permit, while they [are valid](Self::are_valid).
    #[inline(always)]
    pub(crate) fn count_commit(&self, accesses: u64) {
        let permit = self.last_permit();
        permit.commits.store(permit.commits.load(Relaxed) + 1, Relaxed);
        permit.accesses.store(permit.accesses.load(Relaxed) + accesses, Relaxed);
        self.is_in_use.set(false);
    }

    /// Counts the live attempt's commit, if it began on a permit that still holds.
    #[inline(always)]
    pub(crate) fn try_commit(&self, accesses: u64) -> bool {
        (self.is_in_use.get() && self.are_valid()).then(|| self.count_commit(accesses)).is_some()
    }

    /// If the live attempt began on a permit, leaves it to the observer and returns its site and context.
    pub(crate) fn give_up(&self) -> Option<(Site, u32)> {
        self.is_in_use.replace(false).then_some((self.site, self.place.context))
    }

    /// Like `give_up`, and makes every permit void until the next offer.
    pub(crate) fn suspend(&self) -> Option<(Site, u32)> {
        self.calm.set(NEVER_CALM);
        self.give_up()
    }
}
