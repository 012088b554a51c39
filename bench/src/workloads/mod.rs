//! The workloads. Each is one module with a [`Workload`], and one line in the registry below.
//!
//! ```
//! use txsched::{Engine, TVar};
//! use txsched_bench::harness::Trial;
//! use txsched_bench::workloads::{Failure, Workload, ensure};
//! use txsched_bench::{BadInput, clap};
//!
//! #[derive(Clone, Debug, clap::Args)]
//! struct Counter {
//!     /// Increments by each thread
//!     #[arg(long, default_value_t = 1000)]
//!     increments: usize,
//! }
//!
//! impl Workload for Counter {
//!     const NAME: &str = "counter";
//!     const SUMMARY: &str = "Every thread increments one variable";
//!     const TIMED: bool = false;
//!     type Input = ();
//!
//!     fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
//!         Ok(())
//!     }
//!
//!     fn run<E: Engine>(&self, _: (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
//!         let counter = TVar::<usize, E>::with_engine(0);
//!         trial.to_completion(|worker| {
//!             for _ in 0..self.increments {
//!                 worker.atomically("increment", |tx| counter.modify(tx, |n| n + 1));
//!             }
//!         });
//!         let total = counter.load();
//!         ensure!(total == self.increments * trial.threads(), "counted {total}");
//!         Ok(())
//!     }
//! }
//! ```

#[doc(hidden)]
pub mod asymmetric_list;
#[doc(hidden)]
pub mod bank;
#[doc(hidden)]
pub mod cbench;
mod choice;
#[doc(hidden)]
pub mod int_set;
#[doc(hidden)]
pub mod phases;
#[doc(hidden)]
pub mod random_graph;
#[doc(hidden)]
pub mod split_array;
#[doc(hidden)]
pub mod stamp;
#[doc(hidden)]
pub mod structures;
#[doc(hidden)]
pub mod swarm;
#[doc(hidden)]
pub mod waves;
#[doc(hidden)]
pub mod xy;

pub use crate::trial::{Failure, Group, Workload, ensure};
#[doc(hidden)]
pub use crate::trial::{Size, defaults};
pub use choice::Choice;

use crate::trial::{self, Settings};
use crate::{BadInput, Error};
use txsched::{Engine, Runtime};
use txsched_traces::results::Run;

macro_rules! registry {
    ($($module:ident :: $name:ident,)*) => {
        /// Any of the built-in workloads, with its parameters.
        #[doc(hidden)]
        #[derive(Clone, Debug, clap::Subcommand)]
        #[non_exhaustive]
        pub enum AnyWorkload {
            $(
                #[allow(missing_docs)]
                #[command(name = $module::$name::NAME, about = $module::$name::SUMMARY, long_about = None)]
                $name($module::$name),
            )*
        }

        impl AnyWorkload {
            /// The name and summary of each workload.
            pub const CATALOG: &[(&str, &str)] =
                &[$(($module::$name::NAME, $module::$name::SUMMARY)),*];

            /// See [`Workload::NAME`].
            pub fn name(&self) -> &'static str {
                match self { $(Self::$name(_) => $module::$name::NAME,)* }
            }

            /// See [`Workload::TIMED`].
            pub fn is_timed(&self) -> bool {
                match self { $(Self::$name(_) => $module::$name::TIMED,)* }
            }

            /// See [`Workload::groups`].
            pub(crate) fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
                match self { $(Self::$name(workload) => workload.groups(threads),)* }
            }

            /// See [`trial::check`].
            pub fn check(&self, settings: &[Settings]) -> Result<(), BadInput> {
                match self { $(Self::$name(workload) => trial::check(workload, settings),)* }
            }

            /// See [`trial::conduct`].
            pub(crate) fn conduct(
                &self,
                runtime: &Runtime<txsched_engines::tape::Tape>,
                settings: &Settings,
                conductor: &mut trial::Conductor<'_>,
            ) -> Result<Run, Error> {
                match self { $(Self::$name(workload) => trial::conduct(workload, runtime, settings, conductor),)* }
            }

            /// See [`trial::run`].
            pub fn run<E: Engine>(
                &self,
                runtime: &Runtime<E>,
                settings: &Settings,
            ) -> Result<Run, Error> {
                match self { $(Self::$name(workload) => trial::run(workload, runtime, settings),)* }
            }
        }
    };
}

registry! {
    bank::Bank,
    int_set::List,
    int_set::RbTree,
    int_set::Skiplist,
    split_array::SplitArray,
    xy::Xy,
    cbench::CBench,
    random_graph::RandomGraph,
    asymmetric_list::AsymmetricList,
    phases::Phases,
    waves::Waves,
    stamp::Bayes,
    stamp::Genome,
    stamp::Intruder,
    stamp::Kmeans,
    stamp::Labyrinth,
    stamp::Ssca2,
    stamp::Vacation,
    stamp::Yada,
    swarm::Swarm,
}
