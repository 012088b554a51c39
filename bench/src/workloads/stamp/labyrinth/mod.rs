//! STAMP's `labyrinth`: routes paths that do not cross through a three-dimensional maze.
//!
//! A transaction searches a private copy of the grid with Lee's algorithm, and then claims the
//! cells of the route that it found. If another path has taken one of them in the meantime, it
//! restarts itself. So transactions are long, touch few variables, and mostly abort explicitly.

mod maze;
mod router;
#[cfg(test)]
mod tests;
mod verify;

use super::Problem;
use super::input::{check_output, write_file};
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload};
use crate::{BadInput, Rng, flags};
use maze::{Cell, Maze};
use router::{Router, Survey};
use std::path::PathBuf;
use txsched::{Engine, TQueue, TVar};
use verify::{FREE, Routing};

/// The parameters of `labyrinth`.
#[derive(Clone, Debug, clap::Args)]
pub struct Labyrinth {
    /// Generated maze: 32×32×3 with 96 paths, or 512×512×7 with 512
    #[arg(long, value_enum, default_value_t, conflicts_with = "input")]
    size: Size,
    /// The generated maze's width, height and number of paths, in place of the size's
    #[arg(long, value_parser = flags::count(4..=1024), conflicts_with = "input")]
    side: Option<usize>,
    /// A maze in STAMP's format, plain or gzipped
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Write the routed paths here, one a line, as x,y,z cells
    #[arg(long, value_name = "PATH")]
    result: Option<PathBuf>,
}

impl Workload for Labyrinth {
    const NAME: &str = "labyrinth";
    const SUMMARY: &str = "STAMP: routes paths through a maze; long transactions that restart themselves";
    const TIMED: bool = false;
    type Input = Maze;

    fn prepare(&self, seed: u64) -> Result<Maze, BadInput> {
        if let Some(path) = &self.result {
            check_output(path, self.input.as_deref())?;
        }
        if let Some(path) = &self.input {
            return Maze::read(path);
        }
        let (side, depth, paths) = self.size.pick((32, 3, 96), (512, 7, 512));
        let (side, paths) = self.side.map_or((side, paths), |side| (side, side));
        Ok(Maze::generate([side, side, depth], paths, &mut Rng::new(seed)))
    }

    fn run<E: Engine>(&self, maze: Maze, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let routing = maze.solve(trial);
        trial.metric("paths", maze.pairs.len() as f64);
        trial.metric("routed", routing.paths.iter().flatten().count() as f64);
        maze.verify(&routing)?;
        Ok(self.write_result(&maze, &routing)?)
    }
}

impl Problem for Maze {
    type Answer = Routing;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Routing {
        let shared = Shared::<E> {
            pending: shortest_first(self).into_iter().collect(),
            grid: self.closed.iter().map(|&closed| (!closed).then(|| TVar::with_engine(FREE))).collect(),
            survey: Survey::new(self),
        };
        let routes = trial.to_completion(|worker| shared.work(self, worker));
        let grid = shared.grid.iter().map(|cell| cell.as_ref().map_or(FREE, TVar::load)).collect();
        Routing::new(self, routes, grid)
    }

    fn verify(&self, routing: &Routing) -> Result<(), String> {
        routing.verify(self)
    }
}

impl Labyrinth {
    fn write_result(&self, maze: &Maze, routing: &Routing) -> Result<(), BadInput> {
        let Some(path) = &self.result else { return Ok(()) };
        write_file(path, |file| {
            routing.paths.iter().flatten().try_for_each(|path| {
                let cells: Vec<_> = path.iter().map(|&cell| maze.name(cell)).collect();
                writeln!(file, "{}", cells.join(" "))
            })
        })
    }
}

/// The order of the work. Short paths block few others, so more are routed than in STAMP's order, which is the reverse.
fn shortest_first(maze: &Maze) -> Vec<usize> {
    let mut order: Vec<_> = (0..maze.pairs.len()).collect();
    order.sort_by_key(|&pair| maze.distance(maze.pairs[pair]));
    order
}

struct Shared<E: Engine> {
    pending: TQueue<usize, E>,
    /// A variable for each cell that a path may pass through.
    grid: Vec<Option<TVar<u32, E>>>,
    survey: Survey,
}

impl<E: Engine> Shared<E> {
    /// Routes pairs until none is pending. Returns the cells between the ends of each that it joined.
    fn work(&self, maze: &Maze, worker: &mut Worker<'_, E>) -> Vec<(usize, Vec<Cell>)> {
        let mut router = Router::default();
        let mut routes = Vec::new();
        while let Some(pair) = worker.atomically("take pair", |tx| self.pending.try_pop(tx)) {
            let route = worker.atomically("route", |tx| {
                let Some(route) = router.route(maze, &self.survey, maze.pairs[pair]) else { return Ok(None) };
                let mut crossed = false;
                for &cell in &route {
                    let owner = self.grid[cell].as_ref().expect("a route avoids closed cells");
                    if owner.replace(tx, pair as u32 + 1)? != FREE {
                        // Its owner has committed, but may not run again for a while.
                        self.survey.mark(cell);
                        crossed = true;
                    }
                }
                if crossed { tx.restart() } else { Ok(Some(route)) }
            });
            if let Some(route) = route {
                route.iter().for_each(|&cell| self.survey.mark(cell));
                routes.push((pair, route));
            }
        }
        routes
    }
}
