//! What a profile says, in plain sentences.

use super::advice;
use super::units::{counted, duration, exact, percent, share, sum};
use crate::display::{metric, printable};
use crate::profile::{Oscillation, Profile, Summary};
use crate::recording::{Origin, State};

/// A share of the threads' time that is worth a mention, if it is spent waiting.
const NOTABLE_WAITING: f64 = 0.01;

/// A variable is a hot spot with this share of the aborts, or this many times those of the twentieth.
const HOT_SHARE: f64 = 0.1;
const HOT_FACTOR: u64 = 10;

/// Fewer samples than this single out no function.
pub(super) const FEW_SAMPLES: u64 = 10;

/// Fewer lost samples than this are not worth a warning.
const FEW_DROPPED: u64 = 50;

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
pub(super) fn quoted(origin: &Origin) -> String {
    match (&origin.name, origin.location()) {
        (Some(_), Some(location)) => format!("“{}” ({location})", origin.label()),
        (None, Some(location)) => location,
        (_, None) => format!("“{}”", origin.label()),
    }
}

/// What to change, and where the conflicts are.
pub(super) fn of_conflicts(summary: &Summary) -> Vec<Finding> {
    let findings = [waiting(summary), hottest_variable(summary), costliest_pair(summary), costliest_function(summary)];
    advice::changes(summary).into_iter().chain(findings.into_iter().flatten()).collect()
}

pub(super) fn abort_share(summary: &Summary) -> f64 {
    share(summary.aborts, summary.commits.saturating_add(summary.aborts))
}

pub(super) fn overall(summary: &Summary) -> Finding {
    let commits = exact(summary.commits);
    let text = match (summary.commits, summary.aborts) {
        (0, 0) => "No transaction ended during the recording.".to_owned(),
        (_, 0) => {
            let opening = if waiting_share(summary).is_some() { "All" } else { "None: all" };
            format!("{opening} {commits} transactions committed without an abort.")
        }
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
    let waited = waiting_share(summary).map(|share| match share {
        // Tasks wait side by side on one thread.
        1.0 => format!(" Transactions waited {} in all for one another.", duration(summary.contention_wait)),
        _ => format!(" Threads spent {} of their time waiting for other transactions.", percent(share)),
    });
    Finding::new("Contention", text + &waited.unwrap_or_default())
}

/// The share of the threads' time that went to waiting, if that is worth a mention.
fn waiting_share(summary: &Summary) -> Option<f64> {
    let share = summary.contention_wait / summary.thread_time.max(summary.contention_wait);
    (share >= NOTABLE_WAITING).then_some(share)
}

fn waiting(summary: &Summary) -> Option<Finding> {
    waiting_share(summary)?;
    let mut shares = Vec::from_iter(summary.culprits.iter().map(|it| (it.cost.waiting / summary.contention_wait, it)));
    shares.sort_by(|a, b| b.0.total_cmp(&a.0));
    let major = shares.into_iter().take(3).filter(|&(share, _)| share >= NOTABLE_WAITING);
    let causes = Vec::from_iter(major.map(|(share, it)| format!("{} by {}", percent(share), advice::subject(it))));
    let time = duration(summary.contention_wait);
    let text = match causes[..] {
        [] => format!("{time} of thread time, of which no one variable forced a notable part."),
        _ => format!("{time} of thread time, forced {}.", causes.join(", and ")),
    };
    Some(Finding::new("Waiting", text))
}

fn hottest_variable(summary: &Summary) -> Option<Finding> {
    let hottest = summary.variables.first()?;
    let of_all = |aborts| percent(share(aborts, summary.aborts));
    let name = match (&hottest.origin.name, hottest.origin.location()) {
        _ if let Some(member) = &hottest.member => {
            let made = if hottest.origin.name.is_some() { "" } else { "made at " };
            format!(
                "In the {} {made}{}, {}",
                printable(&member.collection),
                quoted(&hottest.origin),
                member.part.label()
            )
        }
        (Some(_), _) => quoted(&hottest.origin),
        (None, Some(location)) => format!("An unnamed variable created at {location}"),
        (None, None) => "An unnamed variable".to_owned(),
    };
    let mut text = format!("{name} caused {} of the aborts.", of_all(hottest.aborts.count));
    let typical = summary.variables[summary.variables.len().min(20) - 1].aborts.count;
    if share(hottest.aborts.count, summary.aborts) < HOT_SHARE
        && summary.contended_variables > 1
        && hottest.aborts.count / HOT_FACTOR < typical
    {
        text = format!(
            "None stands out: of {} with aborts, the worst caused {}.",
            counted(summary.contended_variables, "variable"),
            of_all(hottest.aborts.count)
        );
        if let Some((origin, aborts)) = summary.creation_sites.first() {
            text += &format!(" Those created at {} caused {} together.", origin.label(), of_all(*aborts));
        }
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
        Some(nanos) if summary.cpus.is_some_and(|cpus| nanos > 2e9 * summary.seconds * f64::from(cpus)) => {
            format!("about {} of thread time, most of it off the CPU", duration(nanos))
        }
        Some(nanos) => format!("about {} of thread time", duration(nanos)),
        None => format!("{} reads and writes", exact(pair.aborts.accesses)),
    };
    let times = counted(pair.aborts.count as usize, "time");
    Some(Finding::new("Costliest pair", format!("{} lost {times} to {winner}, wasting {cost}.", quoted(&pair.loser))))
}

/// The CPU samples that fell in one of `states`.
pub(super) fn samples_in(summary: &Summary, states: &[State]) -> u64 {
    sum(summary.cpu_samples.iter().filter(|(state, _)| states.contains(state)).map(|&(_, samples)| samples))
}

/// A function as a person would name it: `<a::B as c::D>::e::{{closure}}` is a closure in `a::B::e`.
pub(super) fn function_name(function: &Origin) -> String {
    let Some(full) = &function.name else { return quoted(function) };
    let (name, is_closure) = full.split_once("::{").map_or((full.as_str(), false), |(outer, _)| (outer, true));
    let method = name.strip_prefix('<').and_then(|rest| Some((rest.split_once(" as ")?.0, rest.rsplit_once(">::")?.1)));
    let name = method.map_or(name.to_owned(), |(owner, method)| format!("{owner}::{method}"));
    let name = quoted(&Origin { name: Some(name), ..function.clone() });
    if is_closure { format!("a closure in {name}") } else { name }
}

fn costliest_function(summary: &Summary) -> Option<Finding> {
    let function = summary.wasted_functions.first().filter(|function| function.samples >= FEW_SAMPLES)?;
    let wasted = samples_in(summary, &[State::Wasted]);
    let mut text = format!(
        "{} took {} of the CPU time of wasted attempts ({} of {}).",
        function_name(&function.origin).replacen("a closure in “", "A closure in “", 1),
        percent(share(function.samples, wasted)),
        exact(function.samples),
        counted(wasted as usize, "sample")
    );
    if function.origin.file.is_none() {
        text += " Without debug information, that includes all that was inlined into it.";
    }
    Some(Finding::new("Costliest function", text))
}

fn oscillates(oscillation: &Oscillation) -> bool {
    oscillation.switches_per_second / oscillation.levels.max(1) as f64 > OSCILLATING
}

/// A sentence on how `policy` moved between its modes.
pub(super) fn describe_oscillation(policy: &str, oscillation: &Oscillation) -> String {
    let rate = metric(oscillation.switches_per_second);
    let mut text = match oscillation.switches {
        0 => format!("{policy} never changed mode"),
        switches @ 1..10 if !oscillates(oscillation) => {
            format!("{policy} changed mode {}", counted(switches as usize, "time"))
        }
        _ if oscillates(oscillation) => format!("{policy} oscillated, changing mode {rate} times a second"),
        _ => format!("{policy} changed mode {rate} times a second"),
    };
    if let Some(share) = oscillation.serialized_share {
        text += &format!(", and was serializing {} of the time", percent(share));
    }
    text + "."
}

/// The findings of a recording that has no other to be compared with. `is_ours` if it is of a workload of txsched's.
pub(super) fn of_recording(profile: &Profile, summary: &Summary, is_ours: bool) -> Vec<Finding> {
    let mut findings = vec![overall(summary)];
    findings.extend(of_conflicts(summary));
    let mut policies: Vec<&str> = profile.runtimes.values().map(|runtime| runtime.policy.as_str()).take(8).collect();
    policies.dedup();
    let policy = if policies.is_empty() { "The policy".to_owned() } else { policies.join(" and ") };
    if let Some(oscillation) = &summary.oscillation {
        findings.push(Finding::new("Oscillation", describe_oscillation(&policy, oscillation)));
    }
    if summary.commits > 0 || summary.aborts > 0 {
        findings.push(Finding::new("Policy to try", how_to_choose_a_policy(is_ours)));
    }
    findings
}

/// One recording measures no other policy, so this names the commands that do.
fn how_to_choose_a_policy(is_ours: bool) -> String {
    let how = match is_ours {
        true => "“txsched compare” ranks the policies on this workload",
        false => "“txsched tune -- PROGRAM” ranks the policies on your program, and “txsched what-if” simulates them",
    };
    format!("A recording measures only its own policy. {how}.")
}

/// What a reader must know before trusting the figures.
pub(super) fn warnings(summary: &Summary, whose: &str) -> impl Iterator<Item = String> + use<> {
    let cut = summary.cut_short.then(|| {
        format!(
            "{whose} was cut short, by a kill, a full disk or an exit that skipped its end, or is still being \
             written. The report covers its first {}.",
            duration(summary.seconds * 1e9)
        )
    });
    let samples = sum(summary.cpu_samples.iter().map(|&(_, samples)| samples));
    let skewed = samples > 0 && summary.dropped_samples > FEW_DROPPED.max(samples / 10);
    let lost = skewed.then(|| {
        format!(
            "{whose} lost {} stack samples to full buffers, so the shares of functions are rough. Lower the frequency, \
             or raise ulimit -l.",
            exact(summary.dropped_samples)
        )
    });
    cut.into_iter().chain(lost)
}
