//! The thread that frees what others have left on their [shelves](super::deferred). It runs only while there is any.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, ReentrantMutex};

use crate::storage::deferred::shelves;

/// How long a value may outlive its last blocker.
const PERIOD: Duration = Duration::from_millis(2);
/// After this many periods with nothing shelved, the thread exits.
const IDLE_PERIODS: u32 = 25;

static IS_RUNNING: AtomicBool = AtomicBool::new(false);
/// Held by whoever frees what other threads have shelved.
pub(super) static AT_WORK: ReentrantMutex<()> = ReentrantMutex::new(());
/// Keeps a process that cannot start threads from trying at each commit.
static LAST_REFUSAL: Mutex<Option<Instant>> = Mutex::new(None);

/// Has `sweep` called now and then until the shelves are empty. A model has no janitor.
#[inline]
pub(super) fn summon(sweep: fn()) {
    if !cfg!(loom) && !IS_RUNNING.load(SeqCst) && !IS_RUNNING.swap(true, SeqCst) {
        start(sweep);
    }
}

#[cold]
fn start(sweep: fn()) {
    let mut refusal = LAST_REFUSAL.lock();
    if refusal.is_none_or(|at| at.elapsed() > IDLE_PERIODS * PERIOD) {
        let spawned = std::thread::Builder::new().name("txsched-drop".into()).spawn(move || work(sweep));
        *refusal = spawned.is_err().then(Instant::now);
    }
    if refusal.is_some() {
        IS_RUNNING.store(false, SeqCst);
    }
}

fn work(sweep: fn()) {
    loop {
        let mut idle: u32 = 0;
        while idle < IDLE_PERIODS {
            std::thread::sleep(PERIOD);
            idle += 1;
            if shelves().next().is_some() {
                idle = 0;
                sweep();
            }
        }
        IS_RUNNING.store(false, SeqCst);
        if shelves().next().is_none() || IS_RUNNING.swap(true, SeqCst) {
            return;
        }
    }
}
