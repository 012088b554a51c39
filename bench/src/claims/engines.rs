//! The claims of the papers on AVSTM, on SSER+, and on OSTM and DSTM.

use txsched_traces::chart::{Chart, Series};

use super::Report;
use super::finding::{Finding, Ours, losses};
use super::gain::{AHEAD, Gain, Sweep};
use super::lab::{Lab, Machine, THROUGHPUT, both, throughput};
use super::serializing::as_published;
use crate::harness::units::nanoseconds;
use crate::harness::{self, MAX_THREADS, Run, abort_probability};
use crate::model::{self, Algorithm, Observation, Sampling, Scenario};
use crate::{BadInput, Error};

/// The machine of Sutra, Marlier, Schiavoni and Trahay.
const OPTERON: usize = 48;

/// Section 4 of Guerraoui, Henzinger and Singh, with more threads than cores. Their DSTM runs under Polka.
pub(super) fn avstm(lab: &Lab) -> Result<Report, Error> {
    const ENGINES: [&str; 3] = ["avstm", "dstm", "tl2"];
    const AVSTM: usize = 0;
    const DSTM: usize = 1;
    const TL2: usize = 2;
    /// Each set, with 90% and with 10% reads.
    const POINTS: [(&str, u8); 4] = [("skiplist", 90), ("rbtree", 90), ("skiplist", 10), ("rbtree", 10)];
    /// With a lower abort probability than this there is no high contention, and nothing for permissiveness to save.
    const CONTENDED: f64 = 0.1;

    let threads = (4 * harness::cores()).min(MAX_THREADS);
    let sweep = |size: usize| {
        lab.grid(Machine::Real, &POINTS, ENGINES, |(set, reads), engine| {
            as_published(&format!("{set} --size {size} --update-percent {}", 100 - reads), engine, "polka", threads)
        })
    };
    let [small, large] = [sweep(4)?.rows, sweep(1024)?.rows];
    let contended = |rows: &[[Run; 3]], [winner, loser]: [usize; 2], claimed| {
        let rival = winner.max(loser);
        let sweep = Sweep::of(rows.iter().map(|row| [&row[winner], &row[loser]])).expect("there are sets");
        let worst = rows.iter().max_by(|a, b| abort_probability(&a[rival]).total_cmp(&abort_probability(&b[rival])));
        let worst = worst.expect("there are sets");
        let evidence = format!("at most, {}", losses([rival, AVSTM].map(|engine| (ENGINES[engine], &worst[engine]))));
        [Some(sweep.judge(claimed).because(evidence).provided(abort_probability(&worst[rival]) >= CONTENDED)), None]
    };
    let pairs = large.iter().flat_map(|[avstm, others @ ..]| others.iter().map(move |other| [avstm, other]));
    let behind = Sweep::of(pairs).expect("there are sets").mean;
    let (reading, writing) = small.split_at(2);
    let findings = vec![
        Finding::new("`avstm` over `dstm`, size 4, 90% reads", "up to +40%", contended(reading, [AVSTM, DSTM], 1.4)),
        Finding::new("`avstm` over `dstm`, size 4, 10% reads", "up to +40%", contended(writing, [AVSTM, DSTM], 1.4)),
        Finding::new("`avstm` over `tl2`, size 4, 90% reads", "ahead", contended(reading, [AVSTM, TL2], AHEAD)),
        Finding::new("`tl2` over `avstm`, size 4, 10% reads", "ahead", contended(writing, [TL2, AVSTM], AHEAD)),
        Finding::new(
            "`avstm` over `dstm` and `tl2`, size 1,024, on average",
            "-20% to -30%",
            [Some(Ours::new(behind, behind.inverse().against(1.0 / 0.8))), None],
        ),
    ];
    let names = [4, 1024].map(|size| POINTS.map(|(set, reads)| format!("{set} {size}, {reads}% reads")));
    let bars = |(column, engine): (usize, &str)| {
        Series::of_values(engine, small.iter().chain(&large).map(|row| throughput(&row[column])))
    };
    let bars = Vec::from_iter(ENGINES.into_iter().enumerate().map(bars));
    let chart = Chart::new("Sets at four threads a core, measured", "set and size", THROUGHPUT);
    Ok(Report { findings, charts: vec![("avstm.svg", chart.bars(names.as_flattened(), &bars))], table: None })
}

/// Section 4.1 of Sutra and others. Every commit increments TinySTM's clock, as it does that of `tl2` but not of `lsa`.
pub(super) fn sser_bank(lab: &Lab) -> Result<Report, Error> {
    const THREADS: [usize; 6] = [1, 2, 6, 12, 24, OPTERON];
    let grid = lab.grid(Machine::Simulated(OPTERON, 2_000), &THREADS, ["sser", "tl2", "lsa"], |threads, engine| {
        as_published("bank --accounts 10000 --locality 0.8", engine, "suicide", threads)
    })?;
    let [one, .., all] = &grid.rows[..] else { unreachable!("there are several points") };
    let [sser, tl2] = [0, 1].map(|engine| Gain::of(&all[engine], &one[engine]));
    let (line, alone) = (lab.costs.borrow().lines.move_ns.nanos(), 1e9 / throughput(&one[1]));
    let flat = Ours::new(format!("{:.2} times", tl2.value), tl2.value < 2.0 * 1.3)
        .because(format!("the clock's line moves in {line:.0} ns, and one thread alone takes {alone:.0} ns a commit"));
    let findings = vec![
        Finding::new("`sser` on 48 cores, over its own single thread", "31 times", [None, Some(sser.judge(31.0))]),
        Finding::new("the same for a global clock (`tl2`)", "1.3 times", [None, Some(flat)]),
    ];
    let chart = Chart::new("Bank, locality 0.8, on 48 simulated cores", "threads", THROUGHPUT);
    let chart = chart.lines(&grid.lines(|point| THREADS[point] as f64, throughput));
    Ok(Report { findings, charts: vec![("sser-bank.svg", chart)], table: None })
}

/// Their section 4.2. `lsa` is the same algorithm as `sser`, with the global clock.
pub(super) fn sser_list(lab: &Lab) -> Result<Report, Error> {
    let pair = |machine, threads| {
        lab.grid(machine, &[()], ["sser", "lsa"], |(), engine| {
            as_published("list --update-percent 100", engine, "suicide", threads)
        })
    };
    let grids = [pair(Machine::Real, harness::cores())?, pair(Machine::Simulated(OPTERON, 5_000), OPTERON)?];
    let behind = |rows: &[[Run; 2]]| {
        let [sser, lsa] = &rows[0];
        let gain = Gain::of(sser, lsa);
        Ours::new(gain, gain.inverse().against(AHEAD)).because(losses([("sser", sser), ("lsa", lsa)]))
    };
    let findings = vec![Finding::new("`sser` over a global clock (`lsa`)", "behind", both(&grids, behind))];
    Ok(Report { findings, ..Report::default() })
}

/// Their section 4.3. The clock holds TinySTM back only beyond 12 cores, so this is simulated.
pub(super) fn sser_tree(lab: &Lab) -> Result<Report, Error> {
    let grid = lab.grid(Machine::Simulated(OPTERON, 1_000), &[1, OPTERON], ["sser", "tl2"], |threads, engine| {
        as_published("rbtree --size 100000 --range 10000000 --update-percent 100", engine, "suicide", threads)
    })?;
    let [[alone, _], [sser, tl2]] = &grid.rows[..] else { unreachable!("there are two points") };
    let simulated = |base, claimed| {
        let evidence = format!("at 48 threads {}", losses([("sser", sser), ("tl2", tl2)]));
        [None, Some(Gain::of(sser, base).judge(claimed).because(evidence))]
    };
    let findings = vec![
        Finding::new("`sser` on 48 cores, over its own single thread", "36 times", simulated(alone, 36.0)),
        Finding::new("`sser` over a global clock (`tl2`) on 48 cores", "3.5 times", simulated(tl2, 176.0 / 50.0)),
    ];
    Ok(Report { findings, ..Report::default() })
}

/// Section 4 of Stokman, in the simulation of phases. Half of the threads use each order.
pub(super) fn xy(_: &Lab) -> Result<Report, Error> {
    const THREADS: [u32; 5] = [1, 2, 4, 8, 16];
    /// A latency is flat within this factor of a lone thread's, and has collapsed beyond the second.
    const FLAT: f64 = 2.0;
    const COLLAPSED: f64 = 10.0;
    /// Unstable is to stall for this many times the latency that one order has.
    const STALL: f64 = 100.0;
    const POLITE: Algorithm = Algorithm::Polite { politeness: 5, delay_ns: 250 };

    let sweep = |algorithm, opposite: bool| {
        let observe = |threads: u32| {
            let m = if opposite { threads / 2 } else { 0 };
            Ok(model::simulate(Scenario::new(algorithm, threads - m, m).map_err(BadInput::new)?, Sampling::default()))
        };
        THREADS.into_iter().map(observe).collect::<Result<Vec<_>, BadInput>>()
    };
    let (ostm, aggressive) = (sweep(Algorithm::Ostm, true)?, sweep(Algorithm::Aggressive, true)?);
    let (polite, one_order) = (sweep(POLITE, true)?, sweep(POLITE, false)?);
    let latency = |seen: &Observation| seen.commit_interval_ns.unwrap_or(f64::INFINITY);
    let range =
        |all: &[Observation]| all.iter().map(latency).fold([f64::INFINITY, 0.0], |[a, b], it| [a.min(it), b.max(it)]);
    let stall = |all: &[Observation]| all.iter().map(|seen| seen.longest_stall_ns).max().unwrap_or(0) as f64;

    let [least, most] = range(&ostm);
    let flat = Ours::new(format!("{} to {}", nanoseconds(least), nanoseconds(most)), most < FLAT * least);
    let slowdown = range(&aggressive[1..])[0] / latency(&aggressive[0]);
    let collapses = Ours::new(format!("at least {}", Gain::exact(slowdown)), slowdown > COLLAPSED);
    let stalls =
        format!("stalls of {}, against {} in one order", nanoseconds(stall(&polite)), nanoseconds(stall(&one_order)));
    let unstable = Ours::new(stalls, stall(&polite) > STALL * range(&one_order)[1]);
    let findings = vec![
        Finding::new("OSTM's latency, 1 to 16 threads", "flat", [None, Some(flat)]),
        Finding::new("aggressive DSTM's latency, over one thread's", "collapses", [None, Some(collapses)]),
        Finding::new("polite DSTM with opposite orders", "unstable", [None, Some(unstable)]),
    ];
    let series = [("OSTM", ostm), ("aggressive", aggressive), ("polite", polite), ("polite, one order", one_order)];
    let line = |(name, all): (_, Vec<_>)| {
        Series::new(name, THREADS.map(f64::from).into_iter().zip(all.iter().map(latency)).collect())
    };
    let chart = Chart::new("xy, in the simulation of phases", "threads", "nanoseconds between commits").log_x().log_y();
    Ok(Report { findings, charts: vec![("xy.svg", chart.lines(&series.map(line)))], table: None })
}
