//! Repeats runs in turn, and reduces each contender's to medians.

use std::time::{Duration, Instant};

use txsched_traces::results::{Figures, Latency, Run, Spread};

use super::ranking::{self, are_rivals, is_sound};
use crate::Error;
use crate::statistics::median;

/// The outcome of [`compare`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The medians of each contender that finished a run, in the order given.
    pub runs: Vec<Run>,
    /// What ended the comparison early.
    pub stopped: Option<Error>,
}

/// How many times each contender is measured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rounds {
    fewest: usize,
    pub most: usize,
    budget: Duration,
    /// Whether rounds after the first take the contenders in a random order, so that none always follows the same one.
    shuffled: bool,
}

impl Rounds {
    /// Fewer give no useful interval, so a budget does not cut these.
    const FEWEST: usize = 5;
    /// Fewer say too little about the noise to call a ranking settled.
    const ENOUGH_TO_SETTLE: usize = 10;
    /// An interval narrows with the root of the rounds, so more would buy little.
    const MOST: usize = 60;

    pub fn exactly(count: usize) -> Self {
        Self { fewest: count, most: count, budget: Duration::MAX, shuffled: true }
    }

    /// Until the ranking of each set of rivals is settled, or another round would pass `budget`.
    pub fn until_settled(budget: Duration) -> Self {
        Self { fewest: Self::FEWEST, most: Self::MOST, budget, shuffled: true }
    }
}

/// Measures every contender once, then every one again, so that a drift of the machine falls on all alike.
///
/// A contender that times out is not repeated. After an error, the runs finished so far are kept.
pub fn compare<T>(contenders: &[T], repeats: usize, mut measure: impl FnMut(&T) -> Result<Run, Error>) -> Comparison {
    let rounds = Rounds { shuffled: false, ..Rounds::exactly(repeats) };
    compare_in_rounds(contenders, rounds, |contender, _| measure(contender))
}

/// As [`compare`]. `measure` is also told the number of the round, from 0.
pub(crate) fn compare_in_rounds<T>(
    contenders: &[T],
    rounds: Rounds,
    mut measure: impl FnMut(&T, usize) -> Result<Run, Error>,
) -> Comparison {
    let mut samples = vec![Vec::<Run>::new(); contenders.len()];
    let stopped = run_rounds(&mut samples, rounds, &mut |index, round| measure(&contenders[index], round)).err();
    let mut runs = Vec::from_iter(samples.iter().filter(|runs| !runs.is_empty()).map(|runs| summarize(runs)));
    ranking::rank(&mut runs);
    Comparison { runs, stopped }
}

fn run_rounds(
    samples: &mut [Vec<Run>],
    rounds: Rounds,
    measure: &mut dyn FnMut(usize, usize) -> Result<Run, Error>,
) -> Result<(), Error> {
    let (start, mut rng) = (Instant::now(), fastrand::Rng::with_seed(1));
    // Rivals run one after another, as close in time as they can.
    let mut open = vec![Vec::from_iter(0..samples.len())];
    for round in 0..rounds.most {
        let round_start = start.elapsed();
        for &index in open.iter().flatten() {
            samples[index].push(measure(index, round)?);
        }
        if rounds.shuffled {
            if round == 0 {
                open = sets_of_rivals(samples);
            }
            open.iter_mut().for_each(|rivals| rng.shuffle(rivals));
        }
        open.iter_mut().for_each(|rivals| rivals.retain(|&index| !samples[index][round].timed_out));
        if round + 1 >= rounds.fewest {
            // The next round will take about as long as this one.
            if 2 * start.elapsed() - round_start > rounds.budget {
                break;
            }
            open.retain(|rivals| !is_settled(rivals.iter().map(|&index| &samples[index][..])));
        }
    }
    Ok(())
}

fn sets_of_rivals(samples: &[Vec<Run>]) -> Vec<Vec<usize>> {
    let mut sets: Vec<Vec<usize>> = Vec::new();
    for (index, runs) in samples.iter().enumerate() {
        match sets.iter_mut().find(|set| are_rivals(&samples[set[0]][0], &runs[0])) {
            Some(set) => set.push(index),
            None => sets.push(vec![index]),
        }
    }
    sets
}

fn is_settled<'a>(rivals: impl Iterator<Item = &'a [Run]>) -> bool {
    let speeds = Vec::from_iter(rivals.filter(|runs| runs.iter().all(is_sound)).map(speeds));
    let speeds = Vec::from_iter(speeds.iter().map(Vec::as_slice));
    speeds.len() < 2 || (speeds[0].len() >= Rounds::ENOUGH_TO_SETTLE && ranking::is_settled(&speeds))
}

/// One failure or timeout marks the whole, and figures come from the runs that finished, if any did.
fn summarize(all: &[Run]) -> Run {
    let mut runs: Vec<_> = all.iter().filter(|run| !run.timed_out).collect();
    if runs.is_empty() {
        runs.extend(all);
    }
    let mut summary = runs[0].clone();
    summary.seconds = median(runs.iter().map(|run| run.seconds)).unwrap_or_default();
    summary.figures = medians(&Vec::from_iter(runs.iter().map(|run| &run.figures)));
    for (position, group) in summary.groups.iter_mut().enumerate() {
        group.figures =
            medians(&Vec::from_iter(runs.iter().filter_map(|run| Some(&run.groups.get(position)?.figures))));
    }
    let [min, max] = range(runs.iter().map(|run| run.figures.throughput));
    summary.spread = Some(Spread::new(runs.len(), min, max));
    for (name, seconds) in Run::SECONDS_RANGE.into_iter().zip(range(runs.iter().map(|run| run.seconds))) {
        summary.figures.metrics.entry(name.to_owned()).and_modify(|value| *value = seconds);
    }
    summary.speeds = speeds(all);
    summary.timed_out = all.iter().any(|run| run.timed_out);
    summary.verified = all.iter().filter_map(|run| run.verified).min();
    for note in all.iter().flat_map(|run| &run.notes) {
        if !summary.notes.contains(note) {
            summary.notes.push(note.clone());
        }
    }
    summary
}

/// A run without a commit counts as half of one, so that every ratio is finite.
fn speeds(runs: &[Run]) -> Vec<f64> {
    let speed = |run: &Run| if run.speed() > 0.0 { run.speed() } else { 0.5 / run.seconds };
    runs.iter().filter(|run| !run.timed_out).map(speed).filter(|speed| speed.is_finite()).collect()
}

fn medians(all: &[&Figures]) -> Figures {
    let real = |figure: &dyn Fn(&Figures) -> Option<f64>| median(all.iter().filter_map(|figures| figure(figures)));
    let whole = |figure: &dyn Fn(&Figures) -> Option<u64>| {
        real(&|figures| figure(figures).map(|count| count as f64)).map(|count| count.round() as u64)
    };
    let latency = || {
        Some(Latency::new(
            whole(&|figures| Some(figures.latency_ns?.p50))?,
            whole(&|figures| Some(figures.latency_ns?.p99))?,
            whole(&|figures| Some(figures.latency_ns?.p999))?,
            whole(&|figures| Some(figures.latency_ns?.max))?,
        ))
    };
    let metric = |name: &String| Some((name.clone(), real(&|figures| figures.metrics.get(name).copied())?));
    let mut medians = Figures::default();
    medians.commits = whole(&|figures| Some(figures.commits)).unwrap_or_default();
    medians.aborts = whole(&|figures| figures.aborts);
    medians.throughput = real(&|figures| Some(figures.throughput)).unwrap_or_default();
    medians.efficiency = real(&|figures| figures.efficiency);
    medians.serialized = whole(&|figures| figures.serialized);
    medians.mode_switches = whole(&|figures| figures.mode_switches);
    medians.escalations = whole(&|figures| figures.escalations);
    medians.fairness = real(&|figures| figures.fairness);
    medians.latency_ns = latency();
    medians.metrics = all.iter().flat_map(|figures| figures.metrics.keys()).filter_map(metric).collect();
    medians
}

fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, 0.0], |[min, max], value| [min.min(value), max.max(value)])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(throughput: f64) -> Run {
        let mut run = Run::default();
        (run.figures.throughput, run.verified) = (throughput, Some(true));
        run
    }

    #[test]
    fn repeats_take_turns_and_an_error_keeps_what_has_finished() {
        let mut order = String::new();
        let mut throughputs = [5.0, 10.0, 90.0, 20.0, 7.0].into_iter();
        let comparison = compare(&['a', 'b'], 4, |&name| {
            order.push(name);
            throughputs.next().map(run).ok_or(Error::Interrupted)
        });
        assert_eq!((order.as_str(), comparison.stopped), ("ababab", Some(Error::Interrupted)));
        let found: Vec<_> = comparison.runs.iter().map(|run| (run.figures.throughput, run.spread.unwrap())).collect();
        assert_eq!(found, [(7.0, Spread::new(3, 5.0, 90.0)), (15.0, Spread::new(2, 10.0, 20.0))]);
    }

    /// Whether the second of two contenders is called slower or faster, and after how many rounds. The machine drifts
    /// by a factor of 3, and each run has noise of its own, now and then a halving.
    fn race(seed: u64, true_ratio: f64) -> (bool, usize) {
        let mut rng = crate::Rng::new(seed);
        let rounds = Rounds::until_settled(Duration::MAX);
        let comparison = compare_in_rounds(&[1.0, true_ratio], rounds, |speed, round| {
            let noise = (0.8 + 0.4 * rng.unit()) * if rng.percent(10) { 0.5 } else { 1.0 };
            Ok(run(speed * noise * (1 + round % 3) as f64))
        });
        let differs = comparison.runs.iter().any(|run| run.versus_best.unwrap().is_within_noise() == Some(false));
        (differs, comparison.runs[0].speeds.len())
    }

    #[test]
    fn equals_are_seldom_called_different_and_a_real_lead_ends_the_rounds_early() {
        let false_alarms = (0..300).filter(|&seed| race(seed, 1.0).0).count();
        assert!(false_alarms <= 15, "{false_alarms} of 300");
        let races = Vec::from_iter((0..50).map(|seed| race(seed, 0.5)));
        assert!(races.iter().all(|&(differs, rounds)| differs && rounds < Rounds::MOST / 2), "{races:?}");
    }

    #[test]
    fn a_spent_budget_ends_the_rounds_once_there_are_a_few() {
        let mut speeds = [1.0, 2.0, 3.0].into_iter().cycle();
        let rounds = Rounds::until_settled(Duration::ZERO);
        let comparison = compare_in_rounds(&[(); 2], rounds, |(), _| Ok(run(speeds.next().unwrap())));
        assert!(comparison.runs.iter().all(|run| run.speeds.len() == Rounds::FEWEST));
    }

    #[test]
    fn one_failure_or_timeout_marks_the_summary() {
        let [sound, mut failed, mut stopped] = [1.0, 3.0, 99.0].map(run);
        (failed.verified, failed.notes) = (Some(false), vec!["lost".to_owned()]);
        (stopped.verified, stopped.timed_out) = (None, true);
        let mut runs = [sound, failed, stopped].into_iter();
        let summary = compare(&[()], 9, |()| Ok(runs.next().expect("a timeout ends the repeats"))).runs.remove(0);
        assert_eq!((summary.verified, summary.timed_out, summary.figures.throughput), (Some(false), true, 2.0));
        assert_eq!(summary.notes, ["lost"]);
    }
}
