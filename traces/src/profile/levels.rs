//! Contention levels over time, and how much an adaptive policy oscillates between its modes.

use std::ops::Range;

use super::Profile;
use crate::recording::Key;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub at: u64,
    pub level: f32,
    pub serialized: bool,
    pub switched: bool,
}

/// The readings of one level. Each holds until the next, and the last until its owner's last event.
#[derive(Debug, Default)]
pub(crate) struct Track {
    pub readings: Vec<Reading>,
    span: (u64, u64),
}

/// A track during one slice of time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub lowest: f32,
    pub highest: f32,
    /// The level, averaged over time.
    pub mean: f64,
    /// The share of the time spent serialized.
    pub serialized: f64,
    covered: f64,
}

/// How an adaptive policy moved between running transactions concurrently and serializing them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Oscillation {
    /// Changes of mode, exactly.
    pub switches: u64,
    /// Those whose time was recorded. Dwell times and the share serialized rest on these.
    pub timed_switches: u64,
    /// Changes of mode a second, over all levels.
    pub switches_per_second: f64,
    /// How many levels there are: one a thread, or one a runtime.
    pub levels: usize,
    /// The median stay in the serialized mode, in nanoseconds.
    pub serialized_dwell: Option<u64>,
    /// The median stay in the concurrent mode, in nanoseconds.
    pub concurrent_dwell: Option<u64>,
    /// The share of time spent serialized, over all levels.
    pub serialized_share: Option<f64>,
}

impl Track {
    pub(super) fn close(&mut self, span: (u64, u64)) {
        self.readings.sort_by_key(|reading| reading.at);
        self.span = span;
    }

    /// Each reading with the time at which it ceases to hold.
    fn intervals(&self) -> impl Iterator<Item = (&Reading, u64)> {
        let ends = self.readings.iter().skip(1).map(|next| next.at).chain([self.span.1]);
        self.readings.iter().zip(ends)
    }

    /// The time spent concurrent, and serialized.
    fn time_by_mode(&self) -> [f64; 2] {
        let mut time = [0.0; 2];
        if let Some(first) = self.readings.first() {
            let before = first.serialized != first.switched;
            time[usize::from(before)] += (first.at - self.span.0) as f64;
        }
        for (reading, until) in self.intervals() {
            time[usize::from(reading.serialized)] += (until - reading.at) as f64;
        }
        time
    }

    pub fn switches(&self) -> impl Iterator<Item = &Reading> {
        self.readings.iter().filter(|reading| reading.switched)
    }

    /// The time that `count` switches take in the middle of the track, if it has many more.
    pub fn close_up(&self, count: usize) -> Option<Range<u64>> {
        let times: Vec<u64> = self.switches().map(|switch| switch.at).collect();
        let middle = times.get(times.len() / 2..).filter(|rest| rest.len() > 2 * count)?;
        Some(middle[0]..middle[count]).filter(|window| !window.is_empty())
    }

    /// Cuts `window` into `count` slices; `None` where nothing is known.
    pub fn slots(&self, window: Range<u64>, count: usize) -> Vec<Option<Slot>> {
        let mut slots: Vec<Option<Slot>> = vec![None; count];
        let scale = count as f64 / (window.end - window.start).max(1) as f64;
        let position = |time: u64| time.saturating_sub(window.start) as f64 * scale;
        let inside = self.intervals().filter(|&(reading, until)| until >= window.start && reading.at <= window.end);
        for (&Reading { at, level, serialized, .. }, until) in inside {
            let (from, to) = (position(at), position(until));
            let touched = (from as usize).min(count - 1)..=(to as usize).min(count - 1);
            for index in touched {
                // A reading that is replaced at once still has some weight.
                let overlap = (to.min(index as f64 + 1.0) - from.max(index as f64)).max(1e-12);
                let slot = slots[index].get_or_insert(Slot {
                    lowest: level,
                    highest: level,
                    mean: 0.0,
                    serialized: 0.0,
                    covered: 0.0,
                });
                slot.lowest = slot.lowest.min(level);
                slot.highest = slot.highest.max(level);
                slot.mean += f64::from(level) * overlap;
                slot.serialized += f64::from(u8::from(serialized)) * overlap;
                slot.covered += overlap;
            }
        }
        for slot in slots.iter_mut().flatten() {
            slot.mean /= slot.covered;
            slot.serialized /= slot.covered;
        }
        slots
    }
}

impl Profile {
    /// `None` if no adaptive policy ran.
    pub(super) fn oscillation(&self) -> Option<Oscillation> {
        let switches = self.total(|key| matches!(key, Key::Switches)).count;
        if self.tracks.is_empty() && switches == 0 {
            return None;
        }
        let mut dwells = [Vec::new(), Vec::new()];
        let (mut concurrent, mut serialized, mut timed_switches) = (0.0, 0.0, 0);
        for track in self.tracks.values() {
            let time = track.time_by_mode();
            concurrent += time[0];
            serialized += time[1];
            timed_switches += track.switches().count() as u64;
            for (enter, leave) in track.switches().zip(track.switches().skip(1)) {
                // Two switches the same way have a lost one between them.
                if enter.serialized != leave.serialized {
                    dwells[usize::from(enter.serialized)].push(leave.at - enter.at);
                }
            }
        }
        let [concurrent_dwell, serialized_dwell] = dwells.map(median);
        let time = concurrent + serialized;
        Some(Oscillation {
            switches,
            timed_switches,
            switches_per_second: switches as f64 * 1e9 / self.end.max(1) as f64,
            levels: self.tracks.len(),
            serialized_dwell,
            concurrent_dwell,
            serialized_share: (time > 0.0).then(|| serialized / time),
        })
    }
}

fn median(mut values: Vec<u64>) -> Option<u64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable(middle).1)
}
