//! The threads that want one core, and which of them runs next.
//!
//! It is the rule of Linux, *earliest eligible virtual deadline first*, for threads of equal weight. A thread that has
//! had no more CPU time than the average is *eligible*, and its *deadline* is the CPU time at which its slice ends.

use super::agenda::Time;

#[derive(Clone, Copy)]
struct Entry {
    thread: usize,
    /// Its CPU time, on a scale that only this queue's entries share.
    served: i64,
    deadline: i64,
}

pub(super) struct RunQueue {
    running: Option<Entry>,
    waiting: Vec<Entry>,
    /// The sum of `served` over both.
    total: i128,
    slice: i64,
}

impl RunQueue {
    pub fn new(slice: Time) -> Self {
        Self { running: None, waiting: Vec::new(), total: 0, slice: slice as i64 }
    }

    #[inline]
    pub fn running(&self) -> Option<usize> {
        self.running.map(|entry| entry.thread)
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    fn len(&self) -> i64 {
        self.waiting.len() as i64 + i64::from(self.running.is_some())
    }

    fn average(&self) -> i64 {
        self.total.checked_div_euclid(self.len().into()).unwrap_or(0) as i64
    }

    /// The running thread has had `time` more.
    pub fn charge(&mut self, time: Time) {
        if let Some(running) = &mut self.running {
            running.served += time as i64;
            self.total += i128::from(time);
        }
    }

    /// Adds a thread that is owed `lag` of CPU time.
    pub fn join(&mut self, thread: usize, lag: i64) {
        let served = self.average() - (lag * (self.len() + 1)).checked_div(self.len()).unwrap_or(0);
        self.total += i128::from(served);
        self.waiting.push(Entry { thread, served, deadline: served + self.slice });
    }

    /// Takes out the running thread, and returns what it is owed.
    pub fn leave(&mut self) -> i64 {
        let average = self.average();
        self.running.take().map_or(0, |entry| self.forget(entry, average))
    }

    /// Takes out the thread that has waited longest, with what it is owed.
    pub fn give_away(&mut self) -> (usize, i64) {
        let (average, entry) = (self.average(), self.waiting.remove(0));
        (entry.thread, self.forget(entry, average))
    }

    fn forget(&mut self, entry: Entry, average: i64) -> i64 {
        self.total -= i128::from(entry.served);
        (average - entry.served).clamp(-2 * self.slice, 2 * self.slice)
    }

    /// The running thread gives up the rest of its slice.
    pub fn forfeit(&mut self) {
        if let Some(running) = self.running.filter(|running| running.served <= self.average()) {
            self.charge((running.deadline - running.served).max(0) as Time);
        }
    }

    /// The position of the waiting thread that would run next.
    fn best(&self) -> Option<usize> {
        let average = self.average();
        let eligible = self.waiting.iter().enumerate().filter(|(_, entry)| entry.served <= average);
        eligible.min_by_key(|(_, entry)| entry.deadline).map(|(position, _)| position)
    }

    /// Whether `thread`, which has just joined, takes the core from the running one.
    pub fn preempts(&self, thread: usize) -> bool {
        let is_protected = |running: Entry| running.served <= self.average() && running.served < running.deadline;
        !self.running.is_some_and(is_protected) && self.best().is_some_and(|best| self.waiting[best].thread == thread)
    }

    /// Chooses the running thread anew.
    pub fn pick(&mut self) -> Option<usize> {
        if let Some(mut last) = self.running.take() {
            if last.served >= last.deadline {
                last.deadline = last.served + self.slice;
            }
            self.waiting.push(last);
        }
        self.running = self.best().map(|best| self.waiting.remove(best));
        self.running()
    }
}

#[cfg(test)]
#[test]
fn a_thread_that_wakes_preempts_one_that_has_had_more_than_its_share() {
    for (lag, preempts) in [(100, true), (-100, false)] {
        let mut queue = RunQueue::new(1000);
        queue.join(0, 0);
        assert_eq!(queue.pick(), Some(0));
        queue.charge(10);
        queue.join(1, lag);
        assert_eq!(queue.preempts(1), preempts);
    }
}
