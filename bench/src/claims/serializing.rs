//! Sections 4.2, 4.4 and 5 of Heber, Hendler and Suissa, *On the Impact of Serializing Contention Management on STM
//! Performance*.

use txsched_traces::chart::{Chart, Series};

use super::Report;
use super::effect::{Finding, Ours, Ratio};
use super::lab::{Grid, Lab, Machine, THROUGHPUT, both, configuration, throughput};
use crate::Error;
use crate::harness::units::metric;
use crate::harness::{self, MAX_THREADS, Run};

/// The paper's machine.
pub(super) const CORES: usize = 8;
/// The engines nearest to the paper's. RSTM is object-based, and lets a manager abort an opponent.
pub(super) const RSTM: &str = "dstm";
const TINYSTM: &str = "lsa";

fn lines<const N: usize>(grids: &[Grid<N>; 2], points: &[usize]) -> Vec<Series> {
    grids.iter().flat_map(|grid| grid.lines(|point| points[point] as f64, throughput)).collect()
}

pub(super) fn random_graph(lab: &Lab) -> Result<Report, Error> {
    const THREADS: [usize; 5] = [1, 2, 4, 8, 32];
    let sweep = |machine| {
        lab.grid(machine, &THREADS, ["polka", "al", "als"], |threads, policy| {
            configuration("random-graph", RSTM, policy, threads)
        })
    };
    let grids = [sweep(Machine::Real)?, sweep(Machine::Simulated(CORES, 20_000))?];
    let serializing =
        |rows: &[[Run; 3]]| Ratio::best(rows.iter().map(|[polka, _, als]| Ratio::of(als, polka))).gain(100.0);
    let stabilizing =
        |point: usize, claimed| both(&grids, |rows| Ratio::of(&rows[point][2], &rows[point][1]).gain(claimed));
    let findings = vec![
        Finding::new("`als` over `polka`, at most", "orders of magnitude", both(&grids, serializing)),
        Finding::new("`als` over `al` at 2 threads", "+30%", stabilizing(1, 1.3)),
        Finding::new("`als` over `al` at 4 threads", "nearly +50%", stabilizing(2, 1.5)),
    ];
    let chart = Chart::new("RandomGraph", "threads", THROUGHPUT).log_x().log_y().lines(&lines(&grids, &THREADS));
    Ok(Report { findings, charts: vec![("random-graph.svg", chart)], table: None })
}

pub(super) fn asymmetric_list(lab: &Lab) -> Result<Report, Error> {
    const SHORT_THREADS: [usize; 4] = [0, 1, 4, 8];
    let sweep = |machine| {
        lab.grid(machine, &SHORT_THREADS, ["al", "ag", "als", "ags"], |short, policy| {
            configuration(&format!("asymmetric-list --short-threads {short}"), RSTM, policy, CORES)
        })
    };
    let grids = [sweep(Machine::Real)?, sweep(Machine::Simulated(CORES, 5_000))?];
    let plain = |rows: &[[Run; 4]]| {
        let gains = || rows.iter().map(|[al, ag, ..]| Ratio::of(al, ag));
        let (worst, best) = (Ratio::best(gains().map(Ratio::inverse)).inverse(), Ratio::best(gains()));
        Ours::new(format!("{worst} to {best}"), best.against(1.66))
    };
    let findings = vec![
        Finding::new("`al` over `ag`", "+2% to +66%", both(&grids, plain)),
        Finding::new(
            "`als` over `ags`, with one short thread",
            "twice",
            both(&grids, |rows| Ratio::of(&rows[1][2], &rows[1][3]).gain(2.0)),
        ),
    ];
    let chart = Chart::new("AsymmetricLinkedList, 8 threads", "short threads", THROUGHPUT).log_y();
    Ok(Report {
        findings,
        charts: vec![("asymmetric-list.svg", chart.lines(&lines(&grids, &SHORT_THREADS)))],
        table: None,
    })
}

pub(super) fn split_array(lab: &Lab) -> Result<Report, Error> {
    let pair = |machine| {
        lab.grid(machine, &[()], ["al", "ag"], |(), policy| configuration("split-array", RSTM, policy, CORES))
    };
    let grids = [pair(Machine::Real)?, pair(Machine::Simulated(CORES, 20_000))?];
    let serialized = |rows: &[[Run; 2]]| {
        let [local, global] = rows[0].each_ref().map(|run| {
            let group = &run.groups[0];
            group.figures.serialized.expect("nothing is submitted") as f64 / group.threads as f64
        });
        let holds = Ratio::exact(global / local.max(1.0)).against(3322.8 / 1.6);
        Ours::new(format!("{} and {}", metric(local), metric(global)), holds)
    };
    let claim = "serialized transactions a thread of group I, `al` and `ag`";
    Ok(Report { findings: vec![Finding::new(claim, "1.6 and 3,322.8", both(&grids, serialized))], ..Report::default() })
}

pub(super) fn stamp(lab: &Lab) -> Result<Report, Error> {
    // The small inputs would end within one time slice, and the large ones take minutes over all repeats.
    const CLAIMS: [(&str, &str, &str, f64); 4] = [
        ("genome --segments 4000000", "genome: `als` over `suicide`", "32 times", 32.0),
        ("intruder --flows 100000", "intruder: `als` over `suicide`", "24 times", 24.0),
        ("kmeans --size large --threshold 0.05", "kmeans: `als` over `suicide`", "8 to 10 times", 8.0),
        ("vacation --sessions 250000", "vacation: `als` over `suicide`", "2.7 times", 2.7),
    ];
    let threads = (4 * harness::cores()).min(MAX_THREADS);
    let grid = lab.grid(Machine::Real, &CLAIMS, ["suicide", "als"], |(name, ..), policy| {
        configuration(name, TINYSTM, policy, threads)
    })?;
    let gains = Vec::from_iter(grid.rows.iter().map(|[suicide, als]| Ratio::of(als, suicide)));
    let finding =
        |((_, claim, paper, claimed), gain): (_, &Ratio)| Finding::new(claim, paper, [Some(gain.gain(claimed)), None]);
    let bars = [
        Series::of_values("the paper", CLAIMS.map(|claim| claim.3)),
        Series::of_values("measured", gains.iter().map(|gain| gain.value)),
    ];
    let chart = Chart::new("STAMP at four threads a core", "application", "als over suicide");
    Ok(Report {
        findings: CLAIMS.into_iter().zip(&gains).map(finding).collect(),
        charts: vec![(
            "stamp.svg",
            chart.bars(&CLAIMS.map(|claim| claim.0.split(' ').next().unwrap_or_default()), &bars),
        )],
        table: None,
    })
}
