//! The settings of a runtime.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use txsched_engines::Engine;

use crate::attempt::Shared;
use crate::os::affinity::{self, Of};
use crate::policy::driver::{MAX_ATTEMPTS, NO_ESCALATION};
use crate::policy::{self, ParseError, Policy};
use crate::runtime::global::GLOBAL_KEY;
use crate::stats::Ledger;
use crate::{DefaultEngine, Runtime};

const QUEUE_CAPACITY: usize = 1024;

static NEXT_KEY: AtomicU64 = AtomicU64::new(GLOBAL_KEY + 1);

/// Sets up a [`Runtime`].
///
/// ```
/// use txsched::engines::Lsa;
/// use txsched::{Runtime, TVar};
///
/// let runtime = Runtime::<Lsa>::builder().policy("pa1").seed(7).build()?;
/// let count = TVar::with_engine(0);
/// runtime.atomically(|tx| count.write(tx, 1));
/// # Ok::<(), txsched::policy::ParseError>(())
/// ```
#[must_use]
pub struct Builder<E: Engine = DefaultEngine> {
    policy: Option<Result<Arc<dyn Policy>, ParseError>>,
    options: E::Options,
    seed: u64,
    max_attempts: u32,
    escalation: bool,
    queue_capacity: usize,
    pin_threads: Option<bool>,
    /// Whether it is the runtime of the free functions, of which only one is ever built.
    pub(crate) global: bool,
}

impl<E: Engine> Default for Builder<E> {
    fn default() -> Self {
        Self {
            policy: None,
            options: E::Options::default(),
            seed: 0,
            max_attempts: MAX_ATTEMPTS,
            escalation: true,
            queue_capacity: QUEUE_CAPACITY,
            pin_threads: None,
            global: false,
        }
    }
}

impl<E: Engine> Builder<E> {
    /// A built-in policy, given as for [`policy::parse`]. The default is `auto`.
    pub fn policy(self, policy: &str) -> Self {
        Self { policy: Some(policy::parse(policy)), ..self }
    }

    /// A policy of the caller's own.
    pub fn custom_policy(self, policy: impl Policy) -> Self {
        Self { policy: Some(Ok(Arc::new(policy))), ..self }
    }

    /// The engine's parameters.
    pub fn engine_options(self, options: E::Options) -> Self {
        Self { options, ..self }
    }

    /// Seeds what the policy and the engine draw at random. Threads get their seeds in the order of their first
    /// transactions.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The attempt at which a transaction that keeps losing is run so that it cannot lose: 128 by default, and no
    /// earlier than the second.
    pub fn max_attempts(self, attempts: u32) -> Self {
        Self { max_attempts: attempts.max(2), ..self }
    }

    /// Whether a transaction that keeps losing is run so that it cannot lose. It is by default.
    ///
    /// Without that, a policy is on its own, as in the papers: transactions can starve or livelock, and
    /// [`max_attempts`](Self::max_attempts) has no effect. A policy that asks for escalation yields instead.
    pub fn escalation(self, on: bool) -> Self {
        Self { escalation: on, ..self }
    }

    /// How many submitted transactions may wait for each worker: 1,024 by default, and at least one.
    pub fn queue_capacity(self, capacity: usize) -> Self {
        Self { queue_capacity: capacity.max(1), ..self }
    }

    /// Whether the runtime may set threads' CPU affinity, on Linux. It then pins each worker to a CPU, and wakes a thread
    /// that is handed a turn on the core whose caches are warm.
    ///
    /// Hardened services forbid that system call, so by default only the policies `car` and `auto:pin=yes` make it.
    pub fn pin_threads(self, pin: bool) -> Self {
        Self { pin_threads: Some(pin), ..self }
    }

    /// Makes the runtime. Its queues are one for each CPU that the calling thread may use, or fewer under a CPU quota.
    ///
    /// # Errors
    ///
    /// If the text given to [`policy`](Self::policy) is not valid.
    pub fn build(mut self) -> Result<Runtime<E>, ParseError> {
        let policy = self.policy.take().unwrap_or_else(|| policy::parse("auto"))?;
        Ok(self.finish(policy))
    }

    pub(crate) fn finish(self, policy: Arc<dyn Policy>) -> Runtime<E> {
        Runtime::from_shared(Shared {
            key: if self.global { GLOBAL_KEY } else { NEXT_KEY.fetch_add(1, Relaxed) },
            engine: E::INFO.name,
            options: Box::new(self.options),
            pins: self.pin_threads.unwrap_or_else(|| policy.pins_threads()),
            policy,
            max_attempts: if self.escalation { self.max_attempts } else { NO_ESCALATION },
            queue_capacity: self.queue_capacity,
            cpus: affinity::usable_cpus(if self.global { Of::Process } else { Of::Thread }),
            ledger: Ledger::default(),
            seeds: AtomicU64::new(fastrand::Rng::with_seed(self.seed).u64(..)),
            closed: AtomicBool::new(false),
        })
    }
}

impl<E: Engine> fmt::Debug for Builder<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("engine", &E::INFO.name).finish_non_exhaustive()
    }
}
