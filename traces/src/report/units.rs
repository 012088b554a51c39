//! Figures as a reader would say them.

use crate::display::significant;
pub(super) use crate::display::{UNAVAILABLE, counted, duration, exact};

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
