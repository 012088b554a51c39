//! Parsers for the values of flags, whose errors say what is allowed.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The most variables that a micro workload makes.
pub const MAX_VARIABLES: usize = 10_000_000;

/// A whole number within `range`.
pub fn count(range: RangeInclusive<usize>) -> impl Fn(&str) -> Result<usize, String> + Clone + Send + Sync + 'static {
    move |text| {
        let number = text.trim().parse().ok().filter(|n| range.contains(n));
        number.ok_or_else(|| format!("expected a whole number from {} to {}", range.start(), range.end()))
    }
}

/// A whole number from 0 to 100.
pub fn percent(text: &str) -> Result<u8, String> {
    count(0..=100)(text).map(|percent| percent as u8)
}

/// A number from 0 to 1.
pub fn probability(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|p| (0.0..=1.0).contains(p));
    number.ok_or_else(|| "expected a number from 0 to 1".to_owned())
}

/// A time with its unit, up to a week. It may be zero.
pub fn time(text: &str) -> Result<Duration, String> {
    const WEEK: Duration = Duration::from_secs(7 * 24 * 3600);
    match humantime::parse_duration(&text.replace(['µ', 'μ'], "u")) {
        Ok(time) if time <= WEEK => Ok(time),
        Ok(_) => Err("expected at most a week".to_owned()),
        Err(_) => Err("expected a time with its unit, such as 2s, 500ms or 20us".to_owned()),
    }
}

/// A [`time`] of at least a millisecond.
pub fn duration(text: &str) -> Result<Duration, String> {
    let long_enough = Some(time(text)?).filter(|time| time.as_millis() > 0);
    long_enough.ok_or_else(|| "expected at least 1ms".to_owned())
}
