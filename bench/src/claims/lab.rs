//! Runs an experiment's configurations, on this machine or a simulated one.

use std::cell::RefCell;
use std::time::Duration;

use txsched_traces::chart::Series;

use super::finding::Ours;
use crate::harness::{Configuration, Rounds, Run, Settings};
use crate::simulator::{Costs, Simulator};
use crate::workloads::Choice;
use crate::{BadInput, Error, runner};

/// A real run of a timed workload. It spans some tens of time slices.
const REAL_DURATION: Duration = Duration::from_millis(50);
/// A real run is given up after this, as it may be in a livelock.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);
const REAL_REPEATS: usize = 8;
const SEEDS: usize = 4;

/// The engines that some experiment simulates. A cost file need have no others.
pub(crate) const SIMULATED_ENGINES: [&str; 4] = ["lsa", "tl2", "sser", "dstm"];

/// Where runs take place.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Machine {
    Real,
    /// So many cores, for so many microseconds.
    Simulated(usize, u64),
}

pub(crate) struct Lab {
    pub costs: RefCell<Costs>,
    /// Whether the costs are this machine's, so that workloads can be timed for them.
    pub rehearses: bool,
    /// The length of every run is multiplied by it.
    pub scale: f64,
    /// The runs whose invariant did not hold.
    pub failures: RefCell<Vec<String>>,
}

/// A workload with its flags, as on the command line.
pub(super) fn configuration(
    workload: &str,
    engine: &str,
    policy: &str,
    threads: usize,
) -> Result<Configuration, BadInput> {
    let mut settings = Settings::new(threads);
    (settings.duration, settings.timeout) = (REAL_DURATION, Some(TIMEOUT));
    Configuration::new(Choice::parse(workload.split(' '))?, engine, policy, settings)
}

impl Lab {
    /// The medians of each configuration, whose repeats take turns.
    pub(super) fn compare(
        &self,
        machine: Machine,
        configurations: impl IntoIterator<Item = Result<Configuration, BadInput>>,
    ) -> Result<Vec<Run>, Error> {
        let mut configurations = configurations.into_iter().collect::<Result<Vec<_>, _>>()?;
        let Machine::Simulated(cores, micros) = machine else { return self.repeat(None, configurations, REAL_REPEATS) };
        configurations.iter_mut().for_each(|it| it.settings.duration = Duration::from_micros(micros));
        self.repeat(Some(&self.simulator(cores, &configurations)?), configurations, SEEDS)
    }

    /// A machine that is ready for `configurations`.
    pub(super) fn simulator(&self, cores: usize, configurations: &[Configuration]) -> Result<Simulator, Error> {
        let mut costs = self.costs.borrow_mut();
        if self.rehearses {
            configurations.iter().try_for_each(|configuration| costs.rehearse(configuration).map(drop))?;
        }
        Ok(Simulator::new(costs.clone(), cores))
    }

    pub(super) fn repeat(
        &self,
        simulator: Option<&Simulator>,
        mut configurations: Vec<Configuration>,
        repeats: usize,
    ) -> Result<Vec<Run>, Error> {
        debug_assert!(simulator.is_none() || configurations.iter().all(|it| SIMULATED_ENGINES.contains(&&*it.engine)));
        configurations.iter_mut().for_each(|it| it.settings.duration = it.settings.duration.mul_f64(self.scale));
        let comparison = runner::repeat(simulator, &configurations, Rounds::exactly(repeats), |_| {});
        for run in comparison.runs.iter().filter(|run| run.verified == Some(false)) {
            let Run { workload, engine, policy, notes, .. } = run;
            self.failures.borrow_mut().push(format!("{workload} on {engine} under {policy}: {}", notes.join("; ")));
        }
        comparison.stopped.map_or(Ok(comparison.runs), Err)
    }

    /// For each of `points`, a run of each of `contenders`.
    pub(super) fn grid<P: Copy, const N: usize>(
        &self,
        machine: Machine,
        points: &[P],
        contenders: [&'static str; N],
        configure: impl Fn(P, &str) -> Result<Configuration, BadInput>,
    ) -> Result<Grid<N>, Error> {
        let cells = points.iter().flat_map(|&point| contenders.map(|contender| configure(point, contender)));
        let rows = self.compare(machine, cells)?.as_chunks().0.to_vec();
        Ok(Grid { machine, contenders, rows })
    }
}

/// A row of runs for each point.
pub(super) struct Grid<const N: usize> {
    pub machine: Machine,
    contenders: [&'static str; N],
    pub rows: Vec<[Run; N]>,
}

impl<const N: usize> Grid<N> {
    /// A line for each contender: solid if it was measured, and dashed if simulated.
    pub fn lines(&self, x: impl Fn(usize) -> f64, y: impl Fn(&Run) -> f64) -> Vec<Series> {
        let line = |(column, name)| {
            let points = self.rows.iter().enumerate().map(|(point, row)| (x(point), y(&row[column]))).collect();
            match self.machine {
                Machine::Real => Series::new(format!("{name}, measured"), points),
                Machine::Simulated(..) => Series::new(format!("{name}, simulated"), points).dashed(),
            }
        };
        self.contenders.iter().enumerate().map(line).collect()
    }
}

/// Our figure from the measured and from the simulated grid.
pub(super) fn both<const N: usize>(grids: &[Grid<N>; 2], judge: impl Fn(&[[Run; N]]) -> Ours) -> [Option<Ours>; 2] {
    grids.each_ref().map(|grid| Some(judge(&grid.rows)))
}

pub(super) fn throughput(run: &Run) -> f64 {
    run.figures.throughput
}

pub(super) const THROUGHPUT: &str = "commits a second";
