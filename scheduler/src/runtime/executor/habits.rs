//! What the workers learn about the jobs of each call site, and submitters place them by.
//!
//! Sites that hash alike share a record. Nothing here orders anything: a wrong habit costs only speed.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use txsched_engines::sync::Padded;

use crate::observe::Site;

const SLOTS: usize = 64;
/// A worker judges a site after this many of its jobs, of which it times the first.
const WINDOW: u8 = 32;
/// A shorter job takes about as long to submit as to run, so a second worker gains nothing.
const BRIEF: Duration = Duration::from_nanos(400);
/// A conflict costs several times as much as a job that is shorter than this.
const SHORT: Duration = Duration::from_micros(2);
/// How many jobs of a window must lose a conflict for short and for longer jobs to be better off on one worker.
const SHORT_LOSERS: u8 = 2;
const LONG_LOSERS: u8 = WINDOW / 4;
/// Jobs on one worker cannot show that they still collide, so after this many windows they are tried apart again.
const GATHERED_WINDOWS: u8 = 200;

/// A record is one of these two, or else counts down the windows for which its jobs are taken to collide.
const SPREAD: u8 = 0;
const STAY: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Habit {
    /// They go to each worker in turn, and idle workers steal them.
    Spread,
    /// Those of one submitter go to one worker.
    Brief,
    /// They go to the first worker, where they meet the colliding jobs of other sites too.
    Colliding,
}

pub(super) struct Habits(Padded<[AtomicU8; SLOTS]>);

fn slot(site: Site) -> usize {
    let key = std::ptr::from_ref(site.location).addr() ^ site.label.map_or(0, |label| label.as_ptr().addr());
    ((key as u32).wrapping_mul(0x9e37_79b9) >> (u32::BITS - SLOTS.ilog2())) as usize
}

impl Habits {
    pub(super) fn new() -> Self {
        Self(Padded([const { AtomicU8::new(SPREAD) }; _]))
    }

    #[inline]
    pub(super) fn of(&self, site: Site) -> Habit {
        match self.0[slot(site)].load(Relaxed) {
            SPREAD => Habit::Spread,
            STAY => Habit::Brief,
            _ => Habit::Colliding,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Window {
    jobs: u8,
    losers: u8,
    /// Of the last two jobs that were timed. The shorter counts, as a job can be slow by chance, but not quick.
    times: [Option<Duration>; 2],
}

/// One worker's present window of each site.
pub(super) struct Notes([Window; SLOTS]);

impl Notes {
    pub(super) fn new() -> Self {
        Self([Window::default(); _])
    }

    #[inline]
    pub(super) fn wants_time(&self, site: Site) -> bool {
        self.0[slot(site)].jobs == 0
    }

    #[inline]
    pub(super) fn add(&mut self, site: Site, time: Option<Duration>, lost: bool, habits: &Habits) {
        let window = &mut self.0[slot(site)];
        if time.is_some() {
            window.times = [time, window.times[0]];
        }
        (window.jobs, window.losers) = (window.jobs + 1, window.losers + u8::from(lost));
        if window.jobs == WINDOW {
            window.judge(&habits.0[slot(site)]);
        }
    }
}

impl Window {
    fn judge(&mut self, record: &AtomicU8) {
        let (time, before) = (self.times.into_iter().flatten().min().unwrap_or(SHORT), record.load(Relaxed));
        let after = match before {
            _ if self.losers >= if time < SHORT { SHORT_LOSERS } else { LONG_LOSERS } => STAY + GATHERED_WINDOWS,
            _ if before > STAY + 1 => before - 1,
            _ if time < BRIEF => STAY,
            _ => SPREAD,
        };
        if after != before {
            record.store(after, Relaxed);
        }
        (self.jobs, self.losers) = (0, 0);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_site_is_judged_by_its_time_and_its_losses() {
        let site = Site { location: std::panic::Location::caller(), label: None };
        let (habits, mut notes) = (Habits::new(), Notes::new());
        let mut after = |windows, micros, losers| {
            for job in (0..windows).flat_map(|_| 0..WINDOW) {
                let time = notes.wants_time(site).then_some(Duration::from_micros(micros));
                notes.add(site, time, job < losers, &habits);
            }
            habits.of(site)
        };
        assert_eq!(after(1, 50, 3), Habit::Spread);
        assert_eq!([after(1, 0, 0), after(1, 50, 0), after(1, 50, 0)], [Habit::Brief, Habit::Brief, Habit::Spread]);
        assert_eq!([after(1, 50, 8), after(GATHERED_WINDOWS - 1, 50, 0)], [Habit::Colliding; 2]);
        assert_eq!([after(1, 50, 0), after(1, 1, 3)], [Habit::Spread, Habit::Colliding]);
    }
}
