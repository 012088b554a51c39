//! `index.html`: findings first, then the evidence. It fetches nothing.

use super::comparison::{self, Labels};
use super::findings::{self, Finding};
use super::html::Html;
use super::output::MARK;
use super::section::Section;
use super::units::{counted, percent};
use super::{oscillation, verdict};
use crate::display::{escape, printable, shorten};
use crate::results::Results;

pub(super) const FILE_NAME: &str = "index.html";

/// The bytes that the profiles of a comparison share.
const PROFILES_ROOM: usize = 6_000_000;

const MAX_NOTES: usize = 30;

const GLOSSARY: [(&str, &str); 13] = [
    ("attempt", "One run of a transaction's body. It commits, or it aborts and the body runs again."),
    ("access", "A read or write of a transactional variable."),
    ("policy", "The rule for what a transaction does when it loses a conflict: restart, back off, or wait."),
    ("serialized", "Made to wait for another transaction, so that the two run one after the other."),
    (
        "mode",
        "Whether an adaptive policy serializes losers or lets them restart. It oscillates if that keeps changing.",
    ),
    ("contention level", "A moving average, from 0 to 1, of how often recent attempts met a conflict."),
    (
        "read-locked, write-locked",
        "Causes of an abort: another transaction owned the variable that this one read, or wrote.",
    ),
    (
        "stale-read, validation",
        "Causes of an abort: something that it had read was changed, as it found midway, or at commit.",
    ),
    (
        "thread time",
        "Elapsed time summed over threads, also while they were off the CPU. It can exceed the run's length.",
    ),
    ("turn", "The right to run transactions for a while. A policy that serializes makes threads wait for one."),
    ("efficiency", "Accesses by attempts that committed, as a share of all accesses."),
    ("fairness", "Jain's index over commits a thread, in the least fair group: 1 if all are equal."),
    ("p50, p99, p99.9", "Percentiles of the time from a transaction's first attempt to its commit, sampled."),
];

pub(super) struct Page {
    pub html: String,
    pub warnings: Vec<String>,
    pub findings: Vec<String>,
}

/// The bytes that each of that many profiles may fill.
pub(super) fn room(profiles: usize) -> usize {
    PROFILES_ROOM / profiles.max(1)
}

pub(super) fn of_recording(section: &Section<'_>) -> Page {
    let warnings = Vec::from_iter(findings::warnings(&section.summary, "The recording"));
    let mut body = Html::default();
    body.element("h2", "Profile").raw(section.body.as_ref().map_or("", |body| &body.0));
    let title = match section.run {
        Some(run) => format!("Contention profile of {} under {}", printable(&run.workload), printable(&run.policy)),
        None => format!("Contention profile of {}", section.label),
    };
    assemble(&title, &[&section.description], warnings, &section.findings, &body)
}

pub(super) fn of_results(
    results: &Results,
    labels: &Labels,
    sections: &[Section<'_>],
    difference: &Html,
    mut warnings: Vec<String>,
) -> Page {
    let runs = &results.runs;
    warnings.extend(verdict::warnings(runs, labels));
    let whose = |section: &Section<'_>| format!("The recording of {}", section.label);
    warnings.extend(sections.iter().flat_map(|section| findings::warnings(&section.summary, &whose(section))));
    let mut body = Html::default();
    if runs.is_empty() {
        warnings.push("No run finished.".to_owned());
    } else {
        comparison::render(&mut body, runs, labels);
    }
    if !results.terms.is_empty() {
        body.element("h3", "What ran");
        body.terms(
            "terms",
            results.terms.iter().take(2 * MAX_NOTES).map(|(name, line)| (printable(name), printable(line))),
        );
    }
    oscillation::render(&mut body, sections);
    body.raw(&difference.0);
    render_profiles(&mut body, sections);

    let title = match runs.first() {
        Some(run) if runs.len() == 1 => format!("{} under {}", printable(&run.workload), labels.of(run)),
        Some(run) if runs.iter().all(|other| other.workload == run.workload) => {
            format!("{}: {} compared", printable(&run.workload), counted(runs.len(), "configuration"))
        }
        _ => counted(runs.len(), "configuration"),
    };
    let about = [&results.command].into_iter().chain(&results.machine).chain(&results.notes);
    let about: Vec<&str> = about.map(String::as_str).filter(|line| !line.is_empty()).take(MAX_NOTES).collect();
    assemble(&title, &about, warnings, &verdict::of_results(runs, labels, sections), &body)
}

fn render_profiles(html: &mut Html, sections: &[Section<'_>]) {
    if !sections.is_empty() {
        html.heading("h2", "Profiles", "Each comes from a run of its own, with the profiler on. Click one to open it.");
    }
    let open = verdict::most_contended(sections);
    for (index, section) in sections.iter().enumerate() {
        let aborted = percent(findings::abort_share(&section.summary));
        html.raw(if Some(index) == open { "<details class=profile open>" } else { "<details class=profile>" });
        html.raw("<summary>").element("b", &section.label);
        html.element("span", &format!("{aborted} of attempts aborted")).raw("</summary>");
        html.help(&section.description);
        match &section.body {
            Some(body) => html.raw(&body.0),
            None => {
                html.raw("<p>This profile has a page of its own: ");
                html.link(section.run.and_then(|run| run.profile.as_deref()), FILE_NAME).raw("</p>")
            }
        };
        html.raw("</details>\n");
    }
}

pub(super) fn assemble(title: &str, about: &[&str], warnings: Vec<String>, findings: &[Finding], body: &Html) -> Page {
    let mut html = Html(format!(
        "<!doctype html>\n{MARK}\n<html lang=en><meta charset=utf-8>\
         <meta name=viewport content=\"width=device-width,initial-scale=1\"><link rel=icon href=\"data:,\">\
         <title>{} · txsched</title>\n<style>{}</style>\n<main>",
        escape(title),
        include_str!("style.css")
    ));
    html.element("h1", title);
    for line in about {
        html.element("p class=about", &shorten(line, 1000));
    }
    for warning in warnings.iter().take(MAX_NOTES) {
        html.element("p class=warning", warning);
    }
    if !findings.is_empty() {
        html.element("h2", "Findings").terms("findings", findings.iter().map(|found| (found.topic, &found.text)));
    }
    html.raw(&body.0).element("h2", "Terms").terms("terms", GLOSSARY).raw("</main></html>\n");
    let findings = findings.iter().map(|finding| format!("{}: {}", finding.topic, finding.text)).collect();
    Page { html: html.0, warnings, findings }
}
