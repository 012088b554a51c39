//! How adaptive policies moved between their modes: plots and a table.

use super::html::{Cell, Html};
use super::section::Section;
use super::timeline::{BLUES, ORANGES, level_plot, strips};
use super::units::{duration, exact, measured, percent};
use super::verdict::family;
use crate::display::{in_natural_order, metric, significant};
use crate::profile::levels::Slot;
use crate::profile::{Oscillation, Profile};

pub(super) const HELP: &str = "While an adaptive policy is serializing (shaded), transactions that collide wait their \
    turn. A plain policy does so above one threshold, and may flip back and forth; a stabilized one goes back only \
    below a lower threshold. A plot shows the level that switched most, and a close-up if its switches blur.";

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
    let whole = (format!("{label}: the level of {}", profile.track_name(id)), 0..profile.end);
    let close_up = track.close_up(CLOSE_UP).map(|window| {
        (format!("{label}: close-up, {CLOSE_UP} switches in {}", duration((window.end - window.start) as f64)), window)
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
    let mut tracks = Vec::from_iter(profile.tracks.iter().map(|(&id, track)| (profile.track_name(id), track)));
    tracks.sort_by_cached_key(|(name, _)| in_natural_order(name));
    let tracks = tracks.into_iter().step_by(count.div_ceil(MAX_STRIPS));
    let slots: Vec<_> = tracks.map(|(name, track)| (name, track.slots(0..profile.end, columns))).collect();
    let rows = |value: &dyn Fn(&Slot) -> f64| -> Vec<_> {
        let row = |slots: &[Option<Slot>]| slots.iter().map(|slot| slot.as_ref().map(value)).collect();
        slots.iter().map(|(name, slots)| (name.clone(), row(slots))).collect()
    };
    // Levels are often low, so the shades span only those that are common.
    let means = || slots.iter().flat_map(|(_, slots)| slots.iter().flatten().map(|slot| slot.mean));
    let covers = |top: &f64| means().filter(|mean| mean > top).count() <= means().count() / 20;
    let top = [0.05, 0.1, 0.25, 0.5].into_iter().find(covers).unwrap_or(1.0);
    let levels = std::array::from_fn(|i| match [i, i + 1].map(|fifths| significant(top * fifths as f64 / 5.0)) {
        [low, _] if i == 4 => format!("{low}–1"),
        [low, high] => format!("{low}–{high}"),
    });
    let shares = std::array::from_fn(|i| format!("{}–{}%", i * 20, i * 20 + 20));
    html.charts([
        strips("Contention level of each thread", &rows(&|slot| slot.mean / top), (BLUES, levels), profile.end),
        strips(
            "Share of time that each thread was serializing",
            &rows(&|slot| slot.serialized),
            (ORANGES, shares),
            profile.end,
        ),
    ]);
    let shown = if slots.len() < count { format!(" {} of {count} are shown.", slots.len()) } else { String::new() };
    html.help(&format!(
        "A row for each thread that reported a level; white is before its first reading or after its last event.{shown}"
    ));
}

pub(super) fn table(html: &mut Html, rows: &[(&str, &Oscillation)]) {
    let headers = [
        "policy",
        "switches",
        "of them timed",
        "switches a second",
        "median stay serializing",
        "median stay concurrent",
        "time serializing",
    ];
    let stay = |nanos: Option<u64>| nanos.map_or("no whole stay".to_owned(), |nanos| duration(nanos as f64));
    let rows = rows.iter().map(|(label, oscillation)| {
        let numbers = [
            exact(oscillation.switches),
            exact(oscillation.timed_switches),
            metric(oscillation.switches_per_second),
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
    html.heading("h2", "Oscillation", HELP);
    let plots = adaptive.iter().map(|(section, ..)| format!("<div>{}</div>", section.level_plots.concat()));
    html.charts(plots.take(MAX_PLOTS));
    let rows: Vec<_> =
        adaptive.iter().map(|&(section, _, oscillation)| (section.label.as_str(), oscillation)).collect();
    table(html, &rows);
}
