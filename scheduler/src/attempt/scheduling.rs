//! Puts questions to the policy and carries out its answers. Nothing here depends on the engine.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched_engines::algorithm::Conflict;
use txsched_engines::sync::yield_now;
use txsched_engines::threads::Attempt;

use super::run::{Pause, Request};
use super::{Core, Shared, Standing};
use crate::observe::{Event, Wait};
use crate::os::affinity;
use crate::panics::contain;
use crate::policy::driver::{self, Driver, Host, Note, Progress};
use crate::policy::{Admission, Cause, Collision, Resolution, ThreadId, Verdict};
use crate::stats::Counters;
use crate::wait::peer::Peer;
use crate::wait::privilege::Privilege;
use crate::wait::{self, lo_ser};

/// A thread collects garbage at least once in this many commits, so that what others left behind goes too.
const COLLECTION_PERIOD: u64 = 1 << 14;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// What a policy asked for during a call. It is done afterwards, when the policy holds no lock.
#[derive(Default)]
pub(super) struct Outbox {
    /// Each with the CPU that it is to run on.
    wakes: Vec<(ThreadId, Option<usize>)>,
    notes: Vec<Note>,
    /// Set when the session ends. No observer can hear of a switch then, so the statistics leave it out too.
    pub(super) ignores_notes: bool,
}

struct RealHost<'a> {
    outbox: &'a mut Outbox,
    counters: &'a Counters,
    peer: &'a Peer,
    runtime: &'a Shared,
    observed: bool,
}

impl Host for RealHost<'_> {
    fn now(&self) -> Duration {
        EPOCH.elapsed()
    }

    fn cores(&self) -> usize {
        self.runtime.cpus.len()
    }

    fn committed_accesses(&self) -> u64 {
        self.counters.committed_accesses.get()
    }

    fn is_in_attempt(&self, thread: ThreadId) -> bool {
        Attempt::current(thread).was_live()
    }

    fn set_priority(&mut self, priority: u64) {
        self.peer.priority.store(priority, Relaxed);
    }

    fn wake(&mut self, thread: ThreadId) {
        self.outbox.wakes.push((thread, None));
    }

    fn hand_over(&mut self, thread: ThreadId) {
        self.outbox.wakes.push((thread, self.core().map(|core| self.runtime.cpus[core])));
    }

    fn core(&self) -> Option<usize> {
        self.runtime.cpus.binary_search(&self.runtime.pins.then(affinity::current_cpu)??).ok()
    }

    fn cpu(&self) -> Option<usize> {
        affinity::current_cpu()
    }

    fn send_to(&mut self, thread: ThreadId, core: usize) {
        self.outbox.wakes.push((thread, Some(self.runtime.cpus[core])));
    }

    fn note(&mut self, note: Note) {
        if !self.outbox.ignores_notes && (self.observed || matches!(note, Note::Switch { .. })) {
            self.outbox.notes.push(note);
        }
    }
}

impl Core {
    fn consult<R>(&mut self, call: impl FnOnce(&mut Driver, &mut dyn Host) -> R) -> R {
        self.observe_scheduling(true);
        let (runtime, observed) = (&*self.runtime, self.observed);
        let host =
            &mut RealHost { outbox: &mut self.outbox, counters: &self.counters, peer: self.peer, runtime, observed };
        let answer = call(&mut self.driver, host);
        if !self.outbox.wakes.is_empty() || !self.outbox.notes.is_empty() {
            self.deliver();
        }
        self.observe_scheduling(false);
        answer
    }

    #[inline]
    fn observe_scheduling(&self, starts: bool) {
        if self.observed && self.passes.as_ref().is_none_or(|passes| passes.has_changed()) {
            self.observe(&Event::Scheduling { starts });
        }
    }

    fn deliver(&mut self) {
        for (thread, cpu) in self.outbox.wakes.drain(..) {
            match cpu {
                Some(cpu) if thread == self.thread => affinity::move_to(cpu),
                cpu => Peer::of(thread).unpark(cpu),
            }
        }
        for index in 0..self.outbox.notes.len() {
            let note = self.outbox.notes[index];
            if let Note::Switch { level, serializing } = note {
                self.counters.mode_switches.add(1);
                tracing::debug!(target: "txsched", level, serializing, "mode switch");
            }
            self.observe(&Event::Policy(note));
        }
        self.outbox.notes.clear();
    }

    pub(super) fn leave_policy(&mut self) {
        self.consult(Driver::leave);
    }

    /// For a thread that is unwinding or exiting, where a panic of the policy would abort the process.
    pub(super) fn leave_policy_quietly(&mut self) {
        if contain(|| self.leave_policy()).is_none() {
            self.deliver();
        }
    }

    /// Runs `wait`, with the observer told.
    pub(super) fn waiting<R>(&self, kind: Wait, behind: Option<ThreadId>, wait: impl FnOnce() -> R) -> R {
        self.observe(&Event::WaitBegins { site: self.site, kind, behind });
        let result = wait();
        self.observe(&Event::WaitEnds);
        result
    }

    /// Wakes those asleep behind this transaction. It must, before it waits for anything that one of them may hold.
    pub(super) fn release_losers(&mut self) {
        if std::mem::take(&mut self.has_losers) {
            self.observe_scheduling(true);
            self.peer.losers.release();
            self.observe_scheduling(false);
        }
    }

    /// Waits until the policy lets an attempt run, or returns the queue that a worker has to pass the transaction to.
    pub(super) fn admit(&mut self, request: Request) -> Option<usize> {
        self.eventful = true;
        if self.standing != Standing::Ordinary {
            self.driver.bypass();
            return None;
        }
        self.driver.progress.queue = self.driver.progress.queue.or(request.hint);
        let mut has_waited = false;
        loop {
            let from = self.driver.progress.queue;
            let deadline = match self.consult(Driver::begin) {
                Admission::Run(_) => return None,
                Admission::Park => None,
                Admission::ParkFor(time) => Instant::now().checked_add(time),
                Admission::JoinQueue(queue) => {
                    let to = queue % self.runtime.cpus.len();
                    self.observe(&Event::QueueMove { from, to });
                    self.counters.serialized.add((!std::mem::replace(&mut has_waited, true)).into());
                    if request.on_worker && from != Some(to) {
                        return Some(to);
                    }
                    continue;
                }
            };
            self.counters.serialized.add((!std::mem::replace(&mut has_waited, true)).into());
            self.release_losers();
            self.local().disposal.collect_after_waiting();
            self.waiting(Wait::Turn, None, || self.peer.park(deadline));
        }
    }

    /// Ends the round, for the transaction to go on in another worker's queue.
    #[cold]
    pub(super) fn move_to(&mut self, queue: usize) -> Pause {
        self.in_order = true;
        Pause::Move(Progress { queue: Some(queue), ..self.driver.progress })
    }

    /// Ends the round of a transaction that has committed or cancelled.
    #[inline]
    pub(super) fn finish_round(&mut self) {
        if self.driver.finish() {
            self.consult(Driver::settle);
        }
        if self.counters.commits.get() >= self.next_collection {
            self.next_collection = self.counters.commits.get() + COLLECTION_PERIOD;
            self.local().disposal.collect_soon();
        }
        self.in_order = true;
    }

    /// Ends the round of a transaction that has not finished.
    pub(super) fn abandon_round(&mut self) {
        self.leave_policy();
        self.in_order = true;
    }

    fn collision(&self, conflict: &Conflict, tries: u32) -> Collision {
        let opponent = conflict.opponent.map(|attempt| {
            let (thread, peer) = (attempt.thread(), Peer::of(attempt.thread()));
            let (work, priority) = (peer.work.load(Relaxed), peer.priority.load(Relaxed));
            driver::opponent(thread, attempt.is_live(), peer.waiting.load(Relaxed), work, priority)
        });
        driver::collision(conflict.cause, opponent, tries, self.work)
    }

    pub(super) fn consult_on_conflict(&mut self, conflict: &Conflict, tries: u32) -> Resolution {
        let collision = self.collision(conflict, tries);
        self.consult(|driver, host| driver.conflict(host, &collision))
    }

    pub(super) fn wait_in_attempt(&self, time: Duration, conflict: &Conflict) {
        self.peer.waiting.store(true, Relaxed);
        self.waiting(Wait::BackOff, conflict.opponent.map(Attempt::thread), || wait::pause(time));
        self.peer.waiting.store(false, Relaxed);
    }

    /// The opponent, if it is one that no policy may abort or outwait.
    pub(super) fn privileged_winner(conflict: &Conflict) -> Option<Attempt> {
        conflict.opponent.filter(|winner| Peer::of(winner.thread()).privileged.load(Relaxed) && winner.is_live())
    }

    /// Does what is due between an aborted attempt and the next. `alone` is whether the engine's privilege needs that.
    pub(super) fn after_abort(&mut self, conflict: &Conflict, tries: u32, engine: u8, alone: bool) {
        if conflict.cause == Cause::Explicit {
            self.drop_privilege(engine);
        } else if self.standing != Standing::Ordinary {
            return self.consult(Driver::settle);
        }
        let collision = self.collision(conflict, tries);
        let verdict = self.consult(|driver, host| driver.abort(host, &collision));
        if conflict.cause == Cause::Irrevocability {
            return self.escalate(engine, alone);
        }
        let behind = conflict.opponent.map(Attempt::thread);
        match (verdict, Self::privileged_winner(conflict)) {
            (Verdict::Escalate, _) => {
                self.counters.escalations.add(1);
                self.observe(&Event::Escalation { site: self.site });
                let (at, aborts) = (self.site.location, self.driver.progress.aborts);
                tracing::debug!(target: "txsched", %at, label = self.site.label, aborts, "escalation");
                self.escalate(engine, alone);
            }
            (_, Some(winner)) => _ = self.waiting(Wait::Irrevocable, behind, || lo_ser::sleep_behind(winner)),
            (Verdict::Restart, _) => {}
            (Verdict::Yield, _) => self.waiting(Wait::Yield, behind, yield_now),
            (Verdict::BackOff(time), _) => self.waiting(Wait::BackOff, behind, || wait::pause(time)),
            (Verdict::SleepBehind, _) => {
                let winner = conflict.opponent.filter(|winner| winner.is_live());
                let slept = winner.is_some_and(|it| self.waiting(Wait::Winner, behind, || lo_ser::sleep_behind(it)));
                self.counters.serialized.add(slept.into());
            }
        }
    }

    fn escalate(&mut self, engine: u8, alone: bool) {
        self.leave_policy();
        self.release_losers();
        self.waiting(Wait::Irrevocable, None, || Privilege::of(engine).acquire(self.thread));
        self.take_privilege(engine, alone);
    }

    /// Puts the transaction, which has just acquired the privilege, above the policy.
    pub(super) fn take_privilege(&mut self, engine: u8, alone: bool) {
        self.standing = Standing::Privileged;
        self.peer.privileged.store(true, Relaxed);
        if self.is_in_attempt() {
            self.leave_policy();
            self.driver.bypass();
        }
        if alone {
            self.waiting(Wait::Irrevocable, None, || Privilege::of(engine).run_alone(engine, self.thread));
        }
    }

    #[inline]
    pub(super) fn drop_privilege(&mut self, engine: u8) {
        if self.standing != Standing::Ordinary {
            self.standing = Standing::Ordinary;
            self.peer.privileged.store(false, Relaxed);
            Privilege::of(engine).release();
        }
    }
}
