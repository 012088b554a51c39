//! OSTM's tagged transaction. A state is a phase, how much of the write list another commit has made
//! stale, and how far the thread is through helping somebody else.

use super::{Chain, Node, Others, quiet};
use crate::model::phase::Ostm;

pub(super) struct Tagged;

/// A helper trails the owner, which has all but always decided by the helper's first look. So
/// helping is this fixed detour.
const HELP: [Ostm; 4] = [Ostm::Helping, Ostm::TryAcquire(0), Ostm::Release(0), Ostm::Release(1)];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct State {
    phase: Ostm,
    /// How many entries are stale, in the order opened.
    stale: usize,
    /// Whether it has acquired `x`.
    holds: bool,
    /// The step of the detour that it is in, before it resumes with `phase`.
    helping: Option<usize>,
}

impl State {
    fn owns(self, var: usize) -> bool {
        let has_y = matches!(self.phase, Ostm::ReadCheck | Ostm::DoneCommit | Ostm::Release(_)) && self.stale == 0;
        self.holds && if var == 0 { self.phase != Ostm::Release(1) } else { has_y }
    }

    fn has_status_read_check(self) -> bool {
        self.stale == 0 && matches!(self.phase, Ostm::ReadCheck | Ostm::DoneCommit)
    }

    /// How many entries a commit by another thread would make stale. None can happen once it holds `x`.
    fn exposed(self) -> usize {
        match self.phase {
            Ostm::Write(nth) | Ostm::NoConflict(nth) | Ostm::NoConflictOwned(nth) | Ostm::ConflictResolve(nth) => nth,
            Ostm::TryAcquire(0) | Ostm::Acquiring(0) => 2,
            _ => 0,
        }
    }

    /// Where it goes, leaving aside commits that happen meanwhile.
    fn moves(self, first: usize, others: &Others<Tagged>) -> Vec<(Option<Self>, f64)> {
        let to = |phase| Some(Self { phase, ..self });
        let after_helping = |phase, stale| Some(Self { phase, stale, helping: Some(0), ..self });
        if let Some(step) = self.helping {
            return vec![(Some(Self { helping: Some(step + 1).filter(|&next| next < HELP.len()), ..self }), 1.0)];
        }
        match self.phase {
            Ostm::Write(nth) => {
                let owned = others.any(|other, _| other.owns(first ^ nth));
                let checking = others.any(|other, _| other.has_status_read_check());
                vec![
                    (to(Ostm::NoConflict(nth)), 1.0 - owned),
                    (to(Ostm::NoConflictOwned(nth)), (owned - checking).max(0.0)),
                    (after_helping(Ostm::ConflictResolve(nth), self.stale), checking),
                ]
            }
            Ostm::TryAcquire(0) => {
                let owned = others.any(|other, _| other.owns(0));
                let by_winner = others.any(|other, _| other.owns(0) && other.stale == 0);
                let free = if first < self.stale { Ostm::DoneCommit } else { Ostm::Acquiring(0) };
                vec![
                    (to(free), 1.0 - owned),
                    (after_helping(self.phase, self.stale), (owned - by_winner).max(0.0)),
                    (after_helping(self.phase, 2), by_winner),
                ]
            }
            Ostm::Acquiring(0) if first < self.stale => vec![(to(Ostm::DoneCommit), 1.0)],
            Ostm::Acquiring(0) => vec![(Some(Self { phase: Ostm::TryAcquire(1), holds: true, ..self }), 1.0)],
            Ostm::TryAcquire(_) if self.stale > 0 => vec![(to(Ostm::DoneCommit), 1.0)],
            phase => vec![(phase.unhindered().and_then(to), 1.0)],
        }
    }
}

impl Chain for Tagged {
    type State = State;
    const START: State = State { phase: Ostm::START, stale: 0, holds: false, helping: None };

    fn nanos(&self, state: State) -> f64 {
        state.helping.map_or(state.phase, |step| HELP[step]).nanos() as f64
    }

    fn successors(&self, state: State, first: usize, others: &Others<Self>) -> Vec<(Node<State>, f64)> {
        let commits = others.rate(|other, _| other.phase == Ostm::DoneCommit && other.stale == 0);
        let undisturbed = quiet(commits, self.nanos(state));
        let overtaken = State { stale: state.stale.max(state.exposed()), ..state };
        let mut successors = Vec::new();
        for (state, weight) in [(state, undisturbed), (overtaken, 1.0 - undisturbed)] {
            let end = if state.stale == 0 { Node::Committed } else { Node::Aborted };
            let moves = state.moves(first, others).into_iter();
            successors.extend(moves.map(|(next, p)| (next.map_or(end, Node::Running), p * weight)));
        }
        successors
    }
}
