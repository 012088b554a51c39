//! The profiled run of a configuration, with enough stack samples for a flamegraph.

use std::path::Path;
use std::time::Duration;

use txsched_probes::Options;
use txsched_traces::Profile;
use txsched_traces::results::Run;

use crate::Error;
use crate::harness::Configuration;

/// With fewer, a frame of 5% is uncertain by more than a fifth of its width.
const ENOUGH_SAMPLES: u64 = 2000;
/// The aim of a second run, whose threads may be less busy than the first's.
const AIM: f64 = 1.25 * ENOUGH_SAMPLES as f64;
/// Samples for each second of CPU time: at first, and at most. Primes do not fall into step with the kernel's tick.
const FREQUENCY: u32 = 1999;
const MAX_FREQUENCY: u32 = 9973;
/// A run is not made longer than this for the sake of its samples.
const MAX_DURATION: Duration = Duration::from_secs(5);
const MAX_RUNS: usize = 3;

/// Records a run into `folder`, with stacks sampled on CPU time. While the samples are too few it records another in its
/// place: a longer one, or for a fixed job one that is sampled more often.
///
/// Also returns a note if they are still too few.
pub fn record(configuration: &Configuration, folder: &Path, options: &Options) -> Result<(Run, Option<String>), Error> {
    let (mut configuration, mut frequency) = (configuration.clone(), FREQUENCY);
    let timed = configuration.workload.workload().is_timed();
    // A longer run must not look like one that hangs.
    let longest = configuration.settings.timeout.map_or(MAX_DURATION, |timeout| MAX_DURATION.min(timeout / 2));
    let mut runs = 0;
    loop {
        configuration.settings.record = Some((folder.to_owned(), options.clone().frequency(frequency)));
        let run = configuration.measure()?;
        runs += 1;
        let samples = samples(folder);
        // Without any, the machine has no sampler, and the report says so.
        if samples == 0 || samples >= ENOUGH_SAMPLES || run.timed_out || run.verified == Some(false) {
            return Ok((run, None));
        }
        let (factor, duration) = (AIM / samples as f64, &mut configuration.settings.duration);
        if runs < MAX_RUNS && timed && *duration < longest {
            *duration = duration.mul_f64(factor).min(longest);
        } else if runs < MAX_RUNS && !timed && frequency < MAX_FREQUENCY {
            frequency = ((f64::from(frequency) * factor) as u32).min(MAX_FREQUENCY);
        } else {
            let remedy = if timed { "a longer --duration" } else { "a larger input" };
            let note = format!("its profile has under {ENOUGH_SAMPLES} stack samples; {remedy} gives more");
            return Ok((run, Some(note)));
        }
    }
}

/// Zero for a recording that cannot be read, which the report will then refuse with the cause.
fn samples(folder: &Path) -> u64 {
    Profile::load(folder).map_or(0, |profile| profile.summary().cpu_samples.iter().map(|&(_, count)| count).sum())
}
