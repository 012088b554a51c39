//! What a thread keeps for each transaction that it has run, found without a search.

use std::ptr;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use txsched::observe::Site;
use txsched_traces::recording::{Key, Outcome};

use crate::outbox::Outbox;
use crate::pace::Pacer;
use crate::sites;
use crate::spans::Path;
use crate::tally::Tally;

const SLOT_BITS: u32 = 5;
const SLOTS: usize = 1 << SLOT_BITS;

/// A site inside a path of spans, by its addresses.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    location: usize,
    label: (usize, usize),
    pub path: Path,
}

impl Place {
    #[inline]
    pub fn new(site: Site) -> Self {
        let label = site.label.map_or((0, 0), |label| (label.as_ptr().addr(), label.len()));
        Self { location: ptr::from_ref(site.location).addr(), label, path: Path::current() }
    }

    #[inline]
    fn slot(self) -> usize {
        let sum = (self.location ^ self.label.0 << 1) as u64 ^ u64::from(self.path.0);
        (sum.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOT_BITS)) as usize
    }
}

pub(crate) struct Transaction {
    pub place: Place,
    pub site: u16,
    pub commits: Arc<Tally>,
    /// Each transaction has its own, so a rare one is timed as often as a common one.
    pub pacer: Pacer,
}

/// A direct-mapped cache, and those that it has evicted. A free slot has the default place, which no site has.
pub(crate) struct Transactions {
    current: usize,
    slots: [Transaction; SLOTS],
    evicted: FxHashMap<Place, Transaction>,
}

impl Transactions {
    pub fn new() -> Self {
        let nowhere = Arc::<Tally>::default();
        let free = |_| Transaction { place: Place::default(), site: 0, commits: nowhere.clone(), pacer: Pacer::new(0) };
        Self { current: 0, slots: std::array::from_fn(free), evicted: FxHashMap::default() }
    }

    #[inline]
    pub fn current(&mut self) -> &mut Transaction {
        &mut self.slots[self.current % SLOTS]
    }

    /// Makes the transaction at `place` the current one, if it is in the cache.
    #[inline]
    pub fn try_select(&mut self, place: Place) -> bool {
        self.current = place.slot();
        self.current().place == place
    }

    pub fn select(&mut self, site: Site, outbox: &Outbox) {
        let place = Place::new(site);
        if self.try_select(place) {
            return;
        }
        let transaction = self.evicted.remove(&place).unwrap_or_else(|| {
            let site = sites::number(site);
            let key = Key::Attempts { site: site.into(), context: place.path.id(), outcome: Outcome::Commit };
            let pacer = Pacer::new(u64::from(outbox.channel.id) << 16 | u64::from(site));
            Transaction { place, site, commits: outbox.lasting_tally(key), pacer }
        });
        let evicted = std::mem::replace(self.current(), transaction);
        if evicted.site != 0 {
            self.evicted.insert(evicted.place, evicted);
        }
    }
}
