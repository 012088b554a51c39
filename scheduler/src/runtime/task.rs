//! Transactions as futures. Each poll runs attempts, and whatever would have the thread sleep suspends the task.
//!
//! A transaction that never has to wait would let a task that loops over it keep its thread for ever. So each thread has
//! a budget of transactions, about a [`SLICE`] long, after which the next one first yields to the executor.

use std::cell::Cell;
use std::future::poll_fn;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use txsched_engines::Engine;

use crate::attempt::{self, Pause, Request, Runner, Source};
use crate::observe::{self, Event, Site, Wait};
use crate::policy::driver::Progress;
use crate::storage::local::Local;
use crate::wait::timer::Alarm;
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
    patience: Patience,
    /// Unless it waits in `retry`, where very many may be.
    put_off: Option<Box<PutOff>>,
    /// What for and since when, if an observer is installed.
    observed: Option<(Wait, Instant)>,
}

struct PutOff {
    until: Instant,
    alarm: Option<Alarm>,
    progress: Progress,
}

impl Paused {
    /// Has `waker` woken when the pause is over. False if it is over now.
    fn subscribe(&mut self, waker: &Waker) -> bool {
        let Some(PutOff { until, alarm, .. }) = self.put_off.as_deref_mut() else {
            return self.patience.subscribe(waker);
        };
        *alarm = if Instant::now() < *until { Alarm::set(*until, waker.clone()) } else { None };
        alarm.is_some()
    }

    #[cold]
    fn after(earlier: Option<Box<Self>>, pause: Pause, site: Site, waker: &Waker) -> Box<Self> {
        let mut paused = earlier.unwrap_or_default();
        let (kind, may_sleep) = match pause {
            Pause::Blocked(watch) => (Wait::Retry, paused.patience.enter(watch, site)),
            Pause::Later(kind, time, progress) => {
                let now = Instant::now();
                let until = now.checked_add(time).unwrap_or(now);
                paused.put_off = Some(Box::new(PutOff { until, alarm: None, progress }));
                (kind, true)
            }
            Pause::Restart | Pause::Move(_) => (Wait::Yield, false),
        };
        paused.observed = (observe::generation() != 0).then(|| (kind, Instant::now()));
        if !(may_sleep && paused.subscribe(waker)) {
            waker.wake_by_ref();
        }
        paused
    }

    fn resume(&mut self) -> Progress {
        self.patience.resume();
        let progress = self.put_off.take().map(|put_off| put_off.progress).unwrap_or_default();
        Progress { is_off_solo: progress.is_off_solo || self.patience.has_slept(), ..progress }
    }
}

impl Stage {
    /// Whether to run it now. If not, the task will be woken.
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
            Self::Paused(paused) => !paused.subscribe(waker),
            Self::Over => panic!("a transaction's future was polled after it had ended"),
        }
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
    let (mut stage, request) = (Stage::New, Request { runner: Runner::Task, ..request });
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
        let progress = paused.as_deref_mut().map(Paused::resume);
        let waited = paused.as_ref().and_then(|paused| paused.observed).map(|(kind, since)| (kind, since.elapsed()));
        let ending =
            attempt::run_until_pause(runtime.key, Source::Runtime(&runtime.shared), request, progress, &mut body);
        // After the attempts, which have introduced this thread to the observer.
        if let Some((kind, time)) = waited {
            Local::with(|local| local.hook.event(&Event::TaskWaited { site: request.site, kind, time }));
        }
        match ending {
            Ok(result) => Poll::Ready(finish(result)),
            Err(pause) => {
                stage = Stage::Paused(Paused::after(paused, pause, request.site, cx.waker()));
                Poll::Pending
            }
        }
    })
}
