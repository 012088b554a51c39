//! Holds `auto` against itself at other thread counts, and against every other policy, on the default engine.
//!
//! `cargo bench --bench policies [-- TABLE…]` prints the tables of docs/performance.md.

use std::collections::BTreeSet;
use std::time::Duration;

use txsched_bench::harness::units::nanoseconds;
use txsched_bench::harness::{Configuration, Run, Settings};
use txsched_bench::statistics::quartiles;
use txsched_bench::workloads::Choice;

/// Each workload, and the fewest threads at which it has its usual mix of groups.
const WORKLOADS: [(&str, &[usize]); 8] = [
    ("bank --accounts 8", &[1, 2]),
    ("bank --accounts 10000", &[1, 2]),
    ("list", &[1, 2]),
    ("rbtree", &[1, 2]),
    ("random-graph", &[1, 2]),
    ("xy", &[2]),
    ("split-array", &[4]),
    ("asymmetric-list", &[2]),
];
const TABLES: [(&str, fn()); 6] = [
    ("threads", threads),
    ("rivals", rivals),
    ("fairness", fairness),
    ("parallelism", parallelism),
    ("cost", cost),
    ("modes", modes),
];
/// A policy that starves threads to this degree is no rival.
const UNFAIR: f64 = 0.5;

/// A workload with its flags, a policy, and a number of threads.
type Contender<'a> = (&'a str, &'a str, usize);

/// One contender's runs, one from each round.
struct Series(Vec<Run>);

impl Series {
    fn median(&self, figure: impl Fn(&Run) -> f64) -> f64 {
        quartiles(self.0.iter().map(figure))[1]
    }

    fn throughput(&self) -> f64 {
        self.median(|run| run.figures.throughput)
    }

    fn is_fair(&self) -> bool {
        self.median(|run| run.figures.fairness.unwrap_or(0.0)) >= UNFAIR
    }

    fn policy(&self) -> &str {
        &self.0[0].policy
    }
}

/// Runs the contenders in turn, `rounds` times.
fn compare(contenders: &[Contender<'_>], milliseconds: u64, rounds: usize, work: Duration) -> Vec<Series> {
    let mut series = Vec::from_iter(contenders.iter().map(|_| Series(Vec::new())));
    for round in 0..rounds {
        // Each round starts with the next contender, so that none always follows the same one.
        for index in (round..round + contenders.len()).map(|index| index % contenders.len()) {
            let (workload, policy, threads) = contenders[index];
            let mut settings = Settings::new(threads);
            (settings.duration, settings.work) = (Duration::from_millis(milliseconds), work);
            let workload = Choice::parse(workload.split(' ')).expect("it is a workload");
            let configuration = Configuration::new(workload, "lsa", policy, settings).expect("it is a policy");
            let run = series[index].0.push_mut(configuration.measure().expect("the run ends"));
            assert_eq!(run.verified, Some(true), "a workload's invariant broke");
        }
    }
    series
}

/// The median, and half the interquartile range as a percentage of it.
fn summary(values: impl Iterator<Item = f64>) -> String {
    let [low, median, high] = quartiles(values);
    format!("{median:.2} ±{:.0}%", 50.0 * (high - low) / median)
}

fn heading(columns: &[&str]) {
    println!("\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

fn row(name: &str, cells: impl IntoIterator<Item = String>) {
    println!("| `{name}` | {} |", Vec::from_iter(cells).join(" | "));
}

fn rate(series: &Series) -> String {
    summary(series.0.iter().map(|run| run.figures.throughput / 1e6))
}

/// It is taken within each round, as the machine's speed drifts between them.
fn ratio(series: &Series, base: &Series) -> String {
    summary(series.0.iter().zip(&base.0).map(|(run, base)| run.figures.throughput / base.figures.throughput))
}

fn fastest<'a>(series: impl IntoIterator<Item = &'a Series>) -> Option<&'a Series> {
    series.into_iter().max_by(|a, b| a.throughput().total_cmp(&b.throughput()))
}

fn threads() {
    heading(&["workload", "best with few threads, million a second", "8 threads", "64", "256"]);
    for (workload, few) in WORKLOADS {
        let contenders = Vec::from_iter(few.iter().chain(&[8, 64, 256]).map(|&threads| (workload, "auto", threads)));
        let series = compare(&contenders, 500, 5, Duration::ZERO);
        let (few, many) = series.split_at(few.len());
        let base = fastest(few).expect("there is a run");
        let first = format!("{} at {}", rate(base), base.0[0].threads);
        row(workload, [first].into_iter().chain(many.iter().map(|series| ratio(series, base))));
    }
}

/// One short run of each policy picks those that are then measured beside `auto`: the fastest two, the fastest fair one,
/// and `yield`.
fn rivals() {
    heading(&["workload", "2 threads", "8", "64"]);
    let others = txsched::policy::catalog().iter().map(|entry| entry.name).filter(|&name| name != "auto");
    for (workload, _) in WORKLOADS {
        let against_the_best = |threads| {
            let all = Vec::from_iter(others.clone().map(|policy| (workload, policy, threads)));
            let mut heats = compare(&all, if threads < 64 { 60 } else { 300 }, 1, Duration::ZERO);
            heats.sort_by(|a, b| b.throughput().total_cmp(&a.throughput()));
            let best = heats.iter().take(2).chain(heats.iter().find(|heat| heat.is_fair()));
            let finalists = BTreeSet::from_iter(best.map(Series::policy).chain(["yield"]));
            let finalists = Vec::from_iter(["auto"].into_iter().chain(finalists).map(|it| (workload, it, threads)));
            let series = compare(&finalists, if threads < 64 { 300 } else { 800 }, 5, Duration::ZERO);
            match fastest(series[1..].iter().filter(|series| series.is_fair())) {
                Some(best) => format!("{} of `{}`", ratio(&series[0], best), best.policy()),
                None => "no other is fair".to_owned(),
            }
        };
        row(workload, [2, 8, 64].map(against_the_best));
    }
}

fn fairness() {
    heading(&["workload", "fairness", "least group's share of commits", "p50", "p99", "p99.9", "longest"]);
    for (workload, _) in WORKLOADS {
        let run = &compare(&[(workload, "auto", 64)], 2000, 1, Duration::ZERO)[0].0[0];
        let least = run.groups.iter().map(|group| group.figures.commits).min().unwrap_or(run.figures.commits);
        let share = format!("{:.0}%", 100.0 * least as f64 / run.figures.commits as f64);
        let fairness = run.figures.fairness.map_or("unavailable".to_owned(), |fairness| format!("{fairness:.2}"));
        let latency = run.figures.latency_ns.expect("latency is sampled");
        let times = [latency.p50, latency.p99, latency.p999, latency.max].map(|nanos| nanoseconds(nanos as f64));
        row(workload, [fairness, share].into_iter().chain(times));
    }
}

fn parallelism() {
    heading(&["workload", "1 thread, million a second", "2 threads", "64"]);
    for (workload, work) in [("rbtree --update-percent 0", 0), ("bank --accounts 8", 20)] {
        let runs = compare(&[1, 2, 64].map(|threads| (workload, "auto", threads)), 300, 7, Duration::from_micros(work));
        let name = if work == 0 { workload.to_owned() } else { format!("{workload} --work {work}us") };
        row(&name, [rate(&runs[0]), ratio(&runs[1], &runs[0]), ratio(&runs[2], &runs[0])]);
    }
}

fn cost() {
    heading(&["workload", "`suicide`, million a second", "`auto`", "`als`"]);
    for workload in ["bank --accounts 8", "rbtree"] {
        let runs = compare(&["suicide", "auto", "als"].map(|policy| (workload, policy, 1)), 20, 101, Duration::ZERO);
        row(workload, [rate(&runs[0]), ratio(&runs[1], &runs[0]), ratio(&runs[2], &runs[0])]);
    }
}

fn modes() {
    const POLICIES: [&str; 4] = ["al", "als", "ag", "ags"];
    let measure = |workload| compare(&POLICIES.map(|policy| (workload, policy, 16)), 1000, 3, Duration::ZERO);
    let each_second = |count: Option<u64>, run: &Run| count.expect("it is counted") as f64 / run.seconds;
    heading(&["mode switches a second, 16 threads", "`al`", "`als`", "`ag`", "`ags`"]);
    let switches = |series: &Series| format!("{:.0}", series.median(|run| each_second(run.figures.mode_switches, run)));
    for workload in ["bank --accounts 8", "xy", "random-graph"] {
        row(workload, measure(workload).iter().map(switches));
    }
    let series = measure("split-array");
    row("split-array", series.iter().map(switches));
    heading(&["serialized a thread a second in `split-array`", "`al`", "`als`", "`ag`", "`ags`"]);
    for (index, group) in series[0].0[0].groups.iter().enumerate() {
        let serialized = |run: &Run| each_second(run.groups[index].figures.serialized, run) / group.threads as f64;
        row(&group.name, series.iter().map(|series| format!("{:.0}", series.median(serialized))));
    }
}

fn main() {
    let asked = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    if let Some(unknown) = asked.iter().find(|asked| TABLES.iter().all(|(name, _)| name != asked)) {
        eprintln!("error: unknown table `{unknown}`; valid: {}", TABLES.map(|(name, _)| name).join(", "));
        std::process::exit(2);
    }
    for (name, print) in TABLES {
        if asked.is_empty() || asked.iter().any(|asked| asked == name) {
            print();
        }
    }
}
