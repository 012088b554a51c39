//! RSTM's Swarm, without a display: cubes that fly about and bounce off each other.
//!
//! An updater moves one object a transaction, and reads all the others to find a collision, so
//! nearly any two updates conflict. One renderer draws ten objects into a frame buffer in each
//! irrevocable transaction. Space wraps around and the arithmetic is in integers, so collisions
//! conserve momentum and energy exactly.

use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Group, Workload, ensure};
use crate::{BadInput, Rng, flags};
use std::array::from_fn;
use txsched::{Engine, TVar};

const MAX_OBJECTS: usize = 10_000;
/// The length of an object's edge. It moves at most a quarter of that along an axis in a step.
const EDGE: i32 = 64;
const OBJECTS_A_FRAME: usize = 10;
/// The width and height of the frame buffer.
const PIXELS: usize = 64;

/// The parameters of `swarm`.
#[derive(Clone, Debug, clap::Args)]
pub struct Swarm {
    /// Number of objects, from 10 to 10,000
    #[arg(long, default_value_t = 100, value_parser = flags::count(OBJECTS_A_FRAME..=MAX_OBJECTS))]
    objects: usize,
}

impl Workload for Swarm {
    const NAME: &str = "swarm";
    const SUMMARY: &str = "Updaters move colliding objects while a renderer reads them irrevocably";
    const TIMED: bool = true;
    type Input = ();

    fn prepare(&self, _seed: u64) -> Result<(), BadInput> {
        Ok(())
    }

    /// A lone thread is an updater.
    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        let renderers = usize::from(threads > 1);
        Ok(vec![Group::new("updaters", threads - renderers), Group::new("renderer", renderers)])
    }

    fn run<E: Engine>(&self, (): (), trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let (space, start) = Space::populate(self.objects, &mut trial.rng());
        let named = |(index, &object)| TVar::named_with_engine(format!("object {index}"), object);
        let objects: Vec<_> = start.iter().enumerate().map(named).collect();
        let tallies = trial.timed(
            |_| Tally::default(),
            |worker, tally| match worker.group() {
                0 => update(space, &objects, worker, tally),
                _ => render(space, &objects, worker, tally),
            },
        );
        trial.metric("collisions", total(&tallies, |tally| tally.collisions) as f64);
        trial.metric("frames", total(&tallies, |tally| tally.frames_committed) as f64);
        let end: Vec<_> = objects.iter().map(TVar::load).collect();
        Ok(verify(space, &start, &end, &tallies)?)
    }
}

fn update<E: Engine>(space: Space, objects: &[TVar<Object, E>], worker: &mut Worker<'_, E>, tally: &mut Tally) {
    let chosen = &objects[worker.rng.below(objects.len())];
    let collided = worker.atomically("move", |tx| {
        let mut object = chosen.read(tx)?;
        object.steps += 1;
        let moved = space.advance(object);
        for variable in objects.iter().filter(|variable| !variable.ptr_eq(chosen)) {
            let other = variable.read_ref(tx)?;
            if space.overlap(&moved, other) {
                let mut other = *other;
                space.bounce(&mut object, &mut other);
                variable.write(tx, other)?;
                return chosen.write(tx, object).map(|()| true);
            }
        }
        chosen.write(tx, moved).map(|()| false)
    });
    tally.steps += 1;
    tally.collisions += u64::from(collided);
}

fn render<E: Engine>(space: Space, objects: &[TVar<Object, E>], worker: &mut Worker<'_, E>, tally: &mut Tally) {
    let first = tally.frames_committed as usize * OBJECTS_A_FRAME;
    worker.atomically("render", |tx| {
        tx.irrevocable()?;
        tally.frames_begun += 1;
        let mut seen = [Object::default(); OBJECTS_A_FRAME];
        for (index, object) in (first..).zip(&mut seen) {
            *object = objects[index % objects.len()].read(tx)?;
        }
        tally.draw(space, &seen);
        Ok(())
    });
    tally.frames_committed += 1;
}

#[derive(Clone, Copy, Default)]
struct Object {
    position: [i32; 3],
    velocity: [i32; 3],
    steps: u64,
}

/// A cube whose opposite faces are joined.
#[derive(Clone, Copy)]
struct Space {
    side: i32,
}

impl Space {
    /// Puts the objects on a lattice, an edge apart, with random velocities.
    fn populate(count: usize, rng: &mut Rng) -> (Self, Vec<Object>) {
        let row = (count as f64).cbrt().ceil() as i32;
        let objects = (0..count as i32).map(|index| Object {
            position: [index % row, index / row % row, index / (row * row)].map(|place| place * 2 * EDGE),
            velocity: from_fn(|_| rng.below(EDGE as usize / 2 + 1) as i32 - EDGE / 4),
            steps: 0,
        });
        (Self { side: row * 2 * EDGE }, objects.collect())
    }

    fn advance(self, object: Object) -> Object {
        Object {
            position: from_fn(|axis| (object.position[axis] + object.velocity[axis]).rem_euclid(self.side)),
            ..object
        }
    }

    fn gap(self, a: &Object, b: &Object, axis: usize) -> i32 {
        let gap = (a.position[axis] - b.position[axis]).abs();
        gap.min(self.side - gap)
    }

    fn overlap(self, a: &Object, b: &Object) -> bool {
        (0..3).all(|axis| self.gap(a, b, axis) < EDGE)
    }

    fn any_overlap(self, objects: &[Object]) -> bool {
        objects.iter().enumerate().any(|(index, a)| objects[..index].iter().any(|b| self.overlap(a, b)))
    }

    /// Equal masses exchange their speeds across the faces that meet.
    fn bounce(self, a: &mut Object, b: &mut Object) {
        let axis = (0..3).max_by_key(|&axis| self.gap(a, b, axis)).unwrap_or_default();
        std::mem::swap(&mut a.velocity[axis], &mut b.velocity[axis]);
    }
}

/// What one thread has done.
#[derive(Clone, Default)]
struct Tally {
    steps: u64,
    collisions: u64,
    frames_begun: u64,
    frames_committed: u64,
    /// Frames in which two objects overlapped.
    frames_torn: u64,
    /// The frame buffer, seen from above: a bit a pixel.
    frame: Vec<u64>,
}

impl Tally {
    fn draw(&mut self, space: Space, objects: &[Object]) {
        self.frame.clear();
        self.frame.resize(PIXELS, 0);
        for object in objects {
            let [x, y, _] = object.position.map(|at| at as usize * PIXELS / space.side as usize);
            self.frame[y] |= 1 << x;
        }
        self.frames_torn += u64::from(space.any_overlap(objects));
    }
}

fn total(tallies: &[Tally], count: fn(&Tally) -> u64) -> u64 {
    tallies.iter().map(count).sum()
}

fn verify(space: Space, start: &[Object], end: &[Object], tallies: &[Tally]) -> Result<(), String> {
    ensure!(!space.any_overlap(end), "two objects overlap");
    for axis in 0..3 {
        let [before, after] = [start, end].map(|objects| {
            let mut speeds: Vec<_> = objects.iter().map(|object| object.velocity[axis]).collect();
            speeds.sort_unstable();
            speeds
        });
        ensure!(before == after, "momentum or energy along axis {axis} was not conserved");
    }
    let (made, recorded) = (total(tallies, |tally| tally.steps), end.iter().map(|object| object.steps).sum::<u64>());
    ensure!(made == recorded, "updaters made {made} steps, but the objects record {recorded}");
    let (begun, committed) =
        (total(tallies, |tally| tally.frames_begun), total(tallies, |tally| tally.frames_committed));
    ensure!(begun == committed, "{committed} irrevocable frames were begun {begun} times");
    let torn = total(tallies, |tally| tally.frames_torn);
    ensure!(torn == 0, "the renderer saw objects overlap in {torn} frames");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_broken_invariant_is_caught() {
        let (space, start) = Space::populate(100, &mut Rng::new(1));
        let complaint = |corrupt: &dyn Fn(&mut [Object], &mut Tally)| {
            let (mut end, mut tally) = (start.clone(), Tally::default());
            corrupt(&mut end, &mut tally);
            verify(space, &start, &end, &[tally]).err().unwrap_or_default()
        };
        assert_eq!(complaint(&|_, _| ()), "");
        assert!(complaint(&|end, _| end[1].position[0] = space.side - 1).contains("two objects overlap"));
        assert!(complaint(&|end, _| end[7].velocity[2] += 1).contains("not conserved"));
        assert!(complaint(&|_, tally| tally.steps += 1).contains("steps"));
        assert!(complaint(&|_, tally| tally.frames_begun += 1).contains("irrevocable"));
        assert!(complaint(&|end, tally| tally.draw(space, &[end[3], end[3]])).contains("renderer"));
    }
}
