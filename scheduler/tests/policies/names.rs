//! Names and parameters.

use std::sync::Arc;

use txsched::policy::{Resolution, Verdict, catalog, parse, parse_over};

use crate::driver::Stubborn;
use crate::threads_of;

fn error(text: &str) -> String {
    parse(text).err().unwrap_or_else(|| panic!("`{text}` was accepted")).to_string()
}

#[test]
fn the_catalog_has_every_promised_name() {
    let promised =
        "suicide yield backoff random aggressive polite karma polka greedy pa1 pa100 al ag als ags ats car auto";
    assert_eq!(catalog().iter().map(|entry| entry.name).collect::<Vec<_>>().join(" "), promised);
    assert!(promised.split(' ').all(|name| parse(name).unwrap().name() == name));
}

#[test]
fn parameters_follow_the_name() {
    let policy = parse(" als:alpha=0.9:low=0.2:high=0.6\n").unwrap();
    assert_eq!((policy.name().as_str(), policy.thresholds()), ("als:alpha=0.9:low=0.2:high=0.6", Some((0.2, 0.6))));
}

#[test]
fn an_unknown_name_lists_the_valid_ones() {
    for text in ["", "fast", "AUTO", "pa-1", "pa1x", ":k=1", "a\nb"] {
        let error = error(text);
        assert!(error.starts_with("unknown policy `") && !error.contains('\n'), "{error}");
        assert!(catalog().iter().all(|entry| error.contains(entry.name)), "{error}");
    }
}

#[test]
fn an_unknown_parameter_lists_the_valid_ones() {
    for entry in catalog() {
        let error = error(&format!("{}:speed=9", entry.name));
        let valid = if entry.parameters.is_empty() { "no parameters".into() } else { entry.parameters.join(", ") };
        assert!(error.starts_with(&format!("policy `{}`", entry.name)) && error.ends_with(&valid), "{error}");
    }
}

#[test]
fn a_bad_value_names_its_parameter() {
    for (text, expected) in [
        ("al:alpha=1", "`alpha` must be above 0 and below 1, not `1`"),
        ("ats:threshold=0", "`threshold` must be above 0 and below 1"),
        ("ag:alpha=NaN", "not `NaN`"),
        ("als:low=", "`low` must be"),
        ("als:low=0.6:high=0.6", "`low` (0.6) must be below `high` (0.6)"),
        ("al:alpha", "`alpha` needs a value"),
        ("al:alpha=0.5:alpha=0.6", "`alpha` is given twice"),
        ("pa0", "`k` must be a whole number from 1"),
        ("pa99999999999999999999", "`k` must be a whole number from 1"),
        ("pa7:k=3", "`k` is given twice"),
        ("pa1:manager=car", "`manager` must be one of suicide, "),
        ("car:follow=always:turn=many", "it needs `turn=one`"),
        ("auto:pin=1", "`pin` must be one of yes, no"),
        ("car:follow=twice", "`follow` must be one of once, always"),
    ] {
        assert!(error(text).contains(expected), "{text}: {}", error(text));
    }
}

#[test]
fn a_rule_takes_a_manager_of_the_callers_own() {
    let manager = || Stubborn(Resolution::AbortOpponent, Arc::default());
    let policy = parse_over("pa2", manager()).unwrap();
    let [mut me, other] = threads_of(&policy);
    assert_eq!([(); 2].map(|()| me.run_and_lose(other.live())), [Verdict::Escalate, Verdict::SleepBehind]);
    assert_eq!(policy.name(), "pa2:manager=stubborn");
    assert!(["karma", "car", "als:manager=polka"].iter().all(|text| parse_over(text, manager()).is_err()));
}
