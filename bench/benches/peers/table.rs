//! Prints the results as Markdown.

use crate::cell::Load;

pub const OURS: &str = "txsched";
pub const OURS_IN_TVARS: &str = "txsched-tvars";
pub const MUTEX: &str = "mutex";

struct Figure {
    name: String,
    median: f64,
    /// Half the range of the repeats, as a share of the median.
    spread: f64,
}

pub struct Row {
    load: Load,
    threads: usize,
    /// Ours first.
    figures: Vec<Figure>,
}

impl Row {
    pub fn new(load: Load, threads: usize, rates: Vec<(String, Vec<f64>)>) -> Self {
        let mut figures: Vec<Figure> = Vec::new();
        for (name, mut rates) in rates {
            rates.sort_by(f64::total_cmp);
            let last = rates.len() - 1;
            let median = (rates[last / 2] + rates[last.div_ceil(2)]) / 2.0;
            let figure = Figure { name, median, spread: (rates[last] - rates[0]) / 2.0 / median };
            match figures.iter_mut().find(|other| other.name == figure.name) {
                Some(other) if other.median < median => *other = figure,
                Some(_) => {}
                None => figures.push(figure),
            }
        }
        Self { load, threads, figures }
    }

    /// `ours` over the best of the peers that `counts`.
    fn ratio(&self, ours: &str, counts: impl Fn(&str) -> bool) -> Option<f64> {
        let ours = self.figures.iter().find(|figure| figure.name == ours)?;
        let peers = self.figures.iter().filter(|it| ![OURS, OURS_IN_TVARS].contains(&&*it.name) && counts(&it.name));
        peers.map(|figure| figure.median).reduce(f64::max).map(|best| ours.median / best)
    }

    fn over_best_stm(&self, ours: &str) -> Option<f64> {
        self.ratio(ours, |name| name != MUTEX)
    }
}

fn number(value: Option<f64>) -> String {
    match value {
        None => "unavailable".to_owned(),
        Some(value) if value >= 10.0 => format!("{value:.1}"),
        Some(value) if value >= 0.1 => format!("{value:.2}"),
        Some(value) => format!("{value:.4}"),
    }
}

pub fn print(rows: &[Row]) {
    let names: Vec<_> = rows[0].figures.iter().map(|figure| figure.name.as_str()).collect();
    println!("Million transactions a second: median ± half the range.\n");
    println!("| workload | threads | {} | over best STM | over mutex |", names.join(" | "));
    println!("|---|{}", "--:|".repeat(names.len() + 3));
    for row in rows {
        let figure = |figure: &Figure| format!("{} ±{:.0}%", number(Some(figure.median / 1e6)), 100.0 * figure.spread);
        let figures: Vec<_> = row.figures.iter().map(figure).collect();
        let ratios = [row.over_best_stm(OURS), row.ratio(OURS, |name| name == MUTEX)].map(number);
        println!("| {} | {} | {} | {} |", row.load, row.threads, figures.join(" | "), ratios.join(" | "));
    }
    let mut counts: Vec<_> = rows.iter().map(|row| row.threads).collect();
    counts.sort_unstable();
    counts.dedup();
    println!("\n| threads | geometric mean over the best other STM | lowest cell | with `TVar`s | lowest cell |");
    println!("|--:|--:|--:|--:|--:|");
    for threads in counts {
        let cells = [OURS, OURS_IN_TVARS].map(|ours| {
            let rows = rows.iter().filter(|row| row.threads == threads);
            let ratios: Vec<_> = rows.filter_map(|row| row.over_best_stm(ours)).collect();
            let lowest = ratios.iter().copied().reduce(f64::min);
            let mean = lowest.map(|_| (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp());
            format!("{} | {}", number(mean), number(lowest))
        });
        println!("| {threads} | {} |", cells.join(" | "));
    }
}
