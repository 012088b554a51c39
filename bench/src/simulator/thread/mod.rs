//! A simulated thread. Its loop of attempts follows that of `txsched`'s sessions, with each wait in virtual time.

mod scheduling;
mod waits;

use std::cell::{RefCell, RefMut};

use txsched::policy::Resolution;
use txsched::policy::driver::{Driver, Progress};
use txsched_engines::algorithm::Conflict;

use super::agenda::Time;
use super::memory::Step;
use super::plan::{Action, Plan, Program, Storage};
use super::world::World;

/// The attempt has lost this conflict, after its policy resolved it so many times.
pub(super) struct Lost {
    conflict: Conflict,
    tries: u32,
}

pub(super) struct Thread<'a> {
    index: usize,
    world: &'a RefCell<World>,
    driver: Driver,
    /// The transaction's reads and writes, over all its attempts.
    work: u64,
}

impl<'a> Thread<'a> {
    pub fn new(world: &'a RefCell<World>, index: usize, driver: Driver) -> Self {
        Self { index, world, driver, work: 0 }
    }

    fn threads(&self) -> usize {
        self.world().peers.len()
    }

    #[inline]
    fn world(&self) -> RefMut<'a, World> {
        self.world.borrow_mut()
    }

    fn now(&self) -> Time {
        self.world().kernel.now(self.index)
    }

    /// Runs the transactions of `program`. It never ends, and is dropped when the time is up.
    pub async fn live(mut self, program: &RefCell<&mut dyn Program>) {
        let (me, mut plan) = (self.index, Plan::default());
        loop {
            self.turn().await;
            while program.borrow_mut().blocks(me) {
                Box::pin(self.retry()).await;
            }
            plan.actions.clear();
            plan.dropped.clear();
            plan = Plan { actions: plan.actions, dropped: plan.dropped, ..Plan::default() };
            program.borrow_mut().next(me, self.now(), &mut plan);
            self.world().provide(&**program.borrow());
            self.atomically(&plan).await;
            if let Some(blocked) = program.borrow_mut().committed(me) {
                self.world().unpark(me, blocked);
            }
            plan.dropped.iter().for_each(|&variable| self.world().count_handle(me, variable as usize));
            if self.world().dispose(me) {
                self.turn().await;
                self.yield_core().await;
            }
            self.compute(plan.after).await;
            if plan.asleep > 0 {
                self.nap(plan.asleep).await;
            }
        }
    }

    /// Runs `plan` until it commits.
    async fn atomically(&mut self, plan: &Plan) {
        let (me, began) = (self.index, self.now());
        self.world().peers[me].began = Some(began);
        self.record(|recorder, _| recorder.enter(me, plan.label));
        if plan.irrevocable {
            Box::pin(self.take_token(false)).await;
        }
        loop {
            self.turn().await;
            if self.world().is_revoked(me) {
                self.world().lose_lease(me);
                self.consult(Driver::settle);
            }
            if self.driver.needs_admission() || self.world().token.alone {
                Box::pin(self.admit()).await;
            }
            let (start, wasted) = (self.now(), self.work);
            match self.attempt(plan).await {
                Ok(()) => {
                    plan.writes().for_each(|variable| self.world().variables[variable].increments += 1);
                    return self.finish(began, start, self.work - wasted);
                }
                Err(lost) => self.recover(lost, start, self.work - wasted).await,
            }
        }
    }

    async fn attempt(&mut self, plan: &Plan) -> Result<(), Lost> {
        let me = self.index;
        self.world().step(me, Step::Begin, Storage::Inline).expect("beginning meets no conflict");
        if self.holds_token() {
            self.resolved(Step::Secure, Storage::Inline).await?;
        }
        for &action in &plan.actions {
            match action {
                Action::Read(variable, storage) => {
                    self.work += 1;
                    self.resolved(Step::Read(variable as usize), storage).await?;
                }
                Action::Write(variable, storage, accesses) => {
                    self.work += u64::from(accesses);
                    self.world().peers[me].work = self.work;
                    self.resolved(Step::Add(variable as usize), storage).await?;
                }
                // No other thread can tell when this happens, so it does not wait for its turn.
                Action::Release(variable) => {
                    _ = self.world().step(me, Step::Release(variable as usize), Storage::Boxed)
                }
                Action::Make(variable) => self.world().make(me, variable as usize),
                Action::Handle(variable) => self.world().count_handle(me, variable as usize),
                Action::Private(reads) => {
                    self.work += u64::from(reads);
                    self.world().read_private(me, reads.into());
                }
                Action::Work(time) if time < waits::PREEMPTION_POINTS => self.world().kernel.spend(me, time),
                Action::Work(time) => self.compute(time).await,
            }
        }
        if !self.world().locks_to_commit(me) {
            return self.resolved(Step::Commit, Storage::Inline).await;
        }
        let mut tries = 0;
        loop {
            self.turn().await;
            let locked = self.world().lock_writes(me);
            let Err(conflict) = locked else { break };
            tries = Box::pin(self.resolve(Lost { conflict, tries })).await?;
        }
        let committed = self.resolved(Step::Commit, Storage::Inline).await;
        self.world().unlock_writes(me);
        committed
    }

    fn finish(&mut self, began: Time, start: Time, accesses: u64) {
        let me = self.index;
        self.record(|recorder, now| recorder.commit(me, start..now, accesses));
        let mut world = self.world();
        let latency = (world.kernel.now(me) - began) / 1000;
        world.latencies[me].record(latency);
        let peer = &mut world.peers[me];
        peer.began = None;
        peer.stats.commits += 1;
        peer.stats.committed_accesses += accesses;
        drop(world);
        if self.driver.finish() {
            self.consult(Driver::settle);
        }
        self.drop_token();
        self.release_losers();
        (self.driver.progress, self.work) = (Progress::default(), 0);
    }

    /// Takes `step` in its turn, and again until it succeeds or the attempt has lost.
    #[inline]
    async fn resolved(&mut self, step: Step, storage: Storage) -> Result<(), Lost> {
        let mut tries = 0;
        loop {
            self.world().request(self.index, step, storage);
            self.turn().await;
            let result = self.world().step(self.index, step, storage);
            match result {
                Ok(_) => return Ok(()),
                Err(conflict) if !conflict.cause.is_transient() => return Err(Lost { conflict, tries }),
                Err(conflict) => tries = Box::pin(self.resolve(Lost { conflict, tries })).await?,
            }
        }
    }

    /// The new number of tries, if the operation should be tried again.
    async fn resolve(&mut self, Lost { conflict, tries }: Lost) -> Result<u32, Lost> {
        let (me, can_abort) = (self.index, self.world().info.aborts_opponents);
        if self.holds_token() {
            if !(can_abort && self.world().memory.abort_opponent(me)) {
                self.poll(tries).await;
            }
            return Ok(tries.saturating_add(1));
        }
        if self.unbeatable_winner(&conflict).is_some() {
            return Err(Lost { conflict, tries });
        }
        let collision = self.collision(&conflict, tries);
        match self.consult(|driver, host| driver.conflict(host, &collision)) {
            Resolution::Wait(time) => {
                self.world().peers[me].waiting = true;
                self.back_off(time, &conflict).await;
                self.world().peers[me].waiting = false;
            }
            Resolution::AbortOpponent if can_abort => {
                self.turn().await;
                self.world().memory.abort_opponent(me);
            }
            _ => return Err(Lost { conflict, tries: tries + 1 }),
        }
        Ok(tries + 1)
    }
}
