//! Numbers for transactions, and which transaction each thread is in.
//!
//! A variable remembers the number of its last writer from one recording to the next, so the numbers last as long as
//! the process. Both tables are lock-free, and cost memory only where they are used.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};

use once_cell::race::OnceBox;
use rustc_hash::FxBuildHasher;
use txsched::observe::Site;
use txsched_traces::recording::{Origin, SiteId, ThreadId};

const SLOTS: usize = 1 << 15;
/// How many slots a site may try.
const PROBES: usize = 64;
/// Stands for all the sites that found no slot. The others are their slot plus one.
const OTHERS: u16 = u16::MAX;

/// A label, a file and a line.
type Identity = (Option<&'static str>, &'static str, u32);

static SITES: [OnceBox<Identity>; SLOTS] = [const { OnceBox::new() }; SLOTS];

/// The number of `site`, which is not zero.
pub(crate) fn number(site: Site) -> u16 {
    let identity = (site.label, site.location.file(), site.location.line());
    let first = FxBuildHasher.hash_one(identity) as usize % SLOTS;
    let mut slots = (first..first + PROBES).map(|slot| slot % SLOTS);
    slots
        .find(|&slot| *SITES[slot].get_or_init(|| Box::new(identity)) == identity)
        .map_or(OTHERS, |slot| slot as u16 + 1)
}

pub(crate) fn origin(id: SiteId) -> Origin {
    match SITES.get((id as usize).wrapping_sub(1)).and_then(OnceBox::get) {
        Some(&(label, file, line)) => Origin { name: label.map(Into::into), file: Some(file.into()), line: Some(line) },
        None => Origin { name: Some("other transactions".into()), ..Origin::default() },
    }
}

/// What a thread shows to those that lose to it. It orders nothing, and a reader may see the next transaction's site.
#[repr(align(64))]
pub(crate) struct Presence {
    /// The thread's id in the recording, plus one; zero if it has none.
    thread: AtomicU32,
    site: AtomicU16,
}

const THREADS: usize = 1 << 14;

static PRESENCES: [Presence; THREADS] =
    [const { Presence { thread: AtomicU32::new(0), site: AtomicU16::new(0) } }; THREADS];

impl Presence {
    pub fn of(thread: txsched::policy::ThreadId) -> &'static Self {
        &PRESENCES[thread.index() % THREADS]
    }

    /// Forgets the threads of earlier recordings.
    pub fn clear_all() {
        for presence in PRESENCES.iter().filter(|presence| presence.thread().is_some()) {
            presence.thread.store(0, Relaxed);
            presence.site.store(0, Relaxed);
        }
    }

    pub fn set_thread(&self, id: ThreadId) {
        self.thread.store(id.wrapping_add(1), Relaxed);
    }

    /// Stores only a change, so that the line stays in the caches of those that read it.
    #[inline]
    pub fn set_site(&self, site: u16) {
        if self.site.load(Relaxed) != site {
            self.site.store(site, Relaxed);
        }
    }

    pub fn site_word(&self) -> &AtomicU16 {
        &self.site
    }

    pub fn thread(&self) -> Option<ThreadId> {
        self.thread.load(Relaxed).checked_sub(1)
    }

    pub fn site(&self) -> Option<SiteId> {
        Some(self.site.load(Relaxed).into()).filter(|&site| site != 0)
    }
}

#[cfg(test)]
mod tests {
    use std::panic::Location;

    use super::*;

    #[test]
    fn a_site_is_known_by_its_text_and_not_by_its_address() {
        let location = Location::caller();
        let labelled = |label: &str| number(Site { location, label: Some(label.to_owned().leak()) });
        assert_eq!(labelled("transfer"), labelled("transfer"));
        assert_ne!(labelled("transfer"), labelled("audit"));
        assert_eq!(origin(labelled("audit").into()).to_string(), format!("audit ({}:{})", file!(), location.line()));
        assert_eq!(origin(OTHERS.into()).label(), "other transactions");
    }
}
