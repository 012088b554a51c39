//! What a task does where a thread would sleep.
//!
//! Turns and places in queues belong to threads, while a task may go on in another thread, or never. So it holds none
//! while it is suspended: it leaves the policy, and tries again after a time that doubles with each pause.

use std::time::Duration;

use txsched_engines::algorithm::Conflict;

use super::{Scheduling, unbeatable_winner};
use crate::attempt::Pause;
use crate::attempt::observing::Observation;
use crate::observe::Wait;
use crate::policy::driver::SPIN_LIMIT;
use crate::policy::{Cause, Verdict};
use crate::wait::{self, priority};

/// The first pauses only yield to the executor. The next lasts for `SPIN_LIMIT`, which is then doubled this often.
const YIELDS: u32 = 2;
const DOUBLINGS: u32 = 7;
/// A task that has paused this often runs without a turn, as threads that queue for one would always be ahead of it.
const PAUSES_FOR_A_TURN: u32 = 4;

impl Scheduling {
    /// Suspends the task, for `time` if that is known.
    pub(in crate::attempt) fn put_off(
        &mut self,
        observation: &Observation,
        kind: Wait,
        time: Option<Duration>,
    ) -> Result<(), Pause> {
        self.pause(observation);
        let progress = &mut self.driver.progress;
        let doubled = progress.pauses.checked_sub(YIELDS).map(|timed| SPIN_LIMIT * (1 << timed.min(DOUBLINGS)));
        progress.pauses = progress.pauses.saturating_add(1);
        Err(Pause::Later(kind, time.or(doubled).unwrap_or_default(), *progress))
    }

    /// The policy has told it to park.
    pub(super) fn forgo_turn(&mut self, observation: &Observation) -> Result<(), Pause> {
        if self.driver.progress.pauses < PAUSES_FOR_A_TURN {
            return self.put_off(observation, Wait::Turn, None);
        }
        self.leave_policy(observation);
        self.driver.bypass();
        Ok(())
    }

    pub(super) fn suspend_after_abort(
        &mut self,
        observation: &Observation,
        conflict: &Conflict,
        verdict: Verdict,
    ) -> Result<(), Pause> {
        let is_behind = match verdict {
            _ if conflict.cause == Cause::Reserved => priority::is_held(),
            _ if unbeatable_winner(conflict).is_some() => return self.put_off(observation, Wait::Irrevocable, None),
            Verdict::Restart => false,
            Verdict::Yield | Verdict::Escalate => return self.put_off(observation, Wait::Yield, Some(Duration::ZERO)),
            Verdict::BackOff(time) if time >= SPIN_LIMIT => {
                return self.put_off(observation, Wait::BackOff, Some(time));
            }
            Verdict::BackOff(time) => {
                let behind = conflict.opponent.map(|winner| winner.thread());
                observation.waiting(Wait::BackOff, behind, || wait::pause(time));
                false
            }
            Verdict::SleepBehind => conflict.opponent.is_some_and(|winner| winner.is_live()),
        };
        self.seat.counters.serialized.add(is_behind.into());
        if is_behind { self.put_off(observation, Wait::Winner, None) } else { Ok(()) }
    }
}
