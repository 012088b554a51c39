//! Section 4.1 of Heber, Hendler and Suissa: CBench with a thread a core, over the whole range of contention.

use txsched_traces::chart::Chart;

use super::finding::{Finding, Ours, losses_of_policies};
use super::gain::{AHEAD, Gain, Sweep};
use super::lab::{Grid, Lab, Machine, THROUGHPUT, both, throughput};
use super::serializing::{CAR_STM, CORES, HIGH, RSTM, as_published};
use super::{Report, stabilizing};
use crate::Error;
use crate::harness::{self, Run};

/// Contended shares, from no conflict to a conflict between any two transactions.
const SHARES: [f64; 5] = [0.0, 0.01, 0.02, 0.04, 0.2];
const POLICIES: [&str; 7] = ["random", "polka", "greedy", "pa100", "pa1", "als", CAR_STM];
const RANDOM: usize = 0;
const POLKA: usize = 1;
const GREEDY: usize = 2;
const PA100: usize = 3;
const PA1: usize = 4;
const ALS: usize = 5;
const CAR: usize = 6;

type Row = [Run; POLICIES.len()];

fn workload(share: f64) -> String {
    format!("cbench --contended {share} --acquire lazy")
}

/// The paper's measure of contention.
fn abort_probability(row: &Row) -> f64 {
    harness::abort_probability(&row[RANDOM])
}

fn hottest(rows: &[Row]) -> &Row {
    &rows[rows.len() - 1]
}

fn is_high(row: &Row) -> bool {
    abort_probability(row) >= HIGH
}

fn sweep<'a>(rows: impl IntoIterator<Item = &'a Row>, policy: usize, bases: &[usize]) -> Sweep {
    let pairs = rows.into_iter().flat_map(|row| bases.iter().map(move |&base| [&row[policy], &row[base]]));
    Sweep::of(pairs).expect("there are shares")
}

/// What `pa1` gains over `base` at high contention, or at the highest that was reached.
fn serializing(rows: &[Row], base: usize, claimed: f64) -> Ours {
    let (first, last) = (rows.iter().position(is_high).unwrap_or(rows.len() - 1), hottest(rows));
    let evidence = losses_of_policies([RANDOM, base, PA1].map(|policy| &last[policy]));
    sweep(&rows[first..], PA1, &[base]).judge(claimed).because(evidence).provided(is_high(last))
}

fn tracking(rows: &[Row]) -> Ours {
    let evidence = losses_of_policies([POLKA, PA1, ALS].map(|policy| &hottest(rows)[policy]));
    sweep(rows, ALS, &[POLKA, PA1]).keeps_up().because(format!("at full contention {evidence}"))
}

fn patient(rows: &[Row]) -> Ours {
    let figures = &hottest(rows)[PA100].figures;
    let serialized = figures.serialized.unwrap_or(0);
    let evidence = format!("at full contention `pa100` serialized {serialized} times in {} commits", figures.commits);
    sweep(rows, PA100, &[POLKA]).mean.is_even().because(evidence)
}

fn car_alone(rows: &[Row]) -> Ours {
    let share = Gain::of(&rows[0][CAR], &rows[0][POLKA]);
    let each = [CAR, POLKA].map(|policy| rows[0][policy].threads as f64 * 1e6 / throughput(&rows[0][policy]));
    let evidence = format!("a transaction takes {:.0} µs through a worker, and {:.0} µs without", each[0], each[1]);
    Ours::new(share, share.inverse().against(1.0 / 0.6)).because(evidence)
}

fn efficiencies(rows: &[Row]) -> Ours {
    let row = hottest(rows);
    let [car, als, polka, greedy] = [CAR, ALS, POLKA, GREEDY].map(|it| row[it].figures.efficiency.unwrap_or(f64::NAN));
    let holds =
        Gain::exact(car / als).against(0.41 / 0.13).min(Gain::exact(als / polka.max(greedy)).against(0.13 / 0.05));
    let evidence = losses_of_policies([RANDOM, POLKA, ALS, CAR].map(|policy| &row[policy]));
    Ours::new(format!("{car:.2}, {als:.2}, {polka:.2}, {greedy:.2}"), holds).because(evidence).provided(is_high(row))
}

pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let machines = [(Machine::Real, harness::cores().max(2)), (Machine::Simulated(CORES, 12_000), CORES)];
    let measure = |(machine, threads)| {
        lab.grid(machine, &SHARES, POLICIES, |share, policy| {
            let mut configuration = as_published(&workload(share), RSTM, policy, threads)?;
            // CAR-STM hands each transaction to a worker. The simulator has no workers, and runs it in its own thread.
            configuration.settings.submit = policy == CAR_STM && machine == Machine::Real;
            Ok(configuration)
        })
    };
    let grids = [measure(machines[0])?, measure(machines[1])?];
    let stabilized = |policies, claimed| {
        let judge = |at: usize| {
            let ((machine, threads), workload) = (machines[at], workload(SHARES[SHARES.len() - 1]));
            let ours = stabilizing::judge(lab, machine, (&workload, threads), policies, claimed)?;
            Ok::<_, Error>(Some(match hottest(&grids[at].rows) {
                row if is_high(row) => ours,
                row => ours.because(losses_of_policies([&row[RANDOM]])).provided(false),
            }))
        };
        Ok::<_, Error>([judge(0)?, judge(1)?])
    };
    let over = |base, claimed| both(&grids, |rows| serializing(rows, base, claimed));
    let findings = vec![
        Finding::new("`pa1` over `polka` at high contention", "up to +60%", over(POLKA, 1.6)),
        Finding::new("`pa1` over `greedy` at high contention", "ahead", over(GREEDY, AHEAD)),
        Finding::new("`pa100` over `polka`, on average", "the same", both(&grids, patient)),
        Finding::new("`als` keeps up with `polka` and `pa1`", "throughout", both(&grids, tracking)),
        Finding::new("`als` over `al` at high contention", "up to +16%", stabilized(["al", "als"], 1.16)?),
        Finding::new("`ags` over `ag` at high contention", "up to +6%", stabilized(["ag", "ags"], 1.06)?),
        Finding::new("`car` over `polka` without contention", "below -40%", [Some(car_alone(&grids[0].rows)), None]),
        Finding::new(
            "efficiency of `car`, `als`, `polka`, `greedy` at full contention",
            "0.41, 0.13, 0.05, 0.03",
            both(&grids, efficiencies),
        ),
    ];
    let chart = |title, grid: &Grid<{ POLICIES.len() }>| {
        let lines = grid.lines(|point| abort_probability(&grid.rows[point]), throughput);
        Chart::new(title, "abort probability under random", THROUGHPUT).log_y().lines(&lines)
    };
    let charts = vec![
        ("cbench-measured.svg", chart("CBench, a thread a core", &grids[0])),
        ("cbench-simulated.svg", chart("CBench on 8 simulated cores", &grids[1])),
    ];
    Ok(Report { findings, charts, table: None })
}
