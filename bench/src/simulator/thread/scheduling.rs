//! Puts questions to the policy and carries out its answers.

use std::mem::{replace, take};

use txsched::policy::driver::{self, Driver, Host, Solo};
use txsched::policy::{Admission, Cause, Collision, Verdict};
use txsched_engines::algorithm::Conflict;
use txsched_traces::recording::WaitKind;

use super::{Lost, Thread};
use crate::simulator::agenda::Time;
use crate::simulator::memory::Step;
use crate::simulator::plan::Storage;
use crate::simulator::recorder::{Loss, Recorder};
use crate::simulator::world::{PolicyHost, id};

impl Thread<'_> {
    pub(super) fn consult<R>(&mut self, call: impl FnOnce(&mut Driver, &mut dyn Host) -> R) -> R {
        let mut world = self.world();
        call(&mut self.driver, &mut PolicyHost::new(&mut world, self.index))
    }

    /// Calls the recorder, if there is one, with the time.
    #[inline]
    pub(super) fn record(&self, call: impl FnOnce(&mut Recorder, Time)) {
        let world = &mut *self.world();
        if let Some(recorder) = &mut world.recorder {
            call(recorder, world.kernel.now(self.index));
        }
    }

    /// Waits until an attempt may begin.
    pub(super) async fn admit(&mut self) {
        let me = self.index;
        if self.holds_token() {
            self.world().give_back_lease(me);
            return self.driver.bypass();
        }
        let mut has_waited = false;
        while self.driver.needs_admission() {
            let from = self.driver.progress.queue;
            let admission = self.consult(Driver::begin);
            if let Admission::Run(_) = admission {
                break;
            }
            self.world().peers[me].stats.serialized += u64::from(!replace(&mut has_waited, true));
            if let Admission::JoinQueue(to) = admission {
                self.record(|recorder, now| recorder.queue_move(me, now, from, to));
                continue;
            }
            self.world().give_back_lease(me);
            self.release_losers();
            let limit = if let Admission::ParkFor(time) = admission { Some(time) } else { None };
            self.waiting(WaitKind::Turn, None, self.park(limit)).await;
        }
        self.turn().await;
        if self.driver.progress.is_off_solo && take(&mut self.world().peers[me].wish) != Solo::Never {
            self.driver.cut_short();
        }
        self.world().follow_wish(me);
        if self.world().token.alone {
            self.world().token.barred.push_back(me);
            self.world().token.resuming += 1;
            self.waiting(WaitKind::Irrevocable, None, self.await_broadcast()).await;
            let mut world = self.world();
            world.token.resuming -= 1;
            if let (0, Some(&holder)) = (world.token.resuming, world.token.queue.front()) {
                world.unpark(me, holder);
            }
        }
    }

    pub(super) fn collision(&self, conflict: &Conflict, tries: u32) -> Collision {
        let world = self.world();
        let opponent = world.opponent(conflict).zip(conflict.opponent).map(|(thread, attempt)| {
            let peer = &world.peers[thread];
            driver::opponent(id(thread), attempt.is_live(), peer.waiting, peer.work, peer.priority)
        });
        driver::collision(conflict.cause, opponent, tries, self.work)
    }

    fn live_winner(&self, conflict: &Conflict) -> Option<usize> {
        self.world().opponent(conflict).filter(|_| conflict.opponent.is_some_and(|winner| winner.is_live()))
    }

    /// The opponent, if it is one that no policy may abort or outwait.
    pub(super) fn unbeatable_winner(&self, conflict: &Conflict) -> Option<usize> {
        self.live_winner(conflict).filter(|&winner| self.world().peers[winner].holds_token)
    }

    /// Rolls back the attempt that began at `start`, and does what is due before the next.
    pub(super) async fn recover(&mut self, Lost { conflict, tries }: Lost, start: Time, accesses: u64) {
        let me = self.index;
        self.turn().await;
        let winner = {
            let world = &mut *self.world();
            world.step(me, Step::Abort, Storage::Inline).expect("an abort meets no conflict");
            world.peers[me].stats.aborts += 1;
            world.peers[me].stats.wasted_accesses += accesses;
            let winner = world.opponent(&conflict);
            if let Some(recorder) = &mut world.recorder {
                let variable = conflict.var.and_then(|address| world.memory.variable_at(address));
                recorder.abort(
                    me,
                    start..world.kernel.now(me),
                    accesses,
                    Loss { cause: conflict.cause, variable, winner },
                );
            }
            winner
        };
        if self.world().locks_at_commit {
            self.release_losers();
        }
        if conflict.cause == Cause::Revoked {
            self.world().lose_lease(me);
            self.driver.progress.is_off_solo = true;
            return self.driver.cut_short();
        } else if self.holds_token() {
            return self.consult(Driver::settle);
        }
        let collision = self.collision(&conflict, tries);
        match self.consult(|driver, host| driver.abort(host, &collision)) {
            Verdict::Escalate => Box::pin(self.escalate()).await,
            _ if self.unbeatable_winner(&conflict).is_some() => {
                _ = self.sleep_behind(&conflict, WaitKind::Irrevocable).await
            }
            Verdict::Yield => self.waiting(WaitKind::Yield, winner, self.yield_core()).await,
            Verdict::BackOff(time) => self.back_off(time, &conflict).await,
            Verdict::SleepBehind => {
                let slept = self.sleep_behind(&conflict, WaitKind::Winner).await;
                self.world().peers[me].stats.serialized += u64::from(slept);
            }
            _ => {}
        }
    }

    /// False, at once, if the winning attempt is over.
    async fn sleep_behind(&self, conflict: &Conflict, kind: WaitKind) -> bool {
        self.turn().await;
        let Some(winner) = self.live_winner(conflict) else { return false };
        self.world().peers[winner].losers.push_back(self.index);
        self.waiting(kind, Some(winner), self.await_broadcast()).await;
        true
    }

    #[inline]
    pub(super) fn release_losers(&self) {
        let mut world = self.world();
        if !world.peers[self.index].losers.is_empty() {
            let losers = take(&mut world.peers[self.index].losers);
            world.broadcast(self.index, losers);
        }
    }

    #[inline]
    pub(super) fn holds_token(&self) -> bool {
        self.world().peers[self.index].holds_token
    }

    async fn escalate(&mut self) {
        let me = self.index;
        self.world().peers[me].stats.escalations += 1;
        self.record(|recorder, now| recorder.escalation(me, now));
        let is_priority = self.world().locks_at_commit;
        self.take_token(is_priority).await;
    }

    /// Sleeps as a transaction does that has asked to retry.
    pub(super) async fn retry(&mut self) {
        self.world().peers[self.index].stats.retries += 1;
        self.world().give_back_lease(self.index);
        self.consult(Driver::leave);
        self.waiting(WaitKind::Retry, None, self.park(None)).await;
    }

    pub(super) async fn take_token(&mut self, is_priority: bool) {
        let me = self.index;
        // Priority, for which the token stands in, keeps its thread with the policy.
        if !is_priority {
            self.consult(Driver::leave);
        }
        self.release_losers();
        self.world().token.queue.push_back(me);
        let acquire = async {
            while self.world().token.queue.front() != Some(&me) {
                self.park(None).await;
            }
            self.world().peers[me].holds_token = true;
            if !self.world().info.concurrent_irrevocable {
                self.run_alone().await;
            }
        };
        self.waiting(WaitKind::Irrevocable, None, acquire).await;
    }

    /// Bars new attempts, and waits for the live ones to end.
    async fn run_alone(&self) {
        while self.world().token.resuming > 0 {
            self.park(None).await;
        }
        self.world().token.alone = true;
        for other in 0..self.threads() {
            let mut round = 0_u32;
            while self.world().peers[other].in_attempt {
                self.poll(round).await;
                round = round.saturating_add(1);
            }
        }
    }

    #[inline]
    pub(super) fn drop_token(&self) {
        let (me, mut world) = (self.index, self.world());
        if take(&mut world.peers[me].holds_token) {
            world.token.alone = false;
            let barred = take(&mut world.token.barred);
            world.broadcast(me, barred);
            world.token.queue.pop_front();
            if let Some(&next) = world.token.queue.front() {
                world.unpark(me, next);
            }
        }
    }
}
