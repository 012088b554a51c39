//! Times a workload on one real thread, since its tape says what it accesses but not how long its code takes.
//!
//! A *rehearsal* runs one thread of each group alone, for real and then simulated. What the simulated one's costs must be
//! multiplied by to match is that group's *slowness*. No two threads run at once, so nothing about contention is fitted.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::costs::{Path, Rehearsal, Slowness};
use super::measure::keep_busy;
use super::{Costs, Simulator};
use crate::harness::{Configuration, Settings, median};
use crate::workloads::{AnyWorkload, Choice, Group};
use crate::{Error, affinity};

const REAL: Duration = Duration::from_millis(10);
const REPEATS: usize = 3;
/// A simulation is as long as the real run, or has time for about this many transactions.
const TRANSACTIONS: f64 = 300_000.0;
/// The threads that the workload is set up for, if that leaves none of its groups empty.
const CAST: usize = 4;

/// What stands in for `choice` in a rehearsal.
fn understudy(choice: &Choice) -> Choice {
    match choice.workload() {
        // Its share would first have to be calibrated, and makes little difference to one thread.
        AnyWorkload::CBench(cbench) if cbench.contended.is_none() => {
            Choice::parse(["cbench", "--length", &cbench.length.to_string(), "--contended", "0.03"])
                .expect("the length was accepted before")
        }
        _ => choice.clone(),
    }
}

/// The key of a workload in the cost file: its name, and all its flags.
fn key(choice: &Choice) -> String {
    let choice = understudy(choice);
    let flags = choice.parameters(&Settings::new(1)).into_iter().map(|(flag, value)| format!(" --{flag} {value}"));
    choice.workload().name().to_owned() + &flags.collect::<String>()
}

fn engine_name(configuration: &Configuration) -> &str {
    configuration.engine.split(':').next().unwrap_or_default()
}

/// Calls `measure` while a CPU other than that of the rehearsed thread runs transactions of its own. Two CPUs may share a core or a power
/// budget, and ordinary attempts seldom have the machine to themselves.
fn beside_a_busy_cpu<R>(settings: &Settings, measure: impl FnOnce() -> R) -> R {
    let (cpus, done) = (affinity::allowed(), &AtomicBool::new(false));
    if cpus.len() < 2 {
        return measure();
    }
    let cpu = cpus[(settings.only_thread.unwrap_or(0) + 1) % cpus.len()];
    std::thread::scope(|scope| {
        scope.spawn(move || {
            if affinity::confine(&[cpu]).is_ok() {
                keep_busy(done);
            }
        });
        let outcome = catch_unwind(AssertUnwindSafe(measure));
        done.store(true, Relaxed);
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    })
}

impl Costs {
    /// The slowness of a group of `configuration`, if it has been rehearsed.
    pub(super) fn slowness(&self, configuration: &Configuration, group: &str) -> Option<Rehearsal> {
        self.workloads().get(&key(&configuration.workload))?.get(engine_name(configuration))?.get(group).copied()
    }

    fn set_slowness(&mut self, configuration: &Configuration, group: &str, rehearsal: Rehearsal) {
        let engines = self.workloads_mut().entry(key(&configuration.workload)).or_default();
        engines.entry(engine_name(configuration).to_owned()).or_default().insert(group.to_owned(), rehearsal);
    }

    /// Rehearses each group of `configuration` that has not been. True if there was one.
    pub fn rehearse(&mut self, configuration: &Configuration) -> Result<bool, Error> {
        let workload = understudy(&configuration.workload);
        let groups = |threads| workload.workload().groups(threads);
        let mut missing = groups(configuration.settings.threads)?;
        missing.retain(|group| group.threads > 0 && self.slowness(configuration, group.name).is_none());
        for Group { name, .. } in &missing {
            // The group's first thread, among so many.
            let first = |threads| {
                let groups = groups(threads).ok()?;
                let position = groups.iter().position(|group| group.name == *name && group.threads > 0)?;
                Some((threads, groups[..position].iter().map(|group| group.threads).sum()))
            };
            let (threads, thread) = first(CAST).or(first(configuration.settings.threads)).expect("it is not empty");
            let settings = Settings { duration: REAL, only_thread: Some(thread), ..Settings::new(threads) };
            let engine = engine_name(configuration);
            let alone = |policy| Configuration::new(workload.clone(), engine, policy, settings.clone());
            let has_solo = self.path(engine, Path::Solo).is_some();
            let solo = has_solo.then(|| self.find_slowness(&alone("auto")?, name, false)).transpose()?;
            let ordinary = self.find_slowness(&alone("suicide")?, name, true)?;
            self.set_slowness(configuration, name, Rehearsal { ordinary, solo });
        }
        Ok(!missing.is_empty())
    }

    /// The slowness at which the one thread that runs in `alone` is simulated as fast as it really is.
    fn find_slowness(&self, alone: &Configuration, group: &str, has_company: bool) -> Result<Slowness, Error> {
        let measure = || (0..REPEATS).map(|_| alone.measure()).collect::<Result<Vec<_>, _>>();
        let runs = if has_company { beside_a_busy_cpu(&alone.settings, measure) } else { measure() }?;
        let real = median(runs.iter().map(|run| run.figures.throughput)).unwrap_or(0.0);
        let (mut simulator, mut alone) = (Simulator::new(self.clone(), 1), alone.clone());
        alone.settings.duration = Duration::from_secs_f64((TRANSACTIONS / real).min(REAL.as_secs_f64()));
        let mut nanos = |slowness| {
            let slowness = Slowness::new(slowness);
            simulator.costs.set_slowness(&alone, group, Rehearsal { ordinary: slowness, solo: Some(slowness) });
            simulator.run(&alone).map(|run| 1e9 / run.figures.throughput)
        };
        let (at_one, at_two) = (nanos(1.0)?, nanos(2.0)?);
        Ok(Slowness::new(1.0 + (1e9 / real - at_one) / (at_two - at_one)))
    }

    /// These costs, with the median of what `samples` of them found for each group of `configuration`.
    pub fn with_median_rehearsal(&self, samples: &[Self], configuration: &Configuration) -> Result<Self, Error> {
        let mut costs = self.clone();
        for Group { name, .. } in configuration.workload.workload().groups(configuration.settings.threads)? {
            let found = Vec::from_iter(samples.iter().filter_map(|sample| sample.slowness(configuration, name)));
            let middle = |part: fn(&Rehearsal) -> Option<Slowness>| {
                median(found.iter().filter_map(part).map(f64::from)).map(Slowness::new)
            };
            if let Some(ordinary) = middle(|it| Some(it.ordinary)) {
                costs.set_slowness(configuration, name, Rehearsal { ordinary, solo: middle(|it| it.solo) });
            }
        }
        Ok(costs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn configuration(workload: &str, threads: usize) -> Configuration {
        let settings = Settings { duration: Duration::from_micros(500), ..Settings::new(threads) };
        Configuration::new(Choice::parse(workload.split(' ')).unwrap(), "dstm", "suicide", settings).unwrap()
    }

    #[test]
    fn each_group_that_has_threads_is_rehearsed_once_for_its_flags() {
        let (mut costs, list) = (Costs::sample(), configuration("asymmetric-list --size 12 --short-threads 6", 6));
        assert!(costs.rehearse(&list).unwrap() && !costs.rehearse(&list).unwrap());
        assert!(costs.slowness(&list, "short").is_some() && costs.slowness(&list, "long").is_none());
        assert!(costs.slowness(&configuration("asymmetric-list --size 13 --short-threads 6", 6), "short").is_none());
        assert!(costs.to_json().contains("\"version\": 2"));
    }

    #[test]
    fn a_slowness_holds_for_its_group_alone_and_a_missing_one_is_noted() {
        let array = configuration("split-array --variables 4000 --writes 1", 4);
        let run = |costs: &Costs| Simulator::new(costs.clone(), 4).run(&array).unwrap();
        let mut costs = Costs::sample();
        let plain = run(&costs);
        for (group, slowness) in [("quarter", 1.0), ("three-quarters", 20.0)] {
            costs.set_slowness(&array, group, Rehearsal { ordinary: Slowness::new(slowness), solo: None });
        }
        let slowed = run(&costs);
        let ratio = |group: usize| slowed.groups[group].figures.throughput / plain.groups[group].figures.throughput;
        assert!(ratio(0) > 0.9 && ratio(1) < 0.3, "{} and {}", ratio(0), ratio(1));
        assert!(plain.notes[0].contains("no timing of this workload") && slowed.notes.is_empty());
    }
}
