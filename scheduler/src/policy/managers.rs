//! The conventional contention managers. Each decides who wins a collision; the loser restarts at once.

use std::time::Duration;

use super::baseline::exponential;
use super::{Admission, Collision, Context, Resolution, ThreadPolicy, Verdict};

/// How often Polite backs off before it aborts the opponent: some 30 µs in all.
const POLITE_TRIES: u32 = 9;
/// Karma's fixed wait between tries.
const KARMA_WAIT: Duration = Duration::from_nanos(500);

/// A [`ThreadPolicy`] whose losers restart, with the given methods.
macro_rules! manager {
    ($name:ident { $($method:item)* }) => {
        #[derive(Default)]
        pub(super) struct $name;

        impl ThreadPolicy for $name {
            $($method)*

            fn abort(&mut self, _: &mut Context<'_>, _: &Collision) -> Verdict {
                Verdict::Restart
            }
        }
    };
}

/// Karma's test: the tries so far make up for the work that the opponent has done beyond ours.
fn has_earned_it(collision: &Collision) -> bool {
    collision.opponent.is_none_or(|opponent| u64::from(collision.tries) + collision.accesses > opponent.accesses)
}

manager!(Random {
    fn conflict(&mut self, cx: &mut Context<'_>, _: &Collision) -> Resolution {
        if cx.random_below(2) == 0 { Resolution::AbortSelf } else { Resolution::AbortOpponent }
    }
});

manager!(Aggressive {
    fn conflict(&mut self, _: &mut Context<'_>, _: &Collision) -> Resolution {
        Resolution::AbortOpponent
    }
});

manager!(Polite {
    fn conflict(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Resolution {
        if collision.tries >= POLITE_TRIES {
            return Resolution::AbortOpponent;
        }
        Resolution::Wait(exponential(cx, collision.tries))
    }
});

manager!(Karma {
    fn conflict(&mut self, _: &mut Context<'_>, collision: &Collision) -> Resolution {
        if has_earned_it(collision) { Resolution::AbortOpponent } else { Resolution::Wait(KARMA_WAIT) }
    }
});

manager!(Polka {
    fn conflict(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Resolution {
        if has_earned_it(collision) {
            return Resolution::AbortOpponent;
        }
        Resolution::Wait(exponential(cx, collision.tries))
    }
});

manager!(Greedy {
    fn begin(&mut self, cx: &mut Context<'_>) -> Admission {
        if *cx.memo() == 0 {
            *cx.memo() = cx.now().as_nanos() as u64 + 1;
        }
        let born = *cx.memo();
        cx.set_priority(born);
        Admission::Run(1)
    }

    fn conflict(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Resolution {
        let me = (*cx.memo(), cx.thread());
        match collision.opponent {
            Some(other) if !other.waiting && (other.priority, other.thread) < me => {
                Resolution::Wait(exponential(cx, collision.tries))
            }
            _ => Resolution::AbortOpponent,
        }
    }
});
