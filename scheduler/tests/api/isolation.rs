//! What a transaction may see of others.

use std::panic::resume_unwind;
use std::thread::yield_now;

use txsched::{Engine, TVar, Tx, TxResult};

use crate::support::{Flag, Run, fail, meanwhile, on_threads, runtime, together};
use crate::{OnDrop, is_opaque, numbers};

on_every_engine!(
    own_writes_are_read_back,
    broken_invariant_in_a_doomed_attempt,
    size_from_two_variables,
    zombie_panic,
    zombie_payload_dropped_under_a_lock,
    zombie_cancel,
    zombie_loop,
    lookup_during_rotations,
    lost_update,
    write_skew,
    dirty_read,
    swallowed_conflict,
    released_read_does_not_conflict,
    release_of_a_written_variable_has_no_effect,
);

fn bump_both<E: Engine>([a, b]: &[TVar<u64, E>; 2]) {
    meanwhile(&|tx| a.modify(tx, |n| n + 1).and_then(|()| b.modify(tx, |n| n + 1)));
}

/// Reads a pair that is always equal. In the first attempt, both change between the two reads.
fn torn_read<E: Engine>(tx: &mut Tx<'_, E>, pair: &[TVar<u64, E>; 2], first: &mut bool) -> TxResult<(u64, u64)> {
    let a = pair[0].read(tx)?;
    if std::mem::take(first) {
        bump_both(pair);
    }
    Ok((a, pair[1].read(tx)?))
}

fn own_writes_are_read_back<E: Engine>() {
    let (number, text) = (TVar::<u64, E>::with_engine(1), TVar::with_engine("a".to_owned()));
    runtime("auto").run(&mut |tx| {
        number.write(tx, 2)?;
        number.modify(tx, |n| n * 10)?;
        assert_eq!((number.replace(tx, 3)?, number.read(tx)?), (20, 3));
        text.write(tx, "b".into())?;
        text.modify(tx, |text| text + "c")?;
        assert_eq!((text.replace(tx, "d".into())?, text.read(tx)?), ("bc".into(), "d".into()));
        Ok(())
    });
    assert_eq!((number.load(), text.load()), (3, "d".into()));
}

fn broken_invariant_in_a_doomed_attempt<E: Engine>() {
    let (pair, mut first, mut seen) = (numbers::<E, 2>(), true, Vec::new());
    runtime("suicide").run(&mut |tx| torn_read(tx, &pair, &mut first).map(|pair| seen.push(pair)));
    let promised = if is_opaque::<E>() { &seen[..] } else { &seen[seen.len() - 1..] };
    assert!(promised.iter().all(|(a, b)| a == b), "{seen:?}");
}

/// A torn difference would ask for all of memory, which on an engine without opacity is a zombie's panic.
fn size_from_two_variables<E: Engine>() {
    let (pair, mut first, mut sizes) = (numbers::<E, 2>(), true, Vec::new());
    let buffer = runtime("suicide").run(&mut |tx| {
        let (end, start) = torn_read(tx, &pair, &mut first)?;
        Ok(vec![0_u64; *sizes.push_mut(end.wrapping_sub(start) as usize)])
    });
    assert!(buffer.is_empty() && (!is_opaque::<E>() || sizes.iter().all(|&size| size == 0)), "{sizes:?}");
}

fn zombie_payload_dropped_under_a_lock<E: Engine>() {
    let (pair, [written], mut first) = (numbers::<E, 2>(), numbers::<E, 1>(), true);
    runtime("suicide").run(&mut |tx| {
        written.write(tx, 1)?;
        let ((a, b), written) = (torn_read(tx, &pair, &mut first)?, written.clone());
        if a == b { Ok(()) } else { resume_unwind(Box::new(OnDrop::new(move || _ = written.load()))) }
    });
    assert_eq!(written.load(), 1);
}

fn zombie_panic<E: Engine>() {
    let (pair, mut first) = (numbers::<E, 2>(), true);
    runtime("suicide").run(&mut |tx| torn_read(tx, &pair, &mut first).map(|(a, b)| if a == b { a } else { fail() }));
    assert_eq!(pair[1].load(), 1);
}

fn zombie_cancel<E: Engine>() {
    let (pair, mut first) = (numbers::<E, 2>(), true);
    let outcome = runtime("suicide")
        .try_run(&mut |tx| torn_read(tx, &pair, &mut first).map(|(a, b)| if a == b { Ok(()) } else { Err(b) }));
    assert_eq!(outcome, Ok(()));
}

fn zombie_loop<E: Engine>() {
    let (pair, mut first, mut steps) = (numbers::<E, 2>(), true, 0);
    runtime("suicide").run(&mut |tx| {
        let (a, _) = torn_read(tx, &pair, &mut first)?;
        while pair[1].replace(tx, a + 1)? != a {
            steps += 1;
            assert!(is_opaque::<E>() || steps < 100_000, "nothing stops the loop");
        }
        Ok(())
    });
    assert!(!is_opaque::<E>() || steps == 0, "{steps} steps on a state that never was");
}

/// The writer moves the head of a list to its tail, so a reader that mixes two states goes round in a circle.
fn lookup_during_rotations<E: Engine>() {
    const NODES: u64 = 12;
    let next: Vec<TVar<u64, E>> = (1..=NODES).map(TVar::with_engine).collect();
    let ([head], runtime, done) = (numbers::<E, 1>(), runtime::<E>("yield"), Flag::default());
    let rotate = || {
        while !done.is_raised() {
            runtime.run(&mut |tx| {
                let first = head.read(tx)?;
                let second = next[first as usize].replace(tx, NODES)?;
                next[((first + NODES - 1) % NODES) as usize].write(tx, first)?;
                head.write(tx, second)
            });
            yield_now();
        }
    };
    let mut lengths = Vec::new();
    together(&rotate, &mut || {
        for round in 0..60 {
            let mut pause = Some(round % NODES);
            let length = runtime.run(&mut |tx| {
                let (mut node, mut length) = (head.read(tx)?, 0);
                while node != NODES {
                    pause.take_if(|at| *at == length).inspect(|_| yield_now());
                    (node, length) = (next[node as usize].read(tx)?, length + 1);
                }
                lengths.extend(is_opaque::<E>().then_some(length));
                Ok(length)
            });
            lengths.push(length);
        }
        done.raise();
    });
    assert!(lengths.iter().all(|&length| length == NODES), "{lengths:?}");
}

fn lost_update<E: Engine>() {
    let (runtime, [inline], boxed) = (runtime::<E>("auto"), numbers::<E, 1>(), TVar::with_engine([0_u64; 2]));
    on_threads(4, &|helper| {
        for step in 0..400 {
            runtime.run(&mut |tx| match helper {
                0 => inline.modify(tx, |n| n + 1).and_then(|()| boxed.modify(tx, |[n, _]| [n + 1; 2])),
                1 => {
                    let (n, [m, _]) = (inline.replace(tx, 0)?, boxed.replace(tx, [0; 2])?);
                    inline.write(tx, n + 1).and_then(|()| boxed.write(tx, [m + 1; 2]))
                }
                _ => {
                    let (n, [m, _]) = (inline.read_ref(tx)?, boxed.read_ref(tx)?);
                    if step % 50 == 0 {
                        yield_now();
                    }
                    inline.write(tx, n + 1).and_then(|()| boxed.write(tx, [m + 1; 2]))
                }
            });
        }
    });
    assert_eq!((inline.load(), boxed.load()), (1600, [1600; 2]));
}

fn write_skew<E: Engine>() {
    let ([a, b], mut first) = (numbers::<E, 2>(), true);
    runtime("suicide").run(&mut |tx| {
        let vacant = a.read(tx)? == 0;
        if std::mem::take(&mut first) {
            meanwhile(&|tx| if b.read(tx)? == 0 { a.write(tx, 1) } else { Ok(()) });
        }
        if vacant { b.write(tx, 1) } else { Ok(()) }
    });
    assert_eq!((a.load(), b.load()), (1, 0));
}

fn dirty_read<E: Engine>() {
    let (runtime, [var], written, tried) = (runtime::<E>("yield"), numbers::<E, 1>(), Flag::default(), Flag::default());
    let writer = || {
        let outcome = runtime.try_run(&mut |tx| {
            var.write(tx, 1)?;
            written.raise();
            tried.wait();
            Ok(Err(7))
        });
        assert_eq!(outcome, Err(7));
    };
    together(&writer, &mut || {
        written.wait();
        runtime.run(&mut |tx| {
            let seen = var.read(tx);
            tried.raise();
            seen.map(|seen| assert_eq!(seen, 0))
        });
    });
}

fn swallowed_conflict<E: Engine>() {
    let (runtime, pair, [sum], mut first) = (runtime::<E>("suicide"), numbers::<E, 2>(), numbers::<E, 1>(), true);
    runtime.run(&mut |tx| {
        let (a, b) = torn_read(tx, &pair, &mut first).unwrap_or((0, 99));
        _ = sum.write(tx, 10 + a + b);
        Ok(())
    });
    assert!([10, 12].contains(&sum.load()), "{} was committed", sum.load());

    let mut attempts = 0;
    runtime.run(&mut |tx| {
        attempts += 1;
        if attempts == 1 {
            _ = tx.restart::<()>();
        }
        _ = sum.write(tx, attempts);
        Ok(())
    });
    assert_eq!(sum.load(), 2);
}

/// The attempts of a transaction that reads `a`, maybe releases it, and writes `b` after another has done the reverse.
fn attempts_across_a_skew<E: Engine>(release: bool, padding: usize) -> u32 {
    let ([a, b], mut attempts) = (numbers::<E, 2>(), 0);
    let others: Vec<TVar<u64, E>> = (0..padding).map(|_| TVar::default()).collect();
    runtime("suicide").run(&mut |tx| {
        attempts += 1;
        a.read(tx)?;
        others.iter().try_for_each(|other| other.read(tx).map(drop))?;
        if release {
            tx.release(&a);
        }
        if attempts == 1 {
            meanwhile(&|tx| b.read(tx).and_then(|_| a.write(tx, 1)));
        }
        b.write(tx, 1)
    });
    attempts
}

fn released_read_does_not_conflict<E: Engine>() {
    for padding in [0, 100] {
        assert!(attempts_across_a_skew::<E>(false, padding) > 1);
        assert_eq!(attempts_across_a_skew::<E>(true, padding) == 1, E::INFO.early_release);
    }
}

/// Were the read of a boxed write released, two commits could both free the box that they think they replaced.
fn release_of_a_written_variable_has_no_effect<E: Engine>() {
    let (runtime, boxed) = (runtime::<E>("yield"), TVar::with_engine([0_u64; 2]));
    on_threads(3, &|_| {
        for _ in 0..30 {
            let mut first = true;
            runtime.run(&mut |tx| {
                boxed.modify(tx, |[n, _]| [n + 1; 2])?;
                tx.release(&boxed);
                std::mem::take(&mut first).then(yield_now);
                Ok(())
            });
        }
    });
    assert_eq!(boxed.load(), [90; 2]);
}
