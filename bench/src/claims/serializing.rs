//! Sections 4.2 and 4.3 of Heber, Hendler and Suissa, *On the Impact of Serializing Contention Management on STM
//! Performance*, and what all their experiments share.

use txsched_traces::chart::Chart;

use super::finding::{Finding, Ours, losses_of_policies};
use super::gain::{AHEAD, Sweep};
use super::lab::{Grid, Lab, Machine, THROUGHPUT, both, configuration, throughput};
use super::{Report, stabilizing};
use crate::harness::{Configuration, Run, abort_probability};
use crate::{BadInput, Error};

/// The paper's machine.
pub(super) const CORES: usize = 8;
/// The engine nearest to the paper's RSTM, which is object-based and lets a manager abort an opponent.
pub(super) const RSTM: &str = "dstm";
/// `car` as published: a turn covers one transaction.
pub(super) const CAR_STM: &str = "car:turn=one";
/// The abort probability without contention management above which the paper calls contention high.
pub(super) const HIGH: f64 = 0.8;

/// A configuration without escalation, which no paper has. With it every policy would serialize in the end.
pub(super) fn as_published(
    workload: &str,
    engine: &str,
    policy: &str,
    threads: usize,
) -> Result<Configuration, BadInput> {
    let mut configuration = configuration(workload, engine, policy, threads)?;
    configuration.escalation = false;
    Ok(configuration)
}

/// The first is the paper's measure of contention.
const POLICIES: [&str; 5] = ["random", "polka", "pa100", "als", CAR_STM];
const POLKA: usize = 1;
const PA100: usize = 2;
const ALS: usize = 3;
const CAR: usize = 4;
const THREADS: [usize; 3] = [2, 8, 32];

type Row = [Run; POLICIES.len()];

fn race(lab: &Lab, machine: Machine, workload: &str) -> Result<Grid<{ POLICIES.len() }>, Error> {
    lab.grid(machine, &THREADS, POLICIES, |threads, policy| as_published(workload, RSTM, policy, threads))
}

/// The verdict on `policy` over `base` at the numbers of threads where contention is high.
fn at_high_contention(rows: &[Row], [policy, base]: [usize; 2], judge: impl Fn(Sweep) -> Ours) -> Ours {
    let is_high = |row: &&Row| abort_probability(&row[0]) >= HIGH;
    let reached = rows.iter().any(|row| is_high(&row));
    let tested = rows.iter().filter(|row| !reached || is_high(row));
    let sweep = Sweep::of(tested.map(|row| [&row[policy], &row[base]])).expect("there are points");
    let last = &rows[rows.len() - 1];
    let evidence = losses_of_policies([0, base, policy].map(|policy| &last[policy]));
    judge(sweep).because(format!("at {} threads {evidence}", last[0].threads)).provided(reached)
}

fn chart<const N: usize>(title: &str, grids: &[Grid<N>]) -> String {
    let lines = Vec::from_iter(grids.iter().flat_map(|grid| grid.lines(|point| THREADS[point] as f64, throughput)));
    Chart::new(title, "threads", THROUGHPUT).log_x().log_y().lines(&lines)
}

pub(super) fn random_graph(lab: &Lab) -> Result<Report, Error> {
    const WORKLOAD: &str = "random-graph";
    let machines = [Machine::Real, Machine::Simulated(CORES, 10_000)];
    let grids = [race(lab, machines[0], WORKLOAD)?, race(lab, machines[1], WORKLOAD)?];
    let over = |pair, claimed| both(&grids, |rows| at_high_contention(rows, pair, |sweep| sweep.judge(claimed)));
    let stabilized = |threads, claimed| {
        let judge = |machine| stabilizing::judge(lab, machine, (WORKLOAD, threads), ["al", "als"], claimed).map(Some);
        Ok::<_, Error>([judge(machines[0])?, judge(machines[1])?])
    };
    let findings = vec![
        Finding::new("`als` over `polka`", "orders of magnitude", over([ALS, POLKA], 100.0)),
        Finding::new("`als` over `al` at 2 threads", "+30%", stabilized(2, 1.3)?),
        Finding::new("`als` over `al` at 4 threads", "nearly +50%", stabilized(4, 1.5)?),
    ];
    Ok(Report { findings, charts: vec![("random-graph.svg", chart("RandomGraph", &grids))], table: None })
}

pub(super) fn swarm(lab: &Lab) -> Result<Report, Error> {
    let grid = race(lab, Machine::Real, "swarm")?;
    let measured = |pair, judge: fn(Sweep) -> Ours| [Some(at_high_contention(&grid.rows, pair, judge)), None];
    let findings = vec![
        Finding::new("`als` over `polka`", "ahead", measured([ALS, POLKA], |sweep| sweep.judge(AHEAD))),
        Finding::new("`car` over `als`", "ahead", measured([CAR, ALS], |sweep| sweep.judge(AHEAD))),
        Finding::new(
            "`pa100` over `polka`, on average",
            "the same",
            measured([PA100, POLKA], |sweep| sweep.mean.is_even()),
        ),
    ];
    Ok(Report { findings, charts: vec![("swarm.svg", chart("Swarm", &[grid]))], table: None })
}
