//! The solo path keeps every promise of the ordinary one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use txsched::{Runtime, TArray, TMap, TVar, Tx, TxResult};

use crate::support::paths::{Path, Step, cancelled, counted, run};
use crate::support::{Flag, Run, fail, guarded, on_threads, panic_of, together, until};
use crate::{Tally, numbers};

on_both_paths!(
    overtaken_body_sees_half_a_commit,
    borrow_outlives_a_revocation,
    writes_survive_a_cancel_or_a_panic,
    branches_and_revocations_match_a_model,
    caught_panic_of_modify_loses_the_value,
    commit_does_not_wake_a_waiter,
    retry_misses_a_commit,
    retry_with_nothing_read_or_a_deadline,
    irrevocable_section_runs_twice,
    statistics_are_exact,
    runtimes_of_other_policies_lose_updates,
    body_of_very_many_writes,
);

#[test]
fn a_thread_alone_is_revoked_once_by_another() {
    guarded(|| {
        let [count] = numbers();
        loop {
            Path::Solo.take();
            let (before, mut is_first) = (count.load(), true);
            let stats = counted(&mut || {
                run(&mut |tx| {
                    count.modify(tx, |n| n + 1)?;
                    on_threads(std::mem::take(&mut is_first).into(), &|_| assert_eq!(count.load(), before));
                    Ok(())
                });
            });
            assert_eq!((count.load(), stats.commits, stats.aborts), (before + 1, 1, stats.revocations));
            if stats.revocations == 1 {
                break;
            }
        }
    });
}

fn overtaken_body_sees_half_a_commit(path: Path) {
    let ([a, b], cells, mut attempts) = (numbers(), TArray::new(20, 0_u64), 0);
    let bump = |tx: &mut Tx<'_>| {
        (0..20).try_for_each(|index| cells.modify(tx, index, |n| n + 1))?;
        a.modify(tx, |n| n + 1).and(b.modify(tx, |n| n + 1))
    };
    path.take();
    run(&mut |tx| {
        attempts += 1;
        let first = a.read(tx)?;
        cells.fold(tx, .., 0, |index, n| {
            assert_eq!(n, first);
            on_threads((attempts == 1 && index == 3).into(), &|_| run(&mut |tx| bump(tx)));
            index + 1
        })?;
        assert_eq!(b.read(tx)?, first);
        Ok(())
    });
    assert_eq!(attempts, 2);
}

fn borrow_outlives_a_revocation(path: Path) {
    let (theirs, own, mut is_first) = (TVar::new("first".repeat(4)), TVar::new(String::new()), true);
    path.take();
    run(&mut |tx| {
        own.write(tx, "draft".repeat(4))?;
        let (committed, draft) = (theirs.read_ref(tx)?, own.read_ref(tx)?);
        if std::mem::take(&mut is_first) {
            on_threads(1, &|_| {
                (0..200).for_each(|_| [&theirs, &own].iter().for_each(|it| it.store("later".repeat(4))))
            });
            (0..5).for_each(|_| _ = own.write(tx, "again".repeat(4)));
            assert_eq!((committed, draft), (&"first".repeat(4), &"draft".repeat(4)));
        }
        Ok(())
    });
    assert_eq!(own.load(), "draft".repeat(4));
}

fn writes_survive_a_cancel_or_a_panic(path: Path) {
    let ([count], text, hooks) = (numbers(), TVar::new("old".to_owned()), Tally::default());
    let write = |tx: &mut Tx<'_>| {
        tx.on_commit(hooks.hook());
        (0..100).try_for_each(|_| count.modify(tx, |n| n + 1).and(text.update(tx, |text| text.push('!'))))
    };
    path.take();
    cancelled(&mut |tx| write(tx));
    assert_eq!(panic_of(&mut || run(&mut |tx| write(tx).map(|()| fail()))), "planned");
    on_threads(1, &|_| assert_eq!((count.load(), text.load().as_str(), hooks.get()), (0, "old", 0)));
}

type Model = [Vec<u8>; 3];

/// Random steps on `vars`, with branches of each kind and ending. Some have another thread look, which ends a lease.
fn steps(tx: &mut Tx<'_>, vars: &[TVar<Vec<u8>>; 3], model: &mut Model, seed: u64, depth: u32) -> TxResult<()> {
    let (mut rng, mut borrows) = (fastrand::Rng::with_seed(seed), Vec::new());
    for _ in 0..rng.u32(1..8) {
        let (index, byte, seed) = (rng.usize(..3), rng.u8(..), rng.u64(..));
        let (var, mut inner) = (&vars[index], model.clone());
        let mut branch = |tx: &mut Tx<'_>| steps(tx, vars, &mut inner, seed, depth + 1);
        match rng.u32(..if depth < 3 { 11 } else { 6 }) {
            0 => var.write(tx, vec![byte]).map(|()| model[index] = vec![byte])?,
            1 => assert_eq!(var.replace(tx, vec![byte])?, std::mem::replace(&mut model[index], vec![byte])),
            2 => var.modify(tx, |bytes| [bytes, vec![byte]].concat()).map(|()| model[index].push(byte))?,
            3 => var.update(tx, |bytes| bytes.push(byte)).map(|()| model[index].push(byte))?,
            4 => borrows.push((var.read_ref(tx)?, model[index].clone())),
            5 if byte < 2 => on_threads(1, &|_| drop(var.load())),
            5 => assert_eq!(var.read(tx)?, model[index]),
            6 => tx.or_else(branch, |_| unreachable!()).map(|()| *model = inner)?,
            7 => tx.or_else(|tx| branch(tx).and_then(|()| tx.retry()), |_| Ok(()))?,
            8 => tx.nested(|tx| branch(tx).map(Ok::<(), ()>)).map(|_| *model = inner)?,
            9 => tx.nested(|tx| branch(tx).map(Err::<(), ()>)).map(drop)?,
            _ => match catch_unwind(AssertUnwindSafe(|| tx.nested::<(), ()>(|tx| branch(tx).map(|()| fail())))) {
                Ok(lost) => lost.map(drop)?,
                Err(panic) => assert_eq!(panic.downcast_ref(), Some(&"planned")),
            },
        }
    }
    borrows.iter().for_each(|(borrowed, expected)| assert_eq!(*borrowed, expected));
    Ok(())
}

fn branches_and_revocations_match_a_model(path: Path) {
    let (vars, mut model) = ([(); 3].map(|()| TVar::new(Vec::new())), Model::default());
    for seed in 0..200 {
        if seed % 25 == 0 {
            path.take();
        }
        model = run(&mut |tx| {
            let mut model = model.clone();
            steps(tx, &vars, &mut model, seed, 0).map(|()| model)
        });
        assert_eq!(vars.each_ref().map(TVar::load), model, "seed {seed}");
    }
}

fn caught_panic_of_modify_loses_the_value(path: Path) {
    let var = TVar::new(vec![1]);
    path.take();
    let seen = run(&mut |tx| {
        var.update(tx, |list| list.push(2))?;
        catch_unwind(AssertUnwindSafe(|| var.modify(tx, |_| fail()))).unwrap_or(Ok(()))?;
        var.read(tx)
    });
    assert_eq!((seen, var.load()), (vec![1, 2], vec![1, 2]));
}

/// The waiter is asleep before the writer takes its path.
fn commit_does_not_wake_a_waiter(path: Path) {
    let (map, cells, [count], woken) = (TMap::new(), TArray::new(3, [0_u64; 2]), numbers(), Tally::default());
    let conditions: [Step<'_, bool>; 3] =
        [&|tx| map.contains_key(tx, &1), &|tx| Ok(cells.read(tx, 1)? == [0, 1]), &|tx| Ok(count.read(tx)? == 1)];
    let retries = Runtime::global().stats().retries;
    let wait = |index: usize| {
        run(&mut |tx| if conditions[index](tx)? { Ok(()) } else { tx.retry() });
        woken.add();
    };
    together(&|| on_threads(3, &wait), &mut || {
        until(|| Runtime::global().stats().retries >= retries + 3);
        let commits: [&dyn Fn(); 3] =
            [&|| _ = run(&mut |tx| map.insert(tx, 1, ())), &|| run(&mut |tx| cells.write(tx, 1, [0, 1])), &|| {
                count.store(1)
            }];
        for (index, commit) in commits.iter().enumerate() {
            path.take();
            commit();
            until(|| woken.get() > index);
        }
    });
}

/// The commit comes between the attempt's read and its `retry`.
fn retry_misses_a_commit(path: Path) {
    let [ready, tried] = numbers();
    path.take();
    run(&mut |tx| {
        tried.modify(tx, |n| n + 1)?;
        if ready.read(tx)? == 1 {
            return Ok(());
        }
        on_threads(1, &|_| ready.store(1));
        tx.retry()
    });
    assert_eq!(tried.load(), 1);
}

fn retry_with_nothing_read_or_a_deadline(path: Path) {
    let [count] = numbers();
    path.take();
    let message = panic_of(&mut || run(&mut |tx| count.write(tx, 1).and_then(|()| tx.retry())));
    assert!(message.contains("nothing read"), "{message}");
    path.take();
    let deadline = Instant::now() + Duration::from_millis(2);
    run(&mut |tx| count.modify(tx, |n| n + 10).and_then(|()| tx.retry_until(deadline)));
    assert!(Instant::now() >= deadline && count.load() == 10);
}

fn irrevocable_section_runs_twice(path: Path) {
    let ([count], started, mut sections) = (numbers(), Flag::default(), 0);
    path.take();
    together(&|| (started.wait(), run(&mut |tx| count.modify(tx, |n| n * 10))).1, &mut || {
        run(&mut |tx| {
            count.modify(tx, |n| n + 1)?;
            tx.irrevocable()?;
            sections += 1;
            started.raise();
            crate::support::linger();
            assert_eq!(count.load(), 0);
            count.modify(tx, |n| n + 1)
        });
    });
    assert_eq!((sections, count.load()), (1, 20));
}

fn statistics_are_exact(path: Path) {
    let ([a, b], text, cells) = (numbers(), TVar::new(String::new()), TArray::new(20, [0_u64; 2]));
    let mut body = |tx: &mut Tx<'_>| {
        a.read(tx).and(b.write(tx, 1)).and(a.modify(tx, |n| n + 1))?;
        text.update(tx, |text| text.push('a')).and(text.modify(tx, |text| text + "b"))?;
        cells.fold(tx, .., (), |(), _| ())
    };
    const ACCESSES: u64 = 4 + 4 + 40;
    path.take();
    let stats = counted(&mut || {
        (0..50).for_each(|_| run(&mut body));
        (0..7).for_each(|_| cancelled(&mut body));
        let mut restarts = 0..2;
        run(&mut |tx| body(tx).and_then(|()| restarts.next().map_or(Ok(()), |_| tx.restart())));
    });
    assert_eq!((stats.commits, stats.cancels, stats.aborts, stats.retries), (51, 7, 2, 0));
    assert_eq!((stats.committed_accesses, stats.wasted_accesses), (51 * ACCESSES, 9 * ACCESSES));
}

fn runtimes_of_other_policies_lose_updates(path: Path) {
    let ([count], list) = (numbers(), TVar::new(Vec::new()));
    let runtimes = ["auto", "auto", "suicide", "car"].map(|policy| Runtime::new(policy).unwrap());
    let add = |runtime: &Runtime| {
        runtime.run(&mut |tx| {
            let before = count.replace(tx, 0)?;
            assert_eq!(list.replace(tx, vec![before + 1])?.first().unwrap_or(&0), &before);
            count.write(tx, before + 1)
        });
    };
    for runtime in &runtimes[..2] {
        path.take_on(runtime);
        runtimes.iter().for_each(add);
    }
    on_threads(4, &|index| (0..1500).for_each(|_| add(&runtimes[index])));
    assert_eq!(count.load(), 6008);
}

/// There are more than a solo attempt has room to undo.
fn body_of_very_many_writes(path: Path) {
    let [count] = numbers();
    let add = |tx: &mut Tx<'_>| (0..70_000).try_for_each(|_| count.modify(tx, |n| n + 1));
    path.take();
    cancelled(&mut |tx| add(tx));
    path.take();
    run(&mut |tx| add(tx));
    assert_eq!(count.load(), 70_000);
}
