//! Chooses how many turns `auto` gives out, by trying alternatives and measuring them.
//!
//! Aborts cannot decide this: cache lines that move between cores cost as much, and a thread that runs alone takes the
//! solo path. So the tuner measures committed accesses a second, which unlike commits compares short transactions with
//! long ones. A *trial* alternates windows of a neighbouring setting with windows of the adopted one, and adds up the
//! neighbour's lead until that is convincing or gone. A large gain so takes two windows, a small one many, and noise
//! cancels out. After a failed trial the tuner rests, in proportion to what it cost and longer each time.

use std::time::Duration;

/// A window lasts at least this long, and for at least this many commits a turn.
const WINDOW: Duration = Duration::from_micros(1200);
const WINDOW_COMMITS: u64 = 24;
/// The time after threads have woken, parked or arrived that is not measured, as their caches are cold.
const SETTLE: Duration = Duration::from_micros(300);
/// Where threads never stop arriving, a window starts after this long all the same.
const LONGEST_SETTLE: Duration = Duration::from_millis(6);
/// The adopted setting's rate is the median of this many windows.
const SAMPLES: usize = 5;

/// A window's lead is the logarithm of its rate over the adopted one, less this margin.
const MARGIN: f64 = 0.05;
/// One window counts for no more than this either way, so no single one decides.
const LARGEST_LEAD: f64 = 0.2;
/// A trial is won at this lead in all, and lost at this one or after this many windows.
const WON: f64 = 0.35;
const LOST: f64 = -0.08;
const TRIAL_WINDOWS: u32 = 12;
/// The lead that it takes against a setting that has withstood every neighbour. Of many trials, one would be lucky.
const WON_LATE: f64 = 0.55;

/// The first rest is this many times the time that the trial lost, and no shorter than this.
const REST_PER_LOSS: u32 = 8;
const SHORTEST_REST: Duration = Duration::from_millis(4);
/// Rests grow up to this many times that. It bounds both the cost of trials and the time to follow a change of work.
const MOST_PATIENCE: u32 = 32;
/// Work is calm if it commits this many times for each abort.
const CALM: u64 = 500;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Setting {
    pub(super) turns: usize,
    /// Whether holders that keep colliding are made to share one turn.
    pub(super) apart: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub(super) commits: u64,
    pub(super) aborts: u64,
    pub(super) accesses: u64,
}

#[derive(Clone, Copy)]
struct Trial {
    setting: Setting,
    lead: f64,
    windows: u32,
    /// How much sooner the adopted setting would have done the same work.
    lost: Duration,
}

#[derive(Default)]
pub(super) struct Tuner {
    cores: usize,
    adopted: Setting,
    trial: Option<Trial>,
    /// Whether the present window runs the trial's setting.
    trying: bool,
    /// When the last window ended, and when the present one starts or started.
    previous_end: Duration,
    start: Duration,
    /// What the present window has seen, once it has started.
    seen: Option<Work>,
    /// The adopted setting's latest rates, and whether the last was of calm work.
    rates: Vec<f64>,
    calm: bool,
    /// How many trials in a row have failed, which also picks the next neighbour.
    failures: usize,
    patience: u32,
    rest_until: Duration,
}

impl Tuner {
    /// It starts with every core in use, and so does no harm before it has measured.
    pub(super) fn new(cores: usize) -> Self {
        Self { cores, adopted: Setting { turns: cores, apart: false }, patience: 1, ..Self::default() }
    }

    pub(super) fn adopted(&self) -> Setting {
        self.adopted
    }

    /// The setting to run with.
    pub(super) fn setting(&self) -> Setting {
        self.trial.filter(|_| self.trying).map_or(self.adopted, |trial| trial.setting)
    }

    /// The end of the present rest, if turns are of no use until then: all cores run, and hardly anything collides.
    pub(super) fn needless_until(&self) -> Option<Duration> {
        (self.trial.is_none() && self.adopted.turns == self.cores && self.calm).then_some(self.rest_until)
    }

    /// Drops what has been measured, as the threads have changed or are too few.
    pub(super) fn suspend(&mut self, now: Duration) {
        (self.trial, self.trying, self.calm) = (None, false, false);
        self.rates.clear();
        (self.previous_end, self.start, self.seen) = (now, now + SETTLE, None);
    }

    /// Has the next trial start as soon as it can. With `new_work`, the failures so far say nothing either.
    pub(super) fn end_rest(&mut self, new_work: bool) {
        self.rest_until = Duration::ZERO;
        if new_work {
            (self.failures, self.patience) = (0, 1);
        }
    }

    /// Starts the window again, as the threads that run are not yet those of its setting.
    pub(super) fn disturb(&mut self, now: Duration) {
        if now < self.previous_end + LONGEST_SETTLE {
            (self.start, self.seen) = (now + SETTLE, None);
        }
    }

    /// Whether the present window has yet to start.
    pub(super) fn is_settling(&self) -> bool {
        self.seen.is_none()
    }

    /// Counts the work of one of so many `threads`.
    pub(super) fn record(&mut self, now: Duration, work: Work, threads: usize) {
        let running = self.setting();
        let Some(seen) = &mut self.seen else {
            if now >= self.start && work.commits > 0 {
                (self.start, self.seen) = (now, Some(Work::default()));
            }
            return;
        };
        seen.commits += work.commits;
        seen.aborts += work.aborts;
        seen.accesses += work.accesses;
        let (seen, elapsed) = (*seen, now.saturating_sub(self.start));
        if elapsed < WINDOW || seen.commits < WINDOW_COMMITS * running.turns.min(threads) as u64 {
            return;
        }
        // A transaction that accesses nothing is work too.
        let rate = seen.accesses.max(seen.commits) as f64 / elapsed.as_secs_f64();
        match self.trial.filter(|_| self.trying) {
            Some(trial) => self.judge(trial, now, rate, threads),
            None => self.sample(now, rate, seen, threads),
        }
        self.previous_end = now;
        (self.start, self.seen) =
            if self.setting() == running { (now, Some(Work::default())) } else { (now + SETTLE, None) };
    }

    /// Takes a window of the adopted setting.
    fn sample(&mut self, now: Duration, rate: f64, seen: Work, threads: usize) {
        if self.rates.len() == SAMPLES {
            self.rates.remove(0);
        }
        self.rates.push(rate);
        self.calm = seen.aborts * CALM <= seen.commits;
        if self.trial.is_none() && now >= self.rest_until && self.rates.len() > 1 {
            let neighbours = self.neighbours(threads);
            let next = neighbours.get(self.failures % neighbours.len().max(1));
            self.trial = next.map(|&setting| Trial { setting, lead: 0.0, windows: 0, lost: Duration::ZERO });
        }
        self.trying = self.trial.is_some();
    }

    /// Takes a window of the setting on trial.
    fn judge(&mut self, mut trial: Trial, now: Duration, rate: f64, threads: usize) {
        let mut rates = self.rates.clone();
        rates.sort_by(f64::total_cmp);
        let ratio = rate / rates[rates.len() / 2];
        trial.lead += (ratio.ln() - MARGIN).clamp(-LARGEST_LEAD, LARGEST_LEAD);
        trial.lost += now.saturating_sub(self.previous_end).mul_f64((1.0 - ratio).max(0.0));
        trial.windows += 1;
        (self.trial, self.trying) = (None, false);
        if trial.lead >= if self.patience == 1 { WON } else { WON_LATE } {
            (self.adopted, self.rates, self.calm) = (trial.setting, vec![rate], false);
            self.end_rest(true);
        } else if trial.lead > LOST && trial.windows < TRIAL_WINDOWS {
            self.trial = Some(trial);
        } else {
            self.rest_until = now + (trial.lost * REST_PER_LOSS).max(SHORTEST_REST) * self.patience;
            self.failures += 1;
            if self.failures >= self.neighbours(threads).len() {
                self.patience = (3 * self.patience).min(MOST_PATIENCE);
            }
        }
    }

    /// The settings worth a trial. The extremes are among them, as throughput can be flat on the way to either.
    fn neighbours(&self, threads: usize) -> Vec<Setting> {
        let Setting { turns, apart } = self.adopted;
        // Threads that run side by side and do not collide need no keeping apart.
        let may_collide = !self.calm || apart || turns == 1;
        let extremes = [(1, false), (self.cores, false), (self.cores, may_collide)];
        let near = [(turns.min(threads) / 2, apart), (turns * 2, apart), (turns * 2, may_collide)];
        let effect = |setting: &Setting| (setting.turns.min(threads), setting.apart && threads > 2);
        let mut neighbours = vec![self.adopted];
        for (turns, apart) in extremes.into_iter().chain(near) {
            let turns = turns.clamp(1, self.cores);
            let setting = Setting { turns, apart: apart && turns > 1 };
            if neighbours.iter().all(|other| effect(other) != effect(&setting)) {
                neighbours.push(setting);
            }
        }
        neighbours.split_off(1)
    }
}
