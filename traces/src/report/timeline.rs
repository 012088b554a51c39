//! Charts over the time of a recording: one contention level in detail, and all of them as strips.

use std::ops::Range;

use crate::chart::axis::Axis;
use crate::chart::canvas::{CHAR_WIDTH, Canvas, Mark};
use crate::display::{shorten, significant};
use crate::profile::levels::{Slot, Track};

const LEVEL_COLOUR: &str = "#0072b2";
const RANGE_COLOUR: &str = "#0072b240";
const MODE_COLOUR: &str = "#f8cf9c";

/// Five shades, for the fifths of the range from 0 to 1.
pub(super) type Ramp = [&'static str; 5];
pub(super) const BLUES: Ramp = ["#dcecf7", "#a6cde8", "#5fa5d4", "#2171b5", "#08306b"];
pub(super) const ORANGES: Ramp = ["#e4e7eb", "#fde0bd", "#f8bf7c", "#f39a3d", "#d9730d"];

/// The axis of a window of time, counted from its start, and its label.
fn time_axis(window: &Range<u64>) -> (Axis, String) {
    let length = (window.end - window.start) as f64;
    let (size, unit) = [(1e9, "s"), (1e6, "ms")].into_iter().find(|unit| length >= unit.0).unwrap_or((1e3, "µs"));
    let label = match window.start {
        0 => format!("time ({unit})"),
        start => format!("time ({unit}), from {} s into the recording", significant(start as f64 / 1e9)),
    };
    (Axis::up_to(length / size), label)
}

/// Joins equal neighbours into `(first, length, value)`.
fn runs(values: &[Option<usize>]) -> impl Iterator<Item = (usize, usize, usize)> {
    let mut next = 0;
    values.chunk_by(|a, b| a == b).filter_map(move |run| {
        next += run.len();
        Some((next - run.len(), run.len(), run[0]?))
    })
}

/// A level against its thresholds, with the time spent serialized shaded.
pub(super) fn level_plot(title: &str, track: &Track, thresholds: Option<(f32, f32)>, window: Range<u64>) -> String {
    const COLUMNS: usize = 240;
    const SHADES: f64 = 8.0;
    let lines = match thresholds {
        Some((low, high)) if low == high => vec![("threshold", high, "#b42318")],
        Some((low, high)) => vec![("high", high, "#b42318"), ("low", low, "#067647")],
        None => Vec::new(),
    };
    let names: Vec<String> = lines.iter().map(|line| format!("{} {}", line.0, significant(line.1.into()))).collect();
    let mut canvas = Canvas::new(title);
    let fixed = [
        ("level", LEVEL_COLOUR, Mark::Line),
        ("its range", RANGE_COLOUR, Mark::Box),
        ("serializing", MODE_COLOUR, Mark::Box),
    ];
    let limits = names.iter().zip(&lines).map(|(name, line)| (&**name, line.2, Mark::Dashes));
    canvas.legend(fixed.into_iter().chain(limits));
    canvas.bottom = canvas.top + 160.0;
    let (left, right, top, bottom) = (canvas.left, canvas.right, canvas.top, canvas.bottom);
    let step = (right - left) / COLUMNS as f64;

    let slots = track.slots(window.clone(), COLUMNS);
    let shade = |slot: &Slot| (slot.serialized * SHADES).ceil() as usize;
    let shades: Vec<_> = slots.iter().map(|slot| slot.as_ref().map(shade)).collect();
    for (first, length, shade) in runs(&shades).filter(|run| run.2 > 0) {
        canvas.draw(format_args!(
            r#"<path d="M{:.1} {top}h{:.1}V{bottom}h-{1:.1}z" fill="{MODE_COLOUR}" opacity="{}" shape-rendering="crispEdges"/>"#,
            left + first as f64 * step,
            length as f64 * step,
            shade as f64 / SHADES
        ));
    }
    let shown = slots.iter().flatten().map(|slot| slot.highest).chain(lines.iter().map(|line| line.1 * 1.5));
    let highest = shown.fold(0.01, f32::max).min(1.0);
    let ((time, unit), levels) = (time_axis(&window), Axis::covering([f64::from(highest)].into_iter(), false));
    canvas.x_axis(&time, &unit);
    canvas.y_axis(&levels, "contention level");

    let (mut means, mut ranges) = (String::new(), String::new());
    for (column, slot) in slots.iter().enumerate() {
        let Some(slot) = slot else { continue };
        let (x, y) = (left + (column as f64 + 0.5) * step, |level: f64| canvas.y(&levels, level));
        means += &format!("{x:.0},{:.0} ", y(slot.mean));
        if slot.lowest < slot.highest {
            ranges += &format!("M{x:.1} {:.0}V{:.0}", y(slot.lowest.into()), y(slot.highest.into()));
        }
    }
    canvas.draw(format_args!(
        r#"<path d="{ranges}" stroke="{RANGE_COLOUR}" stroke-width="{step:.2}"/><polyline points="{means}" fill="none" stroke="{LEVEL_COLOUR}" stroke-width="1.5" stroke-linejoin="round"/>"#
    ));
    for (_, level, colour) in lines {
        canvas.draw(format_args!(
            r#"<path d="M{left} {:.1}H{right}" stroke="{colour}" stroke-width="1.5"{}/>"#,
            canvas.y(&levels, level.into()),
            Mark::Dashes.dash_attribute()
        ));
    }
    canvas.finish()
}

/// A strip for each named row, shaded by a share from 0 to 1 in each of its columns of time.
pub(super) fn strips(
    title: &str,
    rows: &[(String, Vec<Option<f64>>)],
    (ramp, legend): (Ramp, [String; 5]),
    end: u64,
) -> String {
    let mut canvas = Canvas::new(title);
    canvas.legend(legend.iter().zip(ramp).map(|(name, colour)| (name.as_str(), colour, Mark::Box)));
    let pitch = (288.0 / rows.len() as f64).floor().clamp(1.0, 20.0);
    let labels: Vec<String> = rows.iter().map(|row| shorten(&row.0, 18)).collect();
    let longest = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
    canvas.left = 16.0 + longest as f64 * CHAR_WIDTH;
    canvas.bottom = canvas.top + pitch * rows.len() as f64;
    for (row, label) in labels.iter().enumerate().step_by((15.0 / pitch).ceil() as usize) {
        let y = canvas.top + pitch * (row as f64 + 0.5) + 4.0;
        canvas.text(canvas.left - 6.0, y, "end", label);
    }

    // In a grid of columns and rows, one path a shade keeps 256 strips small.
    let mut paths: [String; 5] = Default::default();
    for (row, (_, shares)) in rows.iter().enumerate() {
        let fifth = |share: f64| ((share * 5.0) as usize).min(4);
        let shades: Vec<_> = shares.iter().map(|share| share.map(fifth)).collect();
        for (first, length, shade) in runs(&shades) {
            paths[shade] += &format!("M{first} {row}h{length}");
        }
    }
    let columns = rows.first().map_or(1, |row| row.1.len());
    let (left, middle) = (canvas.left, canvas.top + pitch / 2.0);
    let step = (canvas.right - left) / columns as f64;
    let thickness = if pitch > 6.0 { 0.88 } else { 1.0 };
    canvas.draw(format_args!(
        r#"<g transform="translate({left} {middle})scale({step:.4} {pitch})" stroke-width="{thickness}" shape-rendering="crispEdges">"#
    ));
    for (path, colour) in paths.iter().zip(ramp) {
        canvas.draw(format_args!(r#"<path d="{path}" stroke="{colour}"/>"#));
    }
    canvas.draw(format_args!("</g>"));
    let (time, unit) = time_axis(&(0..end));
    canvas.x_axis(&time, &unit);
    canvas.finish()
}
