//! A discrete-event simulation of a machine with any number of cores, on which the real engines and policies run in
//! virtual time. `docs/simulator.md` says what it models, and how far to trust it.
//!
//! One OS thread does it all. The [`kernel`] picks the simulated [`thread`] that is furthest behind, which takes one
//! step of its [`plan`]; the [`world`] calls the engine, and charges what the [`costs`] say. Plans come from a workload's
//! own code, which is [`taped`], or from a recording, for [`what_if`].

mod agenda;
mod caches;
mod calibration;
mod costs;
mod kernel;
mod machine;
mod measure;
mod memory;
mod plan;
mod recorder;
mod rehearsal;
mod run_queue;
mod taped;
#[cfg(test)]
mod tests;
mod thread;
mod what_if;
mod world;

use std::fmt;
use std::time::Duration;

use txsched::policy::{self, Policy};
use txsched::{Runtime, Stats};
use txsched_engines::tape::{self, Tape};
use txsched_traces::recording::Record;

pub use agenda::MAX_CORES;
pub(crate) use costs::Costs;
pub(crate) use measure::Conditions;
pub(crate) use what_if::{Question, Recording};

use self::costs::{Rehearsal, Slowness, Span};
use self::machine::Machine;
use self::plan::Program;
use self::taped::Taped;
use self::world::World;
use crate::harness::{self, Configuration, Run, Settings, Tally};
use crate::workloads::cbench::CBench;
use crate::workloads::{AnyWorkload, Group, Workload};
use crate::{BadInput, Error};

/// The most virtual time that the busy cores of one run may have together. It takes some minutes to simulate.
const MAX_CORE_TIME: Duration = Duration::from_secs(100);

const UNREHEARSED: &str = "the cost file has no timing of this workload with these flags, so its speed is rough";

/// A simulated machine.
pub(crate) struct Simulator {
    pub costs: Costs,
    pub cores: usize,
    shares: calibration::Shares,
}

impl Simulator {
    /// `cores` is from 1 to [`MAX_CORES`].
    pub fn new(costs: Costs, cores: usize) -> Self {
        Self { costs, cores, shares: calibration::Shares::default() }
    }

    /// Finds whatever [`run`](Self::run) would refuse on a machine of `cores` cores, whatever its costs.
    pub fn check(cores: usize, configuration: &Configuration) -> Result<(), Error> {
        let Settings { threads, duration, seed, .. } = configuration.settings;
        let busy = cores.min(threads);
        if duration * busy as u32 > MAX_CORE_TIME {
            return Err(BadInput::new(format!(
                "--duration {duration:?} on {} is more than the limit of a simulation, {MAX_CORE_TIME:?} over all cores",
                harness::units::counted(busy, "busy core"),
            )).into());
        }
        memory::new(&configuration.engine, 0, seed)?;
        match configuration.workload.workload() {
            AnyWorkload::CBench(CBench { calibration: Some(_), .. }) => {
                Err(BadInput::new("--calibration is for real runs; a simulated machine calibrates itself").into())
            }
            AnyWorkload::CBench(cbench) => Ok(cbench.groups(threads).map(drop)?),
            workload if workload.is_timed() => Ok(workload.check(std::slice::from_ref(&configuration.settings))?),
            workload => Err(BadInput::new(format!(
                "{0} cannot be simulated, as its threads run one fixed job and not an operation over and over, as those \
                 of split-array do; record it with `txsched run {0} --out DIR`, and replay that with `txsched what-if DIR`",
                workload.name()
            ))
            .into()),
        }
    }

    /// Simulates one run. The same configuration and costs give the same result.
    pub fn run(&self, configuration: &Configuration) -> Result<Run, Error> {
        Self::check(0, configuration)?;
        let mut workload = configuration.workload.workload().clone();
        if let AnyWorkload::CBench(cbench) = &mut workload {
            cbench.contended = Some(self.contended_share(cbench)?);
        }
        let runtime = Runtime::<Tape>::builder().policy("suicide").build().expect("it is built in");
        let (settings, costs, cores) = (&configuration.settings, &self.costs, self.cores);
        let _alone = machine::alone();
        let mut simulated = None;
        let verdict = workload.conduct(&runtime, settings, &mut |groups, operation| {
            let (cast, first) = cast(groups, settings);
            let operation = &mut |thread, now| operation(first + thread, now);
            let pause = Span::of(settings.work).picos();
            let taped = &mut Taped::new(operation, settings.threads, pause, settings.record.is_some());
            simulated = Some(tape::record(|| simulate(costs, cores, configuration, &cast, taped)));
        })?;
        // The next run should not pay for freeing this one's data.
        txsched::reclaim();
        let Some(mut run) = simulated.transpose()? else { return Err(BadInput::new(verdict.notes.join("; ")).into()) };
        run.verified = run.verified.min(verdict.verified);
        run.figures.metrics.extend(verdict.figures.metrics);
        run.notes.extend(verdict.notes);
        Ok(run)
    }
}

/// The groups of the threads that run, and the workload's number for the first of those threads.
fn cast(groups: &[Group], settings: &Settings) -> (Vec<Group>, usize) {
    let Some(only) = settings.only_thread else { return (groups.to_vec(), 0) };
    let names = groups.iter().flat_map(|group| std::iter::repeat_n(group.name, group.threads));
    (names.skip(only).take(1).map(|name| Group::new(name, 1)).collect(), only)
}

/// Runs `program` as `configuration` says, and writes the recording if that asks for one.
fn simulate(
    costs: &Costs,
    cores: usize,
    configuration: &Configuration,
    groups: &[Group],
    program: &mut dyn Program,
) -> Result<Run, Error> {
    let Configuration { workload, engine, settings, .. } = configuration;
    let policy = &*policy::parse(&configuration.policy).map_err(BadInput::new)?;
    let members = Vec::from_iter(groups.iter().enumerate().flat_map(|(at, group)| vec![at; group.threads]));
    let found = Vec::from_iter(groups.iter().map(|group| costs.slowness(configuration, group.name)));
    let unknown = Rehearsal { ordinary: Slowness::ONE, solo: None };
    let rehearsals = &Vec::from_iter(members.iter().map(|&group| found[group].unwrap_or(unknown)));
    let (threads, seed, end) = (members.len(), settings.seed, Span::of(settings.duration).picos());
    let (max_attempts, record) = (configuration.attempt_limit(), settings.record.is_some());
    let machine = Machine {
        costs,
        rehearsals,
        cores,
        threads,
        engine,
        policy,
        max_attempts,
        seed,
        end,
        max_steps: u64::MAX,
        record,
    };
    let mut world = machine.run(program)?.0;

    let mut run = Run::default();
    (run.workload, run.simulated) = (workload.workload().name().to_owned(), true);
    (run.policy, run.threads, run.seed) = (policy.name(), threads, seed);
    conclude(&mut run, &mut world, groups, &members, end);
    if members.iter().any(|&group| found[group].is_none()) {
        run.notes.push(UNREHEARSED.to_owned());
    }
    configuration.label(&mut run, &world.info);
    run.parameters.insert("cores".to_owned(), cores.to_string());
    if let Some(((dir, _), recorder)) = settings.record.as_ref().zip(world.recorder) {
        let definitions = definitions(&run, cores, policy, members.iter().map(|&group| groups[group].name));
        recorder
            .write(dir, definitions, &|var| program.origin(var), end)
            .map_err(|error| BadInput::file(dir, error))?;
    }
    Ok(run)
}

fn definitions<'a>(run: &Run, cores: usize, policy: &dyn Policy, groups: impl Iterator<Item = &'a str>) -> Vec<Record> {
    let thresholds = policy.thresholds().map(|(low, high)| (low as f32, high as f32));
    let program = [
        Record::Program { name: format!("{} (simulated)", run.workload), cpus: cores as u32 },
        Record::Runtime { id: 0, engine: run.engine.clone(), policy: run.policy.clone(), thresholds },
    ];
    let threads = groups.zip(0..).map(|(group, id)| Record::Thread { id, name: format!("{group}-{id}") });
    program.into_iter().chain(threads).collect()
}

impl fmt::Display for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = self.costs.description();
        write!(f, "{}, with the costs of {source}", harness::units::counted(self.cores, "simulated core"))
    }
}

/// Puts the figures and the verdict into `run`.
fn conclude(run: &mut Run, world: &mut World, groups: &[Group], members: &[usize], end: agenda::Time) {
    let mut total = Stats::default();
    let tallies =
        world.peers.iter().zip(world.latencies.drain(..)).zip(members).map(|((peer, mut latencies), &group)| {
            // A transaction that has not finished has taken at least this long.
            latencies.max = latencies.max.max(peer.began.map_or(0, |began| end.saturating_sub(began) / 1000));
            total += peer.stats;
            Tally { group, commits: peer.stats.commits, latencies, stats: peer.stats, finished_at: end / 1000 }
        });
    let tallies = Vec::from_iter(tallies);
    let counts = [("preemptions", world.kernel.preemptions), ("line_moves", world.caches.moves)];
    run.figures.metrics.extend(counts.map(|(name, count)| (name.to_owned(), count as f64)));
    harness::fill_figures(run, true, end / 1000, &total, groups, &tallies);
    let verdict = machine::verify(world);
    run.verified = Some(verdict.is_ok());
    run.notes.extend(verdict.err().into_iter().chain(world.caveat()));
}
