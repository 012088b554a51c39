//! The baselines: whoever finds a conflict loses it, and nobody is serialized.

use std::time::Duration;

use super::{Collision, Context, ThreadPolicy, Verdict};

/// The first back-off is about as long as a small transaction under contention.
const FIRST_BACK_OFF_NS: u64 = 128;
/// Back-off stops doubling at about a time slice, which is what a preempted opponent may need.
const DOUBLINGS: u32 = 14;

/// A random time below a bound that doubles with `round`.
pub(super) fn exponential(cx: &mut Context<'_>, round: u32) -> Duration {
    Duration::from_nanos(cx.random_below(FIRST_BACK_OFF_NS << round.min(DOUBLINGS)))
}

#[derive(Default)]
pub(super) struct Suicide;

impl ThreadPolicy for Suicide {
    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Restart
    }
}

#[derive(Default)]
pub(super) struct Yield;

impl ThreadPolicy for Yield {
    fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::Yield
    }
}

#[derive(Default)]
pub(super) struct BackOff;

impl ThreadPolicy for BackOff {
    fn abort(&mut self, cx: &mut Context<'_>, _: &Collision) -> Verdict {
        Verdict::BackOff(exponential(cx, cx.aborts()))
    }
}
