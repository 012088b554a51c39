//! Flamegraphs, drawn by inferno.

use std::hash::BuildHasher;
use std::io;

use inferno::flamegraph::color::{BackgroundColor, Color, PaletteMap};
use inferno::flamegraph::{Direction, Options, TextTruncateDirection, from_lines};
use rustc_hash::FxBuildHasher;

use super::html::Html;
use super::output::{Output, flamegraph_note};
use super::{RenderError, units};
use crate::profile::{Flame, Stacks};
use crate::recording::State;

/// Frames narrower than this percentage are not drawn, which bounds a picture's size.
const MIN_WIDTH: f64 = 0.15;

/// inferno adds weights up unchecked, so a greater total is not drawn.
const MAX_TOTAL: u64 = 1 << 56;

/// One of the flamegraphs of a profile.
pub(super) struct Kind {
    pub flame: Flame,
    pub stem: &'static str,
    pub title: &'static str,
    pub unit: &'static str,
    pub help: &'static str,
}

pub(super) const KINDS: [Kind; 9] = [
    Kind {
        flame: Flame::Wasted,
        stem: "wasted",
        title: "Wasted work",
        unit: "accesses",
        help: "Width is reads and writes thrown away. From the top: the transaction, why it ended, the variable.",
    },
    Kind {
        flame: Flame::Aborts,
        stem: "aborts",
        title: "Aborts",
        unit: "aborts",
        help: "Width is aborts. From the top: the loser, the cause, the variable, the winner.",
    },
    Kind {
        flame: Flame::Cpu,
        stem: "cpu",
        title: "CPU time",
        unit: "samples",
        help: "Width is CPU time. From the top: committed (green), wasted (red), scheduler (blue) or outside \
               transactions (grey), the transaction, then the call stack.",
    },
    Kind {
        flame: Flame::Asleep,
        stem: "asleep",
        title: "Time asleep",
        unit: "µs",
        help: "Width is waiting time over all threads, estimated from the waits that were timed. From the top: the \
               kind of wait, who waited, behind whom.",
    },
    Kind {
        flame: Flame::CacheMisses,
        stem: "cache-misses",
        title: "Cache misses",
        unit: "samples",
        help: "Width is sampled cache misses, laid out as for CPU time. They are of the last level on Intel, of level 2 \
               on AMD, and of the level 1 data cache on ARM.",
    },
    Kind {
        flame: Flame::PageFaults,
        stem: "page-faults",
        title: "Page faults",
        unit: "samples",
        help: "Width is sampled page faults, laid out as for CPU time.",
    },
    Kind {
        flame: Flame::Cycles,
        stem: "cycles",
        title: "Cycles",
        unit: "samples",
        help: "Width is sampled cycles, laid out as for CPU time.",
    },
    Kind {
        flame: Flame::Instructions,
        stem: "instructions",
        title: "Instructions",
        unit: "samples",
        help: "Width is sampled instructions, laid out as for CPU time.",
    },
    Kind {
        flame: Flame::RemoteAccesses,
        stem: "remote-accesses",
        title: "Remote accesses (software estimate of cache misses)",
        unit: "accesses",
        help: "An estimate, not a hardware count. Width is accesses to a variable last written from another core. \
               From the top: the transaction, the variable.",
    },
];

pub(super) fn state_colour(state: State) -> Color {
    match state {
        State::Committed => Color::new(0x7f, 0xcf, 0xa5),
        State::Wasted => Color::new(0xf4, 0x97, 0x8e),
        State::Scheduler => Color::new(0x92, 0xc0, 0xec),
        State::Outside => Color::new(0xd0, 0xd5, 0xdb),
    }
}

pub(super) fn total(stacks: &Stacks) -> u64 {
    units::sum(stacks.0.values().copied())
}

pub(super) fn is_drawable(stacks: &Stacks) -> bool {
    (1..MAX_TOTAL).contains(&total(stacks))
}

/// Writes `stem.folded` and `stem.svg`, and returns the SVG.
pub(super) fn write(output: &Output, stem: &str, title: &str, unit: &str, folded: &str) -> Result<String, RenderError> {
    let svg = draw(title, unit, folded).map_err(|error| output.error(stem, error))?;
    output.write_flamegraph(stem, folded, &svg)?;
    Ok(svg)
}

fn draw(title: &str, unit: &str, folded: &str) -> io::Result<String> {
    let mut palette = palette(folded);
    let mut options = Options::default();
    options.title = title.to_owned();
    options.count_name = unit.to_owned();
    options.name_type = String::new();
    options.notes = flamegraph_note(folded.as_bytes());
    options.min_width = MIN_WIDTH;
    options.frame_height = 19;
    options.direction = Direction::Inverted;
    // The end of a Rust path, or of `account[17]`, says more than its start.
    options.text_truncate_direction = TextTruncateDirection::Left;
    options.bgcolors = Some(BackgroundColor::Flat(Color::new(255, 255, 255)));
    options.palette_map = Some(&mut palette);
    // inferno's own order is by bytes, which can part `a` from `a;b` with `a b`. As a chart it takes ours, reversed.
    options.flame_chart = true;
    let mut lines: Vec<&str> = folded.lines().collect();
    lines.sort_by(|a, b| frames(b).cmp(frames(a)));
    let mut svg = Vec::new();
    from_lines(&mut options, lines, &mut svg).map_err(io::Error::other)?;
    String::from_utf8(svg).map_err(io::Error::other)
}

/// The frames of a line of folded text, without its weights.
fn frames(mut line: &str) -> impl Iterator<Item = &str> {
    while let Some((stack, last)) = line.rsplit_once(' ')
        && last.bytes().all(|byte| byte.is_ascii_digit())
    {
        line = stack;
    }
    line.split(';')
}

/// States have their own colours. Every other frame is a shade of sand, so that none is taken for a state.
fn palette(folded: &str) -> PaletteMap {
    let mut palette = PaletteMap::default();
    for frame in folded.lines().flat_map(frames).chain([""]) {
        if palette.get(frame).is_none() {
            let [a, b, ..] = FxBuildHasher.hash_one(frame).to_le_bytes();
            palette.insert(frame, Color::new(250, 200 + a % 36, 120 + b % 60));
        }
    }
    for state in [State::Committed, State::Wasted, State::Scheduler, State::Outside] {
        palette.insert(state.label(), state_colour(state));
    }
    palette
}

/// A flamegraph in a frame of its own, where its script and styles cannot meet the page's.
pub(super) fn embed(html: &mut Html, title: &str, svg: &str) {
    let svg = &svg[svg.find("<svg").unwrap_or(0)..];
    let height = svg.split(" height=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap_or("400");
    // inferno keeps the zoom in the address, which such a frame does not have.
    let prelude = "<!doctype html><style>body{margin:0}body>svg{display:block;width:100%}#title{display:none}\
                   text#search{opacity:.6}</style>\
                   <script>history.replaceState=()=>{}</script>";
    let document = format!("{prelude}{svg}").replace('&', "&amp;").replace('\'', "&#39;");
    html.raw(&format!(
        "<iframe sandbox=\"allow-scripts allow-modals\" title=\"{title}\" height=\"{height}\" srcdoc='{document}'></iframe>\n"
    ));
}
