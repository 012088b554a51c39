//! `auto`: threads that keep colliding take long turns, as many at once as measures fastest.
//!
//! A thread starts *free*, and costs nothing while it stays so. After a few collisions it is *watched* for some
//! transactions, to see whether it spends its time in them or between them. If in them, it is *gated*: it runs only
//! while it holds one of the [`gate`]'s turns, and checks in there many times a turn. The [`tuner`] sets the number of
//! turns from the work that those check-ins report. A gated thread goes free again when it turns to other work or stops
//! colliding.

mod gate;
mod tuner;

use std::sync::Arc;
use std::time::Duration;

use txsched_engines::sync::Mutex;

use self::gate::{Gate, Pass, Visit};
use super::baseline::exponential;
use super::catalog::Recipe;
use super::driver::Solo;
use super::parameters::{Parameters, ParseError};
use super::{Admission, Cause, Collision, Context, ThreadId, ThreadPolicy, Verdict};

/// This many transactions that abort, each soon after the last, put a free thread under watch.
const STRIKES: u32 = 3;
/// "Soon": within this time, or within [`STRIKE_COMMITS`] transactions if they are long.
const STRIKE_TIME: Duration = Duration::from_millis(10);
const STRIKE_COMMITS: u64 = 16;
/// How many gaps between transactions are timed before a thread is gated.
const WATCHED_GAPS: u32 = 4;
/// A thread whose mean gap is longer than this has other work, and a turn would keep that off the cores.
const IDLE_GAP: Duration = Duration::from_micros(4);
/// One gap counts for no more than this, so that a single preemption does not free a thread.
const LONGEST_GAP: Duration = Duration::from_micros(24);
/// The time between check-ins: long enough to hide their cost, short enough to end a turn on time.
const CHECK_IN: Duration = Duration::from_micros(80);
/// A thread that runs this long beside others without an abort goes free.
const CALM: Duration = Duration::from_millis(40);
/// This many aborts between two check-ins, against one holder, are a quarrel: the two are better off sharing a turn.
const QUARREL: u32 = 3;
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
    /// With this many gaps still to time.
    Watched(u32),
    Gated,
}

#[derive(Default)]
struct Auto {
    gate: Arc<Mutex<Gate>>,
    state: State,
    strikes: u32,
    last_strike: Duration,
    commits_since_strike: u64,
    /// When the last transaction finished, if no attempt has begun since.
    finished_at: Option<Duration>,
    mean_gap: Duration,
    /// The last check-in, if that let the thread run.
    running_since: Option<Duration>,
    /// What has happened since the last check-in.
    commits: u32,
    aborts: u32,
    rival: Option<ThreadId>,
    accesses_reported: u64,
    /// How many transactions fit between check-ins.
    pace: u32,
    calm: Duration,
    /// Whether it had the only turn at its last check-in.
    alone: bool,
    level: f64,
}

impl Auto {
    fn strike(&mut self, cx: &mut Context<'_>) {
        let now = cx.now();
        let soon = now.saturating_sub(self.last_strike) < STRIKE_TIME || self.commits_since_strike < STRIKE_COMMITS;
        self.strikes = if soon { self.strikes + 1 } else { 1 };
        (self.last_strike, self.commits_since_strike) = (now, 0);
        if self.strikes >= STRIKES {
            (self.state, self.mean_gap) = (State::Watched(WATCHED_GAPS), Duration::ZERO);
        }
    }

    fn go_free(&mut self, cx: &mut Context<'_>) {
        if self.state == State::Gated {
            self.gate.lock().leave(cx);
            cx.report_level(self.level, false);
        }
        (self.state, self.strikes, self.finished_at) = (State::Free, 0, None);
    }

    fn check_in(&mut self, cx: &mut Context<'_>, now: Duration) -> Admission {
        let ran = self.running_since.map_or(Duration::ZERO, |since| now.saturating_sub(since));
        let accesses = cx.committed_accesses();
        let visit = Visit {
            now,
            commits: self.commits,
            accesses: accesses - self.accesses_reported,
            transaction_time: ran / self.commits.max(1),
            rival: self.rival.filter(|_| self.aborts >= QUARREL),
            level: self.level,
        };
        if self.commits > 0 {
            let fitting = CHECK_IN.as_nanos() * u128::from(self.commits) / ran.as_nanos().max(1);
            self.pace = fitting.clamp(1, 4 * u128::from(self.pace).min(1 << 20)) as u32;
            self.level += (f64::from(self.aborts) / f64::from(self.aborts + self.commits) - self.level) / 4.0;
        }
        (self.commits, self.aborts, self.accesses_reported, self.running_since) = (0, 0, accesses, None);
        cx.host.touch_shared(true);
        let pass = self.gate.lock().visit(cx, &visit);
        match pass {
            Pass::Turn { alone } if alone || self.calm + ran < CALM => {
                self.calm += if alone { Duration::ZERO } else { ran };
                (self.running_since, self.alone) = (Some(now), alone);
                cx.host.allow_solo(if alone { Solo::Now } else { Solo::Never });
                cx.report_level(self.level, true);
                Admission::Run(self.pace)
            }
            Pass::Turn { .. } | Pass::Dismissed => {
                self.go_free(cx);
                Admission::Run(u32::MAX)
            }
            Pass::Wait => Admission::Park,
            Pass::Watch(time) => Admission::ParkFor(time),
        }
    }
}

impl ThreadPolicy for Auto {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        if self.state == State::Free {
            cx.host.allow_solo(Solo::IfAlone);
            return Admission::Run(u32::MAX);
        }
        let now = cx.now();
        if let Some(finished_at) = self.finished_at.take() {
            self.mean_gap = (self.mean_gap * 7 + now.saturating_sub(finished_at).min(LONGEST_GAP)) / 8;
            if self.mean_gap > IDLE_GAP {
                self.go_free(cx);
                return Admission::Run(u32::MAX);
            }
            match self.state {
                State::Watched(0) => {
                    (self.state, self.running_since, self.calm) = (State::Gated, None, Duration::ZERO);
                    (self.commits, self.aborts, self.pace) = (0, 0, 4);
                    self.accesses_reported = cx.committed_accesses();
                }
                State::Watched(gaps) => self.state = State::Watched(gaps - 1),
                State::Free | State::Gated => {}
            }
        }
        let early = self.running_since.is_some_and(|since| now.saturating_sub(since) < CHECK_IN);
        match self.state {
            State::Gated if early && self.commits < self.pace && self.aborts != QUARREL => {
                cx.host.allow_solo(if self.alone { Solo::Now } else { Solo::Never });
                Admission::Run(self.pace - self.commits)
            }
            State::Gated => self.check_in(cx, now),
            State::Free | State::Watched(_) => Admission::Run(1),
        }
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        self.finished_at = None;
        if collision.cause != Cause::Explicit {
            (self.aborts, self.calm) = (self.aborts.saturating_add(1), Duration::ZERO);
            self.rival = collision.opponent.map(|opponent| opponent.thread);
            if self.state == State::Free && cx.aborts() == 1 {
                self.strike(cx);
            }
        }
        match cx.aborts() {
            ESCALATE_AFTER.. => Verdict::Escalate,
            SLEEP_AFTER.. if collision.opponent.is_some_and(|winner| winner.live) => Verdict::SleepBehind,
            aborts => Verdict::BackOff(exponential(cx, aborts.min(SLEEP_AFTER))),
        }
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        self.commits_since_strike += u64::from(count);
        if self.state != State::Free {
            self.commits = self.commits.saturating_add(count);
            self.finished_at = Some(cx.now());
        }
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.go_free(cx);
    }
}
