//! Replays a user's recording on another machine, under another policy, or with a variable no longer shared.
//! `docs/what-if.md` says how, and how far to trust it.

mod coupling;
mod replay;
mod sample;
mod subjects;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::Duration;

use txsched::policy::driver::MAX_ATTEMPTS;
use txsched::{DefaultEngine, Engine, policy};
use txsched_traces::display::{counted, printable};
use txsched_traces::report::{Gain, Gains};

use self::replay::{OwnTime, Replay};
use self::sample::Sample;
use super::agenda::Time;
use super::costs::{self, Costs, Span};
use super::machine::{self, Machine};
use super::{MAX_CORES, memory};
use crate::{BadInput, Error};

/// A simulation ends after this many calls of the engine, and this many more for each core: a few tenths of a second.
const STEPS: [u64; 2] = if cfg!(debug_assertions) { [100_000, 5_000] } else { [4_000_000, 150_000] };
/// Or after this time, if each thread could by then have committed so many transactions.
const LONG_ENOUGH: (Duration, f64) = (Duration::from_millis(400), 2000.0);
/// Never later than this, which virtual time can count.
const LONGEST: Duration = Duration::from_secs(3600);
/// The fit stops this near to the recording, or after so many rounds.
const FIT: (f64, usize) = (0.02, 4);
/// A fit that contention takes part in keeps this share of the typical sampled time, less what sampling may add to a
/// transaction and to a touch, in readings of the clock.
const LEAST_SCALE: f64 = 0.9;
const NOISE: [f64; 2] = [12.0, 2.5];
/// No more than this share of the recorded time is put down to the recording itself.
const MOST_OVERHEAD: f64 = 0.5;
/// How many variables a report tries without, and the cores that it tries besides the recorded ones.
const RANKED: usize = 6;
const MANY_CORES: usize = 16;

/// A recording's sample, which has not been fitted to any costs.
pub(crate) struct Recording(Sample);

/// A recording, and the costs under which its own machine and policy give its own speed.
pub(crate) struct WhatIf {
    sample: Sample,
    costs: Costs,
    own: OwnTime,
    /// The recorded ones, where they can be simulated.
    pub engine: String,
    pub policy: String,
    /// What a reader must know.
    pub notes: Vec<String>,
}

pub(crate) struct Question<'a> {
    pub cores: usize,
    pub threads: usize,
    pub policy: &'a str,
    /// The names of the variables of which each thread has its own.
    pub without: &'a [String],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    /// Commits a second.
    pub throughput: f64,
    /// The share of attempts that abort.
    pub aborted: f64,
    /// Nanoseconds on a CPU for each commit.
    cpu: f64,
}

impl Recording {
    pub fn load(dir: &Path) -> Result<Self, BadInput> {
        Sample::load(dir).map(Self)
    }

    /// Refuses a name that no sampled variable has.
    pub fn check(&self, names: &[String]) -> Result<(), BadInput> {
        self.0.called(names).map(drop)
    }

    pub fn fit(self, costs: Costs) -> Result<WhatIf, Error> {
        let (sample, mut notes) = (self.0, Vec::new());
        let mut simulable = |what, recorded: &str, is_known: bool, default: &str| {
            if !is_known {
                notes.push(format!(
                    "The recorded {what} `{}` cannot be simulated; {default} stands in.",
                    printable(recorded)
                ));
            }
            if is_known { recorded } else { default }.to_owned()
        };
        let engine =
            simulable("engine", &sample.engine, memory::new(&sample.engine, 0, 0).is_ok(), DefaultEngine::INFO.name);
        let policy = simulable("policy", &sample.policy, policy::parse(&sample.policy).is_ok(), "auto");
        if sample.threads.len() == 1 {
            notes.push("Only one thread was recorded, so further threads are taken to share all its variables.".into());
        }
        if sample.transactions() < 500 {
            notes.push("The sample is small, so the figures are rough: record a longer run.".into());
        }
        if sample.threads.iter().any(|thread| thread.commits_a_retry.is_some()) {
            notes.push(
                "Threads that waited in retry are kept in the recorded proportion to those that they waited for."
                    .into(),
            );
        }
        if engine == DefaultEngine::INFO.name && costs.path(&engine, costs::Path::Solo).is_none() {
            notes.push("The costs have no figures for the solo path, so it is left out: use --measure-costs.".into());
        }
        let own = OwnTime::new(&costs, costs.engine(&engine)?);
        let mut what_if = WhatIf { sample, costs, own, engine, policy, notes };
        what_if.match_recording()?;
        Ok(what_if)
    }
}

impl WhatIf {
    pub fn cpus(&self) -> usize {
        self.sample.cpus.clamp(1, MAX_CORES)
    }

    /// The threads that the program is taken to run on so many cores.
    pub fn threads_on(&self, cores: usize) -> usize {
        self.sample.threads.len().max(cores)
    }

    /// The commits a second of the recorded threads, if they ran for long enough to tell.
    pub fn recorded_throughput(&self) -> Option<f64> {
        let timed = self.sample.threads.iter().filter(|thread| thread.elapsed > 0);
        Some(timed.map(|thread| thread.commits as f64 * 1e9 / thread.elapsed as f64).sum()).filter(|&sum| sum > 0.0)
    }

    pub fn description(&self) -> String {
        format!(
            "{} of {}, recorded with {} on {} under {}",
            counted(self.sample.transactions(), "sampled transaction"),
            printable(&self.sample.program),
            counted(self.sample.threads.len(), "thread"),
            counted(self.cpus(), "CPU"),
            printable(&self.sample.policy),
        )
    }

    /// The recorded machine, threads and policy.
    fn as_recorded(&self) -> Question<'_> {
        Question { cores: self.cpus(), threads: self.sample.threads.len(), policy: &self.policy, without: &[] }
    }

    /// The mean of `time` over the sampled transactions, weighted as they were committed.
    fn mean(&self, time: impl Fn(&txsched_traces::recording::BurstTransaction) -> f64) -> f64 {
        let (mut sum, mut commits) = (0.0, 0.0);
        for thread in &self.sample.threads {
            for ((burst, &end), &start) in
                thread.bursts.iter().zip(&thread.weights).zip([0].iter().chain(&thread.weights))
            {
                sum += (end - start) as f64 * burst.iter().map(&time).sum::<f64>();
                commits += (end - start) as f64 * burst.len() as f64;
            }
        }
        sum / commits
    }

    /// The share that the recording itself had of the `cpu` nanoseconds that a commit took.
    fn overhead(&self, cpu: f64) -> f64 {
        let Some(costs) = self.costs.recording else { return 0.0 };
        ((costs.transaction_ns.nanos() + self.sample.stack_samples * costs.sample_ns.nanos()) / cpu).min(MOST_OVERHEAD)
    }

    /// What the program's own time for a transaction cannot be below. A mismatch beyond that is the simulator's own.
    ///
    /// It goes by the median, as a few sampled transactions take in an interrupt that lasts for a thousand others.
    fn least_own_time(&self) -> f64 {
        let clock = self.costs.machine.clock_ns.nanos();
        let transactions = self.sample.threads.iter().flat_map(|thread| &thread.bursts).flatten();
        let least = transactions.map(|it| {
            LEAST_SCALE * self.own.of(it).iter().sum::<f64>() - clock * (NOISE[0] + NOISE[1] * it.touches.len() as f64)
        });
        crate::harness::median(least).unwrap_or(0.0)
    }

    /// Timing a short transaction takes longer than running it. So the sampled times are scaled until a simulation of the
    /// recorded machine takes the CPU time for each commit that the unsampled transactions took, less the recording's.
    fn match_recording(&mut self) -> Result<(), Error> {
        let sum = |part: fn(&sample::Recorded) -> f64| self.sample.threads.iter().map(part).sum::<f64>();
        let commits = sum(|thread| thread.commits as f64);
        let cpu = sum(|thread| thread.cpu.map_or(f64::NAN, |cpu| cpu as f64)) / commits;
        // On several CPUs, CPU time depends on how many threads the policy happened to run, so elapsed time stands in for
        // threads that never sleep. It does too where the system does not tell CPU time.
        let by_cpu = !cpu.is_nan() && (self.cpus() == 1 || self.mean(|it| it.asleep as f64) > 0.0);
        let target = if by_cpu { cpu } else { self.recorded_throughput().map_or(f64::NAN, |rate| 1e9 / rate) };
        if !(1.0..1e11).contains(&target) {
            return Ok(());
        }
        let target = target * (1.0 - self.overhead(if cpu.is_nan() { target } else { cpu }));
        let own = self.mean(|transaction| self.own.of(transaction).iter().sum());
        let least = (self.least_own_time() / own).max(0.0);
        for _ in 0..FIT.1 {
            let answer = self.ask(&self.as_recorded())?;
            let found = if by_cpu { answer.cpu } else { 1e9 / answer.throughput };
            if !found.is_finite() || (found / target - 1.0).abs() < FIT.0 {
                break;
            }
            // Waits and wasted attempts grow with the program's own time, so a step that takes them as fixed can overshoot.
            let scale = self.own.scale;
            let fixed = (found - scale * own).clamp(0.0, found);
            let direct = (target - fixed) / own;
            let is_additive = by_cpu && answer.aborted <= 0.01;
            self.own.scale = if is_additive { direct.max(0.0) } else { (scale * target / found).max(least) };
            if direct < 0.0 && is_additive {
                // The library itself ran faster than the costs say.
                self.costs.scale_engines(target / fixed);
            }
        }
        Ok(())
    }

    pub fn ask(&self, question: &Question<'_>) -> Result<Answer, Error> {
        let &Question { cores, threads, policy, without } = question;
        let unshared = self.sample.called(without)?;
        let replay = &mut Replay::new(&self.sample, self.own, threads, &|variable| unshared[variable]);
        let each = self.mean(|transaction| self.own.of(transaction).iter().sum::<f64>() + transaction.asleep as f64);
        let enough = each * LONG_ENOUGH.1 * threads.div_ceil(cores) as f64 * 1e3;
        let end = (enough as Time).clamp(Span::of(LONG_ENOUGH.0).picos(), Span::of(LONGEST).picos() / cores as Time);
        let machine = Machine {
            costs: &self.costs,
            rehearsals: &[],
            cores,
            threads,
            engine: &self.engine,
            policy: &*policy::parse(policy).map_err(BadInput::new)?,
            max_attempts: MAX_ATTEMPTS,
            seed: 1,
            end,
            max_steps: STEPS[0] + STEPS[1] * cores as u64,
            record: false,
        };
        let _alone = machine::alone();
        let readings = machine.run(replay)?.1;
        // The first part is left out: caches are cold then, and an adaptive policy is still searching.
        let (first, last) = (readings[(readings.len() - 1) / 3], readings[readings.len() - 1]);
        let stats = last.stats.since(&first.stats);
        Ok(Answer {
            throughput: stats.commits as f64 * 1e12 / last.at.saturating_sub(first.at).max(1) as f64,
            aborted: stats.aborts as f64 / (stats.aborts + stats.commits).max(1) as f64,
            cpu: last.busy.saturating_sub(first.busy) as f64 / 1e3 / stats.commits as f64,
        })
    }

    /// What the program would gain if each of its most shared variables were not shared.
    pub fn gains(&self) -> Result<Gains, Error> {
        let mut cores = vec![self.cpus().max(2)];
        cores.extend((cores[0] < MANY_CORES).then_some(MANY_CORES));
        let throughputs = |without: &[String]| {
            let question =
                |&cores: &usize| Question { cores, threads: self.threads_on(cores), policy: &self.policy, without };
            cores.iter().map(|cores| Ok(self.ask(&question(cores))?.throughput)).collect::<Result<Vec<_>, Error>>()
        };
        let suspects = Vec::from_iter(self.sample.suspects().into_iter().take(RANKED));
        let names = Vec::from_iter(suspects.iter().map(|(name, _)| name.clone()));
        let mut variables = Vec::new();
        for (name, origin) in suspects {
            let throughputs = throughputs(std::slice::from_ref(&name))?;
            variables.push(Gain { place: origin.location().filter(|place| *place != name), name, throughputs });
        }
        let all = (names.len() > 1).then(|| throughputs(&names)).transpose()?;
        let (base, costs) = (throughputs(&[])?, self.costs.source.clone());
        Ok(Gains { cores, base, variables, all, costs, notes: self.notes.clone() })
    }
}
