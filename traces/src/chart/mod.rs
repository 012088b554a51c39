//! Small line and bar charts, as standalone SVG.
//!
//! ```
//! use txsched_traces::chart::{Chart, Series};
//!
//! let series = [Series::new("auto", vec![(1.0, 40e6), (8.0, 38e6), (64.0, 37e6)])];
//! let svg = Chart::new("Bank", "threads", "commits a second").log_x().lines(&series);
//! assert!(svg.starts_with("<svg"));
//! ```

pub(crate) mod axis;
pub(crate) mod canvas;

use axis::{Axis, is_drawable};
use canvas::{CHAR_WIDTH, Canvas, Mark};

use crate::display::{escape, metric, shorten};

/// The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
const PALETTE: [&str; 10] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7b3fbf", "#8c6d31", "#8a949e"];

const PLOT_HEIGHT: f64 = 210.0;

/// A line with more points than this is drawn without dots.
const MAX_DOTS: usize = 24;

/// One line, or one colour of bars. Points that are not finite are left out.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    ranges: Vec<Option<(f64, f64)>>,
    dashed: bool,
}

impl Series {
    /// A line through `(x, y)` points.
    pub fn new(name: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self { name: name.into(), points, ranges: Vec::new(), dashed: false }
    }

    /// Bars: a value for each category, NaN where there is none.
    pub fn of_values(name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        Self::new(name, (0..).map(f64::from).zip(values).collect())
    }

    /// Draws the line dashed.
    pub fn dashed(mut self) -> Self {
        self.dashed = true;
        self
    }

    /// Adds whiskers: the lowest and highest value of each point.
    pub fn with_ranges(mut self, ranges: impl IntoIterator<Item = Option<(f64, f64)>>) -> Self {
        self.ranges = ranges.into_iter().collect();
        self
    }

    fn range(&self, index: usize, log: bool) -> Option<(f64, f64)> {
        let range = self.ranges.get(index).copied().flatten();
        range.filter(|&(low, high)| is_drawable(low, log) && is_drawable(high, log))
    }

    fn extent(&self) -> impl Iterator<Item = f64> {
        let ends = self.ranges.iter().flatten().flat_map(|&(low, high)| [low, high]);
        self.points.iter().map(|point| point.1).chain(ends)
    }
}

/// A chart's title and axes.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    x_label: String,
    y_label: String,
    log_x: bool,
    log_y: bool,
    continuous: bool,
}

impl Chart {
    /// `x_label` names what was varied, and `y_label` what was measured, with its unit.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        let (title, x_label, y_label) = (title.into(), x_label.into(), y_label.into());
        Self { title, x_label, y_label, log_x: false, log_y: false, continuous: false }
    }

    /// Makes the axis of what was varied logarithmic.
    pub fn log_x(mut self) -> Self {
        self.log_x = true;
        self
    }

    /// Makes the axis of what was measured logarithmic.
    pub fn log_y(mut self) -> Self {
        self.log_y = true;
        self
    }

    /// Draws lines over a quantity such as time, from zero and without dots, and not over settings that were tried.
    pub fn continuous(mut self) -> Self {
        self.continuous = true;
        self
    }

    /// Draws a line for each series.
    pub fn lines(&self, series: &[Series]) -> String {
        let style = |index: usize| {
            let dashed = series[index].dashed || index / PALETTE.len() % 2 == 1;
            (colour(index), if dashed { Mark::Dashes } else { Mark::Line })
        };
        let mut canvas = Canvas::new(&self.title);
        canvas.legend((0..series.len()).map(|i| (series[i].name.as_str(), style(i).0, style(i).1)));
        canvas.bottom = canvas.top + PLOT_HEIGHT;
        let settings = series.iter().flat_map(|line| &line.points).map(|point| point.0);
        let x_axis = match self.continuous && !self.log_x {
            true => Axis::up_to(settings.filter(|&x| is_drawable(x, false)).fold(0.0, f64::max)),
            false => Axis::of_settings(settings, self.log_x),
        };
        let axes = (x_axis, self.value_axis(series));
        canvas.x_axis(&axes.0, &self.x_label);
        canvas.y_axis(&axes.1, &self.y_label);
        for (index, line) in series.iter().enumerate() {
            self.draw_line(&mut canvas, &axes, line, style(index));
        }
        canvas.finish()
    }

    fn draw_line(
        &self,
        canvas: &mut Canvas,
        (x_axis, y_axis): &(Axis, Axis),
        line: &Series,
        (colour, mark): (&str, Mark),
    ) {
        let name = escape(&line.name);
        let mut path = String::new();
        for (index, &(setting, value)) in line.points.iter().enumerate() {
            if !is_drawable(setting, self.log_x) || !is_drawable(value, self.log_y) {
                continue;
            }
            let (x, y) = (canvas.x(x_axis, setting), canvas.y(y_axis, value));
            path += &format!("{x:.1},{y:.1} ");
            if let Some((low, high)) = line.range(index, self.log_y) {
                let (low, high) = (canvas.y(y_axis, low), canvas.y(y_axis, high));
                canvas.draw(format_args!(
                    r#"<path d="M{x:.1} {low:.1}h-3h6h-3V{high:.1}h-3h6" fill="none" stroke="{colour}"/>"#
                ));
            }
            if line.points.len() <= MAX_DOTS && !self.continuous {
                canvas.draw(format_args!(
                    r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"><title>{name}: {} at {setting}</title></circle>"#,
                    metric(value)
                ));
            }
        }
        canvas.draw(format_args!(
            r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"{}><title>{name}</title></polyline>"#,
            mark.dash_attribute()
        ));
    }

    /// Draws a row of horizontal bars for each category, one bar a series.
    pub fn bars(&self, categories: &[impl AsRef<str>], series: &[Series]) -> String {
        let labels: Vec<String> = categories.iter().map(|c| shorten(c.as_ref(), 36)).collect();
        let longest = labels.iter().map(|label| label.chars().count()).max().unwrap_or(0);
        let mut canvas = Canvas::new(&self.title);
        if series.len() > 1 {
            let entries = series.iter().enumerate();
            canvas.legend(entries.map(|(i, bars)| (bars.name.as_str(), colour(i), Mark::Box)));
        }
        let thickness = if series.len() > 1 { 13.0 } else { 17.0 };
        let pitch = thickness * series.len() as f64 + 9.0;
        canvas.left = 18.0 + longest.max(self.x_label.chars().count().min(36)) as f64 * CHAR_WIDTH;
        canvas.right -= 30.0;
        canvas.top += 8.0;
        canvas.bottom = canvas.top + pitch * labels.len() as f64;
        let axis = self.value_axis(series);
        canvas.x_axis(&axis, &self.y_label);
        canvas.draw(format_args!(r##"<g fill="#616e7c" font-style="italic">"##));
        canvas.text(canvas.left - 7.0, canvas.top - 2.0, "end", &self.x_label);
        canvas.draw(format_args!("</g>"));
        for (row, label) in labels.iter().enumerate() {
            let top = canvas.top + pitch * row as f64;
            canvas.text(canvas.left - 7.0, top + pitch / 2.0 + 4.0, "end", label);
            for (index, bars) in series.iter().enumerate() {
                let y = top + 4.5 + thickness * (index as f64 + 0.5);
                self.draw_bar(&mut canvas, &axis, (bars, row), (y, thickness), colour(index));
            }
        }
        canvas.finish()
    }

    fn draw_bar(
        &self,
        canvas: &mut Canvas,
        axis: &Axis,
        (bars, row): (&Series, usize),
        (y, thickness): (f64, f64),
        colour: &str,
    ) {
        let base = if self.log_y { canvas.left } else { canvas.x(axis, 0.0) };
        let value = bars.points.get(row).map_or(f64::NAN, |point| point.1);
        if !is_drawable(value, self.log_y) {
            return canvas.text(base + 5.0, y + 4.0, "start", &metric(value));
        }
        let mut end = canvas.x(axis, value);
        canvas.draw(format_args!(
            r#"<path d="M{base:.1} {y:.1}H{end:.1}" stroke="{colour}" stroke-width="{}"/>"#,
            thickness - 1.0
        ));
        if let Some((low, high)) = bars.range(row, self.log_y) {
            let (low, high) = (canvas.x(axis, low), canvas.x(axis, high));
            canvas.draw(format_args!(
                r##"<path d="M{low:.1} {y:.1}v-4v8v-4H{high:.1}v-4v8" fill="none" stroke="#111"/>"##
            ));
            end = end.max(high);
        }
        canvas.text(end.max(base) + 5.0, y + 4.0, "start", &metric(value));
    }

    fn value_axis(&self, series: &[Series]) -> Axis {
        Axis::covering(series.iter().flat_map(Series::extent), self.log_y)
    }
}

fn colour(index: usize) -> &'static str {
    PALETTE[index % PALETTE.len()]
}
