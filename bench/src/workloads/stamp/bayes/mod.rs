//! `bayes`: learns the structure of a Bayesian network from observations, by hill climbing.
//!
//! A shared agenda holds at most one task for each variable, the most promising first. One
//! transaction scores every change to a variable's incoming edges and schedules the best; another
//! checks that it is still good and makes it. Both read much of the graph to rule out cycles, so
//! transactions are long and contention is high. The network learned, and so the time, depend on
//! the order in which the changes land.

mod data;
mod search;

use super::Problem;
use crate::trial::{Trial, Worker};
use crate::workloads::{Failure, Size, Workload, ensure};
use crate::{BadInput, Rng, flags};
use data::{Data, VARIABLES, members};
use search::{Change, Node, Step, Survey, reach};
use std::cmp::Reverse;
use std::convert::Infallible;
use txsched::{Engine, TMap, TVar, Tx, TxResult};

/// The parameters of `bayes`.
#[derive(Clone, Debug, clap::Args)]
pub struct Bayes {
    /// Of 32 variables, small: 1,024 records and up to 2 parents learned; large: 4,096 and 8
    #[arg(long, value_enum, default_value_t)]
    size: Size,
    /// Records observed, in place of the size's number
    #[arg(long, value_parser = flags::count(2..=1 << 20))]
    records: Option<usize>,
}

impl Workload for Bayes {
    const NAME: &str = "bayes";
    const SUMMARY: &str = "STAMP: learns the structure of a Bayesian network";
    const TIMED: bool = false;
    type Input = Survey;

    fn prepare(&self, seed: u64) -> Result<Survey, BadInput> {
        let (records, tries, percent, max_parents) = self.size.pick((1024, 2, 20, 2), (4096, 10, 40, 8));
        let records = self.records.unwrap_or(records);
        let data = Data::generate(records, tries, percent, &mut Rng::new(seed));
        Ok(Survey { data, max_parents })
    }

    fn run<E: Engine>(&self, survey: Survey, trial: &mut Trial<'_, E>) -> Result<(), Failure> {
        let network = survey.solve(trial);
        let edges = network.nodes.iter().map(|node| node.parents.count_ones());
        trial.metric("edges", edges.sum::<u32>().into());
        trial.metric("score", network.score);
        Ok(survey.verify(&network)?)
    }
}

/// A learned network.
#[derive(Clone)]
pub(super) struct Network {
    nodes: Vec<Node>,
    /// That of the network without edges, plus the gain of every step taken.
    score: f64,
}

struct Learner<'a, E: Engine> {
    survey: &'a Survey,
    nodes: Vec<TVar<Node, E>>,
    score: TVar<f64, E>,
    /// By gain and variable: a step to take, or none if one is yet to be searched for. Gains are
    /// positive, so their bits sort as they do.
    agenda: TMap<(Reverse<u64>, usize), Option<Step>, E>,
}

impl<E: Engine> Learner<'_, E> {
    fn search(&self, tx: &mut Tx<'_, E>, variable: usize) -> TxResult<()> {
        let read = &mut |at: usize| self.nodes[at].read(tx);
        if let Some((gain, step)) = self.survey.best_step(read, variable)? {
            let key = (Reverse(gain.to_bits()), variable);
            self.agenda.insert(tx, key, Some(step))?;
        }
        Ok(())
    }

    /// Takes `step` unless others have spoiled it. So the score only rises, and the climb ends.
    fn take(&self, tx: &mut Tx<'_, E>, step: Step) -> TxResult<()> {
        let Some(gain) = self.survey.gain(&mut |at| self.nodes[at].read(tx), step)? else {
            return Ok(());
        };
        self.toggle_edge(tx, step.parent, step.child)?;
        if step.change == Change::Reverse {
            self.toggle_edge(tx, step.child, step.parent)?;
        }
        self.score.modify(tx, |score| score + gain)
    }

    fn toggle_edge(&self, tx: &mut Tx<'_, E>, parent: usize, child: usize) -> TxResult<()> {
        self.nodes[parent].modify(tx, |node| Node { children: node.children ^ 1 << child, ..node })?;
        self.nodes[child].modify(tx, |node| Node { parents: node.parents ^ 1 << parent, ..node })
    }

    /// A step can open up others for variables that were done, so rounds go on until one is idle.
    fn work(&self, worker: &mut Worker<'_, E>) {
        loop {
            let before = self.score.load();
            if worker.index() == 0 {
                for variable in 0..VARIABLES {
                    let key = (Reverse(u64::MAX), variable);
                    worker.atomically("schedule", |tx| self.agenda.insert(tx, key, None));
                }
            }
            worker.barrier();
            while let Some(((_, variable), step)) = worker.atomically("next task", |tx| self.agenda.pop_first(tx)) {
                if let Some(step) = step {
                    worker.atomically("change edge", |tx| self.take(tx, step));
                }
                worker.atomically("search", |tx| self.search(tx, variable));
            }
            worker.barrier();
            if self.score.load() == before {
                return;
            }
        }
    }
}

impl Problem for Survey {
    type Answer = Network;

    fn solve<E: Engine>(&self, trial: &mut Trial<'_, E>) -> Network {
        let node = |at| TVar::named_with_engine(format!("variable {at}"), Node::default());
        let score = (0..VARIABLES).map(|variable| self.score(variable, 0));
        let learner = Learner {
            survey: self,
            nodes: (0..VARIABLES).map(node).collect(),
            score: TVar::named_with_engine("score", score.sum()),
            agenda: TMap::with_engine(),
        };
        trial.to_completion(|worker| learner.work(worker));
        Network { nodes: learner.nodes.iter().map(TVar::load).collect(), score: learner.score.load() }
    }

    /// The network must be acyclic, have the score that it claims, and be a local optimum.
    fn verify(&self, network: &Network) -> Result<(), String> {
        let Network { nodes, score } = network;
        let read = &mut |at: usize| Ok::<_, Infallible>(nodes[at]);
        let mut actual = 0.0;
        for (at, node) in nodes.iter().enumerate() {
            let children = (0..VARIABLES).filter(|&other| nodes[other].parents >> at & 1 == 1);
            ensure!(children.eq(members(node.children)), "variable {at} and its children disagree about their edges");
            let Ok(descendants) = reach(read, node.children);
            ensure!(descendants >> at & 1 == 0, "variable {at} is on a cycle");
            ensure!(node.parents.count_ones() <= self.max_parents, "variable {at} has too many parents");
            actual += self.data.recount(at, node.parents) - self.penalty(node.parents);
        }
        ensure!(
            (actual - score).abs() <= 1e-9 * actual.abs().max(1.0),
            "the network claims a score of {score} but has {actual}"
        );
        for variable in 0..VARIABLES {
            if let Ok(Some((gain, step))) = self.best_step(read, variable) {
                return Err(format!("the climb stopped early: {step:?} gains {gain}"));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_caught, solved};
    use super::*;

    #[test]
    fn wrong_networks_are_caught() {
        let survey = Survey { data: Data::generate(300, 4, 40, &mut Rng::new(1)), max_parents: 2 };
        let network = solved(&survey);
        let child = network.nodes.iter().position(|node| node.parents != 0);
        let child = child.unwrap();
        let parent = network.nodes[child].parents.trailing_zeros() as usize;
        assert_caught(&survey, &network, "cycle", |wrong| {
            wrong.nodes[child].children |= 1 << parent;
            wrong.nodes[parent].parents |= 1 << child;
        });
        assert_caught(&survey, &network, "disagree", |wrong| {
            wrong.nodes[parent].children = 0;
        });
        assert_caught(&survey, &network, "claims", |wrong| wrong.score += 0.01);
        assert_caught(&survey, &network, "stopped early", |wrong| {
            wrong.nodes.fill(Node::default());
            wrong.score = (0..VARIABLES).map(|at| survey.score(at, 0)).sum();
        });
        let stricter = Survey { max_parents: 0, ..survey };
        assert_caught(&stricter, &network, "too many parents", |_| {});
    }
}
