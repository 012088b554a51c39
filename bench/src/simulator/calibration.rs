//! Calibrates `cbench` on the simulated machine, as `txsched calibrate` does on the real one.

use std::cell::RefCell;
use std::time::Duration;

use rustc_hash::FxHashMap;
use txsched::{DefaultEngine, Engine};

use super::Simulator;
use crate::harness::{Configuration, Settings};
use crate::workloads::Choice;
use crate::workloads::cbench::CBench;
use crate::{BadInput, Error};

/// Each halves the range of the share's logarithm.
const BISECTIONS: usize = 10;
/// One probe has time for about this many transactions.
const TRANSACTIONS: f64 = 4000.0;
const TOLERANCE: f64 = 0.02;

/// The shares found so far, by length and the bits of the abort probability.
#[derive(Default)]
pub(super) struct Shares(RefCell<FxHashMap<(usize, u64), f64>>);

impl Simulator {
    pub(super) fn contended_share(&self, cbench: &CBench) -> Result<f64, Error> {
        let key = (cbench.length, cbench.abort_probability.to_bits());
        if let Some(share) = cbench.contended.or_else(|| self.shares.0.borrow().get(&key).copied()) {
            return Ok(share);
        }
        let share = self.calibrate(cbench.length, cbench.abort_probability)?;
        self.shares.0.borrow_mut().insert(key, share);
        Ok(share)
    }

    fn calibrate(&self, length: usize, asked: f64) -> Result<f64, Error> {
        if asked == 0.0 {
            return Ok(0.0);
        }
        // A lone thread would never abort.
        let (engine, machine) = (DefaultEngine::INFO.name, Self::new(self.costs.clone(), self.cores.max(2)));
        let costs = self.costs.engine(engine)?;
        let access = costs.read_ns.nanos() + self.costs.machine.random_ns.nanos();
        let transaction =
            costs.transaction_ns.nanos() + length as f64 * access + 2.0 * self.costs.lines.move_ns.nanos();
        let mut settings = Settings::new(machine.cores);
        let each = (TRANSACTIONS / machine.cores as f64).max(20.0);
        settings.duration = Duration::from_secs_f64((each * transaction / 1e9).clamp(1e-6, 1.0));
        let probe = |share: f64| {
            let workload =
                Choice::parse(["cbench", "--length", &length.to_string(), "--contended", &share.to_string()])?;
            let run = machine.run(&Configuration::new(workload, engine, "random", settings.clone())?)?;
            Ok::<_, Error>(crate::harness::abort_probability(&run))
        };
        let (mut low, mut high, mut most) = (0.001 / length as f64, 1.0, 0.0_f64);
        for _ in 0..BISECTIONS {
            let middle = (low * high).sqrt();
            let found = probe(middle)?;
            most = most.max(found);
            *if found < asked { &mut low } else { &mut high } = middle;
        }
        if most + TOLERANCE < asked {
            let cause = format!("is unreachable with --length {length} on the simulated cores: the most is {most:.2}");
            return Err(BadInput::new(format!("--abort-probability {asked} {cause}")).into());
        }
        Ok((low * high).sqrt())
    }
}
