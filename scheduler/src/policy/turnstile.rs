//! A first-come, first-served queue whose head may run one transaction.

use std::collections::VecDeque;

use txsched_engines::sync::Mutex;

use super::{Admission, Context, ThreadId};

/// The thread in front holds the turn. Whoever removes it wakes the next, so nobody sleeps at the front.
#[derive(Default)]
pub(super) struct Turnstile(Mutex<VecDeque<ThreadId>>);

impl Turnstile {
    /// Joins the back of the queue, which is number `index` in reports.
    pub(super) fn join(&self, cx: &mut Context<'_>, index: usize) {
        let mut queue = self.0.lock();
        queue.push_back(cx.thread());
        let waiting = queue.len() - 1;
        drop(queue);
        cx.report_queue(index, waiting);
    }

    /// What a thread that has joined does next.
    pub(super) fn admit(&self, cx: &Context<'_>) -> Admission {
        if self.0.lock().front() == Some(&cx.thread()) { Admission::Run(1) } else { Admission::Park }
    }

    pub(super) fn leave(&self, cx: &mut Context<'_>) {
        let mut queue = self.0.lock();
        let place = queue.iter().position(|&thread| thread == cx.thread());
        place.and_then(|place| queue.remove(place));
        if let (Some(0), Some(&next)) = (place, queue.front()) {
            cx.wake(next);
        }
    }
}
