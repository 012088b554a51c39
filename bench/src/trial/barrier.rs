//! A barrier that can be broken, so that a thread that gives up does not hang the rest.

use parking_lot::{Condvar, Mutex};

pub(super) struct Barrier {
    parties: usize,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// Arrivals over all rounds.
    arrivals: usize,
    broken: bool,
}

impl Barrier {
    pub fn new(parties: usize) -> Self {
        Self { parties, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Arrives without waiting for the others.
    pub fn arrive(&self) -> usize {
        let mut state = self.state.lock();
        state.arrivals += 1;
        if state.arrivals.is_multiple_of(self.parties) {
            self.changed.notify_all();
        }
        state.arrivals
    }

    /// Arrives and waits for the others. Returns false if the barrier is broken.
    pub fn wait(&self) -> bool {
        let goal = self.arrive().next_multiple_of(self.parties);
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.arrivals < goal && !state.broken);
        !state.broken
    }

    pub fn break_up(&self) {
        self.state.lock().broken = true;
        self.changed.notify_all();
    }
}
