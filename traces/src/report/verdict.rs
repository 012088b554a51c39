//! What a comparison says, in plain sentences.

use super::comparison::Labels;
use super::findings::{self, Finding};
use super::section::Section;
use super::units::{counted, duration};
use crate::display::{metric, printable, significant};
use crate::results::Run;

/// Whether two runs did the same work, so that only engine, policy or manner of issue tells them apart.
pub(super) fn is_rival(a: &Run, b: &Run) -> bool {
    (&a.workload, &a.parameters, a.threads, &a.swept, a.simulated)
        == (&b.workload, &b.parameters, b.threads, &b.swept, b.simulated)
}

/// The runs that may be recommended, in the setting with most threads, fastest first.
fn ranking(runs: &[Run]) -> Vec<&Run> {
    let is_sound = |run: &&Run| run.verified != Some(false) && !run.timed_out && run.speed().is_finite();
    let sound = || runs.iter().filter(is_sound);
    let Some(busiest) = sound().max_by_key(|run| run.threads) else { return Vec::new() };
    let mut rivals: Vec<&Run> = sound().filter(|run| is_rival(run, busiest)).collect();
    Run::sort_fastest_first(&mut rivals);
    rivals
}

fn setting(run: &Run) -> String {
    let swept = run.swept.as_ref().map(|swept| format!(" with {} {}", swept.name, swept.value));
    let simulated = if run.simulated { ", in simulation" } else { "" };
    printable(&format!(
        "{}{} at {}{simulated}",
        run.workload,
        swept.unwrap_or_default(),
        counted(run.threads, "thread")
    ))
}

/// The profile in which conflicts show best: that with the greatest share of aborts.
pub(super) fn most_contended(sections: &[Section<'_>]) -> Option<usize> {
    let aborts = |&index: &usize| findings::abort_share(&sections[index].summary);
    (0..sections.len()).rev().max_by(|a, b| aborts(a).total_cmp(&aborts(b)))
}

pub(super) fn of_results(runs: &[Run], labels: &Labels, sections: &[Section<'_>]) -> Vec<Finding> {
    let ranking = ranking(runs);
    let mut found = Vec::from_iter(speed(&ranking, labels));
    if let [only] = sections
        && runs.len() == 1
    {
        found.extend(only.findings.iter().map(|finding| Finding::new(finding.topic, finding.text.clone())));
        return found;
    }
    if let Some(section) = most_contended(sections).map(|index| &sections[index]) {
        let Finding { topic, text } = findings::overall(&section.summary);
        let text = match section.summary.aborts {
            0 => "No profiled run had an abort.".to_owned(),
            _ => format!("Highest under {}: {text} The next findings are from that profile.", section.label),
        };
        found.push(Finding::new(topic, text));
        found.extend(findings::of_conflicts(&section.summary));
    }
    found.extend(oscillation(sections));
    found.extend(recommendation(&ranking, labels));
    found
}

fn speed(ranking: &[&Run], labels: &Labels) -> Option<Finding> {
    let (fastest, slowest) = (ranking.first()?, ranking.last()?);
    let feat = match fastest.time_range() {
        Some(_) => format!("finished in {}", duration(fastest.seconds * 1e9)),
        None => format!("made {} commits a second", metric(fastest.figures.throughput)),
    };
    let mut text = format!("On {}, {} {feat}", setting(fastest), labels.contender(fastest));
    if ranking.len() > 1 && slowest.speed() > 0.0 {
        let ratio = significant(slowest.versus_best.map_or(fastest.speed() / slowest.speed(), |it| it.ratio.recip()));
        text += &format!(": {ratio} times as fast as the slowest, {}", labels.contender(slowest));
    }
    Some(Finding::new(if ranking.len() > 1 { "Fastest" } else { "Speed" }, text + "."))
}

/// The policy that switched most, and its stabilized twin if that ran too.
fn oscillation(sections: &[Section<'_>]) -> Option<Finding> {
    let adaptive =
        || sections.iter().filter_map(|section| Some((section, section.run?, section.summary.oscillation.as_ref()?)));
    let (section, run, worst) =
        adaptive().max_by(|a, b| a.2.switches_per_second.total_cmp(&b.2.switches_per_second))?;
    let mut text = findings::describe_oscillation(&section.label, worst);
    let stabilized = format!("{}s", family(run));
    let twin = adaptive()
        .find(|(_, other, _)| is_rival(run, other) && other.engine == run.engine && family(other) == stabilized);
    if let Some((twin, _, calmer)) = twin {
        text += &findings::describe_oscillation(&format!(" Its stabilized form, {},", twin.label), calmer);
    }
    Some(Finding::new("Oscillation", text))
}

/// A policy's name without its parameters.
pub(super) fn family(run: &Run) -> &str {
    run.policy.split(':').next().unwrap_or_default()
}

fn recommendation(ranking: &[&Run], labels: &Labels) -> Option<Finding> {
    /// Below this, some thread gets well under its share.
    const FAIR: f64 = 0.8;
    let (fastest, others) = ranking.split_first().filter(|(_, others)| !others.is_empty())?;
    let mut text = format!("{}, the fastest here.", labels.contender(fastest));
    let within_noise = |run: &Run| run.versus_best?.is_within_noise();
    if others.iter().any(|run| within_noise(run).is_some()) {
        let close = others.iter().filter(|run| within_noise(run) != Some(false));
        text += &match &Vec::from_iter(close.take(8).map(|run| labels.contender(run)))[..] {
            [] => " Its lead over every other is beyond the noise.".to_owned(),
            close => format!(" Its lead over {} may be noise.", close.join(", ")),
        };
    } else if let Some([low, _]) = fastest.speed_range() {
        let close = others.iter().filter(|run| run.speed_range().is_some_and(|[_, high]| high >= low));
        let close: Vec<String> = close.take(8).map(|run| labels.contender(run)).collect();
        if !close.is_empty() {
            text += &format!(" Its repeats overlap those of {}, so its lead may be noise.", close.join(", "));
        }
    } else if !fastest.simulated {
        text += " It ran once: repeat the comparison before trusting a small lead.";
    }
    if let Some(fairness) = fastest.figures.fairness.filter(|&fairness| fairness < FAIR) {
        text += &format!(" It served threads unevenly (fairness {})", significant(fairness));
        if let Some(fair) = ranking.iter().find(|run| run.figures.fairness >= Some(FAIR)) {
            text += &format!("; the fastest fair choice is {}", labels.contender(fair));
        }
        text.push('.');
    }
    Some(Finding::new("Policy to try", text))
}

/// Runs whose figures must not be taken at face value.
pub(super) fn warnings(runs: &[Run], labels: &Labels) -> Vec<String> {
    let mut warnings = Vec::new();
    for run in runs {
        if run.verified == Some(false) {
            warnings
                .push(format!("Verification failed under {}: the workload's invariant did not hold.", labels.of(run)));
        }
        if run.timed_out {
            warnings.push(format!("{} timed out before its work was done.", labels.of(run)));
        }
    }
    warnings
}
