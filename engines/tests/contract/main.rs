//! What each engine promises its caller, beyond the order of its transactions.

mod memory;
mod particular;

use std::collections::BTreeSet;
use std::ptr::NonNull;

use parking_lot::{Mutex, MutexGuard};
use txsched_engines::algorithm::{Algorithm, Word};
use txsched_engines::drive::{Process, Variable};
use txsched_engines::threads::Registration;
use txsched_engines::{Engine, Safety, for_each_engine};

/// Keeps the other tests out, as irrevocability and reclamation belong to the whole process.
fn alone() -> MutexGuard<'static, ()> {
    static TESTS: Mutex<()> = Mutex::new(());
    TESTS.lock()
}

fn processes<E: Engine, const N: usize>() -> [Process<E>; N] {
    [(); N].map(|()| Process::new(&E::Options::default(), 1).unwrap())
}

fn variables<E: Engine>(count: usize) -> Vec<Variable<E>> {
    (0..count).map(|_| Variable::new(0)).collect()
}

/// Whether one attempt to write `value` to each of `vars` commits.
fn overwrites<E: Engine>(process: &mut Process<E>, vars: &[&Variable<E>], value: Word) -> bool {
    let result = vars.iter().try_for_each(|var| process.write(var, value)).and_then(|()| process.commit());
    process.abort();
    result.is_ok()
}

/// Transactions of every size around the thresholds of the sets, large ones before small ones.
fn reads_its_own_writes<E: Engine>() {
    let ([mut process], vars) = (processes::<E, _>(), variables(3_000));
    let mut expected = vec![0; vars.len()];
    let mut rng = fastrand::Rng::with_seed(1);
    for size in [3_000, 1, 8, 9, 10, 33, 64, 65, 700, 2] {
        let before = expected.clone();
        for _ in 0..3 * size {
            let (at, value) = (rng.usize(..size), rng.u64(..));
            match rng.u8(..4) {
                0 => assert_eq!(process.update(&vars[at], |_| value), Ok(std::mem::replace(&mut expected[at], value))),
                1 => process.write(&vars[at], value).map(|()| expected[at] = value).unwrap(),
                2 => process.release(&vars[at]),
                _ => assert_eq!(process.read(&vars[at]), Ok(expected[at])),
            }
        }
        if size % 2 == 0 {
            process.commit().unwrap();
        } else {
            process.abort();
            expected = before;
        }
    }
    assert!(vars.iter().zip(expected).all(|(var, value)| process.read(var) == Ok(value)));
}

/// A release is put off in a large read set; what is read again afterwards counts again.
fn releases_just_what_it_is_told<E: Engine>() {
    for (size, released) in [(4, 2), (200, 2), (200, 150)] {
        let ([mut reader, mut writer], vars) = (processes::<E, _>(), variables(size));
        vars.iter().chain(&vars).for_each(|var| _ = reader.read(var).unwrap());
        vars[..released].iter().for_each(|var| reader.release(var));
        reader.read(&vars[0]).unwrap();
        assert!(overwrites(&mut writer, &vars[1..released].iter().collect::<Vec<_>>(), 1));
        assert_eq!(reader.reads_are_current(), Ok(()));
        assert!(!overwrites(&mut writer, &[&vars[0]], 1) || reader.reads_are_current().is_err());
    }
}

/// However long its read set, and whichever commits it has met, an attempt sees both halves of a commit or neither.
fn long_snapshots_are_consistent<E: Engine>() {
    for (size, warm) in [(1, false), (50, false), (50, true)] {
        let ([mut reader, mut writer], vars) = (processes::<E, _>(), variables(size + 1));
        assert!(!warm || overwrites(&mut writer, &vars.iter().collect::<Vec<_>>(), 0));
        vars[..size].iter().for_each(|var| _ = reader.read(var).unwrap());
        overwrites(&mut writer, &[&vars[0], &vars[size]], 1);
        let torn = reader.read(&vars[size]) == Ok(1);
        assert!(!torn || E::INFO.safety != Safety::Opacity && reader.commit().is_err());
    }
}

fn lists_its_accesses<E: Engine>() {
    for irrevocable in [false, E::INFO.concurrent_irrevocable] {
        let (thread, variables) = (Registration::new().unwrap(), variables::<E>(5));
        let vars: Vec<_> = variables.iter().map(|var| var.address().cast()).collect();
        let mut algorithm = E::algorithm(thread.id(), &E::Options::default(), 1);
        let check = |algorithm: &E::Algorithm| {
            let (mut accesses, mut writes) = (BTreeSet::<NonNull<_>>::new(), Vec::new());
            algorithm.for_each_access(|var| _ = accesses.insert(var));
            algorithm.for_each_write(|var| writes.push(var));
            writes.sort();
            assert_eq!(accesses, vars[1..].iter().copied().collect());
            assert_eq!(writes, [vars[2].min(vars[4]), vars[2].max(vars[4])]);
        };
        algorithm.begin(thread.begin(E::ID));
        // SAFETY: the thread is in the attempt, and `variables` outlives it.
        unsafe {
            vars[..3].iter().for_each(|&var| _ = algorithm.read(var).unwrap());
            algorithm.release(vars[0]);
            algorithm.write(vars[2], 7).unwrap();
            assert!(!irrevocable || algorithm.become_irrevocable().is_ok());
            vars[3..].iter().for_each(|&var| _ = algorithm.read(var).unwrap());
            [8, 9].into_iter().for_each(|value| algorithm.write(vars[4], value).unwrap());
            check(&algorithm);
            algorithm.commit().unwrap();
            check(&algorithm);
            assert_eq!(
                vars.iter().map(|var| E::Algorithm::last_value(var.as_ref())).collect::<Vec<_>>(),
                [0, 0, 7, 0, 9]
            );
        }
        thread.end();
        let mut garbage = Vec::new();
        algorithm.take_garbage(&mut garbage);
        txsched_engines::reclaim::retire_unregistered(garbage);
    }
}

macro_rules! contract {
    ($name:ident, $engine:ty) => {
        contract!(
            $name,
            $engine,
            reads_its_own_writes,
            releases_just_what_it_is_told,
            long_snapshots_are_consistent,
            lists_its_accesses,
            frees_all_that_it_allocates
        );
    };
    ($name:ident, $engine:ty, $($test:ident),+) => {
        mod $name {
            $(#[test]
            fn $test() {
                let _alone = super::alone();
                super::$test::<$engine>();
            })+
        }
    };
}
use memory::frees_all_that_it_allocates;
for_each_engine!(contract);
