//! Section 4.1 of Heber, Hendler and Suissa: CBench with a thread a core, over the whole range of contention.

use txsched_traces::chart::Chart;

use super::Report;
use super::effect::{Finding, Ours, Ratio};
use super::lab::{Grid, Lab, Machine, THROUGHPUT, both, configuration, throughput};
use super::serializing::{CORES, RSTM};
use crate::Error;
use crate::harness::{self, Run};

/// Contended shares, from no conflict to a conflict in almost every attempt.
const SHARES: [f64; 6] = [0.0, 0.01, 0.02, 0.04, 0.1, 0.3];
const POLICIES: [&str; 8] = ["random", "polka", "pa1", "al", "als", "ag", "ags", "car:turn=one"];
const RANDOM: usize = 0;
const POLKA: usize = 1;
const PA1: usize = 2;
const AL: usize = 3;
const ALS: usize = 4;
const AG: usize = 5;
const AGS: usize = 6;
const CAR: usize = 7;
/// The abort probability above which the paper calls contention high.
const HIGH: f64 = 0.8;
/// `als` tracks a policy while it has this much of its throughput.
const TRACKING: f64 = 0.9;

type Row = [Run; POLICIES.len()];

/// The paper's measure of contention.
fn abort_probability(row: &Row) -> f64 {
    harness::abort_probability(&row[RANDOM])
}

/// The most that `policy` gains over `base` at high contention, or at the highest that was reached.
fn gain(rows: &[Row], policy: usize, base: usize) -> Ratio {
    let first = rows.iter().position(|row| abort_probability(row) >= HIGH).unwrap_or(rows.len() - 1);
    Ratio::best(rows[first..].iter().map(|row| Ratio::of(&row[policy], &row[base])))
}

fn tracking(rows: &[Row]) -> Ours {
    let shortfalls = rows.iter().flat_map(|row| [POLKA, PA1].map(|other| Ratio::of(&row[other], &row[ALS])));
    let worst = Ratio::best(shortfalls).inverse();
    Ours::new(format!("at worst {worst}"), worst.value >= TRACKING || !worst.clear)
}

fn car_alone(rows: &[Row]) -> Ours {
    let slowest = rows[0][..CAR].iter().map(throughput).fold(f64::INFINITY, f64::min);
    let share = throughput(&rows[0][CAR]) / slowest;
    Ours::new(format!("{:.0}%", 100.0 * share), share < 0.6)
}

fn efficiencies(rows: &[Row]) -> Ours {
    let [car, als, polka] =
        [CAR, ALS, POLKA].map(|policy| rows[rows.len() - 1][policy].figures.efficiency.unwrap_or(f64::NAN));
    let holds = Ratio::exact(car / als).against(0.41 / 0.13).min(Ratio::exact(als / polka).against(0.13 / 0.05));
    Ours::new(format!("{car:.2}, {als:.2}, {polka:.2}"), holds)
}

pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let sweep = |machine, threads| {
        lab.grid(machine, &SHARES, POLICIES, |share, policy| {
            let mut configuration = configuration(&format!("cbench --contended {share}"), RSTM, policy, threads)?;
            // CAR-STM hands each transaction to a worker. The simulator has no workers, and runs it in its own thread.
            configuration.settings.submit = policy == POLICIES[CAR] && machine == Machine::Real;
            Ok(configuration)
        })
    };
    let grids = [sweep(Machine::Real, harness::cores().max(2))?, sweep(Machine::Simulated(CORES, 20_000), CORES)?];
    let findings = vec![
        Finding::new(
            "`pa1` over `polka` at very high contention",
            "up to +60%",
            both(&grids, |rows| gain(rows, PA1, POLKA).gain(1.6)),
        ),
        Finding::new("`als` tracks the better of the two", "throughout", both(&grids, tracking)),
        Finding::new(
            "`als` over `al` at high contention",
            "up to +16%",
            both(&grids, |rows| gain(rows, ALS, AL).gain(1.16)),
        ),
        Finding::new(
            "`ags` over `ag` at high contention",
            "up to +6%",
            both(&grids, |rows| gain(rows, AGS, AG).gain(1.06)),
        ),
        Finding::new("`car` without contention, of the others", "under 60%", [Some(car_alone(&grids[0].rows)), None]),
        Finding::new(
            "efficiency of `car`, `als`, `polka` at full contention",
            "0.41, 0.13, 0.05",
            both(&grids, efficiencies),
        ),
    ];
    let chart = |title, grid: &Grid<8>| {
        let lines = grid.lines(|point| abort_probability(&grid.rows[point]), throughput);
        Chart::new(title, "abort probability under random", THROUGHPUT).log_y().lines(&lines)
    };
    let charts = vec![
        ("cbench-measured.svg", chart("CBench, a thread a core", &grids[0])),
        ("cbench-simulated.svg", chart("CBench on 8 simulated cores", &grids[1])),
    ];
    Ok(Report { findings, charts, table: None })
}
