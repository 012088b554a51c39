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

/// The permits that one session holds from one observer, in a table with linear probing.
pub(crate) struct Permits {
    generation: u64,
    signal: Signal,
    calm: Cell<u64>,
    /// The site and context of the last attempt, and its permit, which is in `slots`. A transaction that repeats it needs
    /// no search.
    last: Cell<(Site, u32, NonNull<Permit>)>,
    /// Whether the live attempt began on that permit, and the observer has not heard of it.
    is_in_use: Cell<bool>,
    /// The signal when `has_changed` last looked.
    seen: Cell<u64>,
    shown: &'static AtomicU16,
    held: usize,
    slots: [Option<Held>; SLOTS],
}

impl Permits {
    /// Takes up an offer that follows `begin` at `site`, which returned `tag`.
    pub(crate) fn accept(permits: &mut Option<Box<Self>>, generation: u64, offer: &Offer<'_>, site: Site, tag: u16) {
        permits.take_if(|it| it.generation != generation || it.held == MAX_HELD || it.signal.word != offer.signal.word);
        let context = context();
        let permits = permits.get_or_insert_with(|| {
            let (signal, shown, slots) = (offer.signal.clone(), offer.shown, [const { None }; _]);
            let (calm, seen, is_in_use) = (Cell::new(0), Cell::new(offer.calm), Cell::new(false));
            // The table is empty, so this is the permit that it is about to get.
            let last = Cell::new((site, context, NonNull::from(&**offer.permit)));
            Box::new(Self { generation, signal, calm, last, is_in_use, seen, shown, held: 0, slots })
        });
        permits.is_in_use.set(false);
        permits.calm.set(offer.calm);
        let permit = match permits.find(Place::new(site, context)) {
            Ok(held) => NonNull::from(&*held.permit),
            Err(free) => {
                permits.held += 1;
                NonNull::from(
                    &*permits.slots[free].insert(Held { site, context, tag, permit: offer.permit.clone() }).permit,
                )
            }
        };
        permits.last.set((site, context, permit));
    }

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

    #[inline(always)]
    fn is_calm(&self) -> bool {
        self.signal.get() == self.calm.get()
    }

    /// Whether the signal has changed since the last call.
    #[inline]
    pub(crate) fn has_changed(&self) -> bool {
        let now = self.signal.get();
        self.seen.replace(now) != now
    }

    #[inline(always)]
    fn last_permit(&self) -> &Permit {
        // SAFETY: a slot holds an `Arc` of it, and no slot is ever emptied.
        unsafe { self.last.get().2.as_ref() }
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
    pub(crate) fn try_begin(&self, site: Site) -> Option<u16> {
        if self.generation != observe::generation() || !self.is_calm() {
            return None;
        }
        let &Held { context, tag, ref permit, .. } = self.find(Place::new(site, context())).ok()?;
        if !self.spend(permit) {
            return None;
        }
        // A store that changes nothing would still take the line away from other cores.
        if self.shown.load(Relaxed) != tag {
            self.shown.store(tag, Relaxed);
        }
        self.last.set((site, context, NonNull::from(&**permit)));
        Some(tag)
    }

    /// Like `try_begin`, only for an attempt that is like the last, whose tag it keeps. `generation` is the present one.
    #[inline(always)]
    pub(crate) fn try_repeat(&self, site: Site, generation: u64) -> bool {
        let (last, last_context, _) = self.last.get();
        let has_its_label = match site.label {
            Some(label) => last.label.is_some_and(|last| ptr::eq(last, label)),
            None => last.label.is_none(),
        };
        ptr::eq(last.location, site.location)
            && has_its_label
            && last_context == context()
            && self.generation == generation
            && self.is_calm()
            && self.spend(self.last_permit())
    }

    /// Whether the live attempt began on a permit that still holds.
    #[inline(always)]
    pub(crate) fn cover_the_attempt(&self) -> bool {
        self.is_in_use.get() && self.is_calm()
    }

    /// Counts the commit of an attempt that they [cover](Self::cover_the_attempt).
    #[inline(always)]
    pub(crate) fn count_commit(&self, accesses: u64) {
        let permit = self.last_permit();
        permit.commits.store(permit.commits.load(Relaxed) + 1, Relaxed);
        permit.accesses.store(permit.accesses.load(Relaxed) + accesses, Relaxed);
        self.is_in_use.set(false);
    }

    /// Counts the live attempt's commit, if its permit still holds.
    #[inline(always)]
    pub(crate) fn try_commit(&self, accesses: u64) -> bool {
        self.cover_the_attempt().then(|| self.count_commit(accesses)).is_some()
    }

    /// If the live attempt began on a permit, leaves it to the observer and returns its site and context.
    pub(crate) fn give_up(&self) -> Option<(Site, u32)> {
        let (site, context, _) = self.last.get();
        self.is_in_use.replace(false).then_some((site, context))
    }

    /// Like `give_up`, and makes every permit void until the next offer.
    pub(crate) fn suspend(&self) -> Option<(Site, u32)> {
        self.calm.set(u64::MAX);
        self.give_up()
    }
}
