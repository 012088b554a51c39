//! A profile's rankings and counters, as tables.

use super::advice;
use super::findings::samples_in;
use super::flamegraph::state_colour;
use super::html::{Cell, Html};
use super::units::{UNAVAILABLE, counted, duration, exact, measured, percent, share, sum};
use crate::display::{escape, printable, shorten, significant};
use crate::profile::{Cost, Counter, Summary};
use crate::recording::{Amount, Origin, State};

const ROWS: usize = 10;

fn name(origin: &Origin) -> Cell {
    Cell::Name(origin.label(), origin.name.as_ref().and(origin.location()))
}

fn time(amount: Amount, nanos: Option<f64>) -> Cell {
    Cell::Number(if amount.count == 0 { "none".to_owned() } else { measured(nanos, duration) })
}

pub(super) fn cpu_time(html: &mut Html, summary: &Summary) {
    let total = sum(summary.cpu_samples.iter().map(|&(_, samples)| samples));
    let mut help = match total {
        0 => "Unavailable: the recording has no stack samples of CPU time.".to_owned(),
        _ => "In attempts that committed, in those that did not, and around them.".to_owned(),
    };
    if summary.unavailable.iter().any(|missing| missing.what.starts_with("stack")) {
        help += " “Not measured”, below, says what is missing and why.";
    }
    html.heading("h3", "Where the CPU time went", &help);
    cpu_split(html, summary);
}

/// One bar, divided by what the CPU was doing, if that was sampled.
pub(super) fn cpu_split(html: &mut Html, summary: &Summary) {
    let total = sum(summary.cpu_samples.iter().map(|&(_, samples)| samples));
    if total == 0 {
        return;
    }
    let (mut bar, mut legend) = (String::new(), String::new());
    for &(state, samples) in &summary.cpu_samples {
        let (colour, share) = (state_colour(state), share(samples, total));
        let fill = format!("background:rgb({} {} {})", colour.r, colour.g, colour.b);
        bar += &format!("<i style=\"width:{:.2}%;{fill}\"></i>", share * 100.0);
        legend += &format!("<span><i style=\"{fill}\"></i>{} <b>{}</b></span>", state.label(), escape(&percent(share)));
    }
    let caution = if total < 100 { ": too few to trust, so run for longer" } else { "" };
    legend += &format!("<small>From {}{caution}.</small>", counted(total as usize, "stack sample"));
    html.raw(&format!("<div class=split>{bar}</div><p class=legend>{legend}</p>\n"));
}

pub(super) fn rankings(html: &mut Html, summary: &Summary) {
    if advice::charged(summary) > 0.0 {
        culprits(html, summary);
    }
    if !summary.variables.is_empty() {
        variables(html, summary);
    }
    if !summary.pairs.is_empty() {
        pairs(html, summary);
    }
    if !summary.wasted_functions.is_empty() {
        let help = "Your functions by the CPU time of attempts that did not commit, with the libraries that they call.";
        let rows = summary.wasted_functions.iter().map(|function| {
            let share = share(function.samples, samples_in(summary, &[State::Wasted]));
            vec![name(&function.origin), Cell::Number(exact(function.samples)), Cell::Share(share)]
        });
        html.heading("h3", "Costliest functions", help);
        html.table(&["function and hottest line", "samples", "share of wasted time"], rows, ROWS);
    }
    if !summary.sites.is_empty() {
        sites(html, summary);
    }
}

fn culprits(html: &mut Html, summary: &Summary) {
    /// The most parts that are listed under a collection.
    const PARTS: usize = 3;
    let charged = advice::charged(summary);
    let row = |name, cost: &Cost| {
        let time = |nanos: f64| Cell::Number(if nanos > 0.0 { duration(nanos) } else { "none".to_owned() });
        vec![
            name,
            Cell::Share(cost.nanos() / charged),
            Cell::Number(exact(cost.aborts)),
            time(cost.wasted),
            time(cost.waiting),
        ]
    };
    let mut rows = Vec::new();
    for culprit in &summary.culprits {
        let label = match (&culprit.origin.name, &culprit.collection) {
            (Some(_), _) => culprit.origin.label(),
            (None, Some(collection)) => format!("unnamed {}", printable(collection)),
            (None, None) => counted(culprit.variables, "unnamed variable"),
        };
        rows.push(row(Cell::Name(label, culprit.origin.location()), &culprit.cost));
        let parts = culprit.parts.iter().take(PARTS);
        rows.extend(parts.map(|(part, cost)| row(Cell::Text(format!("↳ {}", part.label())), cost)));
    }
    let help = "The thread time of the attempts that lost on each, and the waiting that it forced. Waits for a turn are \
                shared out by how likely two transactions are to meet on a variable.";
    html.heading("h3", "What contention cost", help);
    let headers = ["collection or variable", "share of the cost", "aborts", "wasted time", "waiting"];
    html.table(&headers, rows.into_iter(), ROWS + PARTS);
}

fn variables(html: &mut Html, summary: &Summary) {
    let top = &summary.variables[..summary.variables.len().min(ROWS)];
    let rows = top.iter().map(|variable| {
        let origin = &variable.origin;
        let has_namesake = top.iter().any(|other| other.id != variable.id && other.origin.name == origin.name);
        let label = match &origin.name {
            name if let Some(member) = &variable.member => {
                format!("{}: {}", printable(name.as_ref().unwrap_or(&member.collection)), member.part.label())
            }
            Some(_) if !has_namesake => origin.label(),
            name => format!("{} #{:x}", printable(name.as_deref().unwrap_or("unnamed")), variable.id),
        };
        vec![
            Cell::Name(label, origin.location()),
            Cell::Number(exact(variable.aborts.count)),
            Cell::Share(share(variable.aborts.count, summary.aborts)),
            Cell::Number(exact(variable.aborts.accesses)),
        ]
    });
    let traced = percent(1.0 - share(summary.untraced_aborts, summary.aborts));
    let help =
        format!("{traced} of the aborts were traced to one of {}.", counted(summary.contended_variables, "variable"));
    html.heading("h3", "Hottest variables", &help);
    html.table(&["variable and where it was created", "aborts", "share of aborts", "wasted accesses"], rows, ROWS);
    if summary.contended_variables > ROWS {
        let rows = summary.creation_sites.iter().map(|(origin, aborts)| {
            vec![name(origin), Cell::Number(exact(*aborts)), Cell::Share(share(*aborts, summary.aborts))]
        });
        html.table(&["all variables created at", "aborts", "share of aborts"], rows, ROWS / 2);
    }
}

fn pairs(html: &mut Html, summary: &Summary) {
    let rows = summary.pairs.iter().map(|pair| {
        vec![
            name(&pair.loser),
            pair.winner.as_ref().map_or(Cell::Text("not named by the engine".to_owned()), name),
            Cell::Number(exact(pair.aborts.count)),
            Cell::Share(share(pair.aborts.count, summary.aborts)),
            Cell::Number(exact(pair.aborts.accesses)),
            time(pair.aborts, pair.wasted_nanos),
        ]
    });
    let help =
        "The loser aborts and runs again. Wasted time is thread time, estimated from the attempts that were timed.";
    html.heading("h3", "Who loses to whom", help);
    html.table(&["loser", "winner", "aborts", "share of aborts", "wasted accesses", "wasted time"], rows, ROWS);
}

fn sites(html: &mut Html, summary: &Summary) {
    let rows = summary.sites.iter().map(|site| {
        vec![
            name(&site.origin),
            Cell::Number(exact(site.commits.count)),
            Cell::Number(exact(site.aborts.count)),
            Cell::Share(share(site.aborts.count, site.commits.count.saturating_add(site.aborts.count))),
            time(site.commits, site.commits.mean_nanos()),
            Cell::Number(exact(site.waits.count)),
            time(site.waits, site.waits.estimated_nanos()),
        ]
    });
    let mut help = "Waiting is thread time spent asleep, backing off or blocked in retry.".to_owned();
    if summary.escalations > 0 {
        help += &format!(
            " {} lost often enough to be given priority.",
            counted(summary.escalations as usize, "transaction")
        );
    }
    html.heading("h3", "Transactions", &help);
    let headers =
        ["transaction", "commits", "aborts", "attempts aborted", "mean time of a commit", "waits", "time waiting"];
    html.table(&headers, rows, 2 * ROWS);
}

pub(super) fn counters(html: &mut Html, summary: &Summary) {
    if !summary.counters.is_empty() {
        html.heading(
            "h3",
            "Performance counters",
            "Summed over the threads that were counted, and divided by the commits of those threads.",
        );
        let rows = summary.counters.iter().map(|counter| counter_row(counter, summary.commits));
        html.table(&["counter", "total", "a commit", "threads counted"], rows, 3 * ROWS);
    }
    if !summary.unavailable.is_empty() {
        // One cause, such as a missing PMU, usually takes several counters with it.
        let causes: Vec<_> =
            summary.unavailable.chunk_by(|a, b| (&a.reason, &a.remedy) == (&b.reason, &b.remedy)).collect();
        let rows = causes.iter().map(|alike| {
            let what: Vec<&str> = alike.iter().map(|entry| entry.what.as_str()).collect();
            let texts = [&what.join(", "), &alike[0].reason, &alike[0].remedy];
            texts.map(|text| Cell::Prose(shorten(text, 1000))).into()
        });
        html.element("h3", "Not measured").table(&[UNAVAILABLE, "why", "remedy"], rows, 3 * ROWS);
    }
}

fn counter_row(counter: &Counter, all_commits: u64) -> Vec<Cell> {
    let each = (counter.commits > 0).then(|| share(counter.value, counter.commits));
    let threads = match counter.commits {
        commits @ 1.. if commits < all_commits => {
            format!("{}, with {} of the commits", counter.threads, percent(share(commits, all_commits)))
        }
        _ => counter.threads.to_string(),
    };
    let (total, each) = match counter.name.as_str() {
        "task-clock" => (duration(counter.value as f64), measured(each, duration)),
        _ => (exact(counter.value), measured(each, significant)),
    };
    let name = Cell::Name(counter.name.clone(), counter.scaled.then(|| "multiplexed, and scaled up".to_owned()));
    vec![name, Cell::Number(total), Cell::Number(each), Cell::Number(threads)]
}
