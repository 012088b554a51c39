//! The simulated operating system: a run queue a core, time slices, sleeping and waking.
//!
//! Each core takes the threads of its queue in turn. A thread that wakes goes to its last core if that is idle, else to
//! any idle core, else to the back of its last core's queue. A core that runs out of threads takes one from the longest
//! queue, and so does one whose slice ends while it has two fewer than that.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::agenda::{Agenda, NEVER, Time};
use super::costs::{MachineCosts, Span};
use crate::Rng;

#[derive(Default)]
struct Core {
    running: Option<usize>,
    queue: VecDeque<usize>,
    slice_end: Time,
    /// When it last fell idle.
    free_at: Time,
}

#[derive(Default)]
struct Task {
    /// How far it has run. It may be ahead of the other threads, by work that none of them can see.
    now: Time,
    core: usize,
    asleep: bool,
    /// Counts its sleeps, so that the timer of an earlier one is ignored.
    sleeps: u64,
}

pub(super) struct Kernel {
    costs: MachineCosts,
    cores: Vec<Core>,
    tasks: Vec<Task>,
    agenda: Agenda,
    /// The time, the thread and which of its sleeps.
    timers: BinaryHeap<Reverse<(Time, usize, u64)>>,
    end: Time,
    rng: Rng,
    pub seed: u64,
    pub preemptions: u64,
}

impl Kernel {
    /// Deals the threads out to the cores. Nothing runs from `end` on.
    pub fn new(costs: MachineCosts, cores: usize, threads: usize, end: Time, seed: u64) -> Self {
        let mut kernel = Self {
            costs,
            cores: (0..cores).map(|_| Core::default()).collect(),
            tasks: (0..threads).map(|_| Task::default()).collect(),
            agenda: Agenda::new(cores),
            timers: BinaryHeap::new(),
            end,
            rng: Rng::new(seed),
            seed,
            preemptions: 0,
        };
        let mut order = Vec::from_iter(0..threads);
        kernel.rng.shuffle(&mut order);
        for (place, thread) in order.into_iter().enumerate() {
            kernel.cores[place % cores].queue.push_back(thread);
        }
        for core in 0..cores.min(threads) {
            kernel.dispatch(core, 0);
            // The cores' timers are not in step.
            kernel.cores[core].slice_end = kernel.rng.below(costs.time_slice_ns.picos() as usize) as Time;
        }
        kernel
    }

    pub fn cores(&self) -> usize {
        self.cores.len()
    }

    pub fn threads(&self) -> usize {
        self.tasks.len()
    }

    #[inline]
    pub fn now(&self, thread: usize) -> Time {
        self.tasks[thread].now
    }

    #[inline]
    pub fn core_of(&self, thread: usize) -> usize {
        self.tasks[thread].core
    }

    #[inline]
    pub fn spend(&mut self, thread: usize, time: Time) {
        self.tasks[thread].now += time;
    }

    /// Whether the running `thread` is what [`next`](Self::next) would pick, and so may touch shared state.
    #[inline]
    pub fn is_next(&mut self, thread: usize) -> bool {
        let Task { now, core, .. } = self.tasks[thread];
        self.agenda.set(core, now);
        self.agenda.earliest().1 == core && now < self.cores[core].slice_end.min(self.next_timer()).min(self.end)
    }

    #[inline]
    fn next_timer(&self) -> Time {
        self.timers.peek().map_or(NEVER, |timer| timer.0.0)
    }

    /// The thread to run next, after any timers and preemptions that come before it. `None` at the end.
    #[inline]
    pub fn next(&mut self) -> Option<usize> {
        loop {
            let (now, core) = self.agenda.earliest();
            if now.min(self.next_timer()) >= self.end {
                return None;
            } else if self.next_timer() <= now {
                self.fire_timer();
            } else if now >= self.cores[core].slice_end {
                self.end_slice(core, now);
            } else {
                return self.cores[core].running;
            }
        }
    }

    /// Whether every thread sleeps, and no timer will wake one.
    pub fn is_deadlocked(&self) -> bool {
        self.agenda.earliest().0 == NEVER && self.timers.is_empty()
    }

    fn fire_timer(&mut self) {
        if let Some(Reverse((at, thread, sleep))) = self.timers.pop()
            && self.tasks[thread].sleeps == sleep
            && self.tasks[thread].asleep
        {
            self.make_runnable(thread, at, 0);
        }
    }

    #[cold]
    fn end_slice(&mut self, core: usize, now: Time) {
        self.take_from_longest(core, self.cores[core].queue.len() + 2);
        if self.cores[core].queue.is_empty() {
            self.cores[core].slice_end = now + self.costs.time_slice_ns.picos();
        } else {
            self.preemptions += 1;
            self.rotate(core, now);
        }
    }

    fn rotate(&mut self, core: usize, now: Time) {
        let Core { running, queue, .. } = &mut self.cores[core];
        queue.extend(running.take());
        self.dispatch(core, now);
    }

    /// Moves a thread to `core` from the longest queue, if that has at least `length`.
    fn take_from_longest(&mut self, core: usize, length: usize) {
        let longest = self.cores.iter_mut().max_by_key(|other| other.queue.len());
        let taken = longest.filter(|other| other.queue.len() >= length).and_then(|other| other.queue.pop_front());
        self.cores[core].queue.extend(taken);
    }

    /// Gives `core`, which is free from `now`, to its next thread.
    fn dispatch(&mut self, core: usize, now: Time) {
        if self.cores[core].queue.is_empty() {
            self.take_from_longest(core, 1);
        }
        let next = self.cores[core].queue.pop_front();
        let switch = self.vary(self.costs.switch_ns);
        self.cores[core].running = None;
        match next {
            Some(thread) => self.start(core, thread, now + switch),
            None => {
                self.cores[core].free_at = now + switch;
                self.agenda.set(core, NEVER);
            }
        }
    }

    fn start(&mut self, core: usize, thread: usize, at: Time) {
        let task = &mut self.tasks[thread];
        (task.core, task.now) = (core, task.now.max(at));
        self.cores[core].running = Some(thread);
        self.cores[core].slice_end = task.now + self.costs.time_slice_ns.picos();
        self.agenda.set(core, task.now);
    }

    /// `cost`, give or take a quarter. Without this, threads fall into lockstep as no real ones do.
    fn vary(&mut self, cost: Span) -> Time {
        cost.varied(&mut self.rng)
    }

    /// The running `thread` offers its core to the next in the queue.
    pub fn yield_core(&mut self, thread: usize) {
        let core = self.tasks[thread].core;
        if self.cores[core].queue.is_empty() {
            self.tasks[thread].now += self.vary(self.costs.yield_ns);
            self.agenda.set(core, self.tasks[thread].now);
        } else {
            self.rotate(core, self.tasks[thread].now);
        }
    }

    /// The running `thread` sleeps until it is woken, or for `limit` and the timer's delay.
    pub fn sleep(&mut self, thread: usize, limit: Option<Time>) {
        let delay = self.vary(self.costs.timer_delay_ns);
        let task = &mut self.tasks[thread];
        (task.asleep, task.sleeps) = (true, task.sleeps + 1);
        let Task { now, core, sleeps, .. } = *task;
        self.timers.extend(limit.map(|limit| Reverse((now + limit + delay, thread, sleeps))));
        self.dispatch(core, now);
    }

    /// The running `waker` ends the sleep of `thread`. False if that was not asleep.
    pub fn wake(&mut self, waker: usize, thread: usize) -> bool {
        let asleep = self.tasks[thread].asleep;
        if asleep {
            let latency = self.vary(self.costs.wake_latency_ns);
            let was_idle = self.make_runnable(thread, self.tasks[waker].now, latency);
            let call = if was_idle { self.costs.wake_idle_ns } else { self.costs.wake_ns };
            self.tasks[waker].now += self.vary(call);
        }
        asleep
    }

    /// Like [`wake`](Self::wake), but `thread` is next on the core of `waker`.
    pub fn hand_over(&mut self, waker: usize, thread: usize) {
        /// Its affinity is read and set twice, and each such call is taken to cost what a yield does.
        const CALLS: u64 = 4;
        if std::mem::take(&mut self.tasks[thread].asleep) {
            self.cores[self.tasks[waker].core].queue.push_front(thread);
            self.tasks[waker].now += self.vary(self.costs.wake_ns) + CALLS * self.costs.yield_ns.picos();
        }
    }

    /// True if `thread` found an idle core, where it runs `latency` after `now`.
    fn make_runnable(&mut self, thread: usize, now: Time, latency: Time) -> bool {
        let task = &mut self.tasks[thread];
        (task.asleep, task.now) = (false, task.now.max(now));
        let last = task.core;
        let idle = (last..self.cores.len()).chain(0..last).find(|&core| self.cores[core].running.is_none());
        match idle {
            Some(core) => self.start(core, thread, self.cores[core].free_at.max(now + latency)),
            None => self.cores[last].queue.push_back(thread),
        }
        idle.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulator::Costs;

    const MICROSECOND: Time = 1_000_000;

    fn kernel(cores: usize, threads: usize) -> Kernel {
        Kernel::new(Costs::sample().machine, cores, threads, 400_000 * MICROSECOND, 1)
    }

    #[test]
    fn busy_threads_share_the_cores_by_time_slices() {
        let (mut kernel, mut steps) = (kernel(2, 8), [0; 8]);
        while let Some(thread) = kernel.next() {
            steps[thread] += 1;
            kernel.spend(thread, 10 * MICROSECOND);
            kernel.is_next(thread);
        }
        assert!(steps.iter().all(|steps| (9_000..11_000).contains(steps)), "{steps:?}");
        let slices = 2 * kernel.end / kernel.costs.time_slice_ns.picos();
        assert!(kernel.preemptions.abs_diff(slices) <= 4, "{} of {slices}", kernel.preemptions);
    }

    #[test]
    fn a_wake_up_costs_both_sides_and_cancels_the_timer() {
        let mut kernel = kernel(2, 2);
        let sleeper = kernel.next().unwrap();
        kernel.sleep(sleeper, Some(1000 * MICROSECOND));
        let waker = kernel.next().unwrap();
        let before = kernel.now(waker);
        assert!(kernel.wake(waker, sleeper) && !kernel.wake(waker, sleeper));
        assert!(kernel.now(waker) > before);
        assert!(kernel.now(sleeper) >= before + kernel.costs.wake_latency_ns.picos() * 3 / 4);
        kernel.sleep(sleeper, None);
        kernel.sleep(waker, None);
        assert_eq!(kernel.next(), None);
        assert!(kernel.is_deadlocked());
    }
}
