//! What others can do while one thread is frozen. Each test freezes it before each of its atomic steps in turn.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::mpsc;

use super::{alone, configurations, process};
use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::drive::{self, Process, Variable};
use crate::engine::{Engine, Progress, Safety};
use crate::parts::incremental::SHORT;
use crate::sync::atomic::with_hook;
use crate::{Acas, Lsa, Ostm, Sser, Tl2, TryLock, for_each_engine};

/// More than `tl2-avstm` needs to fall back.
const TRIES: usize = 8;

/// A hook that runs `action` before step number `step`.
fn at(step: usize, action: impl FnOnce()) -> impl FnMut() {
    let (mut steps, mut action) = (0.., Some(action));
    move || _ = action.take_if(|_| steps.next() == Some(step)).map(|action| action())
}

/// Keeps a thread frozen until it is dropped.
struct Frozen {
    thaw: mpsc::Sender<()>,
    ended: mpsc::Receiver<()>,
}

impl Frozen {
    fn run_to_its_end(self) {
        drop(self.thaw);
        _ = self.ended.recv();
    }
}

/// Runs `victim` on a thread that stands still before its atomic step number `step`, and hands it to `meanwhile`. `None`
/// if it has fewer steps.
fn with_frozen<E: Engine, V: Send, M>(
    options: &E::Options,
    step: usize,
    victim: impl FnOnce(&mut Process<E>) -> V + Send,
    meanwhile: impl FnOnce(&mut Process<E>, Frozen) -> M,
) -> Option<(V, M)> {
    // A process that ends waits for the locks of `reclaim`, so this one outlives the freeze.
    let mut other = process(options);
    std::thread::scope(|scope| {
        let [(frozen, is_frozen), (thaw, thawed), (alive, ended)] = [(); _].map(|()| mpsc::channel());
        let thread = scope.spawn(move || {
            let (_alive, mut process) = (alive, process(options));
            with_hook(at(step, move || _ = (frozen.send(()), thawed.recv())), || victim(&mut process))
        });
        let result = is_frozen.recv().ok().map(|()| meanwhile(&mut other, Frozen { thaw, ended }));
        Some(thread.join().unwrap()).zip(result)
    })
}

/// As [`with_frozen`], for as long as `meanwhile` takes.
fn freeze<E: Engine, V: Send, M>(
    options: &E::Options,
    step: usize,
    victim: impl FnOnce(&mut Process<E>) -> V + Send,
    meanwhile: impl FnOnce(&mut Process<E>) -> M,
) -> Option<(V, M)> {
    with_frozen(options, step, victim, |other, _frozen| meanwhile(other))
}

/// Calls `run` with each step until it returns `None`, and returns its results.
fn at_every_step<R>(run: impl FnMut(usize) -> Option<R>) -> Vec<R> {
    let results: Vec<_> = (0..1_000).map_while(run).collect();
    assert!((10..1_000).contains(&results.len()), "{} steps", results.len());
    results
}

fn variables<E: Engine, const N: usize>() -> [Variable<E>; N] {
    [(); N].map(|()| Variable::new(0))
}

fn add<E: Engine>(process: &mut Process<E>, vars: &[Variable<E>], amount: Word) -> Result<(), Conflict> {
    vars.iter().try_for_each(|var| process.update(var, |value| value + amount).map(drop))
}

/// Adds 1 to each of `vars`, under a manager that aborts every opponent that it can. False if it never commits.
fn increments<E: Engine>(process: &mut Process<E>, vars: &[Variable<E>]) -> bool {
    (0..TRIES).any(|_| {
        let result = add(process, vars, 1).and_then(|()| process.commit());
        if result.is_err_and(|conflict| conflict.cause.is_transient()) {
            process.abort_opponent();
        }
        process.abort();
        result.is_ok()
    })
}

fn values<E: Engine, const N: usize>(vars: &[Variable<E>; N]) -> [Word; N] {
    let mut process = process(&E::Options::default());
    vars.each_ref().map(|var| process.read(var).unwrap())
}

/// The victim reads the last variable and adds 100 to the others.
fn transfer<E: Engine>(process: &mut Process<E>, vars: &[Variable<E>; 3]) -> Word {
    let result = process.read(&vars[2]).and_then(|_| add(process, &vars[..2], 100)).and_then(|()| process.commit());
    process.abort();
    if result.is_ok() { 100 } else { 0 }
}

/// For each step of an update: whether it committed, and how many of three others on the same variables did meanwhile.
fn commits_past_a_frozen_update<E: Engine>(options: &E::Options) -> Vec<(bool, Word)> {
    let _alone = alone();
    at_every_step(|step| {
        let vars = variables::<E, 3>();
        let meanwhile = |other: &mut _| (0..3).map(|_| Word::from(increments(other, &vars))).sum();
        let (added, commits) = freeze(options, step, |victim| transfer(victim, &vars), meanwhile)?;
        assert_eq!(values(&vars), [added + commits, added + commits, commits], "step {step}");
        Some((added != 0, commits))
    })
}

fn keeps_its_progress_guarantee<E: Engine>() {
    for options in configurations::<E>() {
        let results = commits_past_a_frozen_update::<E>(&options);
        let passed = results.iter().filter(|(_, commits)| *commits == 3).count();
        println!("{}: others committed at {passed} of {} steps", E::INFO.name, results.len());
        assert!(E::INFO.progress == Progress::Blocking || passed == results.len(), "{results:?}");
        assert!(results.iter().any(|(committed, _)| *committed), "the frozen update never commits");
    }
}

/// The reader's set is long, so that it validates only when a stamp says so.
fn a_frozen_reader_sees_all_of_a_commit_or_none<E: Engine>() {
    let (_alone, options) = (alone(), E::Options::default());
    at_every_step(|step| {
        let (padding, vars) = (variables::<E, { SHORT + 1 }>(), variables::<E, 2>());
        assert!(increments(&mut process(&options), &vars));
        let reader = |reader: &mut Process<E>| {
            let seen: Vec<_> = padding.iter().chain(&vars).map(|var| reader.read(var).ok()).collect::<Option<_>>()?;
            (E::INFO.safety == Safety::Opacity || reader.commit().is_ok()).then_some(seen)
        };
        let (seen, _) = freeze(&options, step, reader, |other| increments(other, &vars))?;
        assert!(seen.is_none_or(|seen| seen.ends_with(&[1, 1]) || seen.ends_with(&[2, 2])), "step {step}");
        Some(())
    });
}

macro_rules! frozen {
    ($name:ident, $engine:ty) => {
        mod $name {
            #[test]
            fn keeps_its_progress_guarantee() {
                super::keeps_its_progress_guarantee::<$engine>();
            }

            #[test]
            fn a_frozen_reader_sees_all_of_a_commit_or_none() {
                super::a_frozen_reader_sees_all_of_a_commit_or_none::<$engine>();
            }
        }
    };
}
for_each_engine!(frozen);

/// The frozen commit is doomed by its read. It fails, releases and ends between any two steps of its helper, which can
/// then put its descriptor back in a variable.
#[test]
fn a_late_helper_leaves_no_descriptor_behind() {
    let _alone = alone();
    at_every_step(|step| {
        let run = |helper_step| {
            let mut vars = variables::<Ostm, 3>();
            vars.sort_by_key(Variable::address);
            let meanwhile = |helper: &mut Process<Ostm>, frozen: Frozen| {
                assert!(increments(helper, &vars[2..]));
                assert!(with_hook(at(helper_step, || frozen.run_to_its_end()), || increments(helper, &vars[..1])));
            };
            let (added, ()) = with_frozen(&(), step, |victim| transfer(victim, &vars), meanwhile)?;
            assert_eq!(values(&vars), [added + 1, added, 1], "steps {step} and {helper_step}");
            Some(())
        };
        (0..24).try_for_each(run)
    });
    drive::flush();
}

#[test]
fn a_frozen_lock_holder_does_stop_others() {
    for results in [commits_past_a_frozen_update::<Lsa>(&()), commits_past_a_frozen_update::<Tl2>(&())] {
        assert!(results.iter().any(|(_, commits)| *commits == 0), "{results:?}");
    }
}

fn disjoint_updates_pass_a_frozen_irrevocable<E: Engine>() {
    let (_alone, options) = (alone(), E::Options::default());
    at_every_step(|step| {
        let (own, disjoint) = (variables::<E, 3>(), variables::<E, 2>());
        let victim = |victim: &mut Process<E>| {
            victim.read(&own[0]).and_then(|_| victim.become_irrevocable()).unwrap();
            transfer(victim, &own)
        };
        let meanwhile = |other: &mut _| (0..3).try_for_each(|_| add(other, &disjoint, 1).and_then(|()| other.commit()));
        assert_eq!(freeze(&options, step, victim, meanwhile)?, (100, Ok(())), "step {step}");
        assert_eq!((values(&own), values(&disjoint)), ([100, 100, 0], [3, 3]));
        Some(())
    });
}

#[test]
fn disjoint_updates_commit_while_an_irrevocable_transaction_is_frozen() {
    disjoint_updates_pass_a_frozen_irrevocable::<Lsa>();
    disjoint_updates_pass_a_frozen_irrevocable::<Sser>();
    disjoint_updates_pass_a_frozen_irrevocable::<Acas>();
    disjoint_updates_pass_a_frozen_irrevocable::<TryLock>();
}

fn irrevocable_updates_pass_a_frozen_one<E: Engine>() {
    let (_alone, options) = (alone(), E::Options::default());
    at_every_step(|step| {
        let vars = variables::<E, 3>();
        let irrevocably = |other: &mut Process<E>| {
            other.become_irrevocable().and_then(|()| add(other, &vars, 1)).and_then(|()| other.commit())
        };
        let meanwhile = |other: &mut _| (0..3).try_for_each(|_| irrevocably(other));
        let (added, result) = freeze(&options, step, |victim| transfer(victim, &vars), meanwhile)?;
        assert_eq!((result, values(&vars)), (Ok(()), [added + 3, added + 3, 3]), "step {step}");
        Some(())
    });
}

#[test]
fn an_irrevocable_transaction_takes_variables_from_a_frozen_commit() {
    irrevocable_updates_pass_a_frozen_one::<Acas>();
    irrevocable_updates_pass_a_frozen_one::<TryLock>();
}

fn one_of_two_becomes_irrevocable<E: Engine>() {
    let (_alone, options) = (alone(), E::Options::default());
    let winners = at_every_step(|step| {
        let (vars, mut rival) = (variables::<E, 3>(), process::<E>(&options));
        let ask = |process: &mut Process<E>| process.become_irrevocable().map_err(|conflict| conflict.cause);
        let victim = |victim: &mut Process<E>| add(victim, &vars, 1).map(|()| ask(victim)).unwrap();
        match freeze(&options, step, victim, |_| ask(&mut rival))? {
            (Err(Cause::Irrevocability), Ok(())) => Some("rival"),
            (Ok(()), Err(Cause::Irrevocability)) => Some("victim"),
            both => panic!("step {step}: {both:?}"),
        }
    });
    assert!(winners.contains(&"rival") && winners.contains(&"victim"));
}

#[test]
fn two_are_never_irrevocable_at_once() {
    one_of_two_becomes_irrevocable::<Acas>();
    one_of_two_becomes_irrevocable::<TryLock>();
}

/// The holder's abort restores the very word that was read, at each step of `become_irrevocable` in turn.
#[test]
fn a_read_is_guarded_although_its_holder_aborts_while_the_reader_becomes_irrevocable() {
    let _alone = alone();
    let mut successes = 0;
    for step in 0..8 {
        let ([var], mut reader) = (variables::<Lsa, 1>(), process::<Lsa>(&()));
        let holder = Rc::new(RefCell::new(process::<Lsa>(&())));
        reader.read(&var).unwrap();
        holder.borrow_mut().write(&var, 1).unwrap();
        let hooked = holder.clone();
        if with_hook(at(step, move || hooked.borrow_mut().abort()), || reader.become_irrevocable()).is_ok() {
            successes += 1;
            assert_eq!(holder.borrow_mut().write(&var, 2).unwrap_err().cause, Cause::WriteLocked, "step {step}");
        }
    }
    assert!(successes > 0);
}
