//! STAMP's `yada`: Delaunay mesh refinement by Ruppert's algorithm.
//!
//! A thread takes a bad triangle from one shared queue, replaces the cavity around it in a
//! transaction, and queues the bad ones among the new triangles.

mod files;
mod geometry;
mod mesh;
mod place;
mod ruppert;
#[cfg(test)]
mod tests;
mod verify;

use super::Problem;
use super::input::{check_output, suffixed};
use super::words::Structures;
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload};
use crate::{BadInput, Rng, flags};
use geometry::{Slot, Triangle};
use mesh::{MAX_TRIANGLES, Mesh};
use place::Place;
use ruppert::{Cavity, MAX_ANGLE, Rules};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use txsched::{Engine, TQueue, Tx, TxResult};

/// Slots that a thread allocates at a time.
const BLOCK: usize = 256;

/// The parameters of `yada`.
#[derive(Clone, Debug, clap::Args)]
pub struct Yada {
    /// Generated mesh: 633 vertices, or 1,000,000
    #[arg(long, value_enum, default_value_t, conflicts_with = "input")]
    size: Size,
    /// Vertices to generate, in place of the size's number
    #[arg(long, value_parser = flags::count(100..=1 << 21), conflicts_with = "input")]
    vertices: Option<usize>,
    /// Smallest angle to leave, in degrees, at most 30 [default: 15 at size large, else 20]
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    angle: Option<f64>,
    /// A mesh in Triangle's PREFIX.node, PREFIX.ele and PREFIX.poly, plain or gzipped
    #[arg(long, value_name = "PREFIX")]
    input: Option<PathBuf>,
    /// Write the refined mesh to PATH.node and PATH.ele
    #[arg(long, value_name = "PATH")]
    result: Option<PathBuf>,
    /// What the shared structures are made of [default: library]
    #[arg(long, value_enum)]
    structures: Option<Structures>,
}

/// The mesh of a `yada` run, and the rules for refining it.
pub struct Input {
    mesh: Mesh,
    angle: f64,
    rules: Rules,
    /// The slots of the bad triangles, in the order of the work.
    bad: Vec<Slot>,
    structures: Structures,
}

impl Workload for Yada {
    const NAME: &str = "yada";
    const SUMMARY: &str = "STAMP: refines a Delaunay mesh; long transactions fed by one queue";
    const TIMED: bool = false;
    type Input = Input;

    fn prepare(&self, seed: u64) -> Result<Input, BadInput> {
        let angle = self.angle.unwrap_or(self.size.pick(20.0, 15.0));
        if !(0.0..=MAX_ANGLE).contains(&angle) {
            let cause =
                format!("--angle must be from 0 to {MAX_ANGLE}, not {angle}: above that, refinement may not end");
            return Err(BadInput::new(cause));
        }
        let prefix = self.input.as_deref().map(files::common_prefix);
        if let Some(result) = &self.result {
            for kind in [".node", ".ele"] {
                check_output(&suffixed(result, kind), prefix.as_ref().map(|prefix| suffixed(prefix, kind)).as_deref())?;
            }
        }
        let mut rng = Rng::new(seed);
        let mesh = match &prefix {
            Some(prefix) => files::read(prefix)?,
            None => Mesh::generate(self.vertices.unwrap_or(self.size.pick(633, 1_000_000)), &mut rng),
        };
        let rules = Rules::new(&mesh, angle).map_err(BadInput::new)?;
        let slots = 0..mesh.triangles.len() as Slot;
        let mut bad: Vec<_> = slots.filter(|&slot| rules.is_bad(&mesh.triangles[slot as usize])).collect();
        // Otherwise contention would depend on how the file happens to be sorted.
        rng.shuffle(&mut bad);
        Ok(Input { mesh, angle, rules, bad, structures: self.structures.unwrap_or_default() })
    }

    fn run<E: Engine>(&self, input: Input, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let refined = input.solve(trial);
        trial.metric("triangles_before", input.mesh.triangles.len() as f64);
        trial.metric("bad_before", input.bad.len() as f64);
        trial.metric("triangles_after", refined.iter().flatten().count() as f64);
        input.verify(&refined)?;
        if let Some(prefix) = &self.result {
            files::write(prefix, &input.mesh.vertices, &refined.into_iter().flatten().collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

impl Problem for Input {
    /// A triangle for each slot in use.
    type Answer = Vec<Option<Triangle>>;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Self::Answer {
        let shared = Shared::new(self);
        if trial.to_completion(|worker| shared.work(&self.rules, worker)).contains(&None) {
            trial.note(format_args!("gave up: at the limit of {MAX_TRIANGLES} triangles"));
        }
        shared.triangles()
    }

    fn verify(&self, refined: &Self::Answer) -> Result<(), String> {
        verify::verify(&self.mesh, refined, self.angle)
    }
}

type Block<E> = Box<[Place<E>]>;

/// The mesh's triangles, by slot. New triangles take over the slots of those that they replace,
/// so a slot in use stays in use, and links between triangles need no reference counts.
struct Shared<E: Engine> {
    blocks: Vec<OnceLock<Block<E>>>,
    /// Only hands out indices: a block is published by its `OnceLock`.
    next_block: AtomicUsize,
    /// The slots that may hold a bad triangle.
    suspects: TQueue<Slot, E>,
    structures: Structures,
}

impl<E: Engine> Shared<E> {
    fn new(input: &Input) -> Self {
        let shared = Self {
            blocks: (0..MAX_TRIANGLES / BLOCK).map(|_| OnceLock::new()).collect(),
            next_block: AtomicUsize::new(0),
            suspects: input.bad.iter().copied().collect(),
            structures: input.structures,
        };
        for triangles in input.mesh.triangles.chunks(BLOCK) {
            shared.allocate(triangles).expect("the input is within the limit");
        }
        shared
    }

    /// A new block that begins with `triangles`, unless the mesh is at its limit.
    fn allocate(&self, triangles: &[Triangle]) -> Option<Range<Slot>> {
        let index = self.next_block.fetch_add(1, Relaxed);
        let block = || (0..BLOCK).map(|offset| Place::new(self.structures, triangles.get(offset).copied())).collect();
        self.blocks.get(index)?.get_or_init(block);
        Some((index * BLOCK) as Slot..((index + 1) * BLOCK) as Slot)
    }

    fn place(&self, slot: Slot) -> &Place<E> {
        let block = self.blocks[slot as usize / BLOCK].get();
        &block.expect("a slot is allocated before it is linked")[slot as usize % BLOCK]
    }

    fn read(&self, tx: &mut Tx<'_, E>, slot: Slot) -> TxResult<Triangle> {
        // An engine without opacity may show a link before the triangle that it leads to.
        self.place(slot).read(tx)?.map_or_else(|| tx.restart(), Ok)
    }

    fn triangles(&self) -> Vec<Option<Triangle>> {
        self.blocks.iter().map_while(OnceLock::get).flatten().map(Place::load).collect()
    }

    /// Refines until the queue is empty, or gives up at the mesh's limit. Whoever adds to the queue
    /// looks at it again, so nothing is left behind.
    fn work(&self, rules: &Rules, worker: &mut Worker<'_, E>) -> Option<()> {
        let (mut cavity, mut writes, mut suspects) = (Cavity::default(), Vec::new(), Vec::new());
        let mut fresh = 0..0;
        while let Some(slot) = worker.atomically("take triangle", |tx| self.suspects.try_pop(tx)) {
            if fresh.len() < 2 {
                fresh = self.allocate(&[])?;
            }
            let created = worker.atomically("refine", |tx| {
                let read = &mut |slot| self.read(tx, slot);
                if !rules.plan(slot, &mut cavity, read)? {
                    return Ok(0);
                }
                let Some(created) = cavity.fill(&[fresh.start, fresh.start + 1], &mut writes, read)? else {
                    return tx.restart();
                };
                writes.iter().try_for_each(|&(slot, triangle)| self.place(slot).write(tx, triangle))?;
                Ok(created)
            });
            if created == 0 {
                continue;
            }
            fresh.start += cavity.growth() as Slot;
            let fan = &writes[..created];
            suspects.clear();
            suspects.extend(fan.iter().filter(|(_, triangle)| rules.is_bad(triangle)).map(|&(slot, _)| slot));
            // Splitting a segment can leave the triangle that called for it standing.
            suspects.extend(Some(slot).filter(|&slot| fan.iter().all(|&(replaced, _)| replaced != slot)));
            if !suspects.is_empty() {
                worker.atomically("queue triangles", |tx| {
                    suspects.iter().try_for_each(|&slot| self.suspects.push(tx, slot))
                });
            }
        }
        Some(())
    }
}
