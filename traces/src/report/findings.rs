//! What a profile says, in plain sentences.

use super::units::{counted, duration, exact, percent, share, sum};
use crate::Profile;
use crate::display::metric;
use crate::profile::{Oscillation, Summary};
use crate::recording::Origin;

/// With fewer aborts than this in each attempt, conflicts cost next to nothing.
const FEW_ABORTS: f64 = 0.01;

/// A variable with less than this share of the aborts is not a hot spot.
const HOT_SHARE: f64 = 0.1;

/// A level that switches more often than this, each second, oscillates.
const OSCILLATING: f64 = 20.0;

pub(super) struct Finding {
    pub topic: &'static str,
    pub text: String,
}

impl Finding {
    pub fn new(topic: &'static str, text: String) -> Self {
        Self { topic, text }
    }
}

/// `“name” (file:line)`, or the place alone.
fn quoted(origin: &Origin) -> String {
    match (&origin.name, origin.location()) {
        (Some(_), Some(location)) => format!("“{}” ({location})", origin.label()),
        (None, Some(location)) => location,
        (_, None) => format!("“{}”", origin.label()),
    }
}

/// Where the conflicts are.
pub(super) fn of_conflicts(summary: &Summary) -> Vec<Finding> {
    let findings = [hottest_variable(summary), costliest_pair(summary), costliest_function(summary)];
    findings.into_iter().flatten().collect()
}

pub(super) fn abort_share(summary: &Summary) -> f64 {
    share(summary.aborts, summary.commits.saturating_add(summary.aborts))
}

pub(super) fn overall(summary: &Summary) -> Finding {
    let commits = exact(summary.commits);
    let text = match (summary.commits, summary.aborts) {
        (0, 0) => "No transaction ended during the recording.".to_owned(),
        (_, 0) => format!("None: all {commits} transactions committed without an abort."),
        (_, aborts) => {
            let wasted = summary.efficiency.map(|efficiency| percent(1.0 - efficiency));
            let wasted = wasted.map(|wasted| format!(", and {wasted} of all reads and writes were thrown away"));
            let aborted = percent(abort_share(summary));
            format!(
                "{aborted} of attempts aborted ({} against {commits} commits){}.",
                exact(aborts),
                wasted.unwrap_or_default()
            )
        }
    };
    Finding::new("Contention", text)
}

fn hottest_variable(summary: &Summary) -> Option<Finding> {
    let hottest = summary.variables.first()?;
    let of_all = |aborts| percent(share(aborts, summary.aborts));
    let name = match (&hottest.origin.name, hottest.origin.location()) {
        (Some(_), _) => quoted(&hottest.origin),
        (None, Some(location)) => format!("An unnamed variable created at {location}"),
        (None, None) => "An unnamed variable".to_owned(),
    };
    let mut text = format!("{name} caused {} of the aborts.", of_all(hottest.aborts.count));
    if share(hottest.aborts.count, summary.aborts) < HOT_SHARE && summary.contended_variables > 1 {
        text += &format!(
            " None stands out: conflicts are spread over {}",
            counted(summary.contended_variables, "variable")
        );
        if let Some((origin, aborts)) = summary.creation_sites.first() {
            text += &format!(", {} of them on those created at {}", of_all(*aborts), origin.label());
        }
        text.push('.');
    } else if let Some(next) = summary.variables.get(1) {
        text += &format!(" The next caused {}.", of_all(next.aborts.count));
    }
    Some(Finding::new("Hottest variable", text))
}

fn costliest_pair(summary: &Summary) -> Option<Finding> {
    let pair = summary.pairs.first()?;
    let winner = match &pair.winner {
        Some(winner) if *winner == pair.loser => "the same transaction on another thread".to_owned(),
        Some(winner) => quoted(winner),
        None => "a transaction that the engine could not name".to_owned(),
    };
    let cost = match pair.wasted_nanos {
        Some(nanos) => format!("about {}", duration(nanos)),
        None => format!("{} reads and writes", exact(pair.aborts.accesses)),
    };
    let times = counted(pair.aborts.count as usize, "time");
    Some(Finding::new("Costliest pair", format!("{} lost {times} to {winner}, wasting {cost}.", quoted(&pair.loser))))
}

pub(super) fn wasted_samples(summary: &Summary) -> u64 {
    let wasted = summary.cpu_samples.iter().filter(|(state, _)| *state == crate::recording::State::Wasted);
    sum(wasted.map(|&(_, samples)| samples))
}

fn costliest_function(summary: &Summary) -> Option<Finding> {
    let function = summary.wasted_functions.first()?;
    let wasted = wasted_samples(summary);
    let text = format!(
        "{} took {} of the CPU time of wasted attempts ({} of {}).",
        quoted(&function.origin),
        percent(share(function.samples, wasted)),
        exact(function.samples),
        counted(wasted as usize, "sample")
    );
    Some(Finding::new("Costliest function", text))
}

fn oscillates(oscillation: &Oscillation) -> bool {
    oscillation.switches_per_second / oscillation.levels.max(1) as f64 > OSCILLATING
}

/// A sentence on how `policy` moved between its modes.
pub(super) fn describe_oscillation(policy: &str, oscillation: &Oscillation) -> String {
    let mut text = match oscillation.switches {
        0 => format!("{policy} never changed mode"),
        _ if oscillates(oscillation) => {
            format!("{policy} oscillated, changing mode {} times a second", metric(oscillation.switches_per_second))
        }
        switches => format!("{policy} changed mode {}", counted(switches as usize, "time")),
    };
    if let Some(share) = oscillation.serialized_share {
        text += &format!(", and serialized {} of the time", percent(share));
    }
    text + "."
}

/// The findings of a recording that has no other to be compared with.
pub(super) fn of_recording(profile: &Profile, summary: &Summary) -> Vec<Finding> {
    let mut findings = vec![overall(summary)];
    findings.extend(of_conflicts(summary));
    let mut policies: Vec<&str> = profile.runtimes.values().map(|runtime| runtime.policy.as_str()).take(8).collect();
    policies.dedup();
    let policy = if policies.is_empty() { "The policy".to_owned() } else { policies.join(" and ") };
    if let Some(oscillation) = &summary.oscillation {
        findings.push(Finding::new("Oscillation", describe_oscillation(&policy, oscillation)));
    }
    if summary.commits > 0 || summary.aborts > 0 {
        findings.push(Finding::new("Policy to try", suggestion(&policy, summary)));
    }
    findings
}

/// A rule of thumb, since one recording measures no other policy.
fn suggestion(policy: &str, summary: &Summary) -> String {
    let family = policy.split(':').next().unwrap_or(policy);
    let oscillating = summary.oscillation.as_ref().is_some_and(oscillates);
    let contended = abort_share(summary) >= FEW_ABORTS || summary.efficiency.is_some_and(|share| share < 0.9);
    let (other, reason) = match family {
        "al" if oscillating => ("als", "its two thresholds keep it from oscillating"),
        "ag" if oscillating => ("ags", "its two thresholds keep it from oscillating"),
        _ if !contended => return "No other: few attempts abort, so there is little left to save.".to_owned(),
        "auto" => ("pa1", "it puts every loser to sleep behind its winner"),
        _ => ("auto", "it serializes transactions for as long as that is faster"),
    };
    format!(
        "{other}, because {reason}. This is a rule of thumb, not a measurement: run again with TXSCHED_POLICY={other}, \
         or give that policy to your runtime."
    )
}

/// What a reader must know before trusting the figures.
pub(super) fn warning(summary: &Summary, whose: &str) -> Option<String> {
    summary.cut_short.then(|| {
        format!(
            "{whose} was cut short, by a kill, a full disk or an exit that skipped its end, or is still being \
             written. The report covers its first {}.",
            duration(summary.seconds * 1e9)
        )
    })
}
