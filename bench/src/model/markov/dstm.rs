//! DSTM's tagged transaction. A state is a phase, and whether somebody has aborted the transaction:
//! it goes on until its next validation, but is in nobody's way.

use super::{Chain, Node, Others, quiet};
use crate::model::phase::{Dstm, Manager, Nth};

pub(super) struct Tagged(pub Manager);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct State {
    phase: Dstm,
    aborted: bool,
}

/// How many variables a transaction has acquired while it is in `phase`.
fn acquired(phase: Dstm) -> usize {
    match phase {
        Dstm::TryAcquire(nth, _)
        | Dstm::BackOff(nth, _)
        | Dstm::AbortConflict(nth)
        | Dstm::AbortTryAcquire(nth)
        | Dstm::Acquiring(nth)
        | Dstm::FailAcquire(nth) => nth,
        Dstm::Validate(nth) => nth + 1,
        Dstm::ValidateCommit | Dstm::Commit => 2,
    }
}

/// Which locator `phase` looks at, if any.
fn looks_at(phase: Dstm) -> Option<Nth> {
    match phase {
        Dstm::TryAcquire(nth, _) | Dstm::AbortTryAcquire(nth) => Some(nth),
        _ => None,
    }
}

impl Chain for Tagged {
    type State = State;
    const START: State = State { phase: Dstm::START, aborted: false };

    fn nanos(&self, state: State) -> f64 {
        state.phase.nanos(self.0) as f64
    }

    fn successors(&self, state: State, first: usize, others: &Others<Self>) -> Vec<(Node<State>, f64)> {
        let State { phase, aborted } = state;
        // The turn that the phase may take, and its probability.
        let hindrance = match (phase, looks_at(phase)) {
            (_, Some(nth)) => {
                let owned =
                    others.any(|other, theirs| !other.aborted && (first ^ nth ^ theirs) < acquired(other.phase));
                Some((phase.on_conflict(nth, self.0), owned))
            }
            // The swap loses to anybody who saw the same free locator a little earlier.
            (Dstm::Acquiring(nth), _) => {
                let looks = others.rate(|other, theirs| looks_at(other.phase) == Some(first ^ nth ^ theirs));
                Some((Dstm::FailAcquire(nth), 1.0 - quiet(looks, self.nanos(state))))
            }
            _ => None,
        };
        let mut phases = vec![(phase.unhindered(), 1.0 - hindrance.map_or(0.0, |(_, p)| p))];
        phases.extend(hindrance.map(|(turn, p)| (Some(turn), p)));

        // It is aborted by whoever looks at a variable that it holds and has no patience left.
        let attacks = others.rate(|other, theirs| {
            looks_at(other.phase).is_some_and(|nth| {
                (theirs ^ nth ^ first) < acquired(phase)
                    && other.phase.on_conflict(nth, self.0) == Dstm::AbortConflict(nth)
            })
        });
        let survives = if aborted { 0.0 } else { quiet(attacks, self.nanos(state)) };
        let validates = matches!(phase, Dstm::Validate(_) | Dstm::ValidateCommit);
        let mut successors = Vec::new();
        for (next, p) in phases {
            let running = |aborted| next.map(|phase| Node::Running(State { phase, aborted }));
            successors.push((running(false).unwrap_or(Node::Committed), p * survives));
            if acquired(phase) > 0 {
                let doomed = running(true).filter(|_| !validates);
                successors.push((doomed.unwrap_or(Node::Aborted), p * (1.0 - survives)));
            }
        }
        successors
    }
}
