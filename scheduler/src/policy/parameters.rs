//! Reads the `key=value` pairs after a policy's name.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// A policy's name or parameters were not understood. Its text names the cause and the valid choices.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError(pub(super) String);

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ParseError {}

pub(super) struct Parameters<'a> {
    policy: &'a str,
    pairs: Vec<(&'a str, &'a str)>,
}

impl<'a> Parameters<'a> {
    /// Splits `pairs`, each of whose keys must be among `known` and come once.
    pub(super) fn new(
        policy: &'a str,
        pairs: impl Iterator<Item = &'a str>,
        known: &[&str],
    ) -> Result<Self, ParseError> {
        let mut parameters = Self { policy, pairs: Vec::new() };
        for pair in pairs {
            let (key, value) = pair.split_once('=').map_or((pair, None), |(key, value)| (key, Some(value)));
            let problem = match value {
                _ if known.is_empty() => "it takes no parameters".to_owned(),
                _ if !known.contains(&key) => {
                    format!("unknown parameter `{}`; valid: {}", key.escape_debug(), known.join(", "))
                }
                _ if parameters.text(key).is_some() => format!("`{key}` is given twice"),
                None => format!("`{key}` needs a value, as in `{key}=…`"),
                Some(value) => {
                    parameters.pairs.push((key, value));
                    continue;
                }
            };
            return Err(parameters.error(problem));
        }
        Ok(parameters)
    }

    pub(super) fn error(&self, problem: impl fmt::Display) -> ParseError {
        ParseError(format!("policy `{}`: {problem}", self.policy))
    }

    pub(super) fn text(&self, key: &str) -> Option<&'a str> {
        self.pairs.iter().find(|pair| pair.0 == key).map(|pair| pair.1)
    }

    fn value<T: FromStr>(
        &self,
        key: &str,
        default: T,
        valid: impl Fn(&T) -> bool,
        expected: fmt::Arguments<'_>,
    ) -> Result<T, ParseError> {
        let Some(text) = self.text(key) else { return Ok(default) };
        let value = text.parse().ok().filter(valid);
        value.ok_or_else(|| self.error(format_args!("`{key}` must be {expected}, not `{}`", text.escape_debug())))
    }

    /// A number strictly between 0 and 1.
    pub(super) fn fraction(&self, key: &str, default: f64) -> Result<f64, ParseError> {
        self.value(key, default, |&value| value > 0.0 && value < 1.0, format_args!("above 0 and below 1"))
    }

    pub(super) fn count(&self, key: &str, default: u32, range: RangeInclusive<u32>) -> Result<u32, ParseError> {
        let expected = format_args!("a whole number from {} to {}", range.start(), range.end());
        self.value(key, default, |value| range.contains(value), expected)
    }

    pub(super) fn flag(&self, key: &str, default: bool) -> Result<bool, ParseError> {
        Ok(self.choice(key, if default { "yes" } else { "no" }, &["yes", "no"])? == "yes")
    }

    pub(super) fn choice(&self, key: &str, default: &str, choices: &[&str]) -> Result<String, ParseError> {
        let valid = |value: &String| choices.contains(&value.as_str());
        self.value(key, default.to_owned(), valid, format_args!("one of {}", choices.join(", ")))
    }
}
