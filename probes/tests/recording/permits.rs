//! What the scheduler promises an observer that gives it permits, checked call by call.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU64};

use parking_lot::Mutex;
use txsched::observe::{self, Event, Observer, Offer, Permit, RuntimeInfo, Signal, Site, ThreadObserver};
use txsched::policy::ThreadId;
use txsched::{Runtime, TVar};

use crate::support::turn;

static CALLS: Mutex<Vec<String>> = Mutex::new(Vec::new());
static LAST_PERMIT: Mutex<Option<Arc<Permit>>> = Mutex::new(None);
static SHOWN: AtomicU16 = AtomicU16::new(0);

/// Logs its calls, and gives three uses of a permit at each `begin`. A site's tag is the length of its label.
struct Logger(Arc<dyn AsRef<AtomicU64> + Send + Sync>);

struct ThreadLogger {
    signal: Signal,
    permits: HashMap<&'static str, Arc<Permit>>,
    label: &'static str,
}

impl Observer for Logger {
    fn for_thread(&self, _: ThreadId) -> Box<dyn ThreadObserver> {
        Box::new(ThreadLogger { signal: Signal::new(self.0.clone()), permits: HashMap::new(), label: "" })
    }
}

impl ThreadObserver for ThreadLogger {
    fn runtime(&mut self, runtime: &RuntimeInfo<'_>) {
        CALLS.lock().push(runtime.policy.name());
    }

    fn begin(&mut self, site: Site) -> u16 {
        self.label = site.label.unwrap();
        self.permits.entry(self.label).or_default().uses.store(3, Relaxed);
        *LAST_PERMIT.lock() = Some(self.permits[self.label].clone());
        CALLS.lock().push(format!("begin {}", self.label));
        self.label.len() as u16
    }

    fn offer(&self) -> Option<Offer<'_>> {
        Some(Offer { permit: &self.permits[self.label], signal: &self.signal, calm: self.signal.get(), shown: &SHOWN })
    }

    fn resume(&mut self, site: Site, context: u32) {
        CALLS.lock().push(format!("resume {} in {context}", site.label.unwrap()));
    }

    fn commit(&mut self, _: u64) {
        CALLS.lock().push("commit".into());
    }

    fn event(&mut self, event: &Event<'_>) {
        match event {
            Event::Abort { .. } => CALLS.lock().push("abort".into()),
            Event::Scheduling { .. } => {}
            _ => CALLS.lock().push(format!("{event:?}")),
        }
    }
}

#[test]
fn an_attempt_on_a_permit_is_announced_late_if_it_does_more_than_commit() {
    let _turn = turn();
    let (first, second, var) = (Runtime::new("suicide").unwrap(), Runtime::new("yield").unwrap(), TVar::new(0));
    let word = Arc::<Box<AtomicU64>>::default();
    let installed = observe::install(Arc::new(Logger(word.clone()))).unwrap();
    // `restarts` is asked once in each attempt.
    let calls = |runtime: &Runtime, label, restarts: &mut dyn FnMut() -> bool| {
        runtime.transaction().label(label).atomically(|tx| if restarts() { tx.restart() } else { var.write(tx, 1) });
        std::mem::take(&mut *CALLS.lock()).join(", ")
    };
    let plain = |label| calls(&first, label, &mut || false);

    assert_eq!([plain("a"), plain("bb")], ["suicide, begin a, commit", "begin bb, commit"]);
    assert_eq!([plain("a"), plain("a"), plain("a"), plain("a")], ["", "", "", "begin a, commit"]);
    assert_eq!((plain("bb").as_str(), SHOWN.load(Relaxed)), ("", 2));

    let mut raise = || word.fetch_add(1, Relaxed) == u64::MAX;
    assert_eq!(calls(&first, "a", &mut raise), "resume a in 0, commit");
    assert_eq!(plain("a"), "begin a, commit");

    observe::set_context(7);
    assert_eq!(plain("a"), "begin a, commit");
    assert_eq!(calls(&second, "a", &mut || false), "yield, begin a, commit");
    let mut once = true;
    assert_eq!(calls(&first, "a", &mut || std::mem::take(&mut once)), "suicide, resume a in 7, abort, begin a, commit");
    observe::set_context(0);

    drop(installed);
    SHOWN.store(0, Relaxed);
    assert_eq!((plain("a").as_str(), SHOWN.load(Relaxed)), ("", 0));
}

#[test]
fn a_solo_thread_counts_nothing_on_a_permit_once_its_observer_is_gone() {
    let _turn = turn();
    let (runtime, var) = (Runtime::new("auto").unwrap(), TVar::new(0));
    let run = |times| (0..times).for_each(|_| runtime.transaction().label("a").atomically(|tx| var.write(tx, 1)));
    for _ in 0..8 {
        let installed = observe::install(Arc::new(Logger(Arc::<Box<AtomicU64>>::default()))).unwrap();
        // Enough to take the lease, and to end with uses to spare.
        run(2001);
        let permit = LAST_PERMIT.lock().take().unwrap();
        drop(installed);
        let commits = permit.commits.load(Relaxed);
        run(3);
        assert!(commits > 1000 && permit.commits.load(Relaxed) == commits);
    }
    CALLS.lock().clear();
}
