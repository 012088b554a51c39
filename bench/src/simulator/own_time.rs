//! Measures what each workload computes besides its accesses, which the tape cannot tell.
//!
//! It is what one real thread takes beyond a simulated one that computes nothing. No run has more than one thread, so
//! nothing about contention is fitted.

use std::time::Duration;

use txsched::{DefaultEngine, Engine};

use super::costs::Span;
use super::{Costs, Simulator};
use crate::Error;
use crate::harness::{Configuration, Settings, median};
use crate::workloads::{AnyWorkload, Choice};

const REAL: Duration = Duration::from_millis(8);
const REPEATS: usize = 3;
/// A simulation has time for about this many transactions.
const TRANSACTIONS: f64 = 1000.0;

impl Costs {
    /// Times every workload that can be simulated, with its default flags.
    pub fn measure_workloads(&mut self) -> Result<(), Error> {
        AnyWorkload::CATALOG.iter().try_for_each(|(name, _)| self.measure_workload(name))
    }

    /// These costs, with those of one engine and one workload as they are at this moment.
    pub fn refreshed(&self, engine: &str, workload: &str) -> Result<Self, Error> {
        let mut costs = self.clone();
        costs.measure_engine(DefaultEngine::INFO.name)?;
        costs.measure_workload(workload)?;
        if engine != DefaultEngine::INFO.name {
            costs.measure_engine(engine)?;
        }
        Ok(costs)
    }

    /// The one of several [`refreshed`](Self::refreshed) costs under which a transaction of middling size is middling.
    pub fn middle(mut samples: Vec<Self>, engine: &str, workload: &str) -> Self {
        samples.sort_by_key(|costs| {
            let (own, costs) = (costs.own_time(workload), costs.engines[engine]);
            [costs.transaction_ns, costs.write_ns, costs.commit_ns].map(Span::picos).iter().sum::<u64>()
                + 10 * (costs.read_ns.picos() + own.picos())
        });
        samples.swap_remove(samples.len() / 2)
    }

    /// Times the workload `name`, if it can be simulated.
    fn measure_workload(&mut self, name: &str) -> Result<(), Error> {
        // Without this flag `cbench` would first be calibrated.
        let flags = if name == "cbench" { &["--contended", "0.03"][..] } else { &[] };
        let workload = Choice::parse([name].iter().chain(flags)).ok();
        let Some(workload) = workload.filter(|choice| choice.workload().is_timed()) else { return Ok(()) };
        let mut configuration = Configuration::new(workload, DefaultEngine::INFO.name, "suicide", Settings::new(1))?;
        configuration.settings.duration = REAL;
        let runs = (0..REPEATS).map(|_| Ok(configuration.measure()?.figures.throughput));
        let real = median(runs.collect::<Result<Vec<_>, Error>>()?).unwrap_or(0.0);
        configuration.settings.duration = Duration::from_secs_f64((TRANSACTIONS / real).min(0.1));
        let mut nanos = |own| {
            self.workloads.insert(name.to_owned(), Span::of_nanos(own));
            Simulator::new(self.clone(), 1).run(&configuration).map(|run| 1e9 / run.figures.throughput)
        };
        let (bare, with_one) = (nanos(0.0)?, nanos(1.0)?);
        let own = (1e9 / real - bare) / (with_one - bare);
        self.workloads.insert(name.to_owned(), Span::of_nanos(if own.is_finite() { own } else { 0.0 }));
        Ok(())
    }
}
