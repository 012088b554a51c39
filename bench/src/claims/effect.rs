//! How large an effect is here, and whether that bears a claim out.

use serde::Serialize;

use crate::harness::Run;
use crate::harness::units::metric;

/// A smaller ratio is no effect.
const NOTICEABLE: f64 = 1.05;

/// Whether a claim holds here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    No,
    /// The medians show at least half the paper's effect, but within the noise.
    Unclear,
    /// The effect is there, but less than half the paper's.
    Weaker,
    Yes,
}

impl From<bool> for Verdict {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

/// One speed over another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ratio {
    pub value: f64,
    /// Whether the two ranges over the repeats are apart.
    pub clear: bool,
}

/// The median, lowest and highest speed.
fn speeds(run: &Run) -> [f64; 3] {
    let [low, high] = run.speed_range().unwrap_or([run.speed(); 2]);
    [run.speed(), low, high]
}

impl Ratio {
    pub fn of(run: &Run, base: &Run) -> Self {
        let ([speed, low, high], [base, base_low, base_high]) = (speeds(run), speeds(base));
        Self { value: if speed == base { 1.0 } else { speed / base }, clear: low > base_high || high < base_low }
    }

    pub fn exact(value: f64) -> Self {
        Self { value, clear: true }
    }

    pub fn inverse(self) -> Self {
        Self { value: self.value.recip(), ..self }
    }

    /// The largest of `ratios`. The largest of several noisy ones is nearly always a gain, so a clear gain goes first.
    pub fn best(ratios: impl IntoIterator<Item = Self>) -> Self {
        let rank = |ratio: &Self| (ratio.clear && ratio.value >= NOTICEABLE, ratio.value);
        let best = ratios.into_iter().max_by(|a, b| rank(a).0.cmp(&rank(b).0).then(a.value.total_cmp(&b.value)));
        best.expect("an experiment has a point")
    }

    /// Whether this bears out a paper's gain of `claimed` times.
    pub fn against(self, claimed: f64) -> Verdict {
        let is_small = |value: f64| value - 1.0 < (claimed - 1.0) / 2.0;
        match self.value {
            value if value < NOTICEABLE.min(claimed) => Verdict::No,
            value if is_small(value) && self.clear => Verdict::Weaker,
            value if is_small(value) => Verdict::No,
            _ if self.clear => Verdict::Yes,
            _ => Verdict::Unclear,
        }
    }

    pub fn gain(self, claimed: f64) -> Ours {
        Ours::new(self, self.against(claimed))
    }
}

impl std::fmt::Display for Ratio {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let noise = if self.clear { "" } else { "~" };
        match self.value {
            f64::INFINITY => write!(f, "the other never committed"),
            2.0.. => write!(f, "{noise}{} times", metric(self.value)),
            _ => write!(f, "{noise}{:+.0}%", ((self.value - 1.0) * 100.0).round() + 0.0),
        }
    }
}

/// Our figure, from one source.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Ours {
    figure: String,
    holds: Verdict,
}

impl Ours {
    pub(super) fn new(figure: impl ToString, holds: impl Into<Verdict>) -> Self {
        Self { figure: figure.to_string(), holds: holds.into() }
    }
}

/// One claim.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Finding {
    pub experiment: &'static str,
    claim: &'static str,
    paper: &'static str,
    measured: Option<Ours>,
    simulated: Option<Ours>,
}

impl Finding {
    pub(super) fn new(claim: &'static str, paper: &'static str, [measured, simulated]: [Option<Ours>; 2]) -> Self {
        Self { experiment: "", claim, paper, measured, simulated }
    }

    pub(super) fn row(&self) -> Vec<String> {
        let word = |ours: &Ours| format!("{:?}", ours.holds).to_lowercase();
        let figure = |ours: &Option<Ours>| ours.as_ref().map_or("not run".to_owned(), |ours| ours.figure.clone());
        let holds = match (&self.measured, &self.simulated) {
            (Some(a), Some(b)) if a.holds != b.holds => format!("measured: {}; simulated: {}", word(a), word(b)),
            (a, b) => a.as_ref().or(b.as_ref()).map(word).unwrap_or_default(),
        };
        let given = [self.experiment, self.claim, self.paper].map(String::from);
        given.into_iter().chain([figure(&self.measured), figure(&self.simulated), holds]).collect()
    }
}

#[cfg(test)]
mod tests {
    use txsched_traces::results::Spread;

    use super::*;

    fn run([min, throughput, max]: [f64; 3]) -> Run {
        let mut run = Run::default();
        (run.figures.throughput, run.spread) = (throughput, Some(Spread::new(3, min, max)));
        run
    }

    #[test]
    fn a_claim_needs_a_clear_effect_of_half_its_size() {
        let over_base = |speeds| Ratio::of(&run(speeds), &run([99.0, 100.0, 101.0]));
        let found = [[130.0; 3], [120.0; 3], [103.0; 3], [50.0; 3], [90.0, 200.0, 300.0]].map(over_base);
        assert_eq!(
            found.map(|ratio| ratio.against(1.6)),
            [Verdict::Yes, Verdict::Weaker, Verdict::No, Verdict::No, Verdict::Unclear]
        );
        assert_eq!(found.map(|ratio| ratio.to_string()), ["+30%", "+20%", "+3%", "-50%", "~2 times"]);
        assert_eq!(Ratio::best(found).value, 1.3);
    }
}
