//! What the ids of a recording stand for. An id that was never defined still gets a name.

use std::fmt;

use rustc_hash::FxHashMap;

use super::MAX_ENTRIES;
use crate::display::printable;
use crate::recording::{
    ContextId, FrameId, Member, Origin, Outcome, Part, Record, SiteId, TextId, ThreadId, VarId, WaitKind,
};

/// Crates whose functions are not the user's to change: Rust's, ours, and those that we call.
const LIBRARIES: [&str; 13] = [
    "core",
    "alloc",
    "std",
    "hashbrown",
    "txsched",
    "txsched_engines",
    "txsched_probes",
    "txsched_traces",
    "crossbeam_queue",
    "parking_lot",
    "parking_lot_core",
    "rustc_hash",
    "tracing_core",
];

#[derive(Debug, Default)]
pub(crate) struct Names {
    texts: FxHashMap<TextId, String>,
    threads: FxHashMap<ThreadId, String>,
    sites: FxHashMap<SiteId, Origin>,
    variables: FxHashMap<VarId, Origin>,
    members: FxHashMap<VarId, Member>,
    contexts: FxHashMap<ContextId, Vec<String>>,
    frames: FxHashMap<FrameId, Vec<Origin>>,
}

impl Names {
    pub(super) fn define(&mut self, record: Record) {
        match record {
            Record::Text { id, text } => drop(self.texts.insert(id, printable(&text))),
            Record::Thread { id, name } => drop(self.threads.insert(id, printable(&name))),
            Record::Site { id, origin } => drop(self.sites.insert(id, origin)),
            Record::Variable { id, origin } if self.variables.len() < MAX_ENTRIES => {
                self.variables.insert(id, origin);
            }
            Record::Member { id, member } if self.members.len() < MAX_ENTRIES => drop(self.members.insert(id, member)),
            Record::Context { id, spans } => {
                self.contexts.insert(id, spans.iter().map(|span| printable(span)).collect());
            }
            Record::Frame { id, symbols } => drop(self.frames.insert(id, symbols)),
            _ => {}
        }
    }

    /// Debug information has whole paths, and call sites have them from the project's root. Makes all like the latter.
    pub(super) fn shorten_paths(&mut self) {
        let mut sites: Vec<&str> = self.sites.values().filter_map(|site| site.file.as_deref()).collect();
        sites.sort_unstable();
        sites.dedup();
        sites.truncate(100);
        let files =
            self.frames.values().flatten().filter(|frame| frame.is_users()).filter_map(|frame| frame.file.as_deref());
        let roots = files.flat_map(|file| sites.iter().filter_map(|site| file.strip_suffix(site)));
        let Some(root) = roots.filter(|root| root.ends_with('/')).min().map(str::to_owned) else { return };
        for frame in self.frames.values_mut().flatten().filter(|frame| frame.is_users()) {
            if let Some(rest) = frame.file.as_ref().and_then(|file| file.strip_prefix(&root)) {
                frame.file = Some(rest.to_owned());
            }
        }
    }

    pub fn text(&self, id: TextId) -> &str {
        self.texts.get(&id).map_or("unknown", String::as_str)
    }

    pub fn thread(&self, id: ThreadId) -> String {
        let name = self.threads.get(&id).filter(|name| !name.is_empty());
        name.cloned().unwrap_or_else(|| format!("thread {id}"))
    }

    pub fn site(&self, id: SiteId) -> Origin {
        let unknown = || Origin { name: Some(format!("transaction #{id}")), ..Origin::default() };
        self.sites.get(&id).cloned().unwrap_or_else(unknown)
    }

    pub fn variable(&self, id: VarId) -> Option<&Origin> {
        self.variables.get(&id)
    }

    pub fn member(&self, id: VarId) -> Option<&Member> {
        self.members.get(&id)
    }

    pub fn variable_label(&self, id: Option<VarId>) -> String {
        if let Some((origin, member)) = id.and_then(|id| self.variable(id).zip(self.member(id))) {
            let kind = if origin.name.is_some() { String::new() } else { printable(&member.collection) + " from " };
            return format!("{kind}{}: {}", origin.label(), member.part.label());
        }
        match id.map(|id| self.variable(id)) {
            Some(Some(origin)) if origin.name.is_some() => origin.label(),
            Some(Some(origin)) => format!("variable from {}", origin.label()),
            _ => "an unknown variable".to_owned(),
        }
    }

    pub fn winner_label(&self, id: Option<SiteId>) -> String {
        id.map_or("an unknown transaction".to_owned(), |id| self.site(id).label())
    }

    pub fn outcome_label(&self, outcome: Outcome) -> &str {
        match outcome {
            Outcome::Commit => "commit",
            Outcome::Abort { cause, .. } => self.text(cause),
            Outcome::Retry => "retry",
            Outcome::Cancel => "cancel",
            Outcome::Panic => "panic",
        }
    }

    pub fn spans(&self, id: Option<ContextId>) -> &[String] {
        id.and_then(|id| self.contexts.get(&id)).map_or(&[], Vec::as_slice)
    }

    /// The functions on a stack, innermost first. Addresses that were not resolved are left out.
    pub fn functions(&self, stack: &[FrameId]) -> impl Iterator<Item = &Origin> {
        stack.iter().filter_map(|id| self.frames.get(id)).flatten()
    }
}

impl Origin {
    /// `file:line`, as far as they are known.
    pub fn location(&self) -> Option<String> {
        let file = printable(self.file.as_ref()?);
        Some(match self.line {
            Some(line) => format!("{file}:{line}"),
            None => file,
        })
    }

    /// The name, or else the location.
    pub fn label(&self) -> String {
        let name = self.name.as_deref().filter(|name| !name.is_empty()).map(printable);
        name.or_else(|| self.location()).unwrap_or_else(|| "unnamed".to_owned())
    }

    /// Whether this function only runs one of our workloads, and is no part of it.
    pub(crate) fn is_harness(&self) -> bool {
        self.is_within("txsched_bench::harness::") || self.is_within("txsched_bench::trial::")
    }

    pub(crate) fn is_within(&self, path: &str) -> bool {
        self.name.as_deref().is_some_and(|name| name.trim_start_matches('<').starts_with(path))
    }

    /// Whether this function is the user's, not the system's, a dependency's or txsched's.
    pub(crate) fn is_users(&self) -> bool {
        let file = self.file.as_deref().unwrap_or_default();
        if ["/rustc/", "/rust/deps/", "/registry/src/"].iter().any(|part| file.contains(part)) {
            return false;
        }
        let name = self.name.as_deref().unwrap_or_default();
        match name.trim_start_matches(['<', '&']).split_once("::") {
            Some((first, _)) => !LIBRARIES.contains(&first.rsplit(' ').next().unwrap_or(first)),
            // Line tables alone give an inlined function no path, so its file has to tell.
            None => {
                let ours = ["engines/src/", "scheduler/src/", "probes/src/"];
                file.ends_with(".rs") && !ours.iter().any(|part| file.contains(part))
            }
        }
    }
}

/// The name and the location, as in `transfer (src/bank.rs:40)`.
impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = self.label();
        match self.location().filter(|location| *location != label) {
            Some(location) => write!(f, "{label} ({location})"),
            None => f.write_str(&label),
        }
    }
}

impl Part {
    pub(crate) fn label(&self) -> String {
        match self {
            Self::Structure => "its structure".to_owned(),
            Self::Front => "its front".to_owned(),
            Self::Back => "its back".to_owned(),
            Self::Index(index) => format!("element {index}"),
            Self::Entry { key: Some(key), .. } => format!("the key {}", printable(key)),
            Self::Entry { key: None, .. } => "one unnamed entry".to_owned(),
        }
    }
}

impl WaitKind {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Winner => "asleep behind a winner",
            Self::Turn => "waiting for a turn",
            Self::Backoff => "backing off",
            Self::Yield => "yielding the CPU",
            Self::Retry => "blocked in retry",
            Self::Irrevocable => "waiting to be irrevocable",
        }
    }
}
