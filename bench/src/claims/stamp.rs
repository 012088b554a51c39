//! Section 4.4 of Heber, Hendler and Suissa: STAMP with more threads than cores.

use txsched_traces::chart::{Chart, Series};

use super::finding::{Finding, losses_of_policies};
use super::gain::{AHEAD, Gain};
use super::lab::Lab;
use super::serializing::as_published;
use super::{Report, Table};
use crate::Error;
use crate::harness::{self, MAX_THREADS, Run, abort_probability};
use crate::trial::ACCESSES;

/// The engine nearest to the paper's.
const TINYSTM: &str = "lsa";
/// `als` over TinySTM's own manager, so that serializing is all that tells it from the baseline.
const ALS: &str = "als:manager=suicide";
/// The paper's gains come from sparing `suicide` most of its attempts. Below this abort probability there is no such loss.
const DROWNING: f64 = 0.5;
const ROUNDS: usize = 5;

struct Application {
    name: &'static str,
    /// Most inputs lie between STAMP's small ones, which end within one time slice, and its large ones.
    flags: &'static str,
    claim: &'static str,
    paper: &'static str,
    /// The paper's gain, or 1 where it finds none.
    gain: f64,
}

macro_rules! applications {
    ($($name:literal $flags:literal: $paper:literal, $gain:expr;)*) => {
        [$(Application {
            name: $name,
            flags: $flags,
            claim: concat!($name, ": `als` over `suicide`"),
            paper: $paper,
            gain: $gain,
        }),*]
    };
}

const APPLICATIONS: [Application; 8] = applications! {
    "bayes" "--size large": "8 times", 8.0;
    "genome" "--size large": "32 times", 32.0;
    "intruder" "--flows 50000 --structures words": "24 times", 24.0;
    "kmeans" "--size large --contention high --threshold 0.05": "8 to 10 times", 8.0;
    "labyrinth" "--size large --side 160": "the same", 1.0;
    "ssca2" "--size large --scale 15": "the same", 1.0;
    "vacation" "--contention high --sessions 30000 --structures words": "2.7 times", 2.7;
    "yada" "--vertices 10000 --structures words": "ahead; `suicide` livelocks", AHEAD;
};

/// Accesses in the average transaction of STAMP's own programs, at the small size.
const WEIGHTS: [(&str, &str); 4] =
    [("intruder", "21"), ("vacation --contention low", "205"), ("vacation --contention high", "277"), ("yada", "77")];

impl Application {
    fn race<const N: usize>(&self, lab: &Lab, threads_a_core: usize, policies: [&str; N]) -> Result<[Run; N], Error> {
        let (workload, threads) = (format!("{} {}", self.name, self.flags), threads_a_core * harness::cores());
        let configurations = policies.map(|policy| as_published(&workload, TINYSTM, policy, threads.min(MAX_THREADS)));
        let runs = lab.repeat(None, configurations.into_iter().collect::<Result<_, _>>()?, ROUNDS)?;
        Ok(runs.try_into().expect("each policy has a run"))
    }
}

/// With four threads a core, as the paper's 32 on 8.
pub(super) fn run(lab: &Lab) -> Result<Report, Error> {
    let (mut findings, mut gains) = (Vec::new(), Vec::new());
    for application in &APPLICATIONS {
        let [suicide, als] = &application.race(lab, 4, ["suicide", ALS])?;
        let gain = Gain::of(als, suicide);
        let ours = match application.gain {
            1.0 => gain.is_even(),
            claimed => gain.judge(claimed).provided(abort_probability(suicide) >= DROWNING),
        };
        let ours = ours.because(losses_of_policies([suicide, als]));
        findings.push(Finding::new(application.claim, application.paper, [Some(ours), None]));
        gains.push(gain.value);
    }
    let chart = Chart::new("STAMP at four threads a core, measured", "application", "als over suicide");
    let chart = chart.bars(&APPLICATIONS.map(|application| application.name), &[Series::of_values("measured", gains)]);
    Ok(Report { findings, charts: vec![("stamp.svg", chart)], table: Some(weights(lab)?) })
}

fn weights(lab: &Lab) -> Result<Table, Error> {
    let mut rows = Vec::new();
    for (workload, original) in WEIGHTS {
        let accesses = |structures| {
            let configuration = as_published(&format!("{workload} --structures {structures}"), TINYSTM, "suicide", 1)?;
            let run = lab.repeat(None, vec![configuration], 1)?.remove(0);
            Ok::<_, Error>(run.figures.metrics.get(ACCESSES).map_or("n/a".to_owned(), |count| format!("{count:.0}")))
        };
        rows.push(vec![format!("`{workload}`"), accesses("library")?, accesses("words")?, original.to_owned()]);
    }
    Ok(Table {
        header: ["application", "`library`", "`words`", "STAMP"].map(String::from).to_vec(),
        rows,
        summary: "Reads and writes in the average transaction, by `--structures`. The claims use `words`.".to_owned(),
    })
}

/// The applications whose transactions meet most, with sixteen threads a core.
pub(super) fn crowded(lab: &Lab) -> Result<Report, Error> {
    let mut rows = Vec::new();
    for application in APPLICATIONS.iter().filter(|it| ["intruder", "kmeans", "vacation", "yada"].contains(&it.name)) {
        let [suicide, others @ ..] = &application.race(lab, 16, ["suicide", ALS, "als"])?;
        let given = [application.name.to_owned(), format!("{:.1}%", 100.0 * abort_probability(suicide))];
        rows.push(given.into_iter().chain(others.iter().map(|run| Gain::of(run, suicide).in_full())).collect());
    }
    let header = ["application", "`suicide` aborts", "`als:manager=suicide`", "`als`"].map(String::from).to_vec();
    let summary = "Speed over `suicide` at 16 threads a core without escalation, with 95% intervals.".to_owned();
    Ok(Report { table: Some(Table { header, rows, summary }), ..Report::default() })
}
