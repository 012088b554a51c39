//! The observer of one thread: turns what the scheduler reports into totals, events and marks.
//!
//! Most attempts commit, are not timed and are not sampled. The scheduler counts those itself, on a permit that the probe
//! gives it for each transaction: no call, no clock, no allocation and no atomic read-modify-write.

use std::sync::Arc;

use txsched::observe::{self, Event, Note, Observer, Offer, RuntimeInfo, Site, ThreadObserver, Variable};
use txsched::policy::{self, Cause};
use txsched_traces::recording::{EventKind, Key, Outcome, Record, RuntimeId, SiteId, State, ThreadId, WaitKind};

use crate::bursts::Bursts;
use crate::instruments::Cursor;
use crate::os;
use crate::outbox::Outbox;
use crate::pace::Pacer;
use crate::shared::{Message, SharedState};
use crate::sites::Presence;
use crate::spans::Path;
use crate::stacks::{Activity, Mark};
use crate::tally::Tally;
use crate::transactions::Transactions;
use crate::variables::Locator;

/// Gives each thread a [`Probe`].
pub(crate) struct Probes(pub Arc<SharedState>);

impl Observer for Probes {
    fn for_thread(&self, thread: policy::ThreadId) -> Box<dyn ThreadObserver> {
        let (channel, head) = self.0.join();
        let presence = Presence::of(thread);
        presence.set_thread(channel.id);
        let pacer = |stream: u64| Pacer::new(u64::from(channel.id) << 32 | stream);
        Box::new(Probe {
            transactions: Transactions::default(),
            locator: Locator::new(self.0.stand_ins.clone()),
            phase: Phase::Outside,
            head,
            marked: 0,
            presence,
            wait: None,
            last_wait_event: 0,
            runtime: None,
            known_runtimes: [None; _],
            serializing: None,
            failures: pacer(1),
            levels: pacer(2),
            depths: pacer(3),
            moves: pacer(4),
            bursts: Bursts::new(self.0.clone(), channel.id),
            outbox: Outbox::new(self.0.clone(), channel),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Outside,
    Attempt,
    /// In an attempt that began at this time.
    TimedAttempt(u64),
    /// Between two attempts of one transaction.
    Scheduler,
}

struct Wait {
    began: u64,
    /// Where the ring's head was then.
    position: u64,
    kind: WaitKind,
    key: Key,
    behind: Option<ThreadId>,
}

struct Probe {
    transactions: Transactions,
    locator: Locator,
    phase: Phase,
    head: Cursor,
    /// The ring's position up to which samples have been marked.
    marked: u64,
    presence: &'static Presence,
    wait: Option<Wait>,
    last_wait_event: u64,
    /// The present runtime, and whether its threads share one contention level.
    runtime: Option<(RuntimeId, bool)>,
    /// Some of those that the writer has been told of.
    known_runtimes: [Option<RuntimeId>; 8],
    /// The mode in the last level that was sent.
    serializing: Option<bool>,
    failures: Pacer,
    levels: Pacer,
    depths: Pacer,
    moves: Pacer,
    bursts: Bursts,
    outbox: Outbox,
}

impl ThreadObserver for Probe {
    fn runtime(&mut self, runtime: &RuntimeInfo<'_>) {
        let id = runtime.id as RuntimeId;
        (self.runtime, self.serializing) = (Some((id, runtime.policy.has_shared_level())), None);
        if !self.known_runtimes.contains(&Some(id)) {
            self.known_runtimes.rotate_right(1);
            self.known_runtimes[0] = Some(id);
            let thresholds = runtime.policy.thresholds().map(|(low, high)| (low as f32, high as f32));
            let record =
                Record::Runtime { id, engine: runtime.engine.into(), policy: runtime.policy.name(), thresholds };
            self.outbox.send(Message::Definition(Box::new(record)));
        }
    }

    fn begin(&mut self, site: Site) -> u16 {
        self.transactions.select(site, Path::current(), &self.outbox);
        self.mark_gap();
        let transaction = self.transactions.current_mut();
        self.presence.set_site(transaction.site);
        let (site, now) = (transaction.site, transaction.pick(&self.outbox.shared));
        let runtime = self.runtime.map_or(0, |(id, _)| id);
        if let Some(burst) = self.bursts.begin(now, (site.into(), runtime), || self.transactions.commits()) {
            self.outbox.send(Message::Definition(Box::new(Record::Burst(Box::new(burst)))));
        }
        self.phase = now.map_or(Phase::Attempt, Phase::TimedAttempt);
        site
    }

    fn offer(&self) -> Option<Offer<'_>> {
        let (permit, shown) = (&self.transactions.current().permit, self.presence.site_word());
        let (signal, calm) = (&self.head.signal, self.marked.wrapping_sub(self.head.base));
        (!self.wants_accesses()).then_some(Offer { permit, signal, calm, shown })
    }

    fn resume(&mut self, site: Site, context: u32) {
        self.transactions.select(site, Path(context), &self.outbox);
        self.phase = Phase::Attempt;
    }

    fn commit(&mut self, accesses: u64) {
        let timing = self.timing();
        self.mark(State::Committed);
        self.phase = Phase::Outside;
        let commits = &self.transactions.current().commits;
        commits.add(accesses);
        if let Some((at, nanos)) = timing {
            commits.add_time(nanos);
            self.send_attempt(at, nanos, Outcome::Commit, None, accesses);
        }
        self.bursts.commit(accesses);
    }

    fn event(&mut self, event: &Event<'_>) {
        match *event {
            Event::Abort { cause, ref variable, opponent, live, accesses } => {
                let variable = variable.as_ref().map(|variable| self.locate(variable));
                self.abort(cause, variable.as_ref(), opponent.map(Presence::of), live, accesses);
            }
            Event::Retry { accesses } => self.fail(None, |_| Outcome::Retry, None, accesses),
            Event::Cancel { accesses } => self.fail(None, |_| Outcome::Cancel, None, accesses),
            Event::Panic { accesses } => self.fail(None, |_| Outcome::Panic, None, accesses),
            Event::Access { ref variable, committed_write } => {
                let variable = self.locate(variable);
                self.access(&variable, committed_write);
            }
            Event::Touch { id, writes } => self.bursts.touch(id, writes),
            Event::WaitBegins { site, kind, behind } => self.begin_wait(site, kind, behind.map(Presence::of)),
            Event::WaitEnds => self.end_wait(),
            Event::TaskWaited { site, kind, time } => {
                self.select(site);
                self.outbox.count(self.wait_key(wait_kind(kind), None), |tally| {
                    tally.add(0);
                    tally.add_time(time.as_nanos() as u64);
                });
            }
            Event::Scheduling { .. } if self.is_in_attempt() => {}
            Event::Scheduling { starts: true } => self.mark_gap(),
            Event::Scheduling { starts: false } => self.mark(State::Scheduler),
            Event::Policy(note) => self.note(note),
            Event::QueueMove { from, to } => {
                self.outbox.count(Key::QueueMoves, |tally| tally.add(0));
                if let Some(now) = self.moves.pick(&self.outbox.shared) {
                    self.outbox.event(now, EventKind::QueueMove { from: from.map(|from| from as u32), to: to as u32 });
                }
            }
            Event::Escalation { site } => {
                let site = self.select(site);
                self.outbox.count(Key::Escalations { site }, |tally| tally.add(0));
                self.outbox.event(self.outbox.shared.now(), EventKind::Escalation { site });
            }
        }
    }

    fn wants_accesses(&self) -> bool {
        self.outbox.shared.sharers.is_some() || self.bursts.is_active()
    }
}

impl Probe {
    fn locate<'a>(&mut self, variable: &Variable<'a>) -> Variable<'a> {
        self.locator.locate(variable, self.transactions.current().location)
    }

    fn abort(
        &mut self,
        cause: Cause,
        variable: Option<&Variable<'_>>,
        rival: Option<&Presence>,
        live: bool,
        accesses: u64,
    ) {
        let last_writer = variable.map(|variable| SiteId::from(variable.writer)).filter(|&site| site != 0);
        let winner = if live { rival.and_then(Presence::site) } else { last_writer };
        let cause = self.outbox.shared.cause_text(cause);
        self.fail(variable, |variable| Outcome::Abort { cause, variable, winner }, rival, accesses);
    }

    /// Ends an attempt that did not commit. `outcome` is given the id of `variable`.
    fn fail(
        &mut self,
        variable: Option<&Variable<'_>>,
        outcome: impl Fn(Option<u64>) -> Outcome,
        winner: Option<&Presence>,
        accesses: u64,
    ) {
        let timing = self.timing();
        self.bursts.fail();
        self.mark(State::Wasted);
        let (site, path) = self.current();
        let key = |variable| Key::Attempts { site, context: path.id(), outcome: outcome(variable) };
        let outcome = outcome(self.outbox.count_on(variable, key, |tally: &Tally| {
            tally.add(accesses);
            timing.inspect(|&(_, nanos)| tally.add_time(nanos));
        }));
        self.phase =
            if matches!(outcome, Outcome::Cancel | Outcome::Panic) { Phase::Outside } else { Phase::Scheduler };
        // Where failures are rare, hardly any falls among the timed attempts, so they are also picked by their end.
        if let Some((at, nanos)) = timing.or_else(|| Some((self.failures.pick(&self.outbox.shared)?, 0))) {
            self.send_attempt(at, nanos, outcome, winner.and_then(Presence::thread), accesses);
        }
    }

    /// When the attempt began and how long it has taken, if it is timed.
    fn timing(&self) -> Option<(u64, u64)> {
        let Phase::TimedAttempt(began) = self.phase else { return None };
        let shared = &self.outbox.shared;
        Some((began, shared.now().saturating_sub(began + shared.clock_cost).max(1)))
    }

    fn send_attempt(&mut self, at: u64, nanos: u64, outcome: Outcome, winner: Option<ThreadId>, accesses: u64) {
        let (site, path) = self.current();
        self.outbox.event(at, EventKind::Attempt { nanos, site, context: path.id(), outcome, winner, accesses });
    }

    fn access(&mut self, variable: &Variable<'_>, is_write: bool) {
        self.bursts.access(variable, is_write);
        let Some(sharers) = &self.outbox.shared.sharers else { return };
        if os::current_cpu().is_some_and(|cpu| sharers.access(variable.id, cpu, is_write)) {
            let (site, _) = self.current();
            self.outbox.count_on(
                Some(variable),
                |variable| Key::RemoteAccesses { site, variable },
                |tally| tally.add(0),
            );
        }
    }

    fn begin_wait(&mut self, site: Site, kind: observe::Wait, behind: Option<&Presence>) {
        self.bursts.wait();
        self.select(site);
        if !self.is_in_attempt() {
            self.mark_gap();
        }
        let kind = wait_kind(kind);
        let key = self.wait_key(kind, behind.and_then(Presence::site));
        self.outbox.count(key.clone(), |tally| tally.add(0));
        let (began, position) = (self.outbox.shared.now(), self.head.position(&self.outbox.channel.instruments));
        self.wait = Some(Wait { began, position, kind, key, behind: behind.and_then(Presence::thread) });
    }

    /// For a wait of the current transaction.
    fn wait_key(&self, kind: WaitKind, behind: Option<SiteId>) -> Key {
        let (site, path) = self.current();
        match path.id() {
            Some(context) => Key::WaitsInSpans { site, context, kind, behind },
            None => Key::Waits { site: Some(site), kind, behind },
        }
    }

    fn end_wait(&mut self) {
        let Some(&Wait { position, .. }) = self.wait.as_ref() else { return };
        if self.is_in_attempt() {
            // What came before the wait is left for the attempt's own mark.
            self.mark_from(position, State::Scheduler);
        } else {
            self.mark(State::Scheduler);
        }
        let Some(Wait { began, kind, key, behind, .. }) = self.wait.take() else { return };
        let now = self.outbox.shared.now();
        let nanos = now.saturating_sub(began);
        self.outbox.count(key, |tally| tally.add_time(nanos));
        if kind != WaitKind::Retry {
            self.bursts.has_waited(nanos);
        }
        if now.saturating_sub(self.last_wait_event) >= self.outbox.shared.interval() {
            self.last_wait_event = now;
            self.outbox.event(began, EventKind::Wait { nanos, kind, behind });
        }
    }

    fn note(&mut self, note: Note) {
        let (level, serialized, switched) = match note {
            Note::Level { level, serializing } => (level as f32, serializing, false),
            Note::Switch { level, serializing } => (level as f32, serializing, true),
            Note::QueueDepth { queue, depth } => {
                if let Some(now) = self.depths.pick(&self.outbox.shared) {
                    self.outbox.event(now, EventKind::QueueDepth { queue: queue as u32, depth: depth as u32 });
                }
                return;
            }
        };
        if switched {
            self.outbox.count(Key::Switches, |tally| tally.add(0));
        }
        let Some((runtime, is_shared)) = self.runtime else { return };
        let shared = &self.outbox.shared;
        let is_news = switched || (!is_shared && self.serializing != Some(serialized));
        if let Some(now) = if is_news { Some(shared.now()) } else { self.levels.pick(shared) } {
            self.serializing = Some(serialized);
            self.outbox.event(now, EventKind::Level { runtime, shared: is_shared, level, serialized, switched });
        }
    }

    fn is_in_attempt(&self) -> bool {
        matches!(self.phase, Phase::Attempt | Phase::TimedAttempt(_))
    }

    /// Makes `site` current, unless an attempt is running: that keeps the spans in which it began.
    fn select(&mut self, site: Site) -> SiteId {
        if !self.is_in_attempt() {
            self.transactions.select(site, Path::current(), &self.outbox);
        }
        self.current().0
    }

    fn current(&self) -> (SiteId, Path) {
        let transaction = self.transactions.current();
        (transaction.site.into(), transaction.path)
    }

    /// Marks the samples taken since the last attempt ended.
    fn mark_gap(&mut self) {
        self.mark(if self.phase == Phase::Scheduler { State::Scheduler } else { State::Outside });
    }

    /// Marks all samples that have no mark yet.
    #[inline]
    fn mark(&mut self, state: State) {
        self.marked = self.mark_from(self.marked, state);
    }

    /// Marks the samples after `position`, and returns the position of the last.
    fn mark_from(&mut self, position: u64, state: State) -> u64 {
        let head = self.head.position(&self.outbox.channel.instruments);
        if head > position {
            // Before a transaction's first attempt and after its last, only a wait says which transaction it is.
            let activity = if self.phase == Phase::Outside && self.wait.is_none() {
                Activity { state, ..Activity::OUTSIDE }
            } else {
                let (site, path) = self.current();
                Activity { state, site: Some(site), path }
            };
            self.outbox.send(Message::Mark(Mark { positions: position + 1..=head, activity }));
            self.outbox.channel.instruments.make_room();
        }
        head
    }
}

fn wait_kind(wait: observe::Wait) -> WaitKind {
    match wait {
        observe::Wait::Winner => WaitKind::Winner,
        observe::Wait::Turn => WaitKind::Turn,
        observe::Wait::BackOff => WaitKind::Backoff,
        observe::Wait::Yield => WaitKind::Yield,
        observe::Wait::Retry => WaitKind::Retry,
        observe::Wait::Irrevocable => WaitKind::Irrevocable,
    }
}
