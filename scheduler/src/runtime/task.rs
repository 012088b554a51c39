//! Transactions as futures. Each poll runs a round, and whatever would have the thread sleep suspends the task.
//!
//! A transaction that never has to wait would let a task that loops over it keep its thread for ever. So each thread has
//! a budget of transactions, about a [`SLICE`] long, after which the next one first yields to the executor.

use std::cell::Cell;
use std::future::poll_fn;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use txsched_engines::Engine;

use crate::attempt::{self, Pause, Request, Source};
use crate::observe::{self, Event, Wait};
use crate::policy::driver::Progress;
use crate::storage::local::Local;
use crate::wait::watch::{Patience, ROLE, Role};
use crate::{Runtime, Tx, TxResult};

/// Executors look at their timers and sockets once in some dozens of polls, so a poll has to be this short.
const SLICE: Duration = Duration::from_micros(10);
const BUDGETS: (u32, u32) = (2, 512);

thread_local! {
    /// How many more transactions may start without a yield.
    static BUDGET: Cell<u32> = const { Cell::new(16) };
    /// The last budget, and when it was given.
    static GRANTED: Cell<(u32, Option<Instant>)> = const { Cell::new((16, None)) };
}

#[inline]
fn spend_budget() -> bool {
    BUDGET.get().checked_sub(1).map(|left| BUDGET.set(left)).is_some()
}

#[cold]
fn renew_budget() {
    let (now, (last, since)) = (Instant::now(), GRANTED.get());
    let took = since.map_or(SLICE, |since| now - since);
    let budget = ((f64::from(last) * SLICE.div_duration_f64(took).min(2.0)) as u32).clamp(BUDGETS.0, BUDGETS.1);
    GRANTED.set((budget, Some(now)));
    // The transaction that yields is the first of them.
    BUDGET.set(budget - 1);
}

/// Marks the thread as in a task's transaction.
struct Polling(Role);

impl Polling {
    #[inline]
    fn begin() -> Self {
        Self(ROLE.replace(Role::Task))
    }
}

impl Drop for Polling {
    #[inline]
    fn drop(&mut self) {
        if ROLE.replace(if self.0 == Role::Plain { Role::Executor } else { self.0 }) == Role::TaskInTheWay {
            BUDGET.set(0);
        }
    }
}

enum Stage {
    New,
    Yielded,
    Paused(Box<Paused>),
    Over,
}

#[derive(Default)]
struct Paused {
    progress: Progress,
    patience: Patience,
    /// What for and since when, if an observer is installed.
    observed: Option<(Wait, Instant)>,
}

impl Stage {
    /// Whether to run a round now. If not, the task will be woken.
    #[inline]
    fn is_ready(&mut self, waker: &Waker) -> bool {
        match self {
            Self::New if spend_budget() => true,
            _ => self.is_ready_slow(waker),
        }
    }

    fn is_ready_slow(&mut self, waker: &Waker) -> bool {
        match self {
            Self::New => {
                renew_budget();
                *self = Self::Yielded;
                waker.wake_by_ref();
                false
            }
            Self::Yielded => true,
            Self::Paused(paused) => {
                let is_ready = !paused.patience.subscribe(waker);
                if is_ready {
                    paused.patience.resume();
                }
                is_ready
            }
            Self::Over => panic!("a transaction's future was polled after it had ended"),
        }
    }

    #[cold]
    fn paused(paused: Option<Box<Paused>>, pause: Pause, request: Request, waker: &Waker) -> Self {
        let mut paused = paused.unwrap_or_default();
        let kind = if matches!(pause, Pause::Blocked(_)) { Wait::Retry } else { Wait::Turn };
        paused.observed = (observe::generation() != 0).then(|| (kind, Instant::now()));
        let is_asleep = match pause {
            Pause::Blocked(watch) => paused.patience.enter(watch, request.site) && paused.patience.subscribe(waker),
            Pause::Restart => false,
            Pause::Move(progress) => {
                paused.progress = progress;
                false
            }
        };
        if !is_asleep {
            waker.wake_by_ref();
        }
        Self::Paused(paused)
    }
}

/// Runs `body` in the polls of the result, until it commits or cancels. `finish` makes the output of that.
#[inline]
pub(super) fn future<E: Engine, R, X, T>(
    runtime: &Runtime<E>,
    request: Request,
    mut body: impl FnMut(&mut Tx<'_, E>) -> TxResult<Result<R, X>>,
    finish: impl Fn(Result<R, X>) -> T,
) -> impl Future<Output = T> {
    let mut stage = Stage::New;
    poll_fn(move |cx: &mut Context<'_>| {
        if !stage.is_ready(cx.waker()) {
            return Poll::Pending;
        }
        let _polling = Polling::begin();
        // It is a local, so that a panic too passes its wake-up on.
        let mut paused = match std::mem::replace(&mut stage, Stage::Over) {
            Stage::Paused(paused) => Some(paused),
            _ => None,
        };
        let progress = paused.as_mut().map(|paused| std::mem::take(&mut paused.progress));
        let waited = paused.as_ref().and_then(|paused| paused.observed).map(|(kind, since)| (kind, since.elapsed()));
        let ending = attempt::round(runtime.key, Source::Runtime(&runtime.shared), request, progress, &mut body);
        // After the round, which has introduced this thread to the observer.
        if let Some((kind, time)) = waited {
            Local::with(|local| local.hook.event(&Event::TaskWaited { site: request.site, kind, time }));
        }
        match ending {
            Ok(result) => Poll::Ready(finish(result)),
            Err(pause) => {
                stage = Stage::paused(paused, pause, request, cx.waker());
                Poll::Pending
            }
        }
    })
}
