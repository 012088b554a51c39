//! One speed over another, with its interval, and what that says of a claim.

use std::fmt;

use super::finding::{Ours, Verdict};
use super::lab::TIMEOUT;
use crate::harness::Run;
use crate::harness::units::metric;
use crate::statistics::PairedRatio;
use crate::trial::is_livelock;

/// How often an interval may miss. The points of a sweep share it.
const RISK: f64 = 0.05;
/// A smaller ratio is no effect.
const NOTICEABLE: f64 = 1.05;
/// The gain that stands for a paper's "outperforms", where it gives no figure.
pub(super) const AHEAD: f64 = 1.1;
/// One speed matches another while it is this share of it.
const MATCH: f64 = 0.85;

#[derive(Clone, Copy, Debug)]
pub(super) struct Gain {
    pub value: f64,
    low: f64,
    high: f64,
    /// How the base ended, if it did not finish. The gain is then a lower bound.
    unfinished: Option<&'static str>,
}

/// A run's speed in each of its rounds. One that timed out counts as if it had finished just then.
fn speeds(run: &Run, rounds: usize) -> Vec<f64> {
    let at_limit = if run.time_range().is_some() { TIMEOUT.as_secs_f64().recip() } else { run.speed().max(1e-9) };
    match run.speeds.len() {
        _ if !run.timed_out => run.speeds.clone(),
        // It was not repeated, and its one run stands for all.
        0 => vec![at_limit; rounds],
        _ => [&run.speeds[..], &[at_limit]].concat(),
    }
}

impl Gain {
    pub fn of(run: &Run, base: &Run) -> Self {
        Self::at_risk(run, base, RISK)
    }

    fn at_risk(run: &Run, base: &Run, risk: f64) -> Self {
        let rounds = run.speeds.len().max(base.speeds.len()).max(1);
        let unfinished = base.timed_out.then(|| if is_livelock(base) { "livelock" } else { "timed out" });
        Self { unfinished, ..Self::paired(&speeds(run, rounds), &speeds(base, rounds), risk) }
    }

    fn paired(speeds: &[f64], base: &[f64], risk: f64) -> Self {
        let ratio = PairedRatio::of(speeds, base);
        let [low, high] = ratio.and_then(|ratio| ratio.interval(risk)).unwrap_or([0.0, f64::INFINITY]);
        Self { value: ratio.map_or(f64::NAN, |ratio| ratio.value()), low, high, unfinished: None }
    }

    /// A ratio that has no noise.
    pub fn exact(value: f64) -> Self {
        Self { value, low: value, high: value, unfinished: None }
    }

    pub fn inverse(self) -> Self {
        Self { value: self.value.recip(), low: self.high.recip(), high: self.low.recip(), unfinished: None }
    }

    fn is_clear(self) -> bool {
        self.low > 1.0 || self.high < 1.0
    }

    /// Whether this bears out a paper's gain of `claimed` times.
    pub fn against(self, claimed: f64) -> Verdict {
        let half = claimed.midpoint(1.0);
        match self.low > 1.0 {
            true if self.value >= half => Verdict::Yes,
            true if self.value >= NOTICEABLE => Verdict::Weaker,
            _ if self.high < half => Verdict::No,
            _ => Verdict::Unclear,
        }
    }

    pub fn judge(self, claimed: f64) -> Ours {
        Ours::new(self, self.against(claimed))
    }

    /// Whether this is as fast as its base, or faster.
    pub fn keeps_up(self) -> Verdict {
        match () {
            () if self.low >= MATCH => Verdict::Yes,
            () if self.high < MATCH => Verdict::No,
            () => Verdict::Unclear,
        }
    }

    /// Whether the two are equally fast.
    pub fn is_even(self) -> Ours {
        Ours::new(self, self.keeps_up().min(self.inverse().keeps_up()))
    }

    /// With its interval, for a table.
    pub fn in_full(self) -> String {
        match self.unfinished {
            Some(_) => self.to_string(),
            None => format!("{:.2} ({:.2}–{:.2})", self.value, self.low, self.high),
        }
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let noise = if self.is_clear() { "" } else { "~" };
        let size = match self.value {
            2.0.. => format!("{noise}{} times", metric(self.value)),
            _ => format!("{noise}{:+.0}%", ((self.value - 1.0) * 100.0).round() + 0.0),
        };
        match self.unfinished {
            Some(ending) => write!(f, "over {size} ({ending})"),
            None => f.write_str(&size),
        }
    }
}

/// The gains at several points of one experiment, whose rounds took turns.
pub(super) struct Sweep {
    /// From the smallest up. Their intervals hold all at once.
    points: Vec<Gain>,
    /// Their geometric mean, taken round by round.
    pub mean: Gain,
}

impl Sweep {
    /// From each point's run and base. `None` if there is no point.
    pub fn of<'a>(pairs: impl IntoIterator<Item = [&'a Run; 2]>) -> Option<Self> {
        let pairs = Vec::from_iter(pairs);
        let rounds = pairs.iter().flatten().map(|run| run.speeds.len()).max()?.max(1);
        let risk = RISK / pairs.len() as f64;
        let mut points = Vec::from_iter(pairs.iter().map(|[run, base]| Gain::at_risk(run, base, risk)));
        points.sort_by(|a, b| a.value.total_cmp(&b.value));
        let [runs, bases] = [0, 1].map(|side| {
            let all = Vec::from_iter(pairs.iter().map(|pair| speeds(pair[side], rounds)));
            let log = |round: usize| all.iter().map(|speeds| Some(speeds.get(round)?.ln())).sum::<Option<f64>>();
            Vec::from_iter((0..rounds).map_while(log).map(|sum| (sum / all.len() as f64).exp()))
        });
        Some(Self { points, mean: Gain::paired(&runs, &bases, RISK) })
    }

    /// Whether this bears out a paper's gain of up to `claimed` times. A gain at the best point alone is not enough.
    pub fn judge(&self, claimed: f64) -> Ours {
        let best = self.points.iter().map(|gain| gain.against(claimed)).max().unwrap_or(Verdict::No);
        let verdict = match self.mean.low > 1.0 {
            true if self.mean.value >= NOTICEABLE => best.max(Verdict::Weaker),
            true => best,
            false => best.min(Verdict::Weaker),
        };
        Ours::new(self, verdict)
    }

    /// Whether the runs are as fast as their bases at every point.
    pub fn keeps_up(&self) -> Ours {
        let verdict = self.points.iter().map(|gain| gain.keeps_up()).min().unwrap_or(Verdict::No);
        Ours::new(format!("at worst {}", self.points[0]), verdict)
    }
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.points[..] {
            [least, .., most] => write!(f, "{least} to {most}"),
            _ => self.mean.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run whose speed goes `noise` either way from `speed`.
    fn run(speed: f64, noise: f64) -> Run {
        let mut run = Run::default();
        run.speeds = Vec::from_iter([1.0 + noise, (1.0 + noise).recip()].repeat(3).iter().map(|by| speed * by));
        run
    }

    #[test]
    fn a_yes_needs_a_clear_effect_of_half_the_claim_and_a_no_needs_to_rule_that_out() {
        let base = run(100.0, 0.0);
        for (speed, noise, text, verdict) in [
            (140.0, 0.01, "+40%", Verdict::Yes),
            (120.0, 0.01, "+20%", Verdict::Weaker),
            (103.0, 0.01, "+3%", Verdict::No),
            (50.0, 0.01, "-50%", Verdict::No),
            (250.0, 2.0, "~2.5 times", Verdict::Unclear),
            (100.0, 0.5, "~+0%", Verdict::Unclear),
        ] {
            let gain = Gain::of(&run(speed, noise), &base);
            assert_eq!((gain.to_string().as_str(), gain.against(1.6)), (text, verdict));
        }
    }

    #[test]
    fn the_best_point_alone_makes_no_yes() {
        let (base, fast, slow) = (run(100.0, 0.0), run(150.0, 0.01), run(50.0, 0.01));
        let verdict = |other| Sweep::of([[&fast, &base], [other, &base]]).unwrap().judge(1.6).holds;
        assert_eq!([verdict(&base), verdict(&slow)], [Verdict::Yes, Verdict::Weaker]);
    }

    #[test]
    fn a_base_in_a_livelock_gives_a_lower_bound() {
        let mut base = Run::default();
        (base.timed_out, base.figures.commits, base.figures.aborts) = (true, 1, Some(1000));
        base.figures.metrics.extend(Run::SECONDS_RANGE.map(|name| (name.to_owned(), 0.0)));
        let gain = Gain::of(&run(20.0 / TIMEOUT.as_secs_f64(), 0.01), &base);
        assert_eq!((gain.to_string().as_str(), gain.against(24.0)), ("over 20 times (livelock)", Verdict::Yes));
    }
}
