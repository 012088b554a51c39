//! One run of a workload: the [`Workload`] trait, and the threads and meters that a workload is handed.

mod barrier;
mod crew;
mod figures;
mod meter;
mod seat;
mod settings;
mod threads;
mod worker;
mod workload;

use txsched::{Engine, Runtime};
use txsched_traces::results::Run;

pub(crate) use figures::{ACCESSES, abort_probability, fill as fill_figures, is_livelock};
pub(crate) use meter::Latencies;
pub(crate) use seat::Tally;
pub use settings::{MAX_THREADS, Settings};
pub(crate) use threads::Conductor;
pub use threads::Trial;
pub use worker::Worker;
pub use workload::{Failure, Group, Size, Workload, defaults, ensure};

use crate::{BadInput, Error};
use crew::Crew;

/// Runs `workload` once and verifies the outcome.
///
/// A broken invariant, a panic of the workload and a timeout are results, not errors.
///
/// # Errors
/// If the workload's parameters, its files or the settings cannot be used.
pub fn run<W: Workload, E: Engine>(workload: &W, runtime: &Runtime<E>, settings: &Settings) -> Result<Run, Error> {
    run_with(workload, runtime, settings, None)
}

/// As [`run`], but a timed workload starts no threads: `conductor` calls its operation. The figures are left empty.
pub(crate) fn conduct<W: Workload, E: Engine>(
    workload: &W,
    runtime: &Runtime<E>,
    settings: &Settings,
    conductor: &mut Conductor<'_>,
) -> Result<Run, Error> {
    // A constant, so that the others are not compiled for one more engine.
    if const { W::TIMED } {
        run_with(workload, runtime, settings, Some(conductor))
    } else {
        unreachable!("it is timed")
    }
}

fn run_with<'a, W: Workload, E: Engine>(
    workload: &W,
    runtime: &'a Runtime<E>,
    settings: &'a Settings,
    conductor: Option<&'a mut Conductor<'_>>,
) -> Result<Run, Error> {
    let groups = groups(workload, settings)?;
    let mut input = Some(workload.prepare(settings.seed)?);
    let crew = Crew::new(settings, groups, W::NAME, E::INFO.name, runtime.policy_name().to_string());
    let mut trial = Trial { runtime, crew, conductor: conductor.map(|conductor| conductor as _) };
    let mut verdict = Ok(());
    let outcome = seat::catch(&mut || verdict = workload.run(input.take().expect("it is called once"), &mut trial));
    trial.crew.conclude(outcome.err(), verdict)
}

/// Finds whatever [`run`] would refuse under any of these settings, which share a seed, without running anything.
pub fn check<W: Workload>(workload: &W, settings: &[Settings]) -> Result<(), BadInput> {
    settings.iter().try_for_each(|settings| groups(workload, settings).map(drop))?;
    settings.first().map_or(Ok(()), |settings| workload.prepare(settings.seed).map(drop))
}

fn groups<W: Workload>(workload: &W, settings: &Settings) -> Result<Vec<Group>, BadInput> {
    let (name, threads) = (W::NAME, settings.threads);
    if !(1..=MAX_THREADS).contains(&threads) {
        return Err(BadInput::new(format!("--threads must be from 1 to {MAX_THREADS}, not {threads}")));
    }
    if settings.submit && !W::CAN_SUBMIT {
        return Err(BadInput::new(format!("{name} cannot use --submit: its transactions borrow from their threads")));
    }
    if !settings.work.is_zero() && !W::TIMED {
        return Err(BadInput::new(format!("{name} cannot use --work: it does its own work between transactions")));
    }
    let groups = workload.groups(threads)?;
    assert_eq!(groups.iter().map(|group| group.threads).sum::<usize>(), threads, "the groups of {name}");
    Ok(groups)
}
