//! Adaptive transaction scheduling (Yoo and Lee): each thread keeps its own contention intensity, and while that is
//! above a threshold, its transactions start only through one global queue.

use std::sync::Arc;

use super::catalog::Recipe;
use super::level::{Level, Thresholds};
use super::parameters::{Parameters, ParseError};
use super::turnstile::Turnstile;
use super::{Admission, Collision, Context, ThreadPolicy, Verdict};

/// With these, two aborts in a row send a thread to the queue, and one commit or two bring it back.
const ALPHA: f64 = 0.7;
const THRESHOLD: f64 = 0.5;

pub(super) fn build(parameters: &Parameters<'_>) -> Result<Recipe, ParseError> {
    let threshold = parameters.fraction("threshold", THRESHOLD)?;
    let thresholds = Thresholds { alpha: parameters.fraction("alpha", ALPHA)?, low: threshold, high: threshold };
    let queue = Arc::new(Turnstile::default());
    let mut recipe =
        Recipe::new(move || Ats { thresholds, intensity: Level::default(), queue: queue.clone(), queued: false });
    recipe.thresholds = Some((threshold, threshold));
    Ok(recipe)
}

struct Ats {
    thresholds: Thresholds,
    intensity: Level,
    queue: Arc<Turnstile>,
    queued: bool,
}

impl Ats {
    fn move_to(&mut self, cx: &mut Context<'_>, intensity: Level) {
        if intensity != self.intensity {
            intensity.report(self.intensity, cx);
        }
        self.intensity = intensity;
        self.leave(cx);
    }
}

impl ThreadPolicy for Ats {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        if !self.intensity.serializing {
            return Admission::Run(u32::MAX);
        }
        if !std::mem::replace(&mut self.queued, true) {
            self.queue.join(cx, 0);
        }
        self.queue.admit(cx)
    }

    fn abort(&mut self, cx: &mut Context<'_>, _: &Collision) -> Verdict {
        self.move_to(cx, self.intensity.after_abort(&self.thresholds));
        Verdict::Restart
    }

    fn commit(&mut self, cx: &mut Context<'_>, count: u32) {
        self.move_to(cx, self.intensity.after_commits(count, &self.thresholds));
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        if std::mem::take(&mut self.queued) {
            self.queue.leave(cx);
        }
    }
}
