//! A claim, our figures for it, and their verdicts.

use serde::Serialize;

use crate::harness::{Run, abort_probability};

/// Whether a claim holds here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    /// The experiment did not reach the conditions that the claim is about.
    #[serde(rename = "not tested")]
    NotTested,
    No,
    /// The noise allows both no effect and half the paper's.
    Unclear,
    /// The effect is there, but less than half the paper's, or only at some points.
    Weaker,
    Yes,
}

impl Verdict {
    fn word(self) -> &'static str {
        match self {
            Self::NotTested => "not tested",
            Self::No => "no",
            Self::Unclear => "unclear",
            Self::Weaker => "weaker",
            Self::Yes => "yes",
        }
    }
}

impl From<bool> for Verdict {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

/// Our figure, from one source.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Ours {
    figure: String,
    pub(super) holds: Verdict,
    /// What else the runs showed, that explains the verdict.
    evidence: Option<String>,
}

impl Ours {
    pub(super) fn new(figure: impl ToString, holds: impl Into<Verdict>) -> Self {
        Self { figure: figure.to_string(), holds: holds.into(), evidence: None }
    }

    pub(super) fn because(self, evidence: String) -> Self {
        Self { evidence: Some(evidence), ..self }
    }

    /// Withdraws the verdict unless the experiment reached the paper's conditions.
    pub(super) fn provided(self, reached: bool) -> Self {
        if reached { self } else { Self { holds: Verdict::NotTested, ..self } }
    }
}

/// How much each of these runs lost to conflicts, under its name.
pub(super) fn losses<const N: usize>(runs: [(&str, &Run); N]) -> String {
    let describe = |(name, run): (&str, &Run)| {
        let wasted = run.figures.efficiency.map_or("n/a".to_owned(), |it| format!("{:.0}%", 100.0 * (1.0 - it)));
        format!("`{name}` aborted {:.0}% of attempts and wasted {wasted} of accesses", 100.0 * abort_probability(run))
    };
    runs.map(describe).join("; ")
}

/// [`losses`], under the names of the runs' policies.
pub(super) fn losses_of_policies<const N: usize>(runs: [&Run; N]) -> String {
    losses(runs.map(|run| (run.policy.split(':').next().unwrap_or_default(), run)))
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
        let word = |ours: &Ours| ours.holds.word().to_owned();
        let figure = |ours: &Option<Ours>| ours.as_ref().map_or("not run".to_owned(), |ours| ours.figure.clone());
        let holds = match (&self.measured, &self.simulated) {
            (Some(a), Some(b)) if a.holds != b.holds => format!("measured: {}; simulated: {}", word(a), word(b)),
            (a, b) => a.as_ref().or(b.as_ref()).map(word).unwrap_or_default(),
        };
        let given = [self.experiment, self.claim, self.paper].map(String::from);
        given.into_iter().chain([figure(&self.measured), figure(&self.simulated), holds]).collect()
    }

    /// A line of evidence for each verdict other than "yes".
    pub(super) fn reasons(&self) -> impl Iterator<Item = String> {
        [("measured", &self.measured), ("simulated", &self.simulated)].into_iter().filter_map(move |(source, ours)| {
            let ours = ours.as_ref().filter(|ours| ours.holds != Verdict::Yes)?;
            let (Self { experiment, claim, .. }, verdict) = (self, ours.holds.word());
            Some(format!("- {experiment}, {claim} ({source}: {verdict}): {}.", ours.evidence.as_ref()?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claim_whose_conditions_were_not_reached_is_not_tested_whatever_the_figure() {
        let ours = |holds: bool, reached| Some(Ours::new("+1%", holds).because("few aborts".into()).provided(reached));
        let finding = Finding::new("claim", "paper", [ours(false, false), ours(true, true)]);
        assert_eq!(finding.row()[5], "measured: not tested; simulated: yes");
        assert_eq!(Vec::from_iter(finding.reasons()), ["- , claim (measured: not tested): few aborts."]);
        assert_eq!(serde_json::to_value(ours(true, false)).unwrap()["holds"], "not tested");
    }
}
