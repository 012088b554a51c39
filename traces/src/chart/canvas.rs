//! The parts that every chart has: a title, a legend, axes, and the SVG around them.

use std::fmt::{Arguments, Write};

use super::axis::Axis;
use crate::display::{escape, metric, shorten};

const WIDTH: f64 = 560.0;

/// The mean width of a character of the 12-pixel font, generously.
pub(crate) const CHAR_WIDTH: f64 = 6.8;

/// How a legend shows an entry.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Box,
    Line,
    Dashes,
}

impl Mark {
    pub fn dash_attribute(self) -> &'static str {
        if matches!(self, Self::Dashes) { r#" stroke-dasharray="5 3""# } else { "" }
    }
}

/// An SVG being drawn from the top down, and the rectangle that holds its data.
pub(crate) struct Canvas {
    title: String,
    body: String,
    pub left: f64,
    pub right: f64,
    pub top: f64,
    pub bottom: f64,
}

impl Canvas {
    pub fn new(title: &str) -> Self {
        let mut canvas = Self {
            title: escape(title),
            body: String::new(),
            left: 62.0,
            right: WIDTH - 20.0,
            top: 36.0,
            bottom: 36.0,
        };
        canvas.draw(format_args!(
            r#"<text x="8" y="20" font-size="14" font-weight="600">{}</text>"#,
            escape(&shorten(title, 72))
        ));
        canvas
    }

    pub fn draw(&mut self, element: Arguments<'_>) {
        let _ = self.body.write_fmt(element);
    }

    pub fn text(&mut self, x: f64, y: f64, anchor: &str, text: &str) {
        let text = escape(text);
        self.draw(format_args!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#));
    }

    /// Lays out the legend under the title, and moves the data down below it.
    pub fn legend<'a>(&mut self, entries: impl Iterator<Item = (&'a str, &'a str, Mark)>) {
        let (mut x, mut y) = (8.0, self.top + 2.0);
        for (name, colour, mark) in entries {
            let name = shorten(name, 60);
            let width = 36.0 + name.chars().count() as f64 * CHAR_WIDTH;
            if x > 8.0 && x + width > WIDTH {
                (x, y) = (8.0, y + 17.0);
            }
            let thickness = if matches!(mark, Mark::Box) { 11 } else { 2 };
            self.draw(format_args!(
                r#"<path d="M{x:.0} {y}h18" stroke="{colour}" stroke-width="{thickness}"{}/>"#,
                mark.dash_attribute()
            ));
            self.text(x + 23.0, y + 4.0, "start", &name);
            x += width;
            self.top = y + 20.0;
        }
    }

    pub fn x(&self, axis: &Axis, value: f64) -> f64 {
        self.left + axis.fraction(value) * (self.right - self.left)
    }

    pub fn y(&self, axis: &Axis, value: f64) -> f64 {
        self.bottom - axis.fraction(value) * (self.bottom - self.top)
    }

    pub fn x_axis(&mut self, axis: &Axis, label: &str) {
        let (top, bottom) = (self.top, self.bottom);
        for &tick in &axis.ticks {
            let x = self.x(axis, tick);
            self.draw(format_args!(r##"<path d="M{x:.1} {top}V{bottom}v4" stroke="#0002"/>"##));
            self.text(x, bottom + 17.0, "middle", &tick_label(tick));
        }
        self.text((self.left + self.right) / 2.0, bottom + 35.0, "middle", label);
    }

    pub fn y_axis(&mut self, axis: &Axis, label: &str) {
        let (left, right) = (self.left, self.right);
        for &tick in &axis.ticks {
            let y = self.y(axis, tick);
            self.draw(format_args!(r##"<path d="M{right} {y:.1}H{left}h-4" stroke="#0002"/>"##));
            self.text(left - 7.0, y + 4.0, "end", &tick_label(tick));
        }
        let (middle, label) = ((self.top + self.bottom) / 2.0, escape(label));
        self.draw(format_args!(
            r#"<text transform="translate(15 {middle:.0})rotate(-90)" text-anchor="middle">{label}</text>"#
        ));
    }

    pub fn finish(self) -> String {
        let Self { title, body, bottom, .. } = self;
        let height = (bottom + 44.0).ceil();
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{title}\" \
             font-family=\"system-ui,sans-serif\" font-size=\"12\" fill=\"#1f2933\">\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{body}</svg>\n"
        )
    }
}

/// Settings such as 1024 threads keep all their digits.
fn tick_label(tick: f64) -> String {
    let exact = tick.fract() == 0.0 && tick.abs() < 1e5 && tick % 100.0 != 0.0;
    if exact { tick.to_string() } else { metric(tick) }
}
