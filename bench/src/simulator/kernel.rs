//! The simulated operating system: a run queue a core, time slices, sleeping and waking.
//!
//! Each core chooses from its [`RunQueue`] at every tick of its timer, and when a thread sleeps, yields or wakes. A thread
//! that wakes goes to its last core if that is idle, else to any idle core, else to its last core, which it may take from
//! the running thread. A core that runs out of threads takes one from the longest queue, and so does one that has two
//! fewer than that at a tick.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::agenda::{Agenda, NEVER, Time};
use super::costs::{MachineCosts, Span};
use super::run_queue::RunQueue;
use crate::Rng;

struct Core {
    queue: RunQueue,
    /// When its timer next ticks, and when it next chooses a thread, which is no later.
    tick: Time,
    choice: Time,
    /// The time up to which it has been accounted for, and how much of that it was busy.
    since: Time,
    busy: Time,
}

impl Core {
    fn account(&mut self, now: Time) {
        let time = now.saturating_sub(self.since);
        self.since += time;
        if self.queue.running().is_some() {
            self.queue.charge(time);
            self.busy += time;
        }
    }
}

#[derive(Default)]
struct Task {
    /// How far it has run. It may be ahead of the other threads, by work that none of them can see.
    now: Time,
    core: usize,
    asleep: bool,
    /// The CPU time that it was owed when it fell asleep.
    lag: i64,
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
        let period = costs.time_slice_ns.picos();
        // A slice is shorter than the time between ticks, so a busy thread runs for exactly that time.
        let core = |_| Core { queue: RunQueue::new(period / 2), tick: 0, choice: 0, since: 0, busy: 0 };
        let mut kernel = Self {
            costs,
            cores: (0..cores).map(core).collect(),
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
            kernel.cores[place % cores].queue.join(thread, 0);
        }
        for core in 0..cores {
            // The cores' timers are not in step.
            kernel.cores[core].tick = kernel.rng.below(period as usize) as Time;
            if core < threads {
                kernel.dispatch(core, 0);
            }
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
        self.agenda.earliest().1 == core && now < self.cores[core].choice.min(self.next_timer()).min(self.end)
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
            } else if now >= self.cores[core].choice {
                self.interrupt(core, now);
            } else {
                return self.cores[core].queue.running();
            }
        }
    }

    /// The time that all cores together have run threads, up to `now`.
    pub fn busy(&self, now: Time) -> Time {
        let open = |core: &Core| core.queue.running().map_or(0, |_| now.saturating_sub(core.since));
        self.cores.iter().map(|core| core.busy + open(core)).sum()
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
    fn interrupt(&mut self, core: usize, now: Time) {
        self.cores[core].account(now);
        if now >= self.cores[core].tick {
            self.take_from_longest(core, self.cores[core].queue.waiting() + 2);
        }
        self.preemptions += u64::from(self.dispatch(core, now));
    }

    /// Moves a thread to `core` from the longest queue, if that has at least `length`.
    fn take_from_longest(&mut self, core: usize, length: usize) {
        let longest = self.cores.iter_mut().max_by_key(|other| other.queue.waiting());
        if let Some(other) = longest.filter(|other| other.queue.waiting() >= length) {
            let (thread, lag) = other.queue.give_away();
            self.cores[core].queue.join(thread, lag);
        }
    }

    /// Has `core`, which is accounted for up to `now`, choose its thread. True if that is another.
    fn dispatch(&mut self, core: usize, now: Time) -> bool {
        let before = self.cores[core].queue.running();
        if before.is_none() && self.cores[core].queue.waiting() == 0 {
            self.take_from_longest(core, 1);
        }
        let next = self.cores[core].queue.pick();
        let at = now + if next == before && next.is_some() { 0 } else { self.vary(self.costs.switch_ns) };
        self.cores[core].since = at;
        self.cores[core].busy += at - now;
        match next {
            Some(thread) => self.start(core, thread, at),
            None => self.agenda.set(core, NEVER),
        }
        next != before
    }

    fn start(&mut self, core: usize, thread: usize, at: Time) {
        let (task, period) = (&mut self.tasks[thread], self.costs.time_slice_ns.picos());
        (task.core, task.now) = (core, task.now.max(at));
        self.agenda.set(core, task.now);
        let core = &mut self.cores[core];
        if core.tick <= task.now {
            core.tick += ((task.now - core.tick) / period + 1) * period;
        }
        (core.choice, core.since) = (core.tick, task.now);
    }

    /// `cost`, give or take a quarter. Without this, threads fall into lockstep as no real ones do.
    fn vary(&mut self, cost: Span) -> Time {
        cost.varied(&mut self.rng)
    }

    /// The running `thread` offers its core to the next in the queue.
    pub fn yield_core(&mut self, thread: usize) {
        let Task { now, core, .. } = self.tasks[thread];
        if self.cores[core].queue.waiting() > 0 {
            self.cores[core].account(now);
            self.cores[core].queue.forfeit();
            if self.dispatch(core, now) {
                return;
            }
        }
        self.tasks[thread].now += self.vary(self.costs.yield_ns);
        self.agenda.set(core, self.tasks[thread].now);
    }

    /// The running `thread` sleeps until it is woken, or for `limit` and the timer's delay.
    pub fn sleep(&mut self, thread: usize, limit: Option<Time>) {
        let delay = self.vary(self.costs.timer_delay_ns);
        let task = &mut self.tasks[thread];
        (task.asleep, task.sleeps) = (true, task.sleeps + 1);
        let Task { now, core, sleeps, .. } = *task;
        self.timers.extend(limit.map(|limit| Reverse((now + limit + delay, thread, sleeps))));
        self.cores[core].account(now);
        self.tasks[thread].lag = self.cores[core].queue.leave();
        self.dispatch(core, now);
    }

    /// The running `waker` ends the sleep of `thread`. False if that was not asleep.
    pub fn wake(&mut self, waker: usize, thread: usize) -> bool {
        let asleep = self.tasks[thread].asleep;
        if asleep {
            let latency = self.vary(self.costs.wake_latency_ns);
            let was_idle = self.make_runnable(thread, self.tasks[waker].now, latency);
            let core = self.tasks[thread].core;
            // Another core has to be interrupted if it was idle, or has to change its thread.
            let interrupts = was_idle || (core != self.tasks[waker].core && self.cores[core].queue.preempts(thread));
            let call = if interrupts { self.costs.wake_idle_ns } else { self.costs.wake_ns };
            self.tasks[waker].now += self.vary(call);
        }
        asleep
    }

    /// Like [`wake`](Self::wake), but `thread` goes to the core of `waker`.
    pub fn hand_over(&mut self, waker: usize, thread: usize) {
        /// Its affinity is read and set twice, and each such call is taken to cost what a yield does.
        const CALLS: u64 = 4;
        if self.tasks[thread].asleep {
            self.enqueue(thread, self.tasks[waker].core, self.tasks[waker].now);
            self.tasks[waker].now += self.vary(self.costs.wake_ns) + CALLS * self.costs.yield_ns.picos();
        }
    }

    /// True if `thread` found an idle core, where it runs `latency` after `now`.
    fn make_runnable(&mut self, thread: usize, now: Time, latency: Time) -> bool {
        let last = self.tasks[thread].core;
        let idle = (last..self.cores.len()).chain(0..last).find(|&core| self.cores[core].queue.running().is_none());
        self.enqueue(thread, idle.unwrap_or(last), now);
        if let Some(core) = idle {
            self.cores[core].queue.pick();
            self.start(core, thread, self.cores[core].since.max(now + latency));
        }
        idle.is_some()
    }

    fn enqueue(&mut self, thread: usize, core: usize, now: Time) {
        let (task, core) = (&mut self.tasks[thread], &mut self.cores[core]);
        // A thread that has had more than its share makes up for it by sleeping.
        let repaid = now.saturating_sub(task.now) / (core.queue.waiting() as u64 + 2);
        let lag = if task.lag < 0 { (task.lag + repaid as i64).min(0) } else { task.lag };
        (task.asleep, task.now) = (false, task.now.max(now));
        core.account(now);
        core.queue.join(thread, lag);
        if core.queue.preempts(thread) {
            core.choice = core.choice.min(now);
        }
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
