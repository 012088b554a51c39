//! What a thread keeps for each transaction that it has run.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;
use txsched::observe::{Permit, Place, Site};
use txsched_traces::recording::{Key, Outcome};

use crate::outbox::Outbox;
use crate::pace::Pacer;
use crate::shared::{Message, SharedState};
use crate::sites;
use crate::spans::Path;
use crate::tally::{Tally, Watch};

/// A site inside a path of spans.
pub(crate) struct Transaction {
    pub site: u16,
    pub location: &'static Location<'static>,
    pub path: Path,
    /// Counts the commits that the probe does not hear of, and `commits` the others.
    pub permit: Arc<Permit>,
    pub commits: Arc<Tally>,
    /// Each transaction has its own, so a rare one is timed as often as a common one.
    pacer: Pacer,
}

impl Transaction {
    fn new(site: Site, path: Path, outbox: &Outbox) -> Self {
        let (location, site) = (site.location, sites::number(site));
        let (permit, commits) = (Arc::<Permit>::default(), Arc::<Tally>::default());
        let key = Key::Attempts { site: site.into(), context: path.id(), outcome: Outcome::Commit };
        outbox.send(Message::Lasting(Box::new(Watch::new(key, commits.clone(), Some(permit.clone())))));
        Self {
            site,
            location,
            path,
            permit,
            commits,
            pacer: Pacer::new(u64::from(outbox.channel.id) << 16 | u64::from(site)),
        }
    }

    /// Returns the time if this attempt is to be timed. The permit's uses are the attempts left until the next that is.
    pub fn pick(&mut self, shared: &SharedState) -> Option<u64> {
        self.pacer.skips = self.permit.uses.load(Relaxed);
        let now = self.pacer.pick(shared);
        self.permit.uses.store(self.pacer.skips, Relaxed);
        now
    }
}

/// One must be selected before there is a current one.
#[derive(Default)]
pub(crate) struct Transactions {
    all: Vec<Transaction>,
    indices: FxHashMap<Place, usize>,
    current: (Place, usize),
}

impl Transactions {
    pub fn current(&self) -> &Transaction {
        &self.all[self.current.1]
    }

    pub fn current_mut(&mut self) -> &mut Transaction {
        &mut self.all[self.current.1]
    }

    /// How many have committed, at all sites.
    pub fn commits(&self) -> u64 {
        self.all.iter().map(|transaction| transaction.commits.count() + transaction.permit.commits.load(Relaxed)).sum()
    }

    #[inline]
    pub fn select(&mut self, site: Site, path: Path, outbox: &Outbox) {
        let place = Place::new(site, path.0);
        if self.current.0 != place {
            let index = self.indices.entry(place).or_insert_with(|| {
                self.all.push(Transaction::new(site, path, outbox));
                self.all.len() - 1
            });
            self.current = (place, *index);
        }
    }
}
