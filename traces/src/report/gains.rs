//! Variables ranked by what a simulator says that the program would gain without sharing them.

use super::findings::Finding;
use super::html::{Cell, Html};
use crate::display::{counted, metric, printable};

/// A smaller gain is within the simulator's own scatter.
const WORTHWHILE: f64 = 1.1;

/// Simulated commits a second, on each of `cores`.
#[derive(Clone, Debug)]
pub struct Gains {
    /// Not empty.
    pub cores: Vec<usize>,
    /// Of the program as it is.
    pub base: Vec<f64>,
    /// Without sharing each variable.
    pub variables: Vec<Gain>,
    /// Without sharing any of those, if they are several.
    pub all: Option<Vec<f64>>,
    /// The machine whose costs were used.
    pub costs: String,
    /// What a reader must know.
    pub notes: Vec<String>,
}

/// A variable, or all those of one array, collection or line.
#[derive(Clone, Debug)]
pub struct Gain {
    /// What `what-if --without` calls it.
    pub name: String,
    /// Where it was made.
    pub place: Option<String>,
    /// If each thread had its own.
    pub throughputs: Vec<f64>,
}

impl Gains {
    fn ratios<'a>(&'a self, throughputs: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        throughputs.iter().zip(&self.base).map(|(throughput, base)| throughput / base.max(f64::MIN_POSITIVE))
    }

    fn sentence(&self, throughputs: &[f64]) -> String {
        let parts = self.ratios(throughputs).zip(&self.cores);
        let parts = parts.map(|(ratio, &cores)| format!("{ratio:.1} times as fast on {}", counted(cores, "core")));
        Vec::from_iter(parts).join(" and ")
    }

    /// Writes the table, and returns the finding.
    pub(super) fn render(&self, html: &mut Html) -> Option<Finding> {
        let worth = |throughputs: &[f64]| self.ratios(throughputs).product::<f64>();
        let is_worthwhile = |throughputs: &[f64]| self.ratios(throughputs).any(|ratio| ratio >= WORTHWHILE);
        let mut ranked = Vec::from_iter(&self.variables);
        ranked.sort_by(|a, b| worth(&b.throughputs).total_cmp(&worth(&a.throughputs)));
        let best = ranked.first()?;

        let row = |name: &str, place: Option<&str>, throughputs: &[f64]| {
            let cells = throughputs.iter().zip(self.ratios(throughputs));
            let cells = cells.flat_map(|(&throughput, ratio)| [metric(throughput), format!("{ratio:.2}×")]);
            let name = Cell::Name(printable(name), place.map(printable));
            Vec::from_iter([name].into_iter().chain(cells.map(Cell::Number)))
        };
        let mut rows = vec![row("none (as it is)", None, &self.base)];
        rows.extend(ranked.iter().map(|gain| row(&gain.name, gain.place.as_deref(), &gain.throughputs)));
        rows.extend(self.all.iter().map(|all| row("all of these", None, all)));
        let headers = self.cores.iter().flat_map(|&n| [format!("commits/s on {}", counted(n, "core")), "gain".into()]);
        let headers = Vec::from_iter(["variable not shared".to_owned()].into_iter().chain(headers));
        let help = format!(
            "Sampled transactions, replayed as if each thread had its own copy of one variable, with the costs of {}. \
             For other cores and policies, use txsched what-if. {}",
            printable(&self.costs),
            self.notes.join(" ")
        );
        html.heading("h3", "What not sharing a variable would gain (simulated)", &help);
        html.table(&Vec::from_iter(headers.iter().map(String::as_str)), rows.into_iter(), usize::MAX);

        let text = match &self.all {
            _ if is_worthwhile(&best.throughputs) => format!(
                "If each thread had its own “{}”{}, the program would be {}.",
                printable(&best.name),
                best.place.as_ref().map(|place| format!(" ({})", printable(place))).unwrap_or_default(),
                self.sentence(&best.throughputs)
            ),
            Some(all) if is_worthwhile(all) => format!(
                "No one variable holds the program back. If none of the {} most shared were, it would be {}.",
                ranked.len(),
                self.sentence(all)
            ),
            _ => "No variable's sharing costs the program as much as a tenth of its speed.".to_owned(),
        };
        Some(Finding::new("Largest gain (simulated)", text))
    }
}
