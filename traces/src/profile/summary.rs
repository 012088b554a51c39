//! Totals and rankings: which variable, which pair of transactions, which function.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::folded::CPU_EVENT;
use super::{Bodies, Culprit, Oscillation, Profile, add};
use crate::recording::{Amount, Key, Member, Origin, Outcome, State, VarId};

/// How many variables a summary ranks.
const MAX_VARIABLES: usize = 1000;

/// The figures of a recording. Every list has its worst entry first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// How long the recording lasted.
    pub seconds: f64,
    /// How many CPUs the program was allowed.
    pub cpus: Option<u32>,
    /// Attempts that committed, exactly.
    pub commits: u64,
    /// Attempts that lost a conflict, exactly.
    pub aborts: u64,
    /// Accesses by committed attempts ÷ all accesses.
    pub efficiency: Option<f64>,
    /// Transactions that were given priority.
    pub escalations: u64,
    /// Transactions, by aborts.
    pub sites: Vec<Site>,
    /// The time of the threads, each from its first recorded event to its last, in nanoseconds.
    pub thread_time: f64,
    /// The time that they waited for other transactions, which leaves out that in `retry`.
    pub contention_wait: f64,
    /// What contention cost, by collection and variable.
    pub culprits: Vec<Culprit>,
    /// What the transactions' bodies spend CPU time on.
    pub bodies: Bodies,
    /// The thousand variables with most aborts.
    pub variables: Vec<Variable>,
    /// How many variables had an abort.
    pub contended_variables: usize,
    /// Aborts whose variable the engine could not name, or the recording had no room for.
    pub untraced_aborts: u64,
    /// The places that create variables, by the aborts on all that they created.
    pub creation_sites: Vec<(Origin, u64)>,
    /// Losers and their winners, by wasted time if that is known of all, or else wasted accesses.
    pub pairs: Vec<Pair>,
    /// The user's functions, by the CPU samples of wasted attempts that fell in them or in the
    /// libraries that they called.
    pub wasted_functions: Vec<Function>,
    /// CPU samples, by what the thread was doing; empty if there are none.
    pub cpu_samples: Vec<(State, u64)>,
    /// `None` if no adaptive policy ran.
    pub oscillation: Option<Oscillation>,
    /// Performance counters, by name.
    pub counters: Vec<Counter>,
    /// What could not be measured.
    pub unavailable: Vec<Unavailable>,
    /// The events in the recording.
    pub events: u64,
    /// Events lost to a full buffer or the size limit.
    pub dropped_events: u64,
    /// Stack samples lost to a full buffer.
    pub dropped_samples: u64,
    /// Whether the recording ends before its program ended it.
    pub cut_short: bool,
}

/// One transaction of the program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// Its label and call site.
    pub origin: Origin,
    /// Its attempts that committed.
    pub commits: Amount,
    /// Its attempts that lost a conflict.
    pub aborts: Amount,
    /// Its waits of every kind.
    pub waits: Amount,
}

/// A variable that was fought over.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Variable {
    /// Its id in the recording.
    pub id: VarId,
    /// Its name and creation site.
    pub origin: Origin,
    /// Its place in a collection, if it has one.
    pub member: Option<Member>,
    /// The attempts that aborted on it.
    pub aborts: Amount,
}

/// A transaction that lost to another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pair {
    /// The one that aborted.
    pub loser: Origin,
    /// The one that went on, if the engine could tell.
    pub winner: Option<Origin>,
    /// The attempts that were lost.
    pub aborts: Amount,
    /// The time that they took, estimated from the loser's timed aborts.
    pub wasted_nanos: Option<f64>,
}

/// A function that ran in wasted attempts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Function {
    /// Its name and file, and the line with most samples.
    pub origin: Origin,
    /// Its samples.
    pub samples: u64,
}

/// A performance counter, summed over threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counter {
    /// Its name, as `perf` spells it.
    pub name: String,
    /// The sum.
    pub value: u64,
    /// The number of threads in the sum.
    pub threads: usize,
    /// The commits of those threads, or zero if that is not known.
    pub commits: u64,
    /// Whether it was multiplexed, and so scaled up, on any of them.
    pub scaled: bool,
}

/// Something that could not be measured.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unavailable {
    /// What it is.
    pub what: String,
    /// Why not.
    pub reason: String,
    /// What the user can do about it.
    pub remedy: String,
}

impl Amount {
    /// The mean time of those that were timed, in nanoseconds.
    pub fn mean_nanos(&self) -> Option<f64> {
        (self.timed > 0).then(|| self.nanos as f64 / self.timed as f64)
    }

    /// The time of them all, estimated from those that were timed.
    pub fn estimated_nanos(&self) -> Option<f64> {
        Some(self.mean_nanos()? * self.count as f64)
    }
}

impl Profile {
    /// Works out the totals and rankings.
    pub fn summary(&self) -> Summary {
        let attempts = self.total(|key| matches!(key, Key::Attempts { .. }));
        let commits = self.total(|key| matches!(key, Key::Attempts { outcome: Outcome::Commit, .. }));
        let variables = self.group(|key| match key {
            Key::Attempts { outcome: Outcome::Abort { variable, .. }, .. } => *variable,
            _ => None,
        });
        Summary {
            seconds: self.end as f64 / 1e9,
            cpus: self.program.as_ref().map(|&(_, cpus)| cpus),
            commits: self.so_far.commits,
            aborts: self.so_far.aborts,
            efficiency: (attempts.accesses > 0).then(|| commits.accesses as f64 / attempts.accesses as f64),
            escalations: self.total(|key| matches!(key, Key::Escalations { .. })).count,
            sites: self.sites(),
            thread_time: self.threads.values().filter_map(|it| it.span).map(|(from, to)| (to - from) as f64).sum(),
            contention_wait: self.contention_wait(),
            culprits: self.culprits(),
            bodies: self.bodies(),
            contended_variables: variables.len(),
            untraced_aborts: variables
                .values()
                .fold(self.so_far.aborts, |rest, aborts| rest.saturating_sub(aborts.count)),
            creation_sites: self.creation_sites(&variables),
            variables: self.rank_variables(variables),
            pairs: self.pairs(),
            wasted_functions: self.wasted_functions(),
            cpu_samples: self.cpu_samples(),
            oscillation: self.oscillation(),
            counters: self.counter_sums(),
            unavailable: self.unavailable.clone(),
            events: self.events,
            dropped_events: self.total(|key| matches!(key, Key::DroppedEvents)).count,
            dropped_samples: self.total(|key| matches!(key, Key::DroppedSamples)).count,
            cut_short: !self.finished,
        }
    }

    fn sites(&self) -> Vec<Site> {
        let mut sums = BTreeMap::<_, [Amount; 3]>::new();
        for (key, &amount) in &self.totals {
            let (site, column) = match *key {
                Key::Attempts { site, outcome: Outcome::Commit, .. } => (site, 0),
                Key::Attempts { site, outcome: Outcome::Abort { .. }, .. } => (site, 1),
                Key::Waits { site: Some(site), .. } | Key::WaitsInSpans { site, .. } => (site, 2),
                _ => continue,
            };
            sums.entry(site).or_default()[column] += amount;
        }
        let site = |(id, [commits, aborts, waits]): (_, [Amount; 3])| Site {
            origin: self.names.site(id),
            commits,
            aborts,
            waits,
        };
        let mut sites: Vec<Site> = sums.into_iter().map(site).collect();
        sites.sort_by_key(|site| Reverse((site.aborts.count, site.commits.count)));
        sites
    }

    fn rank_variables(&self, aborts: BTreeMap<VarId, Amount>) -> Vec<Variable> {
        let mut ranked: Vec<_> = aborts.into_iter().collect();
        ranked.sort_by_key(|(_, aborts)| Reverse(aborts.count));
        let variable = |(id, aborts)| {
            let origin = self.names.variable(id).cloned().unwrap_or_default();
            Variable { id, origin, member: self.names.member(id).cloned(), aborts }
        };
        ranked.into_iter().take(MAX_VARIABLES).map(variable).collect()
    }

    fn creation_sites(&self, aborts: &BTreeMap<VarId, Amount>) -> Vec<(Origin, u64)> {
        let mut sums = BTreeMap::new();
        for (&id, amount) in aborts {
            if let Some(Origin { file: Some(file), line, .. }) = self.names.variable(id) {
                add(sums.entry((file, *line)).or_default(), amount.count);
            }
        }
        let origin = |file: &String, line| Origin { name: None, file: Some(file.clone()), line };
        let mut ranked: Vec<_> = sums.into_iter().map(|((file, line), count)| (origin(file, line), count)).collect();
        ranked.sort_by_key(|&(_, count)| Reverse(count));
        ranked
    }

    fn pairs(&self) -> Vec<Pair> {
        let sides = |key: &Key| match *key {
            Key::Attempts { site, outcome: Outcome::Abort { winner, .. }, .. } => Some((site, winner)),
            _ => None,
        };
        let by_loser = self.group(|key| Some(sides(key)?.0));
        let pair = |((loser, winner), aborts): ((_, Option<_>), Amount)| {
            let mean = aborts.mean_nanos().or(by_loser[&loser].mean_nanos());
            Pair {
                loser: self.names.site(loser),
                winner: winner.map(|id| self.names.site(id)),
                aborts,
                wasted_nanos: mean.map(|mean| mean * aborts.count as f64),
            }
        };
        let mut pairs: Vec<Pair> = self.group(sides).into_iter().map(pair).collect();
        // A loser too rare to have been timed must not decide how all the others are ranked.
        let untimed = pairs.iter().filter(|pair| pair.wasted_nanos.is_none());
        let untimed: f64 = untimed.map(|pair| pair.aborts.count as f64).sum();
        let by_time = untimed < self.so_far.aborts as f64 / 10.0;
        pairs.sort_by_key(|pair| {
            let time = pair.wasted_nanos.filter(|_| by_time).unwrap_or(0.0) as u64;
            Reverse((time, pair.aborts.accesses, pair.aborts.count))
        });
        pairs
    }

    fn cpu_samples(&self) -> Vec<(State, u64)> {
        let of_state = |wanted| {
            let samples = self.total(|key| {
                matches!(*key, Key::Samples { event, state, .. }
                    if state == wanted && self.names.text(event) == CPU_EVENT)
            });
            (wanted, samples.count)
        };
        let samples = [State::Committed, State::Wasted, State::Scheduler, State::Outside];
        let samples = samples.map(of_state);
        if samples.iter().all(|&(_, count)| count == 0) { Vec::new() } else { samples.to_vec() }
    }

    fn wasted_functions(&self) -> Vec<Function> {
        let mut by_line = FxHashMap::<&Origin, u64>::default();
        for (key, amount) in &self.totals {
            if let Key::Samples { event, state: State::Wasted, stack, .. } = key
                && self.names.text(*event) == CPU_EVENT
                && let Some(function) = self.names.functions(stack).find(|f| f.is_users() && !f.is_harness())
            {
                add(by_line.entry(function).or_default(), amount.count);
            }
        }
        super::bodies::by_function(by_line)
    }

    fn counter_sums(&self) -> Vec<Counter> {
        let mut sums = BTreeMap::new();
        for ((name, thread), &(value, scaled)) in &self.counters {
            let empty = || Counter { name: name.clone(), value: 0, threads: 0, commits: 0, scaled: false };
            let sum = sums.entry(name).or_insert_with(empty);
            add(&mut sum.value, value);
            sum.threads += 1;
            add(&mut sum.commits, self.threads.get(thread).map_or(0, |thread| thread.commits));
            sum.scaled |= scaled;
        }
        // Past its size limit a recording counts commits without their thread.
        let known = self.threads.values().fold(0, |sum: u64, thread| sum.saturating_add(thread.commits));
        if known < self.so_far.commits {
            for sum in sums.values_mut() {
                sum.commits = if sum.threads == self.threads.len() { self.so_far.commits } else { 0 };
            }
        }
        sums.into_values().collect()
    }
}
