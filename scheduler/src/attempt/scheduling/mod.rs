//! Puts questions to the policy and carries out its answers. Nothing here depends on the engine's type.

mod standing;
mod tasks;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use txsched_engines::Info;
use txsched_engines::algorithm::Conflict;
use txsched_engines::sync::yield_now;
use txsched_engines::threads::Attempt;

use super::going_solo::Pacing;
use super::host::{Mailbox, RealHost};
use super::observing::Observation;
use super::run::{Pause, Request, Runner};
use super::seat::Seat;
use crate::observe::{Event, Wait};
use crate::os::affinity;
use crate::panics::contain;
use crate::policy::driver::{self, Driver, Host, Note, Progress, Solo};
use crate::policy::{Admission, Cause, Collision, Resolution, ThreadPolicy, Verdict};
use crate::storage::local;
use crate::storage::solo::REVOKED;
use crate::wait::peer::Peer;
use crate::wait::{self, lo_ser, priority, watch};

/// A thread collects retired garbage at least once in this many commits, so that what others left behind goes too.
const COLLECTION_PERIOD: u64 = 1 << 14;

/// How far above the policy the transaction is.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Standing {
    Ordinary,
    /// It has had [`priority`] since its last attempt began, unless that has lapsed.
    Priority,
    /// It holds the engine's [`Token`](crate::wait::token::Token).
    Token,
    /// And its body has been told that it will not run again.
    Irrevocable,
}

pub(super) struct Scheduling {
    driver: Driver,
    mailbox: Mailbox,
    standing: Standing,
    /// Whether the transaction has finished or paused, rather than panicked.
    in_order: bool,
    /// Whether losers may be asleep behind this transaction.
    has_losers: bool,
    pacing: Pacing,
    has_stepped_aside: bool,
    /// The count of commits at which to collect garbage even if little has been made.
    next_collection: u64,
    engine: u8,
    /// Whether the holder of the engine's token has to run alone.
    token_bars_others: bool,
    /// Whether an ordinary attempt holds no lock until it commits. Then nobody may wait for its body.
    locks_at_commit: bool,
    seat: Seat,
}

/// The opponent, if it is one that no policy may abort or outwait.
pub(super) fn unbeatable_winner(conflict: &Conflict) -> Option<Attempt> {
    conflict.opponent.filter(|winner| Peer::of(winner.thread()).holds_token.load(Relaxed) && winner.is_live())
}

fn collision(conflict: &Conflict, tries: u32, work: u64) -> Collision {
    let opponent = conflict.opponent.map(|attempt| {
        let (thread, peer) = (attempt.thread(), Peer::of(attempt.thread()));
        let (work, priority) = (peer.work.load(Relaxed), peer.priority.load(Relaxed));
        driver::opponent(thread, attempt.is_live(), peer.waiting.load(Relaxed), work, priority)
    });
    driver::collision(conflict.cause, opponent, tries, work)
}

/// Has `log` emit its `tracing` event once the transaction is over. A subscriber is the user's code: it may be slow, use
/// variables or panic.
fn trace(log: impl FnOnce() + 'static) {
    if tracing::level_enabled!(tracing::Level::DEBUG) {
        local::outside(|| _ = contain(log));
    }
}

impl Scheduling {
    pub(super) fn new(
        seat: Seat,
        policy: Box<dyn ThreadPolicy>,
        seed: u64,
        engine: u8,
        info: &Info,
        locks_at_commit: bool,
    ) -> Self {
        Self {
            driver: Driver::of(policy, seat.thread, seed, seat.runtime.max_attempts),
            mailbox: Mailbox::default(),
            standing: Standing::Ordinary,
            in_order: false,
            has_losers: false,
            pacing: Pacing::default(),
            has_stepped_aside: false,
            next_collection: 0,
            engine,
            token_bars_others: !info.concurrent_irrevocable,
            locks_at_commit,
            seat,
        }
    }

    #[inline(always)]
    pub(super) fn needs_admission(&self) -> bool {
        self.driver.needs_admission()
    }

    #[inline(always)]
    pub(super) fn is_last_admitted(&self) -> bool {
        self.driver.is_last_admitted()
    }

    #[inline(always)]
    pub(super) fn admits_two(&self) -> bool {
        !self.needs_admission() && !self.is_last_admitted()
    }

    /// Counts a transaction that was not the last admitted, and has left nothing else to do.
    #[inline(always)]
    pub(super) fn count_finished(&mut self) {
        self.driver.finish();
    }

    #[inline(always)]
    pub(super) fn note_write(&mut self) {
        self.mailbox.has_written = true;
    }

    #[inline]
    pub(super) fn note_losers(&mut self, has_losers: bool) {
        self.has_losers |= has_losers;
    }

    pub(super) fn progress(&mut self) -> &mut Progress {
        &mut self.driver.progress
    }

    pub(super) fn is_above_policy(&self) -> bool {
        self.standing != Standing::Ordinary
    }

    pub(super) fn has_priority(&self) -> bool {
        self.standing == Standing::Priority
    }

    pub(super) fn holds_token(&self) -> bool {
        self.standing >= Standing::Token
    }

    pub(super) fn is_irrevocable(&self) -> bool {
        self.standing == Standing::Irrevocable
    }

    /// Whether the live attempt makes nobody wait without bound.
    pub(super) fn holds_no_locks(&self) -> bool {
        self.locks_at_commit && !self.holds_token()
    }

    pub(super) fn is_in_order(&self) -> bool {
        self.in_order
    }

    fn consult<R>(&mut self, observation: &Observation, call: impl FnOnce(&mut Driver, &mut dyn Host) -> R) -> R {
        observation.scheduling(true);
        let host = &mut RealHost { mailbox: &mut self.mailbox, seat: &self.seat, is_observed: observation.is_on() };
        let answer = call(&mut self.driver, host);
        if !self.mailbox.wakes.is_empty() || !self.mailbox.notes.is_empty() {
            self.deliver(observation);
        }
        observation.scheduling(false);
        answer
    }

    fn deliver(&mut self, observation: &Observation) {
        for (thread, cpu) in self.mailbox.wakes.drain(..) {
            match cpu {
                Some(cpu) if thread == self.seat.thread => affinity::move_to(cpu),
                cpu => Peer::of(thread).unpark(cpu),
            }
        }
        for note in self.mailbox.notes.drain(..) {
            if let Note::Switch { level, serializing } = note {
                self.seat.counters.mode_switches.add(1);
                trace(move || tracing::debug!(target: "txsched", level, serializing, "mode switch"));
            }
            observation.event(&Event::Policy(note));
        }
    }

    fn leave_policy(&mut self, observation: &Observation) {
        // First, so that whoever the policy wakes need not revoke it.
        if !self.mailbox.is_closed && !self.seat.is_in_attempt() {
            Pacing::give_back(&self.seat);
        }
        self.consult(observation, Driver::leave);
    }

    /// For a thread that is unwinding or exiting, where a panic of the policy would abort the process.
    fn leave_policy_quietly(&mut self, observation: &Observation) {
        if contain(|| self.leave_policy(observation)).is_none() {
            self.deliver(observation);
        }
    }

    pub(super) fn end_session(&mut self, observation: &Observation) {
        self.mailbox.is_closed = true;
        self.leave_policy_quietly(observation);
    }

    /// Wakes those asleep behind this transaction. It must, before it waits for anything that one of them may hold.
    pub(super) fn release_losers(&mut self, observation: &Observation) {
        if std::mem::take(&mut self.has_losers) {
            observation.scheduling(true);
            self.seat.peer.losers.release();
            observation.scheduling(false);
        }
    }

    /// Waits until the policy lets an attempt run, unless the transaction has to pause.
    pub(super) fn admit(&mut self, observation: &Observation, request: Request) -> Result<(), Pause> {
        self.mailbox.solo = Solo::Never;
        if self.is_above_policy() {
            self.driver.bypass();
            return Ok(());
        }
        self.driver.progress.queue = self.driver.progress.queue.or(request.hint);
        let mut has_waited = false;
        loop {
            let from = self.driver.progress.queue;
            let deadline = match self.consult(observation, Driver::begin) {
                Admission::Run(_) => return Ok(()),
                Admission::Park => None,
                Admission::ParkFor(time) => Instant::now().checked_add(time),
                Admission::JoinQueue(queue) => {
                    let to = queue % self.seat.runtime.cpus.len();
                    observation.event(&Event::QueueMove { from, to });
                    self.seat.counters.serialized.add((!std::mem::replace(&mut has_waited, true)).into());
                    if request.runner == Runner::Worker && from != Some(to) {
                        self.in_order = true;
                        return Err(Pause::Move(Progress { queue: Some(to), ..self.driver.progress }));
                    }
                    continue;
                }
            };
            self.seat.counters.serialized.add((!std::mem::replace(&mut has_waited, true)).into());
            if request.runner == Runner::Task {
                return self.forgo_turn(observation);
            }
            Pacing::give_back(&self.seat);
            self.release_losers(observation);
            self.seat.local().disposal.collect_after_waiting();
            observation.waiting(Wait::Turn, None, || self.seat.peer.park(deadline));
        }
    }

    /// Takes or gives back the lease, as the last admission asked. True if it has just been taken.
    pub(super) fn choose_path(&mut self) -> bool {
        if self.driver.progress.is_off_solo && std::mem::take(&mut self.mailbox.solo) != Solo::Never {
            // So that the next transaction can ask for itself.
            self.driver.cut_short();
        }
        self.locks_at_commit && self.pacing.follow(&self.seat, self.mailbox.solo)
    }

    /// Notices a revocation that came between attempts. The admission ends with it, so that the policy is asked again.
    pub(super) fn check_lease(&mut self, observation: &Observation) {
        if self.seat.is_solo() && self.seat.solo().path() == REVOKED {
            self.pacing.lose(&self.seat);
            self.consult(observation, Driver::settle);
        }
    }

    /// Gives up the lease for as long as the observer wants accesses. That says nothing of other threads, so the pacing
    /// does not hear of it.
    pub(super) fn step_aside(&mut self) {
        Pacing::give_back(&self.seat);
        self.has_stepped_aside = true;
    }

    pub(super) fn has_stepped_aside(&self) -> bool {
        self.has_stepped_aside
    }

    /// True once, when the observer no longer wants accesses.
    pub(super) fn steps_back(&mut self, observation: &Observation) -> bool {
        let is_over = self.has_stepped_aside && !observation.wants_accesses();
        self.has_stepped_aside &= !is_over;
        is_over
    }

    /// Has the rest of the transaction run in the ordinary way, and the policy asked again after it.
    pub(super) fn lose_lease(&mut self) {
        self.pacing.lose(&self.seat);
        self.driver.progress.is_off_solo = true;
        self.driver.cut_short();
    }

    /// For a transaction that has committed or cancelled.
    #[inline]
    pub(super) fn finish(&mut self, observation: &Observation) {
        if self.driver.finish() {
            self.consult(observation, Driver::settle);
        }
        if self.seat.counters.commits.get() >= self.next_collection {
            self.next_collection = self.seat.counters.commits.get() + COLLECTION_PERIOD;
            self.seat.local().disposal.collect_soon();
        }
        self.in_order = true;
    }

    /// For a transaction that goes on later.
    pub(super) fn pause(&mut self, observation: &Observation) {
        self.leave_policy(observation);
        self.in_order = true;
    }

    /// Gives up all that the transaction held.
    #[inline]
    pub(super) fn conclude(&mut self, observation: &Observation) {
        self.stand_down();
        self.release_losers(observation);
        if !std::mem::take(&mut self.in_order) {
            self.seat.peer.waiting.store(false, Relaxed);
            self.leave_policy_quietly(observation);
        }
        self.driver.progress = Progress::default();
    }

    pub(super) fn on_conflict(
        &mut self,
        observation: &Observation,
        conflict: &Conflict,
        tries: u32,
        work: u64,
    ) -> Resolution {
        let collision = collision(conflict, tries, work);
        match self.consult(observation, |driver, host| driver.conflict(host, &collision)) {
            Resolution::Wait(time) if time >= driver::SPIN_LIMIT && watch::is_in_a_task() => Resolution::AbortSelf,
            resolution => resolution,
        }
    }

    pub(super) fn wait_in_attempt(&self, observation: &Observation, time: Duration, conflict: &Conflict) {
        self.seat.peer.waiting.store(true, Relaxed);
        observation.waiting(Wait::BackOff, conflict.opponent.map(Attempt::thread), || wait::pause(time));
        self.seat.peer.waiting.store(false, Relaxed);
    }

    /// Does what is due between an aborted attempt and the next.
    pub(super) fn after_abort(
        &mut self,
        observation: &Observation,
        conflict: &Conflict,
        tries: u32,
        work: u64,
        runner: Runner,
    ) -> Result<(), Pause> {
        if self.locks_at_commit {
            self.release_losers(observation);
        }
        if conflict.cause == Cause::Revoked {
            self.seat.counters.revocations.add(1);
            self.lose_lease();
            return Ok(());
        }
        if self.has_priority() && !priority::is_held_by(self.seat.thread) {
            let patience = 2 * self.patience();
            self.driver.progress.lapse = Some((patience.min(priority::LONGEST_PATIENCE), Instant::now() + patience));
            self.stand_down();
        }
        if conflict.cause == Cause::Explicit || (conflict.cause == Cause::Irrevocability && self.has_priority()) {
            self.stand_down();
        } else if self.is_above_policy() {
            self.consult(observation, Driver::settle);
            return Ok(());
        }
        let collision = collision(conflict, tries, work);
        let verdict = self.consult(observation, |driver, host| driver.abort(host, &collision));
        if conflict.cause == Cause::Irrevocability {
            return self.wait_for_token(observation, runner);
        }
        let behind = conflict.opponent.map(Attempt::thread);
        // Those who were kept waiting by priority that then lapsed get as long again to themselves.
        let is_resting = self.driver.progress.lapse.is_some_and(|(_, until)| Instant::now() < until);
        match (verdict, unbeatable_winner(conflict)) {
            (Verdict::Escalate, _) if !is_resting => return self.escalate(observation, runner),
            _ if runner == Runner::Task => return self.suspend_after_abort(observation, conflict, verdict),
            _ if conflict.cause == Cause::Reserved => {
                observation.waiting(Wait::Winner, behind, priority::wait_out);
                self.seat.counters.serialized.add(1);
            }
            (_, Some(winner)) => _ = observation.waiting(Wait::Irrevocable, behind, || lo_ser::sleep_behind(winner)),
            (Verdict::Restart, _) => {}
            (Verdict::Yield | Verdict::Escalate, _) => observation.waiting(Wait::Yield, behind, yield_now),
            (Verdict::BackOff(time), _) => observation.waiting(Wait::BackOff, behind, || wait::pause(time)),
            (Verdict::SleepBehind, _) => {
                let sleep = |winner| observation.waiting(Wait::Winner, behind, || lo_ser::sleep_behind(winner));
                let slept = conflict.opponent.filter(|winner| winner.is_live()).is_some_and(sleep);
                self.seat.counters.serialized.add(slept.into());
            }
        }
        Ok(())
    }
}
