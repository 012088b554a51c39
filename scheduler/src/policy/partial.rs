//! PA_k, the partially adaptive rule of Heber, Hendler and Suissa: a transaction follows its conventional manager until
//! its k-th collision, and is serialized from then until it commits.

use std::sync::Arc;

use super::catalog::Recipe;
use super::parameters::{Parameters, ParseError};
use super::{Admission, Collision, Context, Policy, Resolution, ThreadPolicy, Verdict};

pub(super) fn build(parameters: &Parameters<'_>, degree: u32, manager: Arc<dyn Policy>) -> Result<Recipe, ParseError> {
    let degree = parameters.count("k", degree, 1..=1_000_000)?;
    Ok(Recipe::new(move || Partial { degree, collisions: 0, manager: Serializer(manager.for_thread()) }))
}

/// A conventional manager whose losers can be serialized.
///
/// The manager alone resolves each collision, and its waits stand, as in the paper's footnote 2. A transaction is
/// serialized once it has aborted, by its own manager's choice or by its opponent's.
pub(super) struct Serializer(pub(super) Box<dyn ThreadPolicy>);

impl Serializer {
    pub(super) fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision, serializing: bool) -> Verdict {
        let verdict = self.0.abort(cx, collision);
        if serializing && collision.opponent.is_some_and(|winner| winner.live) { Verdict::SleepBehind } else { verdict }
    }
}

struct Partial {
    degree: u32,
    /// The present transaction's.
    collisions: u32,
    manager: Serializer,
}

impl Partial {
    /// Counts `collision` unless it has been counted, and says whether to serialize.
    fn count(&mut self, collision: &Collision) -> bool {
        self.collisions = self.collisions.saturating_add((collision.tries == 0).into());
        self.collisions >= self.degree
    }
}

impl ThreadPolicy for Partial {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        self.manager.0.begin(cx)
    }

    fn conflict(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Resolution {
        self.count(collision);
        self.manager.0.conflict(cx, collision)
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        let serializing = self.count(collision);
        self.manager.abort(cx, collision, serializing)
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        self.collisions = 0;
        self.manager.0.commit(cx, count);
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.collisions = 0;
        self.manager.0.leave(cx);
    }
}
