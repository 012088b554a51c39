//! From the threads' counts to a run's figures.

use txsched::Stats;
use txsched_traces::results::{self, Figures, Issued, Latency, Run};

use super::Group;
use super::meter::Latencies;
use super::seat::Tally;
use crate::statistics::jain;

/// The metric that holds the reads and writes of a fixed job's average transaction.
pub(crate) const ACCESSES: &str = "accesses_a_commit";

/// Puts the figures into `run`. Without tallies, only what the runtime counted is known.
pub(crate) fn fill(run: &mut Run, timed: bool, nanos: u64, stats: &Stats, groups: &[Group], tallies: &[Tally]) {
    run.seconds = nanos.max(1) as f64 / 1e9;
    for (position, group) in groups.iter().enumerate().filter(|(_, group)| group.threads > 0) {
        let members: Vec<_> = tallies.iter().filter(|tally| tally.group == position).collect();
        let mut own = Stats::default();
        members.iter().for_each(|tally| own += tally.stats);
        let counted = match run.issued {
            _ if group.threads == run.threads => Some(stats),
            // The workers counted, and do not know whose transactions they ran.
            Issued::Submit => None,
            _ => Some(&own),
        };
        let mut figures = of(&members, counted, run.seconds);
        figures.fairness = jain(members.iter().map(|tally| tally.commits));
        if figures.commits == 0 {
            run.notes.push(format!("no thread of group `{}` committed anything", group.name));
        }
        run.groups.push(results::Group::new(group.name, group.threads, figures));
    }
    let mut metrics = std::mem::take(&mut run.figures.metrics);
    if !timed {
        metrics.extend(Run::SECONDS_RANGE.map(|name| (name.to_owned(), run.seconds)));
        let accesses = (stats.commits > 0).then(|| stats.committed_accesses as f64 / stats.commits as f64);
        metrics.extend(accesses.map(|accesses| (ACCESSES.to_owned(), accesses)));
    }
    let fairness = run.groups.iter().filter_map(|group| group.figures.fairness).min_by(f64::total_cmp);
    run.figures = of(&Vec::from_iter(tallies), Some(stats), run.seconds);
    (run.figures.fairness, run.figures.metrics) = (fairness, metrics);
}

fn of(tallies: &[&Tally], stats: Option<&Stats>, seconds: f64) -> Figures {
    let mut figures = Figures::default();
    figures.commits = match (tallies, stats) {
        ([], Some(stats)) => stats.commits,
        _ => tallies.iter().map(|tally| tally.commits).sum(),
    };
    figures.throughput = figures.commits as f64 / seconds;
    figures.latency_ns = latency(tallies);
    if let Some(stats) = stats {
        figures.aborts = Some(stats.aborts);
        figures.efficiency = stats.efficiency();
        figures.serialized = Some(stats.serialized);
        figures.mode_switches = Some(stats.mode_switches);
        figures.escalations = Some(stats.escalations);
    }
    figures
}

fn latency(tallies: &[&Tally]) -> Option<Latency> {
    let mut all = Latencies::new();
    tallies.iter().for_each(|tally| all.merge(&tally.latencies));
    // A bucket's upper edge can lie past the longest sample in it.
    let at = |quantile| all.samples.value_at_quantile(quantile).min(all.max);
    (!all.samples.is_empty()).then(|| Latency::new(at(0.5), at(0.99), at(0.999), all.max))
}

/// The share of a run's attempts that aborted.
pub(crate) fn abort_probability(run: &Run) -> f64 {
    let aborts = run.figures.aborts.expect("only a group's aborts can be unknown");
    aborts as f64 / (aborts + run.figures.commits).max(1) as f64
}

/// Whether a run timed out with hardly anything but aborts.
pub(crate) fn is_livelock(run: &Run) -> bool {
    run.timed_out && abort_probability(run) > 0.99
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fairness_is_that_of_the_least_fair_group() {
        let tally = |group, commits| Tally {
            group,
            commits,
            latencies: Latencies::new(),
            stats: Stats::default(),
            finished_at: 0,
        };
        let groups = [Group::new("even", 2), Group::new("empty", 0), Group::new("skewed", 2), Group::new("starved", 1)];
        let tallies = [tally(0, 1000), tally(0, 1000), tally(2, 8), tally(2, 0), tally(3, 0)];
        let mut run = Run::default();
        fill(&mut run, true, 2_000_000_000, &Stats::default(), &groups, &tallies);
        let fairness: Vec<_> = run.groups.iter().map(|group| group.figures.fairness).collect();
        assert_eq!(fairness, [Some(1.0), Some(0.5), None]);
        assert_eq!((run.figures.fairness, run.figures.throughput), (Some(0.5), 1004.0));
        assert_eq!((run.figures.efficiency, run.figures.latency_ns), (None, None));
        assert_eq!(run.notes, ["no thread of group `starved` committed anything"]);
    }
}
