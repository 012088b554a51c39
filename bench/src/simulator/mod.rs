//! A discrete-event simulation of a machine with any number of cores, on which the real engines and policies run in
//! virtual time. `docs/simulator.md` says what it models, and how far to trust it.
//!
//! One OS thread does it all. The [`kernel`] picks the simulated [`thread`] that is furthest behind, which takes one
//! step of its [script](scripts); the [`world`] calls the engine, and charges what the [`costs`] say.

mod agenda;
mod caches;
mod calibration;
mod costs;
mod kernel;
mod measure;
mod memory;
mod recorder;
mod scripts;
#[cfg(test)]
mod tests;
mod thread;
mod world;

use std::cell::RefCell;
use std::fmt;
use std::task::{Context, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use txsched::Stats;
use txsched::policy::driver::Driver;
use txsched::policy::{self, Policy};
use txsched_engines::algorithm::Word;
use txsched_traces::recording::Record;

pub use agenda::MAX_CORES;
pub(crate) use costs::{Costs, EngineCosts, LineCosts};

use self::costs::Span;
use self::kernel::Kernel;
use self::memory::{Memory, Step};
use self::recorder::Recorder;
use self::scripts::Script;
use self::thread::Thread;
use self::world::World;
use crate::harness::{self, Configuration, Run, Settings, Tally, interrupt};
use crate::workloads::Group;
use crate::{BadInput, Error, Rng};

/// The most virtual time that the busy cores of one run may have together. It takes some minutes to simulate.
const MAX_CORE_TIME: Duration = Duration::from_secs(100);

/// An engine's clock belongs to the process, so two simulations at once would disturb each other.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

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
        memory::new(&configuration.engine, &[], 0, seed)?;
        scripts::of(configuration.workload.workload(), threads, seed, |_| Ok(0.0)).map(drop)
    }

    /// Simulates one run. The same configuration and costs give the same result.
    pub fn run(&self, configuration: &Configuration) -> Result<Run, Error> {
        let Configuration { workload, engine, settings, .. } = configuration;
        let mut run = Run::default();
        (run.workload, run.simulated) = (workload.workload().name().to_owned(), true);
        let (script, groups) = scripts::of(workload.workload(), settings.threads, settings.seed, |cbench| {
            let share = self.contended_share(cbench)?;
            run.figures.metrics.insert("contended_share".to_owned(), share);
            Ok(share)
        })?;
        let policy = policy::parse(&configuration.policy).map_err(BadInput::new)?;
        let _alone = ONE_AT_A_TIME.lock();
        let mut seeds = Rng::new(!settings.seed);
        let memory = memory::new(engine, &script.initial(), settings.threads, seeds.next_u64())?;
        let (info, end) = (memory.info(), Span::of(settings.duration).picos());
        let kernel = Kernel::new(self.costs.machine, self.cores, settings.threads, end, seeds.next_u64());
        let mut world = World::new(kernel, memory, &self.costs, self.costs.engine(info.name)?, script.variables());
        world.recorder =
            settings.record.as_ref().map(|_| Recorder::new(settings.threads, end, policy.has_shared_level()));
        let members = Vec::from_iter(groups.iter().enumerate().flat_map(|(at, group)| vec![at; group.threads]));

        let world = RefCell::new(world);
        let threads = members.iter().enumerate().map(|(index, &group)| {
            let limit = configuration.attempt_limit();
            let driver = Driver::new(&*policy, world::id(index), seeds.next_u64(), limit);
            Thread::new(&world, index, group, Rng::for_thread(settings.seed, index), driver, settings.work)
        });
        play(&world, threads.map(|thread| script.live(thread)).collect())?;
        let mut world = world.into_inner();

        (run.policy, run.threads, run.seed) = (policy.name(), settings.threads, settings.seed);
        conclude(&mut run, &mut world, &*script, &groups, &members, end);
        configuration.label(&mut run, &info);
        run.parameters.insert("cores".to_owned(), self.cores.to_string());
        if let Some(((dir, _), recorder)) = settings.record.as_ref().zip(world.recorder) {
            let definitions = self.definitions(&run, &*policy, members.iter().map(|&group| groups[group].name));
            recorder
                .write(dir, definitions, &|var| script.name(var), end)
                .map_err(|error| BadInput::file(dir, error))?;
        }
        Ok(run)
    }

    fn definitions<'a>(&self, run: &Run, policy: &dyn Policy, groups: impl Iterator<Item = &'a str>) -> Vec<Record> {
        let thresholds = policy.thresholds().map(|(low, high)| (low as f32, high as f32));
        let program = [
            Record::Program { name: format!("{} (simulated)", run.workload), cpus: self.cores as u32 },
            Record::Runtime { id: 0, engine: run.engine.clone(), policy: run.policy.clone(), thresholds },
        ];
        let threads = groups.zip(0..).map(|(group, id)| Record::Thread { id, name: format!("{group}-{id}") });
        program.into_iter().chain(threads).collect()
    }
}

impl fmt::Display for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = Some(self.costs.source.as_str()).filter(|source| !source.is_empty()).unwrap_or("a given file");
        write!(f, "{}, with the costs of {source}", harness::units::counted(self.cores, "simulated core"))
    }
}

/// The event loop.
fn play(world: &RefCell<World>, mut lives: Vec<scripts::Life<'_>>) -> Result<(), Error> {
    let mut context = Context::from_waker(Waker::noop());
    while !interrupt::requested() {
        let Some(thread) = world.borrow_mut().kernel.next() else { return Ok(()) };
        let ended = lives[thread].as_mut().poll(&mut context).is_ready();
        debug_assert!(!ended, "a script runs for ever");
    }
    Err(Error::Interrupted)
}

/// Puts the figures and the verdict into `run`.
fn conclude(
    run: &mut Run,
    world: &mut World,
    script: &dyn Script,
    groups: &[Group],
    members: &[usize],
    end: agenda::Time,
) {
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
    let verdict = match world.kernel.is_deadlocked() {
        true => Err("every thread went to sleep for good".to_owned()),
        false => {
            last_values(&mut *world.memory, members.len(), script.variables()).and_then(|values| script.verify(&values))
        }
    };
    run.verified = Some(verdict.is_ok());
    run.notes.extend(verdict.err());
}

/// Aborts the live attempts, and reads every variable in a transaction of its own.
fn last_values(memory: &mut dyn Memory, threads: usize, variables: usize) -> Result<Vec<Word>, String> {
    (0..threads).for_each(|thread| _ = memory.step(thread, Step::Abort));
    let read = |variable| {
        let value = memory.step(0, Step::Read(variable)).0;
        _ = memory.step(0, Step::Abort);
        value.map_err(|conflict| format!("a variable cannot be read after the run: {}", conflict.cause))
    };
    (0..variables).map(read).collect()
}
