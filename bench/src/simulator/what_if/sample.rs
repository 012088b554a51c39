//! Reads the sample of whole transactions out of a recording, and finds the threads that ran side by side.

use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};
use txsched_traces::recording::{
    Burst, BurstTransaction, BurstVariable, Count, FILE_NAME, Key, Origin, Outcome, Part, Reader, Record, SiteId,
    ThreadId, Touch,
};

use crate::BadInput;
use crate::harness::MAX_THREADS;

/// A recording's own sample is far smaller than this many transactions and touches.
const MAX_SIZE: usize = 1 << 22;
/// No one time counts for more than a minute.
const LONGEST: u64 = 60_000_000_000;
/// A variable belongs to a thread if no other was seen to touch it, and that thread did in this many bursts.
const OWNED_AFTER: u32 = 4;
/// Fewer sleeps or retries than this are a thread's start or a barrier, and not its habit.
const HABIT: usize = 5;
/// Nor are sleeps rarer than one in this many transactions. On a crowded CPU each lasts for another thread's whole turn.
const RAREST_SLEEP: usize = 500;

pub(super) struct Sample {
    pub program: String,
    pub cpus: usize,
    pub engine: String,
    pub policy: String,
    /// The stack samples that were taken for each commit.
    pub stack_samples: f64,
    pub threads: Vec<Recorded>,
    pub variables: Vec<Variable>,
}

/// One recorded thread.
pub(super) struct Recorded {
    /// Their touches are of [`Sample::variables`]. Each write stands where the variable was taken for it.
    pub bursts: Vec<Vec<BurstTransaction>>,
    /// The commits that each burst stands for, added up.
    pub weights: Vec<u64>,
    /// Its commits from its first burst to its last, and their time: elapsed, and on a CPU.
    pub commits: u64,
    pub elapsed: u64,
    pub cpu: Option<u64>,
    /// How many transactions it committed for each wait in `retry`, if it made a habit of that.
    pub commits_a_retry: Option<f64>,
    /// The transaction that it ran most often.
    pub site: SiteId,
}

pub(super) struct Variable {
    pub origin: Origin,
    /// Which key, index or end of its collection it is.
    pub part: Option<String>,
    pub address: u64,
    /// The sampled transactions that touch it, and those that write it.
    pub uses: u32,
    pub writes: u32,
    /// The first thread to touch it, and in how many bursts; none if another did too.
    owner: Option<(usize, u32)>,
    /// The burst and the transaction that last touched it.
    last: (usize, usize),
}

impl Variable {
    /// Whether it can stand between two transactions. One that was seen once is one of very many, or short-lived.
    pub fn can_conflict(&self) -> bool {
        self.writes > 0 && self.uses > 1
    }
}

#[derive(Default)]
struct Contents {
    program: Option<(String, u32)>,
    runtimes: FxHashMap<u32, (String, String)>,
    bursts: BTreeMap<ThreadId, Vec<Burst>>,
    /// Each thread's commits and retries.
    counts: FxHashMap<ThreadId, [u64; 2]>,
    stack_samples: f64,
}

impl Contents {
    fn read(reader: Reader) -> Result<Self, String> {
        let (mut this, mut size) = (Self::default(), 0);
        for record in reader {
            match record.map_err(|error| error.to_string())? {
                Record::Program { name, cpus } => this.program = Some((name, cpus)),
                Record::Runtime { id, engine, policy, .. } => _ = this.runtimes.insert(id, (engine, policy)),
                Record::Count(Count { thread: Some(thread), key: Key::Attempts { outcome, .. }, amount })
                    if matches!(outcome, Outcome::Commit | Outcome::Retry) =>
                {
                    let count = &mut this.counts.entry(thread).or_default()[usize::from(outcome == Outcome::Retry)];
                    *count = count.saturating_add(amount.count);
                }
                Record::Count(Count { key: Key::Samples { .. }, amount, .. }) => {
                    this.stack_samples += amount.count as f64
                }
                Record::Burst(burst) if size < MAX_SIZE && !burst.transactions.is_empty() => {
                    let mut touches = burst.transactions.iter().flat_map(|transaction| &transaction.touches);
                    if touches.any(|touch| touch.variable as usize >= burst.variables.len())
                        || burst.variables.iter().any(|variable| variable.place as usize >= burst.places.len())
                    {
                        return Err("the recording is damaged: a sampled transaction has an unknown variable".into());
                    }
                    size += burst.transactions.iter().map(|transaction| 1 + transaction.touches.len()).sum::<usize>();
                    this.bursts.entry(burst.thread).or_default().push(*burst);
                }
                _ => {}
            }
        }
        Ok(this)
    }

    /// Why there is nothing to replay.
    fn lack(&self, version: u32) -> &'static str {
        match &self.program {
            _ if version < 2 => {
                "this recording lacks the sample of whole transactions (their variables, and the time inside and between \
                 them), as an earlier txsched made it; build the program with this version and record it again"
            }
            Some((name, _)) if name.ends_with("(simulated)") => {
                "this is the recording of a simulation, which has no sample of whole transactions; use `txsched simulate`"
            }
            _ => {
                "this recording has no sample of whole transactions, as no thread committed enough of them in a row; \
                 record a longer run"
            }
        }
    }

    /// Keeps the bursts of the period in which the most threads were at work: not those of a thread that only sets up.
    fn keep_busiest_period(&mut self) {
        self.bursts.values_mut().for_each(|bursts| bursts.sort_by_key(|burst| burst.at));
        let span = |bursts: &Vec<Burst>| [bursts[0].at, bursts[bursts.len() - 1].at];
        let mut changes = Vec::new();
        for bursts in self.bursts.values() {
            let ([start, end], weight) = (span(bursts), bursts.len() as i64);
            changes.extend([(start, false, [1, weight]), (end, true, [-1, -weight])]);
        }
        changes.sort_unstable();
        let (mut alive, mut busiest) = ([0, 0], ([0, 0], 0));
        for (at, _, [threads, bursts]) in changes {
            alive = [alive[0] + threads, alive[1] + bursts];
            busiest = busiest.max((alive, at));
        }
        self.bursts.retain(|_, bursts| (span(bursts)[0]..=span(bursts)[1]).contains(&busiest.1));
        let [starts, ends] = [0, 1].map(|side| {
            let mut times = Vec::from_iter(self.bursts.values().map(|bursts| span(bursts)[side]));
            times.sort_unstable();
            times
        });
        let period = starts[starts.len() / 2]..=ends[(ends.len() - 1) / 2];
        // A thread that waits long for a CPU is at work although it has no burst just then.
        let longest_turn = 50_000_000;
        self.bursts.retain(|_, bursts| {
            let waits =
                span(bursts)[1] - span(bursts)[0] < longest_turn && period.end() - period.start() < longest_turn;
            bursts.retain(|burst| waits || period.contains(&burst.at));
            !bursts.is_empty()
        });
    }
}

impl Sample {
    /// Reads the recording in the folder `dir`.
    pub fn load(dir: &Path) -> Result<Self, BadInput> {
        let refuse = |cause: &dyn std::fmt::Display| BadInput::file(&dir.join(FILE_NAME), cause);
        let reader = Reader::open(dir).map_err(|error| refuse(&error))?;
        let version = reader.version();
        let mut contents = Contents::read(reader).map_err(|error| refuse(&error))?;
        if contents.bursts.is_empty() {
            return Err(refuse(&contents.lack(version)));
        }
        contents.keep_busiest_period();
        let runtime = commonest(contents.bursts.values().flatten().map(|burst| burst.runtime));
        let (engine, policy) = contents.runtimes.remove(&runtime).unwrap_or_default();
        let (program, cpus) = contents.program.unwrap_or_default();
        let commits = contents.counts.values().map(|&[commits, _]| commits as f64).sum::<f64>();
        let (cpus, stack_samples) = (cpus as usize, contents.stack_samples / commits.max(1.0));
        let mut this =
            Self { program, cpus, engine, policy, stack_samples, threads: Vec::new(), variables: Vec::new() };
        let mut numbers = FxHashMap::default();
        for (thread, bursts) in contents.bursts.into_iter().take(MAX_THREADS) {
            this.add(bursts, contents.counts.get(&thread).copied().unwrap_or_default(), &mut numbers);
        }
        Ok(this)
    }

    fn add(&mut self, bursts: Vec<Burst>, [commits, retries]: [u64; 2], numbers: &mut FxHashMap<u64, u32>) {
        let (first, last) = (&bursts[0], &bursts[bursts.len() - 1]);
        let stretches = bursts.windows(2).map(|pair| pair[1].commits.saturating_sub(pair[0].commits).clamp(1, 1 << 40));
        // Nothing says how long the last burst's stretch was.
        let stretches = stretches.clone().chain([stretches.clone().next_back().unwrap_or(1)]);
        let mut recorded = Recorded {
            bursts: Vec::new(),
            weights: Vec::from_iter(stretches.scan(0, |sum, commits| Some((*sum += commits, *sum).1))),
            commits: last.commits.saturating_sub(first.commits).min(1 << 48),
            elapsed: last.at - first.at,
            cpu: last.cpu.zip(first.cpu).map(|(last, first)| last.saturating_sub(first)),
            commits_a_retry: (retries >= HABIT as u64).then(|| commits as f64 / retries as f64),
            site: commonest(bursts.iter().flat_map(|burst| &burst.transactions).map(|transaction| transaction.site)),
        };
        let sleeps = bursts.iter().flat_map(|burst| &burst.transactions).filter(|it| it.asleep > 0).count();
        let all = bursts.iter().map(|burst| burst.transactions.len()).sum::<usize>();
        for Burst { places, variables, mut transactions, .. } in bursts {
            let number = |variable: BurstVariable| {
                *numbers.entry(variable.address).or_insert_with(|| {
                    let BurstVariable { address, place, name, member } = variable;
                    let origin = Origin { name, ..places[place as usize].clone() };
                    let (owner, last) = (Some((self.threads.len(), 0)), (usize::MAX, 0));
                    let part = member.and_then(|member| spelling(member.part));
                    self.variables.push(Variable { origin, part, address, uses: 0, writes: 0, owner, last });
                    self.variables.len() as u32 - 1
                })
            };
            let numbers = Vec::from_iter(variables.into_iter().map(number));
            for (position, transaction) in transactions.iter_mut().enumerate() {
                transaction.touches.iter_mut().for_each(|touch| touch.variable = numbers[touch.variable as usize]);
                place_writes(&mut transaction.touches);
                self.count(&transaction.touches, (recorded.bursts.len(), position));
                transaction.asleep *= u64::from(sleeps >= HABIT.max(all / RAREST_SLEEP).min(all));
                transaction.accesses = transaction.accesses.min(u32::MAX.into());
                for time in [&mut transaction.inside, &mut transaction.after, &mut transaction.asleep] {
                    *time = LONGEST.min(*time);
                }
            }
            recorded.bursts.push(transactions);
        }
        self.threads.push(recorded);
    }

    /// Counts the touches of the transaction at `place` in the thread that is being added.
    fn count(&mut self, touches: &[Touch], place: (usize, usize)) {
        let thread = self.threads.len();
        for touch in touches {
            let variable = &mut self.variables[touch.variable as usize];
            let is_foreign = variable.owner.take_if(|(owner, _)| *owner != thread).is_some();
            if let Some((_, bursts)) = &mut variable.owner {
                *bursts += u32::from(variable.last.0 != place.0);
            }
            variable.uses += u32::from(std::mem::replace(&mut variable.last, place) != place || is_foreign);
            variable.writes += u32::from(touch.writes);
        }
    }

    /// Whether `variable` is one thread's own, so that a further thread would have another.
    pub fn is_owned(&self, variable: &Variable) -> bool {
        self.threads.len() > 1 && variable.owner.is_some_and(|(_, bursts)| bursts >= OWNED_AFTER)
    }

    pub fn transactions(&self) -> usize {
        self.threads.iter().flat_map(|thread| &thread.bursts).map(Vec::len).sum()
    }
}

/// An attempt that was not timed lists all its variables, and then again those that it wrote. This puts each write in the
/// place of its variable's last mention.
fn place_writes(touches: &mut Vec<Touch>) {
    if touches.iter().any(|touch| touch.at.is_some()) {
        return;
    }
    let writes = Vec::from_iter(touches.extract_if(.., |touch| touch.writes));
    let mut unplaced = FxHashSet::from_iter(writes.iter().map(|touch| touch.variable));
    touches.iter_mut().rev().for_each(|touch| touch.writes = unplaced.remove(&touch.variable));
    touches.extend(writes.into_iter().filter(|touch| unplaced.remove(&touch.variable)));
}

/// What a user writes in brackets for it.
fn spelling(part: Part) -> Option<String> {
    match part {
        Part::Entry { key, .. } => key,
        Part::Index(index) => Some(index.to_string()),
        Part::Front => Some("front".to_owned()),
        Part::Back => Some("back".to_owned()),
        _ => None,
    }
}

fn commonest(values: impl Iterator<Item = u32>) -> u32 {
    let mut counts = BTreeMap::<u32, u32>::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(value, _)| value)
}
