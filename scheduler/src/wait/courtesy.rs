//! Keeps threads from starving a task of something that they queue for.
//!
//! A task takes no place in such a queue, since it may never be polled again; it looks now and then whether the thing
//! is free. One that has long looked in vain *asks*, and threads then keep out of the queue until a task has been served
//! or none asks any more. Nothing here orders anything.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A task asks once it has been put off this often.
const PATIENT_LOOKS: u32 = 6;
/// It is longer than the time between a task's looks.
const ASKING_LASTS: Duration = Duration::from_millis(20);

pub(crate) struct Courtesy(Mutex<State>);

struct State {
    asked_until: Option<Instant>,
    served: u64,
}

impl Courtesy {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(State { asked_until: None, served: 0 }))
    }

    /// For a task that has been put off `pauses` times: notes whether it has now `succeeded`, and returns that.
    pub(crate) fn note(&self, pauses: u32, succeeded: bool) -> bool {
        let mut state = self.0.lock();
        if succeeded {
            *state = State { asked_until: None, served: state.served + 1 };
        } else if pauses >= PATIENT_LOOKS {
            state.asked_until = Some(Instant::now() + ASKING_LASTS);
        }
        succeeded
    }

    pub(crate) fn is_asked(&self) -> bool {
        self.0.lock().asked_until.is_some_and(|until| Instant::now() < until)
    }

    /// For a thread that is about to queue.
    pub(crate) fn give_way(&self) {
        let (served, mut round) = (self.0.lock().served, 0_u32);
        while self.is_asked() && self.0.lock().served == served {
            super::poll(round);
            round = round.saturating_add(1);
        }
    }
}
