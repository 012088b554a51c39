//! Chooses how many turns `auto` gives out, by trying alternatives and measuring them.
//!
//! Aborts alone cannot decide this: cache lines that move between cores cost as much, and abort nothing. So the tuner
//! measures committed accesses a second, which unlike commits compares short transactions with long ones. Now and then
//! it runs a neighbouring setting for a moment. It adopts one that wins clearly twice in a row, and tries less and less
//! often while none does, so it neither oscillates nor spends long on worse settings.

use std::time::Duration;

/// A window lasts at least this long, and for at least this many commits a turn.
const WINDOW: Duration = Duration::from_micros(1500);
const WINDOW_COMMITS: u64 = 24;
/// The time after a change that is not measured: threads are still waking or parking.
const SETTLE: Duration = Duration::from_micros(400);
/// What a candidate must gain, in each of this many trials.
const MARGIN: f64 = 1.07;
const WINS: u32 = 2;
/// The most windows between trials. It bounds both their cost and the time to follow a change of workload.
const LONGEST_REST: u32 = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Setting {
    pub(super) turns: usize,
    /// Whether holders that quarrel are made to share one turn.
    pub(super) apart: bool,
}

#[derive(Default)]
pub(super) struct Tuner {
    cores: usize,
    adopted: Setting,
    trial: Option<Setting>,
    /// When the present window starts or started, and what it has seen.
    start: Duration,
    settling: bool,
    commits: u64,
    accesses: u64,
    /// The adopted setting's rate, as lately measured.
    base: f64,
    /// Which of the neighbours is tried next, and how often it has won.
    candidate: usize,
    wins: u32,
    rest: u32,
    rest_left: u32,
}

impl Tuner {
    /// It starts with every core in use, and so does no harm before it has measured.
    pub(super) fn new(cores: usize, now: Duration) -> Self {
        let adopted = Setting { turns: cores, apart: false };
        Self { cores, adopted, start: now + SETTLE, settling: true, ..Self::default() }
    }

    pub(super) fn adopted(&self) -> Setting {
        self.adopted
    }

    /// Counts a thread's work, and returns the setting to run with.
    pub(super) fn record(&mut self, now: Duration, commits: u32, accesses: u64) -> Setting {
        let running = self.trial.unwrap_or(self.adopted);
        if self.settling {
            if now >= self.start && commits > 0 {
                (self.settling, self.start) = (false, now);
            }
            return running;
        }
        self.commits += u64::from(commits);
        self.accesses += accesses;
        let elapsed = now.saturating_sub(self.start);
        if elapsed < WINDOW || self.commits < WINDOW_COMMITS * running.turns as u64 {
            return running;
        }
        self.judge(self.accesses as f64 / elapsed.as_secs_f64());
        let next = self.trial.unwrap_or(self.adopted);
        (self.commits, self.accesses, self.settling) = (0, 0, next != running);
        self.start = if self.settling { now + SETTLE } else { now };
        next
    }

    /// Takes the rate of a finished window, and decides what the next one runs.
    fn judge(&mut self, rate: f64) {
        let neighbours = self.neighbours();
        let Some(trial) = self.trial.take() else {
            // An interruption only ever slows a window, so a recent faster one is the better witness.
            self.base = rate.max((self.base + rate) / 2.0);
            match self.rest_left.checked_sub(1) {
                Some(left) => self.rest_left = left,
                None => self.trial = neighbours.get(self.candidate % neighbours.len().max(1)).copied(),
            }
            return;
        };
        self.wins = if rate > self.base * MARGIN { self.wins + 1 } else { 0 };
        if self.wins == WINS {
            (self.adopted, self.base, self.wins, self.candidate, self.rest) = (trial, rate, 0, 0, 0);
        } else if self.wins == 0 {
            self.candidate += 1;
            if self.candidate.is_multiple_of(neighbours.len()) {
                self.rest = (2 * self.rest + 1).min(LONGEST_REST);
            }
            // On many cores there are more settings to try, and a wrong one can lose nearly everything. So each is paid
            // for at once, by a rest in proportion to its loss. On two cores the few trials are better made quickly.
            let loss = (1.0 - rate / self.base) * (1.0 - 2.0 / self.cores as f64).max(0.0);
            self.rest_left = self.rest.max((loss * f64::from(LONGEST_REST)) as u32);
        }
    }

    /// The settings worth a trial. The extremes are among them, as throughput can be flat on the way to either.
    fn neighbours(&self) -> Vec<Setting> {
        let Setting { turns, apart } = self.adopted;
        let extremes = [(1, false), (self.cores, false), (self.cores, true)];
        let near = [(turns / 2, apart), (turns * 2, apart), (turns * 2, true)];
        let mut neighbours = Vec::new();
        for (turns, apart) in extremes.into_iter().chain(near) {
            let turns = turns.clamp(1, self.cores);
            let setting = Setting { turns, apart: apart && turns > 1 };
            if setting != self.adopted && !neighbours.contains(&setting) {
                neighbours.push(setting);
            }
        }
        neighbours
    }
}
