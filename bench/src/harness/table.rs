//! Results as text: a table of runs, one of groups, verdicts and notes.

use txsched_traces::results::{Figures, Issued, Run, Versus};

use super::ranking::{are_rivals, is_sound};
use super::units::{columns, counted, metric, nanoseconds};

const UNAVAILABLE: &str = "n/a";
const FIGURES: [&str; 9] = ["aborts", "efficiency", "serialized", "switches", "fairness", "p50", "p99", "p99.9", "max"];

/// The tables that `txsched run` and `txsched compare` print for these runs.
pub fn table(runs: &[Run]) -> String {
    let Some(first) = runs.first() else { return String::new() };
    let keys = Keys::new(runs);
    let sections = [
        heading(first, runs),
        of_runs(runs, &keys),
        of_groups(runs, &keys),
        [verdicts(runs, &keys), notes(runs, &keys)].concat().join("\n"),
    ];
    Vec::from_iter(sections.into_iter().filter(|section| !section.is_empty())).join("\n\n")
}

/// Which columns it takes to tell the runs apart.
struct Keys {
    workload: bool,
    threads: bool,
    engine: bool,
}

impl Keys {
    fn new(runs: &[Run]) -> Self {
        let varies = |differ: fn(&Run, &Run) -> bool| runs.iter().any(|run| differ(run, &runs[0]));
        Self {
            workload: varies(|a, b| a.workload != b.workload),
            threads: varies(|a, b| a.threads != b.threads),
            engine: varies(|a, b| a.engine != b.engine),
        }
    }

    /// The names and values of the columns that say what work was done.
    fn setting(&self, run: &Run) -> Vec<(String, String)> {
        let setting = [
            self.workload.then(|| ("workload".to_owned(), run.workload.clone())),
            run.swept.clone().map(|swept| (swept.name, swept.value)),
            self.threads.then(|| ("threads".to_owned(), run.threads.to_string())),
        ];
        setting.into_iter().flatten().collect()
    }

    fn header(&self, run: &Run) -> Vec<String> {
        let setting = self.setting(run).into_iter().map(|(name, _)| name);
        setting.chain(self.engine.then(|| "engine".to_owned())).chain(["policy".to_owned()]).collect()
    }

    fn cells(&self, run: &Run) -> Vec<String> {
        let setting = self.setting(run).into_iter().map(|(_, value)| value);
        setting.chain(self.engine.then(|| run.engine.clone())).chain([run.policy.clone()]).collect()
    }

    fn contender(&self, run: &Run) -> String {
        if self.engine { format!("{}/{}", run.engine, run.policy) } else { run.policy.clone() }
    }
}

fn heading(first: &Run, runs: &[Run]) -> String {
    let common =
        |text: &dyn Fn(&Run) -> String| Some(text(first)).filter(|own| runs.iter().all(|run| text(run) == *own));
    let shared = first.parameters.iter().filter(|&(name, value)| {
        first.swept.as_ref().is_none_or(|swept| swept.name != *name)
            && runs.iter().all(|run| run.parameters.get(name) == Some(value))
    });
    let flags: String = shared.map(|(name, value)| format!(" --{name} {value}")).collect();
    let repeats = runs.iter().filter_map(|run| Some(run.spread?.repeats)).max().unwrap_or(1);
    let fewest = runs.iter().filter(|run| !run.timed_out).filter_map(|run| Some(run.spread?.repeats)).min();
    let from = fewest.filter(|&fewest| fewest < repeats).map(|fewest| format!("{fewest} to ")).unwrap_or_default();
    let length = if first.time_range().is_some() || first.timed_out {
        String::new()
    } else {
        format!(" of {}", nanoseconds(first.seconds * 1e9))
    };
    let facts = [
        common(&|run| format!("engine {}", run.engine)),
        common(&|run| counted(run.threads, "thread")),
        common(&|run| format!("through {}", if run.issued == Issued::Submit { "submit" } else { "atomically" })),
        common(&|run| format!("seed {}", run.seed)),
        Some(if repeats > 1 { format!("medians of {from}{repeats} runs{length}") } else { format!("one run{length}") }),
        first.simulated.then(|| "simulated".to_owned()),
    ];
    let workload = common(&|run| run.workload.clone()).map(|name| format!("{name}{flags}\n"));
    workload.unwrap_or_default() + &Vec::from_iter(facts.into_iter().flatten()).join(", ")
}

/// The sound runs that did the same work as `run`, fastest first.
fn ranking<'a>(runs: &'a [Run], run: &Run) -> Vec<&'a Run> {
    let mut rivals = Vec::from_iter(runs.iter().filter(|other| are_rivals(other, run) && is_sound(other)));
    Run::sort_fastest_first(&mut rivals);
    rivals
}

/// `None` if nothing was fast enough to compare with. Runs that were not ranked together have no interval.
fn versus(run: &Run, best: &Run) -> Option<Versus> {
    let paired = run.versus_best.filter(|_| best.versus_best.is_some_and(|best| best.ratio == 1.0));
    (best.speed() > 0.0).then(|| paired.unwrap_or(Versus::new(run.speed() / best.speed(), None)))
}

/// Whether `run` may be as fast as `best`: by their paired ratio, or else by whether their repeats overlap.
fn is_within_noise(run: &Run, best: &Run) -> Option<bool> {
    versus(run, best)?.is_within_noise().or_else(|| {
        let ([_, high], [low, _]) = (run.speed_range()?, best.speed_range()?);
        Some(low <= high)
    })
}

fn trouble(run: &Run) -> Option<&'static str> {
    if run.verified == Some(false) { Some("FAILED") } else { run.timed_out.then_some("timed out") }
}

/// The cells under "vs best" and "95% interval".
fn standing(runs: &[Run], run: &Run) -> [String; 2] {
    if let Some(trouble) = trouble(run) {
        return [trouble.to_owned(), String::new()];
    }
    let best = ranking(runs, run)[0];
    if std::ptr::eq(run, best) {
        return ["best".to_owned(), String::new()];
    }
    let noise = if is_within_noise(run, best) == Some(true) { "~" } else { "" };
    let versus = versus(run, best);
    [versus.map(|versus| format!("{noise}{:.2}", versus.ratio)), versus.and_then(|versus| versus.interval_text())]
        .map(available)
}

fn of_runs(runs: &[Run], keys: &Keys) -> String {
    let by_time = runs.iter().any(|run| run.time_range().is_some());
    let repeated = runs.iter().any(|run| run.speed_range().is_some());
    let ranked = runs.iter().any(|run| trouble(run).is_some() || ranking(runs, run).len() > 1);
    let wanted = [by_time, true, repeated, ranked, ranked && repeated];
    let shown = |cells: [String; 5]| cells.into_iter().zip(wanted).filter(|cell| cell.1).map(|cell| cell.0);
    let mut header = keys.header(&runs[0]);
    let labels = header.len();
    header.extend(shown(["time", "commits/s", "spread", "vs best", "95% interval"].map(String::from)));
    header.extend(FIGURES.map(String::from));
    let rows = runs.iter().map(|run| {
        let spread = run.speed_range().filter(|_| run.speed() > 0.0);
        let spread = available(spread.map(|[low, high]| format!("±{:.0}%", 50.0 * (high - low) / run.speed())));
        let [ratio, interval] = standing(runs, run);
        let speed = shown([nanoseconds(run.seconds * 1e9), metric(run.figures.throughput), spread, ratio, interval]);
        keys.cells(run).into_iter().chain(speed).chain(figures(&run.figures)).collect()
    });
    columns(std::iter::once(header).chain(rows), labels)
}

fn of_groups(runs: &[Run], keys: &Keys) -> String {
    if runs.iter().all(|run| run.groups.len() < 2) {
        return String::new();
    }
    let mut header = keys.header(&runs[0]);
    let labels = header.len() + 1;
    header.extend(["group (threads)", "commits/s"].into_iter().chain(FIGURES).map(String::from));
    let rows = runs.iter().flat_map(|run| {
        run.groups.iter().map(|group| {
            let own = [format!("{} ({})", group.name, group.threads), metric(group.figures.throughput)];
            keys.cells(run).into_iter().chain(own).chain(figures(&group.figures)).collect()
        })
    });
    columns(std::iter::once(header).chain(rows), labels)
}

fn available(cell: Option<String>) -> String {
    cell.unwrap_or_else(|| UNAVAILABLE.to_owned())
}

/// The cells under [`FIGURES`].
fn figures(figures: &Figures) -> impl Iterator<Item = String> {
    let count = |count: Option<u64>| available(count.map(|count| metric(count as f64)));
    let counts = [
        count(figures.aborts),
        available(figures.efficiency.map(|efficiency| format!("{efficiency:.3}"))),
        count(figures.serialized),
        count(figures.mode_switches),
        available(figures.fairness.map(|fairness| format!("{fairness:.2}"))),
    ];
    let latency = figures.latency_ns.map(|latency| [latency.p50, latency.p99, latency.p999, latency.max]);
    counts.into_iter().chain((0..4).map(move |at| available(latency.map(|nanos| nanoseconds(nanos[at] as f64)))))
}

/// A sentence for each setting in which several contenders ran.
fn verdicts(runs: &[Run], keys: &Keys) -> Vec<String> {
    let verdict = |run: &Run| {
        let ranking = ranking(runs, run);
        let &[best, second, ..] = &ranking[..] else { return None };
        if !std::ptr::eq(run, best) {
            return None;
        }
        let tied = ranking[1..].iter().filter(|rival| is_within_noise(rival, best) == Some(true));
        let tied: Vec<_> = tied.map(|rival| keys.contender(rival)).collect();
        let lead = format!("{:.2} times {}", versus(second, best)?.ratio.recip(), keys.contender(second));
        let judgement = match is_within_noise(second, best) {
            _ if !tied.is_empty() => format!("but its lead over {} is within the noise (~)", tied.join(", ")),
            Some(_) => format!("{lead}, which is beyond the noise"),
            None => format!("{lead}; without repeats the noise is unknown"),
        };
        let setting: Vec<_> = keys.setting(best).iter().map(|(name, value)| format!("{name} {value}")).collect();
        let setting = if setting.is_empty() { String::new() } else { format!(" with {}", setting.join(", ")) };
        Some(format!("Fastest{setting}: {}, {judgement}.", keys.contender(best)))
    };
    runs.iter().filter_map(verdict).collect()
}

/// Each different note once, with whom it concerns.
fn notes(runs: &[Run], keys: &Keys) -> Vec<String> {
    let mut notes: Vec<(&str, Vec<String>)> = Vec::new();
    for (run, note) in runs.iter().flat_map(|run| run.notes.iter().map(move |note| (run, note))) {
        match notes.iter_mut().find(|(text, _)| text == note) {
            Some((_, concerned)) if concerned.contains(&keys.contender(run)) => {}
            Some((_, concerned)) => concerned.push(keys.contender(run)),
            None => notes.push((note, vec![keys.contender(run)])),
        }
    }
    let mut lines = Vec::new();
    if let [only] = runs {
        let metrics = only.figures.metrics.iter().filter(|(name, _)| !Run::SECONDS_RANGE.contains(&name.as_str()));
        lines.extend(metrics.map(|(name, value)| match value.abs() {
            ..1000.0 => format!("{name}: {}", (value * 1e6).round() / 1e6),
            _ => format!("{name}: {value:.0}"),
        }));
    }
    if runs.iter().all(|run| run.verified == Some(true) && !run.timed_out) {
        lines.push("Verified: the workload's invariant held.".to_owned());
    }
    lines.extend(notes.into_iter().map(|(note, concerned)| format!("Note ({}): {note}.", concerned.join(", "))));
    lines
}

#[cfg(test)]
mod tests {
    use txsched_traces::results::Spread;

    use super::*;

    fn run(policy: &str, [min, throughput, max]: [f64; 3]) -> Run {
        let mut run = Run::default();
        (run.policy, run.verified) = (policy.to_owned(), Some(true));
        (run.figures.throughput, run.spread) = (throughput, Some(Spread::new(3, min, max)));
        run
    }

    fn standings(runs: &[Run]) -> Vec<String> {
        runs.iter().map(|run| standing(runs, run)[0].clone()).collect()
    }

    #[test]
    fn a_paired_interval_decides_where_the_ranges_overlap() {
        let mut runs = [run("a", [10.0, 90.0, 200.0]), run("b", [10.0, 85.0, 200.0]), run("c", [10.0, 80.0, 200.0])];
        for (run, [low, ratio, high]) in runs.iter_mut().zip([[0.9, 0.98, 1.05], [1.0; 3], [0.7, 0.8, 0.9]]) {
            run.versus_best = Some(Versus::new(ratio, Some([low, high])));
        }
        assert_eq!(standings(&runs), ["~0.98", "best", "0.80"]);
        assert!(table(&runs).contains("0.70–0.90") && table(&runs).contains("its lead over a is within the noise"));
    }

    #[test]
    fn without_pairs_a_lead_is_within_the_noise_exactly_if_the_repeats_overlap() {
        let mut runs = [run("a", [70.0, 80.0, 95.0]), run("b", [90.0, 100.0, 110.0]), run("c", [40.0, 50.0, 60.0])];
        assert_eq!(standings(&runs), ["~0.80", "best", "0.50"]);
        assert!(table(&runs).contains("Fastest: b, but its lead over a is within the noise"));
        assert!(table(&runs[1..]).contains("Fastest: b, 2.00 times c, which is beyond the noise"));
        runs.iter_mut().for_each(|run| run.spread = None);
        assert!(table(&runs).contains("the noise is unknown"));
    }

    #[test]
    fn a_run_that_failed_or_timed_out_cannot_win() {
        let mut runs = [run("a", [9.0; 3]), run("b", [9.0; 3]), run("c", [1.0; 3])];
        (runs[0].verified, runs[1].timed_out) = (Some(false), true);
        assert_eq!(standings(&runs), ["FAILED", "timed out", "best"]);
        assert!(!table(&runs).contains("Verified"));
    }

    #[test]
    fn a_fixed_job_is_ranked_by_its_time() {
        let runs = [(2.0, 900.0), (1.0, 100.0)].map(|(seconds, throughput)| {
            let mut run = run("p", [throughput; 3]);
            run.seconds = seconds;
            run.figures.metrics.extend(Run::SECONDS_RANGE.map(|name| (name.to_owned(), seconds)));
            run
        });
        assert_eq!(standings(&runs), ["0.50", "best"]);
    }
}
