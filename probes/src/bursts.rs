//! Keeps a bounded sample of whole transactions, which `txsched what-if` replays.
//!
//! Now and then a thread records a *burst*: some transactions in a row, each with its variables, its time and the time
//! until the next. Then it rests for a hundred times what the burst cost. Each time that the threads together have used
//! another [`STAGE`] of the sample, rests become twice as long, so a sample of any run stays small and covers all of it.

use std::mem::take;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::{FxHashMap, FxHashSet};
use txsched::observe::Variable;
use txsched_traces::recording::{Burst, BurstTransaction, BurstVariable, Origin, RuntimeId, SiteId, ThreadId, Touch};

use crate::os::{self, ThreadTime};
use crate::shared::SharedState;

/// A burst ends at this many transactions, this many touches or after this time, whichever comes first.
const TRANSACTIONS: usize = 96;
const TOUCHES: usize = 4096;
const LONGEST: u64 = 2_000_000;
/// The most reads that are kept of one transaction, and the most reads and writes.
const MAX_READS: usize = 8192;
const MAX_TOUCHES: usize = 2 * MAX_READS;
/// So many of an attempt's accesses are timed. The clock would swamp those of a longer one.
const TIMED: usize = 48;
/// About what a burst costs, in nanoseconds: by itself, for each transaction, and for each access. The first is
/// mostly the writer's, and that of caches that have gone cold.
const COST: [u64; 3] = [30_000, 300, 100];
/// A thread's first rests leave that out, so that a short run has some bursts.
const EARLY_BURSTS: u32 = 3;
/// A rest lasts this many times as long.
const REST: u64 = 100;
/// The sample ends after this many stages, each of this many transactions and touches.
const STAGES: u64 = 16;
const STAGE: u64 = 1 << 16;
/// A thread that leaves its CPU takes at least this long to come back, so shorter times need no system call.
const AWAY: u64 = 20_000;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Until this time.
    Resting(u64),
    /// The next transaction starts a burst. The present one was picked for being timed, which favours rare and slow ones.
    Ready,
    Inside,
    /// The attempt is over, and its variables are being reported.
    Ending,
    /// From a commit until the next transaction begins or waits for its turn.
    After,
    /// Before an attempt, where time is the scheduler's.
    Scheduled,
}

pub(crate) struct Bursts {
    shared: Arc<SharedState>,
    state: State,
    /// When the present state began.
    since: u64,
    /// The last reading of the thread's CPU time, and when it was taken.
    reading: Option<(u64, ThreadTime)>,
    burst: Burst,
    current: BurstTransaction,
    /// The attempt's accesses as they were made, each with the id of its variable.
    timeline: Vec<(usize, Touch)>,
    /// The time that was spent here during the attempt.
    own_time: u64,
    touches: usize,
    bursts: u32,
    places: FxHashMap<*const Location<'static>, u32>,
    /// The position of the latest variable with each id.
    variables: FxHashMap<usize, u32>,
}

impl Bursts {
    pub fn new(shared: Arc<SharedState>, thread: ThreadId) -> Self {
        // Threads that come and go must not use up the sample.
        let state = State::Resting(shared.now() + COST[0] * ((1 << stage(&shared)) - 1));
        let (burst, (current, timeline, places, variables)) =
            (Burst { thread, ..Burst::default() }, Default::default());
        Self {
            shared,
            state,
            since: 0,
            reading: None,
            burst,
            current,
            timeline,
            own_time: 0,
            touches: 0,
            bursts: 0,
            places,
            variables,
        }
    }

    /// Whether it has to hear of every attempt, and of its variables.
    #[inline]
    pub fn is_active(&self) -> bool {
        !matches!(self.state, State::Resting(_))
    }

    /// An attempt begins, at `now` if the clock has been read for it. Returns the burst that this completes.
    /// `commits` counts those of the thread so far.
    #[inline]
    pub fn begin(
        &mut self,
        now: Option<u64>,
        (site, runtime): (SiteId, RuntimeId),
        commits: impl FnOnce() -> u64,
    ) -> Option<Burst> {
        if let State::Resting(until) = self.state {
            if now.is_some_and(|now| now >= until) && stage(&self.shared) < STAGES {
                self.state = State::Ready;
            }
            return None;
        }
        self.wait();
        let is_full = self.burst.transactions.len() >= TRANSACTIONS || self.touches >= TOUCHES;
        if self.state != State::Ready && (is_full || self.since.saturating_sub(self.burst.at) >= LONGEST) {
            return self.finish();
        }
        if self.state == State::Ready {
            self.reading = os::thread_time().map(|time| (self.shared.now(), time));
            (self.burst.commits, self.burst.cpu) = (commits(), self.reading.map(|(_, time)| time.cpu));
            (self.burst.runtime, self.burst.at) = (runtime, self.shared.now());
        }
        self.current.site = site;
        self.current.touches.clear();
        self.timeline.clear();
        self.own_time = 0;
        (self.state, self.since) = (State::Inside, self.shared.now());
        None
    }

    /// The thread starts to wait for the scheduler, or to run an attempt.
    #[inline]
    pub fn wait(&mut self) {
        if self.state == State::After {
            let times = self.lap(State::Scheduled);
            if let Some(last) = self.burst.transactions.last_mut() {
                (last.after, last.asleep) = times;
            }
        }
    }

    /// The thread has waited this long for others. That is no rest, or threads that take turns would each start a burst
    /// with every turn.
    pub fn has_waited(&mut self, nanos: u64) {
        if let State::Resting(until) = &mut self.state {
            *until = until.saturating_add(nanos);
        }
    }

    /// The attempt is about to read or write the variable with this id.
    pub fn touch(&mut self, id: usize, writes: bool) {
        // A read that follows a write is the engine's way to open the variable.
        let is_known = self.timeline.last().is_some_and(|&(last, touch)| last == id && (touch.writes || !writes));
        if self.state != State::Inside || is_known || self.timeline.len() > MAX_READS {
            return;
        }
        let at = (self.timeline.len() < TIMED).then(|| {
            let at = self.shared.now().saturating_sub(self.since + self.own_time + self.shared.clock_cost);
            self.own_time += self.shared.clock_cost;
            at.try_into().unwrap_or(u32::MAX)
        });
        self.timeline.push((id, Touch { variable: 0, writes, at }));
    }

    /// The attempt that is about to end read or wrote `variable`.
    pub fn access(&mut self, variable: &Variable<'_>, writes: bool) {
        self.end_attempt();
        if self.state == State::Ending && self.current.touches.len() < if writes { MAX_TOUCHES } else { MAX_READS } {
            let variable = self.number(variable);
            self.current.touches.push(Touch { variable, writes, at: None });
        }
    }

    #[inline]
    pub fn commit(&mut self, accesses: u64) {
        self.end_attempt();
        if self.state == State::Ending {
            if (1..=MAX_READS).contains(&self.timeline.len()) {
                self.put_in_order();
            }
            self.touches += self.current.touches.len() + 1;
            self.burst.transactions.push(BurstTransaction { accesses, ..take(&mut self.current) });
            (self.state, self.since) = (State::After, self.shared.now());
        }
    }

    /// Replaces the attempt's variables, as listed at its end, by its timeline. What it released or undid is left out.
    fn put_in_order(&mut self) {
        let listed = FxHashSet::from_iter(self.current.touches.drain(..).map(|touch| (touch.variable, touch.writes)));
        for &(id, touch) in &self.timeline {
            let variable = self.variables.get(&id).copied().filter(|&variable| listed.contains(&(variable, false)));
            let writes = |variable| touch.writes && listed.contains(&(variable, true));
            self.current.touches.extend(variable.map(|variable| Touch { variable, writes: writes(variable), ..touch }));
        }
    }

    /// The attempt has ended without a commit.
    pub fn fail(&mut self) {
        if matches!(self.state, State::Inside | State::Ending) {
            self.state = State::Scheduled;
        }
    }

    #[inline]
    fn end_attempt(&mut self) {
        if self.state == State::Inside {
            self.current.inside = self.lap(State::Ending).0.saturating_sub(self.own_time);
        }
    }

    /// Goes on to `next`. Returns the time of the state that ends: on a CPU, and asleep.
    fn lap(&mut self, next: State) -> (u64, u64) {
        let now = self.shared.now();
        let elapsed = now.saturating_sub(self.since + self.shared.clock_cost);
        (self.state, self.since) = (next, now);
        let Some((then, before)) = self.reading.filter(|_| elapsed >= AWAY) else { return (elapsed, 0) };
        let Some(time) = os::thread_time() else { return (elapsed, 0) };
        self.reading = Some((self.shared.now(), time));
        let away = now.saturating_sub(then).saturating_sub(time.cpu.saturating_sub(before.cpu)).min(elapsed);
        (elapsed - away, if time.sleeps > before.sleeps { away } else { 0 })
    }

    /// The position of `variable` in the burst.
    fn number(&mut self, variable: &Variable<'_>) -> u32 {
        let (Burst { places, variables, .. }, location) = (&mut self.burst, variable.location);
        let place = *self.places.entry(location).or_insert_with(|| {
            places.push(Origin { name: None, file: Some(location.file().into()), line: Some(location.line()) });
            places.len() as u32 - 1
        });
        let known = self.variables.get(&variable.id).filter(|&&known| variables[known as usize].place == place);
        known.copied().unwrap_or_else(|| {
            let (name, member) = (variable.name.map(Into::into), crate::variables::member(variable));
            variables.push(BurstVariable { address: variable.id as u64, place, name, member });
            self.variables.insert(variable.id, variables.len() as u32 - 1);
            variables.len() as u32 - 1
        })
    }

    fn finish(&mut self) -> Option<Burst> {
        let fresh = Burst { thread: self.burst.thread, ..Burst::default() };
        let burst = std::mem::replace(&mut self.burst, fresh);
        let accesses: u64 = burst.transactions.iter().map(|transaction| transaction.accesses).sum();
        self.bursts = self.bursts.saturating_add(1);
        let fixed = if self.bursts > EARLY_BURSTS { COST[0] } else { 0 };
        let cost = fixed + COST[1] * burst.transactions.len() as u64 + COST[2] * accesses;
        self.shared.sampled.fetch_add(take(&mut self.touches) as u64, Relaxed);
        self.state = State::Resting(burst.at.saturating_add(cost.saturating_mul(REST << stage(&self.shared))));
        (self.places, self.variables) = Default::default();
        (!burst.transactions.is_empty()).then_some(burst)
    }
}

fn stage(shared: &SharedState) -> u64 {
    (shared.sampled.load(Relaxed) / STAGE).min(STAGES)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Options;

    #[test]
    fn the_sample_of_an_endless_run_is_bounded() {
        let shared = Arc::new(SharedState::new(&Options::new().sample_on(None)));
        let (mut bursts, mut kept) = (Bursts::new(shared, 0), 0);
        for _ in 0..2 * STAGES * STAGE / 1000 {
            // Every rest is over.
            let burst = bursts.begin(Some(u64::MAX), (1, 0), || 0);
            kept += burst.iter().flat_map(|burst| &burst.transactions).map(|it| it.touches.len() as u64).sum::<u64>();
            for id in 0..2000 {
                bursts
                    .access(&Variable { id, name: None, location: Location::caller(), writer: 0, within: None }, false);
            }
            bursts.commit(2000);
        }
        assert!(kept.abs_diff(STAGES * STAGE) < 5000 && !bursts.is_active(), "{kept}");
    }
}
