//! Plans transactions by running a workload's own code.
//!
//! When a simulated thread needs its next transaction, the workload's operation runs for that thread, at once and alone,
//! on real data and the [`tape`] engine. What it read and wrote is the plan. So the data changes in the order in which
//! simulated transactions begin, and the workload checks its invariant at the end as in a real run.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use txsched::observe::{self, Event, Installed, Observer, RuntimeInfo, Site, ThreadObserver};
use txsched::policy::ThreadId;
use txsched_engines::algorithm::Word;
use txsched_engines::tape::{self, Entry};
use txsched_traces::recording::Origin;

use super::agenda::Time;
use super::plan::{Action, MAX_VARIABLES, Plan, Program, Storage};

/// The tape's numbers are told apart up to this. A variable that comes later is taken for an old one, long dropped.
const NUMBERS: u32 = 1 << 24;

/// What is known of one of the tape's variables.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    None,
    /// Only this thread has read it, and nobody has written it.
    ReadBy(u16),
    /// It is this variable of the simulation.
    Shared(u32),
}

pub(super) struct Taped<'a> {
    operation: &'a mut dyn FnMut(usize, Duration),
    /// The time between transactions.
    pause: Time,
    uses: Vec<Use>,
    /// The tape's number of each variable of the simulation, and how many have been given out.
    numbers: Vec<u32>,
    shared: u32,
    entries: Vec<Entry>,
    /// For each thread, the later transactions of an operation that has several.
    queued: Vec<VecDeque<Plan>>,
    _naming: Option<Installed>,
}

impl<'a> Taped<'a> {
    /// Use it inside [`tape::record`]. Labels and names are learnt only if `named`, as that takes time.
    pub fn new(operation: &'a mut dyn FnMut(usize, Duration), threads: usize, pause: Time, named: bool) -> Self {
        HEARD.take();
        let _naming = named.then(|| observe::install(Arc::new(Listener))).flatten();
        let ((uses, numbers, entries), queued) = (Default::default(), vec![VecDeque::new(); threads]);
        Self { operation, pause, uses, numbers, shared: 0, entries, queued, _naming }
    }

    #[inline]
    fn use_of(&mut self, number: u32) -> &mut Use {
        let index = (number % NUMBERS) as usize;
        if index >= self.uses.len() {
            self.uses.resize(index + 1, Use::None);
        }
        &mut self.uses[index]
    }

    #[inline]
    fn share(&mut self, number: u32) -> u32 {
        if let Use::Shared(variable) = *self.use_of(number) {
            return variable;
        }
        let variable = self.shared;
        self.shared = (variable + 1) % MAX_VARIABLES;
        if self.numbers.len() < MAX_VARIABLES as usize {
            self.numbers.push(number);
        }
        *self.use_of(number) = Use::Shared(variable);
        variable
    }

    /// The variable whose handle `entry` is about.
    fn handled(&mut self, entry: &Entry) -> Option<u32> {
        if let &Entry::Handle(number) = entry { Some(self.share(number)) } else { None }
    }

    /// Adds the entries of one transaction to `plan`.
    fn translate(&mut self, thread: usize, mut entries: &[Entry], plan: &mut Plan) {
        let mine = Use::ReadBy(thread as u16);
        plan.after = self.pause;
        plan.label = HEARD.with_borrow_mut(|heard| heard.labels.pop_front()).unwrap_or("transaction");
        // Most variables and handles are made for the values that it writes, so they are put before the first write.
        let mut handles = entries
            .split_off(..entries.iter().take_while(|it| matches!(it, Entry::Made(_) | Entry::Handle(_))).count());
        while let [entry, rest @ ..] = entries {
            if matches!(entries, [Entry::Write(..) | Entry::Commit, ..]) {
                for entry in handles.take().into_iter().flatten() {
                    match *entry {
                        Entry::Made(number) => plan.push(Action::Make(self.share(number))),
                        _ => plan.actions.extend(self.handled(entry).map(Action::Handle)),
                    }
                }
            }
            entries = rest;
            let action = match (*entry, rest) {
                (Entry::Read(read, _), &[Entry::Write(written, word), ..]) if read == written => {
                    entries = &rest[1..];
                    Action::Write(self.share(written), storage(word), 2)
                }
                (Entry::Read(number, word), _) => match self.use_of(number) {
                    known if (*known == Use::None || *known == mine) && storage(word) == Storage::Inline => {
                        *known = mine;
                        Action::Private(1)
                    }
                    _ => Action::Read(self.share(number), storage(word)),
                },
                (Entry::Write(number, word), _) => Action::Write(self.share(number), storage(word), 1),
                (Entry::Release(number), _) => {
                    plan.push(Action::Release(self.share(number)));
                    continue;
                }
                (Entry::Irrevocable | Entry::Commit | Entry::Made(_) | Entry::Handle(_), _) => {
                    plan.irrevocable |= *entry == Entry::Irrevocable;
                    continue;
                }
            };
            plan.push(action);
        }
    }
}

/// An engine sees only words. Those in the range of a 64-bit heap are taken to be addresses.
#[inline]
fn storage(word: Word) -> Storage {
    if (1 << 32..1 << 48).contains(&word) { Storage::Boxed } else { Storage::Inline }
}

impl Program for Taped<'_> {
    fn next(&mut self, thread: usize, now: Time, plan: &mut Plan) {
        if let Some(queued) = self.queued[thread].pop_front() {
            return *plan = queued;
        }
        let mut entries = std::mem::take(&mut self.entries);
        entries.clear();
        while !entries.contains(&Entry::Commit) {
            (self.operation)(thread, Duration::from_nanos(now / 1000));
            tape::take(&mut entries);
        }
        let end = entries.iter().rposition(|&entry| entry == Entry::Commit).expect("one was just found");
        plan.dropped.extend(entries[end..].iter().filter_map(|entry| self.handled(entry)));
        let mut transactions = entries[..=end].split_inclusive(|&entry| entry == Entry::Commit);
        self.translate(thread, transactions.next().unwrap_or_default(), plan);
        for transaction in transactions {
            let mut later = Plan::default();
            self.translate(thread, transaction, &mut later);
            self.queued[thread].push_back(later);
        }
        self.entries = entries;
    }

    fn variables(&self) -> usize {
        self.numbers.len()
    }

    fn origin(&self, variable: usize) -> Origin {
        HEARD.with_borrow(|heard| heard.origins.get(&self.numbers[variable]).cloned()).unwrap_or_default()
    }
}

/// What only an observer is told.
#[derive(Default)]
struct Heard {
    label: Option<&'static str>,
    /// Those of the commits that have not been translated.
    labels: VecDeque<&'static str>,
    origins: FxHashMap<u32, Origin>,
}

thread_local! {
    static HEARD: RefCell<Heard> = RefCell::default();
}

struct Listener;

impl Observer for Listener {
    fn for_thread(&self, _: ThreadId) -> Box<dyn ThreadObserver> {
        Box::new(Self)
    }
}

impl ThreadObserver for Listener {
    fn runtime(&mut self, _: &RuntimeInfo<'_>) {}

    fn begin(&mut self, site: Site) -> u16 {
        HEARD.with_borrow_mut(|heard| heard.label = site.label);
        0
    }

    fn commit(&mut self, _: u64) {
        HEARD.with_borrow_mut(|heard| heard.labels.push_back(heard.label.unwrap_or("transaction")));
    }

    fn event(&mut self, event: &Event<'_>) {
        let Event::Access { variable, .. } = event else { return };
        let (file, line) = (variable.location.file(), variable.location.line());
        let origin = || Origin { name: variable.name.map(Into::into), file: Some(file.into()), line: Some(line) };
        HEARD.with_borrow_mut(|heard| {
            if heard.origins.len() < MAX_VARIABLES as usize {
                heard.origins.entry(tape::visited()).or_insert_with(origin);
            }
        });
    }

    fn wants_accesses(&self) -> bool {
        true
    }
}
