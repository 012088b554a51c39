//! Repeats runs in turn, and reduces each contender's to medians.

use txsched_traces::results::{Figures, Latency, Run, Spread};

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

/// Measures every contender once, then every one again, so that a drift of the machine falls on all alike.
///
/// A contender that times out is not repeated. After an error, the runs finished so far are kept.
pub fn compare<T>(contenders: &[T], repeats: usize, mut measure: impl FnMut(&T) -> Result<Run, Error>) -> Comparison {
    let mut samples = vec![Vec::<Run>::new(); contenders.len()];
    let outcome = (0..repeats).try_for_each(|_| {
        for (contender, runs) in contenders.iter().zip(&mut samples) {
            if !runs.iter().any(|run| run.timed_out) {
                runs.push(measure(contender)?);
            }
        }
        Ok(())
    });
    let runs = samples.iter().filter(|runs| !runs.is_empty()).map(|runs| summarize(runs)).collect();
    Comparison { runs, stopped: outcome.err() }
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
    summary.timed_out = all.iter().any(|run| run.timed_out);
    summary.verified = all.iter().filter_map(|run| run.verified).min();
    for note in all.iter().flat_map(|run| &run.notes) {
        if !summary.notes.contains(note) {
            summary.notes.push(note.clone());
        }
    }
    summary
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
