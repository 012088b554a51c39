//! The fully adaptive rules of Heber, Hendler and Suissa: A_L, A_G and their stabilized forms A_LS and A_GS. Losers
//! sleep behind their winners while the contention level says so, and follow the conventional manager otherwise.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use txsched_engines::sync::Padded;

use super::catalog::Recipe;
use super::level::{Level, Thresholds};
use super::parameters::{Parameters, ParseError};
use super::partial::Serializer;
use super::{Admission, Collision, Context, Policy, Resolution, ThreadPolicy, Verdict};

// The paper gives no values. docs/policies.md says how these were chosen.
const ALPHA: f64 = 0.99;
const THRESHOLD: f64 = 0.2;
/// `high` is this many times `low`, unless that is given.
const HYSTERESIS: f64 = 5.0;
/// How many commits a thread keeps to itself before it adds them to the global level. More would let the level lag
/// behind the aborts of other threads; fewer would make its cache line the bottleneck.
const GLOBAL_BATCH: u32 = 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    Local,
    Global,
}

pub(super) fn plain(parameters: &Parameters<'_>, scope: Scope, manager: Arc<dyn Policy>) -> Result<Recipe, ParseError> {
    let threshold = parameters.fraction("threshold", THRESHOLD)?;
    let thresholds = Thresholds { alpha: parameters.fraction("alpha", ALPHA)?, low: threshold, high: threshold };
    Ok(recipe(thresholds, scope, manager))
}

pub(super) fn stabilized(
    parameters: &Parameters<'_>,
    scope: Scope,
    manager: Arc<dyn Policy>,
) -> Result<Recipe, ParseError> {
    let high = parameters.fraction("high", THRESHOLD)?;
    let low = parameters.fraction("low", high / HYSTERESIS)?;
    if low >= high {
        return Err(parameters.error(format_args!("`low` ({low}) must be below `high` ({high})")));
    }
    Ok(recipe(Thresholds { alpha: parameters.fraction("alpha", ALPHA)?, low, high }, scope, manager))
}

fn recipe(thresholds: Thresholds, scope: Scope, manager: Arc<dyn Policy>) -> Recipe {
    let global = (scope == Scope::Global).then(Arc::default);
    let mut recipe = Recipe::new(move || Adaptive {
        thresholds,
        local: Level::default(),
        global: global.clone(),
        manager: Serializer(manager.for_thread()),
    });
    recipe.thresholds = Some((thresholds.low, thresholds.high));
    recipe.has_shared_level = scope == Scope::Global;
    recipe
}

struct Adaptive {
    thresholds: Thresholds,
    local: Level,
    /// A packed [`Level`], which stands in for `local`. It publishes nothing else, so every access is relaxed.
    global: Option<Arc<Padded<AtomicU64>>>,
    manager: Serializer,
}

impl Adaptive {
    fn update(&mut self, cx: &mut Context<'_>, step: impl Fn(Level, &Thresholds) -> Level) -> Level {
        let step = |level| step(level, &self.thresholds);
        let before = self.global.as_ref().map_or(self.local, |word| {
            let changed = |old| Some(step(Level::unpack(old)).pack()).filter(|&new| new != old);
            let (Ok(old) | Err(old)) = word.fetch_update(Relaxed, Relaxed, changed);
            Level::unpack(old)
        });
        let after = step(before);
        if self.global.is_some() {
            cx.host.touch_shared(after != before);
        }
        if after != self.local || after != before {
            after.report(before, cx);
        }
        self.local = after;
        after
    }
}

impl ThreadPolicy for Adaptive {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        let credit = if self.global.is_some() { GLOBAL_BATCH } else { self.local.commits_in_mode(&self.thresholds) };
        match self.manager.0.begin(cx) {
            Admission::Run(theirs) => Admission::Run(theirs.min(credit)),
            admission => admission,
        }
    }

    fn conflict(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Resolution {
        self.manager.0.conflict(cx, collision)
    }

    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict {
        let serializing = self.update(cx, Level::after_abort).serializing;
        self.manager.abort(cx, collision, serializing)
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        self.update(cx, |level, thresholds| level.after_commits(count, thresholds));
        self.manager.0.commit(cx, count);
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.manager.0.leave(cx);
    }
}
