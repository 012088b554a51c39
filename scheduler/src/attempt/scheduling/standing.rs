//! How a transaction comes to stand above the policy, with priority or the token, and how it stands down.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Scheduling, Standing, trace};
use crate::attempt::observing::Observation;
use crate::attempt::{Pause, Runner};
use crate::observe::{Event, Wait};
use crate::wait::priority;
use crate::wait::token::Token;

impl Scheduling {
    pub(super) fn patience(&self) -> Duration {
        self.driver.progress.lapse.map_or(priority::FIRST_PATIENCE, |(patience, _)| patience)
    }

    pub(super) fn escalate(&mut self, observation: &Observation, runner: Runner) -> Result<(), Pause> {
        // A task may come here many times before it succeeds.
        if runner != Runner::Task {
            self.note_escalation(observation);
        }
        if self.locks_at_commit {
            self.wait_for_priority(observation, runner)?;
        } else {
            self.wait_for_token(observation, runner)?;
        }
        if runner == Runner::Task {
            self.note_escalation(observation);
        }
        Ok(())
    }

    fn note_escalation(&self, observation: &Observation) {
        let (site, aborts) = (observation.site(), self.driver.progress.aborts);
        self.seat.counters.escalations.add(1);
        observation.event(&Event::Escalation { site });
        trace(
            move || tracing::debug!(target: "txsched", at = %site.location, label = site.label, aborts, "escalation"),
        );
    }

    fn wait_for_priority(&mut self, observation: &Observation, runner: Runner) -> Result<(), Pause> {
        // It stays with the policy, which would otherwise lose sight of just those threads that collide most. The holder
        // needs no turn, so one that is held here keeps only others waiting, and not for ever.
        let (me, patience) = (self.seat.thread, self.patience());
        if runner != Runner::Task {
            observation.waiting(Wait::Irrevocable, None, || priority::acquire(me, patience));
        } else if !priority::try_acquire(me, patience, self.driver.progress.pauses) {
            return self.put_off(observation, Wait::Irrevocable, None);
        }
        self.standing = Standing::Priority;
        Ok(())
    }

    pub(super) fn wait_for_token(&mut self, observation: &Observation, runner: Runner) -> Result<(), Pause> {
        self.leave_policy(observation);
        self.release_losers(observation);
        let (me, token) = (self.seat.thread, Token::of(self.engine));
        if runner != Runner::Task {
            observation.waiting(Wait::Irrevocable, None, || token.acquire(me));
        } else if !token.try_acquire_for_task(me, self.driver.progress.pauses) {
            return self.put_off(observation, Wait::Irrevocable, None);
        }
        self.use_token(observation);
        Ok(())
    }

    /// Takes the token in mid-attempt, if it is free.
    pub(in crate::attempt) fn try_take_token(&mut self, observation: &Observation) -> bool {
        let is_taken = Token::of(self.engine).try_acquire(self.seat.thread);
        if is_taken {
            self.stand_down();
            self.use_token(observation);
        }
        is_taken
    }

    /// Puts the transaction, which has just acquired the token, above the policy.
    fn use_token(&mut self, observation: &Observation) {
        self.standing = Standing::Token;
        self.seat.peer.holds_token.store(true, Relaxed);
        if self.seat.is_in_attempt() {
            self.leave_policy(observation);
            self.driver.bypass();
        }
        if self.token_bars_others {
            let (token, engine) = (Token::of(self.engine), self.engine);
            observation.waiting(Wait::Irrevocable, None, || token.run_alone(engine, self.seat.thread));
        }
    }

    /// The transaction holds the token.
    pub(in crate::attempt) fn become_irrevocable(&mut self) {
        self.standing = Standing::Irrevocable;
    }

    #[inline]
    pub(super) fn stand_down(&mut self) {
        match std::mem::replace(&mut self.standing, Standing::Ordinary) {
            Standing::Ordinary => {}
            Standing::Priority => priority::release(self.seat.thread),
            Standing::Token | Standing::Irrevocable => {
                self.seat.peer.holds_token.store(false, Relaxed);
                Token::of(self.engine).release();
            }
        }
    }
}
