//! A simulated thread. Its loop of attempts follows that of `txsched`'s sessions, with each wait in virtual time.

mod scheduling;
mod waits;

use std::cell::{RefCell, RefMut};
use std::time::Duration;

use txsched::policy::driver::{Driver, Progress};
use txsched::policy::{Cause, Resolution};
use txsched_engines::algorithm::{Conflict, Word};

use super::agenda::Time;
use super::memory::Step;
use super::world::{Storage, World};
use crate::Rng;

/// The attempt has lost this conflict, after its policy resolved it so many times.
pub(super) struct Lost {
    conflict: Conflict,
    tries: u32,
}

pub(super) struct Thread<'a> {
    pub index: usize,
    pub group: usize,
    pub rng: Rng,
    world: &'a RefCell<World>,
    driver: Driver,
    /// What it computes after each transaction.
    pause: Duration,
    /// The transaction's reads and writes, over all its attempts.
    work: u64,
}

impl<'a> Thread<'a> {
    pub fn new(
        world: &'a RefCell<World>,
        index: usize,
        group: usize,
        rng: Rng,
        driver: Driver,
        pause: Duration,
    ) -> Self {
        Self { index, group, rng, world, driver, pause, work: 0 }
    }

    pub fn threads(&self) -> usize {
        self.world().peers.len()
    }

    #[inline]
    fn world(&self) -> RefMut<'a, World> {
        self.world.borrow_mut()
    }

    fn now(&self) -> Time {
        self.world().kernel.now(self.index)
    }

    /// Runs `body` until it commits. It returns without another `await`, so its caller hears of every commit.
    pub async fn atomically<R>(
        &mut self,
        label: &'static str,
        mut body: impl AsyncFnMut(&mut Self) -> Result<R, Lost>,
    ) -> R {
        let me = self.index;
        if !self.pause.is_zero() && self.world().peers[me].stats.commits > 0 {
            self.compute(self.pause).await;
        }
        let began = self.now();
        self.world().peers[me].began = Some(began);
        self.record(|recorder, _| recorder.enter(me, label));
        loop {
            self.turn().await;
            if self.driver.needs_admission() || self.world().privilege.alone {
                Box::pin(self.admit()).await;
            }
            let (start, wasted) = (self.now(), self.work);
            let outcome = async {
                self.world().step(me, Step::Begin, Storage::Inline).expect("beginning meets no conflict");
                if self.is_privileged() {
                    self.resolved(Step::Secure, Storage::Inline).await?;
                }
                let result = body(self).await?;
                self.resolved(Step::Commit, Storage::Inline).await.map(|_| result)
            };
            match outcome.await {
                Ok(result) => {
                    self.finish(began, start, self.work - wasted);
                    return result;
                }
                Err(lost) => self.recover(lost, start, self.work - wasted).await,
            }
        }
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
        self.drop_privilege();
        self.release_losers();
        (self.driver.progress, self.work) = (Progress::default(), 0);
    }

    /// Takes `step` in its turn, and again until it succeeds or the attempt has lost.
    #[inline]
    async fn resolved(&mut self, step: Step, storage: Storage) -> Result<Word, Lost> {
        let mut tries = 0;
        loop {
            self.world().request(self.index, step, storage);
            self.turn().await;
            let result = self.world().step(self.index, step, storage);
            match result {
                Ok(word) => return Ok(word),
                Err(conflict) if !conflict.cause.is_transient() => return Err(Lost { conflict, tries }),
                Err(conflict) => tries = Box::pin(self.resolve(Lost { conflict, tries })).await?,
            }
        }
    }

    /// The new number of tries, if the operation should be tried again.
    async fn resolve(&mut self, Lost { conflict, tries }: Lost) -> Result<u32, Lost> {
        let (me, can_abort) = (self.index, self.world().info.aborts_opponents);
        if self.is_privileged() {
            if !(can_abort && self.world().memory.abort_opponent(me)) {
                self.poll(tries).await;
            }
            return Ok(tries.saturating_add(1));
        }
        if self.privileged_winner(&conflict).is_some() {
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

    fn count_write(&mut self, accesses: u64) {
        self.work += accesses;
        self.world().peers[self.index].work = self.work;
    }

    pub fn read(&mut self, variable: usize) -> impl Future<Output = Result<Word, Lost>> {
        self.work += 1;
        self.resolved(Step::Read(variable), Storage::Inline)
    }

    /// Adds `amount`, wrapping.
    pub async fn add(&mut self, variable: usize, amount: Word) -> Result<(), Lost> {
        self.count_write(2);
        self.resolved(Step::Add(variable, amount), Storage::Inline).await.map(drop)
    }

    pub fn read_boxed(&mut self, variable: usize) -> impl Future<Output = Result<Word, Lost>> {
        self.work += 1;
        self.resolved(Step::Read(variable), Storage::Boxed)
    }

    pub fn write_boxed(&mut self, variable: usize, word: Word) -> impl Future<Output = Result<Word, Lost>> {
        self.count_write(1);
        self.resolved(Step::Write(variable, word), Storage::Boxed)
    }

    /// Draws and reads `count` variables that only this thread can reach.
    pub fn read_private(&mut self, count: usize) {
        self.work += count as u64;
        self.world().read_private(self.index, count as u64);
    }

    /// No other thread can tell when this happens, so it does not wait for its turn.
    pub fn release(&mut self, variable: usize) {
        self.world().step(self.index, Step::Release(variable), Storage::Boxed).expect("a release meets no conflict");
    }

    pub fn restart(&self) -> Lost {
        Lost { conflict: Conflict::bare(Cause::Explicit), tries: 0 }
    }
}
