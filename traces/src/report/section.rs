//! One profile: its files, and its part of the page.

use super::findings::{self, Finding};
use super::flamegraph::{self, KINDS, Kind};
use super::html::Html;
use super::output::Output;
use super::units::{counted, duration, exact};
use super::{RenderError, oscillation, page, tables};
use crate::chart::{Chart, Series};
use crate::display::in_natural_order;
use crate::profile::{Flame, Profile, Progress, Stacks, Summary};
use crate::results::Run;

const TRACE: &str = "trace.json";

/// What a page needs of a profile, so that only one recording is in memory at a time.
pub(super) struct Section<'a> {
    pub run: Option<&'a Run>,
    pub label: String,
    /// The program, its runtimes and its threads, in a line.
    pub description: String,
    pub summary: Summary,
    pub findings: Vec<Finding>,
    pub level_plots: Vec<String>,
    pub cpu: Stacks,
    pub aborts: Stacks,
    /// Its markup, if it fitted the room it was given. If not, its folder has a page of its own.
    pub body: Option<Html>,
}

impl<'a> Section<'a> {
    /// Writes the profile's flamegraphs and trace. `room` is the bytes of the page that it may fill.
    pub fn render(
        profile: &Profile,
        output: &Output,
        run: Option<(&'a Run, String)>,
        room: usize,
    ) -> Result<Self, RenderError> {
        let summary = profile.summary();
        let program = profile.program.as_ref().map_or("the program", |(name, _)| name);
        let (run, label) = run.map_or((None, program.to_owned()), |(run, label)| (Some(run), label));
        let mut section = Self {
            run,
            description: describe(profile),
            findings: findings::of_recording(profile, &summary, run.is_some()),
            level_plots: oscillation::plots(profile, &label),
            label,
            summary,
            cpu: Stacks::default(),
            aborts: Stacks::default(),
            body: None,
        };
        let pictures = section.write_flamegraphs(profile, output)?;
        let mut trace = Vec::new();
        profile.write_trace(&mut trace).map_err(|error| output.error(TRACE, error))?;
        output.write(TRACE, &trace)?;

        let folder = run.and_then(|run| run.profile.as_deref());
        section.body = Some(section.markup(profile, &pictures, None));
        if folder.is_some() {
            output.write(page::FILE_NAME, page::of_recording(&section).html.as_bytes())?;
            section.body = Some(section.markup(profile, &pictures, folder)).filter(|body| body.0.len() <= room);
        }
        Ok(section)
    }

    fn write_flamegraphs(
        &mut self,
        profile: &Profile,
        output: &Output,
    ) -> Result<Vec<(&'static Kind, String)>, RenderError> {
        let mut pictures = Vec::new();
        for kind in &KINDS {
            let stacks = profile.stacks(kind.flame);
            if !flamegraph::is_drawable(&stacks) {
                output.remove_flamegraph(kind.stem)?;
                continue;
            }
            let title = format!("{}: {}", kind.title, self.label);
            let unit = if kind.unit == "samples" && profile.has_sample_periods() { "events" } else { kind.unit };
            pictures.push((kind, flamegraph::write(output, kind.stem, &title, unit, &stacks.to_string())?));
            match kind.flame {
                Flame::Cpu => self.cpu = stacks,
                Flame::Aborts => self.aborts = stacks,
                _ => {}
            }
        }
        Ok(pictures)
    }

    /// `folder` is where the profile's files are, seen from the page.
    fn markup(&self, profile: &Profile, pictures: &[(&Kind, String)], folder: Option<&str>) -> Html {
        let mut html = Html::default();
        tables::cpu_time(&mut html, &self.summary);
        self.render_timelines(&mut html, profile);
        tables::rankings(&mut html, &self.summary);
        render_flamegraphs(&mut html, pictures, folder);
        tables::counters(&mut html, &self.summary);
        self.render_coverage(&mut html, profile, folder);
        html
    }

    fn render_timelines(&self, html: &mut Html, profile: &Profile) {
        let charts: Vec<String> = [rates(&profile.progress), thread_shares(profile)].into_iter().flatten().collect();
        if !charts.is_empty() {
            html.heading("h3", "Commits and aborts", "From the exact totals, while profiling.").charts(charts);
        }
        if let Some(summary) = &self.summary.oscillation {
            html.heading("h3", "Contention level and mode", oscillation::HELP);
            html.charts(self.level_plots.clone());
            oscillation::render_threads(html, profile);
            let policy = profile.runtimes.values().next().filter(|_| profile.runtimes.len() == 1);
            oscillation::table(html, &[(policy.map_or("all", |runtime| &runtime.policy), summary)]);
        }
    }

    fn render_coverage(&self, html: &mut Html, profile: &Profile, folder: Option<&str>) {
        let summary = &self.summary;
        let attempts = profile.total(|key| matches!(key, crate::recording::Key::Attempts { .. }));
        let (shown, recorded) = profile.traced_events();
        let dropped = match (summary.dropped_events, summary.dropped_samples) {
            (0, 0) => "Nothing was".to_owned(),
            (events, samples) => format!("{} more events and {} stack samples were", exact(events), exact(samples)),
        };
        let mut text = format!(
            "Counts are exact. Times are estimated from a sample: {} of {} attempts were timed. The recording holds {} \
             events. {dropped} dropped for lack of room.",
            exact(attempts.timed),
            exact(attempts.count),
            exact(summary.events),
        );
        if summary.unavailable.iter().any(|missing| missing.what.starts_with("stack")) {
            text += " Some stack samples were never taken: see “Not measured”, above.";
        }
        html.element("h3", "How much was recorded").element("p", &text);
        html.raw("<p>").link(folder, TRACE).raw(&format!(
            "opens in Perfetto as a timeline of every thread. It shows {} of the {} recorded attempts, waits and \
             queue events.</p>",
            exact(shown),
            exact(recorded)
        ));
    }
}

fn describe(profile: &Profile) -> String {
    let mut parts = vec![duration(profile.end as f64), counted(profile.threads.len(), "thread")];
    parts.extend(profile.program.as_ref().map(|&(_, cpus)| counted(cpus as usize, "CPU")));
    let runtimes = profile.runtimes.values().take(8);
    parts.extend(runtimes.map(|runtime| format!("engine {}, policy {}", runtime.engine, runtime.policy)));
    parts.dedup();
    parts.join(" · ")
}

fn render_flamegraphs(html: &mut Html, pictures: &[(&Kind, String)], folder: Option<&str>) {
    /// A larger picture is only linked, so that all of them leave a page under 10 MB.
    const MAX_EMBEDDED: usize = 1_000_000;
    if !pictures.is_empty() {
        html.heading("h3", "Flamegraphs", "Each box is split among those under it. Click one to zoom.");
    }
    for (kind, svg) in pictures {
        html.heading("h4", kind.title, kind.help);
        if svg.len() <= MAX_EMBEDDED {
            flamegraph::embed(html, kind.title, svg);
        } else {
            html.help("This one is too large for the page: open its file.");
        }
        let stem = kind.stem;
        html.raw("<p class=files>").link(folder, &format!("{stem}.svg")).link(folder, &format!("{stem}.folded"));
        html.raw("</p>");
    }
}

/// Commits and aborts a second, between ticks far enough apart to draw.
fn rates(progress: &[Progress]) -> Option<String> {
    /// Threads are read one after another, so a shorter interval's rate is mostly error.
    const MIN_GAP: u64 = 20_000_000;
    let gap = (progress.last()?.at / 100).max(MIN_GAP);
    let mut previous = Progress::default();
    let (mut commits, mut aborts) = (Vec::new(), Vec::new());
    for &tick in progress {
        if tick.at - previous.at >= gap {
            let seconds = (tick.at - previous.at) as f64 / 1e9;
            let step = |count: u64| [previous.at, tick.at].map(|at| (at as f64 / 1e9, count as f64 / seconds));
            commits.extend(step(tick.commits - previous.commits));
            aborts.extend(step(tick.aborts - previous.aborts));
            previous = tick;
        }
    }
    let enough = commits.len() >= 6;
    let series = [Series::new("commits", commits), Series::new("aborts", aborts)];
    enough.then(|| Chart::new("Over time", "time (s)", "attempts a second").continuous().lines(&series))
}

/// Bars for a few threads; for many, their totals in falling order.
fn thread_shares(profile: &Profile) -> Option<String> {
    let mut threads: Vec<_> =
        profile.threads.iter().filter(|(_, thread)| thread.commits > 0 || thread.aborts > 0).collect();
    if threads.len() < 2 {
        return None;
    }
    if threads.len() <= 8 {
        threads.sort_by_cached_key(|&(&id, _)| in_natural_order(&profile.names.thread(id)));
        let names: Vec<String> = threads.iter().map(|&(&id, _)| profile.names.thread(id)).collect();
        let commits = Series::of_values("commits", threads.iter().map(|(_, thread)| thread.commits as f64));
        let aborts = Series::of_values("aborts", threads.iter().map(|(_, thread)| thread.aborts as f64));
        return Some(Chart::new("By thread", "thread", "attempts").bars(&names, &[commits, aborts]));
    }
    threads.sort_by_key(|(_, thread)| std::cmp::Reverse(thread.commits));
    let ranked = (1..).map(f64::from).zip(&threads).step_by(threads.len().div_ceil(512));
    let commits =
        Series::new("commits", ranked.clone().map(|(rank, (_, thread))| (rank, thread.commits as f64)).collect());
    let aborts = Series::new("aborts", ranked.map(|(rank, (_, thread))| (rank, thread.aborts as f64)).collect());
    Some(
        Chart::new("By thread (flat is fair)", "threads, busiest first", "attempts")
            .continuous()
            .lines(&[commits, aborts]),
    )
}
