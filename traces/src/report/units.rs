//! Figures as a reader would say them.

pub(super) use crate::display::UNAVAILABLE;
use crate::display::{scaled, significant};

/// An exact count, as in `1,234,567`.
pub(super) fn exact(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub(super) fn duration(nanos: f64) -> String {
    scaled(nanos, &[(1e9, " s"), (1e6, " ms"), (1e3, " µs")], " ns")
}

/// A share from 0 to 1. Only none is `0%`, and only all is `100%`.
pub(super) fn percent(share: f64) -> String {
    match share * 100.0 {
        percent if percent > 0.0 && percent < 0.1 => "<0.1%".to_owned(),
        percent if percent > 99.9 && percent < 100.0 => ">99.9%".to_owned(),
        percent => significant((percent * 10.0).round() / 10.0) + "%",
    }
}

pub(super) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub(super) fn sum(counts: impl Iterator<Item = u64>) -> u64 {
    counts.fold(0, u64::saturating_add)
}

/// A figure that may not have been measured.
pub(super) fn measured<T>(value: Option<T>, format: impl FnOnce(T) -> String) -> String {
    value.map_or(UNAVAILABLE.to_owned(), format)
}

/// `1 thread`, `2 threads`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", exact(count as u64), if count == 1 { "" } else { "s" })
}
