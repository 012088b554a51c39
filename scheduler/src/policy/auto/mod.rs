//! `auto`: busy threads take long turns, as many at once as measures fastest.
//!
//! A thread starts *free*, and costs next to nothing while it stays so. When it keeps colliding, and now and then
//! anyway, it is *watched* for a moment, to see whether it spends its time in transactions or between them. If in them,
//! it is *gated*: it runs only while it holds one of the [`gate`]'s turns, and checks in there many times a turn. The
//! [`tuner`] sets the number of turns from the work that those check-ins report. With one turn, its holder takes the solo
//! path. A gated thread goes free again when it turns to other work, stops writing, or gains nothing by turns.

mod gate;
mod queue;
mod tuner;

use std::sync::Arc;
use std::time::Duration;

use txsched_engines::sync::Mutex;

use self::gate::{Answer, Company, Gate, Visit};
use self::tuner::Work;
use super::baseline::exponential;
use super::catalog::Recipe;
use super::driver::Solo;
use super::pace::{CHECK_IN, IDLE_GAP, Pace};
use super::parameters::{Parameters, ParseError};
use super::{Admission, Cause, Collision, Context, ThreadId, ThreadPolicy, Verdict};

/// The time between a free thread's looks at the clock, and the fewest transactions.
const FREE_RUN: Duration = Duration::from_micros(250);
const FREE_COMMITS: u32 = 16;
/// The time from one watch to the next doubles from [`FREE_RUN`] up to this, while they come to nothing.
const RAREST_WATCH: Duration = Duration::from_millis(64);
/// This many transactions that abort, each within so many of the last, put a free thread under watch at once.
const STRIKES: u32 = 3;
const STRIKE_COMMITS: u32 = 64;
/// A watch lasts for this many gaps between transactions, and for this long. A shorter burst never waits for a turn.
const WATCHED_GAPS: u32 = 4;
const WATCHED_TIME: Duration = Duration::from_micros(250);
/// One gap counts for no more than this, so that a single preemption does not free a gated thread.
const LONGEST_GAP: Duration = Duration::from_micros(24);
/// A thread that commits this often and for this long without a write may be polling for what a waiter has to write.
const READ_ONLY_COMMITS: u32 = 256;
const READ_ONLY_TIME: Duration = Duration::from_micros(200);
/// After this many aborts between two check-ins, a holder is better off sharing a turn with its rival.
const RIVAL_ABORTS: u32 = 3;
/// The only holder can lose only to a free thread, which has used little time. It stands back for this long, so that
/// the other's burst runs undisturbed, but for no more than one part in so many of its time.
const COURTESY: Duration = Duration::from_micros(25);
/// What that comes to asleep, as timers are late.
const ASLEEP_COURTESY: Duration = Duration::from_micros(100);
const COURTESY_SHARE: u32 = 16;
/// How many courtesies can be saved up.
const COURTESIES: u32 = 4;
/// A transaction's aborts at which it stops backing off and sleeps behind its winner, and at which it is escalated.
const SLEEP_AFTER: u32 = 5;
const ESCALATE_AFTER: u32 = 24;

pub(super) fn build(parameters: &Parameters<'_>) -> Result<Recipe, ParseError> {
    let gate = Arc::new(Mutex::new(Gate::default()));
    let mut recipe = Recipe::new(move || Auto { gate: gate.clone(), ..Auto::default() });
    recipe.locks_at_commit = parameters.choice("locks", "commit", &["commit", "encounter"])? == "commit";
    recipe.pins_threads = parameters.flag("pin", false)?;
    Ok(recipe)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Free,
    /// Until this time, and with this many gaps still to time.
    Watched(Duration, u32),
    Gated,
}

/// Why a thread is free, where that bears on its next watch.
#[derive(Clone, Copy, Default, PartialEq)]
enum Reason {
    #[default]
    Other,
    /// The gate has let it go until the next trial. It is known to be busy, so the watch is brief.
    Released,
    /// It only reads, so its aborts start no watch.
    ReadOnly,
}

#[derive(Default)]
struct Auto {
    gate: Arc<Mutex<Gate>>,
    state: State,
    reason: Reason,
    /// `None` before the first transaction.
    next_watch: Option<Duration>,
    watch_period: Duration,
    strikes: u32,
    commits_since_strike: u32,
    /// When the last transaction finished, if no attempt has begun since.
    finished_at: Option<Duration>,
    mean_gap: Duration,
    /// When it was last known to have written, and its commits since.
    wrote_at: Duration,
    commits_since_write: u32,
    /// The last check-in, if that let the thread run; for a free thread, its last look at the clock.
    running_since: Option<Duration>,
    /// What has happened since then.
    commits: u32,
    aborts: u32,
    rival: Option<ThreadId>,
    accesses_reported: u64,
    pace: Pace,
    /// Who else was at the gate at its last check-in; `None` if it has never been there.
    company: Option<Company>,
    /// See [`Gate::visit`].
    paid_at: Duration,
    /// When the time that it has stood back comes to its share.
    courtesy_paid_at: Duration,
    /// Whether it was on the solo path at its last admission.
    was_solo: bool,
    level: f64,
}

impl Auto {
    fn enter(&mut self, state: State) {
        (self.state, self.running_since, self.pace) = (state, None, Pace::default());
        (self.commits, self.aborts, self.strikes, self.finished_at) = (0, 0, 0, None);
    }

    fn go_free(&mut self, cx: &mut Context<'_>, reason: Reason) {
        if self.state == State::Gated {
            self.gate.lock().leave(cx);
            cx.report_level(self.level, false);
            // One free thread that is busy keeps all others off the solo path, so it is soon watched again.
            if reason == Reason::Other {
                (self.watch_period, self.next_watch) = (Duration::ZERO, Some(cx.now()));
            }
        }
        self.enter(State::Free);
        self.reason = reason;
    }

    fn set_free(&mut self, cx: &mut Context<'_>, reason: Reason) -> Admission {
        self.go_free(cx, reason);
        cx.host.allow_solo(Solo::IfAlone);
        Admission::Run(FREE_COMMITS)
    }

    fn begin_free(&mut self, cx: &mut Context<'_>, now: Duration) -> Admission {
        let next_watch = *self.next_watch.get_or_insert_with(|| {
            self.gate.lock().prepare(cx.cores());
            now + FREE_RUN
        });
        let is_due = now >= next_watch && self.commits > 0;
        // On the solo path it is as fast as a turn could make it.
        if self.strikes >= STRIKES || (is_due && !cx.host.is_solo()) {
            self.watch_period = (2 * self.watch_period).clamp(FREE_RUN, RAREST_WATCH);
            self.next_watch = Some(now + self.watch_period);
            let until = if self.reason == Reason::Released { now } else { now + WATCHED_TIME };
            self.enter(State::Watched(until, WATCHED_GAPS));
            (self.mean_gap, self.wrote_at, self.commits_since_write) = (Duration::ZERO, now, 0);
            cx.host.take_written();
            return Admission::Run(1);
        }
        if let Some(since) = self.running_since.replace(now) {
            self.pace.fit(FREE_RUN, self.commits, now.saturating_sub(since));
        }
        self.commits = 0;
        cx.host.allow_solo(Solo::IfAlone);
        Admission::Run(self.pace.get().max(FREE_COMMITS))
    }

    /// Times the gap that ends now, and says why the thread should take no turns, if so.
    fn reason_to_go_free(&mut self, cx: &mut Context<'_>, now: Duration) -> Option<Reason> {
        let gap = now.saturating_sub(self.finished_at.take()?);
        self.mean_gap = (self.mean_gap * 7 + gap.min(LONGEST_GAP)) / 8;
        if let State::Watched(_, gaps) = &mut self.state {
            *gaps = gaps.saturating_sub(1);
            if gap > WATCHED_TIME / 4 {
                return Some(Reason::Other);
            }
        }
        if cx.host.take_written() {
            (self.wrote_at, self.commits_since_write) = (now, 0);
        }
        if self.commits_since_write >= READ_ONLY_COMMITS && now >= self.wrote_at + READ_ONLY_TIME {
            return Some(Reason::ReadOnly);
        }
        (self.mean_gap > IDLE_GAP).then_some(Reason::Other)
    }

    fn check_in(&mut self, cx: &mut Context<'_>, now: Duration) -> Admission {
        let ran = self.running_since.take().map_or(Duration::ZERO, |since| now.saturating_sub(since));
        let accesses = cx.committed_accesses();
        let work = Work {
            commits: self.commits.into(),
            aborts: self.aborts.into(),
            accesses: accesses - self.accesses_reported,
        };
        let rival = self.rival.filter(|_| self.aborts >= RIVAL_ABORTS);
        let visit = Visit { now, ran, work, rival, level: self.level, is_first: self.company.is_none() };
        self.pace.fit(CHECK_IN, self.commits, ran);
        if self.commits > 0 {
            self.level += (work.aborts as f64 / (work.aborts + work.commits) as f64 - self.level) / 4.0;
        }
        (self.commits, self.aborts, self.accesses_reported) = (0, 0, accesses);
        self.company.get_or_insert_default();
        cx.host.touch_shared(true);
        let answer = self.gate.lock().visit(cx, &visit, &mut self.paid_at);
        match answer {
            Answer::Turn(Company::Nobody) if cx.host.is_solo() => self.set_free(cx, Reason::Other),
            Answer::Turn(company) => {
                (self.running_since, self.company) = (Some(now), Some(company));
                cx.report_level(self.level, company != Company::Nobody);
                self.run_in_turn(cx)
            }
            Answer::Dismissed => self.set_free(cx, Reason::Other),
            Answer::Released(until) => {
                (self.watch_period, self.next_watch) = (Duration::ZERO, Some(until));
                self.set_free(cx, Reason::Released)
            }
            Answer::Wait => Admission::Park,
            Answer::WaitFor(time) => Admission::ParkFor(time),
        }
    }

    fn stands_back(&mut self, cx: &Context<'_>, time: Duration) -> bool {
        if self.state != State::Gated || self.company != Some(Company::Waiters) {
            return false;
        }
        let now = cx.now();
        let can_pay = self.courtesy_paid_at < now + COURTESY * COURTESY_SHARE * COURTESIES;
        if can_pay {
            self.courtesy_paid_at = self.courtesy_paid_at.max(now) + time * COURTESY_SHARE;
        }
        can_pay
    }

    fn run_in_turn(&mut self, cx: &mut Context<'_>) -> Admission {
        self.was_solo = cx.host.is_solo();
        cx.host.allow_solo(match self.company {
            Some(Company::Holders) => Solo::Never,
            // After an abort, a free thread is running too. To take the solo path back at once would hold both up.
            Some(Company::Waiters) if self.aborts == 0 => Solo::Now,
            _ => Solo::IfAlone,
        });
        Admission::Run(self.pace.get() - self.commits)
    }
}

impl ThreadPolicy for Auto {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        let now = cx.now();
        if self.state == State::Free {
            return self.begin_free(cx, now);
        }
        if let Some(reason) = self.reason_to_go_free(cx, now) {
            return self.set_free(cx, reason);
        }
        if std::mem::take(&mut self.was_solo) && !cx.host.is_solo() && self.stands_back(cx, ASLEEP_COURTESY) {
            return Admission::ParkFor(COURTESY);
        }
        match self.state {
            State::Watched(until, 0) if now >= until => {
                self.enter(State::Gated);
                self.accesses_reported = cx.committed_accesses();
            }
            State::Free | State::Watched(..) => return Admission::Run(1),
            State::Gated => {}
        }
        let early = self.running_since.is_some_and(|since| now.saturating_sub(since) < CHECK_IN);
        if early && self.commits < self.pace.get() && self.aborts != RIVAL_ABORTS {
            self.run_in_turn(cx)
        } else {
            self.check_in(cx, now)
        }
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        self.finished_at = None;
        if collision.cause != Cause::Explicit {
            self.aborts = self.aborts.saturating_add(1);
            self.rival = collision.opponent.map(|opponent| opponent.thread);
            if self.state == State::Free && self.reason != Reason::ReadOnly && cx.aborts() == 1 {
                self.strikes = if self.commits_since_strike < STRIKE_COMMITS { self.strikes + 1 } else { 1 };
                self.commits_since_strike = 0;
            }
        }
        match cx.aborts() {
            ESCALATE_AFTER.. => Verdict::Escalate,
            SLEEP_AFTER.. if collision.opponent.is_some_and(|winner| winner.live) => Verdict::SleepBehind,
            1 if collision.cause != Cause::Explicit && self.stands_back(cx, COURTESY) => Verdict::BackOff(COURTESY),
            aborts => Verdict::BackOff(exponential(cx, aborts.min(SLEEP_AFTER))),
        }
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        for commits in [&mut self.commits, &mut self.commits_since_strike, &mut self.commits_since_write] {
            *commits = commits.saturating_add(count);
        }
        if self.state != State::Free {
            self.finished_at = Some(cx.now());
        }
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.go_free(cx, Reason::Other);
    }
}
