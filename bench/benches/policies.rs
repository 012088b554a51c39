//! Holds `auto` against itself at other thread counts, and against every other policy, on the default engine.
//!
//! `cargo bench --bench policies [-- TABLE…]` prints the tables of docs/performance.md.

use std::time::Duration;

use txsched_bench::harness::{self, Configuration, Run, Settings};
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

/// The medians of interleaved runs.
fn compare(contenders: &[Contender<'_>], milliseconds: u64, repeats: usize, work: Duration) -> Vec<Run> {
    let comparison = harness::compare(contenders, repeats, |&(workload, policy, threads)| {
        let mut settings = Settings::new(threads);
        (settings.duration, settings.work) = (Duration::from_millis(milliseconds), work);
        Configuration::new(Choice::parse(workload.split(' '))?, "lsa", policy, settings)?.measure()
    });
    assert!(comparison.stopped.is_none(), "{:?}", comparison.stopped);
    assert!(comparison.runs.iter().all(|run| run.verified == Some(true)), "a workload's invariant broke");
    comparison.runs
}

fn heading(columns: &[&str]) {
    println!("\n| {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len() - 1));
}

fn row(name: &str, cells: impl IntoIterator<Item = String>) {
    println!("| `{name}` | {} |", Vec::from_iter(cells).join(" | "));
}

/// Half the range of the repeats, as a percentage of their median.
fn spread(run: &Run) -> f64 {
    run.spread.as_ref().map_or(f64::NAN, |spread| 50.0 * (spread.max - spread.min) / run.figures.throughput)
}

fn rate(run: &Run) -> String {
    format!("{:.2} ±{:.0}%", run.figures.throughput / 1e6, spread(run))
}

fn ratio(run: &Run, base: &Run) -> String {
    format!("{:.2} ±{:.0}%", run.figures.throughput / base.figures.throughput, spread(run))
}

fn fastest<'a>(runs: impl IntoIterator<Item = &'a Run>) -> Option<&'a Run> {
    runs.into_iter().max_by(|a, b| a.figures.throughput.total_cmp(&b.figures.throughput))
}

fn is_fair(run: &Run) -> bool {
    run.figures.fairness.is_some_and(|fairness| fairness >= UNFAIR)
}

fn threads() {
    heading(&["workload", "best with few threads, million a second", "8 threads", "64", "256"]);
    for (workload, few) in WORKLOADS {
        let contenders = Vec::from_iter(few.iter().chain(&[8, 64, 256]).map(|&threads| (workload, "auto", threads)));
        let runs = compare(&contenders, 500, 3, Duration::ZERO);
        let (few, many) = runs.split_at(few.len());
        let base = fastest(few).expect("there is a run");
        let first = format!("{} at {}", rate(base), base.threads);
        row(workload, [first].into_iter().chain(many.iter().map(|run| ratio(run, base))));
    }
}

/// One short run of each policy picks the three that are then measured beside `auto`.
fn rivals() {
    heading(&["workload", "2 threads", "8", "64"]);
    let others = txsched::policy::catalog().iter().map(|entry| entry.name).filter(|&name| name != "auto");
    for (workload, _) in WORKLOADS {
        let against_the_best = |threads| {
            let all = Vec::from_iter(others.clone().map(|policy| (workload, policy, threads)));
            let mut heats = compare(&all, if threads < 64 { 60 } else { 200 }, 1, Duration::ZERO);
            heats.sort_by(|a, b| b.figures.throughput.total_cmp(&a.figures.throughput));
            let fair = heats.iter().filter(|run| is_fair(run)).take(2);
            let finalists = fair.chain(heats.iter().find(|run| !is_fair(run))).map(|run| run.policy.as_str());
            let finalists = Vec::from_iter(["auto"].into_iter().chain(finalists).map(|it| (workload, it, threads)));
            let runs = compare(&finalists, if threads < 64 { 200 } else { 400 }, 3, Duration::ZERO);
            match fastest(runs[1..].iter().filter(|run| is_fair(run))) {
                Some(best) => format!("{} of `{}`", ratio(&runs[0], best), best.policy),
                None => "no other is fair".to_owned(),
            }
        };
        row(workload, [2, 8, 64].map(against_the_best));
    }
}

fn fairness() {
    heading(&["workload", "fairness", "least group's share of commits", "p50, µs", "p99", "p99.9", "longest"]);
    for (workload, _) in WORKLOADS {
        let run = &compare(&[(workload, "auto", 64)], 2000, 1, Duration::ZERO)[0];
        let least = run.groups.iter().map(|group| group.figures.commits).min().unwrap_or(run.figures.commits);
        let share = format!("{:.0}%", 100.0 * least as f64 / run.figures.commits as f64);
        let fairness = run.figures.fairness.map_or("unavailable".to_owned(), |fairness| format!("{fairness:.2}"));
        let latency = run.figures.latency_ns.expect("latency is sampled");
        let times = [latency.p50, latency.p99, latency.p999].map(|nanos| format!("{:.2}", nanos as f64 / 1e3));
        row(workload, [fairness, share].into_iter().chain(times).chain([format!("{} ms", latency.max / 1_000_000)]));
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
        let runs = compare(&["suicide", "auto", "als"].map(|policy| (workload, policy, 1)), 20, 61, Duration::ZERO);
        row(workload, [rate(&runs[0]), ratio(&runs[1], &runs[0]), ratio(&runs[2], &runs[0])]);
    }
}

fn modes() {
    const POLICIES: [&str; 4] = ["al", "als", "ag", "ags"];
    let measure = |workload| compare(&POLICIES.map(|policy| (workload, policy, 16)), 300, 3, Duration::ZERO);
    heading(&["mode switches a second, 16 threads", "`al`", "`als`", "`ag`", "`ags`"]);
    let switches = |run: &Run| format!("{:.0}", run.figures.mode_switches.unwrap() as f64 / run.seconds);
    for workload in ["bank --accounts 8", "xy", "random-graph"] {
        row(workload, measure(workload).iter().map(switches));
    }
    let runs = measure("split-array");
    row("split-array", runs.iter().map(switches));
    heading(&["serialized a thread a second in `split-array`", "`al`", "`als`", "`ag`", "`ags`"]);
    for (index, group) in runs[0].groups.iter().enumerate() {
        let serialized =
            |run: &Run| run.groups[index].figures.serialized.unwrap() as f64 / group.threads as f64 / run.seconds;
        row(&group.name, runs.iter().map(|run| format!("{:.1}", serialized(run))));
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
