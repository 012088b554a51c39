//! How adaptive policies moved between their modes: plots and a table.

use super::html::{Cell, Html};
use super::section::Section;
use super::units::{duration, exact, measured, percent};
use super::verdict::family;
use crate::Profile;
use crate::chart::timeline::{BLUES, ORANGES, level_plot, strips};
use crate::display::metric;
use crate::profile::Oscillation;
use crate::profile::levels::Slot;

pub(super) const HELP: &str = "An adaptive policy serializes (shaded) while its contention level is high. With one \
    threshold it may flip back and forth; a stabilized policy waits for a lower one before it goes back.";

const MAX_STRIPS: usize = 256;
const MAX_PLOTS: usize = 16;

/// How many switches a close-up spans.
const CLOSE_UP: usize = 12;

/// The level that switched most, over the whole recording and, if that blurs its switches, from close up.
pub(super) fn plots(profile: &Profile, label: &str) -> Vec<String> {
    let tracks = profile.tracks.iter().rev();
    let Some((&id, track)) = tracks.max_by_key(|(_, track)| (track.switches().count(), track.readings.len())) else {
        return Vec::new();
    };
    let thresholds = profile.runtimes.get(&id.0).and_then(|runtime| runtime.thresholds);
    let whole = (format!("{label}: {}", profile.track_name(id)), 0..profile.end);
    let close_up = track.close_up(CLOSE_UP).map(|window| {
        (format!("{label}: {CLOSE_UP} switches in {}", duration((window.end - window.start) as f64)), window)
    });
    [whole].into_iter().chain(close_up).map(|(title, window)| level_plot(&title, track, thresholds, window)).collect()
}

/// Every thread's level and mode, if each has its own.
pub(super) fn render_threads(html: &mut Html, profile: &Profile) {
    let count = profile.tracks.len();
    if count < 2 {
        return;
    }
    let columns = if count > 32 { 80 } else { 160 };
    let tracks = profile.tracks.iter().step_by(count.div_ceil(MAX_STRIPS));
    let slots: Vec<_> =
        tracks.map(|(&id, track)| (profile.track_name(id), track.slots(0..profile.end, columns))).collect();
    let rows = |value: fn(&Slot) -> f64| -> Vec<_> {
        let row = |slots: &[Option<Slot>]| slots.iter().map(|slot| slot.as_ref().map(value)).collect();
        slots.iter().map(|(name, slots)| (name.clone(), row(slots))).collect()
    };
    let levels = (BLUES, ["0–0.2", "0.2–0.4", "0.4–0.6", "0.6–0.8", "0.8–1"]);
    let shares = (ORANGES, ["0–20%", "20–40%", "40–60%", "60–80%", "80–100%"]);
    html.charts([
        strips("Contention level of each thread", &rows(|slot| slot.mean), levels, profile.end),
        strips("Share of time that each thread was serialized", &rows(|slot| slot.serialized), shares, profile.end),
    ]);
    let shown = if slots.len() < count { format!(" {} of {count} are shown.", slots.len()) } else { String::new() };
    html.help(&format!("A row a thread; white is before its first reading or after its last event.{shown}"));
}

pub(super) fn table(html: &mut Html, rows: &[(&str, &Oscillation)]) {
    let headers = [
        "policy",
        "switches",
        "a second",
        "of them timed",
        "median stay serialized",
        "median stay concurrent",
        "time serialized",
    ];
    let stay = |nanos: Option<u64>| nanos.map_or("no whole stay".to_owned(), |nanos| duration(nanos as f64));
    let rows = rows.iter().map(|(label, oscillation)| {
        let numbers = [
            exact(oscillation.switches),
            metric(oscillation.switches_per_second),
            exact(oscillation.timed_switches),
            stay(oscillation.serialized_dwell),
            stay(oscillation.concurrent_dwell),
            measured(oscillation.serialized_share, percent),
        ];
        [Cell::Name(label.to_string(), None)].into_iter().chain(numbers.map(Cell::Number)).collect()
    });
    html.table(&headers, rows, 200);
}

/// All adaptive policies of a comparison, each plain one beside its stabilized form.
pub(super) fn render(html: &mut Html, sections: &[Section<'_>]) {
    let mut adaptive: Vec<_> = sections
        .iter()
        .filter_map(|section| Some((section, section.run?, section.summary.oscillation.as_ref()?)))
        .collect();
    if adaptive.len() < 2 {
        return;
    }
    let families: Vec<&str> = adaptive.iter().map(|(_, run, _)| family(run)).collect();
    adaptive.sort_by_key(|&(_, run, _)| {
        let stem = family(run).strip_suffix('s').filter(|plain| families.contains(plain)).unwrap_or(family(run));
        let paired = families.contains(&format!("{stem}s").as_str());
        (!paired, std::cmp::Reverse(run.threads), &run.engine, stem, family(run))
    });
    html.heading("h2", "Oscillation", &format!("{HELP} Each plot shows the level that switched most."));
    let plots = adaptive.iter().map(|(section, ..)| format!("<div>{}</div>", section.level_plots.concat()));
    html.charts(plots.take(MAX_PLOTS));
    let rows: Vec<_> =
        adaptive.iter().map(|&(section, _, oscillation)| (section.label.as_str(), oscillation)).collect();
    table(html, &rows);
}
