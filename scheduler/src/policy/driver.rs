//! Calls one thread's policy in the order that [`ThreadPolicy`] promises. The runtime and the simulator both use it,
//! and differ only in their [`Host`] and in how they carry out its answers.

use std::time::Duration;

pub use super::lease::LeasePacing;
use super::{Admission, Cause, Collision, Context, Opponent, Policy, Resolution, ThreadId, ThreadPolicy, Verdict};

/// The default bound on a transaction's attempts. It is above the 100 collisions that `pa100` lets pass.
pub const MAX_ATTEMPTS: u32 = 128;
/// In place of such a bound: no transaction is escalated, whatever it wastes and whatever its policy asks.
pub const NO_ESCALATION: u32 = 0;
/// A transaction that has wasted this many accesses is escalated after [`COSTLY_ATTEMPTS`], as each try costs too much.
const COSTLY_WORK: u64 = 1 << 15;
const COSTLY_ATTEMPTS: u32 = 8;
/// The longest that one operation waits while its attempt holds locks. It breaks any cycle of waiters.
const MAX_WAIT: Duration = Duration::from_millis(10);
/// The most transactions that one admission covers, so that the runtime gets to its own periodic work.
const MAX_GRANT: u32 = 1 << 14;
/// Waits shorter than this spin: sleeping would take longer than they do.
pub const SPIN_LIMIT: Duration = Duration::from_micros(50);

/// How long to wait in this `round` for a thread that will not say when it is done, or `None` to yield. That thread may
/// be running, then may have been preempted, and then may be asleep itself.
pub fn polling_pause(round: u32) -> Option<Duration> {
    match round {
        0..8 => Some(Duration::from_nanos(50 << round)),
        8..16 => None,
        _ => Some(SPIN_LIMIT * (round - 15).min(20)),
    }
}

/// The machine, real or simulated, behind a [`Context`].
pub trait Host {
    fn now(&self) -> Duration;
    fn cores(&self) -> usize;
    fn committed_accesses(&self) -> u64;
    fn is_in_attempt(&self, thread: ThreadId) -> bool;
    fn set_priority(&mut self, priority: u64);
    fn wake(&mut self, thread: ThreadId);
    fn hand_over(&mut self, thread: ThreadId) {
        self.wake(thread);
    }
    /// The calling thread's core, where threads can be sent to cores.
    fn core(&self) -> Option<usize> {
        None
    }
    /// The system's number for the calling thread's CPU, where it tells.
    fn cpu(&self) -> Option<usize> {
        None
    }
    /// Wakes `thread` on `core`, or moves the caller there.
    fn send_to(&mut self, _thread: ThreadId, _core: usize) {
        unreachable!("a host that names cores sends threads to them");
    }
    /// Says whether the transactions that the present `begin` admits may take the solo path. Unless it is called, they
    /// may not.
    fn allow_solo(&mut self, _solo: Solo) {}
    /// Whether the calling thread is on the solo path.
    fn is_solo(&self) -> bool {
        false
    }
    /// Whether the calling thread may have committed a write since it last asked.
    fn take_written(&mut self) -> bool {
        true
    }
    fn note(&mut self, note: Note);
    /// The policy has read or written the state that all its threads share. Only a simulated machine needs telling.
    fn touch_shared(&mut self, _written: bool) {}
}

/// When a thread may run as the only one, with no read set. It needs a policy that [locks at
/// commit](Policy::locks_at_commit), and an engine that has a solo path.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Solo {
    #[default]
    Never,
    /// If nobody else seems busy. The runtime tries now and then, and less often each time that it does not last.
    IfAlone,
    /// The policy keeps its other threads waiting, so the runtime tries at once.
    Now,
    /// At each admission, however short its leases have been. It is for tests of revocation.
    Always,
}

/// What a policy reports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Note {
    Level { level: f64, serializing: bool },
    Switch { level: f64, serializing: bool },
    QueueDepth { queue: usize, depth: usize },
}

/// What a transaction carries from one attempt to the next. Reset it when the transaction finishes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub aborts: u32,
    /// The aborts that the body did not ask for, since it last slept in `retry`.
    pub losses: u32,
    pub queue: Option<usize>,
    pub memo: u64,
    /// How often it has suspended its task, where a thread would have slept.
    pub pauses: u32,
    /// If its priority has lapsed: the patience that it asks for next, and when it may.
    pub lapse: Option<(Duration, std::time::Instant)>,
    /// Whether it has to stay off the solo path.
    pub is_off_solo: bool,
}

pub struct Driver {
    /// How many more transactions may finish before the policy is called.
    credit: u32,
    /// What `credit` was when the policy was last called.
    granted: u32,
    pub progress: Progress,
    /// What the present operation has been told to wait.
    waited: Duration,
    max_attempts: u32,
    thread: ThreadId,
    rng: fastrand::Rng,
    policy: Box<dyn ThreadPolicy>,
}

impl Driver {
    pub fn new(policy: &dyn Policy, thread: ThreadId, seed: u64, max_attempts: u32) -> Self {
        Self::of(policy.for_thread(), thread, seed, max_attempts)
    }

    pub fn of(policy: Box<dyn ThreadPolicy>, thread: ThreadId, seed: u64, max_attempts: u32) -> Self {
        Self {
            credit: 0,
            granted: 0,
            progress: Progress::default(),
            waited: Duration::ZERO,
            max_attempts,
            thread,
            rng: fastrand::Rng::with_seed(seed),
            policy,
        }
    }

    fn call<R>(&mut self, host: &mut dyn Host, call: impl FnOnce(&mut dyn ThreadPolicy, &mut Context<'_>) -> R) -> R {
        let cx = &mut Context { host, progress: &mut self.progress, rng: &mut self.rng, thread: self.thread };
        call(&mut *self.policy, cx)
    }

    fn grant(&mut self, credit: u32) {
        (self.credit, self.granted) = (credit, credit);
    }

    /// Whether the next attempt has to call [`begin`](Self::begin) until that says `Run`.
    #[inline(always)]
    pub fn needs_admission(&self) -> bool {
        self.credit == 0
    }

    pub fn begin(&mut self, host: &mut dyn Host) -> Admission {
        let admission = self.call(host, |policy, cx| policy.begin(cx));
        match admission {
            Admission::Run(credit) => self.grant(credit.clamp(1, MAX_GRANT)),
            Admission::JoinQueue(queue) => self.progress.queue = Some(queue),
            Admission::Park | Admission::ParkFor(_) => {}
        }
        admission
    }

    /// Lets one escalated or irrevocable attempt run without asking, after [`leave`](Self::leave).
    pub fn bypass(&mut self) {
        self.grant(1);
    }

    /// Makes the present transaction the last that its admission covers.
    pub fn cut_short(&mut self) {
        let unused = self.credit.saturating_sub(1);
        (self.credit, self.granted) = (self.credit - unused, self.granted - unused);
    }

    /// Whether the present transaction is the last that its admission covers.
    #[inline(always)]
    pub fn is_last_admitted(&self) -> bool {
        self.credit == 1
    }

    /// Counts a finished transaction. If true, call [`settle`](Self::settle).
    #[inline(always)]
    pub fn finish(&mut self) -> bool {
        self.credit -= 1;
        self.credit == 0
    }

    /// Tells the policy of the transactions that have finished, and ends its admission.
    pub fn settle(&mut self, host: &mut dyn Host) {
        let count = self.granted - self.credit;
        self.grant(0);
        if count > 0 {
            self.call(host, |policy, cx| policy.commit(cx, count));
        }
    }

    pub fn conflict(&mut self, host: &mut dyn Host, collision: &Collision) -> Resolution {
        self.settle(host);
        self.grant(1);
        if collision.tries == 0 {
            self.waited = Duration::ZERO;
        }
        let left = MAX_WAIT.saturating_sub(self.waited);
        let resolution = match self.call(host, |policy, cx| policy.conflict(cx, collision)) {
            _ if left.is_zero() => Resolution::AbortSelf,
            Resolution::Wait(time) => Resolution::Wait(time.min(left)),
            resolution => resolution,
        };
        // Trying again takes time too, so even a policy that never waits runs out.
        self.waited += Duration::from_micros(1);
        if let Resolution::Wait(time) = resolution {
            self.waited += time;
        }
        resolution
    }

    /// The policy's verdict, or `Escalate` if the transaction has lost too often.
    pub fn abort(&mut self, host: &mut dyn Host, collision: &Collision) -> Verdict {
        self.settle(host);
        self.progress.aborts = self.progress.aborts.saturating_add(1);
        let verdict = self.call(host, |policy, cx| policy.abort(cx, collision));
        if collision.cause == Cause::Explicit || self.max_attempts == NO_ESCALATION {
            // A body that restarts itself waits for others to change something, which its escalation would keep them from doing.
            return if verdict == Verdict::Escalate { Verdict::Yield } else { verdict };
        }
        self.progress.losses = self.progress.losses.saturating_add(1);
        let losses = self.progress.losses;
        let starving =
            losses >= self.max_attempts - 1 || (losses >= COSTLY_ATTEMPTS && collision.accesses >= COSTLY_WORK);
        if starving { Verdict::Escalate } else { verdict }
    }

    pub fn leave(&mut self, host: &mut dyn Host) {
        self.settle(host);
        self.call(host, |policy, cx| policy.leave(cx));
    }
}

pub fn collision(cause: Cause, opponent: Option<Opponent>, tries: u32, accesses: u64) -> Collision {
    Collision { cause, opponent, tries, accesses }
}

pub fn opponent(thread: ThreadId, live: bool, waiting: bool, accesses: u64, priority: u64) -> Opponent {
    Opponent { thread, live, waiting, accesses, priority }
}
