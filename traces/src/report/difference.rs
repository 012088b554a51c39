//! The flamegraph of what one policy spends and another does not.

use std::fmt::Write;

use super::flamegraph::{self, total};
use super::html::Html;
use super::output::Output;
use super::section::Section;
use super::verdict::is_rival;
use super::{RenderError, tables};
use crate::profile::Stacks;

const STEM: &str = "difference";

/// A larger picture is only linked.
const MAX_EMBEDDED: usize = 500_000;

/// Sets the slowest profiled policy against the fastest, where the gap between them is widest.
pub(super) fn render(sections: &[Section<'_>], output: &Output) -> Result<Html, RenderError> {
    let mut html = Html::default();
    let candidates = sections.iter().flat_map(|slow| sections.iter().map(move |fast| (slow, fast)));
    let candidates = candidates.filter_map(|(slow, fast)| {
        let (slow_run, fast_run) = (slow.run?, fast.run?);
        let gap = fast_run.speed() / slow_run.speed();
        let comparable = is_rival(slow_run, fast_run) && slow_run.policy != fast_run.policy;
        let has_data = total(&slow.aborts) > 0 || (total(&slow.cpu) > 0 && total(&fast.cpu) > 0);
        (comparable && has_data && gap >= 1.0).then_some((gap, slow, fast))
    });
    let Some((_, slow, fast)) = candidates.max_by(|a, b| a.0.total_cmp(&b.0)) else {
        output.remove_flamegraph(STEM)?;
        return Ok(html);
    };

    // The fast policy's weights are scaled to the slow one's CPU time, or else to its commits.
    let (stacks, baseline, scale, unit, measure) = if total(&slow.cpu) > 0 && total(&fast.cpu) > 0 {
        let scale = total(&slow.cpu) as f64 / total(&fast.cpu) as f64;
        (&slow.cpu, &fast.cpu, scale, "samples", "share of CPU time")
    } else {
        let scale = slow.summary.commits as f64 / fast.summary.commits.max(1) as f64;
        (&slow.aborts, &fast.aborts, scale, "aborts", "number of aborts a commit")
    };
    let title = format!("{} against {}", slow.label, fast.label);
    let svg = flamegraph::write(output, STEM, &title, unit, &folded(baseline, scale, stacks))?;
    html.heading("h2", "The difference between two policies", "Of those that were profiled, the two furthest apart.");
    for (section, rank) in [(slow, "slower"), (fast, "faster")].into_iter().filter(|side| total(&side.0.cpu) > 0) {
        html.element("h4", &format!("CPU time under {}, the {rank}", section.label));
        tables::cpu_split(&mut html, &section.summary);
    }
    let help = format!(
        "The flamegraph of {}. A frame is red if it has a greater {measure} than under {}, and blue if a smaller, not \
         counting the frames under it.",
        slow.label, fast.label
    );
    html.heading("h4", "Frame by frame", &help);
    show(&mut html, STEM, "The difference between two policies", &svg);
    Ok(html)
}

/// Folded text with two weights a stack: that in `baseline` times `scale`, and that in `stacks`.
pub(super) fn folded(baseline: &Stacks, scale: f64, stacks: &Stacks) -> String {
    let ceiling = total(stacks) as f64;
    let mut folded = String::new();
    let only_in_baseline = baseline.0.keys().filter(|stack| !stacks.0.contains_key(*stack));
    for stack in stacks.0.keys().chain(only_in_baseline) {
        let before = (baseline.0.get(stack).map_or(0.0, |&weight| weight as f64) * scale).round().min(ceiling);
        let _ = writeln!(folded, "{stack} {before} {}", stacks.0.get(stack).unwrap_or(&0));
    }
    folded
}

/// The picture, if it is small enough, and links to its files.
pub(super) fn show(html: &mut Html, stem: &str, title: &str, svg: &str) {
    if svg.len() <= MAX_EMBEDDED {
        flamegraph::embed(html, title, svg);
    }
    html.raw("<p class=files>").link(None, &format!("{stem}.svg")).link(None, &format!("{stem}.folded")).raw("</p>");
}
