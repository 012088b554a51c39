//! HTML built from text. Everything is escaped, except what `raw` is given.

use std::fmt::Write;

use super::units::{counted, percent};
use crate::display::escape;

#[derive(Default)]
pub(super) struct Html(pub String);

pub(super) enum Cell {
    Text(String),
    /// Text with code between backticks.
    Prose(String),
    /// A name, and under it a place in the source or some other detail.
    Name(String, Option<String>),
    Number(String),
    /// A share from 0 to 1, with a bar.
    Share(f64),
}

impl Html {
    pub fn raw(&mut self, markup: &str) -> &mut Self {
        self.0.push_str(markup);
        self
    }

    /// `tag` may go on with attributes.
    pub fn element(&mut self, tag: &str, text: &str) -> &mut Self {
        let name = tag.split(' ').next().unwrap_or(tag);
        self.raw(&format!("<{tag}>{}</{name}>\n", escape(text)))
    }

    /// A heading, and a line on how to read what follows.
    pub fn heading(&mut self, tag: &str, title: &str, help: &str) -> &mut Self {
        self.element(tag, title).help(help)
    }

    pub fn help(&mut self, text: &str) -> &mut Self {
        self.element("p class=help", text)
    }

    /// A list of terms, each with its text.
    pub fn terms(
        &mut self,
        class: &str,
        terms: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> &mut Self {
        self.raw(&format!("<dl class={class}>"));
        for (term, text) in terms {
            self.element("dt", term.as_ref()).element("dd", text.as_ref());
        }
        self.raw("</dl>\n")
    }

    /// A link to a file of the report, in `folder` if that is not the page's own.
    pub fn link(&mut self, folder: Option<&str>, file: &str) -> &mut Self {
        let mut href = String::new();
        for byte in folder.unwrap_or(".").bytes() {
            let _ = match byte {
                b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'.' | b'_' => href.write_char(byte.into()),
                _ => write!(href, "%{byte:02X}"),
            };
        }
        self.raw(&format!("<a href=\"{href}/{file}\">{file}</a> "))
    }

    pub fn charts(&mut self, charts: impl IntoIterator<Item = String>) -> &mut Self {
        self.raw("<div class=charts>").raw(&String::from_iter(charts)).raw("</div>\n")
    }

    /// A table of the first `limit` rows, which says how many more there are.
    pub fn table(
        &mut self,
        headers: &[&str],
        rows: impl ExactSizeIterator<Item = Vec<Cell>>,
        limit: usize,
    ) -> &mut Self {
        let hidden = rows.len().saturating_sub(limit);
        let rows: Vec<_> = rows.take(limit).collect();
        let Some(first) = rows.first() else { return self };
        self.raw("<div class=scroll><table><tr>");
        for (header, cell) in headers.iter().zip(first) {
            self.element(if matches!(cell, Cell::Number(_)) { "th class=number" } else { "th" }, header);
        }
        for row in &rows {
            self.raw("<tr>");
            row.iter().for_each(|cell| self.cell(cell));
        }
        self.raw("</table></div>\n");
        if hidden > 0 {
            self.help(&format!("{} not shown.", counted(hidden, "more row")));
        }
        self
    }

    fn cell(&mut self, cell: &Cell) {
        match cell {
            Cell::Text(text) => self.element("td", text),
            Cell::Prose(text) => {
                self.raw("<td>");
                for (index, part) in text.split('`').enumerate() {
                    match index % 2 {
                        0 => self.raw(&escape(part)),
                        _ => self.raw("<code>").raw(&escape(part)).raw("</code>"),
                    };
                }
                self
            }
            Cell::Number(text) => self.element("td class=number", text),
            Cell::Name(name, detail) => {
                self.raw("<td class=name>").element("code", name);
                if let Some(detail) = detail {
                    self.element("small", detail);
                }
                self
            }
            Cell::Share(share) => {
                let bar = format!("<td class=share><span><i style=\"width:{:.1}%\"></i></span>", share * 100.0);
                self.raw(&bar).raw(&escape(&percent(*share)))
            }
        };
    }
}
