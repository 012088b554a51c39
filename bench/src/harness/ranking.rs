//! Ranks runs that did the same work, by their speeds round by round.
//!
//! The fastest is picked from the same samples that it is then compared on, so any other could have been in its place.
//! The risk of a wrong interval is therefore divided among the possible rivals (Bonferroni's correction).

use txsched_traces::results::{Run, Versus};

use crate::statistics::PairedRatio;

/// How often an interval may miss. The rest of 5% is left for stopping as soon as a ranking looks settled.
const RISK: f64 = 0.03;
/// The risk of each look after a round. Fifty looks at growing samples come to about five times this.
const RISK_OF_A_LOOK: f64 = 0.002;
/// Speeds that are surely within this factor of each other are as good as equal.
const EQUAL: f64 = 1.03;

/// Whether two runs did the same work.
pub(crate) fn are_rivals(a: &Run, b: &Run) -> bool {
    (&a.workload, a.threads, &a.swept) == (&b.workload, b.threads, &b.swept)
}

/// Whether a run finished, and broke no invariant.
pub(crate) fn is_sound(run: &Run) -> bool {
    run.verified != Some(false) && !run.timed_out
}

/// The position of the fastest among `speeds`, and each one's ratio to it. A speed is that of one round.
fn ratios(speeds: &[&[f64]]) -> Option<(usize, Vec<PairedRatio>)> {
    let rounds = speeds.iter().map(|speeds| speeds.len()).min()?;
    let over = |base: usize| {
        speeds.iter().map(|own| PairedRatio::of(&own[..rounds], &speeds[base][..rounds])).collect::<Option<Vec<_>>>()
    };
    let (best, _) = over(0)?.into_iter().enumerate().rev().max_by(|a, b| a.1.value().total_cmp(&b.1.value()))?;
    Some((best, over(best)?))
}

fn shared(risk: f64, contenders: usize) -> f64 {
    risk / (contenders - 1).max(1) as f64
}

/// Whether each of these rivals is clearly slower than the fastest, or as good as equal to it.
pub(super) fn is_settled(speeds: &[&[f64]]) -> bool {
    let Some((_, ratios)) = ratios(speeds) else { return true };
    let risk = shared(RISK_OF_A_LOOK, speeds.len());
    ratios.iter().all(|ratio| ratio.interval(risk).is_some_and(|[low, high]| high < 1.0 || low * EQUAL > 1.0))
}

/// Sets [`Run::versus_best`] in each sound run that has its [`Run::speeds`].
pub(crate) fn rank(runs: &mut [Run]) {
    let mut left = Vec::from_iter(runs.iter_mut().filter(|run| is_sound(run) && !run.speeds.is_empty()));
    while let Some(first) = left.first().map(|run| Run::clone(run)) {
        let mut rivals = Vec::from_iter(left.extract_if(.., |run| are_rivals(run, &first)));
        let Some((best, ratios)) = ratios(&Vec::from_iter(rivals.iter().map(|run| &run.speeds[..]))) else { continue };
        let risk = shared(RISK, rivals.len());
        for (position, (run, ratio)) in rivals.iter_mut().zip(ratios).enumerate() {
            let interval = if position == best { Some([1.0; 2]) } else { ratio.interval(risk) };
            run.versus_best = Some(Versus::new(ratio.value(), interval));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(threads: usize, speeds: &[f64]) -> Run {
        let mut run = Run::default();
        (run.threads, run.speeds) = (threads, speeds.to_vec());
        run
    }

    #[test]
    fn a_drift_that_all_share_does_not_hide_a_small_lead() {
        let drift = [100.0, 300.0, 50.0, 200.0, 120.0, 80.0];
        let behind = Vec::from_iter(drift.iter().zip([0.89, 0.91].iter().cycle()).map(|(speed, share)| speed * share));
        let mut runs = [run(1, &behind), run(1, &drift), run(2, &[1.0; 6])];
        rank(&mut runs);
        let [behind, best, alone] = runs.map(|run| run.versus_best.unwrap());
        let [low, high] = behind.interval().unwrap();
        assert!(0.88 < low && low < behind.ratio && behind.ratio < high && high < 0.92, "{behind:?}");
        assert_eq!([best, alone], [Versus::new(1.0, Some([1.0; 2])); 2]);
    }

    #[test]
    fn one_round_gives_no_interval_and_a_run_that_timed_out_no_rank() {
        let mut runs = [run(1, &[1.0]), run(1, &[1.0]), run(1, &[9.0])];
        runs[2].timed_out = true;
        rank(&mut runs);
        assert_eq!(runs.map(|run| run.versus_best)[1..], [Some(Versus::new(1.0, None)), None]);
    }
}
