//! What a program sees of an engine: its type, its guarantees and its options.

use std::fmt;

use crate::algorithm::Algorithm;
use crate::threads::ThreadId;

/// The shared state of one variable of the engine `E`.
pub type VarOf<E> = <<E as Engine>::Algorithm as Algorithm>::Var;

/// Seals [`Engine`], whose `INFO` and `ID` unsafe code relies on. Only the registry implements it.
pub trait Registered {}

/// A transactional memory algorithm, chosen as a type parameter.
///
/// Only the engines of this crate can implement it, and its hidden items may change in any version.
///
/// ```compile_fail,E0277
/// use txsched_engines::{Engine, Info, Lsa, Tl2, threads::ThreadId};
///
/// #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
/// struct Impostor;
///
/// impl Engine for Impostor {
///     const INFO: Info = Lsa::INFO;
///     const ID: u8 = Lsa::ID;
///     type Options = ();
///     type Algorithm = <Tl2 as Engine>::Algorithm;
///
///     fn algorithm(thread: ThreadId, options: &(), seed: u64) -> Self::Algorithm {
///         Tl2::algorithm(thread, options, seed)
///     }
/// }
/// ```
pub trait Engine: Registered + Copy + fmt::Debug + Default + Eq + Send + Sync + 'static {
    /// The engine's name and guarantees.
    const INFO: Info;

    /// The engine's parameters. Of an engine that has none, rely only on the bounds: it may gain some.
    type Options: Clone + Default + Send + Sync + 'static;

    /// Reads parameters written as `key=value:key=value`. The empty text gives the defaults.
    ///
    /// # Errors
    ///
    /// A sentence that names the bad parameter and the valid ones.
    #[doc(hidden)]
    fn parse_options(text: &str) -> Result<Self::Options, String> {
        if text.is_empty() {
            Ok(Self::Options::default())
        } else {
            Err(format!("engine `{}` takes no parameters", Self::INFO.name))
        }
    }

    /// Tells engines apart in a thread's status word. Less than [`ENGINE_IDS`](crate::threads::ENGINE_IDS).
    #[doc(hidden)]
    const ID: u8;

    #[doc(hidden)]
    type Algorithm: Algorithm;

    /// Makes the state of one thread. `seed` feeds whatever the algorithm draws at random.
    #[doc(hidden)]
    fn algorithm(thread: ThreadId, options: &Self::Options, seed: u64) -> Self::Algorithm;
}

/// An engine's name and guarantees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its name on the command line.
    pub name: &'static str,
    /// One line on how it works.
    pub summary: &'static str,
    /// What its transactions can observe.
    pub safety: Safety,
    /// What a stalled thread can hold up.
    pub progress: Progress,
    /// Whether other transactions go on beside an irrevocable or escalated one. If not, that one runs alone.
    pub concurrent_irrevocable: bool,
    /// Whether a contention manager can abort the opponent. If not, the transaction that asks aborts itself.
    pub aborts_opponents: bool,
    /// Whether a conflict can name a live opponent. If not, a loser has nobody to sleep behind, and restarts.
    pub names_opponents: bool,
    /// Whether `release` has an effect.
    pub early_release: bool,
}

/// What an engine's transactions can observe. Committed ones are always strictly serializable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Safety {
    /// Every attempt sees a consistent state, even one that will abort.
    Opacity,
    /// SSER+: every attempt sees a consistent state if the data is a tree walked from its root.
    StricterSerializability,
    /// An attempt that will abort may see an inconsistent state.
    StrictSerializability,
}

impl fmt::Display for Safety {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Opacity => "opacity",
            Self::StricterSerializability => "SSER+",
            Self::StrictSerializability => "strict serializability",
        })
    }
}

/// What a stalled thread can hold up.
///
/// This is the engine's own guarantee. Unless [`Info::concurrent_irrevocable`], an escalated or irrevocable transaction
/// runs alone, and holds up even unrelated threads. A runtime's builder can switch escalation off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// It can hold up the transactions that conflict with it.
    Blocking,
    /// A transaction that runs by itself for long enough commits.
    ObstructionFree,
    /// Some transaction always commits.
    LockFree,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Blocking => "blocking",
            Self::ObstructionFree => "obstruction-free",
            Self::LockFree => "lock-free",
        })
    }
}
