//! What a user calls sampled variables, one by one and together.

use std::collections::BTreeMap;

use txsched_traces::recording::Origin;

use super::sample::Sample;
use crate::BadInput;

/// How many names an error suggests.
const SUGGESTED: usize = 8;

/// The name that a variable shares with the others of its array or collection, or else the place that made it.
pub(super) fn subject(origin: &Origin) -> String {
    let label = origin.label();
    // The recorder's stand-in for a name is no help in typing one.
    if let Some(place) = origin.location().filter(|_| label.starts_with("unnamed") && label.ends_with("used here")) {
        return place;
    }
    let indexed = label.strip_suffix(']').and_then(|rest| rest.split_once('[')).map(|(name, _)| name);
    let numbered = label.rsplit_once([' ', '-', '_', '#']).filter(|(_, number)| number.parse::<u64>().is_ok());
    indexed.or(numbered.map(|(name, _)| name)).filter(|name| !name.is_empty()).unwrap_or(&label).to_owned()
}

/// Whether `name` is the variable's, its subject's, or the end of the place that made it.
fn is_called(origin: &Origin, name: &str) -> bool {
    let is_place =
        |place: String| place.strip_suffix(name).is_some_and(|dir| dir.is_empty() || dir.ends_with(['/', '\\']));
    origin.name.as_deref() == Some(name) || subject(origin) == name || origin.location().is_some_and(is_place)
}

/// Whether `name` is `WHOLE[PART]`. The quotes of a key that is text may be left out.
fn is_part(origin: &Origin, part: &str, name: &str) -> bool {
    let named = name.strip_suffix(']').and_then(|name| name.split_once('['));
    named.is_some_and(|(whole, asked)| asked.trim_matches('"') == part.trim_matches('"') && is_called(origin, whole))
}

impl Sample {
    /// For each variable, whether it has one of `names`.
    pub(super) fn called(&self, names: &[String]) -> Result<Vec<bool>, BadInput> {
        let mut called = vec![false; self.variables.len()];
        for name in names {
            let mut found = false;
            for (variable, called) in self.variables.iter().zip(&mut called) {
                let matches = is_called(&variable.origin, name)
                    || variable.part.as_ref().is_some_and(|part| is_part(&variable.origin, part, name));
                (found, *called) = (found || matches, *called || matches);
            }
            if !found {
                let known = Vec::from_iter(self.suspects().into_iter().take(SUGGESTED).map(|(name, _)| name));
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                return Err(BadInput::new(format!(
                    "no sampled transaction touches a variable called `{}`; the most shared are: {known}",
                    name.escape_debug()
                )));
            }
        }
        Ok(called)
    }

    /// The subjects that threads share, each with a variable's origin. Those on which two transactions most often meet
    /// come first.
    pub(super) fn suspects(&self) -> Vec<(String, &Origin)> {
        let mut meetings = BTreeMap::<_, (u64, _)>::new();
        for variable in self.variables.iter().filter(|variable| variable.can_conflict() && !self.is_owned(variable)) {
            let pairs = u64::from(variable.writes) * u64::from(variable.uses - 1);
            meetings.entry(subject(&variable.origin)).or_insert((0, &variable.origin)).0 += pairs;
        }
        let mut ranked = Vec::from_iter(meetings);
        ranked.sort_by_key(|(_, (pairs, _))| std::cmp::Reverse(*pairs));
        ranked.into_iter().map(|(name, (_, origin))| (name, origin)).collect()
    }
}

#[cfg(test)]
#[test]
fn a_variable_answers_to_its_name_its_array_and_its_place() {
    let origin = Origin { name: Some("stock[17]".into()), file: Some("src/shop.rs".into()), line: Some(4) };
    assert!(["stock[17]", "stock", "src/shop.rs:4", "shop.rs:4"].iter().all(|name| is_called(&origin, name)));
    assert!(!["stock[1]", "sto", "op.rs:4", "shop.rs", ""].iter().any(|name| is_called(&origin, name)));
    assert!(is_part(&origin, "\"tea\"", "stock[tea]") && !is_part(&origin, "7", "stock[8]"));
    assert_eq!(subject(&Origin { name: None, ..origin }), "src/shop.rs:4");
}
