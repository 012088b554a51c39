//! One simulation: sets the machine up, and runs a program's threads on it until the time is up.

use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Waker};

use parking_lot::{Mutex, MutexGuard};
use txsched::Stats;
use txsched::policy::Policy;
use txsched::policy::driver::Driver;

use super::agenda::Time;
use super::costs::{Costs, Rehearsal};
use super::kernel::Kernel;
use super::memory::{self, Step};
use super::plan::Program;
use super::recorder::Recorder;
use super::thread::Thread;
use super::world::{self, World};
use crate::harness::interrupt;
use crate::{Error, Rng};

/// An engine's clock belongs to the process, so two simulations at once would disturb each other.
pub(super) fn alone() -> MutexGuard<'static, ()> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    ONE_AT_A_TIME.lock()
}

pub(super) struct Machine<'a> {
    pub costs: &'a Costs,
    /// One for each thread, or none if the program's plans have its own time in them.
    pub rehearsals: &'a [Rehearsal],
    pub cores: usize,
    pub threads: usize,
    pub engine: &'a str,
    pub policy: &'a dyn Policy,
    pub max_attempts: u32,
    pub seed: u64,
    pub end: Time,
    /// It ends early once the engine has been called this often.
    pub max_steps: u64,
    pub record: bool,
}

/// The totals at one moment of a simulation.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    pub at: Time,
    /// The time that cores have run threads.
    pub busy: Time,
    pub stats: Stats,
}

/// There are about this many readings of a simulation.
const READINGS: u64 = 32;

impl Machine<'_> {
    /// The world at the end, and readings up to then. Call it while holding [`alone`].
    pub fn run(&self, program: &mut dyn Program) -> Result<(World, Vec<Reading>), Error> {
        let mut seeds = Rng::new(!self.seed);
        let memory = memory::new(self.engine, self.threads, seeds.next_u64())?;
        let kernel = Kernel::new(self.costs.machine, self.cores, self.threads, self.end, seeds.next_u64());
        let mut world = World::new(kernel, memory, self.costs, self.rehearsals, self.policy)?;
        world.recorder = self.record.then(|| Recorder::new(self.threads, self.end, self.policy.has_shared_level()));

        let (world, program) = (RefCell::new(world), RefCell::new(program));
        let lives = (0..self.threads).map(|index| {
            let driver = Driver::new(self.policy, world::id(index), seeds.next_u64(), self.max_attempts);
            Box::pin(Thread::new(&world, index, driver).live(&program))
        });
        let readings = self.play(&world, lives.collect())?;
        Ok((world.into_inner(), readings))
    }

    /// The event loop.
    fn play(&self, world: &RefCell<World>, mut lives: Vec<Pin<Box<impl Future>>>) -> Result<Vec<Reading>, Error> {
        let mut context = Context::from_waker(Waker::noop());
        let (mut readings, mut due) = (vec![Reading::default()], (self.end / READINGS, self.max_steps / READINGS));
        while !interrupt::requested() {
            let next = world.borrow_mut().kernel.next();
            let Some(thread) = next else {
                readings.push(read(&world.borrow(), self.end));
                return Ok(readings);
            };
            let (now, steps) = (world.borrow().kernel.now(thread), world.borrow().steps);
            if now >= due.0 || steps >= due.1 {
                readings.push(read(&world.borrow(), now));
                if steps >= self.max_steps {
                    return Ok(readings);
                }
                due = (now + self.end / READINGS, steps.saturating_add(self.max_steps / READINGS));
            }
            let ended = lives[thread].as_mut().poll(&mut context).is_ready();
            debug_assert!(!ended, "a thread runs for ever");
        }
        Err(Error::Interrupted)
    }
}

fn read(world: &World, at: Time) -> Reading {
    let mut stats = Stats::default();
    world.peers.iter().for_each(|peer| stats += peer.stats);
    Reading { at, busy: world.kernel.busy(at), stats }
}

/// Aborts the live attempts, and checks that each variable holds the number of writes committed to it.
pub(super) fn verify(world: &mut World) -> Result<(), String> {
    if world.kernel.is_deadlocked() {
        return Err("every thread went to sleep for good".to_owned());
    }
    (0..world.peers.len()).for_each(|thread| _ = world.memory.step(thread, Step::Abort));
    for (variable, expected) in world.variables.iter().map(|variable| variable.increments).enumerate() {
        let found = world.memory.step(0, Step::Read(variable)).0;
        _ = world.memory.step(0, Step::Abort);
        let found = found.map_err(|conflict| format!("a variable cannot be read after the run: {}", conflict.cause))?;
        crate::workloads::ensure!(
            found == expected,
            "a variable counts {found} writes after {expected} were committed"
        );
    }
    Ok(())
}
