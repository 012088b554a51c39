//! `or_else` and commit hooks.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use txsched::{Engine, TVar, Tx, TxResult};

use crate::support::{Run, fail, meanwhile, panic_of, runtime, together, until};
use crate::{Tally, numbers};

on_every_engine!(
    hook_of_a_retried_branch,
    nested_branches_match_a_model,
    either_branch_wakes_the_transaction,
    the_earlier_deadline_wakes_the_transaction,
    conflict_does_not_take_the_second_branch,
    hooks_run_in_order_after_the_commit,
    hook_of_an_attempt_that_does_not_commit,
    panicking_hook,
);

fn hook_of_a_retried_branch<E: Engine>() {
    let ([number], text) = (numbers::<E, 1>(), TVar::with_engine("kept".to_owned()));
    let [outer, first, second] = [(); 3].map(|()| Tally::default());
    runtime("auto").run(&mut |tx| {
        tx.on_commit(outer.hook());
        let retries = |tx: &mut Tx<'_, E>| {
            number.write(tx, 1)?;
            text.write(tx, "dropped".into())?;
            tx.on_commit(first.hook());
            tx.retry()
        };
        tx.or_else(retries, |tx| {
            tx.on_commit(second.hook());
            assert_eq!((number.read(tx)?, text.read(tx)?), (0, "kept".into()));
            Ok(())
        })
    });
    assert_eq!((number.load(), text.load()), (0, "kept".into()));
    assert_eq!([outer, first, second].map(|tally| tally.get()), [1, 0, 1]);
}

/// A random program of writes, hooks and branches, run beside plain values that are copied at each branch.
struct Program<E: Engine> {
    inline: [TVar<u64, E>; 3],
    boxed: [TVar<Arc<u64>, E>; 3],
    rng: RefCell<fastrand::Rng>,
    model: RefCell<Model>,
    hooks_run: Rc<RefCell<Vec<u64>>>,
}

#[derive(Clone, Default)]
struct Model {
    values: [u64; 3],
    hooks: Vec<u64>,
}

impl<E: Engine> Program<E> {
    fn draw(&self, below: u64) -> u64 {
        self.rng.borrow_mut().u64(..below)
    }

    fn block(&self, tx: &mut Tx<'_, E>, depth: u32) -> TxResult<()> {
        for _ in 0..self.draw(5) {
            let (index, value) = (self.draw(3) as usize, self.draw(1000));
            match self.draw(4) {
                0 if depth < 4 => {
                    let before = self.model.borrow().clone();
                    let second = |tx: &mut Tx<'_, E>| {
                        self.model.replace(before);
                        self.block(tx, depth + u32::from(depth > 0))
                    };
                    tx.or_else(|tx| self.block(tx, depth + 1), second)?;
                }
                1 => {
                    let run = self.hooks_run.clone();
                    tx.on_commit(move || run.borrow_mut().push(value));
                    self.model.borrow_mut().hooks.push(value);
                }
                _ => {
                    let old = (self.inline[index].replace(tx, value)?, *self.boxed[index].replace(tx, value.into())?);
                    let expected = std::mem::replace(&mut self.model.borrow_mut().values[index], value);
                    assert_eq!(old, (expected, expected));
                }
            }
        }
        if depth > 0 && self.draw(2) == 0 { tx.retry() } else { Ok(()) }
    }
}

fn nested_branches_match_a_model<E: Engine>() {
    let runtime = runtime::<E>("auto");
    for seed in 0..200 {
        let (rng, (boxed, model, hooks_run)) = (RefCell::new(fastrand::Rng::with_seed(seed)), Default::default());
        let program = Program::<E> { inline: numbers(), boxed, rng, model, hooks_run };
        runtime.run(&mut |tx| {
            program.model.take();
            program.block(tx, 0)
        });
        let Model { values, hooks } = program.model.take();
        assert_eq!(program.inline.map(|var| var.load()), values, "seed {seed}");
        assert_eq!(program.boxed.map(|var| *var.load()), values, "seed {seed}");
        assert_eq!(program.hooks_run.take(), hooks, "seed {seed}");
    }
}

fn either_branch_wakes_the_transaction<E: Engine>() {
    for side in 0..2 {
        let (runtime, vars) = (runtime::<E>("auto"), numbers::<E, 2>());
        let take = |tx: &mut Tx<'_, E>, side: usize| if vars[side].read(tx)? == 0 { tx.retry() } else { Ok(side) };
        let waiter = || assert_eq!(runtime.run(&mut |tx| tx.or_else(|tx| take(tx, 0), |tx| take(tx, 1))), side);
        together(&waiter, &mut || {
            until(|| runtime.stats().retries > 0);
            runtime.run(&mut |tx| vars[side].write(tx, 1));
        });
    }
}

fn the_earlier_deadline_wakes_the_transaction<E: Engine>() {
    for side in 0..2 {
        let mut deadlines = [Instant::now() + Duration::from_secs(3600); 2];
        deadlines[side] = Instant::now() + Duration::from_millis(2);
        let expire = |tx: &mut Tx<'_, E>, side: usize| tx.retry_until(deadlines[side]).map(|()| side);
        assert_eq!(runtime("auto").run(&mut |tx| tx.or_else(|tx| expire(tx, 0), |tx| expire(tx, 1))), side);
    }
}

fn conflict_does_not_take_the_second_branch<E: Engine>() {
    let (mut attempts, mut seconds) = (0, 0);
    runtime::<E>("auto").run(&mut |tx| {
        attempts += 1;
        let second = |_: &mut Tx<'_, E>| {
            seconds += 1;
            Ok(())
        };
        tx.or_else(|tx| if attempts == 1 { tx.restart() } else { Ok(()) }, second)
    });
    assert_eq!((attempts, seconds), (2, 0));
}

fn hooks_run_in_order_after_the_commit<E: Engine>() {
    let (runtime, [var], seen) = (Rc::new(runtime::<E>("car")), numbers::<E, 1>(), Rc::new(RefCell::new(Vec::new())));
    runtime.run(&mut |tx| {
        for _ in 0..3 {
            let (runtime, var, seen) = (runtime.clone(), var.clone(), seen.clone());
            tx.on_commit(move || {
                seen.borrow_mut().push(var.load());
                runtime.run(&mut |tx| var.modify(tx, |n| n + 1));
                meanwhile(&|tx| var.modify(tx, |n| n + 10));
            });
        }
        var.write(tx, 1)?;
        tx.irrevocable()
    });
    assert_eq!(seen.take(), [1, 12, 23]);
}

fn hook_of_an_attempt_that_does_not_commit<E: Engine>() {
    let (runtime, ran, captured, mut attempts) = (runtime::<E>("auto"), Tally::default(), Rc::new(()), 0);
    let register = |tx: &mut Tx<'_, E>| {
        let (hook, captured) = (ran.hook(), captured.clone());
        tx.on_commit(move || drop((hook(), captured)));
    };
    assert_eq!(runtime.try_run(&mut |tx| Ok(Err(1)).inspect(|_| register(tx))), Err(1));
    panic_of(&mut || runtime.run(&mut |tx| Ok(()).inspect(|()| register(tx)).map(|()| fail())));
    assert_eq!(ran.get(), 0);
    runtime.run(&mut |tx| {
        attempts += 1;
        register(tx);
        if attempts < 3 { tx.restart() } else { Ok(()) }
    });
    assert_eq!((ran.get(), Rc::strong_count(&captured)), (1, 1));
}

fn panicking_hook<E: Engine>() {
    let ([var], later) = (numbers::<E, 1>(), Tally::default());
    let message = panic_of(&mut || {
        runtime("auto").run(&mut |tx| {
            tx.on_commit(|| fail());
            tx.on_commit(later.hook());
            var.write(tx, 1)
        });
    });
    assert_eq!((message.as_str(), later.get(), var.load()), ("planned", 1, 1));
}
