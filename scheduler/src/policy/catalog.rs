//! The registry of built-in policies, and their names.

use std::sync::Arc;

use super::adaptive::{self, Scope};
use super::baseline::{BackOff, Suicide, Yield};
use super::managers::{Aggressive, Greedy, Karma, Polite, Polka, Random};
use super::parameters::{Parameters, ParseError};
use super::{Policy, ThreadPolicy, ats, auto, car, partial};

/// A built-in policy, for listing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry {
    /// The name that [`parse`] takes.
    pub name: &'static str,
    /// One line on what it does.
    pub summary: &'static str,
    /// The keys that may follow the name.
    pub parameters: &'static [&'static str],
    /// Whether it asks to abort opponents, which only some engines can.
    #[doc(hidden)]
    pub aborts_opponents: bool,
    /// Whether it puts a loser behind its winner, which needs an engine that names one.
    #[doc(hidden)]
    pub follows_winners: bool,
    build: Build,
}

type Built = Result<Recipe, ParseError>;

#[derive(Clone, Copy, Debug)]
enum Build {
    /// A conventional manager: it decides who wins, and keeps nothing between threads.
    Manager(fn() -> Box<dyn ThreadPolicy>),
    /// A serialization rule over a manager, and its default one.
    Rule(&'static str, fn(&Parameters<'_>, Arc<dyn Policy>) -> Built),
    Whole(fn(&Parameters<'_>) -> Built),
}

/// A built-in policy, less its name.
pub(super) struct Recipe {
    for_thread: Box<dyn Fn() -> Box<dyn ThreadPolicy> + Send + Sync>,
    pub(super) thresholds: Option<(f64, f64)>,
    pub(super) has_shared_level: bool,
    pub(super) locks_at_commit: bool,
    pub(super) pins_threads: bool,
}

impl Recipe {
    pub(super) fn new<P: ThreadPolicy>(for_thread: impl Fn() -> P + Send + Sync + 'static) -> Self {
        Self::boxed(Box::new(move || Box::new(for_thread())))
    }

    fn boxed(for_thread: Box<dyn Fn() -> Box<dyn ThreadPolicy> + Send + Sync>) -> Self {
        Self { for_thread, thresholds: None, has_shared_level: false, locks_at_commit: false, pins_threads: false }
    }
}

struct Named(String, Recipe);

impl Policy for Named {
    fn name(&self) -> String {
        self.0.clone()
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        (self.1.for_thread)()
    }

    fn thresholds(&self) -> Option<(f64, f64)> {
        self.1.thresholds
    }

    fn has_shared_level(&self) -> bool {
        self.1.has_shared_level
    }

    fn locks_at_commit(&self) -> bool {
        self.1.locks_at_commit
    }

    fn pins_threads(&self) -> bool {
        self.1.pins_threads
    }
}

const fn entry(name: &'static str, summary: &'static str, parameters: &'static [&'static str], build: Build) -> Entry {
    Entry { name, summary, parameters, aborts_opponents: false, follows_winners: false, build }
}

const fn baseline<M: ThreadPolicy + Default>(name: &'static str, summary: &'static str) -> Entry {
    entry(name, summary, &[], Build::Manager(|| Box::new(M::default())))
}

const fn manager<M: ThreadPolicy + Default>(name: &'static str, summary: &'static str) -> Entry {
    Entry { aborts_opponents: true, ..baseline::<M>(name, summary) }
}

const fn rule(
    name: &'static str,
    summary: &'static str,
    parameters: &'static [&'static str],
    build: fn(&Parameters<'_>, Arc<dyn Policy>) -> Built,
) -> Entry {
    Entry { follows_winners: true, ..entry(name, summary, parameters, Build::Rule("polka", build)) }
}

const PLAIN: &[&str] = &["alpha", "threshold", "manager"];
const STABILIZED: &[&str] = &["alpha", "low", "high", "manager"];

static CATALOG: &[Entry] = &[
    baseline::<Suicide>("suicide", "the transaction that finds a conflict restarts at once"),
    baseline::<Yield>("yield", "offers the core to another thread after each abort"),
    baseline::<BackOff>("backoff", "waits a random, doubling time after each abort"),
    manager::<Random>("random", "a coin decides who aborts"),
    manager::<Aggressive>("aggressive", "always aborts the opponent"),
    manager::<Polite>("polite", "waits a random, doubling time, then aborts the opponent"),
    manager::<Karma>("karma", "the transaction that has done more work wins; waiting earns priority"),
    manager::<Polka>("polka", "karma's test with polite's back-off"),
    manager::<Greedy>("greedy", "the older transaction wins, unless it is waiting"),
    rule("pa1", "sleeps behind the winner from the first collision (any k: paK)", &["k", "manager"], |p, manager| {
        partial::build(p, 1, manager)
    }),
    rule("pa100", "sleeps behind the winner from the 100th collision", &["k", "manager"], |p, manager| {
        partial::build(p, 100, manager)
    }),
    rule("al", "serializes while the thread's own contention level is high", PLAIN, |p, manager| {
        adaptive::plain(p, Scope::Local, manager)
    }),
    rule("ag", "serializes while the level that all threads share is high", PLAIN, |p, manager| {
        adaptive::plain(p, Scope::Global, manager)
    }),
    rule("als", "al, stabilized by a low and a high threshold", STABILIZED, |p, manager| {
        adaptive::stabilized(p, Scope::Local, manager)
    }),
    rule("ags", "ag, stabilized by a low and a high threshold", STABILIZED, |p, manager| {
        adaptive::stabilized(p, Scope::Global, manager)
    }),
    entry(
        "ats",
        "a thread under high contention starts its transactions through one queue",
        &["alpha", "threshold"],
        Build::Whole(ats::build),
    ),
    Entry {
        follows_winners: true,
        ..entry(
            "car",
            "a queue a core; a loser moves to its winner's",
            &["follow", "turn", "pin"],
            Build::Whole(car::build),
        )
    },
    entry(
        "auto",
        "busy threads take long turns, as many at once as measures fastest",
        &["locks", "pin"],
        Build::Whole(auto::build),
    ),
];

/// The built-in policies.
pub fn catalog() -> &'static [Entry] {
    CATALOG
}

/// Makes a built-in policy from its name and parameters, such as `als:alpha=0.9:low=0.2:high=0.6`.
///
/// # Errors
///
/// If the name or a parameter is unknown, or a value is out of range.
pub fn parse(text: &str) -> Result<Arc<dyn Policy>, ParseError> {
    build(text, None)
}

/// Like [`parse`], for a serialization rule (`paK`, `al`, `ag`, `als` or `ags`) over a manager of the caller's own.
///
/// # Errors
///
/// As for [`parse`], and if `text` names another policy or a `manager`.
pub fn parse_over(text: &str, manager: impl Policy) -> Result<Arc<dyn Policy>, ParseError> {
    build(text, Some(Arc::new(manager)))
}

fn build(text: &str, own_manager: Option<Arc<dyn Policy>>) -> Result<Arc<dyn Policy>, ParseError> {
    let mut text = text.trim().to_owned();
    let name = text.split(':').next().unwrap_or_default().to_owned();
    let listed = CATALOG.iter().find(|entry| entry.name == name);
    // `pa7` is `pa1:k=7`.
    let degree = name.strip_prefix("pa").filter(|k| listed.is_none() && k.bytes().all(|byte| byte.is_ascii_digit()));
    let Some(entry) = listed.or_else(|| degree.and(CATALOG.iter().find(|entry| entry.name == "pa1"))) else {
        let names: Vec<_> = CATALOG.iter().map(|entry| entry.name).collect();
        return Err(ParseError(format!("unknown policy `{}`; valid: {}", name.escape_debug(), names.join(", "))));
    };
    let degree = degree.filter(|k| !k.is_empty()).map(|k| format!("k={k}"));
    let parameters = Parameters::new(&name, text.split(':').skip(1).chain(degree.as_deref()), entry.parameters)?;
    let suffix = own_manager.as_ref().map(|manager| format!(":manager={}", manager.name()));
    let recipe = match (entry.build, own_manager) {
        (Build::Manager(make), None) => Recipe::boxed(Box::new(make)),
        (Build::Whole(make), None) => make(&parameters)?,
        (Build::Rule(default, make), None) => {
            let managers = CATALOG.iter().filter(|entry| matches!(entry.build, Build::Manager(_)));
            let names: Vec<_> = managers.map(|entry| entry.name).collect();
            make(&parameters, parse(&parameters.choice("manager", default, &names)?)?)?
        }
        (Build::Rule(_, make), Some(manager)) if parameters.text("manager").is_none() => make(&parameters, manager)?,
        (_, Some(_)) => return Err(parameters.error("only paK, al, ag, als and ags take a manager, and only one")),
    };
    text.extend(suffix);
    Ok(Arc::new(Named(text, recipe)))
}
