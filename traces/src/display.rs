//! Users' names and measured numbers as text.

use std::fmt::Write;

/// Stands for what was not measured.
pub(crate) const UNAVAILABLE: &str = "unavailable";

/// Longer names are cut, so that no name can swell a page.
const MAX_NAME: usize = 300;

/// A name on one line: control characters are spelled out, as in `\n`.
pub fn printable(name: &str) -> String {
    let mut out = String::with_capacity(name.len().min(MAX_NAME));
    for c in shorten(name, MAX_NAME).chars() {
        push_printable(&mut out, c);
    }
    out
}

fn push_printable(out: &mut String, c: char) {
    if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{fffe}' | '\u{ffff}') {
        let _ = write!(out, "{}", c.escape_default());
    } else {
        out.push(c);
    }
}

/// Text that stays text in HTML and XML, inside an element or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&#39;"),
            _ => push_printable(&mut out, c),
        }
    }
    out
}

/// At most `limit` characters, ending in an ellipsis if some were cut.
pub(crate) fn shorten(text: &str, limit: usize) -> String {
    if text.len() <= limit || text.chars().nth(limit).is_none() {
        return text.to_owned();
    }
    text.chars().take(limit.saturating_sub(1)).chain(['…']).collect()
}

/// A key that sorts `worker-9` before `worker-10`.
#[cfg(feature = "render")]
pub(crate) fn in_natural_order(name: &str) -> (String, usize, String) {
    let (stem, number) = name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len());
    (stem.to_owned(), number.len(), number.to_owned())
}

/// Three significant digits, without trailing zeros.
pub(crate) fn significant(value: f64) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    if !(1e-4..1e6).contains(&value.abs()) {
        return format!("{value:.1e}");
    }
    let decimals = (2.0 - value.abs().log10().floor()).max(0.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 {
        return text;
    }
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A number with a metric suffix, as in `12.3M`.
pub fn metric(value: f64) -> String {
    scaled(value, &[(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")], "")
}

/// An exact count, as in `1,234,567`.
pub(crate) fn exact(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A time in the largest unit that it reaches, as in `1.5 ms`.
pub fn duration(nanos: f64) -> String {
    scaled(nanos, &[(1e9, " s"), (1e6, " ms"), (1e3, " µs")], " ns")
}

/// `1 thread`, `2 threads`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", exact(count as u64), if count == 1 { "" } else { "s" })
}

/// `value` in the first of `units` that it reaches once rounded.
fn scaled(value: f64, units: &[(f64, &str)], smallest: &str) -> String {
    if !value.is_finite() {
        return UNAVAILABLE.to_owned();
    }
    let reached = units.iter().find(|(size, _)| value.abs() >= size * 0.9995);
    let (size, unit) = reached.copied().unwrap_or((1.0, smallest));
    significant(value / size) + unit
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let cases =
            [(0.0, "0"), (0.25, "0.25"), (100.0, "100"), (999.7, "1k"), (12_345_678.0, "12.3M"), (-1500.0, "-1.5k")];
        for (value, text) in cases {
            assert_eq!(metric(value), text);
        }
        assert_eq!([42.0, 1500.0, 99.96e6, 3600e9].map(duration), ["42 ns", "1.5 µs", "100 ms", "3600 s"]);
    }
}
