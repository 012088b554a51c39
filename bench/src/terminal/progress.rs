//! Progress, on standard error: a bar on a terminal, and now and then a line anywhere else.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::tell;

/// The least time between two lines of a log.
const LINE_PERIOD: Duration = Duration::from_secs(3);

/// Counts steps. It draws only between them, so it takes nothing from a measurement.
pub struct Progress {
    task: &'static str,
    begun: usize,
    steps: usize,
    bar: Option<ProgressBar>,
    last_line: Option<Instant>,
}

impl Progress {
    /// Progress of a `task`, such as "measuring", of at most this many steps.
    pub fn new(task: &'static str, steps: usize) -> Self {
        let bar = std::io::stderr().is_terminal().then(|| {
            let style = ProgressStyle::with_template("{prefix} {bar:24} {pos}/{len} {wide_msg}");
            let bar = ProgressBar::new(steps as u64).with_style(style.expect("the template is valid"));
            bar.with_prefix(task).with_finish(ProgressFinish::AndClear)
        });
        Self { task, begun: 0, steps, bar, last_line: None }
    }

    /// Says that the next step begins, and what it is.
    pub fn step(&mut self, what: &str) {
        self.begun += 1;
        if let Some(bar) = &self.bar {
            bar.set_position(self.begun as u64);
            bar.set_message(what.to_owned());
            bar.force_draw();
        } else if self.last_line.is_none_or(|time| time.elapsed() >= LINE_PERIOD) {
            self.last_line = Some(Instant::now());
            tell(format_args!("{} {}/{}: {what}", self.task, self.begun, self.steps));
        }
    }
}
