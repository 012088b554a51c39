//! What the default recording costs: `cargo run --release --example overhead [ROUNDS]`.
//!
//! A round runs a row twice, with a recording and without. A row's cost is the median, over the rounds,
//! of the share of throughput lost in such a pair, so that a machine whose speed drifts does not distort it.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use txsched::Runtime;
use txsched_bench::harness::Settings;
use txsched_bench::statistics::quartiles;
use txsched_bench::workloads::Choice;
use txsched_probes::Options;

/// A workload, its threads and its policy.
const ROWS: [(&str, usize, &str); 7] = [
    ("bank", 1, "auto"),
    ("bank", 8, "auto"),
    ("rbtree", 1, "auto"),
    ("rbtree", 8, "auto"),
    ("bank --accounts 8", 16, "auto"),
    ("bank --accounts 8", 16, "suicide"),
    ("bank --accounts 8", 16, "als"),
];

/// Million commits a second, without a recording and with one.
fn pair(workload: &str, threads: usize, policy: &str, dir: &Path, round: usize) -> Result<[f64; 2], Box<dyn Error>> {
    let workload = Choice::parse(workload.split(' '))?;
    let mut throughputs = [0.0; 2];
    for recorded in [round % 2, 1 - round % 2] {
        let mut settings = Settings::new(threads);
        settings.duration = Duration::from_millis(300);
        settings.record = (recorded == 1).then(|| (dir.to_owned(), Options::new()));
        throughputs[recorded] = workload.run(&Runtime::new(policy)?, &settings)?.figures.throughput / 1e6;
    }
    Ok(throughputs)
}

fn main() -> Result<(), Box<dyn Error>> {
    let rounds: std::num::NonZeroUsize = std::env::args().nth(1).as_deref().unwrap_or("9").parse()?;
    let dir = tempfile::tempdir()?;
    println!("| workload | threads | policy | not recorded | recorded | cost | its quartiles |");
    println!("|---|---|---|---|---|---|---|");
    for (workload, threads, policy) in ROWS {
        let pairs = (0..rounds.get()).map(|round| pair(workload, threads, policy, dir.path(), round));
        let pairs = pairs.collect::<Result<Vec<_>, _>>()?;
        let [plain, recorded] = [0, 1].map(|column| quartiles(pairs.iter().map(|pair| pair[column]))[1]);
        let [low, cost, high] = quartiles(pairs.iter().map(|[plain, recorded]| 100.0 * (1.0 - recorded / plain)));
        let figures = format!("{plain:.1} | {recorded:.1} | {cost:.0}% | {low:.0} to {high:.0}");
        println!("| `{workload}` | {threads} | `{policy}` | {figures} |");
    }
    Ok(())
}
